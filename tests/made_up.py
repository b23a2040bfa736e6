"""Made-up rates, and small helpers that many tests share."""

from contextlib import contextmanager

import dask
import numpy as np
import xarray as xr

SEXES = ["female", "male"]


def random_rates(
    seed=0, *, ages=7, sexes=2, years=0, stages=0, causes=0, parents=None, fertile_to_the_end=False, **others
):
    """Small rates with survivors in the open age class. `others` are further dimensions and their sizes."""
    rng = np.random.default_rng(seed)
    coords = {name: np.arange(size) for name, size in others.items()}
    coords |= {"year": 2000 + np.arange(years)} if years else {}
    coords |= {"sex": SEXES} if sexes == 2 else {}
    coords |= {"age": np.arange(ages)}
    coords |= {"stage": [f"s{i}" for i in range(stages)]} if stages else {}

    def uniform(low, high, without=(), **more):
        own = {dim: labels for dim, labels in {**coords, **more}.items() if dim not in without}
        return xr.DataArray(rng.uniform(low, high, [len(labels) for labels in own.values()]), own)

    fertility = uniform(0.1, 0.9)
    rates = xr.Dataset(
        {
            "survival": uniform(0.6, 0.99).where(fertility.age < ages - 1, uniform(0.05, 0.5)),
            "fertility": fertility.where(
                (fertility.age > 0) & (fertility.age < ages - 2 + 2 * fertile_to_the_end), 0
            ),
            "sex_ratio_at_birth": uniform(0.9, 1.2, without=("sex", "age", "stage")),
        }
    )
    if stages:
        moves = uniform(0, 1, next_stage=coords["stage"])
        rates["transition"] = moves / moves.sum("next_stage")
    if causes:
        rates["mortality"] = uniform(0.01, 0.2, cause=[f"c{i}" for i in range(causes)])
    if parents:
        rates[parents] = uniform(1, 9) * (1 if parents == "population" else rates.fertility > 0)
    return rates


def with_parities(rates, seed=0):
    """Made-up ratios between four parities, which differ along every dimension of fertility."""
    table = rates.fertility.expand_dims(parity=range(4))
    return rates.assign(
        parity_fertility=table.copy(data=np.random.default_rng(seed).uniform(0.2, 3, table.shape))
    )


# Each gives rates of some shape, and the options that go with them.
MODELS = {
    "papers": lambda **shape: (random_rates(**shape), {}),
    "midpoint": lambda **shape: (random_rates(**shape), {"scheme": "midpoint"}),
    "stages": lambda **shape: (random_rates(stages=3, **shape), {}),
    "stages as parities": lambda **shape: (random_rates(stages=3, **shape), {"parity": True}),
    "midpoint stages": lambda **shape: (random_rates(stages=3, **shape), {"scheme": "midpoint"}),
    "family sizes": lambda **shape: (with_parities(random_rates(**shape)), {}),
}


def smooth_mortality(age):
    return 0.002 + 0.00005 * np.exp(0.09 * age)


def smooth_survivors(age):
    return np.exp(-0.002 * age - 0.00005 / 0.09 * np.expm1(0.09 * age))


def smooth_fertility(age):
    return 0.2 * np.sin(np.pi * np.clip((age - 15) / 30, 0, 1)) ** 2


def smooth_rates(step=1, last_age=100):
    ages = np.arange(0, last_age + step / 2, step)
    survival = smooth_survivors(ages + step) / smooth_survivors(ages)
    fertility = np.round(smooth_fertility(ages + step / 2), 15)
    return xr.Dataset({"survival": ("age", survival), "fertility": ("age", fertility)}, {"age": ages})


@contextmanager
def nothing_computes():
    def refuse(*args, **kwargs):
        raise AssertionError("a lazy result was computed")

    with dask.config.set(scheduler=refuse):
        yield


def assert_close(actual, expected, atol=1e-12):
    """Labelled arrays are matched by dimension, and must have the same labels."""
    if isinstance(actual, xr.DataArray) and isinstance(expected, xr.DataArray):
        actual, expected = xr.broadcast(*xr.align(actual, expected, join="exact"))
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol)


def random_places(seed=0, *, inherited=True, gentle=False, **shape):
    """Three stages, where a child starts by a made-up rule. `gentle` suits the dense midpoint model."""
    rates, rng = random_rates(seed, stages=3, **shape), np.random.default_rng(seed + 1)
    if gentle:
        staying = rates.stage == rates.next_stage
        rates["transition"] = 0.7 * staying + 0.2 / 3 + 0.1 * rates.transition
        rates["survival"] = (0.7 * rates.survival.isel(age=0, drop=True)).broadcast_like(rates.fertility)
    if inherited:
        pairs = rates.transition.isel(age=0, sex=0, missing_dims="ignore", drop=True)
        rule = pairs.copy(data=rng.uniform(0.05, 1, pairs.shape) ** 3)
        rates["birth_stage"] = rule / rule.sum("next_stage")
        rates["sex_ratio_at_birth"] = 0.8 + rule.sum("next_stage") / 4
    return rates

"""Random xarray steps, then a random analysis: the value worked out apart from kinxr, or a clear error."""

import numpy as np
import pytest
import xarray as xr
from dense import dense_network
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import assert_close, random_rates

import kinxr

BRANCHES = {"child": (0, 1, ""), "parent": (1, 0, ""), "older_sibling": (1, 1, "older")}
RATES = random_rates(3, ages=6, parents="population", country=2)
AGES = np.arange(6)


def by_matrices(country):
    """Counts over kin_sex, kin_type, focal_age, kin_age and state."""
    counts = dense_network(RATES.sel(country=country), BRANCHES.values())
    return counts.transpose("kin_sex", "kin_type", "focal_age", "kin_age", "state").values


def expected_results(country):
    counts = by_matrices(country)
    living = counts[..., 0].sum(axis=(0, 3))
    survival = RATES.survival.sel(country=country, sex="female").values
    people = RATES.population.sel(country=country, sex="female").values
    moves = np.diag(survival[:-1], 1) + np.diag(survival * (AGES == 5))
    with np.errstate(invalid="ignore"):
        mean_age = counts[..., 0].sum(axis=0) @ (AGES + 0.5) / living
    results = {
        "living": living,
        "young": counts[..., :3, 0].sum(axis=(0, 3)),
        "deaths": counts[..., 1].sum(axis=(0, 3)),
        "at_least_one": np.where([[0], [1], [0]], 1 - (1 - living / 2) ** 2, 1 - np.exp(-living)),
        "overlap": np.linalg.solve(np.eye(6) - moves, (living * (1 + survival) / 2).T).T,
        "mean_age": mean_age,
    }
    variables = {name: (("kin_type", "focal_age"), values) for name, values in results.items()}
    variables["per_person"] = ("kin_type", living @ people / people.sum())
    return xr.Dataset(variables, {"kin_type": list(BRANCHES), "focal_age": AGES})


@pytest.fixture(scope="module")
def expected():
    return xr.concat([expected_results(country) for country in (0, 1)], RATES.country)


ANALYSES = {
    "living": lambda n: n.kin.living(),
    "young": lambda n: n.kin.living(kin_age=slice(0, 2)),
    "deaths": lambda n: n.kin.deaths(),
    "at_least_one": lambda n: n.kin.at_least_one(),
    "overlap": lambda n: n.kin.overlap().overlap,
    "mean_age": lambda n: n.kin.summary().mean_age,
    "per_person": lambda n: n.kin.per_person(n.kin.living()),
}
LINEAR = ("living", "young", "deaths")


def backwards(dim):
    return lambda data: data.isel({dim: slice(None, None, -1)}, missing_dims="ignore")


def cut_and_joined(dim):
    def step(data):
        if data.sizes.get(dim, 0) < 2:
            return data
        return xr.concat([data.isel({dim: slice(1, None)}), data.isel({dim: [0]})], dim, data_vars="all")

    return step


def other_form(rates):
    return rates.assign(mx=-np.log(rates.survival)).drop_vars("survival") if "survival" in rates else rates


def per_thousand(rates):
    if rates.fertility.attrs.get("units") == "per 1000":
        return rates
    return rates.assign(fertility=(rates.fertility * 1000).assign_attrs(units="per 1000"))


# Steps that change nothing, or whose change the result shares. They must never be refused.
OF_RATES = [
    *map(backwards, ("age", "sex", "country")),
    cut_and_joined("country"),
    other_form,
    per_thousand,
    lambda r: r.transpose(),
    lambda r: r.chunk(country=1, age=4),
    lambda r: r.assign(note=r.fertility * 9),
    lambda r: r.kin.prepare(),
    lambda r: r.kin.adjust_hazards(scale=2).kin.adjust_hazards(scale=0.5),
    lambda r: r.assign_coords(sex=[sex[0].upper() for sex in r.sex.values]),
]
OF_NETWORKS = [
    *map(backwards, ("focal_age", "kin_age", "kin_type", "state", "country")),
    *map(cut_and_joined, ("focal_age", "kin_age", "kin_sex", "kin_type", "country")),
    lambda n: n.transpose(),
    lambda n: n.chunk(focal_age=4),
    lambda n: n.astype("float32"),
    lambda n: n.where(n.kin_count > 0, 0),
    lambda n: n.where(n.degree.compute() <= 1, drop=True),
    lambda n: n.kin.group("kind"),
]
# Steps that lose what some analyses need. What is still given must be the value from before them.
LOSSES = [
    lambda n: n.isel(focal_age=slice(None, None, 2)),
    lambda n: n.drop_vars("focal_survival", errors="ignore"),
    lambda n: n.reset_coords(drop=True),
    lambda n: n.isel(kin_age=[0, *range(n.sizes["kin_age"])]),
    lambda n: n.drop_attrs(),
]
SPOILT_RATES = [
    lambda r: r.sel(age=r.age != 2),
    lambda r: r.sel(age=r.age > 0),
    lambda r: r.where(r.age != 3),
    lambda r: r * 100,
    lambda r: r.isel(sex=[0, 0]),
]
# What is done to the networks must come out as if it were done to their results.
ARITHMETIC = [
    lambda x: x.sum("country", skipna=False),
    lambda x: x.mean("country", skipna=False),
    lambda x: x.sel(country=1, drop=True) - x.sel(country=0, drop=True),
    lambda x: 0.5 * x,
]


def check(analysis, network, expected):
    found = ANALYSES[analysis](network).compute()
    assert found.size
    expected = expected[analysis].sel({dim: found[dim].values for dim in found.dims})
    assert_close(found, expected, atol=2e-5)


# What these do not need. Any other pair may be refused.
STILL_GIVEN = {
    LOSSES[0]: {"living", "young", "deaths", "at_least_one", "mean_age"},
    LOSSES[1]: {"living", "young", "deaths", "at_least_one", "mean_age", "per_person"},
    LOSSES[2]: {"living", "young", "deaths", "mean_age", "per_person"},
}


def check_or_refuse(analysis, network, expected, must_be_given):
    try:
        check(analysis, network, expected)
    except ValueError as error:
        assert analysis not in must_be_given, error
        # A clear error is one that kinxr raised itself.
        frame = error.__traceback__
        while frame.tb_next:
            frame = frame.tb_next
        assert frame.tb_frame.f_globals["__name__"].startswith(kinxr.__name__), error


def after(steps, data):
    for step in steps:
        data = step(data)
    return data


def projected(rates):
    return rates.kin.project(kin=list(BRANCHES))


def some(steps, most):
    return st.lists(st.sampled_from(steps), max_size=most)


analyses = st.sampled_from(list(ANALYSES))


@settings(max_examples=16)
@given(some(OF_RATES, 3), some(OF_NETWORKS, 3), st.sampled_from([0, [1], [0, 1]]), analyses)
def test_sound_steps_give_the_value(expected, of_rates, of_network, country, analysis):
    network = after(of_network, projected(after(of_rates, RATES)))
    check(analysis, network.sel(country=country, drop=True), expected.sel(country=country, drop=True))


@settings(max_examples=40)
@given(some(OF_NETWORKS, 2), st.sampled_from(LOSSES), analyses)
def test_steps_that_lose_something(expected, steps, loss, analysis):
    network = loss(after(steps, projected(RATES)))
    check_or_refuse(analysis, network, expected, STILL_GIVEN.get(loss, ()))


@settings(max_examples=16)
@given(some(OF_NETWORKS, 2), st.sampled_from(ARITHMETIC), analyses.filter(lambda name: name != "mean_age"))
def test_arithmetic(expected, steps, arithmetic, analysis):
    with xr.set_options(keep_attrs=True):
        network = arithmetic(after(steps, projected(RATES)))
    check_or_refuse(analysis, network, arithmetic(expected), LINEAR)


@settings(max_examples=8)
@given(some(OF_RATES, 2), st.sampled_from(SPOILT_RATES), analyses)
def test_spoilt_rates(steps, spoil, analysis):
    with pytest.raises(kinxr.RatesError):
        ANALYSES[analysis](projected(spoil(after(steps, RATES)))).compute()

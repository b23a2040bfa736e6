"""Random rates, options and calls give one answer, by whichever route they go."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from made_up import SEXES, smooth_fertility, smooth_mortality

import kinxr
from kinxr._cli.main import main

N_CASES = 36
MOST_REFUSED = 0.15  # a change that refuses more has not made the routes agree
FORMS = ["mortality", "causes", "survival", "certain death"]


class Case(NamedTuple):
    rates: xr.Dataset
    changes: dict  # as flags of the command line
    call: str
    options: dict


def made_up_rates(rng, form, sexes, years):
    last = rng.choice([85, 90, 100])
    ages = np.arange(last + 1) if rng.random() < 0.4 else np.array([0, 1, *range(5, last + 1, 5)])
    coords = {"country": ["A", "B"]} | ({} if years is None else {"year": years})
    coords |= {"sex": SEXES} if sexes == 2 else {}
    width = xr.DataArray(np.diff(ages, append=2 * ages[-1] - ages[-2]), {"age": ages})
    middle = width.age + width / 2

    def around_1(*without):
        own = {dim: labels for dim, labels in coords.items() if dim not in without}
        return xr.DataArray(rng.uniform(0.97, 1.03, [len(labels) for labels in own.values()]), own)

    hazard = around_1() * (smooth_mortality(middle) + 0.04 * (middle < 1))
    rates = xr.Dataset({"fertility": around_1("sex") * smooth_fertility(middle).round(12)})
    rates["population"] = 1e5 * around_1() * width * np.exp(-0.02 * middle - (middle / 85) ** 5)
    if form == "mortality":
        rates["mortality"] = hazard
    elif form == "causes":
        rates["mortality"] = hazard * xr.DataArray([0.7, 0.3], {"cause": ["other", "cancer"]})
    else:
        rates["survival"] = np.exp(-hazard * width).where((width.age < last) | (form == "survival"), 0)
    return rates


def made_up_case(seed):
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    sexes, years = one_of(1, 2, 2), one_of(None, np.arange(1950, 2030, 5), np.arange(1950, 2030))
    rates = made_up_rates(rng, FORMS[seed % len(FORMS)], sexes, years)
    changes = {"scale-hazard": 1.2, "add-hazard": "flu=0.001", "age-gap": 4, "family-sizes": ".2,.2,.4,.2"}
    changes = {
        flag: value
        for flag, value in changes.items()
        if rng.random() < 0.35 and (flag != "age-gap" or sexes == 2)
    }
    call = ("project", "kinless", "bereavement")[seed % 3]
    options = {"kin": one_of(["parent", "child"], ["sibling", "grandchild"]), "step": one_of(1, 5, 5)}
    options["scheme"] = one_of("midpoint", "caswell", None, None)
    options["focal_age"] = [10, 45] if years is not None else [10, 45, 85]
    if years is not None:
        options["stable"] = bool(rng.random() < 0.3)
        options |= (
            {"cohort": [1975]}
            if call != "bereavement" and rng.random() < 0.3 and not options["stable"]
            else {"year": [2015, 2020]}
        )
    if call == "project":
        options["deaths"] = one_of("annual", "cumulative", "ever")
    return Case(rates, changes, call, {name: value for name, value in options.items() if value})


def changed(rates, case):
    if "scale-hazard" in case.changes:
        rates = rates.kin.adjust_hazards(scale=1.2)
    if "add-hazard" in case.changes:
        rates = rates.kin.adjust_hazards(add={"flu": 0.001})
    if "age-gap" in case.changes:
        rates = rates.kin.add_fathers(4, stable=case.options.get("stable", False))
    return rates.kin.add_family_sizes([0.2, 0.2, 0.4, 0.2]) if "family-sizes" in case.changes else rates


def answer(rates, case):
    result = getattr(rates.kin, case.call)(**case.options)
    return result if isinstance(result, xr.Dataset) else result.to_dataset().assign_attrs(result.attrs)


def at_the_shell(case, folder):
    case.rates.to_netcdf(folder / "rates.nc")
    words = [case.call, str(folder / "rates.nc"), "-o", str(folder / "shell.nc")]
    for name, value in (case.changes | case.options).items():
        words.append(f"--{name.replace('_', '-')}")
        words += [] if value is True else [",".join(map(str, np.atleast_1d(value)))]
    if main(words):
        raise ValueError("refused at the shell")
    return kinxr.open_network(folder / "shell.nc")


def read_back(result, folder):
    for layout in ("xarray", "cf"):
        result.kin.to_netcdf(folder / f"{layout}.nc", layout)
    result.kin.to_zarr(folder / "result.zarr")
    return [kinxr.open_network(folder / name) for name in ("xarray.nc", "cf.nc", "result.zarr")]


def assert_same(found, expected):
    assert set(found) == set(expected)
    for name in set(expected) - {"focal_seal"}:  # which is a hash, and so differs by any rounding
        xr.testing.assert_allclose(
            found[name].transpose(*expected[name].dims), expected[name], rtol=1e-9, atol=1e-12
        )
    for name in (
        "step",
        "scheme",
        "rates",
        "sexes",
        "male_fertility",
        "age_gap",
        "family_sizes",
        "childlessness",
    ):
        assert found.attrs.get(name) == expected.attrs.get(name)
    if "kin_count" in expected:
        xr.testing.assert_allclose(found.kin.summary(), expected.kin.summary(), rtol=1e-7, atol=1e-9)


def test_every_route_gives_one_answer(tmp_path):
    refused = []
    for seed in range(N_CASES):
        case = made_up_case(seed)

        def through_a_file(case=case):
            changed(case.rates, case).to_netcdf(tmp_path / "changed.nc")
            return answer(kinxr.read_rates(tmp_path / "changed.nc"), case)

        routes = [
            lambda case=case: answer(changed(case.rates.chunk(country=1, age=9), case), case).compute(),
            lambda case=case: at_the_shell(case, tmp_path),
            through_a_file,
        ]
        try:
            expected = answer(changed(case.rates, case), case)
        except ValueError:
            refused.append(seed)
            for route in routes:
                with pytest.raises(ValueError):
                    route()
            continue
        assert all(variable.notnull().all() for variable in expected.values()), seed
        for found in [*(route() for route in routes), *read_back(expected, tmp_path)]:
            assert_same(found, expected)
    assert len(refused) <= MOST_REFUSED * N_CASES, refused


STEPS = [
    lambda rates: rates.kin.adjust_hazards(split={"war": 1e-4}),
    lambda rates: rates.kin.add_family_sizes([0.2, 0.2, 0.4, 0.2]),
    lambda rates: rates.kin.add_fathers(4),
    lambda rates: rates.sel(country=["B"]),
    lambda rates: rates.chunk(),
    lambda rates: kinxr.read_rates(rates),
]


@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_independent_steps_does_not_matter(seed):
    rng = np.random.default_rng(seed)
    given = made_up_rates(rng, FORMS[seed % len(FORMS)], 2, np.arange(1950, 2030, 5))
    options = {"kin": ["parent", "sibling"], "year": 2020, "focal_age": [10, 45], "stable": seed >= 4}
    results = []
    for _ in range(2):
        rates = given
        for position in rng.permutation(len(STEPS)):
            rates = STEPS[position](rates)
        results.append(rates.kin.project(step=5, **options).kin_count.compute())
    np.testing.assert_allclose(*results, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_deaths_that_go_in_come_out(seed):
    rng = np.random.default_rng(seed)
    rates = made_up_rates(rng, FORMS[seed % len(FORMS)], 2, np.arange(1950, 2030, rng.choice([1, 5])))
    labels = {"country": ["A", "B"], "year": np.sort(rng.choice(range(2000, 2030), 3, replace=False))}
    labels |= {"sex": SEXES, "age": rates.age.values if seed % 3 else ["0-17", "18-62", "63+"]}
    deaths = xr.DataArray(rng.uniform(1, 30, [len(own) for own in labels.values()]), labels, name="deaths")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* are read as single years")
        rates = rates.kin.adjust_hazards(**{rng.choice(["split", "add"]): {"flu": deaths}})
    for step in (1, 5):
        found = rates.kin.bereavement(kin="parent", cause="flu", focal_age=[0], step=step).deaths
        np.testing.assert_allclose(
            found.sum("year"), deaths.sum(["year", "sex", "age"]), rtol=1e-3
        )  # a tail's hazards are interpolated

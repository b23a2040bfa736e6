"""Short steps against Keyfitz's tables, and against quadrature of the Goodman–Keyfitz–Pullum integrals."""

import numpy as np
import pandas as pd
import pytest
from made_up import smooth_fertility, smooth_rates, smooth_survivors
from scipy.optimize import brentq

import kinxr


@pytest.mark.parametrize(("scheme", "step"), [("caswell", 0.25), ("midpoint", 1)])
def test_keyfitz_tables(scheme, step, shared):
    table = pd.read_csv(shared / "reference" / "keyfitz_1986_kin.csv")
    options = {"kin": table.kin_type.unique(), "focal_age": [0, 20, 40, 60, 80], "kin_age_groups": [0]}
    counts = (
        kinxr.datasets.canada()
        .kin.project(stable=True, step=step, scheme=scheme, deaths="ever", **options)
        .kin_count
    )
    measures = {"living": counts.sel(state="living"), "ever_born": counts.sum("state")}
    ours = [
        measures[r.measure].sel(year=r.year, kin_type=r.kin_type, focal_age=r.focal_age).item()
        for r in table.itertuples()
    ]
    gaps = abs(table.value - ours)
    assert len(gaps) == 234
    assert gaps.median() <= 0.006
    assert gaps.quantile(0.95) <= 0.018


def integral(function, low, high):
    """Gauss–Legendre along a new first axis; the bounds may be arrays."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    low, high = np.broadcast_arrays(low, np.maximum(low, high))
    shape = (-1, *[1] * low.ndim)
    return (
        (weights.reshape(shape) * function(low + (high - low) * (nodes.reshape(shape) + 1) / 2)).sum(axis=0)
        * (high - low)
        / 2
    )


def keyfitz_integrals(age):
    l, m = smooth_survivors, lambda x: smooth_fertility(x) / 2.04  # noqa: E741
    r = brentq(lambda r: integral(lambda x: np.exp(-r * x) * l(x) * m(x), 15, 45) - 1, -0.1, 0.1)

    def over_mothers(function):
        return integral(lambda x: np.exp(-r * x) * l(x) * m(x) * function(x), 15, 45)

    def daughters(a):
        return integral(lambda x: m(x) * l(a - x), 15, np.minimum(a, 45))

    def mother(a):
        return over_mothers(lambda x: l(x + a) / l(x))

    return {
        "child": daughters(age),
        "parent": mother(age),
        "older_sibling": over_mothers(lambda x: integral(lambda y: m(y) * l(age + x - y), 15, x)),
        "younger_sibling": over_mothers(
            lambda x: integral(lambda y: l(y) / l(x) * m(y) * l(age + x - y), x, 45)
        ),
        "grandchild": integral(
            lambda x: m(x) * integral(lambda y: l(y) * m(y) * l(age - x - y), 15, np.minimum(age - x, 45)),
            15,
            45,
        ),
    }


def test_the_error_halves_with_the_step():
    expected = keyfitz_integrals(60.0)
    errors = []
    for step in (1 / 2, 1 / 4, 1 / 8, 1 / 16):
        options = {
            "kin": list(expected),
            "focal_age": 60,
            "kin_age_groups": [0],
            "deaths": None,
            "step": step,
        }
        errors.append(
            abs(smooth_rates(step, 120).kin.project(**options).kin.living().values - list(expected.values()))
        )
    ratios = np.divide(errors[1:], errors[:-1])
    assert ((ratios > 0.45) & (ratios < 0.55)).all()
    assert errors[-1].max() < 0.005


def test_refined_single_years_converge_too():
    expected = keyfitz_integrals(60.0)
    network = smooth_rates(1, 120).kin.project(
        kin=list(expected), focal_age=60, kin_age_groups=[0], step=1 / 16
    )
    np.testing.assert_allclose(network.kin.living(), list(expected.values()), atol=0.005)

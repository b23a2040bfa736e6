"""Kin that depend on Focal's stage: against full matrices, a simulation, and what must hold of places."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense import SAMPLE_BRANCHES
from dense_places import DensePlaces
from made_up import SEXES, assert_close, random_places, random_rates, smooth_rates

STAGES = ["s0", "s1", "s2"]
SCHEMES = ["caswell", "midpoint"]
SHAPES = {
    "stable": {"sexes": 1, "fertile_to_the_end": True},
    "changing": {"years": 4},
    "given population": {"years": 3, "parents": "population"},
    "all born in the first": {"years": 3, "inherited": False},
}


@pytest.mark.parametrize("deaths", ["annual", "ever"])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", SHAPES)
def test_against_full_matrices(shape, scheme, deaths):
    rates = random_places(gentle=scheme == "midpoint", ages=6, **SHAPES[shape])
    sexes = SEXES if "sex" in rates.dims else SEXES[:1]
    rates = rates.kin.add_half_siblings(0.3) if len(sexes) == 2 else rates
    dense = DensePlaces(rates, midpoint=scheme == "midpoint")
    times = range(rates.sizes["year"]) if "year" in rates.dims else [-1]
    cells = [(sex, x, t) for t in times for sex in range(len(sexes)) for x in range(6)]
    size = {"year": len(times), "focal_sex": len(sexes), "focal_age": 6, "kin_type": len(SAMPLE_BRANCHES)}
    size |= {"focal_stage": 3, "state": 2, "kin_sex": len(sexes), "kin_stage": 3, "kin_age": 6}
    joint = [[dense.counts(branch, *cell, deaths) for branch in SAMPLE_BRANCHES.values()] for cell in cells]
    joint = xr.Variable(list(size), np.reshape(joint, list(size.values())))
    alpha = np.reshape([dense.alpha(*cell) for cell in cells], (len(times), len(sexes), 6, 3))
    alpha = xr.Variable(("year", "focal_sex", "focal_age", "focal_stage"), alpha)

    def check(expected, **options):
        options |= {"kin": list(SAMPLE_BRANCHES), "focal_sex": sexes, "scheme": scheme, "deaths": deaths}
        counts = rates.kin.project(**options).kin_count
        expected = expected.squeeze([dim for dim in expected.dims if dim not in counts.dims])
        np.testing.assert_allclose(counts, expected.transpose(*counts.dims), rtol=1e-10, atol=1e-12)

    check(joint / alpha.where(alpha > 0), focal_stage=STAGES)
    if "birth_stage" in rates:
        check(joint.sum("focal_stage") / alpha.sum("focal_stage"))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_exact_chances_have_the_projected_means(shape, scheme):
    rates = random_places(3, ages=6, **SHAPES[shape])
    rates["fertility"] = rates.fertility / 2
    kin = ["grandchild", "grandparent", "sibling", "aunt_uncle"]
    options = {"scheme": scheme, "focal_age": [0, 2, 5]}
    if "sex" in rates.dims:
        rates, options["focal_sex"] = rates.kin.add_half_siblings(0.3, 0.2), SEXES
        kin = ["grandchild", "maternal_grandparent", "half_sibling", "paternal_aunt_uncle"]
    if "year" in rates.dims:
        options["year"] = 2002
    for stages in [["s2", "s0"], None] if "birth_stage" in rates else [["s2", "s0"]]:
        chances = rates.kin.distribution(kin=kin, kin_stage="s1", focal_stage=stages, **options)
        living = rates.kin.project(kin=kin, focal_stage=stages, **options).kin.living(by="kin_stage")
        mean = (chances * chances.number).sum("number", skipna=False)
        assert_close(mean, living.sel(kin_stage="s1").sum("kin_type", skipna=False), atol=1e-8)
        none = rates.kin.kinless(kin=kin, kin_stage="s1", focal_stage=stages, **options)
        assert_close(none, chances.sel(number=0), atol=1e-11)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_rare_losses_are_the_projected_deaths(scheme, exact):
    """Of a cause so rare that nobody loses two, the chance of a loss is the expected number."""
    rates = random_places(5, ages=6, years=4, causes=2, gentle=True)
    rates["mortality"] = rates.mortality * xr.DataArray([1, 1e-6], dims="cause")
    options = {
        "kin": ["child", "parent", "sibling"],
        "scheme": scheme,
        "focal_stage": STAGES,
        "focal_sex": SEXES,
    }
    lost = rates.kin.bereavement(cause="c1", exact=exact, **options)
    annual, earlier = (
        rates.kin.project(deaths=deaths, **options).kin.deaths(cause="c1").sum("kin_type")
        for deaths in ("annual", "cumulative")
    )
    # The published formula takes hazards for chances, and the newborn as Focal's stage before the step.
    rtol = 1e-3 if exact or scheme == "caswell" else 0.05
    for share, expected in ((lost.incidence, annual), (lost.prevalence, annual + earlier)):
        np.testing.assert_allclose(share, expected.transpose(*share.dims), rtol=rtol)


def test_three_places_meet_a_simulation_in_continuous_time(shared):
    rates = xr.load_dataset(shared / "data/family/three_places.nc")
    simulated = pd.read_csv(shared / "reference/three_places_simulated.csv")
    simulated = simulated.set_index(["focal_age", "focal_stage", "kin_type", "kin_stage"]).to_xarray()
    options = {"scheme": "midpoint", "focal_age": [30, 65], "focal_stage": simulated.focal_stage.values}
    living = rates.kin.project(kin=simulated.kin_type.values, **options).kin.living(by="kin_stage")
    assert abs(living - simulated.mean_living).max(skipna=False) < 0.012
    none = xr.full_like(living, np.nan)
    for kind, place in product(simulated.kin_type.values, simulated.kin_stage.values):
        chance = rates.kin.kinless(kin=kind, kin_stage=place, **options)
        none.loc[{"kin_type": kind, "kin_stage": place}] = chance
    gaps = abs(none - simulated.share_with_none).transpose(*simulated.dims).to_series()
    # The target of 0.005 is missed in one cell. It is the one whose mean is furthest off too.
    missed = gaps[~(gaps < 0.005)]
    assert missed.round(4).to_dict() == {(65, "city", "cousin", "city"): 0.0052}


def flows(values, places=range(3)):
    return xr.DataArray(
        np.broadcast_to(values, (len(places),) * 2), {"origin": places, "destination": places}
    )


def assert_same(actual, expected):
    np.testing.assert_allclose(actual.transpose(*expected.dims), expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "shape", [{"sexes": 1, "fertile_to_the_end": True}, {"years": 4}, {"years": 4, "parents": "population"}]
)
def test_without_moves_each_place_is_alone(shape, scheme):
    apart = random_rates(2, region=3, **shape)
    apart["fertility"] = apart.fertility * xr.DataArray([0.1, 2, 1], dims="region")
    joined, options = apart.kin.add_migration(flows(0)), {"scheme": scheme, "focal_sex": apart.get("sex")}

    def both(call, **more):
        found = getattr(joined.kin, call)(focal_stage=[0, 1, 2], **options, **more)
        return found.rename(focal_stage="region"), getattr(apart.kin, call)(**options, **more)

    network, alone = both("project", deaths="ever")
    assert_same(network.kin_count.sel(kin_stage=network.region), alone.kin_count)
    assert_same(network.kin_count.sum("kin_stage"), alone.kin_count)
    assert_same(network.focal_survival, alone.focal_survival)
    assert_same(*both("kinless", kin=["child", "aunt_uncle"]))
    for exact in (False, True):
        lost, alone = both("bereavement", kin=["parent", "sibling"], exact=exact)
        assert_same(lost.prevalence, alone.prevalence)
    left, left_alone = both("left_behind", kin="child")
    assert_same(left.per_death, left_alone.per_death)
    if "population" in apart:
        assert_same(left.total, left_alone.total)
        assert_same(lost.multiplier, alone.multiplier)
        anywhere = joined.kin.bereavement(kin=["parent", "sibling"], exact=True, **options)
        for name in ("bereaved", "ever_bereaved", "deaths"):
            assert_same(lost[name], alone[name])
            assert_same(anywhere[name], alone[name].sum("region"))
        assert_same(joined.kin.left_behind(kin="child", **options).total, left_alone.total.sum("region"))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_places_that_nobody_comes_to_are_as_without_the_others(scheme):
    """The third place grows fastest, so the stable population of all three has next to nobody in the two."""
    rates = random_rates(4, region=3, years=2)
    rates["fertility"] = rates.fertility * xr.DataArray([0.5, 0.5, 2], dims="region")
    moves = np.array([[0, 0.2, 0], [0.1, 0, 0], [0, 0, 0]])
    options = {"scheme": scheme, "focal_stage": [0, 1]}
    three = rates.kin.add_migration(flows(moves)).kin.project(**options)
    two = rates.isel(region=[0, 1]).kin.add_migration(flows(moves[:2, :2], [0, 1])).kin.project(**options)
    assert_same(three.kin_count.sel(kin_stage=[0, 1]), two.kin_count)

    moves[1, 2] = 0.1
    network = rates.kin.add_migration(flows(moves)).kin.project(
        scheme=scheme, focal_stage=[0, 1, 2], kin="parent"
    )
    assert_close(network.kin.living().sel(focal_age=0), 2)
    elsewhere = network.kin.living(relative_stage="other").sel(focal_age=3)
    assert elsewhere.sel(focal_stage=2).max() < 1e-9 < 0.1 < elsewhere.sel(focal_stage=1).min()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", [{"sexes": 1}, {"years": 4}, {"years": 4, "parents": "population"}])
def test_with_the_same_rates_everywhere_the_totals_are_those_without_places(shape, scheme):
    rates = random_rates(6, **shape)
    moving = flows(np.random.default_rng(0).uniform(0, 0.3, (3, 3)))
    if "population" not in rates:  # which would not follow from such moves
        moving = moving * xr.DataArray([0.1, 1, 0.3], {"age": [0, 2, 4]})
    joined = rates.expand_dims(region=range(3)).kin.add_migration(moving)
    counts = joined.kin.project(scheme=scheme).kin_count.sum("kin_stage")
    assert_same(counts, rates.kin.project(scheme=scheme).kin_count)


@pytest.mark.parametrize("inheritance", [np.eye(2), [[0.7, 0.3], [0.1, 0.9]]])
def test_kin_are_reciprocal(inheritance):
    """Parents in i with children in j, from either side, up to the midpoint scheme's own error."""
    rates = smooth_rates().expand_dims(sex=SEXES, year=range(1970, 2031), region=[0, 1])
    trend = 1 - 0.005 * (rates.year - 1970) * rates.region
    rates["fertility"] = (rates.fertility * (1 - 0.3 * rates.region) * trend).sel(sex="female", drop=True)
    rates["survival"] = rates.survival ** (1 + rates.region + (rates.sex == "male"))
    moving = flows([[0, 0.02], [0.005, 0]], [0, 1]) * xr.DataArray([1, 1.5], {"sex": SEXES})
    rates = rates.kin.add_migration(moving).assign(birth_stage=(("stage", "next_stage"), inheritance))
    rates = rates.kin.add_fathers(3)
    options = {"scheme": "midpoint", "year": 2030, "focal_sex": SEXES, "focal_stage": [0, 1], "deaths": None}
    network = rates.kin.project(
        kin=["parent", "child", "grandparent", "grandchild"], kin_age_groups=[0], **options
    )
    each = network.kin.per_person(network.kin.living(by=["kin_sex", "kin_stage"]))
    pairs = each * network.focal_population.sum("focal_age")
    for up, down in (("parent", "child"), ("grandparent", "grandchild")):
        from_above = pairs.sel(kin_type=down).transpose("focal_sex", "focal_stage", "kin_sex", "kin_stage")
        from_below = pairs.sel(kin_type=up).transpose("kin_sex", "kin_stage", "focal_sex", "focal_stage")
        np.testing.assert_allclose(from_above, from_below, rtol=0.002)

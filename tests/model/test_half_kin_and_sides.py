"""Half-kin, and the mother's and the father's side."""

import couples
import numpy as np
import pytest
import xarray as xr
from dense import Dense, DenseMidpoint, dense_network
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import MODELS, SEXES, assert_close, nothing_computes, random_rates, smooth_rates, with_parities
from scipy import stats

import kinxr

SIDE_KIN = {
    "older_sibling": (1, 1, "older"),
    "younger_sibling": (1, 1, "younger"),
    "niece_nephew_via_older": (1, 2, "older"),
    "older_aunt_uncle": (2, 1, "older"),
    "cousin_via_younger": (2, 2, "younger"),
    "second_cousin_via_older": (3, 3, "older"),
}
PARTS = [
    *("sibling", "full_sibling", "half_older_sibling", "maternal_half_sibling", "paternal_half_niece_nephew"),
    *("mother", "maternal_grandparent", "paternal_grandmother", "paternal_great_grandparent"),
    *("cousin", "half_cousin", "paternal_cousin", "maternal_full_aunt_uncle", "paternal_half_aunt_uncle"),
]


def counts(rates, kin, **options):
    return rates.kin.project(kin=kin, **options).kin_count


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([0, 9]), st.sampled_from(["annual", "ever"]), st.booleans())
def test_against_full_matrices(seed, years, deaths, midpoint):
    rates = random_rates(seed, years=years, causes=2, stages=0 if midpoint else 2).kin.add_half_siblings(
        0.3, 0.1
    )
    if midpoint:
        rates["survival"] = rates.survival.isel(age=0, drop=True).broadcast_like(rates.survival)
    found = counts(rates, list(SIDE_KIN), deaths=deaths, scheme="midpoint" if midpoint else None)
    model = DenseMidpoint if midpoint else Dense
    expected = dense_network(rates, list(SIDE_KIN.values()), deaths=deaths, model=model)
    np.testing.assert_allclose(found, expected.transpose(*found.dims), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("deaths", ["annual", "ever"])
def test_the_parts_sum_to_the_whole(model, deaths):
    plain, options = MODELS[model](years=9, causes=2, country=2)
    rates = plain.kin.add_half_siblings(xr.DataArray([0.3, 1], {"country": [0, 1]}), 0.2)
    options["deaths"] = deaths
    sums = {
        "sibling": ["full_sibling", "maternal_half_sibling", "paternal_half_sibling"],
        "half_niece_nephew": ["maternal_half_niece_nephew", "paternal_half_niece_nephew"],
        "great_grandparent": ["maternal_great_grandparent", "paternal_great_grandparent"],
        "aunt_uncle": ["maternal_aunt_uncle", "paternal_full_aunt_uncle", "paternal_half_aunt_uncle"],
        "second_cousin": ["full_second_cousin", "maternal_half_second_cousin", "paternal_half_second_cousin"],
    }
    for whole, parts in sums.items():
        assert_close(counts(rates, parts, **options).sum("kin_type"), counts(rates, whole, **options), 1e-10)
    assert_close(counts(rates, "full_cousin", **options), 0.8 * counts(plain, "cousin", **options), 1e-10)


@pytest.mark.parametrize("by_parity", [False, True])
def test_the_line_through_men_is_that_through_women_with_the_sexes_swapped(by_parity):
    """With given ages of parents, nothing else tells the sexes apart."""
    rates = random_rates(years=9, parents="parent_age").assign(sex_ratio_at_birth=1.0)
    rates = with_parities(rates) if by_parity else rates
    swapped = rates.assign_coords(sex=SEXES[::-1])
    options = {"deaths": "ever", "scheme": "midpoint"}
    men = counts(rates.kin.add_half_siblings(1), ["half_sibling", "paternal_half_cousin"], **options)
    women = counts(swapped, ["sibling", "maternal_cousin"], **options)
    assert_close(men.values, women.sel(kin_sex=SEXES[::-1]).values, 1e-9)


def test_a_side_is_the_kin_of_that_parent():
    """Σ π(a) × the kin of someone aged a + x, at ages of Focal that keep clear of the open class."""
    rates = random_rates(ages=12, parents="parent_age")
    rates["parent_age"] = rates.parent_age.where(rates.age < 5, 0)
    shares = (rates.parent_age / rates.parent_age.sum("age")).isel(age=slice(5)).rename(age="focal_age")
    of_parent = counts(rates, ["parent", "sibling", "niece_nephew"])
    for side, sex in zip(("maternal", "paternal"), SEXES, strict=True):
        found = counts(rates, [f"{side}_{kind}" for kind in ("grandparent", "aunt_uncle", "cousin")])
        for age in (0, 3, 6):
            expected = (of_parent.shift(focal_age=-age) * shares.sel(sex=sex)).sum("focal_age")
            assert_close(found.sel(focal_age=age).values, expected.values)


@pytest.mark.parametrize("sizes", [None, [0.14, 0.15, 0.45, 0.19, 0.07]], ids=["Poisson", "family sizes"])
def test_against_couples_who_part(sizes):
    shares = sizes or stats.poisson(2).pmf(range(15)) / stats.poisson(2).cdf(14)
    expected, by_father, by_mother = couples.mean_kin(shares, parting=0.2)
    rates = smooth_rates()
    fertility = rates.fertility / rates.fertility.sum() * np.dot(range(len(shares)), shares)
    survival = xr.where(rates.age < 100, 1.0, 0.5).expand_dims(sex=SEXES)
    rates = xr.Dataset({"survival": survival, "fertility": fertility, "srb": 1.0}).kin.add_fathers(3)
    rates = (rates.kin.add_family_sizes(sizes) if sizes else rates).kin.add_half_siblings(
        by_father, by_mother
    )
    born = counts(rates, list(expected), focal_age=100, deaths="ever", scheme="midpoint")
    np.testing.assert_allclose(born.sum(["kin_sex", "kin_age", "state"]), list(expected.values()), rtol=0.02)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=6)
@given(
    st.integers(0, 10**6), st.lists(st.sampled_from(PARTS), min_size=1, max_size=3), st.sampled_from([0, 9])
)
def test_exact_chances_have_the_mean_of_the_kin_named(model, seed, kin, years):
    rates, options = MODELS[model](seed=seed, years=years)
    rates = rates.kin.add_half_siblings(0.3, 0.2)
    options |= {"focal_age": [1, 5], **({"year": 2008} if years else {})}
    chances = rates.kin.distribution(kin=kin, **options)
    each_once = rates.kin.left_behind(kin=kin, focal_sex="female", **options).per_death
    if "midpoint" in (options.get("scheme"), chances.attrs["scheme"]):  # she then dies between two birthdays
        later = {"focal_age": [2, 6], **({"year": 2009} if years else {})}
        chances = (chances + rates.kin.distribution(kin=kin, **options | later).values) / 2
    assert_close((chances * chances.number).sum("number"), each_once, 1e-8)


@pytest.mark.parametrize("model", ["papers", "midpoint stages", "family sizes"])
def test_simulation_agrees_with_the_mean_and_the_exact_chances(model):
    rates, options = MODELS[model](years=16)
    rates, options = rates.kin.add_half_siblings(0.4, 0.3), options | {"cohort": 2009, "focal_age": [1, 5]}
    kin = [name for name in PARTS if "mother" not in name]
    lives = rates.kin.simulate(kin=kin, draws=20_000, seed=1, **options).kin_count
    error = 4.5 * lives.std("draw") / np.sqrt(lives.sizes["draw"]) + 1e-3
    assert (abs(lives.mean("draw") - rates.kin.project(kin=kin, **options).kin.living()) <= error).all()
    for some in (
        ["sibling"],
        ["full_sibling", "paternal_half_aunt_uncle"],
        ["half_cousin"],
        ["paternal_cousin"],
    ):
        none = (lives.sel(kin_type=some).sum("kin_type") == 0).mean("draw")
        assert_close(none, rates.kin.kinless(kin=some, **options), atol=0.015)


@pytest.mark.parametrize("model", ["papers", "family sizes"])
@pytest.mark.parametrize("exact", [False, True])
def test_a_rare_loss_is_met_as_often_as_project_says(model, exact):
    rates, options = MODELS[model](years=9, causes=2)
    rates["mortality"] = rates.mortality * xr.DataArray([1, 1e-7], dims="cause")
    rates, options = rates.kin.add_half_siblings(0.3, 0.2), options | {"year": 2008, "focal_sex": "female"}
    kin = ["half_sibling", "paternal_grandparent", "maternal_cousin"]
    found = rates.kin.bereavement(kin=[*kin, "paternal_half_sibling"], cause="c1", exact=exact, **options)
    annual, so_far = (
        rates.kin.project(kin=kin, deaths=mode, **options).kin.deaths(cause="c1").sum("kin_type")
        for mode in ("annual", "cumulative")
    )
    np.testing.assert_allclose(found.incidence, annual, rtol=1e-4)
    np.testing.assert_allclose(found.prevalence, annual + so_far, rtol=1e-4)


def test_two_grandparents_on_a_side():
    rates = random_rates()
    network = rates.kin.project(kin=["maternal_grandparent", "paternal_grandparent"])
    none = (1 - network.kin.living() / 2) ** 2
    assert_close(network.kin.at_least_one(), 1 - none)
    merged = network.kin.group({"both": ["grandparent"]})
    assert_close(merged.kin.at_least_one().squeeze("kin_type", drop=True), 1 - none.prod("kin_type"))
    assert_close(merged.kin.living().squeeze("kin_type"), rates.kin.project(kin="gm").kin.living())
    alive = rates.kin.project(kin="mother's father").kin.living()
    assert_close(rates.kin.kinless(kin="maternal grandfather"), 1 - alive)


@pytest.mark.parametrize(
    "kin",
    [["cousin", "maternal_cousin"], ["older_sibling", "half_sibling"], ["half_cousin", "paternal_cousin"]],
)
def test_a_part_is_never_counted_twice(kin):
    network = random_rates().kin.add_half_siblings(0.2).kin.project(kin=kin)
    assert_close(network.kin.group("kind").kin_count, network.kin_count)
    for by in ("all", "degree", "generation", "relatedness", {"both": kin}):
        with pytest.raises(ValueError, match="count twice"):
            network.kin.group(by)
    for stack in (network.kin.plot.composition, network.kin.plot.losses):
        with pytest.raises(ValueError, match="count some kin twice"):
            stack()
    with pytest.raises(ValueError, match="count twice"):
        network.kin.group({"a": kin[0], "b": kin[1]}).kin.group("all")


def test_the_shares_follow_the_rates_by_every_route(world, tmp_path):
    shares = xr.DataArray([0.4, 0.1, 0.2], {"country": ["NER", "JPN", "SWE"]})
    rates = world.sel(country=["SWE", "NER"]).kin.real_families().kin.add_half_siblings(shares, 0.1)
    options = {"kin": ["sibling", "half_cousin"], "year": 2020, "focal_age": 30, "step": 5}
    expected = rates.kin.project(**options).kin_count
    with nothing_computes():
        lazy = (
            world.sel(country=["SWE", "NER"])
            .chunk(country=1)
            .kin.real_families()
            .kin.add_half_siblings(shares.chunk(), 0.1)
        )
        lazy = lazy.kin.project(**options).kin_count
    assert_close(lazy, expected)
    rates.to_netcdf(tmp_path / "rates.nc")
    for same in (
        rates.kin.prepare(step=5),
        kinxr.read_rates(tmp_path / "rates.nc"),
        rates.kin.adjust_hazards(scale=1),
    ):
        assert_close(same.kin.project(**options).kin_count.sel(country=expected.country), expected, 1e-9)
    alone = (
        world.sel(country="NER")
        .kin.real_families()
        .kin.add_half_siblings(0.4, 0.1)
        .kin.project(**options)
        .kin_count
    )
    assert_close(alone, expected.sel(country="NER"))


def test_what_is_refused():
    rates, women = random_rates(years=2), random_rates(sexes=1)
    for share in (20, -0.1, np.nan, "estimate", True, rates.age / 10, rates.year / 1e4):
        with pytest.raises(ValueError, match="by_father"):
            rates.kin.add_half_siblings(share)
    for call in (rates.kin.project, rates.kin.kinless, rates.kin.simulate, rates.kin.bereavement):
        with pytest.raises(ValueError, match="add_half_siblings"):
            call(kin="full_sibling")
    with pytest.raises(ValueError, match="both sexes"):
        women.kin.add_half_siblings(0.2)
    with pytest.raises(ValueError, match="both sexes"):
        women.kin.project(kin="paternal_grandmother")
    mothers_side = women.kin.project(kin="maternal_grandmother")
    assert_close(mothers_side.kin_count, counts(women, "grandmother"))
    with pytest.raises(ValueError, match="both sides"):
        mothers_side.kin.both_sexes()

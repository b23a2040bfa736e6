"""Exact distributions, kinlessness and simulated lives."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import MODELS, assert_close, nothing_computes, random_rates
from scipy import stats

import kinxr._jobs.blocks

TYPES = "d gd ggd m gm ggm os ys nos nys oa ya coa cya".split()  # noqa: SIM905
DRAWS = 40_000


def mean_of(chances):
    return (chances * chances.number).sum("number", skipna=False)


def check(rates, kin, narrowing=None, **options):
    narrowing = narrowing or {}
    chances = rates.kin.distribution(kin=kin, **options, **narrowing)
    network = rates.kin.project(kin=list(kin), **options)
    network = network.sel({dim: narrowing[dim] for dim in narrowing.keys() - {"kin_age"}})
    expected = network.kin.living(kin_age=narrowing.get("kin_age")).sum("kin_type", skipna=False)
    assert_close(mean_of(chances), expected, atol=1e-8)
    assert_close(chances.sum("number", skipna=False), 1 + 0 * expected, atol=1e-10)
    assert_close(rates.kin.kinless(kin=kin, **options, **narrowing), chances.sel(number=0))


@pytest.mark.parametrize("kin", [*([one] for one in TYPES), ["m", "d", "s"], TYPES], ids="+".join)
def test_the_mean_is_projects_on_real_rates(kin, world):
    check(world.sel(country="IND", year=2020), kin, focal_age=[0, 35, 70])


def test_real_changing_rates(world):
    check(world.sel(country="JPN"), ["c", "gm", "gd"], focal_age=50, year=2020)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.lists(st.sampled_from([*TYPES, "second_cousin"]), min_size=1, max_size=4, unique=True),
    st.data(),
)
def test_the_mean_is_projects_on_random_rates(model, seed, kin, data):
    sexes, years = data.draw(st.sampled_from([1, 2])), data.draw(st.sampled_from([0, 9]))
    parents = data.draw(st.sampled_from([None, "population"]))
    rates, options = MODELS[model](seed=seed, sexes=sexes, years=years, parents=parents)
    if years:
        options |= data.draw(st.sampled_from([{"year": [2000, 2008, 2009]}, {"cohort": [2005]}]))
    narrowings = [{}, {"kin_age": slice(2, 4)}]
    narrowings += [{"kin_sex": "male"}] * (sexes - 1) + [{"kin_stage": ["s0", "s2"]}] * (
        "stage" in rates.dims
    )
    check(rates, kin, data.draw(st.sampled_from(narrowings)), focal_sex=["female", "male"][:sexes], **options)


def test_each_type_may_have_its_own_ages(world):
    rates, layers = world.sel(country="JPN", year=2020), {"child": slice(0, 14), "parent": slice(75, None)}
    network = rates.kin.project(kin=list(layers), focal_age=45)
    children = network.sel(kin_type="child").kin.living(kin_age=layers["child"])
    parents = network.sel(kin_type="parent").kin.living(kin_age=layers["parent"], by="kin_sex")
    assert_close(rates.kin.kinless(kin=layers, focal_age=45), np.exp(-children) * (1 - parents).prod())
    lives = rates.kin.simulate(kin=layers, focal_age=45, draws=5000, seed=1).kin_count
    assert_within_sampling_error(lives, xr.DataArray([children, parents.sum()], dims="kin_type"))
    with pytest.raises(ValueError, match="values mean nothing here"):
        rates.kin.project(kin=layers)
    with pytest.raises(ValueError, match="must be a slice of ages"):
        rates.kin.kinless(kin={"close": ["child", "parent"]})


def test_no_living_grandchild_in_japan(real):
    rates = real("japan").sel(year=2019)
    assert round(rates.kin.kinless(kin="grandchild", focal_age=70).item(), 6) == 0.421437
    assert round(1 - rates.kin.project(kin="grandchild", focal_age=70).kin.at_least_one().item(), 3) == 0.234


def test_children_are_poisson_and_a_mother_bernoulli(world):
    rates = world.sel(country="NAM", year=1990)
    living = rates.kin.project(focal_age=50).kin.living(by="kin_sex")
    children = rates.kin.distribution(kin="children", focal_age=50)
    assert_close(children, stats.poisson(living.sel(kin_type="child").sum().item()).pmf(children.number))
    alive = living.sel(kin_type="parent", kin_sex="female").item()
    assert_close(rates.kin.distribution(kin="mother", focal_age=50), [1 - alive, alive, 0])


def test_the_default_length_holds_the_highest_fertility(world):
    rates = world.sel(country="YEM", year=1985).assign(
        mortality=world.mortality.sel(country="JPN", year=2095, drop=True)
    )
    for kin in ("child", "grandchild", "great_grandchild", "sibling", "niece_nephew", "aunt_uncle", "cousin"):
        assert_close(
            rates.kin.distribution(kin=kin, focal_age=100 if "child" in kin else 60).sum(), 1, atol=1e-10
        )


def test_distributions_are_lazy_and_broadcast():
    rates = random_rates(years=3, country=3)
    rates = rates.where(rates.country != 1)
    for call in ("distribution", "kinless"):
        with nothing_computes():
            lazy = getattr(rates.chunk(country=2).kin, call)(kin=["s", "m"], focal_age=[2, 5])
        xr.testing.assert_allclose(lazy.compute(), getattr(rates.kin, call)(kin=["s", "m"], focal_age=[2, 5]))
        assert lazy.sel(country=1).isnull().all()


def test_what_the_exact_method_refuses():
    with pytest.raises(ValueError, match="Pass max_number="):
        random_rates().kin.distribution(kin="child", max_number=3)
    with pytest.raises(ValueError, match="would take hours"):
        random_rates(years=2).kin.kinless(kin="third_cousin")


def assert_within_sampling_error(sample, expected):
    error = sample.std("draw") / np.sqrt(sample.sizes["draw"])
    assert (abs(sample.mean("draw") - expected) <= 4.5 * error + 1e-3).all()


@pytest.mark.parametrize(
    "kin", [["d", "gd", "ggd"], ["s"], ["c"], ["m", "gm", "s", "n", "a", "d"]], ids="+".join
)
@pytest.mark.parametrize("case", ["real", *MODELS])
def test_simulation_agrees_with_the_exact_method(kin, case, world):
    rates, options = world.sel(country="IND", year=2020), {"focal_age": [30, 70]}
    if case in MODELS:
        rates, options = MODELS[case](years=16)
        options |= {"cohort": 2009, "focal_sex": "male"}
    chances = rates.kin.distribution(kin=kin, **options)
    number = rates.kin.simulate(draws=DRAWS, seed=1, kin=kin, **options).kin_count.sum("kin_type")
    mean = mean_of(chances)
    assert_within_sampling_error(number, mean)
    assert_within_sampling_error((number - mean) ** 2, (chances * (chances.number - mean) ** 2).sum("number"))
    assert_within_sampling_error(1.0 * (number == 0), chances.sel(number=0))


@pytest.mark.parametrize("parity", [False, True])
def test_simulated_stages_have_projects_mean(parity):
    rates, options = (
        random_rates(years=9, stages=3),
        {"kin": [*TYPES, "focal"], "year": [2008], "parity": parity},
    )
    lives = rates.kin.simulate(
        draws=DRAWS // 2, seed=2, kin_stage=["s0", "s2"], kin_age=slice(1, 5), kin_sex="female", **options
    )
    network = rates.kin.project(**options).sel(kin_stage=["s0", "s2"], kin_sex="female")
    assert_within_sampling_error(lives.kin_count, network.kin.living(kin_age=slice(1, 5)))
    assert "overlap" not in lives


def test_simulated_overlap_has_the_chains_mean_and_focal_the_life_tables_age():
    rates = random_rates()
    lives = rates.kin.simulate(draws=DRAWS, seed=3, kin=["parent", "grandchild"], focal_age=0)
    assert_within_sampling_error(
        lives.overlap, rates.kin.project(kin=["parent", "grandchild"]).kin.overlap().overlap.sel(focal_age=0)
    )
    p = rates.survival.sel(sex="female").values
    steps_survived = np.cumprod([*p, *[p[-1]] * 100]).sum()
    assert_within_sampling_error(lives.age_at_death, steps_survived + 0.5)


def test_the_true_spread_of_overlap_with_ones_mother(real):
    rates = real("japan").sel(year=2019, sex="female")
    assert rates.kin.simulate(
        draws=100_000, seed=4, kin="mother", focal_age=0
    ).overlap.std() == pytest.approx(12.7, abs=0.15)
    assert rates.kin.project(kin="mother").kin.overlap().overlap_sd[0] == pytest.approx(4.8, abs=0.05)


def test_one_seed_gives_the_same_draws_however_the_work_is_chunked(monkeypatch):
    rates, options = random_rates(country=3), {"draws": 700, "seed": 5}
    expected = rates.kin.simulate(**options)
    monkeypatch.setattr(kinxr._jobs.blocks, "CHUNK_BYTES", 200_000)
    with nothing_computes():
        lazy = rates.chunk(country=2).kin.simulate(**options)
    assert len(lazy.chunksizes["draw"]) > 1
    xr.testing.assert_identical(lazy.compute(), expected)
    xr.testing.assert_identical(rates.sel(country=[2]).kin.simulate(**options), expected.sel(country=[2]))
    assert not rates.kin.simulate(draws=700, seed=6).kin_count.equals(expected.kin_count)
    unseeded = rates.kin.simulate(draws=10)
    xr.testing.assert_identical(unseeded, rates.kin.simulate(draws=10, seed=unseeded.attrs["seed"]))


def test_a_life_past_the_last_year_goes_on_at_its_rates():
    rates, options = random_rates(years=3), {"draws": 500, "seed": 7, "kin": "parent", "cohort": 2000}
    with pytest.warns(UserWarning, match="cohort of 2000 outlives the rates, which end in 2002"):
        lives = rates.kin.simulate(**options)
    assert list(lives.kin_count.notnull().all("draw")) == [True] * 3 + [False] * 4
    held = rates.reindex(year=range(2000, 2010), method="ffill").kin.simulate(**options)
    assert_close(lives.age_at_death, held.age_at_death)
    assert_close(lives.overlap, held.overlap)


@pytest.mark.parametrize(
    "options", [{"draws": 10**9}, {"kin": kinxr.Kin(10, 10)}, {"kin": kinxr.Kin(6, 6), "draws": 10**6}]
)
def test_simulation_has_limits(options):
    with pytest.raises(ValueError, match="limit of"):
        random_rates().kin.simulate(**options)


def test_ages_of_kin_must_fit_the_step(world):
    with pytest.raises(ValueError, match="cuts through"):
        world.kin.kinless(kin="child", kin_age=slice(0, 17), step=5)

"""Partners and in-laws. The shares in a union are made up, but for those of the USA."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import SEXES, assert_close, nothing_computes, random_rates, with_parities
from scipy import stats

import kinxr
from kinxr._cli.main import main

BY_UNION = ["partner", "parent_in_law", "child_in_law", "sibling_in_law"]
GROUPS = ["15-24", "25-34", "35-44", "45-64", "65+"]
CENSUS = xr.DataArray([[0.2, 0.7, 0.7, 0.7, 0.5], [0.1, 0.7, 0.7, 0.7, 0.7]], {"sex": SEXES, "age": GROUPS})
GAP = 3
pytestmark = [
    pytest.mark.short_rates,
    pytest.mark.filterwarnings("ignore:A partner is taken as independent"),
]


def small(seed=0, **shape):
    """Lives of 24 years, with unions from 15 on."""
    rates = random_rates(seed, ages=24, **shape)
    rates = rates.assign(survival=rates.survival**0.2, fertility=rates.fertility / 4)
    like = rates.survival.isel(stage=0, drop=True, missing_dims="ignore")
    share = like.copy(data=np.random.default_rng(seed).uniform(0.2, 0.9, like.shape))
    return rates.assign(partnered=share.where(share.age >= 14, 0), partner_age_gap=GAP)


@pytest.fixture(scope="module")
def japan(world):
    return world.sel(country="JPN")


def partners_by_hand(rates, sex):
    """Of someone of this sex, by `own` age and `kin_age`, under the papers' scheme."""
    other, sign = ("male", 1) if sex == "female" else ("female", -1)
    own, age = rates.age.rename(age="own"), rates.age
    lead = stats.gamma(4, loc=GAP - 8, scale=2)
    ends = [age - own - 0.5, (age - own + 0.5).where(age < age[-1], np.inf)]
    likeness = abs(xr.apply_ufunc(lead.cdf, sign * ends[1]) - xr.apply_ufunc(lead.cdf, sign * ends[0]))
    weights = likeness * rates.survival.sel(sex=other).shift(age=1, fill_value=1).cumprod("age") * (age >= 15)
    partners = weights / weights.sum("age") * rates.partnered.sel(sex=sex, drop=True).rename(age="own")
    partners = partners.fillna(0).drop_vars("sex").rename(age="kin_age")
    return partners * xr.DataArray([other == sex for sex in SEXES], {"kin_sex": SEXES})


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([0, 5]), st.sampled_from(SEXES))
def test_the_table_by_hand(seed, years, sex):
    rates = small(seed, years=years, causes=2).kin.add_half_siblings(0.2)
    blood = rates.kin.project(kin=["parent", "child", "sibling"], focal_sex=sex).kin_count.sel(state="living")
    parents, children, siblings = (blood.isel(kin_type=i, drop=True) for i in range(3))
    partner = partners_by_hand(rates, sex).rename(own="focal_age")
    by_age = partner.sum("kin_sex").rename(kin_age="own")

    def partners_of(kin):
        return sum(
            (kin.sel(kin_sex=own, drop=True).rename(kin_age="own") * partners_by_hand(rates, own)).sum("own")
            for own in SEXES
        )

    expected = {
        "partner": partner,
        "parent_in_law": (by_age * parents.rename(focal_age="own")).sum("own"),
        "child_in_law": partners_of(children),
        "sibling_in_law": (by_age * siblings.rename(focal_age="own")).sum("own") + partners_of(siblings),
    }
    network = rates.kin.project(kin=BY_UNION, focal_sex=sex)
    dying = (1 - rates.survival) * rates.mortality / rates.mortality.sum("cause")
    dying = dying.rename(sex="kin_sex", age="kin_age")
    for name, living in expected.items():
        own = network.sel(kin_type=name)
        assert_close(own.kin_count.sel(state="living"), living, 1e-10)
        assert_close(own.kin.deaths(by=["kin_sex", "kin_age"]), living * dying, 1e-10)
    assert (network.relatedness == 0).all()


@pytest.mark.parametrize("scheme", ["caswell", "midpoint"])
def test_deaths_accumulate_along_the_cohort_and_selections_agree(scheme):
    rates, options = small(years=30, causes=2, stages=2, country=2), {"kin": BY_UNION, "scheme": scheme}
    annual = rates.kin.project(cohort=[1990, 2003], **options).kin_count
    so_far = rates.kin.project(cohort=[1990, 2003], deaths="cumulative", **options).kin_count
    assert_close(so_far.sel(state="living"), annual.sel(state="living"))
    running = annual.cumsum("focal_age").shift(focal_age=1, fill_value=0).drop_sel(state="living")
    assert_close(so_far.drop_sel(state="living"), running)
    few = {"year": [2020], "focal_age": [23, 17], "kin_age_groups": [0, 18], "deaths": "cumulative"}
    found = (
        rates.kin.project(**few, **options).kin.deaths(kin_age=slice(18, None)).sel(year=2020, focal_age=17)
    )
    whole = rates.kin.project(cohort=2003, deaths="cumulative", **options).kin.deaths(kin_age=slice(18, None))
    assert_close(found, whole.sel(focal_age=17))


def test_under_the_midpoint_scheme_a_partner_dies_as_other_kin_do(japan):
    network = (
        japan.sel(year=2020)
        .kin.add_partners(CENSUS, GAP)
        .kin.project(kin=["husband", "father"], focal_age=50, scheme="midpoint")
    )
    shares = network.kin.deaths(by="kin_age").sum("kin_age") / network.kin.living()
    mean_ages = network.kin.summary().mean_age
    assert abs(mean_ages.sel(kin_type="partner") - (50 + GAP)) < 0.15  # less those who have died
    survival = japan.sel(year=2020, sex="male").kin.prepare().survival.values
    living = network.kin.living(by="kin_age").sel(kin_type="partner").values
    by_hand = (living[:-1] * (1 - np.sqrt(survival[:-1] * survival[1:]))).sum() / living.sum()
    np.testing.assert_allclose(shares.sel(kin_type="partner"), by_hand, rtol=2e-3)


@pytest.mark.parametrize("case", ["papers", "midpoint", "family sizes", "stages"])
def test_the_chance_of_neither_partner_nor_child(case):
    rates = small(years=30, stages=2 * (case == "stages"))
    rates = with_parities(rates) if case == "family sizes" else rates
    options = {"cohort": 2003, "focal_sex": SEXES, "scheme": "midpoint" if case == "midpoint" else None}
    rates["fertility"] = rates.fertility / 2
    share = rates.kin.project(kin="partner", **options).kin.living()
    no_child = rates.kin.kinless(kin="child", **options)
    assert_close(rates.kin.kinless(kin="partner", **options), 1 - share)
    with pytest.warns(kinxr.KinxrWarning, match="lower bound.*among_childless"):
        assert_close(rates.kin.kinless(kin="partner,child", **options), (1 - share) * no_child)

    rates["partnered_childless"] = 0.8 * rates.partnered
    immortal = rates.assign(survival=xr.ones_like(rates.survival).where(rates.age < 23, 0.5))
    childless = immortal.kin.kinless(kin="child", **options)
    neither = immortal.kin.kinless(kin="partner,child", **options)
    has_room = (share - 0.8 * share * childless <= 1 - childless) & (share.focal_age < 23)
    assert_close(neither.where(has_room), (childless * (1 - 0.8 * share)).where(has_room))

    chances = rates.kin.distribution(kin=["partner", "child", "mother"], **options)
    mean = rates.kin.project(kin=["partner", "child", "mother"], **options).kin.living().sum("kin_type")
    assert_close((chances * chances.number).sum("number"), mean, 1e-9)
    lives = rates.kin.simulate(kin="partner,child", draws=10_000, seed=1, **options).kin_count
    assert_close(lives.sel(kin_type="partner").mean("draw"), share, 0.025)
    assert_close(
        (lives.sum("kin_type") == 0).mean("draw"), rates.kin.kinless(kin="partner,child", **options), 0.02
    )


@pytest.mark.parametrize("exact", [False, True])
def test_widowhood_is_the_sum_of_its_yearly_chances(exact):
    rates, options = (
        small(years=9, causes=2, parents="population"),
        {"focal_sex": SEXES, "year": [2002, 2008]},
    )
    annual, so_far = (
        rates.kin.project(kin="partner", deaths=mode, **options).kin.deaths(cause="c1")
        for mode in ("annual", "cumulative")
    )
    widowed = rates.kin.bereavement(kin="spouse", cause="c1", exact=exact, **options)
    assert_close(widowed.incidence, annual)
    assert_close(widowed.prevalence, annual + so_far)
    orphaned, either = (
        rates.kin.bereavement(kin=kin, cause="c1", exact=exact, **options).prevalence
        for kin in ("mother", "mother,partner")
    )
    assert_close(1 - either, (1 - orphaned) * (1 - widowed.prevalence))
    assert_close(
        rates.kin.left_behind(kin="partner", **options).per_death.values,
        rates.partnered.sel(year=[2002, 2008]),
    )
    deadly = rates.assign(survival=rates.survival**8).kin.bereavement(kin="partner", exact=exact, **options)
    assert deadly.prevalence.max() == 1


def test_in_laws_have_the_published_formula_and_no_exact_chances():
    rates = small()
    living = rates.kin.project(kin=BY_UNION[2:]).kin_count.sel(state="living")
    none = (rates.survival.clip(min=0.5).rename(sex="kin_sex", age="kin_age") ** living).prod(
        ["kin_type", "kin_sex", "kin_age"]
    )
    assert_close(rates.kin.bereavement(kin=BY_UNION[2:], focal_sex="female").incidence, 1 - none)
    assert_close(
        rates.kin.left_behind(kin="sons-in-law", focal_sex="female").per_death,
        living.sel(kin_type="child_in_law", kin_sex="male").sum("kin_age"),
    )
    hers = rates.kin.project(kin="mother-in-law")
    assert_close(hers.kin.at_least_one(), hers.kin.living())
    assert_close(rates.kin.bereavement(kin="mother-in-law", focal_sex="female").incidence, hers.kin.deaths())
    for call in (rates.kin.kinless, rates.kin.distribution, rates.kin.simulate):
        with pytest.raises(ValueError, match="no exact chances or simulated lives for parent_in_law"):
            call(kin=["child", "mother-in-law"])
    with pytest.raises(ValueError, match="no exact chances"):
        rates.kin.bereavement(kin="child_in_law", exact=True)


def test_years_with_a_partner(japan):
    rates = japan.sel(year=2020).kin.add_partners(CENSUS, GAP)
    network = rates.kin.project(kin="partner", scheme="midpoint")
    assert_close(network.kin.at_least_one(), network.kin.living())
    years = network.kin.overlap().overlap.sel(focal_age=0)
    assert_close(network.kin.overlap("any").overlap.sel(focal_age=0), years)
    lives = rates.kin.simulate(kin="partner", draws=20_000, seed=1, scheme="midpoint", focal_age=0)
    assert abs(lives.overlap.mean() - years) < 0.8


def partnered(rates, **options):
    return rates.kin.project(kin="partner", focal_sex=SEXES, **options).kin.living()


def test_shares_as_censuses_give_them(japan, tmp_path):
    censuses = xr.concat([CENSUS, CENSUS * 0.8, CENSUS * 0.9], pd.Index([1970, 1990, 2015], name="year"))
    rates = japan.kin.add_partners(censuses, GAP)
    found = partnered(rates, year=[1950, 1980, 2005, 2050], focal_age=[10, 50, 90])
    by_age = xr.DataArray([[0, 0.7, 0.5], [0, 0.7, 0.7]], dims=("focal_sex", "focal_age"))
    assert_close(found, by_age * xr.DataArray([1, 0.9, 0.86, 0.9], dims="year"))
    young = partnered(rates, year=1970, focal_age=slice(15, 24))
    assert_close(young.mean("focal_age"), [0.2, 0.1])
    assert (young.diff("focal_age") >= -1e-12).all()

    table = (100 * censuses).rename("partnered").to_dataframe().reset_index()
    table.to_csv(tmp_path / "census.csv", index=False)
    same = [
        100 * censuses,
        (100 * censuses).assign_attrs(units="%"),
        censuses.to_series(),
        kinxr.read_rates(table),
    ]
    same.append(
        censuses.rename(sex="Gender", year="time").assign_coords(Gender=["F", "M"]).isel(time=[2, 0, 1])
    )
    for shares in same:
        assert_close(japan.kin.add_partners(shares, GAP).partnered, rates.partnered)
    japan.to_netcdf(tmp_path / "japan.nc")
    together = kinxr.read_rates(tmp_path / "japan.nc", tmp_path / "census.csv")
    assert_close(partnered(together, year=2005, focal_age=50), partnered(rates, year=2005, focal_age=50))


def test_partners_by_every_route(world, tmp_path):
    two = world.sel(country=["JPN", "NER"])
    shares = xr.concat([CENSUS * 0.9, CENSUS], pd.Index(["Niger", "Japan"], name="country"))
    shares = xr.concat([shares, 0.8 * shares], pd.Index([1980, 2030], name="year"))
    rates = two.kin.add_partners(
        shares, xr.DataArray([-1, 4], {"country": ["JPN", "NER"]}), among_childless=0.3
    )
    options = {"kin": BY_UNION, "year": 2020, "focal_age": [30, 70], "scheme": "midpoint", "step": 5}
    expected = rates.kin.project(**options).kin.living()
    with nothing_computes():
        lazy = two.chunk(country=1).kin.add_partners(
            shares.chunk(), rates.partner_age_gap, among_childless=0.3
        )
        lazy = lazy.kin.project(**options).kin.living()
    assert_close(lazy, expected)
    rates.to_netcdf(tmp_path / "rates.nc")
    for same in (rates.kin.prepare(step=5), kinxr.read_rates(tmp_path / "rates.nc")):
        assert_close(same.kin.project(**options).kin.living(), expected, 1e-9)
    np.testing.assert_allclose(
        rates.kin.project(**options | {"step": 1}).kin.living(), expected, rtol=0.03, atol=0.01
    )
    shocked = rates.kin.adjust_hazards(scale=xr.DataArray([[3.0]], {"year": [2021], "age": ["62-73"]}))
    assert_close(partnered(shocked, year=2022), partnered(rates, year=2022))


def test_the_estimated_gap_is_that_of_the_fathers(japan):
    fathers = japan.kin.add_fathers("estimate")
    total_fertility = 5 * japan.fertility.sel(year=2010).sum()
    assert_close(japan.kin.add_partners(CENSUS).partner_age_gap, 1.18 + 1.61 * total_fertility)
    assert_close(fathers.kin.add_partners(CENSUS).partner_age_gap, 1.18 + 1.61 * total_fertility, 0.1)
    early = japan.sel(year=1960)
    assert_close(early.kin.add_fathers(5).kin.add_partners(CENSUS).partner_age_gap, 5, 0.1)
    with pytest.raises(kinxr.RatesError, match="Give the gap as a number"):
        early.kin.add_partners(CENSUS)
    assert (
        japan.kin.add_partners(CENSUS).kin.prepare().kin.project(focal_age=0).attrs["partner_age_gap"]
        == "estimated"
    )


@pytest.mark.parametrize("last", ["45-49", "45-64"])
@pytest.mark.parametrize("as_table", [False, True])
def test_the_ages_and_the_sex_that_the_shares_lack_are_refused(japan, last, as_table):
    survey = xr.DataArray([[0.2, 0.7, 0.7, 0.7]], {"sex": ["female"], "age": [*GROUPS[:3], last]})
    if last == "45-64":
        survey = survey.assign_coords(age=["15-24", "25-34", "35-59", "60-64"])
    survey = kinxr.read_rates(survey.rename("partnered").to_dataframe().reset_index()) if as_table else survey
    rates = japan.sel(year=2020).kin.add_partners(survey, GAP)
    assert_close(rates.kin.project(kin="partner", focal_age=40).kin.living(), 0.7)
    with pytest.raises(kinxr.RatesError, match=r"sex='female' for the ages (50|65) to 100.*open age group"):
        rates.kin.project(kin="partner")
    for options in ({"kin": "partner", "focal_sex": "male"}, {"kin": "child_in_law"}):
        with pytest.raises(kinxr.RatesError, match=r"partnered is missing.*both sexes"):
            rates.kin.project(focal_age=40, **options)
    with pytest.raises(kinxr.RatesError, match="sex='male' for age 40,"):
        rates.kin.kinless(kin="wife", focal_sex="male", focal_age=40)


def test_doubtful_shares(japan):
    with pytest.warns(kinxr.KinxrWarning, match="very different numbers of partnered women and men"):
        japan.kin.add_partners(CENSUS * xr.DataArray([1, 0.5], dims="sex"), GAP)
    for bad in (
        CENSUS * 1e5,
        CENSUS * 3,
        CENSUS.where(CENSUS.age != "65+", 45),
        CENSUS.where(CENSUS.age != "65+", -9),
    ):
        with pytest.raises(kinxr.RatesError, match=r"share at sex='female', age=\d+ comes to"):
            japan.kin.add_partners(bad, GAP)
    for bad in (0.6, CENSUS.isel(age=0), "estimate"):
        with pytest.raises(ValueError, match="by age and sex"):
            japan.kin.add_partners(bad)
    with pytest.raises(kinxr.RatesError, match="among_childless"):
        japan.kin.add_partners(CENSUS, among_childless=1.5)
    assert_close(japan.kin.add_partners(CENSUS, among_childless=30).partnered_childless, 0.3)
    with pytest.raises(ValueError, match="must be named partnered"):
        japan.kin.add_partners(CENSUS.to_dataset(name="widowed"))
    with pytest.raises(ValueError, match="both sexes"):
        japan.sel(sex="female").kin.add_partners(CENSUS)
    with pytest.raises(ValueError, match="age_gap is 40"):
        japan.kin.add_partners(CENSUS, 40)
    with pytest.raises(ValueError, match="add_partners"):
        japan.kin.project(kin="husband")
    with pytest.raises(ValueError, match="between a man and a woman"):
        japan.kin.add_partners(CENSUS).kin.kinless(kin="wife")
    assert not {*BY_UNION} & {*japan.kin.add_partners(CENSUS).kin.project(focal_age=0).kin_type.values}


@pytest.mark.parametrize("column", ["partnered", "Married (%)", "in_union", "value"])
def test_in_the_shell(japan, tmp_path, column):
    (100 * CENSUS).rename(column).to_dataframe().to_csv(tmp_path / "census.csv")
    flags = "--country JPN --year 2020 --focal-age 60 --age-gap 3 --half-siblings 0.2,0.1 --partners"
    kin, output = "husband,father's sisters,half-brothers,mother-in-law", tmp_path / "kin.nc"
    call = ["project", "sample:world", *flags.split(), str(tmp_path / "census.csv"), "--kin", kin]
    assert main([*call, "-o", str(output)]) == 0
    rates = japan.kin.add_fathers(3).kin.add_half_siblings(0.2, 0.1).kin.add_partners(CENSUS, 3)
    with kinxr.open_network(output) as network:
        expected = rates.kin.project(kin=kin, year=2020, focal_age=60).kin.living()
        assert_close(network.kin.living().squeeze(), expected)


def test_each_census_keeps_its_own_age_groups(japan):
    groups = {
        1990: {"15-24": 30, "25-64": 80, "65+": 60},
        2010: {"15-24": 10, "25-44": 60, "45-64": 60, "65-74": 50, "75+": 20},
    }
    rows = [(year, sex, *group) for year, own in groups.items() for sex in SEXES for group in own.items()]
    table = pd.DataFrame(rows, columns=["year", "sex", "age", "partnered"]).assign(population=1000)
    rates = japan.kin.add_partners(kinxr.read_rates(table), -2)
    found = partnered(rates, year=[1990, 2000, 2010], focal_age=[40, 80]).sel(focal_sex="male")
    assert_close(found.values, [[0.8, 0.6], [0.7, 0.4], [0.6, 0.2]])
    survey = xr.concat([CENSUS.where(CENSUS.age != "65+"), CENSUS], pd.Index([1990, 2010], name="year"))
    assert_close(partnered(japan.kin.add_partners(survey, GAP), year=2010, focal_age=80), [0.5, 0.7])
    with pytest.raises(kinxr.RatesError, match="for age 80"):
        partnered(japan.kin.add_partners(survey, GAP), year=2000, focal_age=80)


def test_shares_that_are_finer_than_the_rates_come_back(japan):
    labels = {"year": [1993, 2004], "sex": SEXES, "age": range(15, 101)}
    shares = xr.DataArray(np.random.default_rng(0).uniform(0.4, 0.8, (2, 2, 86)), labels)
    real = japan.kin.real_families()
    for rates in (
        real.kin.add_partners(shares, GAP),
        kinxr.read_rates(real, shares.to_dataset(name="partnered")),
    ):
        assert_close(partnered(rates, year=[1993, 2004], focal_age=slice(15, None)).values, shares)
        before, after = (own.kin.project(year=2020, focal_age=[0, 40]).kin.living() for own in (real, rates))
        np.testing.assert_allclose(after, before, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "text", "outcome"),
    [
        ("a.csv", "sex,age,married,population\n{rows}", 0.7),
        ("a.csv", "sex,age,married,cohabiting\n{rows}", "'cohabiting' is left out"),
        ("a.csv", "sex,age,widowed,population\n{rows}", "sex and partnered"),
        (
            "a.csv",
            "Per cent never married\nage,Women,Men\n15-24,90,90\n25-64,20,20\n65+,9,9",
            "never married",
        ),
        ("widowed.csv", "age,Women,Men\n15-24,0,0\n25-64,5,2\n65+,40,20", "may not hold the shares"),
    ],
)
def test_other_columns_are_not_taken_for_the_shares(tmp_path, capsys, name, text, outcome):
    rows = "\n".join(f"{sex},{age},{share},31" for (sex, age), share in (100 * CENSUS).to_series().items())
    (tmp_path / name).write_text(text.format(rows=rows))
    call = "kinless sample:world --country JPN --kin partner --year 2020 --focal-age 40 --partners"
    with warnings.catch_warnings(action="default"):
        main([*call.split(), str(tmp_path / name)])
    printed = capsys.readouterr()
    if isinstance(outcome, str):
        assert outcome in printed.err
    else:
        assert float(printed.out.split(",")[-1]) == pytest.approx(1 - outcome)


def test_a_change_in_unions_is_no_change_in_fertility():
    rates = small()
    other = rates.assign(partnered=rates.partnered / 2, survival=rates.survival**2)
    parts = kinxr.decompose(lambda own: partnered(own, focal_age=20), rates, other)
    assert_close(parts.sel(component=["mortality", "fertility"]), 0)
    assert_close(parts.sel(component="unions"), -rates.partnered.sel(age=20).values / 2)


def test_the_order_of_the_calls_does_not_matter(japan):
    censuses = xr.concat([CENSUS, 0.7 * CENSUS], pd.Index([2010, 2030], name="year"))
    war = xr.DataArray([[0.01]], {"cause": ["war"], "year": [2020]})
    one = japan.kin.add_partners(censuses).kin.adjust_hazards(add=war).kin.add_fathers(2)
    other = japan.kin.adjust_hazards(add=war).kin.add_fathers(2).kin.add_partners(censuses)
    assert_close(partnered(one, year=2024, focal_age=50), 0.7 * (1 - 0.3 * 14 / 20))
    assert_close(
        *(own.kin.project(kin="partner", year=2024, focal_age=70).kin.deaths() for own in (one, other))
    )

"""Family sizes that are estimated, and `real_families`."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from made_up import SEXES, assert_close, nothing_computes, random_rates, smooth_rates
from scipy.linalg import expm

import kinxr
from kinxr._cli.main import main
from kinxr._rates.estimated_sizes import estimated_ratios

CHILDLESS = {"female": 0.13, "male": 0.21}
BY_SEX = xr.DataArray([0.13, 0.21], {"focal_sex": SEXES})
ESTIMATES = ("age_gap", "family_sizes", "childlessness")
SIBLINGS = {"kin": "sibling", "focal_age": 30, "year": 2020, "step": 5, "kin_age_groups": [0]}


def immortal(rates):
    """So that to have no living child is to have had none."""
    return rates.assign(mortality=xr.zeros_like(rates.mortality) + 0.4 * (rates.age == 100))


def childless(rates, **options):
    return rates.kin.kinless(kin="child", focal_age=80, **{"focal_sex": SEXES, "step": 5, **options})


def siblings(rates, **options):
    return rates.kin.project(**SIBLINGS | options).kin.living()


@pytest.fixture(scope="module")
def sweden(world):
    return world.sel(country="SWE")


@pytest.mark.filterwarnings("ignore:The chance of having no descendants|.*daughters alone")
@pytest.mark.parametrize(
    ("total", "share", "mothers"),
    [
        (2 * 0.8, 0.2, [0.263, 0.546, 0.144, 0.031]),
        (4.5 * 0.95, 0.05, [0.09, 0.1455, 0.167, 0.1575]),  # halfway between two rows of the fit
        (3, None, None),
    ],
)
def test_the_estimate_gives_the_fitted_shares(total, share, mothers):
    shape = smooth_rates().fertility
    rates = xr.Dataset(
        {"survival": xr.where(shape.age < 100, 1, 0.5), "fertility": total * shape / shape.sum()}
    )
    rates = rates.assign(srb=0).kin.add_family_sizes("estimate", childless=share)
    found = rates.kin.distribution(kin="child", focal_age=50).values
    assert_close(found[0], share or 0.083, atol=0.002)
    if mothers:
        assert_close(found[1:5] / (1 - share), mothers, atol=0.004)


@given(st.floats(1.05, 20), st.floats(0.001, 0.6))
def test_the_ratios_are_of_a_birth_process_with_that_mean(mothers_mean, share):
    total = np.array(mothers_mean * (1 - share))
    rates = estimated_ratios(total, total, np.array(share))
    generator = np.diag(np.append(-rates[:-1], [0, 0])) + np.diag(np.append(rates[:-1], 0), 1)
    generator[:-1, -1] = rates  # which counts the births
    none, *_, births = expm(generator)[0]
    assert none == pytest.approx(share, rel=1e-6)
    assert births == pytest.approx(total, rel=0.005)


@pytest.mark.short_rates
@pytest.mark.parametrize(
    ("first_year", "options"),
    [
        (1950, {"cohort": slice(1880, 2015)}),
        (1965, {"cohort": slice(1900, 2015)}),
        (1950, {"cohort": [1923, 1961, 2002], "step": 1}),
        (1950, {"year": [1950, 2000, 2090], "stable": True}),
    ],
)
def test_a_given_childlessness_comes_back(world, first_year, options):
    rates = immortal(world.sel(country=["SWE", "JPN", "KOR", "NER", "CHN"], year=slice(first_year, None)))
    share = xr.DataArray([0.21, 0.26], {"sex": SEXES})
    found = childless(rates.kin.real_families(childless=share), **options)
    assert_close(found, share.rename(sex="focal_sex"), atol=0.005)


def test_lone_years_no_years_and_one_sex(sweden):
    rates = immortal(sweden)
    real = rates.kin.real_families(childless=CHILDLESS)
    for found in (
        childless(real.sel(year=2020)),
        childless(rates.sel(year=[1950, 2010]).kin.real_families(childless=CHILDLESS), stable=True),
        childless(rates.sel(year=2020, drop=True).kin.real_families(3, CHILDLESS)),
        childless(rates.kin.add_family_sizes("estimate", childless=CHILDLESS), year=2050),
        childless(real.assign(fertility=1.5 * real.fertility), year=2050),
        childless(real.kin.prepare(step=5), year=2020, stable=True),
    ):
        assert_close(found, BY_SEX, atol=0.003)
    for sex in SEXES:  # a model of one sex counts only the children of that sex
        alone = rates.sel(sex=sex).kin.real_families(childless=CHILDLESS)
        both = rates.kin.add_family_sizes("estimate", childless=CHILDLESS)
        assert_close(*(childless(own, focal_sex=sex, kin_sex=sex, year=2050) for own in (alone, both)))
    with pytest.warns(kinxr.KinxrWarning, match="daughters alone"):
        siblings(rates.sel(sex="female").assign(srb=0).kin.real_families())


def test_childlessness_by_country_and_cohort(world):
    rates = immortal(world.sel(country=["SWE", "JPN"]))
    by_country = pd.Series({"JPN": 0.27, "SWE": 0.13, "NER": 0.02}).rename_axis("country")
    found = childless(rates.kin.real_families(childless={"F": by_country}), year=2050)
    assert_close(found, xr.DataArray([0.13, 0.27], {"country": rates.country}), atol=0.003)
    by_cohort = xr.DataArray([0.25, 0.1], {"cohort": [1980, 1940]})
    found = childless(rates.kin.real_families(childless=by_cohort), cohort=[1930, 1960, 1990])
    assert_close(found, xr.DataArray([0.1, 0.175, 0.25], {"cohort": found.cohort}), atol=0.01)


def test_shares_by_sex(sweden):
    shares = {"female": [0.13, 0.14, 0.47, 0.2, 0.06], "male": [0.21, 0.14, 0.42, 0.17, 0.06]}
    rates = sweden.sel(year=2010)
    both = childless(rates.kin.add_family_sizes(shares))
    for sex, own in shares.items():
        assert_close(both.sel(focal_sex=sex), childless(rates.kin.add_family_sizes(own), focal_sex=sex))


def test_the_order_of_the_steps_does_not_matter(sweden):
    one = sweden.kin.real_families(3, CHILDLESS)
    other = sweden.kin.add_family_sizes("estimate", childless=CHILDLESS).kin.add_fathers(3)
    assert_close(childless(one, year=2050), childless(other, year=2050))


def test_estimated_and_given_sizes_may_be_joined(sweden):
    each = [sweden.kin.add_family_sizes(shares) for shares in ("estimate", [0.2] + [0.1] * 8)]
    joined = xr.concat(each, "scenario", data_vars="all")
    assert_close(siblings(joined), [siblings(rates) for rates in each])


def test_too_few_births_are_told(world):
    korea = immortal(world.sel(country="KOR", year=2020))
    with pytest.warns(kinxr.KinxrWarning, match="0.88 at sex='female', which needs childless=0.12"):
        found = childless(korea.kin.real_families(3, 0.05), focal_sex="female")
    assert_close(found, 1 - 5 * korea.fertility.sum().item(), atol=0.01)


def test_the_sea_and_gaps_on_land(world):
    rates = world.sel(country=["NER", "JPN"])
    share = xr.DataArray([np.nan, 0.2], {"country": rates.country})
    coast = rates.where(share.notnull()).chunk(country=1).kin.real_families(childless=share.chunk())
    assert siblings(coast).isnull().values.tolist() == [True, False]
    with pytest.raises(kinxr.RatesError, match="childless_share at country='NER'"):
        siblings(rates.kin.real_families(childless=share))


@pytest.mark.parametrize(
    "share",
    [13, -0.1, 1, np.nan, True, "0.1", [0.1, 0.2], {}, {"male": 0.2}, {"SWE": 0.1}, {"F": 0.1, "M": 20}],
)
def test_childlessness_that_is_refused(sweden, share):
    with pytest.raises(ValueError, match="childless"):
        sweden.kin.add_family_sizes("estimate", childless=share)


def test_what_the_rates_have_is_kept(sweden, real):
    once = sweden.kin.real_families(childless=0.13)
    xr.testing.assert_identical(once.kin.real_families(), once)
    xr.testing.assert_identical(once.kin.real_families(childless=0.13), once)
    own = sweden.kin.add_family_sizes([0.2, 0.3, 0.5])
    assert_close(own.kin.real_families().parity_fertility, own.parity_fertility, atol=0)
    france = real("france_2012")
    for rates in (france, france.chunk()):
        assert_close(rates.kin.real_families().fertility, france.fertility, atol=0)
        assert rates.kin.real_families().kin.project(kin="parent").attrs["male_fertility"] == "given"


def test_men_with_empty_fertility_get_their_own(sweden):
    empty = sweden.assign(fertility=sweden.fertility.where(sweden.sex == "female"))
    for rates in (empty, empty.chunk()):
        assert_close(rates.kin.real_families().fertility, sweden.kin.add_fathers("estimate").fertility)
        with pytest.raises(kinxr.RatesError, match="age_gap"):
            rates.sel(year=1950).kin.real_families().compute()


def test_no_option_is_ignored_in_silence(sweden, real):
    for rates in (sweden.kin.add_fathers(3), sweden.sel(sex="female"), real("france_2012")):
        with pytest.warns(kinxr.KinxrWarning, match="age_gap is not used"):
            rates.kin.real_families(4)
    with pytest.warns(kinxr.KinxrWarning, match="childless is not used"):
        sweden.kin.add_family_sizes([0.2, 0.8]).kin.real_families(childless=0.1)
    with pytest.raises(ValueError, match="childless goes with 'estimate'"):
        sweden.kin.add_family_sizes([0.2, 0.8], childless=0.1)
    with pytest.raises(kinxr.RatesError, match="stages"):
        random_rates(stages=2).kin.real_families()
    table = sweden.kin.add_family_sizes([0.2, 0.8]).parity_fertility
    with pytest.raises(kinxr.RatesError, match="drop estimated_sizes"):
        siblings(sweden.kin.real_families().drop_dims("parity").assign(parity_fertility=table))


@pytest.mark.parametrize(
    ("options", "said"),
    [({}, ["estimated"] * 3), ({"age_gap": 3, "childless": CHILDLESS}, [None, "estimated", "given"])],
)
def test_every_route_records_the_estimates(world, tmp_path, options, said):
    given = world.sel(country=["SWE", "NER"])
    rates = given.kin.real_families(**options)
    rates.to_netcdf(tmp_path / "rates.nc")
    with nothing_computes():
        lazy = given.chunk(country=1, year=7, age=9).kin.real_families(**options)
        siblings(lazy)
    results = [
        siblings(own)
        for own in (rates, lazy, rates.kin.prepare(step=5), kinxr.read_rates(tmp_path / "rates.nc"))
    ]
    for result in results[1:]:
        assert_close(result, results[0], atol=1e-9)
    asked = {"kin": "sibling", "focal_age": [30], "year": 2020, "step": 5}
    for call in (rates.kin.project, rates.kin.kinless, rates.kin.bereavement, rates.kin.left_behind):
        results.append(call(**asked))
    for result in results:
        assert [result.attrs.get(name) for name in ESTIMATES] == said


def test_having_no_descendants_warns_of_an_estimate(sweden):
    rates, asked = sweden.kin.real_families(), {"focal_age": 70, "year": 2030, "step": 5}
    for kin in ("child", ["sibling", "granddaughters"]):
        with pytest.warns(kinxr.KinxrWarning, match="childless=.*census"):
            rates.kin.kinless(kin=kin, **asked)
    rates.kin.kinless(kin=["parent", "niece_nephew"], **asked)


def test_a_figure_of_men_says_whose_fertility_they_have(sweden):
    import matplotlib.pyplot as plt

    def is_said(result):
        figure = result.kin.plot.numbers(hue="focal_sex").figure
        plt.close(figure)
        return "Men have the women's fertility" in figure.get_supxlabel()

    asked = {"kin": ["child"], "year": 2030, "step": 5, "focal_sex": SEXES}
    network = sweden.kin.project(**asked)
    assert all(map(is_said, (network, network.kin.living(), sweden.kin.kinless(**asked))))
    assert not is_said(network.sel(focal_sex=["female"]))
    assert not is_said(sweden.kin.real_families().kin.project(**asked))


def test_at_the_shell(sweden, capsys):
    command = "kinless sample:world --country SWE --kin child --focal-age 80 --year 2050 --step 5"
    command += " --focal-sex female,male --childless female=.13 --childless male=.21"
    expected = childless(sweden.kin.real_families(3, CHILDLESS), year=2050)
    for flags in ("--real-families --age-gap 3", "--family-sizes estimate --age-gap 3"):
        assert main(f"{command} {flags}".split()) == 0
        assert_close(pd.read_csv(io.StringIO(capsys.readouterr().out)).kinless, expected.values, atol=1e-9)
    for flags in ("", "--family-sizes .2,.8", "--real-families --childless male=.3"):
        assert main(f"{command} {flags}".split()) == 2
        assert "childless" in capsys.readouterr().err

"""What titles, notes and rows of units say of the numbers beside them. All tables are made up."""

import numpy as np
import pandas as pd
import pytest

import kinxr

BLOCK = "Age,2019,2020\n0,0.01,0.02\n1,0.03,0.04\n"
BIRTHS = "Age,2019,2020\n15-19,0.01,0.02\n20-24,0.03,0.04\n"


@pytest.fixture
def read(tmp_path):
    def read(text, name="table.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return kinxr.read_rates(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Population\nAge,Females\n,'000\n0,1.5\n1,2.5",
        "Age,Population ('000)\n0,1.5\n1,2.5",
        "Age,Unit,Population\n0,Thousands,1.5\n1,Thousands,2.5",
        "Population\nAge,Females\n0,1.5\n1,2.5\n\nUnit: thousands",
        "Population\n(Numbers in thousands)\nAge,Females\n,Number\n0,1.5\n1,2.5",
    ],
)
def test_thousands_wherever_they_are_said(read, text):
    np.testing.assert_allclose(read(text).population.squeeze(), [1500, 2500])


def test_years_as_units_are_no_calendar_years(read):
    rates = read("Age,qx,ex\n,rate,years\n0,0.1,5.5\n1,1,5")
    np.testing.assert_allclose(rates.mortality.sel(age=1), 0.2)
    assert "year" not in rates.coords


def test_each_stacked_table_has_its_own_sex(read):
    text = f'"Death rates, females"\n{BLOCK}\n"Death rates, males"\n{BLOCK}\nFertility rates\n{BIRTHS}'
    assert list(read(text.partition("\nFertility")[0], header=7).sex) == ["male"]
    rates = read(f"Death rates\nMales\n{BLOCK}\nFemales\n{BLOCK}\nTotal\n{BLOCK}")
    assert list(rates.sex) == ["female", "male"]
    with pytest.raises(kinxr.RatesError, match="fertility is for 'female', but mortality is for 'male'"):
        read(text.partition("\n\n")[2])


@pytest.mark.parametrize("note", ["Based on the census population", "Death rates - continued\nAge,2019,2020"])
def test_a_note_among_the_rows_starts_no_other_table(read, note):
    rates = read(f"Death rates\n{BLOCK}{note}\n2,0.05,0.06\n3,0.07,0.08")
    np.testing.assert_allclose(rates.mortality.sel(year=2019), [0.01, 0.03, 0.05, 0.07])


@pytest.mark.parametrize(
    "text", [f"Fertility rates of fathers\n{BIRTHS}", "Age of father,asfr\n15-19,0.01\n20-24,0.03"]
)
def test_fathers_are_men(read, text):
    assert list(read(text).sex) == ["male"]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (f"Fertility rates by birth cohort\n{BIRTHS}", "read by period"),
        ("Death rates\nage,H,M\n0,0.1,0.2\n1,0.3,0.4", "under 'H' are left out"),
        ("age,asfr\n17,0.01\n22,0.1\n27,0.1", "If they are the middles"),
        ("age,asfr\n15-19,Suppressed\n20-24,0.1\n25-29,0.1", "suppressed at the end ages"),
    ],
)
def test_what_may_be_misread_is_said(read, text, doubt):
    with pytest.warns(kinxr.KinxrWarning, match=doubt):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "Alter,asfr\n20-Jährige,0.1\n21-Jährige,0.2",
        "Fertility rates\nAge-specific fertility rate,2020\n20,0.1\n21,0.2",
        "AGE,Age,asfr\n10,20,0.1\n11,21,0.2",
        "Fertility rates\n,2020\nTotal fertility rate,0.3\n20 years,0.1\n21 years,0.2",
        "Fertility rates\nage,sex,2020\n20,female,0.1\n,male,0.3\n21,female,0.2\n,male,0.4",
    ],
)
def test_the_ages_are_found(read, text):
    np.testing.assert_allclose(read(text).fertility.sel(age=[20, 21]).values.ravel()[:2], [0.1, 0.2])


def test_numbered_columns_are_no_ages(read):
    text = "year,asfr1,asfr2\n2020,0.01,0.05"
    with pytest.raises(kinxr.RatesError, match="no ages of mothers"):
        read(text)
    assert list(read(text, columns={"asfr1": "asfr 15-19", "asfr2": "asfr 20-24"}).age) == [15, 20]


def test_year_selects_under_any_name(read):
    rates = read("Année,age,mx\n2019,0,0.1\n2019,1,0.2\n2020,0,0.3\n2020,1,0.4", year=2020)
    np.testing.assert_allclose(rates.mortality, [0.3, 0.4])


@pytest.mark.parametrize("name", ["fm_swe.csv", "SWE-fm-2020.csv", "usa_fm_hfc.csv"])
def test_demokins_short_names_beside_a_country(read, name):
    assert list(read(BIRTHS, name).fertility.sex) == ["male"]


@pytest.mark.parametrize("names", ["qx,asfr_2020,population_2020", "qx_2020,asfr,id", "qx,asfr,deaths_2020"])
def test_a_year_in_some_names_loses_no_variable(read, names):
    rates = read(f"Age,{names}\n0,0.01,0,70\n1,0.02,0.1,60")
    np.testing.assert_allclose(rates[["death_probability", "fertility"]].to_array(), [[0.01, 0.02], [0, 0.1]])


def test_m_alone_is_no_sex(read, tmp_path):
    assert "sex" not in read("year,m0,m1\n2020,0.01,0.02", variable="mortality").coords
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for sheet, name in (("M", "mx"), ("F", "asfr")):
            pd.DataFrame({"age": [0, 1], name: [0.1, 0.2]}).to_excel(book, sheet_name=sheet, index=False)
    np.testing.assert_allclose(kinxr.read_rates(tmp_path / "book.xlsx").mortality, [0.1, 0.2])


def test_the_multiplier_of_sdmx_and_shares_that_are_no_people(read):
    rates = read("age,UNIT_MULT,population\n0,3,1.5\n1,3,2.5")
    np.testing.assert_allclose(rates.population, [1500, 2500])
    rates = read("Population\nAge,Females,\n,Number,%\n0,150,37.5\n1,250,62.5")
    np.testing.assert_allclose(rates.population.squeeze(), [150, 250])


COUNTS = "\n15,20,1000\n20,30,1000"


@pytest.mark.parametrize(
    "text",
    [
        f"Deaths per 100,000\nage,deaths,population{COUNTS}",
        f"Homicides per hundred thousand\nage,deaths,population{COUNTS}",
        f"Age-standardised death rates per 100k\nage,deaths,population{COUNTS}",
        f"Percentage of deaths\nage,deaths,population{COUNTS}",
        f"Births per 1,000 women\nage,births,population{COUNTS}",
        f"age,deaths per 1000,population{COUNTS}",
        "Deaths by age, per 1000\nage,rate\n15,20\n20,30",
        f"age,births per 1000 women,population{COUNTS}",
        "age,deaths,unit,population\n0,20,per 1000,1000\n1,30,per 1000,1000",
    ],
)
def test_events_per_so_many_are_no_counts(read, text):
    with pytest.raises(kinxr.RatesError, match="so they are no counts"):
        read(text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"Deaths per 1000\nage,deaths,population{COUNTS}", {"columns": {"deaths": "mortality (per 1000)"}}),
        (f"Deaths per 100,000\nage,deaths,population{COUNTS}", {"units": {"deaths": "1"}}),
        (f"Deaths per 100,000\nage,deaths (number),population{COUNTS}", {}),
        (f"Deaths in a 10% sample\nage,deaths,population{COUNTS}", {}),
        ("Deaths, and rates per 100\nage,deaths,population,rate\n15,20,1000,2\n20,30,1000,3", {}),
        ("Rates per 1000\nage,deaths,population,asfr\n15,20,1000,50\n20,30,1000,90", {}),
        ("Death rates with 95% limits, per 1,000\nage,mx\n15,20\n20,30", {}),
        ("Death rates per 100k\nage,mx\n15,2000\n20,3000", {}),
        ("Death rates per 1 million\nage,mx\n15,20000\n20,30000", {}),
    ],
)
def test_a_titles_multiple_goes_where_it_belongs(read, text, options):
    np.testing.assert_allclose(read(text, **options).mortality, [0.02, 0.03])


def test_a_multiple_in_two_words_is_not_cut_short(read):
    with pytest.raises(kinxr.RatesError, match="'per 100 thousand' of mortality are not understood"):
        read("Death rates per 100 thousand\nage,mx\n0,20\n1,30")

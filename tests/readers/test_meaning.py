"""Names, units, options, and evidence that conflicts. All numbers are made up."""

import numpy as np
import pandas as pd
import pytest
from made_up import assert_close

import kinxr

AGES = np.arange(30)
HAZARD = 0.01 * np.exp(0.05 * AGES)
LIFE_TABLE = pd.DataFrame(
    {"age": AGES, "mx": HAZARD, "qx": 1 - np.exp(-HAZARD), "lx": 1e5 * np.exp(HAZARD - HAZARD.cumsum())}
)
ROWS = "\n0,.1\n1,.2\n"


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("Central death rate m(x,n)", "mortality"),
        ("Death rate m(x)", "mortality"),
        ("nMx - age-specific death rate between ages x and x+n", "mortality"),
        ("Probability of dying between ages x and x + 1", "death_probability"),
        ("Mortality rate (qx)", "death_probability"),
        ("Probability of surviving p(x,n)", "survival"),
        ("Number of person-years lived L(x,n)", "person_years"),
        ("Number of survivors l(x)", "survivors"),
    ],
)
def test_long_names_tell_the_variable_and_no_sex(write, name, variable):
    rates = kinxr.read_rates(write(f'Age (x),"{name}"{ROWS}'))
    assert (list(rates), list(rates.coords)) == ([variable], ["age"])


@pytest.mark.parametrize(
    "name",
    [
        "Number of deaths d(x,n)",
        "Person-years lived T(x)",
        "Survival ratio S(x,n)",
        "Standard error of q(x)",
        "Age-standardized death rate",
        "Infant mortality rate",
        "Population density",
    ],
)
def test_names_that_only_resemble_a_rate(write, name):
    with pytest.raises(kinxr.RatesError, match="no usable rates"):
        kinxr.read_rates(write(f'age,"{name}"{ROWS}'))


@pytest.mark.parametrize(
    ("title", "column", "variable", "factor"),
    [
        ("Death rates per 100,000 population", "2020", "mortality", 1e-5),
        ("Births per 1,000 women", "value", "fertility", 1e-3),
        ("Rates per 1000", "mx", "mortality", 1e-3),
        ("Population by age (in thousands)", "value", "population", 1e3),
        ("Probability of dying, %", "2020", "death_probability", 1e-2),
        ("Death rates per 1,000", "mx (per 100000)", "mortality", 1e-5),
        ("", "qx (%)", "death_probability", 1e-2),
        ("", "asfr ‰", "fertility", 1e-3),
        ("Death rates per 1,000", "pop", "population", 1),
    ],
)
def test_units_in_a_title(write, title, column, variable, factor):
    rates = kinxr.read_rates(write(f'"{title}"\nage,{column}\n0,20\n1,30\n'))
    assert_close(rates[variable].squeeze(), np.array([20, 30]) * factor)


def test_units_in_a_title_that_the_numbers_belie(write):
    rates = kinxr.read_rates(write("Life table per 100000\n" + LIFE_TABLE.to_csv(index=False)))
    assert_close(rates.mortality, HAZARD)
    with pytest.raises(kinxr.RatesError, match="too small for that"):
        kinxr.read_rates(write("Death rates per 1000\n" + LIFE_TABLE[["age", "mx"]].to_csv(index=False)))


@pytest.mark.parametrize(
    ("text", "name", "options", "message"),
    [
        ("Males\nage,mx" + ROWS, "female.csv", {}, "by the title the sex is 'male', but by the name"),
        ("Males\nage,mx" + ROWS, "a.csv", {"sex": "female"}, "by the option the sex is 'female'"),
        ("Females\nage,mx_male" + ROWS, "a.csv", {}, "by the table the sex is 'male', but by the title"),
        ("age,mx_male" + ROWS, "a.csv", {"sex": "female"}, "is for 'male', but sex='female'"),
        ("age,mx_male" + ROWS, "a.csv", {"sex": {"a.csv": "f"}}, "the table is for 'male'"),
        ("Death rates\nage,2020" + ROWS, "asfr.csv", {}, "variable is 'mortality', but by the name"),
        ("age,mx" + ROWS, "a.csv", {"columns": {"nmx_": "qx"}}, "no column 'nmx_'.*Did you mean 'mx'"),
        ("Alter,mx" + ROWS, "a.csv", {"columns": {"Altr": "age"}}, "Did you mean 'Alter'"),
        ("age,mx,b\n0,.1,.1\n1,.1,.2", "a.csv", {"columns": {"b": "fertilty"}}, "Did you mean 'fertility'"),
        ("age,mx" + ROWS, "a.csv", {"labels": {"sx": {1: "male"}}}, "In labels=, no 'sx'"),
        ("sex,age,mx\n1,0,.1\n1,1,.1", "a.csv", {}, r"labels=\{'sex': \{'1': \.\.\.\}\}"),
        ("age,fx\n20,25000\n25,31000", "a.csv", {}, "check that the column holds fertility"),
        ("age,mx\n0,537\n1,15210", "a.csv", {}, "'per 100,000'"),
        ("age,ex\n0,80\n1,79", "a.csv", {}, "life expectancy alone"),
    ],
)
def test_conflicts_and_slips(write, text, name, options, message):
    with pytest.raises(kinxr.RatesError, match=message):
        kinxr.read_rates(write(text, name), **options)


def test_rates_per_thousand_men_are_mens(write):
    rates = kinxr.read_rates(write("Fertility rates per 1000 men\nage,2020\n20,50\n25,90\n"))
    assert_close(rates.fertility.sel(sex="male"), [[0.05, 0.09]])


def test_an_option_for_one_file_settles_a_conflict(write):
    path = write("Males\nage,mx" + ROWS, "female.csv")
    assert list(kinxr.read_rates(path, sex={"female.csv": "male"}).sex) == ["male"]


def test_a_file_named_for_the_population_of_its_death_rates(write):
    table = pd.DataFrame({"age": AGES, "2020": np.geomspace(1e-4, 0.5, 30)})
    with pytest.raises(kinxr.RatesError, match="no population"):
        kinxr.read_rates(write(table.to_csv(index=False), "austria_population.csv"))


def test_one_label_in_several_encodings(tmp_path):
    rows = ["Åland é,0,.1".encode(), "A\u030aland e\u0301,1,.1".encode(), "Åland ".encode() + b"\xe9,2,.1"]
    (tmp_path / "a.csv").write_bytes(b"\n".join([b"region,age,mx", *rows]))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert list(kinxr.read_rates(tmp_path / "a.csv").region) == ["Åland é"]


def test_labels_rename_and_skip(write):
    text = "sex,age,mx\n1,baby,.1\n1,1,.2\n2,baby,.3\n2,1,.4\n9,1,.5\n"
    labels = {"Gender": {1: "male", 2.0: "female", "9": None}, "age": {"Baby": 0}}
    assert_close(kinxr.read_rates(write(text), labels=labels).mortality, [[0.3, 0.4], [0.1, 0.2]])


def test_a_commutation_column_is_no_death_rate():
    table = LIFE_TABLE.assign(mx=(LIFE_TABLE.lx * LIFE_TABLE.qx)[::-1].cumsum())
    table.columns = ["x", "M(x)", "q(x)", "l(x)"]
    for columns, variable in ((table.columns, "death_probability"), (["x", "M(x)", "l(x)"], "survivors")):
        with pytest.warns(UserWarning, match="the mortality is left out"):
            assert list(kinxr.read_rates(table[columns])) == [variable]


def test_chances_that_do_not_add_up_to_one():
    with pytest.raises(kinxr.RatesError, match=r"death_probability tells of 0\.25 times the risk"):
        kinxr.read_rates(LIFE_TABLE.assign(px=np.exp(-4 * HAZARD)))


def test_life_expectancy_closes_a_life_table(write):
    rates = kinxr.read_rates(write("age,qx,ex\n0,.1,4.9\n1,.2,4.4\n2+,1,4\n"))
    np.testing.assert_array_equal(rates.mortality, [np.nan, np.nan, 0.25])
    assert "mortality" not in kinxr.read_rates(write("age,qx,ex\n0,.1,4.9\n1,.2,4.4\n2,.3,4\n"))


def test_men_with_fertility_of_zeros(write):
    with pytest.warns(UserWarning, match="Men's fertility is 0 at every age.*add_fathers"):
        rates = kinxr.read_rates(write("sex,age,px,fx\nf,0,.9,0\nf,1,.8,.5\nm,0,.9,0\nm,1,.8,0\n"))
    assert rates.fertility.sel(sex="male").isnull().all()


def test_births_with_a_population_by_single_ages(write):
    births = write("age,births\n15-19,50\n20-24,100\n", "a.csv")
    women = write("age,exposure\n" + "".join(f"{age},100\n" for age in range(30)), "b.csv")
    assert_close(kinxr.read_rates(births, women).fertility, [0.1, 0.2])


def test_fertility_by_parity_in_a_table_of_ones_own(write):
    text = "parity,age,parity_fertility\n1+,20,.3\n1+,21,.4\n0,20,.1\n0,21,.2\n"
    assert_close(kinxr.read_rates(write(text)).parity_fertility.sel(parity=[0, 1]), [[0.1, 0.2], [0.3, 0.4]])


@pytest.mark.parametrize(("units", "factor"), [("100,000", 1e5), ("1,000 people, 2020", 1e3)])
def test_a_comma_in_a_titles_units_does_not_cut_them(write, units, factor):
    path = write(f"Death rates per {units}\nage,mx\n0,20\n1,3\n")
    assert_close(kinxr.read_rates(path).mortality, [20 / factor, 3 / factor])


def test_the_radix_in_a_title_is_not_the_units_of_plain_rates(write):
    table = pd.DataFrame({"age": AGES, "mx": HAZARD}).to_csv(index=False)
    assert_close(kinxr.read_rates(write(f"Life table, per 100,000 born\n{table}")).mortality, HAZARD)


@pytest.mark.parametrize("first", ["&lt;5 years", "4 years and under"])
def test_first_age_groups(first):
    rates = kinxr.read_rates(pd.DataFrame({"age": [first, "5+"], "mx": [0.01, 0.02]}))
    assert list(rates.age) == [0, 5]


def test_a_column_may_become_a_dimension_under_its_own_name():
    table = pd.DataFrame({"level": [0.1, 0.1, 0.9, 0.9], "age": [0, 1, 0, 1], "mx": [0.1, 0.2, 0.3, 0.4]})
    rates = kinxr.read_rates(table, columns={"level": "level"})
    assert_close(rates.mortality.transpose("level", "age"), [[0.1, 0.2], [0.3, 0.4]])


def test_a_column_of_counts_is_not_offered_as_a_dimension():
    table = pd.DataFrame({"age": [*AGES, 29], "number": [0, *AGES * 7], "mx": 0.1})
    with pytest.raises(kinxr.RatesError, match=r"duplicate.*add a column"):
        kinxr.read_rates(table)


def test_one_dict_of_columns_may_serve_files_that_lack_some():
    table, columns = pd.DataFrame({"Alter": [0, 1], "mx": 0.1}), {"Alter": "age", "Jahr": "year"}
    with pytest.warns(UserWarning, match="no column 'Jahr'.*ignored"):
        assert_close(kinxr.read_rates(table, columns=columns).mortality, [0.1, 0.1])
    with pytest.raises(kinxr.RatesError, match="no column 'Jahr'"):
        kinxr.read_rates(table.assign(Periode=2000), columns=columns)


@pytest.fixture
def by_country_and_year():
    rows = [(c, year, age, 0.1) for c in ("Japan", "Peru") for year in range(2000, 2005) for age in (0, 1)]
    return pd.DataFrame(rows, columns=["country", "year", "age", "mx"])


def test_countries_and_years_may_come_from_other_rates(by_country_and_year):
    other = kinxr.read_rates(by_country_and_year, country=["PER"], year=[2001, 2003])
    rates = kinxr.read_rates(by_country_and_year, country=other.country, year=other.year[1])
    assert (rates.country.values.tolist(), rates.year.values.tolist()) == (["Peru"], 2003)
    rates = kinxr.read_rates(by_country_and_year, year=(year for year in (2001, 2003)))
    assert rates.year.values.tolist() == [2001, 2003]


def test_a_slice_of_years_keeps_its_step(by_country_and_year):
    rates = kinxr.read_rates(by_country_and_year, year=slice(2000, 2004, 2))
    assert rates.year.values.tolist() == [2000, 2002, 2004]


def test_years_that_gaps_leave_evenly_spaced_are_said_to_become_periods():
    table = pd.DataFrame({"age": [0, 1, 5], "mx_2000": 0.01, "mx_2001": [0.01, None, 0.01], "mx_2002": 0.01})
    with pytest.warns(kinxr.KinxrWarning) as caught:
        assert kinxr.read_rates(table).year.values.tolist() == [2000, 2002]
    assert "each will stand for a period" in str(caught[-1].message)


@pytest.mark.parametrize("year", ["2000", ["2000"], slice("1990", None)])
def test_years_to_read_are_numbers(year):
    with pytest.raises(ValueError, match="must be numbers"):
        kinxr.read_rates(pd.DataFrame({"year": 2000, "age": [0, 1], "mx": 0.01}), year=year)


def test_a_sex_that_was_meant_to_select():
    table = pd.DataFrame({"age": [0, 1], "mx_female": 0.01, "mx_male": 0.02})
    with pytest.warns(kinxr.KinxrWarning, match="It does not select"):
        assert kinxr.read_rates(table, sex="female").sizes["sex"] == 2

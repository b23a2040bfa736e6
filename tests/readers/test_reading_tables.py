"""Tables as people make and save them. All numbers here are made up."""

import datetime
import gzip
import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from made_up import assert_close, random_rates, smooth_rates

import kinxr

EXAMPLES = Path(__file__).parents[2] / "data" / "examples"
AGES = {0: "<1", 1: "1-4", 5: "5-9", 10: "10-14", 15: "15-19", 20: "20-24", 25: "25+"}


def clean_rates(seed=0):
    rates = random_rates(seed, years=2, country=2).drop_vars("sex_ratio_at_birth")
    return rates.assign_coords(country=["Côte d'Ivoire", "NA"], year=[1950, 1955], age=list(AGES))


def same(found, expected):
    assert set(found) == set(expected)
    for name, array in found.reset_coords(drop=True).items():
        xr.testing.assert_allclose(array, expected[name].transpose(*array.dims), rtol=1e-14, atol=0)


habits = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "marks": st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ",")]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "title": st.sampled_from(["", "Rates by age and sex, 1950 to 1960\n\n", "sep=;\n"]),
        "case": st.sampled_from([str, str.upper, str.title]),
        "sexes": st.sampled_from([("female", "male"), ("F", "M"), ("Women", "Men")]),
        **dict.fromkeys(["periods", "age_labels", "totals", "spaces", "empty_rows", "gzip"], st.booleans()),
    }
)


@given(st.integers(0, 10**6), habits)
def test_round_trip_of_a_long_table(tmp_path_factory, seed, habit):
    rates = clean_rates(seed)
    table = rates.to_dataframe().reset_index()
    table["sex"] = table.sex.map(dict(zip(("female", "male"), habit["sexes"], strict=True)))
    if habit["totals"]:
        table = pd.concat([table, table[table.sex == habit["sexes"][0]].assign(sex="Total", survival=0.5)])
    if habit["periods"]:
        table["year"] = [f"{year}-{year + 5}" for year in table.year]
    if habit["age_labels"]:
        table["age"] = table.age.map(AGES)
    if habit["spaces"]:
        table["country"], table["sex"] = " " + table.country + " ", table.sex + "\u00a0"
    delimiter, decimal = habit["marks"]
    table = table.sample(frac=1, random_state=seed).rename(columns=habit["case"])
    lines = table.to_csv(sep=delimiter, decimal=decimal, index=False).splitlines()
    if habit["empty_rows"]:
        lines[5:5] = ["", delimiter * 5]
    text = (
        (habit["title"] + "\n".join(lines) + "\n").replace("\n", habit["newline"]).encode(habit["encoding"])
    )
    path = tmp_path_factory.mktemp("table") / "download"
    path.write_bytes(gzip.compress(text) if habit["gzip"] else text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        same(kinxr.read_rates(path), rates)
    assert ["Windows-1252" in str(warning.message) for warning in caught] == [True] * (
        habit["encoding"] == "cp1252"
    )


@given(st.integers(0, 10**6), st.sampled_from([0, 2]), st.sampled_from([0, 2]), st.booleans())
def test_round_trip_of_a_data_frame(seed, stages, causes, indexed):
    rates = random_rates(seed, years=2, stages=stages, causes=causes, parents="population")
    table = rates.to_dataframe()
    same(kinxr.read_rates(table if indexed else table.reset_index()), rates)


def test_ages_by_years_as_demokin_takes_them(write):
    rates = smooth_rates().expand_dims(year=[2000, 2001]) * xr.DataArray([1, 0.999], dims="year")
    survival, fertility = (rates[name].T.to_pandas().rename_axis(index=None, columns=None) for name in rates)
    files = (
        write(survival.to_csv(), "swe_px.csv"),
        write(fertility.add_prefix("X").to_csv(index=False), "numbers.csv"),
    )
    same(kinxr.read_rates(*files, variable={"numbers.csv": "fx"}), rates)
    same(kinxr.read_rates(survival, variable="survival"), rates[["survival"]])
    with pytest.raises(kinxr.RatesError, match=r"numbers\.csv: nothing says what the numbers are"):
        kinxr.read_rates(*files)


def test_a_workbook_with_a_sheet_for_each_variable(tmp_path):
    rates = clean_rates()
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame([["These numbers are made up."]]).to_excel(
            book, sheet_name="About", header=False, index=False
        )
        for name in rates:
            rates[name].to_series().unstack("year").reset_index().to_excel(
                book, sheet_name=name, index=False, startrow=2
            )
    same(kinxr.read_rates(tmp_path / "book.xlsx"), rates)


def test_an_age_that_excel_made_a_date(tmp_path):
    pd.DataFrame({"age": [0, datetime.datetime(2024, 1, 4), "5+"], "mx": 0.1}).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    with pytest.raises(kinxr.RatesError, match=r"a\.xlsx, row 3: .*looks like a date"):
        kinxr.read_rates(tmp_path / "a.xlsx")


def test_deaths_and_births_with_exposure(write):
    text = 'sex,age,deaths,births,exposure\nf,0,10,,"1,000.0"\nf,1,5,50,500\nf,2,1,0,10\n'
    text += "m,0,8,,400\nm,1,1,,100\nm,2,1,,5\n"
    rates = kinxr.read_rates(write(text))
    assert_close(rates.mortality, [[0.01, 0.01, 0.1], [0.02, 0.01, 0.2]])
    assert_close(rates.kin.prepare().fertility, [[0, 0.1, 0]] * 2)


def test_naming_columns_and_units(write):
    path = write(
        "Alter;Land;Überleben;Geburten (per 1,000)\n0;Ost;99,5;0\n1;Ost;50;120\n0;West;90;0\n1;West;40;80\n"
    )
    columns = {"Alter": "age", "Überleben": "px", "Land": "part", "Geburten (per 1,000)": "asfr (per 1,000)"}
    rates = kinxr.read_rates(path, columns=columns, units={"survival": "%"})
    assert_close(rates.survival, [[0.995, 0.5], [0.9, 0.4]])
    assert_close(rates.fertility.sel(part="West"), [0, 0.08])


def test_an_unknown_column_that_tells_rows_apart_is_a_dimension(write):
    rates = kinxr.read_rates(
        write("schooling,age,mx,ex\nlow,0,0.2,5.1\nlow,1,0.3,3.3\nhigh,0,0.1,9.5\nhigh,1,0.2,5.0\n")
    )
    assert rates.mortality.sel(schooling="high", age=1) == 0.2


def test_notes_and_a_grand_total_below_the_table(write):
    rates = kinxr.read_rates(write("sex,age,mx\nf,0,0.2\nf,1,0.3\nTotal,,0.5\n\nSource: made up, 2020\n"))
    assert_close(rates.mortality, [[0.2, 0.3]])


def test_stages_without_numbers_keep_the_order_of_the_rows():
    rates = random_rates(stages=2).assign_coords(stage=["well", "ill"], next_stage=["well", "ill"])
    with pytest.warns(UserWarning, match="born in the stage of the first row, 'well'"):
        same(kinxr.read_rates(rates.to_dataframe()), rates)


HMD_HEAD = "Atlantis, {}\tLast modified: 01 Jan 2020\n\n  Year Age Female Male Total\n"


def test_hmd_decades_and_changes_of_territory(write):
    rows = [
        f"{period} {age} {m} {m} {m}"
        for period, m in (("1947-1949", 0.2), ("1950-1959", 0.1))
        for age in ("0", "1-4", "5+")
    ]
    decades = kinxr.read_rates(write(HMD_HEAD.format("Death rates (period 5x10)") + "\n".join(rows)))
    assert list(decades.mortality.sel(sex="male", age=1)) == [0.2] * 3 + [0.1] * 10
    rows = [
        f"{year} {age} {n} {n} {n}"
        for year, n in (("1959-", 1), ("1959+", 2), ("1960", 3))
        for age in ("0", "1+")
    ]
    people = kinxr.read_rates(write(HMD_HEAD.format("Population size (1-year)") + "\n".join(rows)))
    assert list(people.population.sel(sex="female", age=0)) == [2, 3]


def test_hmd_deaths_and_exposures_in_two_files(write):
    files = [
        write(HMD_HEAD.format(title) + f"2000 0 {n} {2 * n} {3 * n}\n2000 1+ {n} {n} {2 * n}\n", f"{n}.txt")
        for title, n in (("Deaths (period 1x1)", 5), ("Exposure to risk (period 1x1)", 100))
    ]
    assert_close(kinxr.read_rates(*files).mortality, 0.05)


def un_bulk(columns, values, variants=("Medium",)):
    places = [
        (900, "", "World", "World"),
        (516, "NAM", "Country/Area", "Namibia"),
        (344, "HKG", "Country/Area", '"China, Hong Kong SAR"'),
    ]
    rows = [
        f"{code},{iso},{kind},{name},{variant},{year},{age},{start},{span},{value}"
        for code, iso, kind, name in places
        for variant in variants
        for year in (2030, 2031)
        for age, start, span in (("0", 0, 1), ("1-4", 1, 4), ("5+", 5, -1))
        for value in values
    ]
    return (
        f"LocID,ISO3_code,LocTypeName,Location,Variant,Time,AgeGrp,AgeGrpStart,AgeGrpSpan,{columns}\n"
        + "\n".join(rows)
    )


def test_un_bulk_files(write):
    life = write(
        un_bulk("Sex,mx,qx,px,lx,Lx", [f"{sex},0.1,0.2,0.8,1,1" for sex in ("Male", "Female", "Total")]),
        "a.csv",
    )
    people = write(un_bulk("PopMale,PopFemale,PopTotal", ["1.5,2.5,4"], ("Medium", "High")), "b.csv")
    with pytest.warns(UserWarning, match="medium variant is read, and 'High' left out"):
        rates = kinxr.read_rates(life, people)
    assert list(rates.iso3) == ["HKG", "NAM"]
    assert_close(rates.population.isel(country=0, year=0, age=0), [2500, 1500])
    one = kinxr.read_rates(people, variant="High", country="NA", year=slice(2031, None))
    assert dict(one.sizes) == {"year": 1, "sex": 2, "age": 3}
    assert one.country == "Namibia"
    with pytest.raises(kinxr.RatesError, match="its variants are 'High', 'Medium'"):
        kinxr.read_rates(people, variant="Low")
    with pytest.raises(kinxr.RatesError, match="country='Narnia'"):
        kinxr.read_rates(life, country=["NAM", "Narnia"])


def test_the_un_data_portal(write):
    head = "IndicatorId,IndicatorName,LocationId,Location,Iso2,Time,Variant,Sex,AgeStart,Age,Value\n"
    rows = [
        "17,Fertility rates by age of mother (5-year),516,Namibia,NA,2000,Median,Both "
        f"sexes,{a},{a}-{a + 4},{a}.5"
        for a in (15, 20)
    ]
    assert_close(kinxr.read_rates(write(head + "\n".join(rows))).fertility.squeeze(), [0.0155, 0.0205])


def test_eurostat_life_tables(write):
    rows = [
        f"A,{name},{sex},{age},EL\t0.5 p\t: "
        for name in ("DEATHRATE", "LIFEXP")
        for sex in "FMT"
        for age in ("Y1", "Y_GE2", "Y_LT1")
    ]
    with pytest.warns(UserWarning, match="2021 are left out"):
        rates = kinxr.read_rates(
            write("freq,indic_de,sex,age,geo\\TIME_PERIOD\t2020 \t2021 \n" + "\n".join(rows))
        )
    assert rates.mortality.shape == (1, 1, 2, 3)
    assert rates.iso3 == "GRC"


def test_suppressed_causes(write):
    head = (
        '"Notes"\t"Ten-Year Age Groups"\t"Ten-Year Age Groups Code"\t"ICD Chapter"\t"ICD '
        'Chapter Code"\tDeaths\tPopulation\n'
    )
    rows = (
        '\t"< 1 year"\t"1"\t"A"\t"A"\t20\t100\n\t"< 1 '
        'year"\t"1"\t"B"\t"B"\tSuppressed\t100\n\t"1+ years"\t"1+"\t"B"\t"B"\t10\t100\n'
    )
    notes = '"---"\n"Gender: Female"\n"Year/Month: 2018"\n'
    with pytest.warns(UserWarning, match="suppressed counts"):
        assert_close(kinxr.read_rates(write(head + rows + notes)).mortality[0], [[0.2, 0], [0, 0.1]])
    totals = '"Total"\t"< 1 year"\t"1"\t\t\t25\t100\n' + notes
    assert_close(kinxr.read_rates(write(head + rows + totals)).mortality[0].sel(cause="unlisted"), [0.05, 0])


def test_files_of_one_variable_are_joined(write):
    def table(sex, years):
        return write(
            "year,age,qx\n" + "".join(f"{y},{a},0.1\n" for y in years for a in (0, 1)),
            f"{sex}_{years[0]}.csv",
        )

    assert list(kinxr.read_rates(table("women", [2000, 2001]), table("women", [2002])).year) == [
        2000,
        2001,
        2002,
    ]
    with pytest.warns(UserWarning, match="2000, 2002 are left out"):
        rates = kinxr.read_rates(table("men", [2001, 2002]), table("women", [2000, 2001]))
    assert dict(rates.sizes) == {"year": 1, "sex": 2, "age": 2}
    with pytest.raises(kinxr.RatesError, match=r"duplicates of death_probability at .*year=2001"):
        kinxr.read_rates(table("men", [2001, 2002]), table("men", [2000, 2001]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,px\n0,0.9\n1,0.8\n1,0.7\n", "line 4: survival at age=1 is a duplicate of line 3"),
        (
            "age,px,asfr\n0,0.9,0\n1,0.8,120.5\n",
            r"line 3: fertility is 120.5.*units=\{'fertility': 'per 1000'\}",
        ),
        ("age,px\n0,99.5\n1,80\n", r"line 2: survival is 99.5.*'%'"),
        ("age,px\n0,-999\n1,0.5\n", "line 2: survival is -999"),
        ("age,mx\n0,0.1\n04-Jan,0.1\n", "line 3: the age '04-Jan' looks like a date"),
        ("age,mx\n0,0.1\n45295,0.1\n", "line 3: .*looks like a date"),
        ("sex,age,mx\nf,0,0.1\n,1,0.1\n", "line 3: the sex is missing"),
        (
            "year,sex,age,mx\n1,f,0,.1\n1,f,1,.1\n1,m,0,.1\n1,m,1,.1\n2,f,0,.1\n2,f,1,.1\n",
            "year=2, sex='male', age=0 .* a sex is missing",
        ),
        ("age,mx\n0,0.1\n1,\n2,0.1\n", "line 3: mortality at age=1 is missing"),
        ("age,mx\n0,0.1\n1,0.1\n3,0.1\n4,0.1\n", "gap after age=1"),
        ("age,mx\n0,0.1\n1-4,0.1\n10-14,0.1\n", "line 4: .*leave a gap"),
        ("age,mx\n0,0.1\n1,0.l\n", "line 3: in the column 'mx', '0.l' is not a number"),
        ("age,mx\n0,0,1\n1,0.1\n", "line 2: there are 3 cells under 2 column names"),
        ("age;pop\n0;1.234\n1;2.345\n", "line 2: .*could be 1.234 or 1234"),
        ("age,deaths,exposure\n0,10.447,999\n1,678,999\n", "line 2: .*could be 10.447 or 10447"),
        ("year,age,mx\n2.019,0,0.1\n2.019,1,0.1\n", "line 2: '2.019' is not a year"),
        ("age,asfr\n15,.1\n20,.2\n30,.1\n35,.1\n", "gap after age=20"),
        ("age,qx\n0,.1\n1,.1\n5,.1\n10,.1\n15,.1\n25,1\n", "gap after age=15"),
        ("year,age,fx\n2000,20,.1\n2000,25,.1\n2001,20,.1\n", "year=2001, age=25 is missing"),
        ("year,age,deaths,pop\n2010-15,0,5,99\n2010-15,1,5,99\n", "need person-years"),
        ("age,births_girls,births_boys,pop_f,pop_m\n0,10,11,99,99\n1,20,21,99,99\n", "boys and girls"),
        ("age;mx\n0;0,1\n1;0.2\n", "line 3: .*with ',' as the decimal mark"),
        ("age,LX\n0,1\n1,1\n", "Write lx for survivors"),
        ("name,height\nx,1.5\n", "no usable rates.*columns="),
        ("age,mx\n", "no usable rates"),
        ("", "it is empty"),
        ("<!DOCTYPE html>\n<html>Log in</html>", "web page"),
        ("\0\1\2\3\4\5\6\7", "not text"),
        ("age,deaths\n0,1\n1,2\n", "need an exposure"),
        ("Cohort Age ASFR\n1950 20 0.1\n1950 21 0.1\n", "by birth cohort"),
    ],
)
def test_errors_name_the_file_the_place_and_the_cure(write, text, message):
    with pytest.raises(kinxr.RatesError, match=rf"table\.csv.*{message}"):
        kinxr.read_rates(write(text))


def test_a_download_that_was_cut_short(tmp_path):
    buffer = io.BytesIO()
    clean_rates().to_dataframe().to_csv(buffer, compression="gzip")
    (tmp_path / "cut.csv.gz").write_bytes(buffer.getvalue()[:-200])
    with pytest.raises(kinxr.RatesError, match="cut short"):
        kinxr.read_rates(tmp_path / "cut.csv.gz")


@pytest.mark.short_rates
def test_the_example_files_agree():
    long = kinxr.read_rates(EXAMPLES / "made_up_rates.csv")
    counts = kinxr.read_rates(EXAMPLES / "made_up_counts.csv")
    wide = kinxr.read_rates(*sorted(EXAMPLES.glob("made_up_wide_*")))
    expected = long.kin.project(kin_age_groups=[0]).kin_count
    assert np.isfinite(expected).all()
    for rates in (counts, wide):
        assert_close(rates.kin.project(kin_age_groups=[0]).kin_count, expected)


def test_rs_row_numbers_are_not_ages(write):
    with pytest.raises(kinxr.RatesError, match=r"row\.names = FALSE"):
        kinxr.read_rates(write('"","2000","2001"\n"1",0.1,0.1\n"2",0.2,0.2\n', "asfr.csv"))
    rates = kinxr.read_rates(write('"","Age (years)","2000"\n"1",20,0.1\n"2",21,0.2\n', "asfr.csv"))
    assert list(rates.age) == [20, 21]


def test_per_cent_is_applied_once(write, tmp_path):
    assert_close(kinxr.read_rates(write("age,qx (%)\n0,2.5%\n1,100%\n")).death_probability, [0.025, 1])
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"age": [0, 1], "qx (%)": [0.025, 1]}).to_excel(book, index=False)
        for cell in book.book.active["B"][1:]:
            cell.number_format = "0.0%"
    assert_close(kinxr.read_rates(tmp_path / "a.xlsx").death_probability, [0.025, 1])


def test_merged_cells(tmp_path):
    clean_rates().to_dataframe().to_excel(tmp_path / "a.xlsx")
    same(kinxr.read_rates(tmp_path / "a.xlsx"), clean_rates())


def test_a_row_of_data_is_never_a_note(write):
    text = "origin,age,mx\nregister,0,0.1\n---,---,---\nSource: a model,1,0.2\n"
    assert_close(kinxr.read_rates(write(text)).mortality, [0.1, 0.2])


@pytest.mark.parametrize(
    ("text", "name", "sex"),
    [
        ("age,mx\n0,.1\n1,.1\n", "mx_m.csv", ["male"]),
        ("age,mx\n0,.1\n1,.1\n", "isle_of_man.csv", []),
        ("Life table, Males\nage,mx\n0,.1\n1,.1\n", "a.csv", ["male"]),
        (
            "age,variable,value\n0,mx_male,.1\n1,mx_male,.1\n0,mx_f,.1\n1,mx_f,.1\n",
            "a.csv",
            ["female", "male"],
        ),
    ],
)
def test_where_the_sex_is_told(write, text, name, sex):
    assert list(kinxr.read_rates(write(text, name)).coords.get("sex", [])) == sex


def test_a_total_of_causes_and_a_region_of_countries(write):
    places = ("Japan,Asia", "Niger,Africa")
    rows = [
        f"{p},{a},{c}" for p in places for a in (0, 1) for c in ("a,.1", "b,.2", "All causes of death,.3")
    ]
    rates = kinxr.read_rates(write("country,region,age,cause,mx\n" + "\n".join(rows)))
    assert dict(rates.sizes) == {"country": 2, "cause": 2, "age": 2}


def test_a_table_that_stops_early_is_doubted():
    table = smooth_rates().to_dataframe()
    with pytest.warns(UserWarning, match="last age, 45, is meant to be open"):
        kinxr.read_rates(table.loc[:45])


@pytest.mark.parametrize(
    "names", [("age_from", "age_to"), ("Min age", "Max age"), ("age_lower", "age_upper")]
)
def test_ages_in_two_columns_start_at_the_lower_bounds(names):
    table = pd.DataFrame(
        {names[0]: [0, 15, 30, 45], names[1]: [14, 29, 44, 59], "mx": [0.01, 0.002, 0.003, 0.09]}
    )
    assert kinxr.read_rates(table).age.values.tolist() == [0, 15, 30, 45]


@pytest.mark.parametrize("names", ["age_start,age_end", "age_from,age_to", "Min age,Max age", "Age,AgeEnd"])
@pytest.mark.parametrize("ends", [(19, 24, 34), (20, 25, 35)])
def test_a_gap_between_ages_in_two_columns_is_refused(write, names, ends):
    rows = "".join(f"{start},{end},0.1\n" for start, end in zip((15, 20, 30), ends, strict=True))
    with pytest.raises(kinxr.RatesError, match="leave a gap"):
        kinxr.read_rates(write(f"{names},asfr\n{rows}"))


@pytest.mark.parametrize("end", ["", "NA", "Inf", "-1", "99", "999", "49.0"])
def test_the_last_of_ages_in_two_columns_may_be_open(write, end):
    rates = kinxr.read_rates(write(f"age_start,age_end,asfr\n35,39,0.1\n40,44,0.02\n45,{end},0.001\n"))
    assert rates.age.values.tolist() == [35, 40, 45]


@pytest.mark.parametrize(
    "text",
    [
        "age_start,age_end,asfr\n20,24,0.1\n25,29,0.2\n30,39,0.05",
        "age_start,age_end,asfr\n20,25,0.1\n25,30,0.2\n30,40,0.05",
        "age,asfr\n20-25,0.1\n25-30,0.2\n30-40,0.05",
    ],
)
def test_a_wider_last_group_of_fertility_keeps_its_width(write, text):
    fertility = kinxr.read_rates(write(text)).fertility
    assert fertility.age.values.tolist() == list(range(20, 40))
    assert fertility.sum() == pytest.approx(5 * 0.1 + 5 * 0.2 + 10 * 0.05)

"""Tables as offices and portals export them, found by their shape. All numbers are made up."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up import assert_close, smooth_rates

import kinxr

BY_SEX = [[0.1, 0.3, 0.5], [0.2, 0.4, 0.6]]
GERMAN = {"labels": {"sex": {"männlich": "male", "weiblich": "female"}}}
BLOCKS = "0;0,2;0,1\n1;0,4;0,3\n2;0,6;0,5"
LONG = "f,0,.1\nf,1,.3\nf,2,.5\nm,0,.2\nm,1,.4\nm,2,.6"
CHANCES = {
    "flags beside each column": (
        "Tafel: 1\nLand, Jahre,;;\n;Geschlecht;;;\n;männlich;;weiblich;\n;Sterben [q(x)];;Sterben [q(x)];\n"
        ";Ziffer;Ziffer;Ziffer;Ziffer\n0 Jahre;0,2;e;0,1;e\n1 Jahr;0,4;p;0,3;\n2 Jahre;0,6;e;0,5;e\n"
        "______\n© Amt, 2025\nStand: 01.02.2025 / 10:00:00",
        GERMAN,
    ),
    "empty flags": (
        ";Males;;Females;\n;q(x);;q(x);\n;Wert;Wert;Wert;Wert\n"
        "0 an;0,2;;0,1;\n1 an;0,4;;0,3;\n2 ans;0,6;;0,5;",
        {},
    ),
    "unknown units under unknown names": (
        "Tafel\nAlter;Männer;Frauen\nJahre;Ziffer;Ziffer\n" + BLOCKS,
        {"columns": {"Alter": "age", "Männer": "qx_male", "Frauen": "qx_female"}},
    ),
    "codes under names": ("Age;qx male;qx female\nAGE_CODE;QXM;QXF\n" + BLOCKS, {}),
    "a title with numbers": ("Table;12\nRadix;100000\nInterest;2,3\n\nAge;qx male;qx female\n" + BLOCKS, {}),
    "a long title": ("Made up\n" * 60 + "Age;qx male;qx female\n" + BLOCKS, {}),
    "footnotes with their own header": (f"sex,age,qx\n{LONG}\nid,Footnote,\n1,Made up,\n2,Also,", {}),
    "a legend": (f"sex,age,qx\n{LONG}\n\nSymbols\nx,suppressed\n..,not available\n1,Revised in 2020", {}),
    "keys on the right": ("qx,age,sex\n.5,2,f\n.2,0,m\n.1,0,f\n.6,2,m\n.3,1,f\n.4,1,m", {}),
    "codes beside labels": (
        "SEX,Sex,AGE,Age,MEASURE,Measure,Value\n"
        + "".join(
            f"{code},{sex},{age + 11},{age} years,7,Probability of dying,.{2 * age + code}\n"
            for code, sex in ((1, "Females"), (2, "Males"))
            for age in range(3)
        ),
        {},
    ),
    "sexes and ages in one label": (
        "Group,qx\n"
        + "".join(
            f'"{sex}, {age} years",.{2 * age + code}\n'
            for code, sex in ((1, "Females"), (2, "Males"))
            for age in range(3)
        ),
        {},
    ),
    "sexes and ages in names": (
        "year,qx_f_0,qx_f_1,qx_f_2,qx_m_0,qx_m_1,qx_m_2\n2020,.1,.3,.5,.2,.4,.6",
        {},
    ),
    "ages under repeated headings": (
        ",,Probability of dying,,,,,\n,,Female,Female,Female,Male,Male,Male\n,,0,1,2+,0,1,2+\n"
        ",,Median,Median,Median,Median,Median,Median\n2020,Peru,.1,.3,.5,.2,.4,.6",
        {},
    ),
    "levels named on the left": (
        "Probability of dying\nSex,Female,,,Male,,\nAge,0,1,2,0,1,2\nYear,,,,,,\n2020 Year,.1,.3,.5,.2,.4,.6",
        {},
    ),
    "headings in another language": (
        "age,qx\nweiblich\n0,.1\n1,.3\n2,.5\nmännlich\n0,.2\n1,.4\n2,.6",
        GERMAN,
    ),
    "headings with commas": ("age,qx\nFemales, 2020\n0,.1\n1,.3\n2,.5\n\nMales, 2020\n0,.2\n1,.4\n2,.6", {}),
    "a total above the sexes": (
        "age,qx\nTotal\n0,.1\n1,.1\n2,.1\nFemales\n0,.1\n1,.3\n2,.5\nMales\n0,.2\n1,.4\n2,.6",
        {},
    ),
    "sexes under an unknown name": ("Sexe,age,qx\n" + LONG.replace("m", "Men").replace("f", "Women"), {}),
    "columns numbered": ("Age,qx_f,qx_m,n\n1,2,3,4\n0,.1,.2,9\n1,.3,.4,9\n2,.5,.6,9", {}),
    "bounds beside the estimate": (
        "age,qx_f,,qx_m,\n,Estimate,Upper,Estimate,Upper\n0,.1,.9,.2,.9\n1,.3,.9,.4,.9\n2,.5,.9,.6,.9",
        {},
    ),
    "numbers named Total": ("Probability of dying\nsex,age,Total\n" + LONG, {}),
    "flags in cells": ("age,qx_f,qx_m\n0,0.1 p,0.2*\n1,0.3,0.4 (e)\n2,0.5,0.6", {}),
    "keys written once": ("sex,age,qx\nFemales,0,.1\n,1,.3\n,2,.5\nMales,0,.2\n,1,.4\n,2,.6", {}),
    "given rows": ("Age;1;2\n7;8;9\nAge;qx male;qx female\n" + BLOCKS, {"header": 3}),
    "given rows for a file": (
        "Age;Males;Females\n9;9;9\nx;qx;qx\n" + BLOCKS,
        {"header": {"table.csv": [1, 3]}},
    ),
    "given rows far down": ("1;2\n" * 150 + "Age;qx male;qx female\n" + BLOCKS, {"header": 151}),
}


@pytest.mark.parametrize("layout", CHANCES)
def test_chances_by_sex(write, layout):
    text, options = CHANCES[layout]
    found = kinxr.read_rates(write(text), **options).death_probability.squeeze()
    assert list(found.age) == [0, 1, 2]
    assert_close(found.sel(sex=["female", "male"]), BY_SEX)


def across(*names):
    return f"year,{','.join(names)}\n2020,10,50,90\n2021,11,51,91"


def down(*labels, name="age"):
    rows = [
        f'{2020 + i},"{label}",{n + i}' for label, n in zip(labels, (10, 50, 90), strict=True) for i in (1, 0)
    ]
    return "\n".join([f"year,{name},value", *rows])


GROUPS = ("15 to 19", "20 to 24", "25 to 29")
INDICATORS = [f"Age-specific fertility rate, females {group} years" for group in GROUPS]
FERTILITY = {
    "underscores": across("fertility_rate_15_19", "fertility_rate_20_24", "fertility_rate_25_29"),
    "joined digits": across("asfr1519", "asfr2024", "asfr2529"),
    "lower bounds": across("ASFR15", "ASFR20", "ASFR25"),
    "long names": across(*(f'"Fertility rate, women aged {group} (per 1,000)"' for group in GROUPS)),
    "French names": across("15-19 ans", "20-24 ans", "25-29 ans"),
    "a total first": "year,TFR,15-19,20-24,25-29,Total\n2020,.75,10,50,90,40\n2021,.76,11,51,91,41",
    "a total rate": "year,fertility_rate,fx_15_19,fx_20_24,fx_25_29\n2020,9,10,50,90\n2021,9,11,51,91",
    "a row of units": "Year,Age,,\n,15-19,20-24,25-29\n,Rate,Rate,Rate\n2020,10,50,90\n2021,11,51,91",
    "years among words": ",15-19,20-24,25-29\n2020 Year,10,50,90\n2021 Year,11,51,91".replace(
        ",", "Time,", 1
    ),
    "years among words across": "Age,2020 Year,2021 Year\n15-19,10,11\n20-24,50,51\n25-29,90,91\nTFR,.7,.7",
    "French labels": down("de 15 à 19 ans", "de 20 à 24 ans", "de 25 à 29 ans"),
    "German labels": down(*(f"{age} bis unter {age + 5} Jahre" for age in (15, 20, 25)), name="Alter"),
    "an unknown name with age": down(15, 20, 25, name="Age of woman at birth"),
    "indicators": down(*INDICATORS, name="Indicator") + "\n2020,Total fertility rate per female,.7",
    "indicators under an unknown name": down(*INDICATORS, name="Series") + '\n2020,"Crude birth rate",9',
    "codes before names": down(*(f"A{group[:2]}: {group}" for group in GROUPS), name="AGE: Age"),
    "labels of mothers": down(*(f"Mothers aged {group}" for group in GROUPS)),
}


@pytest.mark.parametrize("layout", FERTILITY)
def test_ages_and_years_inside_labels(write, layout):
    rates = kinxr.read_rates(write(FERTILITY[layout]), variable="fertility", units={"fertility": "per 1000"})
    assert (list(rates.year), list(rates.age)) == ([2020, 2021], [15, 20, 25])
    assert_close(rates.fertility, [[0.010, 0.050, 0.090], [0.011, 0.051, 0.091]])


@pytest.mark.parametrize(
    "label",
    [
        "unter 5 Jahre",
        "moins de 5 ans",
        "6 months",
        "4 ans ou moins",
        "<b>0 an</b>",
    ],
)
def test_words_that_may_change_an_age_are_refused(write, label):
    path = write(f"age,mx\n{label},.1\n5-9 ans,.2\n10-14 ans,.2")
    with pytest.raises(kinxr.RatesError, match=r"line 2: .*is not an age.*labels="):
        kinxr.read_rates(path)
    assert list(kinxr.read_rates(path, labels={"age": {label: "0-4"}}).age) == [0, 5, 10]


def test_whole_numbers_in_the_first_row_are_not_ages(write):
    path = write(",,Population,,\n,,Male,Male,Male\n,,0-4,5-9,10+\nPeru,2020,5,10,15\nPeru,2021,68,79,1190")
    assert_close(kinxr.read_rates(path).population.squeeze(), [[5, 10, 15], [68, 79, 1190]])


@pytest.mark.parametrize("counts", [(1, 2, 3), (5, 10, 15), (2000, 2001, 2002)])
def test_counts_that_look_like_labels_are_data(write, counts):
    rows = ["f,0,{},{},{}".format(*counts), "", "f,1,{},{},{}".format(*counts), "f,2,7,9,9"]
    path = write("\n".join(["sex,age,pop_2000,pop_2001,pop_2002", *rows]))
    assert_close(kinxr.read_rates(path).population.squeeze().T, [counts, counts, (7, 9, 9)])


@pytest.mark.parametrize(
    ("name", "is_mens"),
    [("fm-fecondite.csv", False), ("fecondite_fm.csv", False), ("fm.csv", True), ("swe_fm.csv", True)],
)
def test_demokins_short_names_are_whole_names(write, name, is_mens):
    assert ("sex" in kinxr.read_rates(write("age,asfr\n20,.1\n21,.2", name)).coords) == is_mens


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,srb,r1,r2,r3\n2020,1.05,.1,.2,.3", "the numbers under 'r1', 'r2', 'r3' are left out"),
        ("year,srb,ASFR 15 à 19,ASFR 20 à 24,ASFR 25 à 29\n2020,1.05,.1,.2,.3", "under 'ASFR 15 à 19'"),
        ("year,unter 20,fx_20,fx_25\n2020,.1,.2,.3", "under 'unter 20'"),
        ("age,mx,2000,2001,2002\n0,.1,1,2,3\n1,.2,1,2,3", "the numbers under '2000', '2001', '2002'"),
        ("age,mx\n0,.1\n1,.2\n\nWeights\nGroup,Mean,Spread\nab,3.1,.2\ncd,3.3,.1", "'Weights'.* left out"),
        ("age,mx\n0,.1\n1,.2\n\nyear,value\n2000,3.1\n2001,3.3", "left out"),
        ("age,mx\n0,.1\n1,.2\n\nage,deaths\n0,30\n1,40", "its deaths are left out"),
    ],
)
def test_a_block_of_numbers_is_not_left_out_unsaid(write, text, message):
    with pytest.warns(UserWarning, match=message):
        assert len(kinxr.read_rates(write(text))) == 1


def test_unnamed_labels_on_the_left_tell_the_rows_apart(write):
    rates = kinxr.read_rates(write(",,Death rates,\n,,0,1+\nNorth,2020,.1,.2\nSouth,2020,.3,.4"))
    assert_close(rates.mortality.sel(group="South", year=2020), [0.3, 0.4])


def test_an_age_that_is_not_found_inside_a_label_is_not_dropped(write):
    with pytest.raises(kinxr.RatesError, match="line 2: 'Girls 1 or 2 or 3' is not an age"):
        kinxr.read_rates(write("who,mx\nGirls 1 or 2 or 3,.1\nGirls 5 to 9,.1\nGirls 10 to 14,.1"))


def test_header_chooses_one_table(write):
    path = write("Stadt\nage,mx\n0,.1\n1,.2\n\nLand\nage,mx\n0,.3\n1,.4")
    assert_close(kinxr.read_rates(path, header=7).mortality, [0.3, 0.4])
    with pytest.warns(UserWarning, match="header= names one table"):
        assert_close(kinxr.read_rates(path, header=2).mortality, [0.1, 0.2])


@pytest.mark.parametrize("header", [0, "2", 1.5, True, 99, {"other.csv": 1}])
def test_a_header_that_is_none(write, header):
    with pytest.raises(ValueError, match="header=") as caught:
        kinxr.read_rates(write("age,mx\n0,.1\n1,.2"), header=header)
    assert caught.value.options == ("header",)


@pytest.mark.parametrize("names", [("F", "M", "Total"), ("Women 2020", "Men 2020", "Both")])
def test_sheets_named_for_the_sexes(workbook, names):
    rows = [*BY_SEX, [0.1] * 3]
    path = workbook({name: [["age", "qx"], *enumerate(own)] for name, own in zip(names, rows, strict=True)})
    assert_close(kinxr.read_rates(path).death_probability.squeeze(), BY_SEX)
    assert list(kinxr.read_rates(path, sheet=names[1]).sex) == ["male"]


@pytest.mark.parametrize("cell", ["", "Suppressed", "x", "..", "-9"])
def test_a_gap_in_one_series_of_many(write, cell):
    path = write(f"state,age,mx\nA,0,.1\nA,1,{cell}\nA,2,.3\nB,0,.1\nB,1,.2\nB,2,.3")
    with pytest.warns(UserWarning, match="line 3: .*1 of 2"):
        mortality = kinxr.read_rates(path).mortality
    np.testing.assert_array_equal(mortality, [[np.nan] * 3, [0.1, 0.2, 0.3]])


def test_a_sex_ratio_that_some_countries_lack(write):
    path = write("country,fx_20,fx_25,srb\nPeru,.1,.2,1.06\nChad,.1,.2,")
    with pytest.warns(UserWarning, match="sex_ratio_at_birth is missing"):
        assert_close(kinxr.read_rates(path).sex_ratio_at_birth.sel(country=["Peru", "Chad"]), [1.06, 1.04])


def test_causes_that_may_hold_each_other(write):
    def export(*causes):
        rows = [
            f"Deaths,Peru,Female,{a},{c},Rate,2021,{n}" for a in ("<1 year", "1+ years") for c, n in causes
        ]
        return write("\n".join(["measure,location,sex,age,cause,metric,year,val", *rows]))

    assert kinxr.read_rates(export(("All causes", 9), ("Cancers", 4), ("Others", 5))).sizes["cause"] == 2
    with pytest.warns(UserWarning, match="levels cannot be checked"):
        kinxr.read_rates(export(("All causes", 9), ("Cancers", 4), ("Lung cancer", 1)))
    path = export(("All causes", 9), ("Cancers", 4), ("Lung cancer", 1), ("Others", 5))
    with pytest.raises(kinxr.RatesError, match="more than this total"):
        kinxr.read_rates(path)
    assert kinxr.read_rates(path, labels={"cause": {"Lung cancer": None}}).sizes["cause"] == 2


def test_three_years_stand_for_their_middle(write, workbook):
    rows = [["age", "mx"], [0, 0.1], [1, 0.2]]
    for source in (
        write("period,age,mx\n2019-2021,0,.1\n2019-2021,1,.2\n2020-2022,0,.1\n2020-2022,1,.2", "a.csv"),
        write("age,2019/21,2020/22\n0,.1,.1\n1,.2,.2", "mx.csv"),
        workbook({"2019-2021": rows, "2020-2022": rows}),
    ):
        assert list(kinxr.read_rates(source).year) == [2020, 2021]
        assert kinxr.read_rates(source, year=2021).year == 2021


def by_sex_and_year():
    rates = smooth_rates().expand_dims(year=[2000, 2001], sex=["female", "male"])
    return rates.to_dataframe().reset_index()


def test_a_population_of_women_does_not_block_two_sexes():
    table = by_sex_and_year()
    women = table.query("sex == 'female'")[["year", "sex", "age"]].assign(population=100)
    with pytest.warns(UserWarning, match="population is for 'female' alone"):
        xr.testing.assert_equal(kinxr.read_rates(table, women), kinxr.read_rates(table))


def test_a_gap_in_the_population_does_not_block_the_rates(write):
    with pytest.warns(UserWarning, match="line 3: population at age=1 is missing.*left out"):
        assert list(kinxr.read_rates(write("age,mx,pop\n0,.1,9\n1,.2,\n2,.3,9"))) == ["mortality"]


def test_mens_fertility_for_fewer_years():
    table = by_sex_and_year()
    fertility = table.drop(columns="survival")
    men = fertility.query("sex == 'male' and year == 2001")
    rates = kinxr.read_rates(table.drop(columns="fertility"), fertility.query("sex == 'female'"), men)
    assert list(rates.year) == [2000, 2001]
    filled = rates.assign(fertility=rates.fertility.fillna(rates.fertility.sel(sex="female", drop=True)))
    with pytest.warns(kinxr.KinxrWarning, match="only some years.*2000"):
        parents = rates.kin.project(kin="parent", focal_age=0).kin_count
    xr.testing.assert_equal(parents, filled.kin.project(kin="parent", focal_age=0).kin_count)


@pytest.mark.parametrize("column", ["Lx", "ex"])
def test_survivors_with_the_years_of_the_open_class(column):
    ages = np.arange(86)
    alive = 1e5 * np.exp(-0.0005 * (np.exp(0.09 * ages) - 1))
    lived = np.append((alive[1:] + alive[:-1]) / 2, 7 * alive[-1])
    years = {"Lx": lived, "ex": lived[::-1].cumsum()[::-1] / alive}
    table = pd.DataFrame({"age": ages, "lx": alive, column: years[column], "fx": 0.1 * (abs(ages - 30) < 10)})
    direct = table.set_index("age").to_xarray().kin.project(kin="grandparent").kin_count
    assert_close(kinxr.read_rates(table).kin.project(kin="grandparent").kin_count, direct)


def test_person_years_alone_with_open_classes_that_differ(write):
    alive = 99_000 * smooth_rates().survival.cumprod().to_numpy()
    rows = [f"Y{age}\t{alive[age] if age < 85 else ':'}\t{alive[age]}" for age in range(95)]
    rows += [f"Y_GE85\t{alive[85:].sum()}\t:", f"Y_GE95\t:\t{alive[95:].sum()}"]
    head = "indic_de,sex,geo,age\\TIME_PERIOD\t2013\t2014\n"
    rates = kinxr.read_rates(
        write(head + "\n".join(f"PYLIVED,F,SE,{row}" for row in rows)),
        smooth_rates()[["fertility"]].expand_dims(country=["SE"]),
    )
    assert_close(rates.person_years.sum("age").squeeze() / alive.sum(), [1, 1])
    assert np.isfinite(rates.kin.project(kin="parent", stable=True).kin_count).all()


@pytest.mark.parametrize("years", [slice(0, 2), 0])
def test_prepared_rates_saved_as_a_table(world, tmp_path, years):
    rates = world.sel(country="JPN", drop=True).isel(year=years, age=slice(19)).kin.add_fathers(3)
    prepared = rates.kin.prepare(step=5, scheme="midpoint")
    prepared["constant_open_class"] = xr.ones_like(prepared.survival.isel(age=0, drop=True))
    prepared["death_timing"] = xr.full_like(prepared.survival, 0.5)
    prepared["refining_loss"] = xr.full_like(prepared.survival, -1e-6)
    prepared.to_dataframe().to_csv(tmp_path / "a.csv")
    for source in (tmp_path / "a.csv", pd.read_csv(tmp_path / "a.csv"), prepared):
        found = kinxr.read_rates(source)
        for name in prepared.data_vars:
            assert_close(*xr.broadcast(found[name].squeeze(), prepared[name]))


def test_columns_in_any_order(write):
    table = pd.DataFrame({"age": ["<1", "1-4", "5-9", "10-14", "15-19", "20+"], "sex": "female"})
    table = table.assign(mx=[0.012, 0.001, 0.002, 0.003, 0.004, 0.1], asfr=[None] * 4 + [0.02, 0])
    for order in itertools.permutations(table):
        rates = kinxr.read_rates(write("Table 3\n" + table[list(order)].to_csv(index=False)))
        assert_close(rates.mortality.squeeze(), table.mx)

"""Titles, headers of several rows, blocks and footers. All numbers are made up."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import assert_close

import kinxr

BY_SEX = [[0.1, 0.3], [0.2, 0.4]]
LAYOUTS = {
    "blocks": "Age,Females,,Males,\nx,qx,dx,qx,dx\n0,.1,9,.2,9\n1,.3,9,.4,9",
    "blocks with their own ages": "Males,,,Females,\nage,qx,,age,qx\n0,.2,,0,.1\n1,.4,,1,.3",
    "names in the middle": ",,Women,,,Men,\nage,qx,dx,ax,qx,dx,ax\n0,.1,9,9,.2,9,9\n1,.3,9,9,.4,9,9",
    "sexes under the variable": "Age,Probability of dying,\n,Male,Female\n0,.2,.1\n1,.4,.3",
    "long names": "Exact age,Male,,Female,\n,Death probability,Lives,Death probability,Lives\n"
    "0,.2,9,.1,9\n1,.4,9,.3,9",
    "a row of units": "Age,qx female,qx male\n(years),(per 1000),%\n0,100,20\n1,300,40",
    "a row of dashes": "Age,qx_f,qx_m\n-,-,-\n0,.1,.2\n1,.3,.4",
    "numbered columns": "Age,qx_f,qx_m\n(1),(2),(3)\n0,.1,.2\n1,.3,.4",
    "three rows": ",2020,,,\n,Female,,Male,\nAge,qx,dx,qx,dx\n0,.1,9,.2,9\n1,.3,9,.4,9",
    "headings": "age,qx\nFemales\n0,.1\n1,.3\n\nMales\n0,.2\n1,.4",
    "one under another": "Table 1: Males\nage,qx\n0,.2\n1,.4\n\nTable 2: Females\nage,qx\n0,.1\n1,.3",
    "pages": "sex,age,qx\nf,0,.1\nf,1,.3\nPage 1 of 2\nsex,age,qx\nm,0,.2\nm,1,.4",
    "ages across": "Probability of dying\nSex,0,1\nFemale,.1,.3\nMale,.2,.4",
    "ages under a name": "Probability of dying\nSex,Age group,\n,<1,1+\nFemale,.1,.3\nMale,.2,.4",
    "footnotes in cells": "sex,age,qx\nf,0,.1\nf,1,.3\nm,0,.2\nm,1,.4\n\n"
    "Symbols:\n:,not available\np,provisional",
    "years in names": "age,qx_f_2020,qx_m_2020\n0,.1,.2\n1,.3,.4",
    "quoted words": '"sex" "place" "age" "qx"\nf "A b" 0 .1\nf "A b" 1 .3\nm "A b" 0 .2\nm "A b" 1 .4',
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(write, layout):
    assert_close(kinxr.read_rates(write(LAYOUTS[layout])).death_probability.squeeze(), BY_SEX)


NOTES = [
    "",
    "Made up for a test",
    "Source: none, 2020",
    "Year,2020",
    "# age, sex and more",
    "Back to contents",
]


@given(
    st.sampled_from(list(LAYOUTS)[:9]), st.lists(st.sampled_from(NOTES), max_size=4), st.sampled_from(",;\t")
)
def test_notes_above_and_below_change_nothing(tmp_path_factory, layout, notes, delimiter):
    path = tmp_path_factory.mktemp("notes") / "a.csv"
    path.write_text("\n".join([*notes, "", LAYOUTS[layout], "", *notes]).replace(",", delimiter))
    assert_close(kinxr.read_rates(path).death_probability.squeeze(), BY_SEX)


def test_tables_under_each_other_keep_their_own_years(write):
    text = "Death rates\nage,2000,2001\n0,.1,.2\n1,.3,.4\n\nage,2002,2003,2004\n0,.5,.6,.7\n1,.1,.1,.1"
    assert_close(kinxr.read_rates(write(text)).mortality.sel(age=0), [0.1, 0.2, 0.5, 0.6, 0.7])


def test_countries_as_columns_and_as_sheets(write, workbook):
    across = kinxr.read_rates(write("age,Sweden,Japan\n0,.1,.2\n1,.3,.4", "mx.csv"))
    sheets = {"Sweden": [["age", "mx"], [0, 0.1], [1, 0.3]], "Japan": [["age", "mx"], [0, 0.2], [1, 0.4]]}
    for rates in (across, kinxr.read_rates(workbook(sheets))):
        assert_close(rates.mortality.sel(country=["Sweden", "Japan"]), BY_SEX)


def test_words_of_another_language_above_the_columns(write):
    path = write("Alter,Frauen,,Männer,\nx,q(x),d(x),q(x),d(x)\n0,.1,9,.2,9\n1,.3,9,.4,9")
    with pytest.raises(kinxr.RatesError, match=r"in both of the columns.*labels="):
        kinxr.read_rates(path)
    rates = kinxr.read_rates(path, labels={"sex": {"Frauen": "female", "Männer": "male"}})
    assert_close(rates.death_probability, BY_SEX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,qx,age,qx\n0,.1,2,.2\n1,.3,3,.4", "line 2: there are two columns named 'age'"),
        ("Death rates\nyear,0,04-Jan,5-9,10+\n2000,.1,.2,.3,.4", "'04-Jan' looks like a date"),
        ("Death rates\nIndex,0,1\n1,.1,.2\n2,.3,.4\n3,.3,.4", "line 4: .*duplicate of line 3"),
        ("id,age,mx\n1,0,.1\n2,1,.2\n3,0,.3\n4,1,.4", "duplicate of line 2. Remove one, or add a column"),
        ("group,age,mx\na,0,.1\na,1,.2\nb,0,.3", r"columns=\{'group': 'group'\}"),
        ("Death rates\nyear,0,1,2 et plus\n2000,.1,.2,.3", "'2 et plus' is not an age.*columns="),
        ('{"data": [1, 2]}', "JSON"),
    ],
)
def test_what_is_refused(write, text, message):
    with pytest.raises(kinxr.RatesError, match=message):
        kinxr.read_rates(write(text))


def test_size_is_checked_before_anything_is_allocated(write):
    rows = [f"r{i},s{i},t{i},{age},.1" for i in np.arange(2000) for age in (0, 1)]
    with pytest.raises(kinxr.RatesError, match=r"16,000,000,000 cells .* for 4,000 numbers"):
        kinxr.read_rates(write("region,scenario,trajectory,age,mx\n" + "\n".join(rows)))

"""Each producer's layouts, with made-up numbers."""

import numpy as np
import pytest
from made_up import assert_close

import kinxr

HMD_ROWS = "\n\n Year Age Female Male Total\n2000 0 0.1 0.2 0.15\n2000 1+ 0.3 0.4 0.35\n"


@pytest.mark.parametrize(
    ("title", "country"),
    [
        (
            "Downloaded for my thesis, in May\nSweden, Death rates (period 1x1), \tLast modified: 2020",
            "Sweden",
        ),
        ("France, Total Population, Death rates (period 1x1)\tLast modified: 2020", "France"),
        ("Downloaded for my thesis, in May\nDeath rates (period 1x1)\tLast modified: 2020", None),
    ],
)
def test_hmd_titles(write, title, country):
    rates = kinxr.read_rates(write(title + HMD_ROWS))
    assert rates.coords.get("country") == country
    assert_close(rates.mortality[0], [[0.1, 0.3], [0.2, 0.4]])


def test_hmd_births_give_the_sex_ratio(write):
    text = "Sweden, Births (1-year)\tLast modified: 2020\n\nYear Female Male Total\n2000 200 210 410\n"
    assert kinxr.read_rates(write(text)).sex_ratio_at_birth.item() == 1.05


def hfd(title, header, rows):
    return f"Sweden, {title}\nLast modified: 01/02/2020\nYear Age {header}\n" + "\n".join(rows)


def test_hfd_parity_cuts_no_years(write):
    years, ages = (1999, 2000, 2001), (20, 21)
    rates = write(hfd("Period fertility rates", "ASFR", [f"{y} {a} .1" for y in years for a in ages]), "a")
    rows = [f"{y} {a} .{y % 10 + 1} .05" for y in (2000, 2001) for a in ages]
    table = write(hfd("Conditional fertility rates", "m1x m2px", rows), "b")
    first = {"parity": 0, "age": 20}
    np.testing.assert_array_equal(
        kinxr.read_rates(rates, table).parity_fertility.sel(first), [np.nan, 0.1, 0.2]
    )
    assert kinxr.read_rates(rates, table, year=1999).parity_fertility.sel(first) == 0.1
    assert kinxr.read_rates(table, year=2001).parity_fertility.sel(first) == 0.2


def test_hfc_takes_one_source_of_completed_ages_for_the_whole_country(write):
    kinds = [(".", "ACY", "A", 0.1), (".", "ACY", "B", 0.2), (".", "ARDY", "C", 0.3), ("1", "ACY", "D", 0.4)]
    rows = [
        f"SWE,{region},2000,2000,{age},{width},{definition},{rate},{source}"
        for region, definition, source, rate in kinds
        for age, width in ((14, -99), (15, 1), (16, 99))
    ]
    path = write("Country,Region,Year1,Year2,Age,AgeInt,AgeDef,ASFR,RefCode\n" + "\n".join(rows))
    with pytest.warns(UserWarning, match="several sources"):
        assert_close(kinxr.read_rates(path).fertility.squeeze(), [0.1] * 3)
    assert list(kinxr.read_rates(path, columns={"RefCode": "source"}).source) == ["A", "B"]


def test_hcd_rates_are_per_million_and_close_by_year(write):
    rows = [
        f"SWE,{year},2,short,1,{cause},9,{100 * n},{1000 * n},{tail}"
        for cause, n in (("S000", 3), ("S001", 1), ("S002", 2))
        for year, tail in ((2000, f"{2000 * n},.,."), (2001, f"{2000 * n},{1500 * n},{4000 * n}"))
    ]
    path = write("country,year,sex,list,agf,cause,total,m0,m80,m85p,m85,m90p\n" + "\n".join(rows))
    rates = kinxr.read_rates(path)
    np.testing.assert_allclose(
        rates.mortality.sel(cause="S001").squeeze(), [[1e-4, 1e-3, 2e-3, np.nan], [1e-4, 1e-3, 1.5e-3, 4e-3]]
    )


def un_bulk(column, variants):
    rows = [
        f"356,India,{variant},{year},{age},{value}"
        for variant, (years, value) in variants.items()
        for year in years
        for age in (20, 25)
    ]
    return f"LocID,Location,Variant,Time,AgeGrpStart,{column}\n" + "\n".join(rows)


def test_the_uns_past_is_called_medium(write):
    births = write(un_bulk("ASFR", {"Medium": ((2023, 2024), 100), "High": ((2024,), 130)}), "a.csv")
    deaths = write(un_bulk("mx", {"Medium": ((2023, 2024), 0.1)}), "b.csv")
    people = write(un_bulk("PopFemale", {"Medium": ((2023, 2024), 5)}), "c.csv")
    assert_close(
        kinxr.read_rates(births, deaths, variant="High").fertility.sel(age=20).squeeze(), [0.1, 0.13]
    )
    assert kinxr.read_rates(births, variant="high", year=2023).fertility[0, 0] == 0.1
    with pytest.raises(kinxr.RatesError, match=r"c\.csv: its variants are 'Medium'"):
        kinxr.read_rates(births, people, variant="High")
    with pytest.raises(kinxr.RatesError, match="no variant='High'"):
        kinxr.read_rates(deaths, variant="High")


def test_un_sheets_for_each_variant(workbook):
    def sheet(variant, year, rate):
        return [
            ["File FERT/02: Age-specific fertility rates by five-year age group (births per 1,000 women)"],
            [
                "Index",
                "Variant",
                "Region, subregion, country or area *",
                "Location code",
                "Year",
                "20-24",
                "25-29",
            ],
            [1, variant, "WORLD", 900, year, 1, 1],
            [2, variant, "India", 356, year, rate, rate],
        ]

    sheets = {"Estimates": (2023, 100), "Medium variant": (2024, 90), "High variant": (2024, 130)}
    path = workbook({name: sheet(name, *rest) for name, rest in sheets.items()} | {"NOTES": [["None"]]})
    assert_close(kinxr.read_rates(path).fertility.sel(age=20), [[0.1, 0.09]])
    assert_close(kinxr.read_rates(path, variant="High").fertility.sel(age=20), [[0.1, 0.13]])


def test_un_sheets_leave_the_open_class_blank(write):
    head = '"Region, subregion, country or area *",Country code,Age (x),"Death rate m(x,n)","Dying q(x,n)"\n'
    rates = kinxr.read_rates(write(head + "India,356,0,.1,.09\nIndia,356,1,.2,…\n"))
    assert_close(rates.death_probability, [[0.09, 1]])


def test_the_r_package_dates_annual_population_to_the_years_end(write):
    wide = "country_code,name,age,1949,1950\n" + "".join(f"356,India,{age},1,2\n" for age in range(3))
    long = "country_code,year,age,popF\n" + "".join(
        f"356,{1948 + n},{a},{n}\n" for n in (1, 2) for a in range(3)
    )
    for path in (write(wide, "popF1.txt"), write(long, "a.csv")):
        assert_close(kinxr.read_rates(path, year=1950, country="IND").population, 1000)
    in_groups = "country_code,name,age,1950,1955\n356,India,0-4,1,2\n356,India,5+,1,2\n"
    assert list(kinxr.read_rates(write(in_groups, "popFprojMed.txt")).year) == [1950, 1955]


def eurostat_life_table(indicators):
    """It closes at 85+ in 2013 and at 95+ in 2014."""
    rows = []
    for name, (closed, at_85, at_95) in indicators.items():
        cells = {f"Y{age}": (closed if age < 85 else ":", closed) for age in range(1, 95)}
        cells |= {"Y_LT1": (closed, closed), "Y_GE85": (at_85, ":"), "Y_GE95": (":", at_95)}
        rows += [
            f"A,{name},F,{age},{geo}\t{a} \t{b} e" for age, (a, b) in cells.items() for geo in ("SE", "EU28")
        ]
    return "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2013 \t2014 \n" + "\n".join(rows)


@pytest.mark.parametrize("other", [{"DEATHRATE": (0.01, 0.2, 0.4)}, {"LIFEXP": (9, 5, 2.5)}])
def test_each_year_of_eurostat_keeps_its_open_class(write, other):
    path = write(eurostat_life_table({"PROBDEATH": (0.01, 1, 1), "TOTPYLIVED": (9, 9, 9)} | other))
    rates = kinxr.read_rates(path).sel(sex="female")
    assert list(rates.country) == ["SE"]
    chances = rates.death_probability.sel(country="SE", age=[84, 85, 86, 95])
    np.testing.assert_array_equal(chances, [[0.01, 1, np.nan, np.nan], [0.01, 0.01, 0.01, 1]])
    assert rates.mortality.sel(year=2013, age=85) == 0.2
    assert rates.mortality.sel(year=2014, age=95) == 0.4
    assert kinxr.read_rates(path, year=2013, country="EU28").age[-1] == 85


def test_eurostat_counts_with_open_ended_classes(write):
    def counts(name, *series):
        ages = ("Y_LT1", "Y1", "Y2", "Y_OPEN")
        rows = [f"A,NR,F,{age},SE\t{a}\t{b}" for age, a, b in zip(ages, *series, strict=True)]
        return write(
            "freq,unit,sex,age,geo\\TIME_PERIOD\t2000\t2001\n" + "\n".join(rows), f"estat_{name}.tsv"
        )

    deaths = counts("demo_magec", (1, 2, 3, 4), (1, 2, 3, 4))
    people = counts("demo_pjan", (10, 10, ":", 35), (10, 10, 10, 10))
    with pytest.warns(UserWarning, match="total is kept"):
        rates = kinxr.read_rates(deaths, people).squeeze()
    np.testing.assert_allclose(rates.mortality, [[0.1, 0.2, 0.2, np.nan], [0.1, 0.2, 0.3, 0.4]])
    assert_close(rates.population.sum("age"), [55, 40])


def test_eurostat_sdmx_with_labels(write):
    rows = [
        f"ESTAT:DEMO_PJAN(1.0),x,A:Annual,NR:Number,{age},F:Females,{geo},2020,{n},"
        for age, n in (("Y_LT1:Less than 1 year", 5), ("Y1:1 year", 6), ("TOTAL:Total", 11))
        for geo in ("EL:Greece", "EA19:Euro area")
    ]
    head = "DATAFLOW,LAST UPDATE,freq,unit,age,sex,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    rates = kinxr.read_rates(write(head + "\n".join(rows)))
    assert list(rates.iso3) == ["GRC"]
    assert_close(rates.population.squeeze(), [5, 6])


def test_eurostat_sdmx_with_a_column_of_labels_beside_each_code(write):
    head = "STRUCTURE,STRUCTURE_ID,age,Age class,sex,Sex,geo,Entity,TIME_PERIOD,Time,OBS_VALUE\n"
    rows = [f"dataflow,ESTAT:DEMO_PJAN(1.0),Y{n},{n} years,F,Females,SE,Sweden,2020,,{n}" for n in (2, 3)]
    path = write(head + "\n".join(rows))
    assert_close(kinxr.read_rates(path).population.squeeze(), [2, 3])
    with pytest.raises(kinxr.RatesError, match="Did you mean 'SE'"):
        kinxr.read_rates(path, country="S")


def test_eurostat_excel_with_a_sheet_for_each_age_and_sex(workbook):
    def sheet(age, sex, n):
        return [
            ["Data extracted on 01/02/2024 10:00:00 from [ESTAT]"],
            ["Dataset: ", "Population on 1 January by age and sex [demo_pjan__custom_1]"],
            [],
            ["Unit of measure", None, "Number"],
            ["Age class", None, age],
            ["Sex", None, sex],
            [],
            ["TIME", "2020", None, "2021", None],
            ["GEO (Labels)"],
            ["European Union - 27 countries (from 2020)", 99, None, 99, "p"],
            ["Belgium", n, "b", n + 1],
            [],
            ["Special value"],
            [":", "not available"],
        ]

    ages = {"Total": 90, "Less than 1 year": 10, "1 year": 20}
    sheets = [
        sheet(age, sex, n + more) for age, n in ages.items() for sex, more in (("Males", 5), ("Females", 0))
    ]
    path = workbook(
        {"Summary": [["Contents", "Age class", "Sex"]]} | {f"Sheet {i}": s for i, s in enumerate(sheets)}
    )
    assert_close(kinxr.read_rates(path).population.sel(year=2021, country="Belgium"), [[11, 21], [16, 26]])


WONDER = (
    '"Notes"\t"Ten-Year Age Groups"\t"Ten-Year Age Groups Code"\tDeaths\tPopulation\n'
    '\t"< 1 year"\t"1"\t20\t100\n\t"1+ years"\t"1+"\t10\t100\n"Total"\t\t\t30\t200\n'
    '"---"\n"Dataset: Made up"\n"Query Parameters:"\n"Sex: Female"\n{}\n"Show Totals: True"\n"---"\n'
)


def test_wonder_keeps_and_reports_what_the_query_was_limited_to(write):
    notes = '"States: Ohio (39)"\n"ICD-10 Codes: C00-D48 (Neoplasms); I00-I99 (Diseases of the"\n"heart)"'
    with pytest.warns(UserWarning, match="limited to States: Ohio.*Diseases of the heart"):
        rates = kinxr.read_rates(write(WONDER.format(notes)))
    assert rates.region == "Ohio"
    assert list(rates.cause) == ["C00-D48 (Neoplasms); I00-I99 (Diseases of the heart)"]
    with pytest.warns(UserWarning, match="limited to Race: White"):
        kinxr.read_rates(write(WONDER.format('"Race: White"')))


def test_wonder_births(write):
    head = "Notes\tAge of Mother 9\tAge of Mother 9 Code\tBirths\tFemale Population\tFertility Rate\n"
    rows = [
        "Under 15 years\t15\t1\tNot Available",
        "15-19 years\t15-19\t10\t500",
        "20-24 years\t20-24\t30\t500",
    ]
    rates = kinxr.read_rates(write(head + "".join(f"\t{row}\t9\n" for row in rows)))
    assert_close(rates.fertility.sel(age=[15, 20]), [0.02, 0.06])


BIRTHS = (
    "Notes\tAge of Mother 9\tAge of Mother 9 Code\tBirths\tFemale Population\n"
    "\t15-19 years\t15-19\t10\t500\n\t20-24 years\t20-24\t30\t500\n---\nQuery Parameters:\n{}\n---\n"
)


def test_wonder_births_of_girls_alone_are_reported_but_a_setting_is_not(write):
    kinxr.read_rates(write(BIRTHS.format("Population Option: Default populations")))
    with pytest.warns(UserWarning, match="limited to Gender: Female"):
        kinxr.read_rates(write(BIRTHS.format("Gender: Female")))


@pytest.mark.parametrize("at_risk", ["population", "exposure"])
def test_deaths_and_births_each_keep_their_own_exposure(write, at_risk):
    rows = "".join(f"{sex},{age},1,100\n" for sex in "fm" for age in range(30))
    deaths = write(f"sex,age,deaths,{at_risk}\n{rows}", "a.csv")
    births = write("age,births,exposure\n20,10,500\n21,30,500\n", "b.csv")
    rates = kinxr.read_rates(deaths, births)
    assert_close(rates.mortality, np.full((2, 30), 0.01))
    assert_close(rates.fertility.sel(age=[20, 21]), [0.02, 0.06])


@pytest.mark.parametrize(("name", "country"), [("m_ASFR_USA.txt", "USA"), ("m_asfr.txt", None)])
def test_mens_fertility_is_known_by_the_files_name(write, name, country):
    rates = kinxr.read_rates(write("Year\tAge\tASFR\n2000\t20\t0.1\n2000\t21\t0.2\n", name))
    assert list(rates.sex) == ["male"]
    assert rates.coords.get("country") == country


def test_ihme_without_all_causes_warns(write):
    rows = "".join(f"Deaths,Kenya,Female,{age},Injuries,Rate,2021,50\n" for age in ("<1 year", "1+ years"))
    with pytest.warns(UserWarning, match="mortality is the sum of 'Injuries'"):
        kinxr.read_rates(write("measure,location,sex,age,cause,metric,year,val\n" + rows))


def test_a_suppressed_total_is_not_0(shared):
    with pytest.raises(kinxr.RatesError, match="age=0 is missing or suppressed"):
        kinxr.read_rates(shared / "cases" / "wonder_suppressed_total.txt")


@pytest.mark.parametrize(
    "text",
    [
        "IndicatorCode,SpatialDimType,SpatialDim,TimeDim,Dim1,Dim2,Value,NumericValue\n"
        "LIFE_0000000029,COUNTRY,KEN,2019,SEX_FMLE,AGEGROUP_AGELT1,0.0,0.03\n"
        "LIFE_0000000029,COUNTRY,KEN,2019,SEX_FMLE,AGEGROUP_YEARS01-04,0.0,0.002\n"
        "LIFE_0000000032,COUNTRY,KEN,2019,SEX_FMLE,AGEGROUP_AGELT1,2900,2900\n"
        "LIFE_0000000029,REGION,AFR,2019,SEX_FMLE,AGEGROUP_AGELT1,0.1,0.05",
        "Region Name,Country Code,Country Name,Year,Sex,Age group code,Age Group,Number,"
        "Death rate per 100 000 population\n"
        "Africa,KEN,Kenya,2019,Female,Age00,[0],9,3000,\nAfrica,KEN,Kenya,2019,Female,Age01_04,[1-4],9,200,\n"
        "Africa,KEN,Kenya,2019,Unknown,Age00,[0],1,,\nAfrica,KEN,Kenya,2019,Female,Age_all,[All],18,700,",
        "measure,location,sex,age,cause,metric,year,val,upper,lower\n"
        + "\n".join(
            f"{measure},Kenya,Female,{age},All causes,Rate,2019,{rate},0,0"
            for measure in ("Deaths", "YLLs (Years of Life Lost)")
            for age, rate in (
                ("<1 year", 3000),
                ("1-4 years", 200),
                ("0-6 days", 9e4),
                ("Age-standardized", 7),
            )
        ),
    ],
    ids=["WHO observatory", "WHO mortality database", "IHME"],
)
def test_long_tables_of_the_health_agencies(write, text):
    rates = kinxr.read_rates(write(text))
    assert (list(rates), list(rates.iso3), list(rates.sex)) == (["mortality"], ["KEN"], ["female"])
    assert_close(rates.mortality.squeeze(), [0.03, 0.002])


def test_social_security_probabilities_and_cohorts(write):
    text = "Probabilities of death used in the 2020 Trustees Report\nYear,0,1,2\n2000,.1,.2,.3\n"
    rates = kinxr.read_rates(write(text, "DeathProbsE_M_Hist_TR2020.csv"))
    assert rates.death_probability.sel(sex="male", year=2000, age=2) == 0.3
    with pytest.raises(kinxr.RatesError, match="by birth cohort"):
        kinxr.read_rates(write("Year,x,q(x)\n1900,0,.1\n1900,1,.2", "CohLifeTables_F_Alt2_TR2020.csv"))


def test_ons_periods_stand_for_their_middle_year(shared):
    path = shared / "data" / "files" / "offices" / "nationallifetables3yearuk.xlsx"
    rates = kinxr.read_rates(path, sheet=["2016-2018", "2017-2019"])
    assert list(rates.year) == [2017, 2018]
    assert list(rates.death_probability.sel(sex="male", age=0)) == [0.004201, 0.004267]

"""The files in ../shared/data/files, as their producers made them."""

import gzip
import shutil

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close

import kinxr


@pytest.fixture(scope="module")
def read(shared):
    folder = shared / "data" / "files"
    return lambda *patterns, **options: kinxr.read_rates(
        *(path for p in patterns for path in sorted(folder.glob(p))), **options
    )


F, M = {"sex": "female"}, {"sex": "male"}
# Each value is copied from the file's own text.
VALUES = [
    ("hmd/JPN.Mx_1x1.txt", "mortality", {"year": 2021, "age": 110, **M}, 1.000647),
    ("hmd/JPN.Mx_1x1.txt", "mortality", {"year": 1950, "age": 106, **M}, np.nan),
    ("hmd/USA.Population.txt", "population", {"year": 1959, "age": 0, **F}, 2008023.52),
    ("hmd/USA.fltper_1x1.txt", "death_probability", {"year": 1933, "age": 0, **F}, 0.05208),
    ("hmd/USA.mltper_1x1.txt", "mortality", {"year": 2021, "age": 110, **M}, 0.71547),
    ("hmd/USA.fltper_5x1.txt", "death_probability", {"year": 2013, "age": 105, **F}, 0.94912),
    ("hfd/JPNasfrRR.txt", "fertility", {"year": 2024, "age": 55}, 0.00002),
    ("hfd/USAasfrRR.txt", "fertility", {"year": 1933, "age": 12}, 0.00004),
    ("tidy/ind_female.csv", "survival", {"year": 1950, "age": 1, **F}, 0.91619865),
    ("tidy/ind_male.csv", "survival", {"year": 2100, "age": 99, **M}, 0.74698483),
    ("tidy/ind_popfemale.csv", "population", {"year": 1951, "age": 1, **F}, 5818.877),
    ("tidy/ind_popmale.csv", "population", {"year": 1950, "age": 100, **M}, 0.06),
    ("un/WPP2024_Fertility*", "fertility", {"country": "Burundi", "year": 2019, "age": 20}, 0.215909),
    ("un/wpp2024_mxF5.txt", "mortality", {"country": "Namibia", "year": 1950, "age": 1, **F}, 0.03491811),
    ("un/wpp2024_mxM5.txt", "mortality", {"country": "India", "year": 1955, "age": 100, **M}, 0.64927577),
    ("un/wpp2024_sexRatio5.txt", "sex_ratio_at_birth", {"country": "Côte d'Ivoire", "year": 1970}, 1.029),
    ("eurostat/*.tsv", "fertility", {"country": "SE", "year": 2023, "age": 30}, 0.10984),
    ("eurostat/*.tsv", "fertility", {"country": "SE", "year": 2023, "age": 54}, 0.00013),
    ("eurostat/*.tsv", "fertility", {"country": "SE", "year": 1960, "age": 30}, np.nan),
]


@pytest.mark.parametrize(("pattern", "variable", "cell", "value"), VALUES)
def test_values(read, pattern, variable, cell, value):
    np.testing.assert_allclose(read(pattern)[variable].sel(cell), value, rtol=1e-14)


@pytest.mark.parametrize(
    ("pattern", "reason"),
    [
        ("un/dataportal_population.csv", "one age group"),
        ("un/wpp2024_percentASFR55.txt", "needs the table of total fertility"),
        ("un/wpp2024_tfr5.txt", "needs percentage fertility"),
    ],
)
def test_files_that_cannot_give_rates(read, pattern, reason):
    with pytest.raises(kinxr.RatesError, match=f"{pattern.partition('/')[2]}.*{reason}"):
        read(pattern)


@pytest.mark.parametrize("life_tables", ["hmd/USA.*ltper_1x1.txt", "hmd/USA.fltper_5x1.txt"])
def test_usa_2003(read, life_tables):
    found = read(
        life_tables, "hfd/USA*", "hmd/USA.Population.txt" if "1x1" in life_tables else "none", year=2003
    ).kin.indicators()
    assert found.life_expectancy.sel(F) == pytest.approx(79.70, abs=0.1)
    assert found.total_fertility == pytest.approx(2.053, abs=0.01)


def test_japan_projects_with_no_missing_cell(read):
    with pytest.warns(UserWarning, match="fertility covers 1947–2024"):
        network = read("hmd/JPN*", "hfd/JPN*").kin.project()
    assert list(network.year[[0, -1]]) == [1947, 2021]
    assert np.isfinite(network.kin_count.values).all()


def test_the_india_tables_give_the_network_of_india_nc(read, real):
    assert_close(
        read("tidy/ind_*").kin.project(year=2020).kin_count, real("india").kin.project(year=2020).kin_count
    )


def test_the_wpp_tables_give_the_rates_of_wpp2024_nc(read, real):
    with pytest.warns(UserWarning, match="1950–2019"):
        rates = read("un/wpp2024*")
    assert list(rates.iso2) == ["CI", "IN", "JP", "NA"]
    expected = real("wpp2024").sel(country=["India", "Namibia"], year=rates.year)
    for name in rates:
        np.testing.assert_allclose(rates[name].sel(country=["India", "Namibia"]), expected[name], rtol=1e-10)
    assert read("un/wpp2024_mxF5.txt", country="World").mortality[0, 0, 0] == 0.13634686


def test_cdc_causes_add_up_to_the_totals(read):
    with pytest.warns(UserWarning, match="both sexes together"):
        rates = read("cdc_wonder/2020*")
    assert rates.mortality.sel(age=0, cause="Mycoses") == 12 / 3735010
    assert rates.year == 2020
    np.testing.assert_allclose(
        (rates.mortality.sum("cause") * rates.population).sel(age=[0, 1, 85]), [19582, 3529, 1012805]
    )
    with pytest.warns(UserWarning, match="years in common|both sexes"):
        assert list(read("cdc_wonder/2020*", "hfd/USA*").year) == [2020]


def test_cdc_single_ages_have_no_population_from_85(read):
    with pytest.warns(UserWarning, match="extrapolated"):
        rates = read("cdc_wonder/year*", "hfd/USA*", year=2015)
    assert rates.mortality.sel(age=1, **F) == 678 / 1939269
    ours, hmd = (
        r.kin.indicators().life_expectancy
        for r in (rates, read("hmd/USA.?ltper_1x1.txt", "hfd/USA*", year=2015))
    )
    assert_close(ours, hmd, atol=0.5)


def test_eurostat_sums_to_its_own_total(read):
    assert read("eurostat/*.tsv", country="Sweden", year=2023).fertility.sum() == pytest.approx(
        1.45338, abs=1e-4
    )


def test_two_countries_are_not_mixed(read):
    with pytest.raises(kinxr.RatesError, match="differ along 'country'"):
        read("hmd/JPN*", "hfd/USA*", year=2000)
    both = read("hfd/*asfrRR.txt", year=[2000])
    assert list(both.iso3) == ["JPN", "USA"]


def test_the_format_is_told_from_the_content(shared, read, tmp_path):
    for number, name in enumerate(
        ["hmd/JPN.Mx_1x1.txt", "hmd/USA.mltper_1x1.txt", "un/WPP2024_Fertility_by_Age5_2019.csv"]
    ):
        with (
            (shared / "data" / "files" / name).open("rb") as plain,
            gzip.open(tmp_path / f"{number}.dat", "wb") as packed,
        ):
            shutil.copyfileobj(plain, packed)
        renamed = kinxr.read_rates(tmp_path / f"{number}.dat")
        xr.testing.assert_equal(renamed.reset_coords(drop=True), read(name).reset_coords(drop=True))


def test_netcdf(shared, real):
    for name in ("latin_america", "slovakia_parity", "usa_causes"):
        rates = kinxr.read_rates(shared / "data" / "rates" / f"{name}.nc")
        xr.testing.assert_equal(rates.reset_coords(drop=True), real(name))


def test_options_that_select_nothing_are_told(read):
    with pytest.raises(kinxr.RatesError, match="year=2030"):
        read("hmd/JPN*", year=[2020, 2030])
    with pytest.warns(UserWarning, match="names no country"):
        read("tidy/ind_male.csv", country="Japan")
    with pytest.warns(UserWarning, match="is for United States of America, and is left out"):
        assert "mortality" not in read("cdc_wonder/year*", "un/WPP2024_Fert*", country="Niger")

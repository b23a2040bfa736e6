"""One made-up table in every container."""

import bz2
import gzip
import html
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from made_up import assert_close

import kinxr

TABLE = pd.DataFrame({"sex": ["f", "f", "m", "m"], "age": [0, 1, 0, 1], "mx": [0.011, 0.2, 0.013, 0.3]})
MORTALITY = [[0.011, 0.2], [0.013, 0.3]]
ODS = "urn:oasis:names:tc:opendocument:xmlns"


def write_ods(table, path):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{html.escape(value)}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = [list(table), *table.astype(object).to_numpy()]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(f'xmlns:{name}="{ODS}:{name}:1.0"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="a">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )


def write_xlsx(table, path):
    with path.open("wb") as file:
        table.to_excel(file, index=False, startrow=2, startcol=1, engine="openpyxl")


def packed(compress):
    return lambda table, path: path.write_bytes(compress(table.to_csv(index=False).encode()))


WRITERS = {
    "gzip": packed(gzip.compress),
    "bzip2": packed(bz2.compress),
    "xz": packed(lzma.compress),
    "xlsx": write_xlsx,
    "ods": write_ods,
    "parquet": lambda table, path: table.set_index(["sex", "age"]).to_parquet(path),
    "stata 114": lambda table, path: table.astype({"mx": "float32"}).to_stata(path, version=114),
    "stata 118": lambda table, path: table.astype({"sex": "category"}).to_stata(path, version=118),
    "rds": lambda table, path: rdata.write_rds(path, table.astype({"sex": object})),
    "rda": lambda table, path: rdata.write_rda(path, {"a": table.astype({"sex": object})}, compression="xz"),
    "netcdf": lambda table, path: table.set_index(["sex", "age"]).to_xarray().to_netcdf(path),
}


@pytest.mark.parametrize("container", WRITERS)
def test_it_is_told_by_content_and_damage_is_named(tmp_path, container):
    path = tmp_path / "download"
    WRITERS[container](TABLE, path)
    np.testing.assert_array_equal(kinxr.read_rates(path).mortality, MORTALITY)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(kinxr.RatesError, match="download is damaged or cut short"):
        kinxr.read_rates(path)


@pytest.mark.parametrize(
    ("container", "library"), [("ods", "python_calamine"), ("parquet", "pyarrow.parquet"), ("rds", "rdata")]
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, container, library):
    WRITERS[container](TABLE, tmp_path / "a")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=r"kinxr\[formats\]"):
        kinxr.read_rates(tmp_path / "a")


def test_openpyxl_alone_reads_xlsx(tmp_path, monkeypatch):
    TABLE.set_index(["sex", "age"]).to_excel(tmp_path / "merged.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    assert_close(kinxr.read_rates(tmp_path / "merged.xlsx").mortality, MORTALITY)


def test_per_cent_whose_format_cannot_be_seen(tmp_path):
    write_ods(pd.DataFrame({"age": [0, 1], "qx (%)": [0.025, 1]}), tmp_path / "a.ods")
    with pytest.raises(kinxr.RatesError, match="only shown so"):
        kinxr.read_rates(tmp_path / "a.ods")
    assert_close(kinxr.read_rates(tmp_path / "a.ods", units={"qx": "1"}).death_probability, [0.025, 1])


def test_sheets_are_chosen_by_name_or_position(workbook, write):
    path = workbook({str(year): [["age", "mx"], [0, year / 1e4], [1, 0.5]] for year in (2000, 2001, 2002)})
    assert_close(kinxr.read_rates(path).mortality.sel(age=0, year=[2000, 2002]), [0.2, 0.2002])
    for sheet in ("2001", 2001, 1, ["2001"], {"book.xlsx": "2001"}):
        assert list(kinxr.read_rates(path, sheet=sheet).year) == [2001]
    with pytest.raises(kinxr.RatesError, match=r"no sheet '201'.*Did you mean '2001'"):
        kinxr.read_rates(path, sheet="201")
    with pytest.raises(kinxr.RatesError, match="needs a workbook"):
        kinxr.read_rates(write(TABLE.to_csv()), sheet="2001")


def test_a_stray_cell_far_away_is_refused_before_it_is_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="openpyxl") as book:
        TABLE.to_excel(book)
        book.book.active["XFD100000"] = 1
    with pytest.raises(kinxr.RatesError, match="reaches to cell XFD100000"):
        kinxr.read_rates(tmp_path / "a.xlsx")


def test_frames_with_levels_of_columns_or_a_title(write):
    wide = TABLE.assign(year=2000).pivot(index="age", columns=["sex", "year"], values="mx")
    assert_close(kinxr.read_rates(wide, variable="mx").mortality.squeeze(), MORTALITY)
    assert_close(kinxr.read_rates(write(wide.to_csv()), variable="mx").mortality.squeeze(), MORTALITY)
    under_a_title = pd.read_csv(write("Made up,,\n" + TABLE.to_csv(index=False)))
    assert_close(kinxr.read_rates(under_a_title).mortality, MORTALITY)


def test_cf_bounds_give_the_start_of_a_period_and_of_an_age_group(tmp_path):
    starts = pd.to_datetime(["1950-01-01", "1955-01-01", "1960-01-01"]).to_numpy()
    data = xr.Dataset(
        {
            "mx": (("time", "age"), MORTALITY),
            "time_bnds": (("time", "nv"), np.stack([starts[:-1], starts[1:]], axis=1)),
            "age_bnds": (("age", "nv"), [[0, 5], [5, 10]]),
        },
        {
            "time": ("time", pd.to_datetime(["1952-07-02", "1957-07-02"]), {"bounds": "time_bnds"}),
            "age": ("age", [2.5, 7.5], {"bounds": "age_bnds"}),
        },
    )
    data.time.encoding["units"] = "days since 1900-01-01"
    data.to_netcdf(tmp_path / "a.nc")
    rates = kinxr.read_rates(tmp_path / "a.nc")
    assert (list(rates.year), list(rates.age)) == ([1950, 1955], [0, 5])
    assert kinxr.read_rates(tmp_path / "a.nc", year=1956).mortality[0] == 0.013


def test_columns_and_labels_of_a_dataset():
    data = xr.Dataset({"Rate": (("sex", "age"), MORTALITY)}, {"sex": [2, 1], "age": [0, 1]})
    rates = kinxr.read_rates(data, columns={"Rate": "mx"}, labels={"sex": {1: "male", 2: "female"}})
    assert rates.mortality.sel(sex="male", age=0) == 0.013

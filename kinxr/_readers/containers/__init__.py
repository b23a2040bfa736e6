"""Stage 1: open a file as sheets of cells. Its format is told from its content, not from its name."""

import re
import zipfile
from collections.abc import Callable, Generator
from pathlib import Path

from kinxr._readers.containers import frames, text, workbooks
from kinxr._readers.containers.packing import open_unpacked
from kinxr._readers.containers.sheet import Sheet
from kinxr._readers.options import Options

Opener = Callable[[Path, Options], Generator[Sheet, None, None]]

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_R_DATA = re.compile(rb"RD[XAB][23]\n|X\n\0\0\0")


def is_netcdf(path: Path) -> bool:
    return _first_bytes(path).startswith(_NETCDF)


def opener(path: Path) -> Opener:
    """The function that reads this file's format as sheets."""
    start = _first_bytes(path)
    if start.startswith(_OLD_EXCEL) or (start.startswith(b"PK") and _holds_a_workbook(path)):
        return workbooks.workbook_sheets
    if start.startswith(b"PAR1"):
        return frames.parquet_sheets
    if _STATA.match(start):
        return frames.stata_sheets
    with path.open("rb") as raw, open_unpacked(raw, path) as data:
        return frames.r_sheets if _R_DATA.match(data.read(8)) else text.text_sheets


def _first_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise FileNotFoundError(
            f"{path} is a folder; name the files in it. Open a Zarr store with kinxr.open_network."
            if path.is_dir()
            else f"There is no file {path}."
        )
    with path.open("rb") as file:
        return file.read(16)


def _holds_a_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())
    except zipfile.BadZipFile:
        return False  # unpacking it says what is wrong

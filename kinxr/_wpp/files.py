"""The UN's bulk files, and how to read one without holding it in memory."""

import gzip
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from kinxr._messages.errors import RatesError, listing

ADDRESS = "https://population.un.org/wpp/assets/Excel%20Files/1_Indicator%20(Standard)/CSV_FILES/"

_MISSING = ["", "NA", "N/A", "NaN", "null", "-", ".", "..", "...", "…"]
_BLOCK_BYTES = 2**23
_COUNTRY = b"Country/Area"
_KEYS = {"ISO3_code": "category", "Variant": "category", "Time": "int16"}


class File(NamedTuple):
    stem: str
    columns: dict[str, str]  # by the UN's names: the array that each goes into
    has_ages: bool = True

    @property
    def name(self) -> str:
        return f"WPP2024_{self.stem}.csv.gz"


_SPANS = ("1950-2023", "2024-2100")
FILES = (
    File("Demographic_Indicators_Medium", {"SRB": "sex ratio"}, has_ages=False),
    *(
        File(f"Life_Table_Complete_Medium_{sex.title()}_{years}", {"qx": f"{sex} qx", "mx": f"{sex} mx"})
        for sex in ("female", "male")
        for years in _SPANS
    ),
    *(
        File(
            f"Population1JanuaryBySingleAgeSex_Medium_{years}",
            {"PopFemale": "female population", "PopMale": "male population"},
        )
        for years in _SPANS
    ),
    File("Fertility_by_Age1", {"ASFR": "fertility by single ages"}),
    File("Fertility_by_Age5", {"ASFR": "fertility by age groups"}),
)


class DamagedFile(RatesError):
    def __init__(self, file: File, problem: str, ends_early: bool = False) -> None:
        super().__init__(f"{file.name} {problem}.")
        self.file, self.ends_early = file, ends_early


def blocks(path: Path, file: File, on_progress: Callable[[int], None] = lambda done: None) -> Iterator[bytes]:
    """Yield the header, and then whole lines some megabytes at a time, from gzip or plain text."""
    from isal import igzip, isal_zlib

    faults: Any = (EOFError, gzip.BadGzipFile, isal_zlib.error)
    with path.open("rb") as raw:
        data = igzip.IGzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        try:
            yield _checked_header(data.readline(2**16), file)
            while block := data.read(_BLOCK_BYTES):
                yield block + data.readline(2**16)
                on_progress(raw.tell())
        except faults as error:
            raise DamagedFile(
                file, f"is damaged or cut short ({error})", isinstance(error, EOFError)
            ) from None


def _types(file: File) -> dict[str, str]:
    ages = {"AgeGrpStart": "int16"} if file.has_ages else {}
    return _KEYS | ages | dict.fromkeys(file.columns, "float64")


def _checked_header(line: bytes, file: File) -> bytes:
    text = line.decode("utf-8-sig", errors="replace")
    if text.lstrip().startswith("<"):
        raise DamagedFile(file, "is a web page, and not the data")
    names = [name.strip().strip('"') for name in text.split(",")]
    if lacking := [name for name in (*_types(file), "LocTypeName") if name not in names]:
        raise DamagedFile(file, f"lacks the columns {listing(lacking)}")
    return line


def country_rows(path: Path, file: File, on_progress: Callable[[int], None]) -> Iterator[pd.DataFrame]:
    """The needed columns, of countries alone. Most blocks hold only regions, and are not parsed."""
    parts, types = blocks(path, file, on_progress), _types(file)
    header = next(parts)
    for block in parts:
        if _COUNTRY not in block:
            continue
        try:
            rows = pd.read_csv(
                io.BytesIO(header + block),
                usecols=list(types),
                dtype=types,
                keep_default_na=False,
                na_values={name: _MISSING if name in file.columns else [""] for name in types},
                encoding_errors="replace",
            )
        except ValueError as error:
            raise DamagedFile(file, f"has a line that cannot be read ({error})") from None
        yield rows[rows.ISO3_code.notna()]

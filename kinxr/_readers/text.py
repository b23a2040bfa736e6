"""From bytes to lines of text, whatever the compression and the encoding."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from kinxr._facts.errors import RatesError, listing
from kinxr._facts.progress import Progress

_LARGE_BYTES = 20_000_000  # smaller files need no progress bar
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def file_kind(path: Path) -> str:
    """ "netcdf", "excel" or "text", from the content."""
    if not path.is_file():
        raise FileNotFoundError(
            f"{path} is a folder; name the files in it." if path.is_dir() else f"There is no file {path}."
        )
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return "netcdf"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise RatesError(f"{path} is an old or locked Excel file. Save it as .xlsx or CSV.")
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "excel" if "xl/workbook.xml" in archive.namelist() else "text"
    return "text"


class Text:
    """The lines of a file, read as they are needed."""

    def __init__(self, path: Path, encoding: str | None, progress: bool | None) -> None:
        self.path, self.encoding, self.progress = path, encoding, progress
        self.took_code_page = False

    def lines(self) -> Iterator[str]:
        size = self.path.stat().st_size
        shown = self.progress if self.progress is not None or size > _LARGE_BYTES else False
        try:
            with ExitStack() as stack:
                raw = stack.enter_context(self.path.open("rb"))
                bar = stack.enter_context(Progress(f"Reading {self.path.name}", size, shown))
                data = self._unpacked(raw, stack)
                encoding = self.encoding or self._detected(data.peek(1024)[:1024])
                errors = "surrogateescape" if encoding == "utf-8" and not self.encoding else "strict"
                text = stack.enter_context(io.TextIOWrapper(data, encoding, errors))
                while lines := text.readlines(2**20):
                    bar.update(raw.tell())
                    yield from (line if line.isascii() else self._mended(line) for line in lines)
        except UnicodeError:
            raise RatesError(
                f"{self.path} is not valid {encoding} text. Name its encoding with encoding=."
            ) from None
        except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error) as error:
            raise RatesError(f"{self.path} is damaged or cut short ({error}). Download it again.") from None

    def _unpacked(self, raw: io.BufferedReader, stack: ExitStack) -> Any:
        if raw.peek(2).startswith(b"\x1f\x8b"):
            return stack.enter_context(gzip.GzipFile(fileobj=raw))
        if not raw.peek(4).startswith(b"PK\x03\x04"):
            return raw
        archive = stack.enter_context(zipfile.ZipFile(raw))
        names = [
            name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")
        ]
        if len(names) != 1:
            raise RatesError(
                f"{self.path} holds {listing(names) or 'nothing'}. Unpack it, and name the files to read."
            )
        return stack.enter_context(archive.open(names[0]))

    def _detected(self, start: bytes) -> str:
        for mark, encoding in _MARKS.items():
            if start.startswith(mark):
                return encoding
        if b"\0" not in start:
            return "utf-8"
        for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if high_bytes.count(0) > 0.8 * len(high_bytes):
                return encoding
        raise RatesError(f"{self.path} has no usable rates: it is not text, Excel or NetCDF.")

    def _mended(self, line: str) -> str:
        try:
            line.encode()
        except UnicodeEncodeError:
            self.took_code_page = True
            return line.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        return line.lstrip("\ufeff")

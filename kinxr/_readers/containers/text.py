"""Delimited text, whatever the encoding and the delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from pathlib import Path

from kinxr._messages.errors import RatesError
from kinxr._messages.progress import Progress
from kinxr._readers.containers.packing import open_unpacked
from kinxr._readers.containers.sheet import SPACES, Row, Sheet
from kinxr._readers.options import Options
from kinxr._readers.shape import HEAD_ROWS, first_header, holds_data

_LARGE_BYTES = 20_000_000  # smaller files need no progress bar
_BLOCK = 2**20  # characters read at a time, and the most in a line
_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # of two that fit, the first is less likely to be there by chance
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def text_sheets(path: Path, options: Options) -> Generator[Sheet, None, None]:
    sheet = Sheet(str(path), "text", iter(()))
    with closing(_lines(path, sheet, options)) as lines:
        head = list(itertools.islice(lines, HEAD_ROWS + max(options.header_rows(str(path), None), default=0)))
        _refuse_other_text(path, "".join(head))
        sheet.delimiter = max(
            _DELIMITERS, key=lambda delimiter: _delimiter_score(path, head, delimiter, options)
        )
        sheet.rows = _split(path, itertools.chain(head, lines), sheet.delimiter)
        yield sheet


def _lines(path: Path, sheet: Sheet, options: Options) -> Generator[str, None, None]:
    size = path.stat().st_size
    shown = options.progress if options.progress is not None or size > _LARGE_BYTES else False
    with (
        path.open("rb") as raw,
        Progress(f"Reading {path.name}", size, shown) as bar,
        open_unpacked(raw, path) as data,
    ):
        encoding = options.encoding or _encoding(path, data.peek(1024)[:1024])
        errors = "surrogateescape" if encoding == "utf-8" and not options.encoding else "strict"
        try:
            with io.TextIOWrapper(data, encoding, errors) as text:
                while block := text.read(_BLOCK):
                    rest = text.readline(_BLOCK)
                    if len(rest) == _BLOCK:
                        raise RatesError(f"{path} has no usable rates: a line has over a million characters.")
                    bar.update(raw.tell())
                    for line in io.StringIO(block + rest):
                        yield line if line.isascii() else _decode_stray_bytes(line, sheet)
        except UnicodeError:
            raise RatesError(
                f"{path} is not valid {encoding} text. Name its encoding with encoding=.", "encoding"
            ) from None


def _encoding(path: Path, start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" not in start:
        return "utf-8"
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    raise RatesError(
        f"{path} has no usable rates: it is not text, a workbook, Parquet, R data, Stata or NetCDF."
    )


def _decode_stray_bytes(line: str, sheet: Sheet) -> str:
    """Read the bytes of a line that are not valid UTF-8 as Windows-1252."""
    line, count = _STRAY_BYTES.subn(
        lambda found: found[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"), line
    )
    sheet.took_code_page |= count > 0
    return line.lstrip("\ufeff")


def _refuse_other_text(path: Path, start: str) -> None:
    if not start.strip():
        raise RatesError(f"{path} has no usable rates: it is empty.")
    if re.match(r"\s*<(!doctype|html)", start, re.IGNORECASE):
        raise RatesError(
            f"{path} has no usable rates: it is a web page. Log in, and download the file again."
        )
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<\?xml|%PDF', start):
        raise RatesError(f"{path} has no usable rates: JSON, XML and PDF are not read. Download it as CSV.")


def _delimiter_score(path: Path, head: list[str], delimiter: str, options: Options) -> tuple[int, float]:
    """Score a delimiter by the rows of data that it puts under a header, and then by the rows it splits."""
    rows = [cells for _, cells in _split(path, head, delimiter)]
    given = [line - 1 for line in options.header_rows(str(path), None) if line <= len(rows)]
    header = given or first_header(rows, delimiter == SPACES, options)
    width = max((len(rows[i]) for i in header), default=0)
    widths = range(max(width, 2) if delimiter == SPACES else 2, width + 2)
    fitting = [cells for cells in rows[max(header, default=0) + 1 :] if len(cells) in widths]
    data_rows = sum(holds_data(cells, options) for cells in fitting) if width > 1 else 0
    # Spaces split any prose, so in a tie they beat only a delimiter that splits nothing.
    split_rows = 0.5 if delimiter == SPACES else sum(len(cells) > 1 for cells in rows)
    return data_rows, split_rows


def _split(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        yield from enumerate(map(_words, lines), start=1)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise RatesError(
            f"{path}, line {reader.line_num}: {error}. Look for a quotation mark that is never closed."
        ) from None


def _words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()

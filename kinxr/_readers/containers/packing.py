"""Undo gzip, bzip2, xz and zip."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from kinxr._messages.errors import RatesError, listing


@contextmanager
def open_unpacked(raw: io.BufferedReader, path: Path) -> Iterator[Any]:
    """Open the file's uncompressed content, as a binary file that has `peek`."""
    try:
        with ExitStack() as stack:
            yield _open_contents(raw, path, stack)
    except (EOFError, OSError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # the disk's fault, not the file's
            raise
        raise RatesError(f"{path} is damaged or cut short ({error}). Download it again.") from None


def _open_contents(raw: io.BufferedReader, path: Path, stack: ExitStack) -> Any:
    start = raw.peek(10)
    if start.startswith(b"\x1f\x8b"):
        return stack.enter_context(gzip.GzipFile(fileobj=raw))
    if re.match(rb"BZh\d1AY&SY", start):
        return stack.enter_context(bz2.BZ2File(raw))
    if start.startswith(b"\xfd7zXZ"):
        return stack.enter_context(lzma.LZMAFile(raw))
    if not start.startswith(b"PK\x03\x04"):
        return raw
    archive = stack.enter_context(zipfile.ZipFile(raw))
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise RatesError(
            f"{path} holds {listing(names) or 'nothing'}. Unpack it, and name the files to read."
        )
    try:
        return stack.enter_context(archive.open(names[0]))
    except RuntimeError as error:  # a password, or a method that Python lacks
        raise RatesError(f"{path} cannot be unpacked here ({error}). Unpack it first.") from None

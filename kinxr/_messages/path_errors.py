"""The paths that Python can open and the NetCDF library cannot."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class UnusablePath(OSError):
    """Nothing is wrong with the file but its path."""


@contextmanager
def explaining_path(path: Path, shown: Path | None = None) -> Iterator[None]:
    """Around the call that opens a file. The library says that it is missing or forbidden, when it is not."""
    try:
        yield
    except (OSError, UnicodeError) as error:
        text = str(path.absolute())
        if os.sep != "\\" and "\\" in text:
            cause = "a backslash"
        elif not text.isascii():
            cause = "letters outside ASCII, which it often cannot on Windows"
        else:
            raise
        is_of_the_path = getattr(error, "errno", errno.EINVAL) in (errno.ENOENT, errno.EACCES, errno.EINVAL)
        if not is_of_the_path or not os.access(path, os.R_OK):
            raise
        raise UnusablePath(
            f"The NetCDF library cannot open {shown or path}, since the path has {cause}. Use a folder and a "
            "name of plain letters."
        ) from error

"""Fetch the UN's files. One that is not whole never gets its name."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kinxr._facts.errors import RatesError
from kinxr._facts.progress import Progress
from kinxr._wpp.files import FILES, Damaged, File, blocks

_RETRIES = 3
_TIMEOUT_SECONDS = 60
_CHUNK_BYTES = 2**18


class _Bar:
    """What pooch expects of a progress bar."""

    total = 0

    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def update(self, more: int) -> None:
        self.progress.advance(more / self.total if self.total else 0)

    def reset(self) -> None:
        """Pooch does this before it fills the bar."""

    def close(self) -> None:
        self.progress.update(1)


def downloaded(address: str, folder: Path, progress: bool | None) -> dict[str, Path]:
    """Each file's path by its name. Those that an earlier try left in the folder are not fetched again."""
    return {file.name: _fetched(address, folder, file, progress) for file in FILES}


def _fetched(address: str, folder: Path, file: File, progress: bool | None) -> Path:
    import pooch
    import requests

    def download(url: str, target: str, store: Any) -> None:
        title = f"Downloading file {FILES.index(file) + 1} of {len(FILES)}"
        with Progress(title, 1, progress) as bar:
            pooch.HTTPDownloader(_Bar(bar), _CHUNK_BYTES, timeout=_TIMEOUT_SECONDS)(url, target, store)
        # The UN gives no checksums, but gzip holds its own. Pooch tries again after a ValueError.
        deque(blocks(Path(target), file), maxlen=0)

    address = address.rstrip("/") + "/"
    store = pooch.Pooch(folder, address, registry={file.name: None}, retry_if_failed=_RETRIES)
    try:
        with _quiet(pooch.get_logger()):
            return Path(store.fetch(file.name, downloader=download))
    except (requests.RequestException, Damaged) as error:
        kind = RatesError if isinstance(error, Damaged) else ConnectionError
        raise kind(
            f"{address}{file.name} could not be downloaded in {_RETRIES + 1} tries: "
            f"{str(error).rstrip('.')}. "
            "Try again, which keeps the files that are done. Or download them yourself, and give their "
            "folder as source=, or as wpp:FOLDER on the command line."
        ) from None


@contextmanager
def _quiet(logger: logging.Logger) -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)

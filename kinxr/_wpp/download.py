"""Download the UN's files, from a server that drops connections.

A file is written under the suffix .part, and gets its own name only once it is complete and sound.
"""

import json
import re
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from kinxr._messages.errors import RatesError
from kinxr._messages.progress import Progress
from kinxr._wpp.files import FILES, DamagedFile, File, blocks

_PAUSES = (1, 2, 4, 8, 16, 32, 60, 60)  # seconds, after each try in a row that brought nothing
_PAUSES_OFFLINE = 2  # how many of those pauses are taken if the server has never been reached
_LONGEST_PAUSE = 3600  # seconds that the server may ask us to wait
_MOST_DAMAGED = 4  # damaged copies of one file, before giving up
_MOST_RESTARTS = 10  # from the first byte, without getting further than before
_TIMEOUT_SECONDS = 120
_CHUNK_BYTES = 2**18


def download_files(address: str, folder: Path, progress: bool | None) -> dict[str, Path]:
    """Each file's path by its name. What an earlier call left in the folder is not fetched again."""
    folder.mkdir(exist_ok=True)
    for number, file in enumerate(FILES, start=1):
        if not (folder / file.name).is_file():
            with Progress(f"Downloading file {number} of {len(FILES)}", 1, progress) as bar:
                _Download(f"{address.rstrip('/')}/{file.name}", folder, file, bar).finish()
    return {file.name: folder / file.name for file in FILES}


class _Download:
    def __init__(self, url: str, folder: Path, file: File, bar: Progress) -> None:
        self.url, self.file, self.bar = url, file, bar
        self.path, self.part = folder / file.name, folder / f"{file.name}.part"
        self.note = folder / f"{file.name}.json"  # which version of the file the part is of
        self.version: dict[str, Any] = {}
        with suppress(OSError, ValueError):
            self.version = json.loads(self.note.read_text())
        self.received = 0  # bytes, in all tries
        self.furthest = 0  # the largest size that the part has had
        self.restarts = 0  # from the first byte, since it last grew beyond that

    @property
    def size(self) -> int:
        return self.part.stat().st_size if self.version and self.part.exists() else 0

    def finish(self) -> None:
        """Download the file, and try again after each failure for as long as new bytes come."""
        import requests
        import urllib3

        fruitless = damaged = 0
        while True:
            before = self.received
            try:
                self._fetch_the_rest()
                # Read it through. The UN gives no checksums, but gzip has its own.
                deque(blocks(self.part, self.file), maxlen=0)
                break
            except DamagedFile as error:
                may_be_dropped = error.ends_early and self.version["size"] is None
                if may_be_dropped and self.received > before and self.restarts <= _MOST_RESTARTS:
                    continue
                self._discard_part()
                if (damaged := damaged + 1) == _MOST_DAMAGED:
                    raise RatesError(self._failure(error)) from None
                time.sleep(_PAUSES[damaged])
            except (requests.RequestException, urllib3.exceptions.HTTPError, ConnectionError) as error:
                fruitless = 0 if self.received > before else fruitless + 1
                pause = self._pause(error, fruitless)
                if pause is None or self.restarts > _MOST_RESTARTS:
                    raise ConnectionError(self._failure(error)) from None
                time.sleep(pause)
        self.part.replace(self.path)
        self.note.unlink()
        self.bar.update(1)

    def _fetch_the_rest(self) -> None:
        """Make one request, for the bytes that the partial file still lacks."""
        import requests

        if self.size and self.size == self.version["size"]:
            return
        headers = {"Accept-Encoding": "identity"}  # a range counts the bytes as they are sent
        if self.size:
            headers["Range"] = f"bytes={self.size}-"
            etag = self.version["etag"]
            if validator := etag if etag and not etag.startswith("W/") else self.version["modified"]:
                headers["If-Range"] = validator
        with requests.get(self.url, headers=headers, stream=True, timeout=_TIMEOUT_SECONDS) as reply:
            if reply.status_code != requests.codes.range_not_satisfiable:
                reply.raise_for_status()
            start, version = _start_and_version(reply)
            if start == 0:
                self._discard_part()
                self.version = version
                self.note.write_text(json.dumps(version))
            elif start != self.size or _differ(version, self.version):  # a server may ignore If-Range
                self._discard_part()
                raise ConnectionError("the file changed on the server")
            self.version["size"] = version["size"] or self.version["size"]
            self._append(reply)
        if self.version["size"] not in (None, self.size):
            raise ConnectionError(f"the reply ended at byte {self.size:,} of {self.version['size']:,}")

    def _append(self, reply: Any) -> None:
        with self.part.open("ab") as part:
            # Unlike `iter_content`, this loses nothing that came just before the connection was dropped.
            while data := reply.raw.read1(_CHUNK_BYTES, decode_content=False):
                self.received += part.write(data)
                if part.tell() > self.furthest:
                    self.furthest, self.restarts = part.tell(), 0
                self.bar.update(part.tell() / self.version["size"] if self.version["size"] else 0)

    def _discard_part(self) -> None:
        self.restarts += self.size > 0
        self.version = {}
        self.part.unlink(missing_ok=True)
        self.note.unlink(missing_ok=True)

    def _pause(self, error: Exception, fruitless: int) -> float | None:
        """Seconds until the next try; None if there is no use in one."""
        import urllib3

        reason = getattr(error.args[0], "reason", None) if error.args else None
        is_offline = isinstance(reason, urllib3.exceptions.NewConnectionError) and not self.received
        if fruitless > (_PAUSES_OFFLINE if is_offline else len(_PAUSES)):
            return None
        pause: float = _PAUSES[fruitless - 1] if fruitless else 0
        if (reply := getattr(error, "response", None)) is not None:
            if reply.status_code < 500 and reply.status_code not in (408, 425, 429):
                return None
            with suppress(KeyError, urllib3.exceptions.InvalidHeader):
                pause = max(pause, urllib3.Retry().parse_retry_after(reply.headers["Retry-After"]))
        return pause if pause <= _LONGEST_PAUSE else None

    def _failure(self, error: Exception) -> str:
        retry_after = getattr(getattr(error, "response", None), "headers", {}).get("Retry-After")
        wait = f" (Retry-After: {retry_after})" if retry_after else ""
        return (
            f"{self.url} could not be downloaded: {str(error).rstrip('.')}"
            f"{wait}. Try again, which keeps all that has come. Or download the files yourself, and give "
            "their folder as source=, or as wpp:FOLDER on the command line."
        )


def _start_and_version(reply: Any) -> tuple[int | None, dict[str, Any]]:
    """Where in the file a reply starts, if it says; and what tells this version of the file from others."""
    start, size = 0, reply.headers.get("Content-Length", "")
    if reply.status_code != 200:
        if not (span := re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", reply.headers.get("Content-Range", ""))):
            return None, {}
        start, size = int(span[1]), span[2]
    marks = {"etag": reply.headers.get("ETag"), "modified": reply.headers.get("Last-Modified")}
    return start, marks | {"size": int(size) if size.isdecimal() else None}


def _differ(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two replies are of different versions of a file. Either may leave out any of the marks."""
    return any(one[key] != other[key] for key in one if None not in (one[key], other[key]))

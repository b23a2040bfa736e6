"""One writer at a time for each name. The system frees the lock of a process that is killed."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kinxr._files.atomic import naming_in_errors, remove, short_name

_NO_LOCKS_HERE = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def sole_writer(target: Path, *, wait: bool = False) -> Iterator[bool]:
    """Lock the name `target`. Yield whether that worked, since some network file systems have no locks."""
    from filelock import FileLock, Timeout

    path = target.with_name(f".{short_name(target)}.lock")
    # A soft lock is a mere file, which a killed job on another machine would leave in the way.
    lock = FileLock(path, blocking=wait, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise BlockingIOError(
            f"Another run is writing {target}. Wait for it to end, or give another name."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS_HERE:
            with naming_in_errors(target):
                raise
    try:
        if lock.is_locked:
            _clear_killed_runs(target)
        yield lock.is_locked
    finally:
        with suppress(OSError):  # Windows cannot remove a lock that is held, and there `release` does it
            path.unlink()
        lock.release()


def _clear_killed_runs(target: Path) -> None:
    hidden = re.compile(rf"\.{re.escape(short_name(target))}\.[0-9a-f]{{8}}\.tmp")
    with suppress(PermissionError):  # a folder that may be written to, but not listed
        for path in list(target.parent.iterdir()):
            if hidden.fullmatch(path.name):
                remove(path)

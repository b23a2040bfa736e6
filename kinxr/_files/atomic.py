"""Write a file or a folder so that its name never holds half of it."""

import hashlib
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

FilePath = str | os.PathLike[str]

_LONGEST_STEM = 200  # bytes, of the 255 that a name may have


def checked_target(path: FilePath) -> Path:
    target = resolved_target(path)
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"Cannot write to {path}: it is not a plain file. Give a file name.")
    return target


def resolved_target(path: FilePath) -> Path:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write to {path}: the folder {target.parent} does not exist.")
    return target


def short_name(target: Path) -> str:
    """The file's name, or a hash of it if it is too long to take a suffix."""
    name = os.fsencode(target.name)
    return target.name if len(name) <= _LONGEST_STEM else hashlib.sha256(name).hexdigest()[:32]


def hidden_beside(target: Path, suffix: str = "tmp") -> Path:
    return target.with_name(f".{short_name(target)}.{secrets.token_hex(4)}.{suffix}")


@contextmanager
def naming_in_errors(target: Path) -> Iterator[None]:
    """Make an error name the user's file, and not the hidden one that is being created beside it."""
    try:
        yield
    except OSError as error:
        raise type(error)(f"Cannot write to {target}: {error.strerror}.") from None


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Give a temporary name to write to. The file takes its final name only if no error is raised."""
    target = checked_target(path)
    temporary = hidden_beside(target)
    with naming_in_errors(target):
        temporary.touch(exist_ok=False)
    try:
        yield temporary
        sync_file(temporary)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    with rescuing_result(temporary, target):
        _copy_mode(target, temporary)
        temporary.replace(target)


def replace_folder(new: Path, target: Path) -> None:
    """No folder can be renamed over another, so the older one steps aside until the new one is in place."""
    older = hidden_beside(target, "old")
    _copy_mode(target, new)
    if target.exists():
        target.rename(older)
    try:
        new.rename(target)
    except OSError as error:
        try:
            if older.exists():
                older.rename(target)
        except OSError:
            raise type(error)(f"{error.strerror}, and the older store is now {older}") from error
        raise
    shutil.rmtree(older, ignore_errors=True)


def _copy_mode(older: Path, new: Path) -> None:
    with suppress(OSError):  # there may be no older one, and some file systems have no modes
        shutil.copymode(older, new)


@contextmanager
def rescuing_result(finished: Path, target: Path) -> Iterator[None]:
    """Guard the last rename, and keep the finished result under another name if that fails.

    Windows refuses the rename while a program has the older file open.
    """
    with interrupts_deferred():
        try:
            yield
        except OSError as error:
            name = Path(short_name(target))
            kept = target.with_name(f"{name.stem}.new-{secrets.token_hex(4)}{name.suffix or target.suffix}")
            advice = "If a program has the older one open, close it, and then rename the new one."
            try:
                shutil.move(finished, kept)
            except OSError:
                kept, advice = finished, "Move it before you write to that name again, which would remove it."
            reason = str(error.strerror or error).rstrip(".")
            raise type(error)(
                f"Could not replace {target} ({reason}). The finished result is kept as {kept}. {advice}"
            ) from error
        finally:
            sync_folder(target.parent)


def remove(path: Path) -> None:
    """A folder is renamed first, so that a task that is still running can add nothing to it."""
    with suppress(OSError):
        path = path.rename(hidden_beside(path)) if path.is_dir() else path
        path.unlink()
    shutil.rmtree(path, ignore_errors=True)


def sync_file(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def sync_folder(folder: Path) -> None:
    """A new name outlives a power cut only once its folder is synced."""
    with suppress(OSError):  # Windows and some network file systems cannot do it
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def interrupts_deferred(only_first: bool = False) -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C back until the block ends, or until it calls the function that is yielded.

    Bare `except`s in netCDF4 would swallow it. With `only_first`, a second one is not held back.
    """
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    in_main_thread = threading.current_thread() is threading.main_thread()
    held = {number: handler for number, handler in handlers.items() if in_main_thread and callable(handler)}
    received: list[Any] = []

    def let_through() -> None:
        if received:
            number, received[:] = received[0], []
            held[number](number, None)

    def receive(number: int, _frame: Any) -> None:
        received.append(number)
        if only_first and len(received) > 1:
            let_through()

    for number in held:
        signal.signal(number, receive)
    try:
        yield let_through
    finally:
        for number, handler in held.items():
            signal.signal(number, handler)
        let_through()

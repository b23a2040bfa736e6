"""Write a file or a folder so that its name never holds half of it."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

FilePath = str | os.PathLike[str]


def checked_target(path: FilePath) -> Path:
    target = in_a_folder(path)
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"Cannot write to {path}: it is not a plain file. Give a file name.")
    return target


def in_a_folder(path: FilePath) -> Path:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write to {path}: the folder {target.parent} does not exist.")
    return target


def hidden_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")


@contextmanager
def replacing(path: FilePath, *, synced: bool = True) -> Iterator[Path]:
    """A temporary name to write to. It takes the final name only if the block ends well."""
    target = checked_target(path)
    temporary = hidden_beside(target)
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(f"Cannot write to {path}: {error.strerror}.") from None
    try:
        yield temporary
        if synced:
            sync_file(temporary)
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
        if synced:
            sync_folder(target.parent)
    finally:
        temporary.unlink(missing_ok=True)


def replace_folder(new: Path, target: Path) -> None:
    """No folder can be renamed over another, so the older one steps aside until the new one is in place."""
    older = hidden_beside(target)
    with interrupts_deferred():
        if target.exists():
            new.chmod(target.stat().st_mode)
            target.rename(older)
        try:
            new.rename(target)
        except OSError:
            if older.exists():
                older.rename(target)
            raise
        sync_folder(target.parent)
        shutil.rmtree(older, ignore_errors=True)


def remove_folder(folder: Path) -> None:
    """It is renamed first, so that a task that is still running can add nothing to it."""
    with suppress(FileNotFoundError):
        shutil.rmtree(folder.rename(hidden_beside(folder)), ignore_errors=True)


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
def interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Bare `except`s in netCDF4 would swallow it."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    in_main_thread = threading.current_thread() is threading.main_thread()
    held = {number: handler for number, handler in handlers.items() if in_main_thread and callable(handler)}
    received: list[int] = []
    for number in held:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for number, handler in held.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])

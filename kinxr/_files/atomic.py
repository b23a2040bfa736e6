"""Write a file so that its name never holds half of it."""

import os
import secrets
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FilePath = str | os.PathLike[str]


def checked_target(path: FilePath) -> Path:
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"Cannot write to {path}: it is not a plain file. Give a file name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write to {path}: the folder {target.parent} does not exist.")
    return target


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A temporary name to write to. It takes the final name only if the block ends well."""
    target = checked_target(path)
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(f"Cannot write to {path}: {error.strerror}.") from None
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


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

"""`kinxr`: run a command, and turn what goes wrong into a message and an exit status."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence

from kinxr._cli.flag_names import in_flags
from kinxr._cli.parser import build_parser

_BAD_INPUT, _INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show is no reason to stop
        sys.stdout.reconfigure(errors="backslashreplace")
    options = build_parser().parse_args(arguments)
    # A batch system ends a job with SIGTERM, which must tidy up as Ctrl-C does.
    handles_signals = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if handles_signals else None
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _print_message(f"warning: {in_flags(message)}")
            options.run(options)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ImportError, MemoryError) as error:
        _print_message(f"error: {in_flags(error)}")
        return _BAD_INPUT
    except KeyboardInterrupt:
        hint = " Run the same command again to go on." if getattr(options, "resume", False) else ""
        _print_message(f"interrupted; no file was written or replaced.{hint}")
        return _INTERRUPTED
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
    return 0


def _print_message(message: str) -> None:
    print(f"kinxr: {message}", file=sys.stderr)

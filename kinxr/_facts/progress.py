"""A progress bar for terminals."""

import sys
import time
from types import TracebackType

_WIDTH = 30
_QUIET_SECONDS = 0.2


class Progress:
    """Draws on standard error if `shown` is true, or if it is None and that is a terminal."""

    def __init__(self, title: str, total: float, shown: bool | None = None) -> None:
        self.title, self.total = title, max(total, 1)
        self.shown = sys.stderr.isatty() if shown is None else shown
        self.started, self.drawn = time.monotonic(), 0.0

    def __enter__(self) -> "Progress":
        self.update(0)
        return self

    def update(self, done: float) -> None:
        now, share = time.monotonic(), min(done / self.total, 1)
        if not self.shown or (now - self.drawn < _QUIET_SECONDS and share < 1):
            return
        self.drawn = now
        bar = ("#" * round(share * _WIDTH)).ljust(_WIDTH, ".")
        print(
            f"\r{self.title} [{bar}] {share:4.0%} {now - self.started:.0f} s",
            end="",
            file=sys.stderr,
            flush=True,
        )

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self.shown:
            print(file=sys.stderr)

"""A progress bar for terminals and notebooks."""

import os
import sys
import warnings
from typing import Any

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
_NOTEBOOK_DELAY_SECONDS = 1  # so that quick calls leave no bars in a notebook


class Progress:
    """Draws if `shown` is true, or if it is None and there is a terminal or a notebook to draw on."""

    def __init__(self, title: str, total: float, shown: bool | None = None) -> None:
        self.title, self.total, self.done = title, max(total, 1), 0.0
        self.shown = (sys.stderr.isatty() or _in_notebook()) if shown is None else shown
        self._delay = _NOTEBOOK_DELAY_SECONDS if shown is None and _in_notebook() else 0
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        if self.shown:
            with warnings.catch_warnings(action="ignore"):  # without ipywidgets it warns, and draws text
                from tqdm.auto import tqdm
            self._bar = tqdm(
                desc=self.title, total=self.total, bar_format=_FORMAT, delay=self._delay, **_size()
            )
        return self

    def update(self, done: float) -> None:
        self.done = min(done, self.total)
        if self._bar is not None:
            self._bar.update(self.done - self._bar.n)

    def advance(self, more: float) -> None:
        self.update(self.done + more)

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _size() -> dict[str, int]:
    """Some terminals, as in containers, report no size. tqdm would draw nothing on them."""
    try:
        return {} if all(os.get_terminal_size(sys.stderr.fileno())) else {"ncols": 79, "nrows": 24}
    except (OSError, ValueError):
        return {}


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")

"""A progress bar, and a word on other waits, for terminals and notebooks."""

import multiprocessing
import os
import sys
import warnings
from typing import Any

from kinxr._messages.warning import current_call

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
_NOTEBOOK_DELAY_SECONDS = 1  # so that quick calls leave no bars in a notebook
_said: set[tuple[str | None, str]] = set()


class Progress:
    """Draws if `shown` is true, or if it is None and there is a terminal or a notebook to draw on."""

    def __init__(self, title: str, total: float, shown: bool | None = None) -> None:
        self.title, self.total, self.done = title, max(total, 1), 0.0
        self.shown = _is_watched() if shown is None else shown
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


def say_once(line: str) -> None:
    """Once in a call, if someone is watching. Workers share their parent's terminal, and so keep quiet."""
    if _is_watched() and not multiprocessing.parent_process() and (current_call(), line) not in _said:
        from tqdm import tqdm

        _said.add((current_call(), line))
        # It goes above any bar. A notebook would show standard error in the colour of a warning.
        tqdm.write(line, file=sys.stdout if _in_notebook() else sys.stderr)


def _is_watched() -> bool:
    return (sys.stderr is not None and sys.stderr.isatty()) or _in_notebook()


def _size() -> dict[str, int]:
    """Some terminals, as in containers, report no size. tqdm would draw nothing on them."""
    try:
        return {} if all(os.get_terminal_size(sys.stderr.fileno())) else {"ncols": 79, "nrows": 24}
    except (OSError, ValueError):
        return {}


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")

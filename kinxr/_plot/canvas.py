"""What all figures share: panels, a heading, a legend and notes."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinxr._messages.errors import OptionError, import_extra
from kinxr._plot.colours import colours
from kinxr._plot.dimensions import split_by_label
from kinxr._words.headings import Words
from kinxr._words.phrases import capitalised

SMALLEST_SCALE = 0.002  # of an axis, so that numbers of kin that are all but 0 do not fill it
SEPARATE_SCALES = "Each panel has its own scale."
_MOST_PANELS = 30
_PANELS_IN_A_ROW = 4
_LEGEND_LETTERS = 40
_PANEL_INCHES = (2.7, 2.1)
_SINGLE_INCHES = (6.0, 3.8)
_TITLE_POINTS, _NOTE_POINTS = 10, 8
_NOTE_STYLE: dict[str, Any] = {"fontsize": _NOTE_POINTS, "color": "0.35", "ha": "left"}


class Panels(NamedTuple):
    """The options that every figure takes."""

    col: str | None
    col_wrap: int | None
    ax: Any
    always_one_scale: bool = False

    @property
    def share_scale(self) -> bool:
        """Panels share one scale unless they are kin types, whose numbers mostly differ too much."""
        return self.always_one_scale or self.col != "kin_type"


def draw_panels(
    data: Any,
    draw: Callable[[Any, Any], Any],
    words: Words,
    panels: Panels,
    *,
    labels: tuple[str, str] = ("", ""),
    values_on: str | None = None,
    subject: str = "",
    notes: Sequence[str] = (),
    inches: tuple[float, float] | None = None,
    reverse_legend: bool = False,
    add_colour_bars: Callable[[], Any] | None = None,
) -> Any:
    """Call `draw(axes, data)` for each panel. Returns the axes, or the figure if there is a `col`.

    `labels` are those of the axes, and `values_on` names the one with the values, "x" or "y". `subject`
    opens the heading, and `notes` go below. `inches` is the size of a panel. `add_colour_bars` is called once
    the panels are drawn, and returns the axes of a bar that lies below them.
    """
    parts = split_by_label(data, panels.col, words)
    grid = _grid(len(parts), panels, inches, share_y=values_on == "x")
    all_axes = [axes for axes in grid.flat if axes is not None]
    figure = all_axes[0].figure
    for axes, (_, part) in zip(all_axes, parts, strict=True):
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes, part)

    notes = [words.kin.note(), words.note_on_men(data), *notes]
    if values_on and len(parts) > 1:
        if panels.share_scale:
            _same_scale(all_axes, values_on)
        else:
            notes.append(SEPARATE_SCALES)
    lowest = add_colour_bars() if add_colour_bars else all_axes[0]
    _label_axes(grid, labels)
    _legend(all_axes, own_figure=panels.ax is None, reverse=reverse_legend)
    context = words.context(data, sex_is_on_axis=words.focal_age_axis in labels)
    _titles(all_axes, [title for title, _ in parts], subject, context, own_figure=panels.ax is None)
    _notes(lowest, " ".join(filter(None, notes)), own_figure=panels.ax is None)
    return all_axes[0] if panels.col is None or panels.ax is not None else figure


def from_zero(axes: Any) -> None:
    """Start the y axis at zero, and leave no margin along x."""
    axes.margins(x=0)
    axes.set_ylim(0, max(axes.get_ylim()[1], SMALLEST_SCALE))


def as_per_cent(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{100 * value:g}%")


def coloured_series(
    panel: Any, dim: str | None, words: Words, palette: Sequence[Any] | None = None
) -> list[tuple[str | None, Any, Any]]:
    """The legend's label, the values and the colour of each series along `dim`."""
    series = []
    for (label, values), colour in zip(
        split_by_label(panel, dim, words), palette or colours(panel, dim), strict=True
    ):
        # Matplotlib would leave a label that starts with an underscore out of the legend.
        guard = "\N{ZERO WIDTH SPACE}" if label and label.startswith("_") else ""
        series.append((guard + escaped(label) if label else None, values, colour))
    return series


def escaped(text: str) -> str:
    """Keep matplotlib from reading what lies between two dollar signs as a formula.

    Text stays plain until it is drawn. It passes through here once: in `wrapped`, in `coloured_series`, or as
    the label of a tick.
    """
    return text.replace("$", r"\$")


def wrapped(text: str, inches: float, points: float = _TITLE_POINTS) -> str:
    """A title, a label or a note as matplotlib needs it: escaped, and in lines that fit this width."""
    letters = max(int(inches * 72 / (0.57 * points)), 12)
    return escaped("\n".join(textwrap.fill(line, letters) for line in text.splitlines()))


def _grid(count: int, panels: Panels, inches: tuple[float, float] | None, share_y: bool) -> np.ndarray:
    """Rows and columns of axes, with None where the last row falls short."""
    pyplot = import_extra("matplotlib.pyplot", "plot")
    if count > _MOST_PANELS:
        raise ValueError(f"col={panels.col!r} would make {count} panels. Select up to {_MOST_PANELS}.")
    if panels.ax is not None:
        if count > 1:
            raise OptionError(
                f"ax= is one panel, but {panels.col!r} has {count} labels. Select one, or show it with hue=.",
                "hue",
            )
        return np.array([[panels.ax]])

    evenly_filled = math.ceil(count / math.ceil(count / _PANELS_IN_A_ROW))
    n_columns = min(count, panels.col_wrap or evenly_filled)
    n_rows = math.ceil(count / n_columns)
    if count == 1:
        size = inches or _SINGLE_INCHES
    else:
        width, height = inches or _PANEL_INCHES
        size = (width * n_columns + 0.7, height * n_rows + 0.8)
    _, grid = pyplot.subplots(
        n_rows, n_columns, figsize=size, sharey=share_y, squeeze=False, layout="constrained"
    )
    for spare in grid.flat[count:]:
        spare.remove()
    grid.flat[count:] = None
    return grid


def _same_scale(all_axes: Sequence[Any], axis: str) -> None:
    limits = np.array([getattr(axes, f"get_{axis}lim")() for axes in all_axes])
    for axes in all_axes:
        axes.set(**{f"{axis}lim": (limits.min(), limits.max())})


def _label_axes(grid: np.ndarray, labels: tuple[str, str]) -> None:
    first = grid[0, 0]
    width, height = first.figure.get_size_inches()
    if grid.size == 1:
        first.set(xlabel=wrapped(labels[0], width - 1), ylabel=wrapped(labels[1], height - 0.4))
        return
    for column in grid.T:
        lowest = [axes for axes in column if axes is not None][-1]
        lowest.set_xlabel(wrapped(labels[0], width / grid.shape[1] - 0.3))
    if labels[1]:
        first.figure.supylabel(wrapped(labels[1], height - 0.2), fontsize=_TITLE_POINTS)


def _titles(
    all_axes: Sequence[Any], titles: Sequence[str | None], subject: str, context: str, own_figure: bool
) -> None:
    figure = all_axes[0].figure
    if own_figure:  # labels and legends take room from the panels
        figure.get_layout_engine().execute(figure)
    room = width_in_inches(all_axes[0])
    if len(all_axes) == 1:
        context = ", ".join(filter(None, [titles[0], context]))
    heading = "\n".join(capitalised(line) for line in (subject, context) if line)
    if len(all_axes) == 1:
        all_axes[0].set_title(wrapped(heading, room), fontsize=_TITLE_POINTS, loc="left")
        return
    for axes, title in zip(all_axes, titles, strict=True):
        axes.set_title(wrapped(capitalised(title or ""), room), fontsize=_TITLE_POINTS, loc="left")
    if heading:
        figure.suptitle(wrapped(heading, figure.get_figwidth() - 0.4, 11), fontsize=11)


def width_in_inches(axes: Any) -> float:
    return axes.get_position(original=True).width * axes.figure.bbox.width / axes.figure.dpi


def _notes(axes: Any, text: str, own_figure: bool) -> None:
    if not text:
        return
    if own_figure:
        figure = axes.figure
        text = wrapped(text, figure.get_figwidth() - 0.2, _NOTE_POINTS)
        figure.supxlabel(text, x=0.01, **_NOTE_STYLE)
        figure.set_figheight(figure.get_figheight() + 0.14 * len(text.splitlines()))
    else:
        below = axes.xaxis.label if axes.axison else axes
        text = wrapped(text, width_in_inches(axes), _NOTE_POINTS)
        offset = {"xytext": (0, -4), "textcoords": "offset points", "va": "top"}
        axes.annotate(text, (0, 0), xycoords=(axes, below), **offset, **_NOTE_STYLE)


def _legend(all_axes: Sequence[Any], own_figure: bool, reverse: bool) -> None:
    entries = {
        label: handle
        for axes in all_axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    labels = list(reversed(entries) if reverse else entries)
    handles = [entries[label] for label in labels]
    n_columns = math.ceil(len(labels) / 16)
    style = {"frameon": False, "fontsize": 9, "ncols": n_columns}
    if not own_figure:
        all_axes[0].legend(handles, labels, **style)
        return
    figure = all_axes[0].figure
    letters = min(max(map(len, labels)), _LEGEND_LETTERS)
    labels = [textwrap.fill(label, _LEGEND_LETTERS) for label in labels]
    figure.legend(handles, labels, loc="outside center right", **style)
    lines = sum(label.count("\n") + 1.5 for label in labels) / n_columns
    figure.set_figwidth(figure.get_figwidth() + 0.07 * letters * n_columns)
    figure.set_figheight(max(figure.get_figheight(), 0.15 * lines + 0.9))

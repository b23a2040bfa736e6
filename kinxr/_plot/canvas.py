"""What all figures share: panels, colours, legends, and the check for leftover dimensions."""

import math
import textwrap
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.errors import import_extra, listing
from kinxr._plot.words import Words

# Okabe and Ito's colours, which the colour-blind can tell apart, and then Tol's muted ones.
COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#F0E442",
    "#332288",
    "#999999",
    "#882255",
)
LINE_COLOURS = tuple(colour for colour in COLOURS if colour != "#F0E442")
_DASHES = ("-", "--", ":", "-.")
SMALLEST_SCALE = 0.002  # less than this is nobody, and does not deserve a whole axis
_MOST_PANELS = 30
_LEGEND_LETTERS = 40
_PANEL_INCHES = (2.7, 2.1)
_SINGLE_INCHES = (6.0, 3.8)


def line_style(position: int) -> dict[str, Any]:
    return {
        "color": LINE_COLOURS[position % len(LINE_COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
    }


def only(data: Any, used: Iterable[Hashable | None], cure: str = "col= or hue=") -> Any:
    """Compute the data, once no dimension is left that the figure does not show."""
    used = [dim for dim in used if dim is not None]
    for dim in used:
        if dim not in data.coords and dim not in data.dims:
            raise ValueError(f"There is no dimension {dim!r} to draw; there are {listing(data.dims)}.")
        if used.count(dim) > 1:
            raise ValueError(f"The figure cannot show {dim!r} in two ways. Choose another {cure}.")
    for dim in data.dims:
        if dim not in used and data.sizes[dim] > 1:
            label = np.asarray(data[dim].values[0]).item()
            raise ValueError(
                f"The dimension {dim!r} is left over, with {data.sizes[dim]} labels. Select one, as with "
                f".sel({dim}={label!r}), or show it with {cure}."
            )
    data = data.squeeze([dim for dim in data.dims if dim not in used])
    return data.expand_dims([dim for dim in used if dim not in data.dims]).compute()


def each(data: Any, dim: Hashable | None, words: Words) -> list[tuple[str | None, Any]]:
    if dim is None:
        return [(None, data)]
    return [(words.label(dim, data[dim].values[i]), data.isel({dim: i})) for i in range(data.sizes[dim])]


def draw_panels(
    data: Any,
    draw: Callable[[Any, Any], Any],
    words: Words,
    *,
    col: Hashable | None,
    col_wrap: int | None,
    ax: Any,
    labels: tuple[str, str],
    share_y: bool = False,
    reverse_legend: bool = False,
    inches: tuple[float, float] | None = None,
) -> Any:
    """Call `draw(axes, data)` for each panel. Returns the axes, or the figure if there is a `col`."""
    pyplot = import_extra("matplotlib.pyplot", "plot")
    panels = each(data, col, words)
    if len(panels) > _MOST_PANELS:
        raise ValueError(f"col={col!r} would make {len(panels)} panels. Select up to {_MOST_PANELS}.")
    if ax is not None and len(panels) > 1:
        raise ValueError(
            f"ax= is one panel, but {col!r} has {len(panels)} labels. Select one, or show it with hue=."
        )
    n_columns = min(
        len(panels),
        col_wrap
        or (len(panels) if len(panels) <= 4 else math.ceil(len(panels) / math.ceil(len(panels) / 4))),
    )
    n_rows = math.ceil(len(panels) / n_columns)
    if ax is None:
        width, height = inches or (_SINGLE_INCHES if len(panels) == 1 else _PANEL_INCHES)
        size = (width * n_columns + 0.7 * (len(panels) > 1), height * n_rows + 0.8 * (len(panels) > 1))
        figure, grid = pyplot.subplots(
            n_rows, n_columns, figsize=size, sharey=share_y, squeeze=False, layout="constrained"
        )
        all_axes = list(grid.flat)
    else:
        figure, all_axes = ax.figure, [ax]

    context = words.context(data)
    for axes, (title, panel) in zip(all_axes, panels, strict=False):
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes, panel)
        shown = ", ".join(filter(None, [title, context] if len(panels) == 1 else [title]))
        axes.set_title(shown[:1].upper() + shown[1:], fontsize=10, loc="left", wrap=True)
    for axes in all_axes[len(panels) :]:
        axes.remove()
    if len(panels) == 1:
        all_axes[0].set(xlabel=labels[0], ylabel=labels[1])
    else:
        figure.supxlabel(labels[0], fontsize=10)
        figure.supylabel(labels[1], fontsize=10)
        if context:
            figure.suptitle(context[:1].upper() + context[1:], fontsize=11)
    _legend(figure, all_axes[: len(panels)], own_figure=ax is None, reverse=reverse_legend)
    return all_axes[0] if col is None or ax is not None else figure


def _legend(figure: Any, all_axes: Sequence[Any], own_figure: bool, reverse: bool) -> None:
    entries = {
        label: handle
        for axes in all_axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    labels = list(entries)[:: -1 if reverse else 1]
    options = {"frameon": False, "fontsize": 9, "ncols": math.ceil(len(labels) / 16)}
    if own_figure:
        wrapped = [textwrap.fill(label, _LEGEND_LETTERS) for label in labels]
        figure.legend([entries[label] for label in labels], wrapped, loc="outside center right", **options)
        letters = min(max(map(len, labels)), _LEGEND_LETTERS)
        figure.set_figwidth(figure.get_figwidth() + 0.07 * letters * options["ncols"])
        lines = sum(label.count("\n") + 1.5 for label in wrapped) / options["ncols"]
        figure.set_figheight(max(figure.get_figheight(), 0.15 * lines + 0.3))
    else:
        all_axes[0].legend([entries[label] for label in labels], labels, **options)


def default_col(data: xr.DataArray | xr.Dataset, col: str | None, *taken: str | None) -> str | None:
    """Kin types take the panels, unless something else has them."""
    return (
        "kin_type" if col is None and "kin_type" not in taken and data.sizes.get("kin_type", 0) > 1 else col
    )


def from_zero(axes: Any) -> None:
    axes.margins(x=0)
    axes.set_ylim(0, max(axes.get_ylim()[1], SMALLEST_SCALE))

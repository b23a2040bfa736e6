"""Figures that set values side by side: populations, and numbers of kin."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.structure import living
from kinxr._plot.canvas import LINE_COLOURS, SMALLEST_SCALE, draw_panels, each, only
from kinxr._plot.merged import kept, summed
from kinxr._plot.words import Words, kin_words

_MARKERS = "osD^vP"
_MOST_ROWS = 80
_SHOWN_CHANCE = 0.999


def compare(
    network: xr.Dataset,
    *,
    along: str = "country",
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Living kin as dots, a row for each country. Types are summed, unless shown by `hue` or `col`."""
    merged = summed(network, hue, col)
    data = living(merged, by=kept(hue, col))
    if data.sizes.get(along, 0) > _MOST_ROWS:
        raise ValueError(
            f"{data.sizes[along]} rows of {along!r} cannot be read. Select up to {_MOST_ROWS}, or draw a map."
        )
    data = only(data, [along, hue, col])
    data = data.sortby(data.mean([dim for dim in data.dims if dim != along]))
    words, rows = Words(network), np.arange(data.sizes[along])

    def draw(axes: Any, panel: xr.DataArray) -> None:
        for position, (label, dots) in enumerate(each(panel, hue, words)):
            style = {
                "color": LINE_COLOURS[position % len(LINE_COLOURS)],
                "marker": _MARKERS[position % len(_MARKERS)],
            }
            axes.plot(dots, rows, linestyle="none", label=label, **style)
        axes.set_yticks(rows, [words.label(along, value) for value in panel[along].values], fontsize=9)
        axes.locator_params(axis="x", nbins=4)
        axes.set(xlim=(0, max(axes.get_xlim()[1], 50 * SMALLEST_SCALE)), ylim=(-0.7, len(rows) - 0.3))
        axes.grid(axis="y", color="0.9")

    inches = (6.0 if col is None else 2.7, 1.1 + 0.22 * len(rows))
    labels = ("Expected living kin", "")
    return draw_panels(
        data, draw, words, col=col, col_wrap=col_wrap, ax=ax, labels=labels, share_y=True, inches=inches
    )


def distribution(
    result: xr.DataArray | xr.Dataset,
    *,
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """The chance of each number of living kin. Call it on the result of `distribution` or `simulate`."""
    if isinstance(result, xr.Dataset) and "draw" in result.dims:
        counts = only(result.kin_count, ["draw", hue, col])
        numbers = np.arange(int(counts.max()) + 1)
        data = (counts == xr.DataArray(numbers, coords={"number": numbers})).mean("draw")
    elif isinstance(result, xr.DataArray) and "number" in result.dims:
        data = only(result, ["number", hue, col])
    else:
        raise ValueError(
            "A network holds only means. Draw the result of rates.kin.distribution(...) or "
            "rates.kin.simulate(...), with its own .kin.plot.distribution()."
        )
    below = (data.cumsum("number") < _SHOWN_CHANCE * data.sum("number")).sum("number")
    data = data.isel(number=slice(int(below.max()) + 1))
    words = Words(result)

    def draw(axes: Any, panel: xr.DataArray) -> None:
        series = each(panel, hue, words)
        width = 0.8 / len(series)
        for position, (label, bars) in enumerate(series):
            shift = (position - (len(series) - 1) / 2) * width
            axes.bar(
                bars.number + shift,
                bars,
                width,
                label=label,
                color=LINE_COLOURS[position % len(LINE_COLOURS)],
            )
        axes.locator_params(axis="x", integer=True)
        axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")

    named = [name.rpartition(":") for name in result.attrs.get("kin_types", "").split()]
    kin = (
        ", ".join(kin_words(name, sex or words.sex) for sex, _, name in named)
        if 0 < len(named) <= 3
        else "kin"
    )
    labels = (f"Number of living {kin}", "Chance")
    return draw_panels(data, draw, words, col=col, col_wrap=col_wrap, ax=ax, labels=labels, share_y=True)

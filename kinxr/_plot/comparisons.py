"""Figures that set values side by side: populations, and numbers of kin."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.validation import is_simulated
from kinxr._plot.canvas import SMALLEST_SCALE, Panels, as_per_cent, coloured_series, draw_panels, escaped
from kinxr._plot.colours import marker
from kinxr._plot.dimensions import fit_to_figure
from kinxr._plot.quantities import as_difference, has_negatives, quantity_to_draw
from kinxr._words.headings import Words

_MOST_ROWS = 80
_SHOWN_CHANCE = 0.999  # the bars of a distribution stop once they hold this much of it


def compare(
    result: xr.Dataset | xr.DataArray,
    *,
    along: str = "country",
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Living kin, or any result, as dots, with a row for each country.

    A network's types are summed, unless `along`, `hue` or `col` shows them.
    """
    values, label, words = quantity_to_draw(result, along, hue, col)
    if values.sizes.get(along, 0) > _MOST_ROWS:
        raise ValueError(
            f"{values.sizes[along]} rows of {along!r} cannot be read. "
            f"Select up to {_MOST_ROWS}, or draw a map."
        )
    data = fit_to_figure(values, [along, hue, col])
    data = data.sortby(data.mean([dim for dim in data.dims if dim != along]))
    rows = np.arange(data.sizes[along])

    def draw(axes: Any, panel: xr.DataArray) -> None:
        for position, (name, dots, colour) in enumerate(coloured_series(panel, hue, words)):
            axes.plot(dots, rows, linestyle="none", label=name, color=colour, marker=marker(position))
        axes.set_yticks(
            rows, [escaped(words.label(along, value)) for value in panel[along].values], fontsize=9
        )
        axes.locator_params(axis="x", nbins=4)
        low, high = axes.get_xlim()
        if has_negatives(panel):
            axes.axvline(0, color="0.6", linewidth=0.8)
        else:
            low = 0
        axes.set(xlim=(low, max(1.03 * high, SMALLEST_SCALE)), ylim=(-0.7, len(rows) - 0.3))
        axes.grid(axis="y", color="0.9")

    labels = (as_difference(label) if has_negatives(data) else label, "")
    inches = (6.0 if col is None else 2.7, 1.1 + 0.22 * len(rows))
    return draw_panels(
        data, draw, words, Panels(col, col_wrap, ax), labels=labels, values_on="x", inches=inches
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
    notes = []
    if is_simulated(result):
        counts = fit_to_figure(result.kin_count, ["draw", hue, col])
        numbers = np.arange(int(counts.max()) + 1)
        data = (counts == xr.DataArray(numbers, coords={"number": numbers})).mean("draw")
        words = Words(result)
        notes.append(f"From {result.draw.size:,} simulated lives.")
    elif "number" in result.dims:
        values, _, words = quantity_to_draw(result)
        data = fit_to_figure(values, ["number", hue, col])
    else:
        raise ValueError(
            "There are no chances of each number of kin here; a network holds only means. Draw the result "
            "of rates.kin.distribution(...) or rates.kin.simulate(...)."
        )
    below = (data.cumsum("number") < _SHOWN_CHANCE * data.sum("number")).sum("number")
    data = data.isel(number=slice(int(below.max()) + 1))

    def draw(axes: Any, panel: xr.DataArray) -> None:
        series = coloured_series(panel, hue, words)
        width = 0.8 / len(series)
        for position, (label, bars, colour) in enumerate(series):
            shift = (position - (len(series) - 1) / 2) * width
            axes.bar(bars.number + shift, bars, width, label=label, color=colour)
        axes.locator_params(axis="x", integer=True)
        as_per_cent(axes.yaxis)

    labels = ("Number of living kin", "Chance")
    return draw_panels(
        data, draw, words, Panels(col, col_wrap, ax), labels=labels, values_on="y", notes=notes
    )

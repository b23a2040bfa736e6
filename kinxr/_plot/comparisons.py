"""Figures that set values side by side: populations, and numbers of kin."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.validation import is_simulated
from kinxr._messages.docstrings import with_parameters
from kinxr._plot.canvas import SMALLEST_SCALE, Panels, as_per_cent, coloured_series, draw_panels, escaped
from kinxr._plot.colours import marker
from kinxr._plot.dimensions import fit_to_figure
from kinxr._plot.figure_parameters import FIGURE_PARAMETERS
from kinxr._plot.quantities import as_difference, has_negatives, quantity_to_draw
from kinxr._words.headings import Words

_MOST_ROWS = 80
_SHOWN_CHANCE = 0.999  # the bars of a distribution stop once they hold this much of it


@with_parameters(FIGURE_PARAMETERS)
def compare(
    result: xr.Dataset | xr.DataArray,
    *,
    along: str = "country",
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw living kin, or any result, as dots with a row for each country.

    Select one age of Focal first. The rows are sorted by their mean. A network is drawn as its living kin,
    with the types added up unless `along`, `hue` or `col` is "kin_type". Any other Dataset is drawn as its
    first variable.

    Parameters
    ----------
    along : str, default "country"
        The dimension that gets a row for each label, up to 80.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if `col` makes panels.

    See Also
    --------
    Dataset.kin.plot.map : A map, for more countries than rows can hold.

    Examples
    --------
    >>> rates = kinxr.datasets.world().sel(country=["JPN", "IND", "NER"])
    >>> network = rates.kin.project(year=[1975, 2025], focal_age=65, step=5)
    >>> axes = network.kin.plot.compare(hue="year")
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


@with_parameters(FIGURE_PARAMETERS)
def distribution(
    result: xr.DataArray | xr.Dataset,
    *,
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw the chance of each number of living kin, as bars.

    Call it on the result of `distribution` or `simulate`, after selecting one age of Focal. A network holds
    only means, so it cannot be drawn. The bars stop once they hold 99.9% of the chance.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if `col` makes panels.

    See Also
    --------
    Dataset.kin.distribution : The exact chances.
    Dataset.kin.simulate : Simulated lives.

    Examples
    --------
    >>> chances = kinxr.datasets.canada().kin.distribution(kin="sister", focal_age=40, stable=True)
    >>> axes = chances.kin.plot.distribution(hue="year")
    """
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

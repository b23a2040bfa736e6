"""`plot.parts()`: what `decompose` or `sensitivity` gives, as bars or as a Lexis heat map."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.labels import SEXES, named_sex
from kinxr._messages.docstrings import with_parameters
from kinxr._model.differences.rate_cells import NO_CAUSE
from kinxr._plot.canvas import SEPARATE_SCALES, Panels, coloured_series, draw_panels, escaped
from kinxr._plot.colours import colours
from kinxr._plot.dimensions import fit_to_figure
from kinxr._plot.figure_parameters import FIGURE_PARAMETERS
from kinxr._plot.quantities import quantity_to_draw
from kinxr._words.headings import Words
from kinxr._words.phrases import ages_in_words

_MOST_TICKS = 8
_FIRST_YEAR = "Under changing rates, those of the first year stand for all the years before it."
_INFANTS = "The first two groups are ages 0 and 1–4."


@with_parameters(FIGURE_PARAMETERS)
def parts(
    result: xr.DataArray | xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None
) -> Any:
    """Draw the result of `decompose` or `sensitivity`, as bars or as a Lexis heat map.

    Parts by the age or by the year of the rates are stacked bars, with a colour for each component, sex and
    cause. Parts by both are a heat map, with a panel for each of those. Parts by neither are one bar each.
    Those that are 0 throughout, such as the fertility of a cause, are left out.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if there are panels.

    See Also
    --------
    kinxr.decompose : The parts of a difference between two sets of rates.
    kinxr.sensitivity : How a result responds to each rate.

    Examples
    --------
    >>> def life(rates):
    ...     return rates.kin.indicators().life_expectancy
    >>> axes = kinxr.sensitivity(life, kinxr.datasets.canada().sel(year=1981), by="age").kin.plot.parts()
    """
    if "component" not in result.coords:
        raise ValueError(
            "There is no component here. Draw the result of kinxr.decompose or kinxr.sensitivity, and keep "
            "that dimension."
        )
    values, label, words = quantity_to_draw(result)
    # Only the ages and years of the rates have coordinates `age_end` and `year_end`; a result's own do not.
    along: list[str] = [
        d for d in ("age", "year") if d in values.dims and f"{d}_end" in values.coords and d != col
    ]
    kinds: list[str] = [dim for dim in ("component", "sex", "cause") if dim in values.dims and dim != col]
    data = fit_to_figure(values, [*along, *kinds, col], "col=")
    notes = [_FIRST_YEAR] if "year" in along else []
    if "age" in along and data.age.size > _MOST_TICKS // 2 and data.age.values[:3].tolist() == [0, 1, 5]:
        notes.append(_INFANTS)
    if len(along) == 2:
        data = _as_series(data, [*kinds, col] if col else kinds, words)
        panels = Panels("series" if data.series.size > 1 else None, col_wrap, ax)
        return _heat_map(data.sortby(along), words, panels, label, notes)
    data, panels = _as_series(data, kinds, words), Panels(col, col_wrap, ax)

    def draw_stacks(axes: Any, panel: xr.DataArray) -> None:
        above, below = np.zeros((2, panel.sizes[along[0]]))
        for name, bars, colour in coloured_series(panel, "series", words, _colours(panel)):
            heights = bars.fillna(0).values
            bottom = np.where(heights < 0, below, above)
            axes.bar(np.arange(len(heights)) + 0.5, heights, 0.9, bottom, color=colour, label=name)
            above, below = above + heights.clip(min=0), below + heights.clip(max=0)
        axes.use_sticky_edges = False
        axes.axhline(0, color="0.4", linewidth=0.8)
        _label_groups(axes.xaxis, panel, along[0], few=col is not None)

    def draw_rows(axes: Any, panel: xr.DataArray) -> None:
        names = [escaped(name) for name in panel.series.values]
        axes.barh(names, panel, color=_colours(panel))
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.axvline(0, color="0.4", linewidth=0.8)
        axes.locator_params(axis="x", nbins=4)

    if along:
        labels = (f"{along[0].capitalize()} of the rates", label)
        return draw_panels(data, draw_stacks, words, panels, labels=labels, values_on="y", notes=notes)
    return draw_panels(data, draw_rows, words, panels, labels=(label, ""), values_on="x")


def _as_series(data: xr.DataArray, dims: list[str], words: Words) -> xr.DataArray:
    """Merge `dims` into one dimension, `series`, and leave out each series that is 0 throughout."""
    series = {}
    for positions in product(*(range(data.sizes[dim]) for dim in dims)):
        chosen = dict(zip(dims, positions, strict=True))
        names = [words.label(dim, data[dim].values[position]) for dim, position in chosen.items()]
        series[", ".join(name for name in names if name != NO_CAUSE)] = data.isel(chosen, drop=True)
    series = {name: values for name, values in series.items() if values.fillna(0).any()} or series
    joined = xr.concat(list(series.values()), "series", coords="minimal", compat="override")
    return joined.assign_coords(series=list(series))


def _colours(data: xr.DataArray) -> list[Any]:
    """A colour for each series. If they are the two sexes, they look as in the other figures."""
    sexes = [named_sex(name) for name in data.series.values.tolist()]
    return colours(
        data.assign_coords(series=sexes) if sexes in (list(SEXES), list(SEXES[::-1])) else data, "series"
    )


def _heat_map(data: xr.DataArray, words: Words, panels: Panels, label: str, notes: list[str]) -> Any:
    """Each panel has its own scale, since fertility's parts can be many times mortality's."""

    def draw(axes: Any, panel: xr.DataArray) -> None:
        top = float(abs(panel).fillna(0).max()) or 1
        cells = panel.transpose("age", "year")
        axes.figure.colorbar(
            axes.pcolormesh(cells, cmap="RdBu", vmin=-top, vmax=top, rasterized=True), ax=axes
        )
        _label_groups(axes.xaxis, panel, "year", few=True)
        _label_groups(axes.yaxis, panel, "age", few=False)

    return draw_panels(
        data if panels.col else data.squeeze("series"),
        draw,
        words,
        panels,
        labels=("Year of the rates", "Age of the rates"),
        subject=label,
        notes=[*notes, SEPARATE_SCALES] if panels.col else notes,
        inches=(3.3, 2.8) if panels.col else None,
    )


def _label_groups(axis: Any, data: xr.DataArray, dim: str, few: bool) -> None:
    """Put ticks on groups of ages or years. Each is drawn one unit wide, since its value is a sum."""
    starts, ends = data[dim].values, data[f"{dim}_end"].values
    most = _MOST_TICKS // 2 if few else _MOST_TICKS
    most_ranges = most // 2 if dim == "year" else most  # a range of years is twice as long as one of ages
    if len(starts) <= most_ranges:
        axis.set_ticks(np.arange(len(starts)) + 0.5, list(map(ages_in_words, starts, ends)))
        return
    # Otherwise mark where groups start, at round numbers if there are any.
    for multiple in (1, 2, 5, 10, 20, 25, 50):
        if 1 < len(shown := np.flatnonzero(starts % multiple == 0)) <= most:
            break
    else:
        shown = np.arange(0, len(starts), -(-len(starts) // most))
    axis.set_ticks(shown, [f"{start:g}" for start in starts[shown]])

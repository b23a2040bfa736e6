"""Figures of lines, with `hue` for the lines and `col` for the panels."""

from typing import Any

import xarray as xr

from kinxr._analysis.counts import require_kin_ages
from kinxr._analysis.overlap import overlap as lifetime_overlap
from kinxr._analysis.shown_kin import kin_dims_among, merge_older_and_younger
from kinxr._analysis.structure import living
from kinxr._messages.docstrings import with_parameters
from kinxr._plot.canvas import Panels, as_per_cent, coloured_series, draw_panels, from_zero
from kinxr._plot.colours import dashes
from kinxr._plot.dimensions import fit_to_figure, kin_type_if_unshown
from kinxr._plot.figure_parameters import FIGURE_PARAMETERS
from kinxr._plot.quantities import (
    as_difference,
    drawn_ends,
    has_negatives,
    open_class_note,
    quantity_to_draw,
)
from kinxr._words.headings import Words


def draw_lines(
    data: Any,
    words: Words,
    x: str,
    hue: str | None,
    panels: Panels,
    labels: tuple[str, str],
    *,
    per_cent: bool = False,
    **texts: Any,
) -> Any:
    """Draw `data` against its dimension `x`. Kin types get the panels or the lines, whichever is free.

    `data` is a DataArray, or the Dataset that `overlap` gives, whose interval becomes a band.
    """
    if x not in data.dims or data.sizes[x] < 2:
        raise ValueError(f"A line needs more than one {x}. Project without choosing a single one.")
    if panels.col is None and panels.ax is None:
        panels = panels._replace(col=kin_type_if_unshown(data, hue))
    hue = hue or kin_type_if_unshown(data, panels.col)
    data = fit_to_figure(data, [x, hue, panels.col]).sortby(x)
    is_signed = isinstance(data, xr.DataArray) and has_negatives(data)

    def draw(axes: Any, panel: Any) -> None:
        for position, (label, line, colour) in enumerate(coloured_series(panel, hue, words)):
            if isinstance(line, xr.Dataset):
                axes.fill_between(
                    line[x], line.overlap_lower, line.overlap_upper, color=colour, alpha=0.18, lw=0
                )
                line = line.overlap
            axes.plot(line[x], line, label=label, color=colour, linestyle=dashes(position))
        if is_signed:
            axes.margins(x=0)
            axes.axhline(0, color="0.6", linewidth=0.8)
        else:
            from_zero(axes)
        if per_cent:
            as_per_cent(axes.yaxis)

    if is_signed:
        labels = (labels[0], as_difference(labels[1]))
    return draw_panels(data, draw, words, panels, labels=labels, values_on="y", **texts)


@with_parameters(FIGURE_PARAMETERS)
def numbers(
    result: xr.Dataset | xr.DataArray,
    *,
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw the number of living kin, or any result, as lines over Focal's age.

    A network is drawn as its living kin, with older and younger kin merged, and any other Dataset as its
    first variable. Each kin type gets a panel with its own scale. The types are lines in one panel if
    `hue="kin_type"`, or if `col` or `ax` is given.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if there are panels.

    See Also
    --------
    Dataset.kin.living : The numbers that are drawn for a network.
    Dataset.kin.plot.composition : The same numbers as stacked areas.

    Examples
    --------
    >>> network = kinxr.datasets.canada().kin.project(stable=True, kin=["daughter", "sister"])
    >>> figure = network.kin.plot.numbers(hue="year")

    A result is drawn in the same way.

    >>> minors = network.kin.living(kin_age=slice(0, 17))
    >>> axes = minors.sel(year=1981).kin.plot.numbers(hue="kin_type")
    """
    values, label, words = quantity_to_draw(result, "kin_type", hue, col)
    return draw_lines(
        values, words, "focal_age", hue, Panels(col, col_wrap, ax), (words.focal_age_axis, label)
    )


@with_parameters(FIGURE_PARAMETERS)
def ages(
    network: xr.Dataset,
    *,
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw the age distribution of living kin, as lines of kin per year of age.

    Call it on a network that was projected without `kin_age_groups`. Select one age of Focal, or a few
    with `hue="focal_age"`. Kin types get panels or lines, as in `numbers`. The open age class is spread
    evenly up to age 100, or over five years if it starts after 95.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if there are panels.

    See Also
    --------
    Dataset.kin.plot.pyramid : Kin by age and sex.
    Dataset.kin.summary : The mean and standard deviation of their ages.

    Examples
    --------
    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother", focal_age=[10, 40])
    >>> axes = network.kin.plot.ages(hue="focal_age")
    """
    network = merge_older_and_younger(network)
    require_kin_ages(network, "An age distribution")
    ends = drawn_ends(network)
    widths = xr.Variable("kin_age", ends - network.kin_age.values)
    data = living(network, by=["kin_age", *kin_dims_among(hue, col)]) / widths
    if (note := open_class_note(network)) and data.sizes["kin_age"] > 1:
        # One more point draws the open class as a level line.
        level = data.isel(kin_age=[network.kin_age.values.argmax()]).assign_coords(kin_age=[ends.max()])
        data = xr.concat([data, level], "kin_age", coords="minimal", compat="override")
    labels = ("Age of kin", "Living kin per year of age")
    return draw_lines(data, Words(network), "kin_age", hue, Panels(col, col_wrap, ax), labels, notes=[note])


@with_parameters(FIGURE_PARAMETERS)
def overlap(
    network: xr.Dataset,
    *,
    measure: str = "count",
    retrospective: bool = False,
    until: float | None = None,
    interval: float = 0.9,
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw the years that Focal shares with her kin, by her age, with a prediction interval.

    Call it on a network with every age of Focal, under stable rates or for a `cohort`. Kin types get panels
    or lines, as in `numbers`. The interval is that of Caswell and de Vries (2025). It takes the numbers of
    kin at different ages of Focal as independent, and so is too narrow.

    Parameters
    ----------
    measure : {"count", "any"}, default "count"
        Whether to draw person-years of kin, or the years with at least one such kin, which are approximate.
    retrospective : bool, default False
        Whether to draw the overlap from birth up to each age, in place of the overlap that remains.
    until : float, optional
        The exact age of Focal, in years, at which to stop counting. By default it is her death.
    interval : float, default 0.9
        The probability that the band covers, between 0 and 1.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if there are panels.

    See Also
    --------
    Dataset.kin.overlap : The numbers that are drawn.
    Dataset.kin.simulate : Simulated lives, which give the true spread.

    Examples
    --------
    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother")
    >>> axes = network.kin.plot.overlap(interval=0.8)
    """
    network = merge_older_and_younger(network)
    data = lifetime_overlap(
        network,
        measure,
        retrospective=retrospective,
        until=until,
        interval=interval,
        by=kin_dims_among(hue, col),
    )
    label = "Past overlap" if retrospective else "Remaining overlap"
    if until is not None:
        label += f" up to age {until:g}"
    label += "\n(person-years)" if measure == "count" else "\n(years with at least one)"
    notes = [
        f"Lines are means. Bands are {100 * interval:g}% prediction intervals that take Focal's ages as "
        "independent, and so are too narrow: simulated lives give the true spread."
    ]
    if measure == "any":
        notes.append("The chance of at least one is approximate: binomial for ancestors, else Poisson.")
    words = Words(network)
    labels = (words.focal_age_axis, label)
    return draw_lines(data, words, "focal_age", hue, Panels(col, col_wrap, ax), labels, notes=notes)

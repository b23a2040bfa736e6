"""Figures of lines, with `hue` for the lines and `col` for the panels."""

from typing import Any

import xarray as xr

from kinxr._analysis.counts import require_kin_ages
from kinxr._analysis.overlap import overlap as lifetime_overlap
from kinxr._analysis.shown_kin import kin_dims_among, merge_older_and_younger
from kinxr._analysis.structure import living
from kinxr._plot.canvas import Panels, as_per_cent, coloured_series, draw_panels, from_zero
from kinxr._plot.colours import dashes
from kinxr._plot.dimensions import fit_to_figure, kin_type_if_unshown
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


def numbers(
    result: xr.Dataset | xr.DataArray,
    *,
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Living kin, or any result, by Focal's age. Each kind has a panel, unless `hue="kin_type"`."""
    values, label, words = quantity_to_draw(result, "kin_type", hue, col)
    return draw_lines(
        values, words, "focal_age", hue, Panels(col, col_wrap, ax), (words.focal_age_axis, label)
    )


def ages(
    network: xr.Dataset,
    *,
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """The age distribution of living kin. Select Focal's age, or give a few with `hue="focal_age"`."""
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
    """Lifetime overlap by Focal's age, with the paper's prediction interval; see `overlap`."""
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

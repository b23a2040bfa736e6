"""Figures of lines, with `hue` for the lines and `col` for the panels."""

from typing import Any

import xarray as xr

from kinxr._analysis import overlap as lifetime
from kinxr._analysis.counts import require_kin_ages
from kinxr._analysis.structure import living
from kinxr._plot.canvas import default_col, draw_panels, each, from_zero, line_style, only
from kinxr._plot.merged import FOCAL_AGE, by_kind, kept, kin_age_label
from kinxr._plot.words import Words


def _lines(data: Any, network: xr.Dataset, x: str, hue: str | None, col: str | None, **panels: Any) -> Any:
    """`data` is a DataArray, or a Dataset of overlap with its interval."""
    words, col = Words(network), default_col(data, col, hue)
    if data[x].size < 2:
        raise ValueError(f"A line needs more than one {x}. Project without choosing a single one.")

    def draw(axes: Any, panel: Any) -> None:
        for position, (label, line) in enumerate(each(panel.sortby(x), hue, words)):
            style = line_style(position)
            if isinstance(line, xr.Dataset):
                axes.fill_between(
                    line[x],
                    line.overlap_lower,
                    line.overlap_upper,
                    color=style["color"],
                    alpha=0.18,
                    linewidth=0,
                )
                line = line.overlap
            axes.plot(line[x], line, label=label, **style)
        from_zero(axes)

    return draw_panels(only(data, [x, hue, col]), draw, words, col=col, **panels)


def numbers(
    network: xr.Dataset,
    *,
    hue: str | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Living kin by Focal's age. Each kind has a panel, unless `hue="kin_type"`."""
    data = living(by_kind(network), by=kept(hue, col))
    hue = hue or (
        "kin_type" if (col or ax) and col != "kin_type" and data.sizes.get("kin_type", 0) > 1 else None
    )
    return _lines(
        data,
        network,
        "focal_age",
        hue,
        col,
        col_wrap=col_wrap,
        ax=ax,
        labels=(FOCAL_AGE, "Expected living kin"),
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
    require_kin_ages(network, "An age distribution")
    data = living(by_kind(network), by=["kin_age", *kept(hue, col)]) / network.attrs["step"]
    labels = (kin_age_label(network), "Living kin per year of age")
    return _lines(data, network, "kin_age", hue, col, col_wrap=col_wrap, ax=ax, labels=labels)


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
    data = lifetime.overlap(
        by_kind(network),
        measure,
        retrospective=retrospective,
        until=until,
        interval=interval,
        by=kept(hue, col),
    )
    unit = "person-years" if measure == "count" else "years with any"
    label = f"{'Past' if retrospective else 'Remaining'} overlap ({unit})\nmean and {interval:.0%} interval"
    return _lines(data, network, "focal_age", hue, col, col_wrap=col_wrap, ax=ax, labels=(FOCAL_AGE, label))

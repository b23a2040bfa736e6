"""Figures of areas: stacks, pyramids and surfaces."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.dead_kin import deaths
from kinxr._analysis.members import types_overlap
from kinxr._analysis.shown_kin import kin_dims_among, merge_older_and_younger, sum_types_unless_shown
from kinxr._analysis.structure import living
from kinxr._analysis.validation import option
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import OptionError
from kinxr._plot.canvas import (
    SEPARATE_SCALES,
    SMALLEST_SCALE,
    Panels,
    coloured_series,
    draw_panels,
    from_zero,
)
from kinxr._plot.colours import SEX_COLOURS
from kinxr._plot.dimensions import fit_to_figure, kin_type_if_unshown
from kinxr._plot.figure_parameters import FIGURE_PARAMETERS
from kinxr._plot.quantities import LIVING_KIN, drawn_ends, has_negatives, open_class_note
from kinxr._words.headings import Words

_MOST_CAUSES = 8
_HEADROOM = 0.08  # above a pyramid, for its total
_WIDEST_LEXIS_CELL = 10  # years
_LOSS_LABELS = {
    "annual": "Deaths of kin per year",
    "cumulative": "Deaths of kin since Focal's birth",
    "ever": "Kin who have ever died",
}


def _refuse_differences(data: xr.DataArray) -> None:
    if has_negatives(data):
        raise ValueError(
            "Areas cannot show the negative values of a difference. Draw lines, as in "
            "(a.kin.deaths() - b.kin.deaths()).kin.plot.numbers()."
        )


def _stack(
    data: xr.DataArray, words: Words, layers: str | None, panels: Panels, label: str, **more: Any
) -> Any:
    if data.focal_age.size < 2:
        raise ValueError("The figure needs more than one focal_age. Project without choosing a single one.")
    data = fit_to_figure(data, ["focal_age", layers, panels.col], "col=").sortby("focal_age")
    _refuse_differences(data)
    if layers == "kin_type" and data.generation.ndim and data.generation.notnull().all():
        data = data.sortby([data.generation, data.degree.fillna(0)])  # elders at the bottom

    def draw(axes: Any, panel: xr.DataArray) -> None:
        names, values, colours = zip(*coloured_series(panel, layers, words), strict=True)
        style = {"colors": colours, "edgecolor": "white", "linewidth": 0.3}
        axes.stackplot(panel.focal_age, *values, labels=filter(None, names), **style)
        from_zero(axes)

    labels = (words.focal_age_axis, label)
    return draw_panels(data, draw, words, panels, labels=labels, values_on="y", reverse_legend=True, **more)


@with_parameters(FIGURE_PARAMETERS)
def composition(
    network: xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None
) -> Any:
    """Draw the family over Focal's age, as stacked areas of each kind of living kin.

    Call it on a network with several ages of Focal. Older and younger kin are merged, and the oldest
    generation lies at the bottom. Types that overlap, such as siblings and half-siblings, cannot be
    stacked, and nor can the negative values of a difference.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if `col` makes panels.

    See Also
    --------
    Dataset.kin.plot.numbers : The same numbers as lines.
    Dataset.kin.group : Merge kin types first, for fewer areas.

    Examples
    --------
    >>> network = kinxr.datasets.canada().kin.project(stable=True)
    >>> figure = network.kin.plot.composition(col="year")
    """
    network = merge_older_and_younger(network)
    _refuse_overlap(network, col)
    data = living(network, by=kin_dims_among(col))
    inches = None if col is None else (3.0, 3.2)
    return _stack(data, Words(network), "kin_type", Panels(col, col_wrap, ax), LIVING_KIN, inches=inches)


@with_parameters(FIGURE_PARAMETERS)
def losses(
    network: xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None
) -> Any:
    """Draw the deaths of kin over Focal's age, as stacked areas.

    Call it on a network with several ages of Focal. The deaths are per year, since her birth, or ever, as
    the option `deaths` of `project` chose. They are stacked by kind of kin. If the rates have causes of
    death, they are stacked by cause, and each kind gets a panel. Beyond eight causes, the smallest are
    merged.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if there are panels.

    See Also
    --------
    Dataset.kin.deaths : The expected deaths of kin.
    Dataset.kin.plot.bereaved : The share of people who have lost kin.

    Examples
    --------
    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(deaths="cumulative")
    >>> axes = network.kin.plot.losses()
    """
    network = merge_older_and_younger(network)
    data = deaths(network, by=kin_dims_among(col))
    if option(network, "deaths") == "annual":
        data = data / network.attrs["step"]
    layers = next((dim for dim in ("cause", "kin_type") if dim in data.coords and dim != col), None)
    col = col or kin_type_if_unshown(data, layers)
    _refuse_overlap(network, col)
    if layers == "cause" and data.sizes["cause"] > _MOST_CAUSES:
        data = _largest_causes(fit_to_figure(data, ["focal_age", layers, col], "col="))
    notes = []
    if half_life := network.attrs.get("death_half_life"):
        notes.append(f"A death fades by half in {half_life:g} years.")
    label = _LOSS_LABELS[option(network, "deaths")]
    return _stack(data, Words(network), layers, Panels(col, col_wrap, ax), label, notes=notes)


def _refuse_overlap(network: xr.Dataset, col: str | None) -> None:
    if col != "kin_type" and "kin_type" in network.coords and types_overlap(network):
        raise ValueError(
            "A stack would count some kin twice, since these types overlap. Select some of them."
        )


def _largest_causes(dead: xr.DataArray) -> xr.DataArray:
    """The largest causes of death, with the rest merged into one."""
    dead = dead.sortby(-dead.sum([dim for dim in dead.dims if dim != "cause"]))
    largest, rest = dead.isel(cause=slice(_MOST_CAUSES - 1)), dead.isel(cause=slice(_MOST_CAUSES - 1, None))
    merged = rest.sum("cause", skipna=False).expand_dims(cause=[f"{rest.sizes['cause']} other causes"])
    return xr.concat([largest, merged], "cause", coords="minimal", compat="override")


@with_parameters(FIGURE_PARAMETERS)
def pyramid(
    network: xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None
) -> Any:
    """Draw living kin as a pyramid by age and sex.

    Call it on a network, after selecting one age of Focal. The kin types are added up, unless
    `col="kin_type"`. Bars are kin per year of age, and all panels share one scale. The open age class is
    spread evenly up to age 100, or over five years if it starts after 95. A difference of networks with
    negative values cannot be drawn.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if `col` makes panels.

    See Also
    --------
    Dataset.kin.plot.ages : The age distribution as lines.

    Examples
    --------
    >>> japan = kinxr.datasets.world().sel(country="JPN", year=2020)
    >>> figure = japan.kin.project(focal_age=[20, 70], step=5).kin.plot.pyramid(col="focal_age")
    """
    network = sum_types_unless_shown(network, col)
    if "kin_sex" in network.coords:
        data = living(network, by=["kin_age", "kin_sex", *kin_dims_among(col)])
    else:
        sex = option(network, "sexes").replace("both", "both sexes")
        data = living(network, by=["kin_age", *kin_dims_among(col)]).expand_dims(kin_sex=[sex])
    data = fit_to_figure(data, ["kin_age", "kin_sex", col], "col=")
    _refuse_differences(data)
    ends = drawn_ends(network)
    widths = ends - network.kin_age.values
    has_two_sides = data.sizes["kin_sex"] == 2

    def draw(axes: Any, panel: xr.DataArray) -> None:
        for sex in panel.kin_sex.values:
            side = -1 if sex == "male" and has_two_sides else 1
            per_year = side * panel.sel(kin_sex=sex).values / widths
            colour = SEX_COLOURS.get(sex, "0.5")
            axes.barh(panel.kin_age, per_year, widths, align="edge", color=colour, label=sex, linewidth=0)
        reach = max(*np.abs(axes.get_xlim()), SMALLEST_SCALE)
        axes.set_xlim(-reach if has_two_sides else 0, reach)
        axes.locator_params(axis="x", nbins=4)
        axes.xaxis.set_major_formatter(lambda value, _: f"{abs(value):.3g}")
        youngest = float(panel.kin_age.min())
        axes.set_ylim(youngest, ends.max() + _HEADROOM * (ends.max() - youngest))
        total = f"{float(panel.sum(skipna=False)):.2f} in all"
        axes.annotate(total, (1, 1), xycoords="axes fraction", ha="right", va="top", fontsize=8, color="0.35")

    labels = ("Living kin per year of age", "Age of kin")
    inches = (4.8, 4.2) if col is None else (2.7, 3.0)
    panels = Panels(col, col_wrap, ax, always_one_scale=True)
    notes = [open_class_note(network)]
    return draw_panels(
        data, draw, Words(network), panels, labels=labels, values_on="x", notes=notes, inches=inches
    )


@with_parameters(FIGURE_PARAMETERS)
def lexis(network: xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None) -> Any:
    """Draw living kin as a Lexis surface, over the year and Focal's age.

    Call it on a network whose years and ages of Focal are at most 10 years apart. If it was projected by
    `cohort`, her year of birth takes the place of the year. The kin types are added up, unless
    `col="kin_type"`. A difference of networks with negative values gets colours that diverge from 0.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if `col` makes panels.

    See Also
    --------
    Dataset.kin.plot.numbers : Lines over Focal's age, for a few years.

    Examples
    --------
    >>> japan = kinxr.datasets.world().sel(country="JPN")
    >>> axes = japan.kin.project(kin="cousin", step=5).kin.plot.lexis()
    """
    network = sum_types_unless_shown(network, col)
    time = "cohort" if "cohort" in network.dims else "year"
    for dim in (time, "focal_age"):
        if network.sizes.get(dim, 0) < 2 or np.diff(np.sort(network[dim])).max() > _WIDEST_LEXIS_CELL:
            raise OptionError(
                f"A Lexis surface needs years and ages of Focal at most {_WIDEST_LEXIS_CELL} apart. "
                "Project without year= and focal_age=.",
                "focal_age",
                "year",
            )
    data = fit_to_figure(living(network, by=kin_dims_among(col)), [time, "focal_age", col], "col=").sortby(
        [time, "focal_age"]
    )
    words, panels = Words(network), Panels(col, col_wrap, ax)
    is_signed = has_negatives(data)
    label = LIVING_KIN if col is None else "Living kin"
    if is_signed:
        label = "Difference in living kin"

    def draw(axes: Any, panel: xr.DataArray) -> None:
        top = max(float(abs(data if panels.share_scale else panel).max()), SMALLEST_SCALE)
        scale = {"cmap": "RdBu", "vmin": -top} if is_signed else {"cmap": "viridis", "vmin": 0}
        values = panel.transpose("focal_age", time)
        surface = axes.pcolormesh(panel[time], panel.focal_age, values, vmax=top, rasterized=True, **scale)
        axes.locator_params(axis="x", nbins=4, integer=True)
        axes.figure.colorbar(surface, ax=axes, label=label)

    return draw_panels(
        data,
        draw,
        words,
        panels,
        labels=("Year" if time == "year" else "Year of Focal's birth", words.focal_age_axis),
        notes=[] if panels.share_scale else [SEPARATE_SCALES],
        inches=None if col is None else (3.1, 2.4),
    )

"""Figures of areas: stacks, pyramids and surfaces."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.losses import deaths
from kinxr._analysis.structure import living
from kinxr._plot.canvas import COLOURS, default_col, draw_panels, each, from_zero, only
from kinxr._plot.merged import FOCAL_AGE, by_kind, kept, kin_age_label, summed
from kinxr._plot.words import Words

_MOST_CAUSES = 8
_LOSS_LABELS = {
    "annual": "Deaths of kin per year",
    "cumulative": "Deaths of kin since Focal's birth",
    "ever": "Kin who have ever died",
}


def _stack(
    data: xr.DataArray, network: xr.Dataset, layers: str | None, col: str | None, label: str, **panels: Any
) -> Any:
    words = Words(network)
    if data.focal_age.size < 2:
        raise ValueError("The figure needs more than one focal_age. Project without choosing a single one.")

    def draw(axes: Any, panel: xr.DataArray) -> None:
        names, values = zip(*each(panel.sortby("focal_age"), layers, words), strict=True)
        areas = axes.stackplot(
            values[0].focal_age,
            *values,
            labels=filter(None, names),
            colors=COLOURS,
            edgecolor="white",
            linewidth=0.3,
        )
        for area in areas[len(COLOURS) :]:
            area.set_hatch("///")
        from_zero(axes)

    data = only(data, ["focal_age", layers, col], "col=")
    if layers == "kin_type" and data.generation.ndim and data.generation.notnull().all():
        data = data.sortby([data.generation, data.degree.fillna(0)])
    return draw_panels(data, draw, words, col=col, labels=(FOCAL_AGE, label), reverse_legend=True, **panels)


def composition(
    network: xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None
) -> Any:
    """The family by Focal's age, as stacked areas of each kind of living kin, elders at the bottom."""
    data = living(by_kind(network), by=kept(col))
    inches = None if col is None else (3.0, 3.2)
    result = _stack(
        data, network, "kin_type", col, "Expected living kin", col_wrap=col_wrap, ax=ax, inches=inches
    )
    _same_top(result)
    return result


def _same_top(drawn: Any) -> None:
    if isinstance(all_axes := drawn.axes, list):
        top = max(axes.get_ylim()[1] for axes in all_axes)
        for axes in all_axes:
            axes.set_ylim(0, top)


def losses(
    network: xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None
) -> Any:
    """Deaths of kin by Focal's age: stacked by cause in a panel for each kind, or else stacked by kind."""
    data = deaths(by_kind(network), by=kept(col))
    if network.attrs["deaths"] == "annual":
        data = data / network.attrs["step"]
    layers = "cause" if "cause" in data.dims else None if col == "kin_type" else "kin_type"
    col = default_col(data, col, layers)
    if layers == "cause" and data.sizes["cause"] > _MOST_CAUSES:
        data = only(data, ["focal_age", layers, col], "col=")
        data = data.sortby(-data.sum([dim for dim in data.dims if dim != "cause"]))
        rest = (
            data.isel(cause=slice(_MOST_CAUSES - 1, None))
            .sum("cause")
            .expand_dims(cause=["all other causes"])
        )
        data = xr.concat(
            [data.isel(cause=slice(_MOST_CAUSES - 1)), rest], "cause", coords="minimal", compat="override"
        )
    return _stack(data, network, layers, col, _LOSS_LABELS[network.attrs["deaths"]], col_wrap=col_wrap, ax=ax)


def pyramid(
    network: xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None
) -> Any:
    """Living kin by age and sex, at one age of Focal. All types are summed, unless `col="kin_type"`."""
    merged = summed(network, col)
    data = living(merged, by=["kin_age", *["kin_sex"] * ("kin_sex" in network.coords)])
    if "kin_sex" not in data.coords:
        data = data.expand_dims(kin_sex=[network.attrs["sexes"].replace("both", "both sexes")])
    ends = np.minimum(network.kin_age_end.values, network.attrs["last_age"] + network.attrs["step"])
    height = np.atleast_1d(ends - network.kin_age.values)

    def draw(axes: Any, panel: xr.DataArray) -> None:
        for sex in panel.kin_sex.values:
            side = -1 if sex == "male" and panel.kin_sex.size == 2 else 1
            per_year = side * panel.sel(kin_sex=sex).values / height
            axes.barh(
                panel.kin_age,
                per_year,
                height,
                align="edge",
                color=COLOURS[int(sex != "male")],
                label=sex,
                linewidth=0,
            )
        if panel.kin_sex.size == 2:
            reach = max(np.abs(axes.get_xlim()))
            axes.set_xlim(-reach, reach)
        axes.locator_params(axis="x", nbins=5)
        axes.xaxis.set_major_formatter(lambda value, _: f"{abs(value):.3g}")
        axes.margins(y=0)

    labels = ("Living kin per year of age", kin_age_label(network))
    data = only(data, ["kin_age", "kin_sex", col], "col=")
    inches = (4.8, 4.2) if col is None else (2.7, 3.0)
    return draw_panels(
        data,
        draw,
        Words(network),
        col=col,
        col_wrap=col_wrap,
        ax=ax,
        labels=labels,
        share_y=True,
        inches=inches,
    )


def lexis(network: xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None) -> Any:
    """Living kin over year (or cohort) and Focal's age. Types are summed, unless `col="kin_type"`."""
    time = "cohort" if "cohort" in network.dims else "year"
    if any(
        network.sizes.get(dim, 0) < 2 or np.diff(np.sort(network[dim])).max() > 10
        for dim in (time, "focal_age")
    ):
        raise ValueError(
            "A Lexis surface needs years and ages of Focal at most 10 apart. "
            "Project without year= and focal_age=."
        )
    merged = summed(network, col)
    data = only(living(merged, by=kept(col)), [time, "focal_age", col], "col=").sortby([time, "focal_age"])
    top = None if col == "kin_type" else float(data.max())

    def draw(axes: Any, panel: xr.DataArray) -> None:
        values = panel.transpose("focal_age", time)
        surface = axes.pcolormesh(
            panel[time], panel.focal_age, values, cmap="viridis", vmin=0, vmax=top, rasterized=True
        )
        axes.locator_params(axis="x", nbins=4, integer=True)
        axes.figure.colorbar(surface, ax=axes, label="Expected living kin" if col is None else "Living kin")

    labels = ("Year" if time == "year" else "Year of Focal's birth", FOCAL_AGE)
    inches = None if col is None else (3.1, 2.4)
    return draw_panels(
        data, draw, Words(network), col=col, col_wrap=col_wrap, ax=ax, labels=labels, inches=inches
    )

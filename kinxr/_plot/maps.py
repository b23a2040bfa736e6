"""`plot.map()`: a result by country, by a user's regions, or on a grid."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._geo.places import Regions, find_places, grid_dims, stage_dim, without_borders
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import import_extra
from kinxr._plot.canvas import SEPARATE_SCALES, Panels, draw_panels
from kinxr._plot.dimensions import fit_to_figure
from kinxr._plot.figure_parameters import FIGURE_PARAMETERS
from kinxr._plot.map_colours import colour_bar, colour_scale, overflow
from kinxr._plot.map_grid import GridLayer
from kinxr._plot.map_places import PlaceLayer
from kinxr._plot.map_view import View
from kinxr._plot.quantities import as_difference, has_negatives, quantity_to_draw

_MAP_INCHES, _PANEL_INCHES = np.array([9.0, 5.5]), np.array([5.0, 3.8])  # greatest width, height
_CREDIT = "Borders: Natural Earth."
_MOST_NAMED = 6


@with_parameters(FIGURE_PARAMETERS)
def map(
    result: xr.Dataset | xr.DataArray,
    *,
    variable: str | None = None,
    regions: Regions = None,
    label: str | None = None,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    center: float | None = None,
    col: str | None = None,
    col_wrap: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw an equal-area map of a result by country, or on a grid of `lat` and `lon`.

    A network is drawn as its living kin, with the types added up unless `col="kin_type"`. Small countries
    are dots, and what is missing is grey. A place without borders is named in a warning and below the map.
    After `add_migration`, the places are Focal's if there are several, and otherwise those of her kin.

    Parameters
    ----------
    variable : str, optional
        The variable of a Dataset to draw. The default is its first.
    regions : dict, DataArray, GeoDataFrame, GeoSeries or path, optional
        Other places than countries. Give each region's list of countries, or the names of regions along
        `country`, or your own shapes, which need the extra `gis`.
    label : str, optional
        The words of the colour bar, as plain text. By default they describe the result.
    cmap : str or matplotlib.colors.Colormap, optional
        The colours. The default is "viridis", or "RdBu" for a diverging scale.
    vmin : float, optional
        The low end of the colour bar, in the result's units. By default it fits the values.
    vmax : float, optional
        The high end of the colour bar, likewise.
    center : float, optional
        The middle of a diverging scale, such as 1 for ratios. By default the scale diverges from 0 if any
        value is negative, and otherwise does not diverge.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if `col` makes panels.

    See Also
    --------
    Dataset.kin.to_geodataframe : The same places and values, for a GIS.
    Dataset.kin.plot.compare : Countries as rows of dots.

    Examples
    --------
    >>> rates = kinxr.datasets.world().sel(country=["ARG", "BOL", "BRA", "CHL", "PER"])
    >>> living = rates.kin.project(kin="grandchild", year=[2025, 2075], focal_age=70, step=5).kin.living()
    >>> figure = living.kin.plot.map(col="year")
    >>> axes = (living.sel(year=2075) - living.sel(year=2025)).kin.plot.map()
    """
    pyplot = import_extra("matplotlib.pyplot", "plot")
    stages = stage_dim(result, col) if "stage_of_birth" in result.attrs else None
    values, default_label, words = quantity_to_draw(result, col, stages, variable=variable)
    data, layer, notes = _layer(values, regions, col)
    if stages:
        notes.append(
            f"Places are those in which {'Focal lives' if stages == 'focal_stage' else 'her kin are'}."
        )
    if not np.isfinite(data).any():
        raise ValueError("Every value is missing, so there is nothing to map.")
    is_signed = has_negatives(data)
    if center is None and is_signed:
        center = 0
    if label is None:
        label = as_difference(default_label) if is_signed or center == 0 else default_label
    colour_map = pyplot.get_cmap(cmap or ("viridis" if center is None else "RdBu"))
    colour_map = colour_map.with_extremes(bad=layer.missing_colour)

    n_panels = data.sizes[col] if col else 1
    panels = Panels(col, col_wrap or _panels_in_a_row(layer.view, n_panels), ax)
    painted = []

    def draw(axes: Any, panel: xr.DataArray) -> None:
        in_scale = layer.drawn_values(data if panels.share_scale else panel)
        scale = colour_scale(in_scale, vmin, vmax, center)
        painted.append((layer.paint(axes, panel, colour_map, scale), overflow(in_scale, scale)))
        layer.view.frame(axes)

    def add_colour_bars() -> Any:
        if panels.share_scale:
            return colour_bar(*painted[0], [colours.axes for colours, _ in painted], label)
        bars = [colour_bar(colours, arrows, [colours.axes], label) for colours, arrows in painted]
        return bars[-1]

    if not panels.share_scale:
        notes.append(SEPARATE_SCALES)
    inches = _inches(layer.view, n_panels, panels.share_scale)
    return draw_panels(data, draw, words, panels, notes=notes, inches=inches, add_colour_bars=add_colour_bars)


def _layer(
    values: xr.DataArray, regions: Regions, col: str | None
) -> tuple[xr.DataArray, GridLayer | PlaceLayer, list[str]]:
    """The computed values, the layer that paints them, and the notes below the map."""
    layer: GridLayer | PlaceLayer
    if regions is None and (dims := grid_dims(values)):
        data = fit_to_figure(values, [*dims, col], "col=")
        layer, borderless, credit = GridLayer(data, dims), [], _CREDIT
    else:
        places = find_places(values, regions, col)
        data = fit_to_figure(values, [places.dim, col], "col=")
        layer, borderless = PlaceLayer(places), without_borders(data, places)
        credit = _CREDIT if places.on_bundled_land() else ""
    return data, layer, [_not_drawn(borderless), f"{layer.view.projection.name} projection.", credit]


def _not_drawn(labels: list[Any]) -> str:
    if not labels:
        return ""
    named = ", ".join(str(label) for label in labels[:_MOST_NAMED])
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return f"Not drawn, for lack of borders: {named}{more}."


def _panels_in_a_row(view: View, count: int) -> int:
    return 2 if count == 4 or (view.is_world and count <= 10) else 3


def _inches(view: View, n_panels: int, share_scale: bool) -> tuple[float, float]:
    """The size of one panel, with room for its title and the colour bar."""
    if n_panels == 1:
        most, room = _MAP_INCHES, 1.0
    else:
        most = _PANEL_INCHES
        room = 0.5 if share_scale else 0.85
    width, height = view.sides * (most / view.sides).min()
    return width, height + room

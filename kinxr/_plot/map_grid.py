"""Paint the cells of a grid of latitude and longitude."""

import math
from typing import Any

import numpy as np
import xarray as xr

from kinxr._geo.borders import country_outlines
from kinxr._plot.map_view import MISSING_GREY, View, add_shapes, for_colours

_WIDEST_CELL = 2  # degrees; a wider cell is cut up, so that it bends with the projection


class GridLayer:
    missing_colour = "none"  # the sea stays white, and the land beneath shows grey

    def __init__(self, data: xr.DataArray, dims: tuple[str, str]) -> None:
        for dim, limit in zip(dims, (90, 360), strict=True):
            if dim not in data.coords or data[dim].dtype.kind not in "fiu" or abs(data[dim]).max() > limit:
                raise ValueError(f"{dim} must have labels in degrees, from {-limit} to {limit}.")
        self._dims = dims
        latitudes, longitudes = data[dims[0]].values, _unbroken(data[dims[1]].values.astype(float))
        self._rows, latitude_edges = _cells(latitudes, longitudes)
        self._columns, longitude_edges = _cells(longitudes, latitudes)
        self._corners = np.stack(np.meshgrid(longitude_edges, latitude_edges.clip(-90, 90)), axis=-1)
        self.view = View(self._corners.reshape(-1, 2))
        self._land = self.view.paths(country_outlines().values())

    def drawn_values(self, data: xr.DataArray) -> np.ndarray:
        return data.values

    def paint(self, axes: Any, panel: xr.DataArray, cmap: Any, norm: Any) -> Any:
        """Paint one panel, and return the matplotlib artist that its colour bar describes."""
        values = for_colours(panel.transpose(*self._dims).values[np.ix_(self._rows, self._columns)])
        add_shapes(axes, self._land, facecolor=MISSING_GREY, edgecolor="none", zorder=0)
        for corners in self._corners_on_the_map():
            x, y = np.moveaxis(self.view.projection(corners), -1, 0)
            mesh = axes.pcolormesh(x, y, values, cmap=cmap, norm=norm, rasterized=True)
        add_shapes(axes, self._land, facecolor="none", edgecolor="0.45", linewidth=0.3, zorder=2)
        return mesh

    def _corners_on_the_map(self) -> list[np.ndarray]:
        """What runs off one side of the world comes back on the other."""
        if not self.view.is_world:
            return [self._corners]
        turned = [np.clip(self._corners + np.array([turn, 0]), -180, 180) for turn in (-360, 0, 360)]
        return [corners for corners in turned if np.ptp(corners[..., 0]) > 0]


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """Count longitudes eastwards from their widest gap, so that the 180th meridian splits no grid."""
    rising = np.sort(longitudes)
    gaps = np.diff(rising, prepend=rising[-1] - 360)
    first = rising[gaps.argmax()]
    return (first + 180) % 360 - 180 + (longitudes - first) % 360


def _cells(centres: np.ndarray, other_axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position in `centres` of each cell to paint, in rising order, and their edges."""
    order = np.argsort(centres)
    rising = centres[order].astype(float)
    gaps = np.diff(rising)
    if not gaps.size:  # the cells of a lone row or column are taken to be square
        gaps = np.diff(np.sort(other_axis))[:1] if len(other_axis) > 1 else np.ones(1)
    between = (rising[:-1] + rising[1:]) / 2
    edges = np.array([rising[0] - gaps[0] / 2, *between, rising[-1] + gaps[-1] / 2])
    cuts = math.ceil(np.diff(edges).max() / _WIDEST_CELL)
    finer_edges = np.interp(np.arange(len(rising) * cuts + 1) / cuts, np.arange(len(edges)), edges)
    return np.repeat(order, cuts), finer_edges

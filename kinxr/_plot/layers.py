"""What a map paints: places with their outlines, or the cells of a grid."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from kinxr._geo.borders import Outline, country_outlines
from kinxr._geo.places import Countries, Places
from kinxr._geo.projections import EqualEarth, Projection, projection_for
from kinxr._plot.canvas import width_in_inches

MISSING = "#CFCFCF"
_GRID_DIMS = (("lat", "lon"), ("latitude", "longitude"))
_INHABITED_LATITUDES = (-58, 85)
_MARGIN = 0.04  # of a regional map's larger side
_SMALLEST_SEEN = 0.003  # of the map's larger side: a place with no island of this size gets a dot
_DOT_WIDTH = 0.0075  # of the same
_WIDEST_CELL = 2  # degrees; a wider cell is cut up, so that it bends with the projection


class _Layer:
    """The projection and the part of the earth that show these points."""

    def __init__(self, points: np.ndarray) -> None:
        self.projection: Projection = projection_for(points)
        if isinstance(self.projection, EqualEarth):
            latitudes = np.array([*_INHABITED_LATITUDES, 0, points[:, 1].min(), points[:, 1].max()])
            points = np.array([(side, latitude) for side in (-183, 183) for latitude in latitudes])
            margin = 0.0
        else:
            margin = _MARGIN * np.ptp(self.projection(points), axis=0).max() or _MARGIN
        projected = self.projection(points)
        self.low, self.high = projected.min(axis=0) - margin, projected.max(axis=0) + margin
        width, height = self.high - self.low
        self.aspect, self.size = height / width, max(width, height)

    def panels_in_a_row(self, count: int) -> int:
        is_wide = self.aspect < 0.7
        if is_wide and count <= 10:
            return 2
        return 2 if count == 4 else 3

    def _paths(self, outlines: Iterable[Outline]) -> list[Any]:
        from matplotlib.path import Path

        def path(outline: Outline) -> Any:
            rings = [ring for polygon in outline if self.projection.can_show(polygon[0]) for ring in polygon]
            return Path.make_compound_path(
                *(Path(self.projection(ring), closed=len(ring) > 1) for ring in rings)
            )

        return [path(outline) for outline in outlines]

    def _add_shapes(self, axes: Any, paths: list[Any], **style: Any) -> Any:
        from matplotlib.collections import PathCollection

        axes.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]), aspect="equal")
        axes.set_axis_off()
        return axes.add_collection(PathCollection(paths, joinstyle="round", **style), autolim=False)


class PlaceLayer(_Layer):
    missing_colour = MISSING

    def __init__(self, places: Places) -> None:
        positions, outlines = zip(*places.outlines(), strict=True)
        super().__init__(np.concatenate([polygon[0] for outline in outlines for polygon in outline]))
        self.dim, self.credit = places.dim, places.credit
        areas = np.array([max(self._area(polygon[0]) for polygon in outline) for outline in outlines])
        order = np.argsort(-areas)  # a place inside another is painted last
        self.positions = np.array(positions)[order]
        self.paths = self._paths(outlines[i] for i in order)
        self.other_land = self._paths(places.other_land())

        small = np.flatnonzero(areas < (_SMALLEST_SEEN * self.size) ** 2)
        self.dot_positions = np.array(positions)[small]
        centres = np.array([self._centre(outlines[i]) for i in small]).reshape(-1, 2)
        is_countries = isinstance(places, Countries)
        self.dots = _moved_apart(centres, _DOT_WIDTH * self.size) if is_countries else centres

    def drawn_values(self, data: xr.DataArray) -> np.ndarray:
        return data.isel({self.dim: self.positions}).values

    def paint(self, axes: Any, panel: xr.DataArray, cmap: Any, norm: Any) -> Any:
        """Returns what holds the colours."""
        values = _for_colours(panel.values)
        self._add_shapes(axes, self.other_land, facecolor=MISSING, edgecolor="white", linewidth=0.3)
        style = {"cmap": cmap, "norm": norm, "edgecolor": "0.62"}
        shapes = self._add_shapes(axes, self.paths, array=values[self.positions], linewidth=0.25, **style)
        points = max(_DOT_WIDTH * width_in_inches(axes) * 72 * 1.2, 3 if self.aspect < 0.7 else 5)
        dots = values[self.dot_positions]
        axes.scatter(*self.dots.T, points**2, dots, linewidth=0.6, plotnonfinite=True, clip_on=False, **style)
        return shapes

    def _area(self, ring: np.ndarray) -> float:
        x, y = self.projection(ring).T
        return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2

    def _centre(self, outline: Outline) -> np.ndarray:
        """Of the largest island."""
        return self.projection(max((polygon[0] for polygon in outline), key=self._area)).mean(axis=0)


def _for_colours(values: np.ndarray) -> np.ndarray:
    """Matplotlib would paint an infinite value as a missing one."""
    return np.ma.masked_invalid(np.clip(values.astype(float), -1e100, 1e100))


def _moved_apart(points: np.ndarray, distance: float) -> np.ndarray:
    """Dots that would hide each other, as in the Caribbean, push each other aside."""
    for _ in range(100):
        offsets = points[:, None] - points
        gaps = np.linalg.norm(offsets, axis=-1, keepdims=True)
        push = np.maximum(distance - gaps, 0) / np.maximum(gaps, 1e-12)
        points = points + 0.3 * (push * offsets).sum(axis=1)
    return points


def grid_dims(data: xr.DataArray) -> tuple[str, str] | None:
    """The dimensions of latitude and longitude, if there are both."""
    return next((dims for dims in _GRID_DIMS if set(dims) <= set(data.dims)), None)


class GridLayer(_Layer):
    missing_colour = "none"  # the sea stays white, and the land beneath shows grey
    credit = Countries.credit

    def __init__(self, data: xr.DataArray, dims: tuple[str, str]) -> None:
        self.dims = dims
        for dim, limit in zip(dims, (90, 360), strict=True):
            if dim not in data.coords or np.abs(data[dim]).max() > limit:
                raise ValueError(f"{dim} must have labels in degrees, from {-limit} to {limit}.")
        latitudes, longitudes = data[dims[0]].values, _unbroken(data[dims[1]].values)
        self.rows, latitude_edges = _cells(latitudes, longitudes)
        self.columns, longitude_edges = _cells(longitudes, latitudes)
        self.corners = np.stack(np.meshgrid(longitude_edges, latitude_edges.clip(-90, 90)), axis=-1)
        super().__init__(self.corners.reshape(-1, 2))
        self.land = self._paths(country_outlines().values())

    def drawn_values(self, data: xr.DataArray) -> np.ndarray:
        return data.values

    def paint(self, axes: Any, panel: xr.DataArray, cmap: Any, norm: Any) -> Any:
        """Returns what holds the colours."""
        values = _for_colours(panel.transpose(*self.dims).values[np.ix_(self.rows, self.columns)])
        self._add_shapes(axes, self.land, facecolor=MISSING, edgecolor="none", zorder=0)
        for corners in self._corners_on_the_map():
            x, y = np.moveaxis(self.projection(corners), -1, 0)
            mesh = axes.pcolormesh(x, y, values, cmap=cmap, norm=norm, rasterized=True)
        self._add_shapes(axes, self.land, facecolor="none", edgecolor="0.15", linewidth=0.3, zorder=2)
        return mesh

    def _corners_on_the_map(self) -> list[np.ndarray]:
        """What runs off one side of the world comes back on the other."""
        if not isinstance(self.projection, EqualEarth):
            return [self.corners]
        turned = [np.clip(self.corners + (turn, 0), -180, 180) for turn in (-360, 0, 360)]  # noqa: RUF005
        return [corners for corners in turned if np.ptp(corners[..., 0]) > 0]


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """Counted eastwards from the widest gap, so that a grid across the 180th meridian is in one piece."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    if gaps[0] >= gaps.max() * 0.99 or gaps[0] <= 0:
        return longitudes
    return np.where(longitudes < ordered[gaps.argmax()], longitudes + 360, longitudes)


def _cells(centres: np.ndarray, other_axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position in `centres` of each cell to paint, in rising order, and their edges."""
    order = np.argsort(centres)
    rising = centres[order].astype(float)
    if len(rising) > 1:
        gaps = np.diff(rising)
    else:  # a lone cell is taken to be square
        gaps = np.diff(np.sort(other_axis))[:1] if len(other_axis) > 1 else np.ones(1)
    edges = np.concatenate(
        [[rising[0] - gaps[0] / 2], (rising[:-1] + rising[1:]) / 2, [rising[-1] + gaps[-1] / 2]]
    )
    cuts = math.ceil(np.diff(edges).max() / _WIDEST_CELL)
    finer = np.interp(np.arange(len(rising) * cuts + 1) / cuts, np.arange(len(edges)), edges)
    return np.repeat(order, cuts), finer

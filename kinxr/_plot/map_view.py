"""The part of the earth that a map shows, and its projection."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from kinxr._geo.borders import Outline
from kinxr._geo.projections import EqualEarth, projection_for

MISSING_GREY = "#CFCFCF"
_INHABITED_LATITUDES = (-58, 85)
_WORLD_LONGITUDES = (-183, 183)  # with room for dots at the edge
_MARGIN = 0.05  # of a region's longer side
_LEAST_SIDES = np.array([0.8, 0.5])  # a region's width and height, as shares of its longer side


class View:
    """A projection and a frame that take in `points`. A region is at least `least_degrees` across."""

    def __init__(self, points: np.ndarray, least_degrees: float = 0.01) -> None:
        self.projection = projection_for(points)
        self.is_world = isinstance(self.projection, EqualEarth)
        if self.is_world:
            latitudes = [*_INHABITED_LATITUDES, 0, points[:, 1].min(), points[:, 1].max()]
            points = np.array([(lon, lat) for lon in _WORLD_LONGITUDES for lat in latitudes])
        projected = self.projection(points)
        self.centre = (projected.min(axis=0) + projected.max(axis=0)) / 2
        self.sides = np.ptp(projected, axis=0)
        if not self.is_world:
            longer = max(self.sides.max(), np.radians(least_degrees))
            self.sides = np.maximum(self.sides, _LEAST_SIDES * longer) + 2 * _MARGIN * longer

    def paths(self, outlines: Iterable[Outline]) -> list[Any]:
        from matplotlib.path import Path

        paths = []
        for outline in outlines:
            rings = [ring for polygon in outline if self.projection.can_show(polygon[0]) for ring in polygon]
            pieces = [Path(self.projection(ring), closed=len(ring) > 1) for ring in rings]
            paths.append(Path.make_compound_path(*pieces))
        return paths

    def frame(self, axes: Any) -> None:
        """Set the limits of the axes. A region has a line around it, since land runs off its edges."""
        (west, south), (east, north) = self.centre - self.sides / 2, self.centre + self.sides / 2
        axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", xticks=[], yticks=[])
        axes.spines[:].set(visible=not self.is_world, color="0.7", linewidth=0.6)


def add_shapes(axes: Any, paths: list[Any], **style: Any) -> Any:
    from matplotlib.collections import PathCollection

    return axes.add_collection(PathCollection(paths, joinstyle="round", **style), autolim=False)


def for_colours(values: np.ndarray) -> np.ndarray:
    """Mask missing values, and clip infinite ones, which matplotlib would paint as missing."""
    return np.ma.masked_invalid(np.clip(values.astype(float), -1e100, 1e100))

"""Paint countries or regions, with a dot for each that is too small to see."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._geo.borders import Ring
from kinxr._geo.places import Places
from kinxr._plot.canvas import width_in_inches
from kinxr._plot.map_view import MISSING_GREY, View, add_shapes, for_colours

# As shares of the map's width.
_SMALLEST_ON_A_WORLD_MAP, _SMALLEST_ON_A_REGION = 0.003, 0.008
_DOT_ON_A_WORLD_MAP, _DOT_ON_A_REGION = 0.008, 0.024
_LEAST_DEGREES = 6  # the bundled borders are too coarse for a closer look
_BORDER = "0.62"  # shows against both ends of a colour map


class PlaceLayer:
    missing_colour = MISSING_GREY

    def __init__(self, places: Places) -> None:
        positions, outlines = zip(*places.outlines(), strict=True)
        coasts = [[polygon[0] for polygon in outline] for outline in outlines]
        points = np.concatenate([ring for rings in coasts for ring in rings])
        self.view = View(points, _LEAST_DEGREES) if places.on_bundled_land() else View(points)
        self._dim = places.dim
        self._other_land = self.view.paths(places.other_land())

        mainlands = [max(map(self.view.projection, rings), key=_area) for rings in coasts]
        areas = np.array([_area(ring) for ring in mainlands])
        largest_first = np.argsort(-areas)  # so that a place inside another is not painted over
        self._positions = np.array(positions)[largest_first]
        self._paths = self.view.paths(outlines[i] for i in largest_first)

        width = self.view.sides[0]
        smallest = _SMALLEST_ON_A_WORLD_MAP if self.view.is_world else _SMALLEST_ON_A_REGION
        small = np.flatnonzero(areas < (smallest * width) ** 2)
        self._dot_share = _DOT_ON_A_WORLD_MAP if self.view.is_world else _DOT_ON_A_REGION
        self._dot_positions = np.array(positions)[small]
        self._dots = np.array([mainlands[i].mean(axis=0) for i in small]).reshape(-1, 2)
        if places.are_countries:
            self._dots = _moved_apart(self._dots, self._dot_share * width)

    def drawn_values(self, data: xr.DataArray) -> np.ndarray:
        return data.isel({self._dim: self._positions}).values

    def paint(self, axes: Any, panel: xr.DataArray, cmap: Any, norm: Any) -> Any:
        """Paint one panel, and return the matplotlib artist that its colour bar describes."""
        values = for_colours(panel.values)
        style = {"cmap": cmap, "norm": norm, "edgecolor": _BORDER}
        add_shapes(axes, self._other_land, facecolor=MISSING_GREY, edgecolor="white", linewidth=0.3)
        shapes = add_shapes(axes, self._paths, array=values[self._positions], linewidth=0.25, **style)
        dot_points = max(72 * self._dot_share * width_in_inches(axes), 3)
        dot_values = values[self._dot_positions]
        axes.scatter(*self._dots.T, s=dot_points**2, c=dot_values, linewidth=0.5, plotnonfinite=True, **style)
        return shapes


def _area(ring: Ring) -> float:
    x, y = ring.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def _moved_apart(points: np.ndarray, distance: float) -> np.ndarray:
    """Dots that would hide each other, as in the Caribbean, push each other aside."""
    for _ in range(100):
        offsets = points[:, None] - points
        gaps = np.linalg.norm(offsets, axis=-1, keepdims=True)
        push = np.maximum(distance - gaps, 0) / np.maximum(gaps, 1e-12)
        points = points + 0.3 * (push * offsets).sum(axis=1)
    return points

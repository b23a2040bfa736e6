"""Equal-area projections of the unit sphere. Each takes rows of longitude and latitude, in degrees."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

# Šavrič, Patterson and Jenny (2018), equation 1.
_EQUAL_EARTH_HEIGHT = Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])
_WIDEST_REGION = 65  # degrees from its centre, which takes in Latin America or Asia; more is the world
_FAR_SIDE = 150  # degrees from the centre, past which a regional map tears shapes apart


@dataclass(frozen=True)
class EqualEarth:
    """The Equal Earth projection, for maps of the world."""

    name = "Equal Earth"

    def __call__(self, points: np.ndarray) -> np.ndarray:
        longitude, latitude = np.moveaxis(np.radians(points), -1, 0)
        squeeze = np.sqrt(3) / 2
        angle = np.arcsin(squeeze * np.sin(latitude))
        x = longitude * np.cos(angle) / (squeeze * _EQUAL_EARTH_HEIGHT.deriv()(angle))
        return np.stack([x, _EQUAL_EARTH_HEIGHT(angle)], axis=-1)

    def can_show(self, points: np.ndarray) -> bool:
        return True


@dataclass(frozen=True)
class Azimuthal:
    """Lambert's azimuthal projection, for a region around this centre."""

    longitude: float
    latitude: float
    name = "Lambert azimuthal equal-area"

    def __call__(self, points: np.ndarray) -> np.ndarray:
        east, north, up = self._seen_from_above(points)
        stretch = np.sqrt(2 / (1 + up))
        return np.stack([stretch * east, stretch * north], axis=-1)

    def can_show(self, points: np.ndarray) -> bool:
        return self.reach(points) < _FAR_SIDE

    def reach(self, points: np.ndarray) -> float:
        """Degrees from the centre to the furthest point."""
        _, _, up = self._seen_from_above(points)
        return float(np.degrees(np.arccos(np.clip(up.min(), -1, 1))))

    def _seen_from_above(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        outward, east, polar = _on_sphere(points - np.array([self.longitude, 0]))
        tilt = np.radians(self.latitude)
        north = polar * np.cos(tilt) - outward * np.sin(tilt)
        up = polar * np.sin(tilt) + outward * np.cos(tilt)
        return east, north, up


Projection = EqualEarth | Azimuthal


def _on_sphere(points: np.ndarray) -> np.ndarray:
    longitude, latitude = np.moveaxis(np.radians(points), -1, 0)
    return np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def projection_for(points: np.ndarray) -> Projection:
    """A regional projection if the points lie together, on whichever side of the 180th meridian."""
    positions = _on_sphere(points)
    x, y, z = (positions.min(axis=1) + positions.max(axis=1)) / 2
    regional = Azimuthal(np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))))
    return regional if regional.reach(points) <= _WIDEST_REGION else EqualEarth()

"""The rates of a batch of populations, laid out in tiles and lanes for the kernel."""

from dataclasses import dataclass, replace

import numpy as np

from kinxr._engine.lanes import aligned_zeros, padded

# Lanes in a tile: enough to fill the vector loops, and few enough for a kin type to stay in cache.
_TILE_LANES = 256
_TILE_CELLS = 32_768


@dataclass(frozen=True)
class Tiling:
    n_tiles: int
    width: int  # populations in a tile
    n_times: int

    @classmethod
    def of(cls, n_populations: int, n_times: int, n_states: int) -> "Tiling":
        most_lanes = min(_TILE_LANES, _TILE_CELLS // n_states)
        n_tiles = -(-n_populations // max(1, most_lanes // n_times))
        return cls(n_tiles, -(-n_populations // n_tiles), n_times)

    @property
    def n_lanes(self) -> int:
        return padded(self.n_times * self.width)

    def up_to(self, time: int) -> "Tiling":
        """The first lanes of these tiles."""
        return replace(self, n_times=min(time + 1, self.n_times))

    def zeros(self, *shape: int) -> np.ndarray:
        return aligned_zeros(self.n_tiles, *shape, self.n_lanes)

    def lanes(self, values: np.ndarray) -> np.ndarray:
        """(population, time, …) to (tile, …, lane). Lanes that are left over hold nobody."""
        laid_out, end = self.zeros(*values.shape[2:]), self.n_times * self.width
        time_last = np.moveaxis(values[:, : self.n_times], 1, -1)
        for first in range(self.width):
            own = time_last[first :: self.width]
            laid_out[: len(own), ..., first : end : self.width] = own
        return laid_out

    def flat_lanes(self, values: np.ndarray) -> np.ndarray:
        """The same, with ages and lanes as one axis."""
        laid_out = self.lanes(values)
        return laid_out.reshape(*laid_out.shape[:-2], -1)

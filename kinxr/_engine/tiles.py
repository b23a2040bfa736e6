"""The rates of a batch of populations, laid out in tiles and lanes for the kernel."""

import numpy as np

from kinxr._engine.compiling import compiled
from kinxr._engine.lanes import aligned_zeros, padded
from kinxr._engine.schedule import read_only

# Lanes in a tile: enough to fill the vector loops, and few enough for a kin type to stay in cache.
_TILE_LANES = 256
_TILE_CELLS = 32_768


class Tiling:
    def __init__(self, n_populations: int, n_times: int, n_states: int) -> None:
        most_lanes = min(_TILE_LANES, _TILE_CELLS // n_states)
        self.n_times = n_times
        self.n_tiles = -(-n_populations // max(1, most_lanes // n_times))
        self.width = -(-n_populations // self.n_tiles)
        self.n_lanes = padded(n_times * self.width)

    def zeros(self, *shape: int) -> np.ndarray:
        return aligned_zeros(self.n_tiles, *shape, self.n_lanes)

    def lanes(self, values: np.ndarray) -> np.ndarray:
        """(population, time, …) to (tile, …, lane). Lanes that are left over hold nobody."""
        laid_out = self.zeros(*values.shape[2:])
        if laid_out.size:
            rows = read_only(values).reshape(*values.shape[:2], -1)
            _transpose(laid_out.reshape(self.n_tiles, -1, self.n_lanes), rows, self.n_times, self.width)
        return laid_out

    def flat_lanes(self, values: np.ndarray) -> np.ndarray:
        """The same, with ages and lanes as one axis."""
        laid_out = self.lanes(values)
        return laid_out.reshape(*laid_out.shape[:-2], -1)


@compiled
def _transpose(laid_out: np.ndarray, values: np.ndarray, n_times: int, width: int) -> None:
    for population in range(len(values)):
        tile, first = divmod(population, width)
        for row in range(values.shape[2]):
            for time in range(n_times):
                laid_out[tile, row, np.uint64(time * width + first)] = values[population, time, row]

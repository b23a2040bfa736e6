"""What a call on rates asks to have done for each population."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kinxr._rates.batch import Batch

Arrays = dict[str, np.ndarray]
Part = Mapping[str, slice]


class Output(NamedTuple):
    dims: tuple[str, ...]  # of the result, after those of the populations
    axes: tuple[str, ...]  # of the array that the job fills; one that is not in `dims` has size 1


@dataclass(frozen=True)
class Job:
    """A calculation for each population, and the shape of what it gives.

    `fill` is given a batch of populations, the wanted part of each dimension in `splits`, and an array
    of zeros for each output, whose first axis is the population. It writes its results into those arrays.
    """

    fill: Callable[[Batch, Part, Arrays], None]
    outputs: Mapping[str, Output]
    sizes: Mapping[str, int]  # of the outputs' dimensions
    splits: tuple[str, ...] = ()  # dimensions of every output to cut, in turn, if one population is too large
    work: float = 1  # about how many cells of kin are computed for one population

    @property
    def bytes_each(self) -> int:
        return 8 * sum(math.prod(self.sizes[dim] for dim in output.dims) for output in self.outputs.values())

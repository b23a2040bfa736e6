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
    fill: Callable[[Batch, Part, Arrays], None]  # fills zeroed arrays whose first axis is the population
    outputs: Mapping[str, Output]
    sizes: Mapping[str, int]
    splits: tuple[str, ...] = ()  # dimensions of every output to cut, in turn, if one population is too large
    work: float = 1  # for one population

    @property
    def bytes_each(self) -> int:
        return 8 * sum(math.prod(self.sizes[dim] for dim in output.dims) for output in self.outputs.values())

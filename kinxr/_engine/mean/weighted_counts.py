"""The mean numbers of some kin, each branch of its own sexes and ages.

A mask says which kin are counted, by sex, stage and age. A *weighted* one holds the chance that each counts,
and has four axes before those: population, Focal's sex, her age and time. They have size 1 where it is the
same along them.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from kinxr._engine.mean.network import Request, project_network
from kinxr._engine.vital_rates.schedule import Deaths, Schedule
from kinxr._facts.kin_types import Branch

Counted = Mapping[Branch, np.ndarray]  # which of each branch are counted: sex, stage, age

_MOST_CELLS = 2**24  # of the kin by age that are held at a time
_FEW_GROUPS = 8  # of ages, as ranges of them give; these are never cut into pieces


def as_weighted(mask: np.ndarray) -> np.ndarray:
    return np.expand_dims(mask, tuple(range(7 - mask.ndim)))


def weights_at(mask: np.ndarray, *cell: Any) -> np.ndarray:
    """The weights at these positions on the first axes. A mask's last age and time stand for later ones."""
    mask = as_weighted(mask)
    return mask[tuple(np.clip(index, 0, size - 1) for index, size in zip(cell, mask.shape, strict=False))]


def varies(counted: Counted) -> np.ndarray:
    """Whether the weights vary by population, by Focal's sex, by her age and by time."""
    return np.max([as_weighted(mask).shape[:4] for mask in counted.values()], axis=0) > 1


def weighted_alike(counted: Counted, *sizes: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Blocks of the positions of populations, Focal's sexes and her ages, within which the weights agree."""
    along = zip(varies(counted), map(np.arange, sizes), strict=False)
    return product(*(positions[:, None] if differ else [positions] for differ, positions in along))


def numbers_of_kin(
    schedule: Schedule,
    groups: Sequence[Counted],
    focal_sexes: Sequence[int],
    ages: np.ndarray,
    times: np.ndarray,
    deaths: Deaths | None = None,
    later: int = 0,
) -> Iterator[tuple[int, Branch, np.ndarray]]:
    """Yield each group's position, each of its branches, and that branch's living kin or else its `deaths`.

    The numbers run over population, Focal's sex, sex of kin, her age and time. Where kin depend on her stage,
    each of her sexes has a row for each stage. With `later`, they are the numbers so many steps on, at
    today's weights.
    """
    branches = sorted({branch for group in groups for branch in group})
    if not branches:
        return
    masks = [
        (i, branch, as_weighted(mask)) for i, group in enumerate(groups) for branch, mask in group.items()
    ]
    changes = [np.diff(mask).any(axis=tuple(range(6))) for _, _, mask in masks]
    starts = np.flatnonzero(np.append(True, np.any(changes, axis=0)))
    n_populations, n_times, n_sexes, n_stages, n_ages = schedule.survival.shape
    reached, rows = np.unique(np.minimum(ages + later, n_ages - 1), return_inverse=True)
    stages, in_order = range(schedule.n_focal_stages), np.array_equal(rows, np.arange(len(ages)))
    n_focals, n_states = len(focal_sexes) * len(stages), 1 if deaths is None else 2
    shape = (n_populations, n_focals, n_sexes, n_stages, len(branches), len(reached), len(starts), n_states)
    kin, mode = [[branch] for branch in branches], None if deaths is None else "annual"

    def numbers(times: np.ndarray) -> Iterator[np.ndarray]:
        counts = np.zeros((*shape, len(times)))
        then = np.tile(np.minimum(times + later, n_times - 1), (len(reached), 1))
        request = Request(kin, focal_sexes, reached, then, starts, mode, 1.0, deaths, stages)
        project_network(schedule, request, counts)
        for _, branch, mask in masks:
            own = counts[:, :, :, :, branches.index(branch), :, :, -1]
            weights = mask[..., starts].astype(float)
            for axis, kept in enumerate((np.arange(n_focals) // len(stages), ages, times), start=1):
                weights = weights.take(kept, axis, mode="clip") if weights.shape[axis] > 1 else weights
            yield np.einsum("pfsgxat,pfxtsga->pfsxt", own if in_order else own[..., rows, :, :], weights)

    # Weights by the age of kin keep every age apart, which for all times at once could fill the memory.
    n_pieces = min(
        -(-int(np.prod(shape)) * len(times) // _MOST_CELLS), -(-len(starts) // _FEW_GROUPS), len(times)
    )
    pieces = (
        [numbers(times)] if n_pieces == 1 else [list(numbers(t)) for t in np.array_split(times, n_pieces)]
    )
    for (position, branch, _), parts in zip(masks, zip(*pieces, strict=True), strict=True):
        yield position, branch, parts[0] if n_pieces == 1 else np.concatenate(parts, axis=-1)

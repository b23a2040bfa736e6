"""The mean numbers of some kin, each branch of its own sexes and ages."""

from collections.abc import Iterator, Sequence

import numpy as np

from kinxr._engine.network import Request, project_network
from kinxr._engine.roles import Counted
from kinxr._engine.schedule import Deaths, Schedule
from kinxr._facts.kin_types import Branch


def numbers_of_kin(
    schedule: Schedule,
    groups: Sequence[Counted],
    focal_sexes: Sequence[int],
    ages: np.ndarray,
    times: np.ndarray,
    deaths: Deaths | None = None,
) -> Iterator[tuple[int, Branch, np.ndarray]]:
    """Each group's position and each of its branches, with its living kin, or else these deaths of it.

    The numbers run over population, Focal's sex, sex of kin, her age and time. `times` is by the last two.
    Where kin depend on her stage, each of her sexes has a row for each stage.
    """
    branches = sorted({branch for group in groups for branch in group})
    if not branches:
        return
    masks = np.array([mask for group in groups for mask in group.values()])
    starts = np.flatnonzero(np.append(True, np.diff(masks, axis=-1).any(axis=(0, 1, 2))))
    n_populations, _, n_sexes, n_stages, _ = schedule.survival.shape
    of_kin = (n_sexes, n_stages, len(branches), len(ages), len(starts), 1 if deaths is None else 2)
    stages = range(schedule.n_focal_stages)
    counts = np.zeros((n_populations, len(focal_sexes) * len(stages), *of_kin, times.shape[1]))
    kin, mode = [[branch] for branch in branches], None if deaths is None else "annual"
    request = Request(kin, focal_sexes, ages, times, starts, mode, counted_deaths=deaths, focal_stages=stages)
    project_network(schedule, request, counts)
    for position, group in enumerate(groups):
        for branch, mask in group.items():
            own = counts[:, :, :, :, branches.index(branch), :, :, -1]
            yield position, branch, np.einsum("pfsgxat,sga->pfsxt", own, mask[..., starts].astype(float))

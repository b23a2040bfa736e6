"""The *cases* for which the kernel projects kin, where they depend on Focal's stage.

Focal and her descendants have a case for each stage in which she may be now, and other kin one for each stage
in which she may have been born. Where kin do not depend on her stage, there is one case.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kinxr._engine.mean.kernel import ByStage
from kinxr._engine.mean.tiles import Tiling
from kinxr._engine.vital_rates.schedule import Schedule, chained
from kinxr._facts.kin_types import Branch

_NONE = np.zeros((0,) * 5)


class FocalCases:
    """The weights of the cases, laid out in lanes."""

    def __init__(self, schedule: Schedule, tiling: Tiling, at_birth: Tiling) -> None:
        self.schedule, self.tiling, self.at_birth = schedule, tiling, at_birth

    def are_present(self, branch: Branch) -> bool:
        """Whether the cases of these kin are Focal's present stages, and not her stages of birth."""
        return self.schedule.follows_focal and branch.up == 0

    def count(self, branch: Branch) -> int:
        return self.schedule.n_stages if self.are_present(branch) else self.schedule.n_born

    def parent_age(self, branch: Branch) -> np.ndarray:
        """The weights of the mix: tile, the parent's sex, age, the child's stage of birth, case, lane."""
        return self._by_present_stage if self.are_present(branch) else self._by_stage_of_birth

    @cached_property
    def _by_present_stage(self) -> np.ndarray:
        return self.at_birth.lanes(np.moveaxis(self.schedule.mix_weights_by_stage, -1, 3))

    @cached_property
    def _by_stage_of_birth(self) -> np.ndarray:
        schedule = self.schedule
        if schedule.n_born == 1:
            return self.at_birth.lanes(schedule.mix_weights[..., None, None])
        weights = chained(schedule.mix_weights_by_stage, schedule.focal_stages.born_in)
        return self.at_birth.lanes(np.moveaxis(weights, -1, 3))

    def by_stage(
        self,
        branch: Branch,
        sex: int,
        births: np.ndarray,
        kept: tuple[Sequence[int], Sequence[int] | None, np.ndarray],
    ) -> ByStage | None:
        """How the cases change and combine, for kin with these `births`.

        `kept` holds the sexes, stages and ages of Focal that are reported.
        """
        if not self.schedule.follows_focal:
            return None
        return ByStage(*self._moves(branch, sex, births), self._weights(branch, *kept))

    def _weights(
        self, branch: Branch, sexes: Sequence[int], stages: Sequence[int] | None, ages: np.ndarray
    ) -> np.ndarray:
        """The chance of each case for these Focals: tile, age, her sex and stage, case, lane."""
        if self.count(branch) == 1 or not len(ages):
            return _NONE
        shares, _, born_in = (
            part[:, : self.tiling.n_times].take(sexes, axis=2).take(ages, axis=-1)
            for part in self.schedule.focal_stages
        )
        cases = born_in
        if self.are_present(branch):
            cases = np.ones_like(shares)[:, :, :, None] * np.eye(self.schedule.n_stages)[..., None]
        cases = chained(shares[:, :, :, None], cases) if stages is None else cases.take(stages, axis=3)
        return self.tiling.lanes(np.moveaxis(cases.reshape(*cases.shape[:2], -1, *cases.shape[4:]), -1, 2))

    def _moves(self, branch: Branch, sex: int, births: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How Focal changes her case in a step, and the births by her next case.

        Her own late births go by the stage that she reaches.
        """
        if not self.are_present(branch) or branch.down == 0:
            return _NONE, _NONE
        came_from = self._in_lanes(self.schedule.focal_stages.came_from, sex)
        early, _, late = self.schedule.focal
        if branch.down == 1:
            births = self._in_lanes(self.schedule.by_stage_of_birth(early), sex)
        births = np.einsum("txhgl,txgbl->txhbl", came_from[:, : births.shape[1]], births, order="C")
        if branch.down == 1 and late is not None:
            births += self._in_lanes(self.schedule.by_stage_of_birth(late), sex)
        return came_from, births

    def _in_lanes(self, by_stages: np.ndarray, sex: int) -> np.ndarray:
        return self.tiling.lanes(np.moveaxis(by_stages[:, : self.tiling.n_times, sex], -1, 2))

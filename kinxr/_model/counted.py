"""Which kin are counted, for the calls that go beyond the mean."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from kinxr._facts.errors import listing
from kinxr._facts.kin_types import KinType
from kinxr._model.selection import Labels, positions, sex_position
from kinxr._rates.source import Grid


def counted_sexes(kin_type: KinType, kin_sex: str | None, grid: Grid) -> np.ndarray:
    counted = np.ones(len(grid.sexes), dtype=bool)
    for option, sex in (("kin", kin_type.sex), ("kin_sex", kin_sex)):
        if sex is not None:
            counted &= np.arange(len(grid.sexes)) == sex_position(option, sex, grid)
    return counted


def counted_ages(kin_age: Labels, grid: Grid) -> np.ndarray:
    if isinstance(kin_age, slice) and grid.step > 1:
        start, stop = kin_age.start or 0, min(kin_age.stop or 0, grid.ages[-1])
        if start % grid.step or stop % grid.step not in (0, grid.step - 1):
            raise ValueError(
                f"kin_age={kin_age} cuts through the age classes of step={grid.step:g}. Use step=1."
            )
    return np.isin(np.arange(len(grid.ages)), positions("kin_age", kin_age, grid.ages))


def counted_stages(kin_stage: Any, grid: Grid) -> np.ndarray:
    if kin_stage is None:
        return np.ones(grid.n_stages, dtype=bool)
    stages = [] if grid.stages is None else grid.stages.tolist()
    chosen = (
        list(kin_stage) if isinstance(kin_stage, Iterable) and not isinstance(kin_stage, str) else [kin_stage]
    )
    if not set(chosen) <= set(stages):
        raise ValueError(
            f"kin_stage={kin_stage!r} is not among the stages of the rates: {listing(stages) or 'none'}."
        )
    return np.array([stage in chosen for stage in stages])

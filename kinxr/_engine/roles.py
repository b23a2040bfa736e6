"""The kin who are counted, as lines of descent. Generations that are alike in all lines share one role."""

from collections.abc import Mapping

import numpy as np

from kinxr._engine.worth import Roles
from kinxr._facts.kin_types import Branch

Counted = Mapping[Branch, np.ndarray]  # which of each branch are counted: sex, stage, age


class Lines:
    """A *level* is a number of generations up. Each has up to two lines.

    `older` is the role of the children born to its women before their child on Focal's line, and at level 0
    of Focal's own. `ancestor` is the role of its people themselves, with their later children.
    """

    def __init__(self, counted: Counted) -> None:
        self._known: dict[tuple[bytes, int, bool], int] = {}
        self._masks: list[np.ndarray] = []
        self.older: dict[int, int] = {}
        self.ancestor: dict[int, int] = {}
        self.top_level = max(branch.up for branch in counted)
        nobody = np.zeros_like(next(iter(counted.values())))
        for up in range(self.top_level + 1):
            for side, heads in (("older" if up else "", self.older), ("younger", self.ancestor)):
                line = {b.down: mask for b, mask in counted.items() if (b.up, b.side) == (up, side)}
                if side == "younger" and Branch(up, 0) in counted:
                    line[0] = counted[Branch(up, 0)]
                for down in range(max(line, default=-1), -1 if side == "younger" else 0, -1):
                    heads[up] = self._role(line.get(down, nobody), heads.get(up, -1), women_bear=down == 0)
        self.masks = np.array(self._masks)

    def _role(self, mask: np.ndarray, children: int, women_bear: bool) -> int:
        key = (mask.tobytes(), children, women_bear and children >= 0)
        if key not in self._known:
            self._known[key] = len(self._masks)
            self._masks.append(mask)
        return self._known[key]

    def bears(self, role: int | None, sex: int) -> bool:
        return any(
            own == role and children >= 0 and not (women and sex)
            for (_, children, women), own in self._known.items()
        )

    def needing(self, needs: list[tuple[int, int, int]]) -> Roles:
        """The roles, of which these are needed: each a role, its last step back and its top age then."""
        _, children, women_bear = (np.array(column) for column in zip(*self._known, strict=True))
        last_step, horizon = np.full((2, len(children)), -1)
        for role, step, age in needs:
            while role >= 0:
                last_step[role], horizon[role] = max(last_step[role], step), max(horizon[role], step + age)
                role, age = children[role], 0
        return Roles(self.masks, children, women_bear, last_step, horizon - last_step)

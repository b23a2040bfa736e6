"""Turn the kin who are counted into the roles of the generating function.

A role is a kind of person: it says who is counted, and which role her children have. Generations that are
alike in several lines of descent share one role, and so are computed once.
"""

from itertools import product

import numpy as np

from kinxr._engine.chance.pgf_kernels import Roles
from kinxr._engine.mean.weighted_counts import Counted
from kinxr._facts.kin_types import SIDES, TIES, Branch

Children = tuple[tuple[int, ...], ...]  # their roles, by the parent's sex and their tie; -1 for none


class LinesOfDescent:
    """The roles in the lines that descend from Focal and from each of her ancestors.

    A *level* is a number of generations up. `older` holds the roles of the children whom an ancestor had
    before the one on Focal's line. `ancestor` is the role of that ancestor herself, with her later children.
    Both go by level and side of the family, and the two sides of level 1 are the same. `descendants` is the
    role of Focal's own children, or -1 if none of them count.
    """

    def __init__(self, counted: Counted, ties: np.ndarray) -> None:
        """`ties` says, by an ancestor's sex, whether other children can be full and half siblings."""
        self._counted = {atom: mask for branch, mask in counted.items() for atom in branch.atoms}
        self._nobody, self._ties = np.zeros_like(next(iter(counted.values()))), ties
        self._known: dict[tuple[bytes, Children, bool], int] = {}
        self._masks: list[np.ndarray] = []
        self.descendants = self._line(Branch(0, 1))
        self.older: dict[tuple[int, int], Children] = {}
        self.ancestor: dict[tuple[int, int], int] = {}
        for level, side in product(range(1, max(branch.up for branch in counted) + 1), range(len(ties))):
            older, younger = (self._children(level, order, side) for order in ("older", "younger"))
            own = self._counted.get(Branch(level, 0, side=SIDES[side] * (level > 1)))
            if roles_in(older):
                self.older[level, side] = older
            if own is not None or roles_in(younger):
                self.ancestor[level, side] = self._role(own, younger, is_ancestor=bool(roles_in(younger)))
        self.masks = np.array(self._masks or [self._nobody])
        sides = [
            [
                (self.older.get((up, side)), self.ancestor.get((up, side)))
                for up in range(self.top_level(side) + 1)
            ]
            for side in range(len(ties))
        ]
        self.sides_differ = sides[0] != sides[-1]

    def top_level(self, side: int | None) -> int:
        return max((up for up, own in (*self.older, *self.ancestor) if side in (None, own)), default=0)

    def _children(self, level: int, order: str, side: int) -> Children:
        return tuple(
            tuple(
                self._line(Branch(level, 1, order, SIDES[side if level > 1 else sex], tie)) if can_be else -1
                for tie, can_be in zip(TIES, possible, strict=True)
            )
            for sex, possible in enumerate(self._ties)
        )

    def _line(self, first: Branch) -> int:
        """The role of these kin, with those who descend from them."""
        masks = {b.down: mask for b, mask in self._counted.items() if b.down and b._replace(down=1) == first}
        role = -1
        for down in range(max(masks, default=0), 0, -1):
            role = self._role(masks.get(down), ((role, -1),) * len(self._ties), is_ancestor=False)
        return role

    def _role(self, mask: np.ndarray | None, children: Children, is_ancestor: bool) -> int:
        mask = self._nobody if mask is None else mask
        key = (mask.tobytes(), children, is_ancestor)
        if key not in self._known:
            self._known[key] = len(self._masks)
            self._masks.append(mask)
        return self._known[key]

    def bears(self, role: int, sex: int) -> bool:
        _, children, _ = list(self._known)[role]
        return max(children[sex]) >= 0

    def needing(self, needs: list[tuple[int, int, int]]) -> Roles:
        """The roles as arrays, with how far back and up to which age each must be followed.

        Each of `needs` is a role, its last step back and its oldest age then. Its descendants are needed with
        it.
        """
        _, children, is_ancestor = zip(*self._known, strict=True)
        last_step, horizon = np.full((2, len(children)), -1)
        while needs:
            for role, step, age in needs:
                last_step[role], horizon[role] = max(last_step[role], step), max(horizon[role], step + age)
            needs = [(child, step, 0) for role, step, _ in needs for child in roles_in(children[role])]
        return Roles(np.array(children), np.array(is_ancestor), last_step, horizon - last_step)


def roles_in(children: Children) -> set[int]:
    return {role for by_tie in children for role in by_tie if role >= 0}

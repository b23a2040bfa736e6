"""Where each type of kin stands in the diagram, in columns from Focal's and in generations above hers."""

from typing import NamedTuple

from kinxr._facts.kin_types import KIN_TYPES, KinType

FOCAL = KinType(0, 0)
Point = tuple[float, float]

# The partner's family stands to the right. Each has its column, and the kin that it is joined to.
_BY_UNION = {
    "partner": (1, "focal"),
    "parent_in_law": (1, "partner"),
    "child_in_law": (1, "child"),
    "sibling_in_law": (2, "partner"),
}


class Box(NamedTuple):
    point: Point
    line: list[Point]  # to the next box on the way to Focal


def family_tree(types: list[KinType]) -> dict[KinType, Box]:
    """A box for Focal, for each of these kin, and for the kin who link them to her."""
    tree = [FOCAL]
    for kin in types:
        while kin not in tree:
            tree.append(kin)
            kin = _towards_focal(kin)
    columns = _columns_of_side_kin(tree)

    def point(kin: KinType) -> Point:
        column: float = 0
        if kin.by_union:
            column = _BY_UNION[kin.name][0]
        elif kin.up and kin.down:
            column = columns[kin._replace(down=1)]
        elif kin.side:  # the two sides leave room between them only if the whole is drawn too
            is_whole_drawn = any(other.up > 1 and not other.down and not other.side for other in tree)
            column = (-1 if kin.side == "maternal" else 1) * (1 if is_whole_drawn else 0.5)
        return column, -kin.facts.generation

    def line(kin: KinType) -> list[Point]:
        (x, y), (next_x, next_y) = point(kin), point(_towards_focal(kin))
        bend = y - 0.5 if y > next_y else next_y
        return [(x, y), (x, bend), (next_x, bend), (next_x, next_y)]

    return {kin: Box(point(kin), [] if kin == FOCAL else line(kin)) for kin in tree}


def _towards_focal(kin: KinType) -> KinType:
    """The next relative on the way to Focal: a parent, or for an ancestor a child."""
    if kin.by_union:
        return KIN_TYPES[_BY_UNION[kin.name][1]]
    if kin.down > 1:
        return kin._replace(down=kin.down - 1)
    up = kin.up - (kin.down == 0)
    return KinType(up, 0, side=kin.side if up > 1 else "")


def _columns_of_side_kin(tree: list[KinType]) -> dict[KinType, int]:
    """The mother's side and older branches go to the left, further out the higher they start."""
    in_laws = max((_BY_UNION[kin.name][0] for kin in tree if kin.by_union), default=0)
    columns, furthest = {}, {-1: 0, 1: in_laws}
    starts = (kin for kin in tree if kin.up and kin.down == 1 and not kin.by_union)
    for kin in sorted(starts, key=lambda kin: (kin.up, kin.tie, kin.side, kin.order != "younger")):
        is_left = (kin.side or kin.order or kin.tie) in ("maternal", "older", "full")
        direction = -1 if is_left or (in_laws and kin.up == 1) else 1
        furthest[direction] = max(furthest[direction] + 1, kin.up)
        columns[kin] = direction * furthest[direction]
    return columns

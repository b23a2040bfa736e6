"""The yardstick: living totals of the 14 types in vectorised NumPy, all types at once, year by year."""

import numpy as np

FOCAL, CHILD, GRANDCHILD, GREAT_GRANDCHILD, PARENT, GRANDPARENT, GREAT_GRANDPARENT = range(7)
OLDER_SIB, YOUNGER_SIB, OLDER_NIECE, YOUNGER_NIECE, OLDER_AUNT, YOUNGER_AUNT, OLDER_COUSIN, YOUNGER_COUSIN = (
    range(7, 15)
)

BORN_TO = {
    CHILD: FOCAL,
    GRANDCHILD: CHILD,
    GREAT_GRANDCHILD: GRANDCHILD,
    YOUNGER_SIB: PARENT,
    OLDER_NIECE: OLDER_SIB,
    YOUNGER_NIECE: YOUNGER_SIB,
    YOUNGER_AUNT: GRANDPARENT,
    OLDER_COUSIN: OLDER_AUNT,
    YOUNGER_COUSIN: YOUNGER_AUNT,
}
MIXED_FROM = {
    OLDER_SIB: CHILD,
    OLDER_NIECE: GRANDCHILD,
    GRANDPARENT: PARENT,
    GREAT_GRANDPARENT: GRANDPARENT,
    OLDER_AUNT: OLDER_SIB,
    YOUNGER_AUNT: YOUNGER_SIB,
    OLDER_COUSIN: OLDER_NIECE,
    YOUNGER_COUSIN: YOUNGER_NIECE,
}


def living_totals(start, survival, fertility, population, sex_ratio=1.04):
    """Totals by year, type, Focal's age and sex.

    `start` is the first year's network by type, Focal's age, sex and age. It is given, and not timed,
    which favours this side of the comparison.
    """
    n_years, _, n_ages = survival.shape
    share = np.array([1, sex_ratio]) / (1 + sex_ratio)
    focal = np.zeros((1, n_ages, 2, n_ages))
    focal[0, :, 0] = np.eye(n_ages)
    kin = np.concatenate([focal, start])
    following = np.zeros_like(kin)
    following[FOCAL] = kin[FOCAL]
    totals = np.empty((n_years, 14, n_ages, 2))
    for t in range(n_years):
        totals[t] = kin[1:].sum(axis=-1)
        p = survival[t]
        np.multiply(kin[1:, :-1, :, :-1], p[:, :-1], out=following[1:, 1:, :, 1:])
        following[1:, 1:, :, -1] += kin[1:, :-1, :, -1] * p[:, -1]
        births = kin[:, :-1] @ fertility[t]
        births[[PARENT, GRANDPARENT], :, 1] = 0
        following[1:, 1:, :, 0] = 0
        following[list(BORN_TO), 1:, :, 0] = (
            births[list(BORN_TO.values())].sum(axis=-1, keepdims=True) * share
        )
        parents = population[t] * fertility[t]
        parents /= parents.sum(axis=1, keepdims=True)
        following[1:, 0] = 0
        following[PARENT, 0] = parents
        for mixed, source in MIXED_FROM.items():
            weights = parents[0] if source in (CHILD, GRANDCHILD) else parents.sum(axis=0)
            following[mixed, 0] = np.tensordot(weights, kin[source], axes=1)
        kin, following = following, kin
    return totals

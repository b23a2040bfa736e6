"""Three generations of couples who part and pair anew. It shares no code with kinxr."""

from collections import Counter

import numpy as np
from scipy import sparse


def children_of(rng, women, men, sizes, parting):
    """Each child's mother and father. After a birth some couples part, and pair with others who have."""
    n_couples = min(len(women), len(men))
    women, men = rng.permutation(women)[:n_couples], rng.permutation(men)[:n_couples]
    size = rng.choice(len(sizes), n_couples, p=sizes)
    births = []
    for order in range(len(sizes)):
        births.append(np.stack([women, men], axis=1)[size > order])
        parted = rng.random(n_couples) < parting
        for alike in range(len(sizes)):  # so that men have the women's family sizes
            free = np.flatnonzero(parted & (size == alike))
            men[free] = rng.permutation(men[free])
    return np.concatenate(births)


def sharing(parent):
    """Which pairs of people have the same parent."""
    of = sparse.csr_array((np.ones(len(parent)), (np.arange(len(parent)), parent)))
    return of @ of.T - sparse.eye_array(len(parent))


def mean_kin(sizes, parting, n_couples=200_000, seed=0):
    """The kin ever born of the youngest generation, and the two shares that kinxr takes."""
    rng = np.random.default_rng(seed)
    middle = children_of(rng, np.arange(n_couples), np.arange(n_couples), sizes, parting)
    youngest = children_of(rng, *np.array_split(rng.permutation(len(middle)), 2), sizes, parting)

    def siblings(people):
        by_mother, by_father = (sharing(parent) for parent in people.T)
        full = by_mother * by_father
        return {"full": full, "maternal_half": by_mother - full, "paternal_half": by_father - full}

    kin = Counter(
        {f"{tie}_sibling": pairs.sum() / len(youngest) for tie, pairs in siblings(youngest).items()}
    )
    n_children = np.bincount(youngest.ravel(), minlength=len(middle))
    for tie, pairs in siblings(middle).items():
        for side, parent in zip(("maternal", "paternal"), youngest.T, strict=True):
            name = f"{side}_{tie.rpartition('_')[2]}"
            kin[f"{name}_aunt_uncle"] += pairs.sum(axis=1)[parent].mean()
            kin[f"{name}_cousin"] += (pairs @ n_children)[parent].mean()
    by_mother, by_father = (
        kin[half] / (kin[half] + kin["full_sibling"])
        for half in ("maternal_half_sibling", "paternal_half_sibling")
    )
    return kin, by_father, by_mother

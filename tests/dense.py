"""The model written with full matrices, as in the papers. It shares no code with kinxr."""

from functools import cache

import numpy as np
import xarray as xr

BRANCHES = {
    "focal": (0, 0, ""),
    "child": (0, 1, ""),
    "grandchild": (0, 2, ""),
    "great_grandchild": (0, 3, ""),
    "parent": (1, 0, ""),
    "grandparent": (2, 0, ""),
    "great_grandparent": (3, 0, ""),
    "great_great_grandparent": (4, 0, ""),
    "older_sibling": (1, 1, "older"),
    "younger_sibling": (1, 1, "younger"),
    "niece_nephew_via_older": (1, 2, "older"),
    "niece_nephew_via_younger": (1, 2, "younger"),
    "great_niece_nephew_via_older": (1, 3, "older"),
    "older_aunt_uncle": (2, 1, "older"),
    "younger_aunt_uncle": (2, 1, "younger"),
    "cousin_via_older": (2, 2, "older"),
    "cousin_via_younger": (2, 2, "younger"),
    "second_cousin_via_older": (3, 3, "older"),
    "second_cousin_via_younger": (3, 3, "younger"),
}
# One of each way in which kin come about.
SAMPLE_BRANCHES = {
    name: BRANCHES[name]
    for name in (
        *("child", "grandchild", "parent", "great_grandparent", "older_sibling", "younger_sibling"),
        *("niece_nephew_via_older", "cousin_via_older", "cousin_via_younger"),
    )
}


class Dense:
    """States run over sex, stage and age. Time -1 is the stable past."""

    def __init__(self, rates, parity=False):
        for dim, label in (("year", 0), ("sex", "female"), ("stage", "only")):
            rates = rates if dim in rates.dims else rates.expand_dims({dim: [label]})
        self.rates, self.parity = rates, parity
        self.shape = (rates.sizes["sex"], rates.sizes["stage"], rates.sizes["age"])
        self.size = int(np.prod(self.shape))
        self.is_first_sex = np.repeat(np.arange(self.shape[0]) == 0, self.size // self.shape[0])
        self.line_weights = (1, np.asarray(rates.get("half_by_father", 0)).item())[: self.shape[0]]
        self.through = np.repeat(self.line_weights, self.size // self.shape[0])
        for method in ("matrices", "population", "parent_age", "living", "dead"):
            setattr(self, method, cache(getattr(self, method)))

    def array(self, name, t, *more):
        full = self.rates[name].broadcast_like(self.rates.survival).isel(year=max(t, 0))
        return full.transpose("sex", "stage", "age", *more).values

    def matrices(self, t):
        """U, F, and M: the chance of dying of each cause."""
        p, f = self.array("survival", t), self.array("fertility", t)
        moves = (
            self.array("transition", t, "next_stage")
            if "transition" in self.rates
            else np.ones((*self.shape, 1))
        )
        hazards = (
            self.array("mortality", t, "cause") if "mortality" in self.rates else np.ones((*self.shape, 1))
        )
        ratio = float(self.array("sex_ratio_at_birth", t).flat[0])
        share = [{"female": 1, "male": ratio}[sex] / (1 + ratio) for sex in self.rates.sex.values]
        u, births = np.zeros((2, *self.shape, *self.shape))
        m = np.zeros((hazards.shape[-1], *self.shape))
        for s, g, a in np.ndindex(self.shape):
            births[:, 0, 0, s, g, a] = np.multiply(share, f[s, g, a])
            for h in range(self.shape[1]):
                u[s, h, min(a + 1, self.shape[2] - 1), s, g, a] = moves[s, g, a, h] * p[s, h, a]
                m[:, s, g, a] += (
                    moves[s, g, a, h] * (1 - p[s, h, a]) * hazards[s, h, a] / hazards[s, h, a].sum()
                )
        return u.reshape(self.size, -1), births.reshape(self.size, -1), m.reshape(-1, self.size)

    def population(self, t):
        u, f, _ = self.matrices(max(t - 1, 0))
        if t > 0:
            return (u + f * self.is_first_sex) @ self.population(t - 1)
        values, vectors = np.linalg.eig(u + f * self.is_first_sex)
        # The men's open age class has an eigenvalue of its own, which is not the growth rate.
        renewing = abs(vectors[0]) > 1e-9
        return abs(vectors[:, np.where(renewing, values.real, -np.inf).argmax()].real)

    def parent_age(self, t):
        if "parent_age" in self.rates:
            births = self.array("parent_age", t)
        elif "population" in self.rates and t >= 0:
            births = self.array("population", t) * self.array("fertility", t)
        else:
            births = self.population(t).reshape(self.shape) * self.array("fertility", t)
        return births / births.sum(axis=(1, 2), keepdims=True)

    def parents(self, t):
        pi = self.parent_age(t)
        if self.parity:
            later = pi * (np.arange(self.shape[1]) > 0)[:, None]
            total = later.sum(axis=1, keepdims=True)
            pi = later / np.where(total > 0, total, 1) * pi.sum(axis=1, keepdims=True)
        return pi.ravel()

    def mixed(self, of, up, down, side, t):
        by_sex = self.parent_age(t).sum(axis=1)
        if up > 1:
            return sum(w * of(up - 1, down, side, 0, i, t) for i, w in enumerate(by_sex.sum(axis=0)) if w)
        if side == "older":
            by_sex = by_sex * np.array(self.line_weights)[:, None]
            return sum(w * of(0, down, "", sex, i, t) for (sex, i), w in np.ndenumerate(by_sex) if w)
        return 0

    def living(self, up, down, side, sex, x, t):
        before = max(t - 1, -1)
        if x == 0:
            start = np.zeros(self.size)
            if up == down == 0:
                start[sex * self.size // self.shape[0]] = 1
            return (
                self.parents(before)
                if (up, down) == (1, 0)
                else start + self.mixed(self.living, up, down, side, before)
            )
        u, f, _ = self.matrices(max(before, 0))
        if up == down == 0:
            u = u / u.sum(axis=0)
        kin = u @ self.living(up, down, side, sex, x - 1, before)
        if down > 1 or (down == 1 and up == 0):
            kin = kin + f @ self.living(up, down - 1, side, sex, x - 1, before)
        elif down == 1 and side == "younger":
            kin = kin + (f * self.through) @ self.living(up, 0, "", sex, x - 1, before)
        return kin

    def dead(self, mode, memory, up, down, side, sex, x, t):
        m = self.matrices(max(t, 0))[2] * (up + down > 0)
        if mode == "annual":
            return m * self.living(up, down, side, sex, x, t)
        before, kin = max(t - 1, -1), (up, down, side, sex)
        if x > 0:
            return memory * self.dead(mode, memory, *kin, x - 1, before) + self.dead(
                "annual", 1, *kin, x - 1, before
            )
        if mode == "cumulative":
            return 0 * m
        return 0 * m + self.mixed(lambda *key: self.dead(mode, memory, *key), up, down, side, before)


class DenseMidpoint(Dense):
    """The midpoint scheme, without stages, for a hazard that is the same at all ages."""

    def matrices(self, t):
        """U, F, and M: deaths by cause and by their own age."""
        p, f = self.array("survival", t)[:, 0], self.array("fertility", t)[:, 0]
        hazards = self.array("mortality", t, "cause")[:, 0]
        causes = hazards / hazards.sum(axis=-1, keepdims=True)
        ratio = float(self.array("sex_ratio_at_birth", t).flat[0])
        share, (n_sexes, n_ages) = np.array([1, ratio]) / (1 + ratio), p.shape
        alive = (p - 1) / np.log(p)  # L(a) / l(a)
        u, births = np.zeros((2, n_sexes, n_ages, n_sexes, n_ages))
        m = np.zeros((causes.shape[-1], n_sexes, n_ages, n_sexes, n_ages))
        for s, a in np.ndindex(n_sexes, n_ages):
            after = min(a + 1, n_ages - 1)
            u[s, after, s, a] = surviving = p[s, a] * alive[s, after] / alive[s, a]
            births[:, 0, s, a] = share * (f[s, a] + surviving * f[s, after]) / 2
            m[:, s, a, s, a] += (1 - p[s, a] / alive[s, a]) * causes[s, a]
            m[:, s, after, s, a] += (p[s, a] / alive[s, a] - surviving) * causes[s, after]
        to_focal = np.zeros(births.shape)
        to_focal[:, 0] = share[:, None, None] * f
        infant_deaths = (1 - alive[:, :1, None]) * causes[:, :1]
        self.of_focal[t] = to_focal.reshape(self.size, -1)
        self.born[t] = births.reshape(self.size, -1)
        self.newborn_alive[t] = np.repeat(alive[:, 0], n_ages)
        self.newborn_dead[t] = np.repeat(infant_deaths, n_ages, axis=1).reshape(self.size, -1).T
        surviving_births = self.newborn_alive[t][:, None] * self.born[t]
        return u.reshape(self.size, -1), surviving_births, m.reshape(-1, self.size, self.size)

    def __init__(self, rates, parity=False):
        super().__init__(rates)
        self.of_focal, self.born, self.newborn_alive, self.newborn_dead = {}, {}, {}, {}

    def parent_age(self, t):
        given = "population" in self.rates and t > 0
        people = self.array("population", t) if given else self.population(t).reshape(self.shape)
        births = people * self.array("fertility", t - 1)
        return births / births.sum(axis=(1, 2), keepdims=True)

    def mixed(self, of, up, down, side, t):
        def either_birthday(up, down, side, sex, age, t):
            return (of(up, down, side, sex, age, t) + of(up, down, side, sex, age + 1, t)) / 2

        return super().mixed(either_birthday, up, down, side, t)

    def births(self, up, down, side, sex, x, t):
        """In the step from (x, t), before any of them die."""
        self.matrices(year := max(t, 0))
        if (up, down) == (0, 1):
            return self.of_focal[year][:, sex * self.shape[2] + x]
        if down > 1:
            return self.born[year] @ self.living(up, down - 1, side, sex, x, t)
        if down == 1 and side == "younger":
            return (self.born[year] * self.through) @ self.living(up, 0, "", sex, x, t)
        return np.zeros(self.size)

    def living(self, up, down, side, sex, x, t):
        if x == 0:
            start = self.parents(t) if (up, down) == (1, 0) else np.zeros(self.size)
            return start + self.mixed(self.living, up, down, side, t)
        before = (up, down, side, sex, x - 1, max(t - 1, -1))
        u, _, _ = self.matrices(max(t - 1, 0))
        return u @ self.living(*before) + self.newborn_alive[max(t - 1, 0)] * self.births(*before)

    def dead(self, mode, memory, up, down, side, sex, x, t):
        kin = (up, down, side, sex)
        if mode == "annual":
            m = self.matrices(max(t, 0))[2]
            return m @ self.living(*kin, x, t) + self.newborn_dead[max(t, 0)] * self.births(*kin, x, t)
        if x > 0:
            return sum(self.dead(each, 1, *kin, x - 1, max(t - 1, -1)) for each in (mode, "annual"))
        none = 0 * self.dead("annual", 1, *kin, x, t)
        return none + (mode == "ever") * self.mixed(lambda *key: self.dead(mode, 1, *key), up, down, side, t)


def dense_network(rates, branches, focal_sex=0, deaths="annual", memory=1, parity=False, model=Dense):
    """`kin_count` for branches given as (up, down, side), with the dimensions that kinxr's has."""
    model = model(rates, parity)
    times = range(rates.sizes["year"]) if "year" in rates.dims else [-1]
    counts = [
        [
            [
                [
                    model.living(*branch, focal_sex, x, t),
                    *model.dead(deaths, memory, *branch, focal_sex, x, t),
                ]
                for x in range(rates.sizes["age"])
            ]
            for branch in branches
        ]
        for t in times
    ]
    values = np.reshape(counts, (*np.shape(counts)[:4], *model.shape))
    network = xr.DataArray(
        values, dims=("year", "kin_type", "focal_age", "state", "kin_sex", "kin_stage", "kin_age")
    )
    absent = [
        new
        for old, new in (("year", "year"), ("sex", "kin_sex"), ("stage", "kin_stage"))
        if old not in rates.dims
    ]
    return network.squeeze(absent)

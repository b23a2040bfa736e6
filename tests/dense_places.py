"""Kin jointly with Focal's stage, in full matrices. It shares no code with kinxr.

    K_j(x+1) = Σ_i M_ij(x) [U K_i(x) + recruits_i(x)]  alpha(x+1) = alpha(x) M(x)

Under the midpoint scheme the hazard must be the same at all ages, and the moves gentle.
"""

from functools import cache
from types import SimpleNamespace

import numpy as np


class DensePlaces:
    """States run over sex, stage and age. Time -1 is the stable past."""

    def __init__(self, rates, midpoint):
        for dim, label in (("year", 0), ("sex", "female")):
            rates = rates if dim in rates.dims else rates.expand_dims({dim: [label]})
        self.rates, self.midpoint = rates, midpoint
        self.shape = self.n_sexes, self.n_stages, self.n_ages = tuple(
            rates.sizes[d] for d in ("sex", "stage", "age")
        )
        self.size = int(np.prod(self.shape))
        self.lines = np.array([1, float(rates.get("half_by_father", 0))])[: self.n_sexes]
        for method in ("array", "step", "population", "parents", "alpha", "kin"):
            setattr(self, method, cache(getattr(self, method)))

    def array(self, name, t, *more):
        full = self.rates[name].broadcast_like(self.rates.survival).isel(year=max(t, 0))
        return full.transpose("sex", "stage", "age", *more).values

    def inheritance(self, t):
        if "birth_stage" not in self.rates:
            return np.eye(self.n_stages)[[0] * self.n_stages]
        return self.array("birth_stage", t, "next_stage")[0, :, 0]

    def sex_share(self, t):
        ratio = self.array("sex_ratio_at_birth", t)[0, :, 0]
        return np.array([1 / (1 + ratio), ratio / (1 + ratio)])[: self.n_sexes]

    def step(self, t):
        """`u`, `dying` and `births` act on people. `alive` and `dead` act on births, by stage of birth."""
        p, f, b = self.array("survival", t), self.array("fertility", t), self.inheritance(t)
        moves, eye = self.array("transition", t, "next_stage"), np.eye(self.n_stages)
        u, dying = np.zeros((2, *self.shape, *self.shape))
        births, alive, dead = (
            np.zeros((self.n_stages, *self.shape)),
            *np.zeros((2, *self.shape, self.n_stages)),
        )
        focal, middle = np.zeros((self.n_sexes, self.n_ages, *eye.shape)), (p - 1) / np.log(p)
        for s, a in np.ndindex(self.n_sexes, self.n_ages):
            after, own = min(a + 1, self.n_ages - 1), moves[s, :, a]
            if self.midpoint:
                second = np.linalg.solve((eye + own) / 2, own) @ (eye + moves[s, :, after]) / 2
                at_birthday = (p / middle)[s, :, a, None] * second
                surviving = at_birthday * middle[s, :, after]
                dying[s, :, a, s, :, a] += np.diag(1 - at_birthday.sum(axis=1))
                dying[s, :, after, s, :, a] += np.diag((at_birthday - surviving).sum(axis=1))
                births[:, s, :, a] = (np.diag(f[s, :, a]) + surviving * f[s, :, after]).dot(b).T / 2
                focal[s, a] = np.sqrt(p[s, :, a, None]) * own * np.sqrt(p[s, :, a])
            else:
                surviving = focal[s, a] = own * p[s, :, a]
                dying[s, :, a, s, :, a] = np.diag(1 - surviving.sum(axis=1))
                births[:, s, :, a] = (f[s, :, a, None] * b).T
            u[s, :, after, s, :, a] = surviving.T
        for s in range(self.n_sexes):
            born = self.sex_share(t)[s, :, None] * ((eye + moves[s, :, 0]) / 2 if self.midpoint else eye)
            living = born * middle[s, :, 0] if self.midpoint else born
            alive[s, :, 0], dead[s, :, 0] = living.T, np.diag((born - living).sum(axis=1))
        flat = {"u": u, "dying": dying, "alive": alive, "dead": dead}
        flat = {name: matrix.reshape(self.size, -1) for name, matrix in flat.items()}
        return SimpleNamespace(
            **flat, births=births.reshape(-1, self.size), focal=focal, f=f, b=b, moves=moves
        )

    def of_sexes(self, weights):
        return np.repeat(weights, self.size // self.n_sexes)

    def population(self, t):
        step = self.step(max(t - 1, 0))
        matrix = step.u + step.alive @ step.births * self.of_sexes(np.arange(self.n_sexes) == 0)
        if t > 0:
            return matrix @ self.population(t - 1)
        values, vectors = np.linalg.eig(matrix)
        renewing = abs(vectors[0]) > 1e-9
        return abs(vectors[:, np.where(renewing, values.real, -np.inf).argmax()].real)

    def birth_times(self, t):
        """For a Focal who is 0 at t: the time of her parents, and that of the rates of her birth."""
        return (t if self.midpoint else max(t - 1, -1)), max(t - 1, 0)

    def parents(self, t):
        """By the child's stage of birth, and the parent's sex, stage and age."""
        then, year = self.birth_times(t)
        given = "population" in self.rates and t > 0
        people = self.array("population", then) if given else self.population(then).reshape(self.shape)
        births = np.einsum("sia,ij->jsia", people * self.array("fertility", year), self.inheritance(year))
        return births / np.maximum(births.sum(axis=(2, 3), keepdims=True), 1e-300)

    def alpha(self, sex, x, t):
        if x > 0:
            return self.alpha(sex, x - 1, max(t - 1, -1)) @ self.step(max(t - 1, 0)).focal[sex, x - 1]
        then, year = self.birth_times(t)
        given = "population" in self.rates and self.rates.sizes["year"] > 1
        people = self.array("population", then) if given else self.population(then).reshape(self.shape)
        mothers = (people * self.array("fertility", year))[0].sum(axis=1)
        born = mothers @ self.inheritance(year) * self.sex_share(year)[sex]
        return born / born.sum()

    def given(self, branch, sex, x, t):
        """The living and the dead ever, by Focal's stage. Where she cannot be, they are those of anyone."""
        joint, alpha = self.kin(branch, sex, x, t), self.alpha(sex, x, t)[:, None]
        anyone = joint.sum(axis=1, keepdims=True) / alpha.sum()
        return np.where(alpha > 0, joint / np.maximum(alpha, 1e-300), anyone)

    def at_birth(self, branch, t):
        up, down, order = branch
        kin, parents = np.zeros((2, self.n_stages, self.size)), self.parents(t)
        if (up, down) == (1, 0):
            kin[0] = parents.reshape(self.n_stages, -1)
        elif up > 1 or order == "older":
            source = (up - 1, down, order if up > 1 else "")
            for sex, age in zip(*np.nonzero(parents.sum(axis=(0, 2))), strict=True):
                ages = [age, min(age + self.midpoint, self.n_ages - 1)]
                theirs = sum(self.given(source, sex, x, self.birth_times(t)[0]) for x in ages) / 2
                kin += (1 if up > 1 else self.lines[sex]) * parents[:, sex, :, age] @ theirs
        return kin

    def births(self, branch, sex, x, t):
        """By Focal's stage, the one that she reaches, and the stage of birth; times alpha of the first."""
        (up, down, order), step = branch, self.step(max(t, 0))
        births = np.zeros((self.n_stages,) * 3)
        if (up, down) == (0, 1):
            own = step.f[sex, :, x, None] * step.b
            births += (own[:, None] + own) / 2 if self.midpoint else own[:, None]
            return births * self.alpha(sex, x, t)[:, None, None]
        if down > 1:
            return births + (self.kin((up, down - 1, order), sex, x, t)[0] @ step.births.T)[:, None]
        if down == 1 and order == "younger":
            ancestors = self.kin((up, 0, ""), sex, x, t)[0] * self.of_sexes(self.lines)
            return births + (ancestors @ step.births.T)[:, None]
        return births

    def kin(self, branch, sex, x, t):
        """K: the living and the dead ever, by Focal's stage and their state."""
        if x == 0:
            return self.at_birth(branch, t) * self.alpha(sex, 0, t)[:, None]
        before, step = (branch, sex, x - 1, max(t - 1, -1)), self.step(max(t - 1, 0))
        (living, dead), moves = self.kin(*before), step.focal[sex, x - 1]
        births = np.einsum("ij,ijb->jb", moves, self.births(*before))
        living, dead = moves.T @ living, moves.T @ dead
        return np.array(
            [living @ step.u.T + births @ step.alive.T, dead + living @ step.dying.T + births @ step.dead.T]
        )

    def counts(self, branch, sex, x, t, deaths):
        """Jointly with Focal's stage, which is the first axis."""
        (living, dead), step = self.kin(branch, sex, x, t), self.step(max(t, 0))
        if deaths == "annual":
            births = np.einsum("ij,ijb->ib", step.moves[sex, :, x], self.births(branch, sex, x, t))
            dead = living @ step.dying.T + births @ step.dead.T
        return np.stack([living, dead], axis=1).reshape(self.n_stages, 2, *self.shape)

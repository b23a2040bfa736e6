"""The midpoint scheme beside the papers': what it costs, and what it saves at one accuracy."""

from functools import partial

import numpy as np
from measuring import TOTALS, best, real

STEPS = (5, 3, 1, 1 / 2, 1 / 3, 1 / 4, 1 / 5, 1 / 6, 1 / 8)  # those that meet 2025 from 1950
GOAL = 0.01
COPIES = 32


def midpoint(folder):
    batch = real("india").expand_dims(copy=COPIES).copy(deep=True)
    for step in (1, 5):
        project = partial(batch.kin.project, step=step, **TOTALS)
        new, papers = best(
            partial(project, scheme="midpoint"), partial(project, scheme="caswell"), repeats=15
        )
        yield (
            f"India's living totals at step={step}, each of {COPIES}: midpoint {new / COPIES * 1e3:.2f} ms, "
            f"the papers' {papers / COPIES * 1e3:.2f} ms; ratio {new / papers:.2f} (target: at most 1.2)"
        )


def _in_2025(rates, step, scheme):
    """Living kin by type, at those of Focal's ages that are whole years."""
    network = rates.kin.project(step=step, scheme=scheme, year=2025, **TOTALS)
    return network.kin.living().sel(focal_age=network.focal_age % 1 == 0)


def accuracy(folder):
    india = real("india")
    limit = 2 * _in_2025(india, 1 / 8, "caswell") - _in_2025(india, 1 / 4, "caswell")
    limit = limit.where(limit > 0.25)
    calls = {}
    for scheme in ("caswell", "midpoint"):
        for step in STEPS:
            error = np.nanmedian(abs(_in_2025(india, step, scheme) / limit - 1))
            if error <= GOAL:
                break
        reached = "" if error <= GOAL else ", which is the shortest tried"
        yield f"India in 2025, {scheme}: a median error of {error:.2%} at step={step:.3g}{reached}"
        calls[scheme] = partial(india.kin.project, step=step, scheme=scheme, **TOTALS)
    papers, new = best(*calls.values(), repeats=5)
    yield (
        f"living totals for 1950-2100 at those steps: the papers' {papers * 1e3:.0f} ms, "
        f"midpoint {new * 1e3:.1f} ms; ratio {papers / new:.0f}"
    )


CASES = [midpoint, accuracy]

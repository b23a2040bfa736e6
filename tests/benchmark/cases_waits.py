"""Where users wait, beside version 0.2.0: the first calls, and the world in memory on all cores.

As a script it does the work that each line of input names, so that two versions of kinxr can take turns.
"""

import os
import sys
from functools import partial
from unittest import mock

import numpy as np
import xarray as xr
from measuring import ROOT, TOTALS, best, real, released_code, script, seconds

import kinxr

NINE_PARITIES = [0.1, 0.12, 0.3, 0.2, 0.11, 0.07, 0.04, 0.03, 0.03]  # made up
ONE_CELL = {"year": 2025, "focal_age": 65, "scheme": "midpoint"}
FIRST_CALLS = ("project", "project with family sizes", "kinless", "distribution", "simulate")
ON_THE_WORLD = {"project": 0.4, "project with family sizes": 0.3, "kinless": 0.4}  # and their targets
NO_HISTORY = "not run: git has no history here to take the released code from"


def calls_on(rates):
    sized = rates.kin.add_family_sizes(NINE_PARITIES)
    return {
        "project": partial(rates.kin.project, **ONE_CELL),
        "project with family sizes": partial(sized.kin.project, **ONE_CELL),
        "kinless": partial(sized.kin.kinless, kin=["parent", "child", "sibling"], **ONE_CELL),
        "distribution": partial(sized.kin.distribution, kin="sibling", **ONE_CELL),
        "simulate": partial(sized.kin.simulate, draws=100, seed=1, cohort=1960, focal_age=65),
    }


def timed_in(process, call):
    print(call, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def first_calls(folder):
    if (released := released_code(folder, "0.2.0")) is None:
        yield NO_HISTORY
        return

    def started(code, cache):
        with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / cache)):
            return script("cases_waits.py", "IND", code=code)

    with started(ROOT, "new") as new, started(released, "old") as old:
        ours, theirs = np.transpose([[timed_in(side, call) for side in (new, old)] for call in FIRST_CALLS])
    with started(ROOT, "new") as again:
        cached = np.array([timed_in(again, call) for call in FIRST_CALLS])
    yield f"India: {', '.join(FIRST_CALLS)}"
    for name, times in (("with an empty cache", ours), ("0.2.0", theirs), ("in a second process", cached)):
        yield f"{name}: {' + '.join(f'{taken:.1f}' for taken in times)} = {times.sum():.1f} s"
    yield f"ratio {ours.sum() / theirs.sum():.2f} (target: at most 0.5)"


def one_year(folder):
    if (released := released_code(folder, "0.2.0")) is None:
        yield NO_HISTORY
        return
    with script("cases_waits.py") as new, script("cases_waits.py", code=released) as old:
        for call, target in ON_THE_WORLD.items():
            ours, theirs = np.min([[timed_in(side, call) for side in (new, old)] for _ in range(6)], axis=0)
            yield (
                f"the world sample at 65 in 2025, {call}: {ours:.2f} s; 0.2.0 {theirs:.2f} s; "
                f"ratio {ours / theirs:.2f} (target: at most {target})"
            )
    world = kinxr.datasets.world().kin.real_families()
    yield f"with real_families(): {best(partial(world.kin.project, **ONE_CELL), repeats=3):.2f} s"


def whole_family(folder):
    india = real("india").expand_dims(copy=8)
    in_union = 0.8 * np.clip((india.age - 15) / 15, 0, 1) * xr.DataArray([1, 1], {"sex": ["female", "male"]})
    whole = india.kin.add_half_siblings(0.2).kin.add_partners(in_union, age_gap=3)  # made up
    usual = india.kin.project(year=2025).kin_type.values.tolist()
    kin = [*usual, "maternal_grandparent", "paternal_grandparent", "partner"]
    for name, options in (("totals of all years", TOTALS), ("one year and age", ONE_CELL)):
        options = options | {"scheme": "midpoint"}
        with_them, without = best(
            partial(whole.kin.project, kin=kin, **options), partial(india.kin.project, **options)
        )
        yield (
            f"India, {name}: with half-kin, both sides' grandparents and a partner, "
            f"{with_them / without:.2f} times as long (target: at most 2)"
        )


CASES = [first_calls, one_year, whole_family]
ON_ALL_CORES = [first_calls, one_year]

if __name__ == "__main__":
    sample = kinxr.datasets.world()
    calls = calls_on(sample.sel(country=sys.argv[1]) if sys.argv[1:] else sample)
    for line in sys.stdin:
        print(seconds(calls[line.strip()]), flush=True)

"""Births by parity in one step: a pure birth process, whose last parity is open.

Each birth is the move to the next parity. With Q the generator of those moves, these functions apply
exp(Q) to values by (parity, lane), with rates that are for the whole step. They sum the series of
exp(Q + Λ) and multiply by exp(−Λ), where Λ is the highest rate, so that no term is negative.
"""

from typing import Any

import numpy as np

from kinxr._engine import lanes
from kinxr._engine.compiling import helper

FASTEST = 40.0  # for one step; a birth at this rate is certain, to the last digit
_LARGEST_SERIES = 300.0


@helper
def _series(rates: np.ndarray, worth: Any) -> tuple[float, int]:
    """Λ, and the number of terms after which the rest is lost in rounding. 0 if the sum would overflow."""
    fastest = 0.0
    for parity in range(len(rates)):
        for lane in range(rates.shape[1]):
            fastest = max(fastest, rates[parity, lane])
    size = fastest * max(1.0, abs(worth))
    if not size < _LARGEST_SERIES:
        return fastest, 0
    term, total, n_terms = size, 1 + size, 1
    while term > 1e-16 * total:
        n_terms += 1
        term *= size / n_terms
        total += term
    return fastest, n_terms


@helper
def forward(people: np.ndarray, rates: np.ndarray, worth: Any, first: int, term: np.ndarray) -> None:
    """Take `people` through the step, multiplying by `worth` at each birth. Rows before `first` are empty.

    `people` and the spare `term` have one row more than there are parities, which counts the births.
    """
    last, n_lanes = len(rates) - 1, rates.shape[1]
    fastest, n_terms = _series(rates, worth)
    for row in range(first, last + 2):
        lanes.copy(term[row], people[row, :n_lanes])
    for order in range(1, n_terms + 1):
        share, counted = 1 / order, term[last + 1]
        for lane in range(n_lanes):
            counted[lane] *= fastest * share
        for parity in range(last, first - 1, -1):
            here, rate = term[parity], rates[parity]
            above = term[min(parity + 1, last)]
            for lane in range(n_lanes):
                births = rate[lane] * here[lane] * share
                here[lane] = fastest * share * here[lane] - births
                above[lane] += worth * births
                counted[lane] += births
        for row in range(first, last + 2):
            lanes.add(people[row], term[row, :n_lanes])
    _scale(people[first:], n_lanes, np.exp(-fastest) if n_terms else np.inf)


@helper
def backward(values: np.ndarray, rates: np.ndarray, worth: Any, term: np.ndarray) -> None:
    """From what each parity is worth after the step to what it is worth before, births included."""
    last, n_lanes = len(rates) - 1, rates.shape[1]
    fastest, n_terms = _series(rates, worth)
    for parity in range(last + 1):
        lanes.copy(term[parity], values[parity, :n_lanes])
    for order in range(1, n_terms + 1):
        share = 1 / order
        for parity in range(last + 1):
            here, rate, total = term[parity], rates[parity], values[parity]
            above = term[min(parity + 1, last)]
            for lane in range(n_lanes):
                here[lane] = share * ((fastest - rate[lane]) * here[lane] + worth * rate[lane] * above[lane])
                total[lane] += here[lane]
    _scale(values, n_lanes, np.exp(-fastest) if n_terms else np.inf)


@helper
def _scale(values: np.ndarray, n_lanes: int, factor: float) -> None:
    for row in range(len(values)):
        for lane in range(n_lanes):
            values[row, lane] *= factor

"""Births by parity in one step: a pure birth process, whose last parity is open.

Each birth is the move to the next parity. With Q the generator of those moves, these functions apply
exp(Q) to values by (parity, lane), with rates that are for the whole step. They sum the series of
exp(Q + Λ) and multiply by exp(−Λ), where Λ is the highest rate, so that no term is negative.
The series is summed from its last term, by Horner's rule.
"""

from typing import Any

import numpy as np

from kinxr._engine.compiling import helper

FASTEST = 40.0  # for one step; a birth at this rate is certain, to the last digit
_LARGEST_SERIES = 300.0


@helper
def _series(rates: np.ndarray, size_of_pgf: float) -> tuple[float, int]:
    """Λ, and the number of terms after which the rest is lost in rounding. 0 if the sum would overflow."""
    fastest = 0.0
    for parity in range(len(rates)):
        for lane in range(rates.shape[1]):
            fastest = max(fastest, rates[parity, lane])
    size = fastest * max(1.0, size_of_pgf)
    if not size < _LARGEST_SERIES:
        return fastest, 0
    term, total, n_terms = size, 1 + size, 1
    while term > 1e-16 * total:
        n_terms += 1
        term *= size / n_terms
        total += term
    return fastest, n_terms


@helper
def forward(people: np.ndarray, rates: np.ndarray, birth_pgf: Any, first: int, term: np.ndarray) -> None:
    """Take `people` through the step, multiplying by `birth_pgf` at each birth. That is 1 for plain numbers.

    Rows before `first` are empty. `people` and the spare `term` have one row more than there are parities,
    which counts the births.
    """
    last, n_lanes = len(rates) - 1, rates.shape[1]
    fastest, n_terms = _series(rates, abs(birth_pgf))
    _copy_rows(term, people, first, n_lanes, 1.0)
    counted = term[last + 1]
    for order in range(n_terms, 0, -1):
        share = 1 / order
        for lane in range(n_lanes):
            counted[lane] = people[last + 1, lane] + share * (
                fastest * counted[lane] + rates[last, lane] * term[last, lane]
            )
        for parity in range(last, first - 1, -1):
            leaving = 1 - birth_pgf * (parity == last)
            # The first row has none below it. Any other stands in, since one that overlaps would be slow.
            below, coming = (term[parity - 1], share) if parity > first else (people[parity], 0.0)
            for lane in range(n_lanes):
                births = coming * rates[parity - 1, lane] * below[lane]
                staying = share * (fastest - leaving * rates[parity, lane]) * term[parity, lane]
                term[parity, lane] = people[parity, lane] + staying + birth_pgf * births
                counted[lane] += births
    _copy_rows(people, term, first, n_lanes, np.exp(-fastest) if n_terms else np.inf)


@helper
def backward(values: np.ndarray, rates: np.ndarray, birth_pgf: Any, term: np.ndarray) -> None:
    """From each parity's generating function after the step to that before it, with the step's births."""
    last, n_lanes = len(rates) - 1, rates.shape[1]
    fastest, n_terms = _series(rates, abs(birth_pgf))
    _copy_rows(term, values, 0, n_lanes, 1.0)
    for order in range(n_terms, 0, -1):
        share = 1 / order
        for parity in range(last + 1):
            above = min(parity + 1, last)
            for lane in range(n_lanes):
                rate = rates[parity, lane]
                change = (fastest - rate) * term[parity, lane] + birth_pgf * rate * term[above, lane]
                term[parity, lane] = values[parity, lane] + share * change
    _copy_rows(values, term, 0, n_lanes, np.exp(-fastest) if n_terms else np.inf)


@helper
def _copy_rows(target: np.ndarray, values: np.ndarray, first: int, n_lanes: int, factor: float) -> None:
    for row in range(first, min(len(target), len(values))):
        for lane in range(n_lanes):
            target[row, lane] = factor * values[row, lane]

"""The vector loops of the kernel, and the memory that they run on.

Stores are what limits these loops, so sums over ages take four ages to a store. They add
in order of age, so a population's last digit does not depend on which others share its batch.
"""

import math

import numpy as np

from kinxr._engine.compiling import inlined

_LINE = 8  # lanes in a line of the processor's cache
_ONE, _TWO, _THREE = np.arange(1, 4, dtype=np.uint64)  # unsigned indices need no test for being negative


def padded(n_lanes: int) -> int:
    return n_lanes if n_lanes < _LINE else -(-n_lanes // _LINE) * _LINE


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line. A vector that straddles two lines costs twice as much."""
    size = math.prod(shape)
    spare = np.zeros(size + _LINE)
    return spare[-(spare.ctypes.data // 8) % _LINE :][:size].reshape(shape)


@inlined
def clear(values: np.ndarray) -> None:
    for lane in range(len(values)):
        values[lane] = 0


@inlined
def copy(target: np.ndarray, values: np.ndarray) -> None:
    for lane in range(len(values)):
        target[lane] = values[lane]


@inlined
def multiply(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    for lane in range(len(right)):
        target[lane] = left[lane] * right[lane]


@inlined
def add(total: np.ndarray, values: np.ndarray) -> None:
    for lane in range(len(values)):
        total[lane] += values[lane]


@inlined
def add_product(total: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    for lane in range(len(right)):
        total[lane] += left[lane] * right[lane]


@inlined
def add_scaled_rows(total: np.ndarray, rows: np.ndarray, factors: np.ndarray, low: int, high: int) -> None:
    """total[low:high] += factors · rows[low:high]. With one lane, the vector loop runs along the rows."""
    ages = range(np.uint64(low), np.uint64(high))
    if len(factors) == 1:
        factor = factors[0]
        for age in ages:
            total[age, 0] += rows[age, 0] * factor
    else:
        for age in ages:
            add_product(total[age], rows[age], factors)


@inlined
def sum_rows(total: np.ndarray, rows: np.ndarray, low: int, high: int, first: int) -> None:
    """total = Σ rows[low:high], from lane `first` on."""
    lanes = range(np.uint64(first), np.uint64(len(total)))
    age, end = np.uint64(low), np.uint64(high)
    for lane in lanes:
        total[lane] = rows[age, lane]
    age += _ONE
    while age + _THREE < end:
        a, b, c, d = rows[age], rows[age + _ONE], rows[age + _TWO], rows[age + _THREE]
        for lane in lanes:
            total[lane] = total[lane] + a[lane] + b[lane] + c[lane] + d[lane]
        age += _THREE + _ONE
    for left in range(age, end):
        for lane in lanes:
            total[lane] += rows[left, lane]


@inlined
def sum_weighted_rows(
    total: np.ndarray, rows: np.ndarray, weights: np.ndarray, low: int, high: int, first: int
) -> None:
    """total = Σ (weights · rows)[low:high], from lane `first` on."""
    lanes = range(np.uint64(first), np.uint64(len(total)))
    age, end = np.uint64(low), np.uint64(high)
    for lane in lanes:
        total[lane] = rows[age, lane] * weights[age, lane]
    age += _ONE
    while age + _THREE < end:
        a, b, c, d = rows[age], rows[age + _ONE], rows[age + _TWO], rows[age + _THREE]
        e, f, g, h = weights[age], weights[age + _ONE], weights[age + _TWO], weights[age + _THREE]
        for lane in lanes:
            total[lane] = (
                total[lane] + a[lane] * e[lane] + b[lane] * f[lane] + c[lane] * g[lane] + d[lane] * h[lane]
            )
        age += _THREE + _ONE
    for left in range(age, end):
        for lane in lanes:
            total[lane] += rows[left, lane] * weights[left, lane]


@inlined
def any_nonzero(row: np.ndarray) -> bool:
    found = False
    for lane in range(len(row)):
        found |= row[lane] != 0
    return found

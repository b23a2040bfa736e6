"""Runs of age classes, and how results name them."""

from typing import Any

import numpy as np


def age_ranges(starts: Any, ends: Any) -> list[list[float]]:
    """The start and the end of each unbroken run of these classes."""
    ranges: list[list[float]] = []
    for start, end in sorted(zip(np.ravel(starts), np.ravel(ends), strict=True)):
        if ranges and start < ranges[-1][1] + 1e-6:
            ranges[-1][1] = end
        else:
            ranges.append([start, end])
    return ranges


def counted_ages(starts: Any, ends: Any, step: float) -> str:
    """These age classes as text, such as "0-17, 65+"."""
    ranges = age_ranges(starts, ends)
    return ", ".join(f"{a:g}+" if end == np.inf else f"{a:g}-{end - min(step, 1):g}" for a, end in ranges)

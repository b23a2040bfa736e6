"""Small pieces of text: capitals, lists and ranges of ages."""

from collections.abc import Sequence

import numpy as np

from kinxr._facts.age_ranges import age_ranges


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_a_list(words: Sequence[str]) -> str:
    """Such as "sons, sisters and parents"; with commas alone if an item has its own "and"."""
    if len(words) > 1 and " and " not in "".join(words):
        return f"{', '.join(words[:-1])} and {words[-1]}"
    return ", ".join(words)


def ages_in_words(starts: np.ndarray, ends: np.ndarray) -> str:
    """Such as "0–17, 30, 65+", for the age classes that run from each start up to its end."""
    return ", ".join(_span(start, end) for start, end in age_ranges(starts, ends))


def _span(start: float, end: float) -> str:
    if np.isinf(end):
        return f"{start:g}+"
    last = end - 1 if start % 1 == end % 1 == 0 else end
    return f"{start:g}" if last == start else f"{start:g}–{last:g}"


def recorded_ages_in_words(ages: str) -> str:
    """The same, from ages as a result's attributes record them, such as "0-17, 30-30, 65+"."""
    ranges = (text.split("-") for text in ages.split(", "))
    return ", ".join("–".join(dict.fromkeys(ends)) for ends in ranges)

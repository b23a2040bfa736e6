"""Name a column, or a variable of the CF layout, after a result's variable and its labels.

Users' scripts and maps refer to these names, so they must not change. For `living` at focal_age=65 and
kin_type="child", a wide table and the CF layout have `living_focal_age_65_child`, and a GIS file has
`living_age65_child`.
"""

import itertools
import re
from collections.abc import Container, Hashable, Mapping
from typing import Any

from kinxr._messages.errors import show

CellLabels = Mapping[Hashable, Any]  # one label for each dimension

_LONGEST_CF_NAME = 200
_GIS_PREFIXES = {
    "year": "",
    "cohort": "born",
    "focal_age": "age",
    "kin_age": "kinage",
    "kin_stage": "stage",
    "focal_stage": "focalstage",
}


def label_words(labels: CellLabels) -> list[str]:
    """Text stands alone, as in "child". A number follows its dimension, as in "focal_age_65"."""
    return [label if isinstance(label, str) else f"{dim}_{show(label)}" for dim, label in labels.items()]


def table_column_name(variable: str, labels: CellLabels) -> str:
    return "_".join([variable, *label_words(labels)])


def gis_column_name(variable: str, labels: CellLabels) -> str:
    """A short name in lower case, which SQL takes without quotes."""
    words = [variable]
    for dim, label in labels.items():
        if isinstance(label, str):
            words.append(_spell_minus(label).replace("_via_", "_").replace("+", "plus"))
        else:
            prefix = _GIS_PREFIXES.get(str(dim), str(dim).removeprefix("kin_"))
            words.append(prefix + show(label).replace("-", "minus"))
    return _identifier(words, unwanted=r"[\W_]+").lower()


def cf_variable_name(variable: str, labels: CellLabels, taken: Container[Hashable]) -> str:
    """A name in ASCII. Labels in other scripts all give the same one, so a name that is taken is numbered."""
    words = [variable, *map(_spell_minus, label_words(labels))]
    name = _identifier(words, unwanted=r"[^A-Za-z0-9]+")[:_LONGEST_CF_NAME]
    numbered = (f"{name}__{number}" for number in itertools.count(2))
    return next(candidate for candidate in itertools.chain([name], numbered) if candidate not in taken)


def _identifier(words: list[str], unwanted: str) -> str:
    """Join the words, with one underscore in place of each match of the pattern `unwanted`."""
    return re.sub(unwanted, "_", "_".join(words)).strip("_") or "value"


def _spell_minus(text: str) -> str:
    """Keep -1 apart from 1 in names that have only letters and digits. The dash in "1-4" is not a sign."""
    return re.sub(r"(?<![^\W_])[-−](?=\.?\d|inf)", "minus", text)

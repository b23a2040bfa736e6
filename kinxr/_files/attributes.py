"""Convert attributes to the types that CF-1.8 allows, and to and from JSON that any parser takes."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def netcdf_attrs(attrs: Mapping[Any, Any], strict: bool) -> dict[Any, Any]:
    """Make whole numbers 32-bit, since CF-1.8 has no 64-bit or unsigned integers.

    One that needs more bits, such as a seed, becomes text if `strict`, or if even 64 bits do not hold it.
    """
    return {name: _as_int32(value, strict) for name, value in attrs.items()}


def _as_int32(value: Any, strict: bool) -> Any:
    array = np.asarray(value)
    is_whole = array.dtype.kind in "biu" or isinstance(value, int)
    if not is_whole or array.dtype in ("i1", "i2", "i4"):
        return value
    if all(-(2**31) <= number < 2**31 for number in array.ravel().tolist()):
        return array.astype("i4")[()]
    return str(array.tolist()) if strict or array.dtype.kind == "O" else value


def to_json(record: Any) -> str:
    return json.dumps(json_safe(record), allow_nan=False)


def json_safe(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become {"float": "inf"} and the like."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    return value


def from_json(text: str) -> Any:
    """It also takes the bare Infinity and NaN of format 1."""
    return from_json_safe(json.loads(text))


def from_json_safe(value: Any) -> Any:
    """Undoes `json_safe`."""
    if isinstance(value, list):
        return [from_json_safe(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    is_number = (
        len(value) == 1 and isinstance(text := value.get("float"), str) and text in ("inf", "-inf", "nan")
    )
    return float(value["float"]) if is_number else {key: from_json_safe(item) for key, item in value.items()}

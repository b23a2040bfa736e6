"""What lets an analysis see what has been done to a network.

xarray sums, averages and joins a network's variables, and may keep the first one's attributes, without a
trace. So a variable, `kin_model_…`, describes what the network counts, and is named after that description.
Where unlike networks meet, `concat` keeps each one's, and arithmetic drops the attributes that differ.
And `focal_seal` holds numbers that leave 1 when divided by a prime. Selecting, masking and joining keep
that true, and almost any arithmetic does not.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

MARKS = ("kin_model_", "options_seal")  # how the names of descriptions start; the second is of format 2
_IN_OPTIONS_SEAL = [
    "deaths",
    "death_half_life",
    "step",
    "scheme",
    "rates",
    "time_axis",
    "sexes",
    "last_age",
    "causes",
]
_DESCRIBED = (*_IN_OPTIONS_SEAL, "stages", "stage_names", "cause_names", "given_stage")
_PART_OF = {"death_half_life": "deaths", "stages": "stage_names", "causes": "cause_names"}
_UNKNOWN = "not recorded"
_MOST_CAUSES = 20  # that are tried, to explain a seal of format 2
_PRIME = 1021
_HASH_BITS = 14  # so that a float32 holds a seal exactly


def names(labels: Any) -> str:
    """Of stages or causes, for an attribute."""
    return "none" if labels is None else ", ".join(sorted(map(str, labels)))


def _facts(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    facts = {name: np.asarray(attrs[name]).item() for name in _DESCRIBED if name in attrs}
    return {name: "inf" if fact in (np.inf, {"float": "inf"}) else fact for name, fact in facts.items()}


def description(attrs: Mapping[Any, Any], counts: xr.Variable) -> dict[str, xr.Variable]:
    text = json.dumps(_facts(attrs), ensure_ascii=False)
    said = {"long_name": "mark of the model, which its attribute describes", "units": "1", "model": text}
    along = {dim: size for dim, size in counts.sizes.items() if dim == "state"}
    mark = xr.Variable(list(along), np.full(list(along.values()), float(_PRIME)), said)
    return {f"kin_model_{zlib.crc32(text.encode()):08x}": mark.chunk() if counts.chunks else mark}


def marks_of(network: xr.Dataset) -> dict[str, xr.Variable]:
    return {
        name: v for name, v in network.variables.items() if isinstance(name, str) and name.startswith(MARKS)
    }


def with_description(network: xr.Dataset) -> xr.Dataset:
    return network.drop_vars(list(marks_of(network))).assign(
        description(network.attrs, network.variables["kin_count"])
    )


def shared_attrs(network: xr.Dataset) -> dict[Any, Any]:
    """The attributes, less those in which the networks that this was joined from differ."""
    attrs, marks, unlike = network.attrs, marks_of(network), set()
    if str(attrs.get("kinxr_version")).startswith(("0.1.", "0.2.")):
        attrs = {"stage_names": _UNKNOWN, "cause_names": _UNKNOWN, **attrs}
    # That of a network which has been selected away is all missing. A lazy one is not worth computing.
    marks = {name: mark for name, mark in marks.items() if mark.chunks or not mark.isnull().all()}
    for name, mark in marks.items():
        values = mark.values if mark.chunks is None else np.zeros(1)
        if name == "options_seal" and (is_seal(values) & (values != _options_seal(attrs))).any():
            by_causes = [_options_seal({**attrs, "causes": count}) for count in (None, *range(_MOST_CAUSES))]
            is_of_causes = np.isin(values[is_seal(values)], by_causes).all()
            unlike |= (
                {"cause_names"} if is_of_causes else {"deaths", "scheme", "rates", "sexes", "cause_names"}
            )
        elif "model" in mark.attrs:
            models = json.loads(mark.attrs["model"]), _facts(attrs)
            unlike |= {fact for fact in _DESCRIBED if len({own.get(fact) for own in models} - {_UNKNOWN}) > 1}
    unlike |= {whole for part, whole in _PART_OF.items() if part in unlike}
    return {name: value for name, value in attrs.items() if name not in unlike}


def is_quotient(network: xr.Dataset) -> bool:
    """Equal marks divide to 1, or to 100 per cent."""
    return any(
        mark.chunks is None and np.isin(mark.values, [1, 100]).any() for mark in marks_of(network).values()
    )


def _options_seal(attrs: Mapping[Any, Any]) -> float:
    values = (attrs.get(name) for name in _IN_OPTIONS_SEAL)
    text = " ".join(
        f"{value:g}" if isinstance(value, int | float | np.number) else str(value) for value in values
    )
    return 1.0 + _PRIME * (2 + (zlib.crc32(text.encode()) >> (32 - _HASH_BITS)))


def focal_seal(survival: Any, population: Any) -> Any:
    """It differs between populations, so that their mean is not a seal."""
    seal = xr.apply_ufunc(_hashed, survival, population, dask="parallelized", output_dtypes=[float])
    seal.attrs = {"long_name": "check number that shows arithmetic on the network", "units": "1"}
    seal.attrs["along"] = ", ".join(map(str, seal.dims))
    return seal


def _hashed(survival: np.ndarray, population: np.ndarray) -> np.ndarray:
    one, other = (np.asarray(values, np.float32).view(np.uint32) for values in (survival, population))
    with np.errstate(over="ignore"):
        mixed = (one + other * np.uint32(40_503)) * np.uint32(2_654_435_761)  # Knuth's multiplicative hash
    return np.where(np.isnan(survival), np.nan, 1.0 + _PRIME * (mixed >> np.uint32(32 - _HASH_BITS)))


def is_seal(values: Any) -> Any:
    return values % _PRIME == 1

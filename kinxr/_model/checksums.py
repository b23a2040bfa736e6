"""Two variables of a network that let an analysis see what has been done to it since it was projected.

xarray can sum, average and join networks, and the result may keep the attributes of the first, as if nothing
had happened. Some analyses would then be wrong without any sign of it.

The *marker*, `kin_model_<hash>`, shows that networks of different models were joined. One of its attributes
describes the model, and its name is a hash of that description. So `concat` keeps one marker for each
model, and `shared_attrs` can tell in which attributes they differ.

The *checksum*, `focal_seal`, shows arithmetic. Each of its values leaves a remainder of 1 when divided by a
prime. Selecting, masking and joining keep that true, and almost any arithmetic does not.

Files of format 2 have no marker. They have `options_seal` instead, a checksum of the model's options.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

MARKER_PREFIXES = ("kin_model_", "options_seal")  # how the names of markers start

# The attributes that `options_seal` was computed from, in their order, and those that a marker records.
_FORMAT_2_OPTIONS = (
    "deaths",
    "death_half_life",
    "step",
    "scheme",
    "rates",
    "time_axis",
    "sexes",
    "last_age",
    "causes",
)
_MODEL_ATTRS = (*_FORMAT_2_OPTIONS, "stages", "stage_names", "cause_names", "given_stage")
# Networks that differ in the first of a pair also differ in the second, even if its text is the same.
_ALSO_DIFFERS = {"death_half_life": "deaths", "stages": "stage_names", "causes": "cause_names"}
_NOT_RECORDED = "not recorded"  # the names of stages and causes, before version 0.3
_MOST_CAUSES_TRIED = 20
_PRIME = 1021
_HASH_BITS = 14  # few enough for a float32 to hold a checksum exactly


def labels_attr(labels: Any) -> str:
    """The labels of stages or causes as one text, which does not depend on their order."""
    return "none" if labels is None else ", ".join(sorted(map(str, labels)))


def model_marker(attrs: Mapping[Any, Any], counts: xr.Variable) -> dict[str, xr.Variable]:
    """The marker of the model that these attributes describe, under its name. It is lazy if `counts` are."""
    text = json.dumps(_model_attrs(attrs), ensure_ascii=False)
    sizes = {dim: size for dim, size in counts.sizes.items() if dim == "state"}
    marker = xr.Variable(
        list(sizes),
        np.full(list(sizes.values()), float(_PRIME)),
        {"long_name": "mark of the model, which its attribute describes", "units": "1", "model": text},
    )
    return {f"kin_model_{zlib.crc32(text.encode()):08x}": marker.chunk() if counts.chunks else marker}


def _model_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Those that a marker records, as JSON can hold them. It has no number for infinity."""
    plain = {name: np.asarray(attrs[name]).item() for name in _MODEL_ATTRS if name in attrs}
    return {name: "inf" if value in (np.inf, {"float": "inf"}) else value for name, value in plain.items()}


def _markers(network: xr.Dataset) -> dict[str, xr.Variable]:
    return {
        name: v
        for name, v in network.variables.items()
        if isinstance(name, str) and name.startswith(MARKER_PREFIXES)
    }


def with_new_marker(network: xr.Dataset) -> xr.Dataset:
    """The network with a new marker in place of its old ones, for a call that has changed its attributes."""
    marker = model_marker(network.attrs, network.variables["kin_count"])
    return network.drop_vars(list(_markers(network))).assign(marker)


def shared_attrs(network: xr.Dataset) -> dict[Any, Any]:
    """The network's attributes, without those that are not true of every network that was joined into it."""
    attrs = network.attrs
    if str(attrs.get("kinxr_version")).startswith(("0.1.", "0.2.")):
        attrs = {"stage_names": _NOT_RECORDED, "cause_names": _NOT_RECORDED, **attrs}
    differing: set[str] = set()
    for name, marker in _markers(network).items():
        is_loaded = marker.chunks is None  # a lazy marker is not worth computing
        if is_loaded and marker.isnull().all():  # its network has been selected away
            continue
        if name == "options_seal" and is_loaded:
            differing |= _differing_from_format_2(marker.values, attrs)
        elif "model" in marker.attrs:
            differing |= _differing(json.loads(marker.attrs["model"]), _model_attrs(attrs))
    differing |= {_ALSO_DIFFERS[name] for name in differing & _ALSO_DIFFERS.keys()}
    return {name: value for name, value in attrs.items() if name not in differing}


def _differing(one: Mapping[str, Any], other: Mapping[str, Any]) -> set[str]:
    return {name for name in _MODEL_ATTRS if len({one.get(name), other.get(name)} - {_NOT_RECORDED}) > 1}


def _differing_from_format_2(values: np.ndarray, attrs: Mapping[Any, Any]) -> set[str]:
    """The attributes that cannot be trusted, given these values of `options_seal`.

    A checksum does not say which option differs. If another number of causes explains it, only the causes
    are in doubt.
    """
    checksums = values[is_checksum(values)]
    if (checksums == _options_checksum(attrs)).all():
        return set()
    by_causes = [_options_checksum({**attrs, "causes": n}) for n in (None, *range(_MOST_CAUSES_TRIED))]
    if np.isin(checksums, by_causes).all():
        return {"cause_names"}
    return {"deaths", "scheme", "rates", "sexes", "cause_names"}


def _options_checksum(attrs: Mapping[Any, Any]) -> float:
    """The value of `options_seal` that format 2 has for these attributes."""
    values = (attrs.get(name) for name in _FORMAT_2_OPTIONS)
    text = " ".join(
        f"{value:g}" if isinstance(value, int | float | np.number) else str(value) for value in values
    )
    return 1.0 + _PRIME * (2 + (zlib.crc32(text.encode()) >> (32 - _HASH_BITS)))


def is_quotient(network: xr.Dataset) -> bool:
    """Dividing one network by another turns their equal markers into 1, or into 100 for a percentage."""
    markers = _markers(network).values()
    return any(marker.chunks is None and np.isin(marker.values, [1, 100]).any() for marker in markers)


def focal_checksum(survival: Any, population: Any) -> Any:
    """The checksum of Focal's survival and population, cell by cell.

    It depends on their values so that it differs between populations. A constant would survive their mean.
    """
    checksum = xr.apply_ufunc(_checksums, survival, population, dask="parallelized", output_dtypes=[float])
    checksum.attrs = {"long_name": "check number that shows arithmetic on the network", "units": "1"}
    checksum.attrs["along"] = ", ".join(map(str, checksum.dims))
    return checksum


def _checksums(survival: np.ndarray, population: np.ndarray) -> np.ndarray:
    """They are hashed in single precision, so that a file which stores them so still matches."""
    one, other = (np.asarray(values, np.float32).view(np.uint32) for values in (survival, population))
    with np.errstate(over="ignore"):
        mixed = (one + other * np.uint32(40_503)) * np.uint32(2_654_435_761)  # Knuth's multiplicative hash
    return np.where(np.isnan(survival), np.nan, 1.0 + _PRIME * (mixed >> np.uint32(32 - _HASH_BITS)))


def is_checksum(values: Any) -> Any:
    """Where the values are still checksums."""
    return values % _PRIME == 1

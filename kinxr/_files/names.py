"""Refuse, before any work, the names and attributes that a file would not give back."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kinxr._files.attributes import from_json_safe, to_json
from kinxr._files.layout import Layout

_LONGEST_NAME = 255  # bytes
_NEUTRAL_PACKING = {"scale_factor": 1, "add_offset": 0, "missing_value": np.nan, "_FillValue": np.nan}
_RESERVED_BY_HDF5 = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")
_RESERVED_BY_NETCDF = re.compile(
    r"_(nc|NC|Netcdf4|IsNetcdf4|Format|Codecs|SuperblockVersion|Quantize|Unsigned)"
)


class FormatRules(NamedTuple):
    """The names and attributes that a file format can hold."""

    fault: Callable[[str, str], str | None]  # given a kind, such as "variable", and a name: what is wrong
    holds: Callable[[Any], bool]  # whether an attribute can have this value


def _netcdf_fault(kind: str, name: str) -> str | None:
    if not re.match(r"[A-Za-z0-9_]|[^\x00-\x7f]", name):
        return "in NetCDF, a name starts with a letter, a digit or '_'"
    if re.search(r"[/\x00-\x1f\x7f]| \Z", name):
        return "in NetCDF, a name has no '/', no control character and no space at its end"
    if _RESERVED_BY_NETCDF.match(name) or (kind == "attribute" and name in _RESERVED_BY_HDF5):
        return "NetCDF keeps that name for itself"
    return _length_fault(name)


def _zarr_fault(kind: str, name: str) -> str | None:
    if kind != "variable":
        return (
            "xarray hides such attributes" if kind == "attribute" and name.lower().startswith("_nc") else None
        )
    if not name or name.startswith(".") or name == "zarr.json" or re.search(r"[/\\\x00]", name):
        return "it cannot be the name of a folder in a store"
    return _length_fault(name)


def _length_fault(name: str) -> str | None:
    if re.search(r"[\ud800-\udfff]", name):
        return "the name is not valid Unicode"
    return f"the name has more than {_LONGEST_NAME} bytes" if len(name.encode()) > _LONGEST_NAME else None


def _netcdf_holds(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return len({isinstance(item, str) for item in value}) < 2 and all(map(np.isscalar, value))
    return isinstance(value, int) or (np.ndim(value) < 2 and np.asarray(value).dtype.kind in "biufSU")


def _zarr_holds(value: Any) -> bool:
    try:
        return bool(to_json(value))
    except TypeError:
        return False


NETCDF, ZARR = FormatRules(_netcdf_fault, _netcdf_holds), FormatRules(_zarr_fault, _zarr_holds)


def is_free_attribute(name: str) -> bool:
    """Whether an attribute may have this name without readers taking it as an instruction."""
    return (
        name not in ("coordinates", *_NEUTRAL_PACKING)
        and not name.startswith("_")
        and not _netcdf_fault("attribute", name)
    )


def checked_for_writing(data: xr.Dataset, rules: FormatRules) -> xr.Dataset:
    """Refuse what the format cannot hold, and return a copy that is ready to write.

    The copy lacks packing attributes that do nothing, such as the scale_factor=1 left by raster readers.
    """
    for name in (*data.variables, *data.dims):
        if not isinstance(name, str):
            raise ValueError(f"Cannot write {name!r}: a name in a file must be text. Rename it.")
    for dim in data.dims:
        if dim in data.indexes and data.indexes[dim].nlevels > 1:
            raise ValueError(
                f"A file cannot hold the stacked dimension {dim!r}. Call .unstack({dim!r}) first."
            )
    for name in data.coords:
        if name not in data.dims and str(name).split() != [name]:
            raise _refusal("coordinate", name, "", "a file lists coordinates with spaces between them")
    data = data.assign_attrs(from_json_safe(data.attrs)).copy()  # a store may have been opened by xarray
    _check_attrs(data.attrs, "", rules, reserved=[])
    for name, variable in data.variables.items():
        attrs = from_json_safe(variable.attrs)
        variable.attrs = {key: value for key, value in attrs.items() if not _is_neutral_packing(key, value)}
        _check_attrs(variable.attrs, f" of {name!r}", rules, reserved=list(_NEUTRAL_PACKING))
    return data


def check_layout(layout: Layout, rules: FormatRules) -> None:
    """Check the names as they will be in the file, since the CF layout makes its own."""
    dims = [*layout.skeleton.dims, *(dim for stored in layout.file_variables for dim in stored.dims)]
    variables = [*layout.skeleton.variables, *(stored.name for stored in layout.file_variables)]
    _check_names("dimension", dict.fromkeys(dims), "", rules)
    _check_names("variable", variables, "", rules)


def _is_neutral_packing(key: Any, value: Any) -> bool:
    is_number = isinstance(value, int | float | np.number)
    return (
        key in _NEUTRAL_PACKING and is_number and np.array_equal(value, _NEUTRAL_PACKING[key], equal_nan=True)
    )


def _check_attrs(attrs: Mapping[Any, Any], place: str, rules: FormatRules, reserved: list[str]) -> None:
    _check_names("attribute", attrs, place, rules)
    for key, value in attrs.items():
        if key in ("coordinates", "_ARRAY_DIMENSIONS", *reserved):
            raise _refusal(
                "attribute", key, place, "readers take it as an instruction, and would misread the file"
            )
        if not rules.holds(value):
            raise TypeError(
                f"Cannot write the attribute {key!r}{place}, a {type(value).__name__}. Make it text, a "
                "number or a list of one of these."
            )


def _check_names(kind: str, names: Iterable[Any], place: str, rules: FormatRules) -> None:
    spellings = Counter(unicodedata.normalize("NFC", str(name)) for name in names)
    for name in names:
        why = rules.fault(kind, name) if isinstance(name, str) else "a name in a file must be text"
        if spellings[unicodedata.normalize("NFC", str(name))] > 1:
            why = "another has the same letters, with its accents coded in another way"
        if why:
            raise _refusal(kind, name, place, why)


def _refusal(kind: str, name: Any, place: str, why: str) -> ValueError:
    return ValueError(f"Cannot write the {kind} {name!r}{place}: {why}. Rename it.")

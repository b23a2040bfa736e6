"""Check, before any analysis, that a Dataset is still a network and holds what the analysis relies on.

Labels are checked at once. Values are checked as they are computed, so a lazy network stays lazy.
"""

from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.kin_types import TYPE_COORDS
from kinxr._facts.variables import KIN_DIMS
from kinxr._messages.errors import show
from kinxr._messages.warning import warn
from kinxr._model.checksums import focal_checksum, is_checksum, is_quotient, shared_attrs

_NOT_OF_FOCAL = (*KIN_DIMS, "kin_type", "state")
# Focal's variables, which are the same for all kin, and the value that each takes where its copies disagree.
_OF_FOCAL = {"focal_survival": np.nan, "focal_population": np.nan, "focal_seal": -1}
_ROUNDING = 1e-9

_ANALYSE_FIRST = "Analyse each network as it came from project(), and then combine the results"
_AFTER_ARITHMETIC = (
    "The network is a sum, a mean, a multiple or a difference, and this analysis is right for none of them. "
    f"{_ANALYSE_FIRST}, as in a.kin.overlap() - b.kin.overlap()."
)


class Needs(IntEnum):
    """How much arithmetic on the network an analysis can bear. Each level includes the checks before it."""

    LABELS = 0  # sums of counts are right for any sum or difference of networks
    NO_DIFFERENCE = 1  # ratios of counts are right for sums, whose kin they pool
    ONE_FOCAL = 2  # chances and whole lives are right only for the network as it was projected


def is_simulated(data: Any) -> bool:
    """Simulated lives have a `kin_count`, as a network has, but of the living alone."""
    return _has_counts(data) and "draw" in data.coords and "state" not in data.coords


def is_network(data: Any) -> bool:
    return _has_counts(data) and not is_simulated(data)


def _has_counts(data: Any) -> bool:
    return isinstance(data, xr.Dataset) and "kin_count" in data.data_vars


def refuse_simulated(data: Any) -> None:
    if is_simulated(data):
        raise ValueError(
            "These are simulated lives, and not a network. Summarise them with xarray, as in "
            "lives.kin_count.mean('draw'), or make a network with rates.kin.project()."
        )


def checked_network(network: xr.Dataset, needs: Needs = Needs.LABELS) -> xr.Dataset:
    """The network, tidied after `where` and `concat`. An error if it does not hold what is needed.

    It keeps only the attributes that are true of all of it, so that `option` cannot give a wrong one.
    """
    refuse_simulated(network)
    if not is_network(network):
        raise ValueError("This is not a network. Make one from rates with rates.kin.project().")
    if is_quotient(network):
        raise ValueError(f"The network is one divided by another, and cannot be summed. {_ANALYSE_FIRST}.")
    network, attrs = network.copy(), shared_attrs(network)
    network.attrs = attrs
    # xarray repeats the counts of a network without sexes or stages along those of one that has them.
    for name, dim in {"step": None, "last_age": None, "sexes": "kin_sex", "stage_names": "kin_stage"}.items():
        if dim is None or dim in network.coords:
            option(network, name)
    require_labels(network, "state")
    network = _with_one_focal_for_all_kin(_with_checked_labels(network))
    return network if needs is Needs.LABELS else _with_checked_values(network, needs)


def option(network: xr.Dataset, name: str) -> Any:
    """An option with which the network was projected. It is an error if the network has no single value."""
    if name not in network.attrs:
        raise ValueError(
            f"The network has no one value for {name.replace('_', ' ')}, as when it is made from networks "
            f"with different options. {_ANALYSE_FIRST}. If it has lost its attributes, use keep_attrs=True."
        )
    return network.attrs[name]


def at_exact_ages(network: xr.Dataset) -> bool:
    """Whether Focal is at an exact age, or stands for her age class."""
    if "scheme" not in network.attrs and network.attrs.get("kinxr_version") == "0.1.0":  # it had one scheme
        return False
    return bool(option(network, "scheme") == "midpoint")


def require_labels(network: xr.Dataset, *names: str) -> None:
    for name in names:
        if name not in network.kin_count.coords:
            raise ValueError(
                f"The network has lost {name!r}, which this analysis needs. Analyse first, and reduce after."
            )


def refuse_repeats(network: xr.Dataset, dim: str) -> None:
    index = network.indexes.get(dim)
    if index is not None and index.has_duplicates:
        raise ValueError(
            f"The network has {dim}={show(index[index.duplicated()][0])} more than once. Keep one with "
            f"drop_duplicates({dim!r}), or join networks along a new dimension."
        )


def _with_checked_labels(network: xr.Dataset) -> xr.Dataset:
    for dim in (*KIN_DIMS, "state"):
        refuse_repeats(network, dim)
    coords = {}
    for name in (name for name in (*TYPE_COORDS, "kin_age_end") if name in network.coords):
        labels = network.variables[name]
        if labels.chunks:  # `chunk` makes these labels lazy too, but loading them computes no counts
            coords[name] = labels.compute(scheduler="sync")
        elif name in TYPE_COORDS and not labels.dims and "kin_type" in network.dims:
            # `concat` leaves a fact that its types share as a single value.
            coords[name] = labels.set_dims({"kin_type": network.sizes["kin_type"]})
    if coords:
        network = network.assign_coords(coords)
    return _with_ends_of_ages(network) if "kin_age" in network.coords else network


def _with_ends_of_ages(network: xr.Dataset) -> xr.Dataset:
    step, ages = network.attrs["step"], network.kin_age
    every_age = ages.size == round(network.attrs["last_age"] / step) + 1
    if "kin_age_end" not in network.coords and every_age:
        network = network.assign_coords(kin_age_end=(ages + step).where(ages < ages.max(), np.inf).variable)
    if "kin_age_end" not in network.coords or not set(network.kin_age_end.dims) <= set(ages.dims):
        raise ValueError(
            "The network has lost kin_age_end, as it does when made from networks with different steps or "
            f"kin_age_groups. {_ANALYSE_FIRST}."
        )
    return network


def _with_one_focal_for_all_kin(network: xr.Dataset) -> xr.Dataset:
    """`where` and `concat` copy Focal's variables along the dimensions of kin, and may mask some copies."""
    for name, otherwise in _OF_FOCAL.items():
        dims = [dim for dim in _NOT_OF_FOCAL if name in network and dim in network.variables[name].dims]
        if dims:
            copies = network.variables[name]
            highest = copies.fillna(-np.inf).max(dims, skipna=False)
            agree = ((copies == highest) | (copies == 0) | copies.isnull()).all(dims)
            one = highest.where(agree, otherwise).where(highest > -np.inf)
            network = network.assign({name: (one.dims, one.data, copies.attrs)})
    return network


def _with_checked_values(network: xr.Dataset, needs: Needs) -> xr.Dataset:
    changed = _shows_arithmetic(network) if needs is Needs.ONE_FOCAL else xr.Variable((), False)
    checked = {}
    for name in ("kin_count", "focal_population"):
        if name in network:
            values = network.variables[name]
            checked[name] = xr.apply_ufunc(
                _checked_block,
                values,
                changed.any([dim for dim in changed.dims if dim not in values.dims]),
                dask="parallelized",
                output_dtypes=[values.dtype],
                keep_attrs="override",
            )
    return network.assign(checked)


def _shows_arithmetic(network: xr.Dataset) -> xr.Variable:
    """Where Focal's survival or the checksum `focal_seal` shows that arithmetic was done to the network."""
    if "focal_survival" not in network:
        return xr.Variable((), False)
    survival = network.focal_survival
    if not set(survival.dims) <= set(network.kin_count.dims):  # the counts alone were reduced
        return xr.Variable((), True)
    changed = (survival < 0) | (survival > 1 + 1e-6)
    if "focal_seal" in network:
        checksum = network.focal_seal
        intact = is_checksum(checksum)
        # A median or a maximum keeps a valid checksum, but of another population than the values beside it.
        along = set(checksum.attrs.get("along", "").split(", "))
        lost_a_dimension = not along <= {*network.coords, *network.dims}
        if lost_a_dimension and "focal_population" in network:
            intact = intact & (checksum == focal_checksum(survival, network.focal_population))
        changed = changed | (checksum.notnull() & ~intact)
    return changed.variable


def _checked_block(values: np.ndarray, changed: Any) -> np.ndarray:
    # Masking with 0 also breaks the checksum, but is harmless, since it leaves no kin there.
    if (np.any(changed) and np.any(changed & (abs(values) > 0))) or _has_negative(values):
        raise ValueError(_AFTER_ARITHMETIC)
    return values


def _has_negative(values: np.ndarray) -> bool:
    return bool(np.fmin.reduce(values, axis=None, initial=0) < -_ROUNDING)


def without_differences(counts: xr.DataArray) -> xr.DataArray:
    """The counts, or missing values if any is negative. A difference of networks has sums, but no ratios."""
    return xr.apply_ufunc(_missing_if_negative, counts, dask="parallelized", output_dtypes=[counts.dtype])


def _missing_if_negative(counts: np.ndarray) -> np.ndarray:
    if not _has_negative(counts):
        return counts
    warn(f"A difference of networks has no mean ages or ratios, so they are left missing. {_ANALYSE_FIRST}.")
    return np.full_like(counts, np.nan)

"""The network as figures show it."""

import xarray as xr

from kinxr._analysis.counts import kin_count
from kinxr._analysis.groups import group
from kinxr._facts.kin_types import KIN_TYPES

FOCAL_AGE = "Age of Focal"


def by_kind(network: xr.Dataset) -> xr.Dataset:
    """Merge older with younger, unless the network looks chosen to show them apart."""
    kin_count(network)
    if "kin_type" not in network.dims:
        return network
    labels = network.kin_type.values.tolist()
    split = [KIN_TYPES[label] for label in labels if label in KIN_TYPES and KIN_TYPES[label].side]
    paired = all(t._replace(side=side).name in labels for t in split for side in ("older", "younger"))
    whole = any(t.kind in labels for t in split)
    return group(network, "kind") if split and paired and not whole and len(labels) > 2 else network


def summed(network: xr.Dataset, *shown: str | None) -> xr.Dataset:
    """All types as one, unless the figure shows `kin_type`."""
    return by_kind(network) if "kin_type" in shown or network.kin_type.size == 1 else group(network, "all")


def kin_age_label(network: xr.Dataset) -> str:
    """The open age class shows as a spike, which needs a word."""
    return f"Age of kin (last class {network.kin_age.values.max():g}+)"


def kept(*dims: str | None) -> list[str]:
    """Which of these an analysis must keep with `by`."""
    return [dim for dim in dims if dim in ("kin_sex", "kin_stage")]

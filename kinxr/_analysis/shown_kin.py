"""Which kin a figure keeps apart and which it adds up, whether it is drawn from Python or from the shell."""

import xarray as xr

from kinxr._analysis.counts import kin_count
from kinxr._analysis.groups import group
from kinxr._analysis.validation import checked_network
from kinxr._facts.kin_types import KIN_TYPES, ORDERS
from kinxr._facts.variables import KIN_DIMS


def kin_dims_among(*shown: str | None) -> list[str]:
    """Those of the shown dimensions that an analysis would sum over, unless they are given as its `by`."""
    return [dim for dim in shown if dim in KIN_DIMS]


def merge_older_and_younger(network: xr.Dataset) -> xr.Dataset:
    """Merge older with younger siblings, and so on, unless the network seems chosen to show them apart.

    It seems so if it holds nothing but one such pair, or has half of a pair, or has the whole kind as well.
    """
    network = checked_network(network)
    if "kin_type" not in network.dims:
        return network
    labels = network.kin_type.values.tolist()
    halves = [KIN_TYPES[label] for label in labels if label in KIN_TYPES and KIN_TYPES[label].order]
    all_paired = all(kin._replace(order=order).name in labels for kin in halves for order in ORDERS)
    any_whole_too = any(kin.kind in labels for kin in halves)
    if halves and all_paired and not any_whole_too and len(labels) > 2:
        return group(network, "kind")
    return network


def sum_types_unless_shown(network: xr.Dataset, *shown: str | None) -> xr.Dataset:
    """Add up all kin types, unless `kin_type` is among the dimensions that are shown."""
    if "kin_type" in shown or kin_count(network, "kin_type").sizes["kin_type"] == 1:
        return merge_older_and_younger(network)
    return group(network, "all")

"""Every public call, under the name that the pins of the interface give it."""

import inspect

import xarray as xr

import kinxr

OF_RATES = (
    *(
        "project",
        "indicators",
        "prepare",
        "adjust_hazards",
        "real_families",
        "add_fathers",
        "add_family_sizes",
    ),
    *(
        "add_half_siblings",
        "add_partners",
        "add_migration",
        "kinless",
        "distribution",
        "sandwiched",
        "simulate",
    ),
    *("bereavement", "left_behind"),
)


def methods(accessor):
    members = vars(type(accessor)).items()
    return {name: getattr(accessor, name) for name, member in members if inspect.isfunction(member)}


def public_calls():
    calls = {
        f"kinxr.{name}": getattr(kinxr, name) for name in kinxr.__all__ if callable(getattr(kinxr, name))
    }
    calls |= {f"kinxr.datasets.{name}": getattr(kinxr.datasets, name) for name in kinxr.datasets.__all__}
    on_datasets, on_arrays = xr.Dataset().kin, xr.DataArray().kin
    for name, method in methods(on_datasets).items():
        owner = "rates" if name in OF_RATES else "result" if name in methods(on_arrays) else "network"
        calls[f"{owner}.kin.{name}"] = method
    for name, method in methods(on_datasets.plot).items():
        calls[f"{'result' if name in methods(on_arrays.plot) else 'network'}.kin.plot.{name}"] = method
    return calls

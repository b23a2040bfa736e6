"""From one Focal to the average person of a population."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar

import xarray as xr

from kinxr._analysis.counts import kin_count, require_focal_ages
from kinxr._facts.errors import listing

Result = TypeVar("Result", xr.DataArray, xr.Dataset)


def per_person(
    network: xr.Dataset,
    of: Result,
    *,
    over: str | Iterable[str] | None = None,
    regions: Mapping[str, Iterable[Any]] | xr.DataArray | None = None,
) -> Result:
    """A result averaged over Focal's ages, weighted by the population of her age and sex.

    The weights are `population` where the rates had one, and the model's own otherwise. The network needs
    all her ages, but `of` may be cut to some, as by `.sel(focal_age=slice(65, None))`. `over` names further
    dimensions to average over, such as "country" or "focal_sex". `regions` averages countries into a
    dimension `region`: a dict of their lists, or a DataArray of region names along the countries.

    >>> network = kinxr.datasets.world().sel(country=["JPN", "KOR"]).kin.project(kin="sibling", year=2020)
    >>> round(network.kin.per_person(network.kin.living(), over="country").item(), 1)
    1.9
    """
    kin_count(network)
    if "cohort" in network.coords:
        raise ValueError("A population is alive in one year. Project with year= in place of cohort=.")
    if "focal_population" not in network or "focal_age" not in of.coords:
        raise ValueError(
            "per_person needs the network's focal_population, and a result that still has focal_age."
        )
    for dim in of.dims:
        if dim in network.focal_population.coords and dim not in network.dims:
            raise ValueError(
                f"The result runs along {dim!r}, but the network has only one. Use the whole network."
            )
    if "focal_age" in of.dims:
        require_focal_ages(network, 0, network.attrs["last_age"], "The average person")
    weights = network.focal_population
    weights = weights.sel({dim: of[dim].values for dim in weights.indexes if dim in of.coords}).reset_coords(
        drop=True
    )

    dims: list[Hashable] = [over] if isinstance(over, str) else list(over or ())
    along: list[Hashable]
    along, groups = _regions(regions, weights, dims)
    for dim in [*dims, *along]:
        if dim not in weights.dims:
            raise ValueError(
                f"Cannot average over {dim!r}: the populations run along {listing(weights.dims)}."
            )
        if dim != "focal_sex" and network.focal_population.attrs.get("basis") != "population":
            raise ValueError(f"Averaging over {dim!r} needs each one's size. Add population to the rates.")
    if lost := [dim for dim in weights.dims if dim not in of.dims]:
        raise ValueError(f"The result has lost {listing(lost)}. Average first, and reduce after.")
    dims = list(dict.fromkeys([*dims, *along, *({"focal_age"} & set(of.dims))]))
    if not groups:
        return _average(of, weights, dims)
    parts = [_average(of.sel({along[0]: own}), weights.sel({along[0]: own}), dims) for own in groups.values()]
    return xr.concat(parts, "region", coords="minimal", compat="override").assign_coords(region=list(groups))


def _regions(
    regions: Any, weights: xr.DataArray, over: list[Hashable]
) -> tuple[list[Hashable], dict[Any, list[Any]]]:
    if regions is None:
        return [], {}
    if isinstance(regions, xr.DataArray):
        (dim,) = regions.dims
        named = regions.to_series().dropna()
        named = named[named.index.isin(weights[dim].values)] if dim in weights.dims else named
        return [dim], {name: list(own.index) for name, own in named.groupby(named)}
    dim = "country" if "country" in weights.dims or not over else over[0]
    groups = {name: list(own) for name, own in regions.items()}
    if dim in weights.dims and (
        lacking := {c for own in groups.values() for c in own} - set(weights[dim].values)
    ):
        raise ValueError(f"regions name {listing(sorted(lacking))}, which the result lacks along {dim!r}.")
    return [dim], groups


def _average(of: Result, weights: xr.DataArray, dims: list[Hashable]) -> Result:
    """The sea has no weight, but a missing value for real people makes the average missing."""
    weights = weights.fillna(0)
    people = weights.sum(dims)
    with xr.set_options(keep_attrs=True):
        return (of.where(weights > 0, 0) * weights.variable).sum(dims, skipna=False) / people.where(
            people > 0
        ).variable

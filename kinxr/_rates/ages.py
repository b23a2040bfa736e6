"""Put one labelled variable on other ages, lazily if it is lazy."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from kinxr._facts.errors import RatesError
from kinxr._facts.variables import VARIABLES, mortality_form
from kinxr._rates.batch import Batch
from kinxr._rates.checks import checked_mortality, inner_gaps
from kinxr._rates.open_class import with_open_mortality
from kinxr._rates.refine import refine_mortality
from kinxr._rates.regrid import closed_bounds, regrid_counts, regrid_rates
from kinxr._rates.source import require_mortality
from kinxr._rates.standard import along_age
from kinxr._rates.tail import closes_early

_WITHIN_A_YEAR = ("sex", "stage", "cause", "age")


def refined_mortality(forms: dict[str, xr.DataArray], ages: np.ndarray) -> dict[str, xr.DataArray]:
    """`survival`, and `mortality` where it says more, checked and refined as the model does it."""
    table = with_open_mortality(xr.Dataset(forms))
    table = table[[name for name in table.data_vars if name in (mortality_form(table), "mortality")]]
    require_mortality(table, list(forms))
    within = [dim for dim in _WITHIN_A_YEAR if dim in table.dims]
    populations = [dim for dim in table.dims if dim not in within]
    template = Batch(
        values={},
        dims={str(name): piece.dims for name, piece in table.items()},
        labels={dim: table[dim].values for dim in table.dims},
        positions=dict.fromkeys(populations, np.empty(0)),
    )
    pieces = list(table.values())
    positions = [xr.DataArray(np.arange(table.sizes[dim]), dims=[dim]) for dim in populations]

    def refined(name: str) -> xr.DataArray:
        array = xr.apply_ufunc(
            partial(_refined_block, name, template, ages),
            *pieces,
            *positions,
            input_core_dims=[_core_dims(piece.dims) for piece in (*pieces, *positions)],
            output_core_dims=[[dim for dim in within if dim in VARIABLES[name].dims]],
            exclude_dims={"age"},
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"age": len(ages)}, "allow_rechunk": True},
        )
        array.attrs = VARIABLES[name].attrs
        return array.assign_coords(age=ages).transpose(..., "age", "stage", "cause", missing_dims="ignore")

    names = (
        ["survival", "mortality"] if "cause" in within or closes_early(table.age.values[-1]) else ["survival"]
    )
    return {name: refined(name) for name in names}


def _core_dims(dims: tuple[Hashable, ...]) -> list[str]:
    return [dim for dim in _WITHIN_A_YEAR if dim in dims]


def _refined_block(wanted: str, template: Batch, ages: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
    """The blocks are each variable's values, then the positions along each dimension of the populations."""
    positions = np.broadcast_arrays(*blocks[len(template.dims) :])
    shape = positions[0].shape if positions else ()
    values = {}
    for (name, dims), block in zip(template.dims.items(), blocks, strict=False):
        core = {dim: len(template.labels[dim]) for dim in _core_dims(dims)}
        everyone = np.broadcast_to(block.astype(float), (*shape, *core.values()))
        values[name] = everyone.reshape(math.prod(shape), *(core.get(dim, 1) for dim in VARIABLES[name].dims))
    flat = {dim: along.ravel() for dim, along in zip(template.positions, positions, strict=True)}
    batch = replace(template, values=values, positions=flat)

    sizes = {dim: len(template.labels[dim]) for dim in _core_dims(tuple(template.labels))} | {
        "age": len(ages)
    }
    axes = VARIABLES[wanted].dims
    refined = np.full((len(batch), *(sizes.get(dim, 1) for dim in axes)), np.nan)
    has_rates = ~np.isnan(values[mortality_form(values)]).reshape(len(batch), -1).all(axis=1)
    if has_rates.any():
        batch, given = batch.take(has_rates), template.labels["age"]
        refined[has_rates] = refine_mortality(batch, checked_mortality(batch, given), given, ages)[wanted]
    return refined.reshape(*shape, *(sizes[dim] for dim in axes if dim in sizes))


def refined_amounts(name: str, piece: xr.DataArray, ages: np.ndarray) -> xr.DataArray:
    """Fertility, parents' ages or a population on these ages, with each group's total kept."""
    own = piece.age.values
    if name == "population" and own[0] > 0:
        raise RatesError(f"population starts at age {own[0]}, but is needed at every age. Leave it out.")
    # Pad with empty groups down to birth and up to the last age. Population's open group is spread up to it.
    closed = closed_bounds(own)[-1] if name != "population" else max(own[-1] + 1, ages[-1] + 1)
    before = [0] * bool(own[0] > 0)
    after = [] if own[-1] >= ages[-1] else [closed, *[ages[-1]] * bool(closed < ages[-1])]
    padded = np.array([*before, *own, *after])
    regrid: Callable[..., np.ndarray] = regrid_rates if name == "fertility" else regrid_counts

    def moved(values: np.ndarray) -> np.ndarray:
        missing = np.isnan(values)
        gaps = missing if name == "population" else inner_gaps(missing)
        unusable = (gaps.any(axis=-1) | missing.all(axis=-1))[..., None]
        pad = [(0, 0)] * (values.ndim - 1) + [(len(before), len(after))]
        regridded = regrid(np.pad(np.where(missing | np.isinf(values), 0, values), pad), padded, ages)
        # Keep a bad value in sight, so that it is refused with its labels when the rates are used.
        bad = np.where((values < 0) | np.isinf(values), values, 0).sum(axis=-1, keepdims=True)
        return np.where(unusable, np.nan, np.where(bad != 0, bad, regridded))

    return along_age(moved, piece, size=len(ages)).assign_coords(age=ages).transpose(*piece.dims)

"""Name causes that are part of the mortality already there."""

import math
from dataclasses import dataclass
from typing import Any

import xarray as xr

from kinxr._changes.hazards.shock_units import HOW_TO_GIVE_DEATHS
from kinxr._facts.labels import is_all_causes
from kinxr._facts.variables import MODEL_DIMS
from kinxr._messages.errors import RatesError, listing
from kinxr._messages.warning import warn
from kinxr._rates.inspection import name_cells, with_check

REST = "other"
# A cause that exceeds total mortality in a few cells is capped there, with a warning. In more than this share
# of one population's cells that have such deaths, it is an error.
_RARE_SHARE = 0.02
_MOST_NAMED = 5  # cells, in a message
_CHUNK_CELLS = 2**20


def split_off(mortality: xr.DataArray, parts: dict[Any, xr.DataArray]) -> xr.DataArray:
    """Mortality by cause, with the parts taken out of "other". Its total is unchanged."""
    if "cause" not in mortality.dims:
        mortality = mortality.expand_dims(cause=[REST], axis=-1)
    causes = mortality.cause.values.tolist()
    _check_causes(list(parts), causes)
    whole = mortality.sel(cause=REST, drop=True)

    xr.align(*parts.values(), join="exact", copy=False)
    named = sum(parts.values(), xr.zeros_like(whole, dtype=float))
    share = (named / whole.where(named > 0)).where(named > 0, 0)
    share = with_check(share, _ExcessCheck(listing(parts), len(causes) > 1), whole=MODEL_DIMS)
    # Where mortality is missing, as at sea, so are its parts.
    excess = share.clip(min=1).where(whole.notnull())

    by_cause = {cause: mortality.sel(cause=cause, drop=True) for cause in causes}
    by_cause[REST] = (whole - named / excess).clip(min=0)
    by_cause |= {cause: part / excess for cause, part in parts.items()}
    return along_cause(by_cause)


def along_cause(by_cause: dict[Any, xr.DataArray]) -> xr.DataArray:
    stacked = xr.concat(xr.broadcast(*by_cause.values()), "cause", coords="minimal", compat="override")
    return stacked.assign_coords(cause=list(by_cause)).transpose(..., "cause")


def in_chunks(part: xr.DataArray, rates: xr.Dataset) -> xr.DataArray:
    """Make a cause lazy if its further dimensions, such as draws, would make the rates too large."""
    room = _CHUNK_CELLS // max(variable.size for variable in rates.data_vars.values())
    further = [dim for dim in part.dims if dim not in rates.dims and dim not in MODEL_DIMS]
    if part.chunks or math.prod(part.sizes[dim] for dim in further) <= max(1, 4 * room):
        return part
    chunks = {}
    for dim in reversed(further):
        chunks[dim] = min(part.sizes[dim], max(1, room))
        room //= chunks[dim]
    return part.chunk(chunks)


def _check_causes(new: list[Any], causes: list[Any]) -> None:
    if REST not in causes:
        raise RatesError(
            f"split takes its causes out of {REST!r}, but the rates have {listing(causes)}. Rename the cause "
            f"that holds them to {REST!r}, or sum mortality over its causes first."
        )
    for cause in new:
        if cause in causes or is_all_causes(cause):
            raise RatesError(
                f"split cannot take out {cause!r}: it is the total, the rest, or a cause that the rates have "
                "already. Leave it out, or give it another name."
            )


@dataclass(frozen=True)
class _ExcessCheck:
    causes: str
    among_others: bool

    def __call__(self, share: xr.DataArray) -> None:
        excess = share > 1 + 1e-9
        if not excess.any():
            return
        whole = f"the mortality of {REST!r}" if self.among_others else "total mortality"
        within = [dim for dim in share.dims if dim in MODEL_DIMS]
        rare = (_RARE_SHARE * (share > 0).sum(within)).clip(min=1)
        too_often = excess & (excess.sum(within) > rare)
        if too_often.any():
            raise RatesError(
                f"The split of {self.causes} exceeds {whole}{name_cells(too_often, _MOST_NAMED)}. "
                f"{HOW_TO_GIVE_DEATHS} For deaths that the rates do not hold yet, use add=."
            )
        warn(
            f"The split of {self.causes} exceeds {whole} in rare cells. "
            f"It is capped{name_cells(excess, _MOST_NAMED)}.",
        )

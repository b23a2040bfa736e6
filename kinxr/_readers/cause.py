"""Read the deaths of one cause, as rates or as numbers, to be split from the mortality of other rates."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import xarray as xr

from kinxr._facts.labels import fold
from kinxr._facts.variables import variable_name
from kinxr._messages.errors import RatesError, listing
from kinxr._readers import containers
from kinxr._readers.netcdf_rates import from_lower_bounds, open_netcdf
from kinxr._readers.options import Options
from kinxr._readers.rates.arrays import Piece
from kinxr._readers.rates.merge import join_pieces, merge
from kinxr._readers.read import source_pieces


def read_cause(path: Path, country: list[str] | None) -> xr.DataArray:
    found = _from_arrays(path) if containers.is_netcdf(path) else _from_table(path, country)
    if found.sizes.get("cause", 1) > 1:
        raise RatesError(f"{path} holds several causes, but --split takes one from each file.")
    return found.squeeze("cause", drop=True) if "cause" in found.dims else found


def _from_arrays(path: Path) -> xr.DataArray:
    data = from_lower_bounds(open_netcdf(path))
    names = [name for name in data if variable_name(name) == "mortality"] or list(data)
    if len(names) != 1:
        raise RatesError(f"{path} holds {listing(data)}, but --split takes one variable from each file.")
    return data[names[0]]


def _from_table(path: Path, country: list[str] | None) -> xr.DataArray:
    """Read the table as death rates, or failing that as numbers of deaths."""
    options = Options(variable="mortality", country=country)
    try:
        pieces = source_pieces(path, str(path), options, [])
        return _with_written_labels(merge(pieces).mortality, pieces)
    except RatesError as error:
        with suppress(RatesError):
            named = [name for name in options.offered["columns"] if fold(name).endswith("deaths")]
            options = Options(country=country, columns=dict.fromkeys(named, "deaths"))
            pieces = source_pieces(path, str(path), options, [])
            if all(piece.variable == "deaths" and piece.array.max() >= 1 for piece in pieces):
                return _with_written_labels(join_pieces(pieces).assign_attrs(units="deaths"), pieces)
        raise RatesError(
            f"{error} Flags do not apply to a file of --split, so say it in the file, as by a column "
            "'deaths' or 'mx (per 100,000)'.",
            "split",
        ) from None


def _with_written_labels(found: xr.DataArray, pieces: Sequence[Piece]) -> xr.DataArray:
    """Label the ages and years as the file did, such as "15-49" and "2010-2019".

    Rates keep only lower bounds. A cause needs the ends too, since its last age group need not be open, and
    its periods may be longer than a year.
    """
    for dim in {"age", "year"}.intersection(found.dims):
        spans = {span for piece in pieces for span in piece.written.get(dim, ()) if not math.isnan(span.end)}
        ends = {span.start: span.end for span in sorted(spans, reverse=True)}  # the narrowest wins
        if ends and dim == "year":  # long periods have been repeated for each of their years
            within = [
                year for year in found.year.values if any(a < year < b and year not in ends for a, b in spans)
            ]
            found = found.drop_sel(year=within)
        if ends:
            found = found.assign_coords(
                {dim: [_label(start, ends.get(start)) for start in found[dim].values]}
            )
    return found


def _label(start: float, end: float | None) -> str:
    if end is None:
        return f"{start:g}"
    return f"{start:g}+" if end == math.inf else f"{start:g}-{end - 1:g}"

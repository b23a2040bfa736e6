"""Read the death rates of one cause, to be split from the mortality of other rates."""

import math
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import xarray as xr

from kinxr._facts.errors import RatesError
from kinxr._facts.labels import Span, parse_age, parse_year
from kinxr._facts.variables import model_dim
from kinxr._readers import containers
from kinxr._readers.meaning.columns import find_columns
from kinxr._readers.meaning.evidence import Evidence
from kinxr._readers.meaning.records import Records
from kinxr._readers.netcdf import open_netcdf
from kinxr._readers.options import Options
from kinxr._readers.producers import recognise
from kinxr._readers.read import read_rates
from kinxr._readers.tables.finder import find_tables


def read_cause(path: Path, country: list[str] | None) -> xr.DataArray:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* names no country")  # it is then for those of the rates
            found = read_rates(path, variable="mortality", country=country).mortality
    except RatesError as error:
        raise RatesError(
            f"{error} Flags do not apply to a file of --split, so say it in the file, as by a column "
            "'mx (per 100,000)'."
        ) from None
    if found.sizes.get("cause", 1) > 1:
        raise RatesError(f"{path} holds several causes, but --split takes one from each file.")
    found = found.squeeze("cause", drop=True) if "cause" in found.dims else found
    return _with_written_labels(found, path, Options(variable="mortality", country=country))


def _with_written_labels(found: xr.DataArray, path: Path, options: Options) -> xr.DataArray:
    """Rates keep only lower bounds. But a cause's last ages need not be open, nor its periods one year."""
    written = set(_written_spans(path, options))
    for dim in {"age", "year"}.intersection(found.dims):
        spans = [span for key, span in written if key == dim and span and not math.isnan(span.end)]
        ends = {span.start: span.end for span in sorted(spans, reverse=True)}  # the narrowest
        starts = found[dim].values.tolist()
        if ends and max(ends) >= starts[-1]:  # else the periods have been cut into single years
            found = found.assign_coords({dim: [_label(start, ends.get(start)) for start in starts]})
    return found


def _label(start: float, end: float | None) -> str:
    if end is None:
        return f"{start:g}"
    return f"{start:g}+" if end == math.inf else f"{start:g}-{end - 1:g}"


def _written_spans(path: Path, options: Options) -> Iterator[tuple[str, Span | None]]:
    if containers.is_netcdf(path):
        for name, labels in open_netcdf(path).indexes.items():
            if (dim := model_dim(name)) in ("age", "year") and labels.dtype.kind == "O":
                yield from ((dim, (parse_age if dim == "age" else parse_year)(label)) for label in labels)
        return
    with closing(containers.opener(path)(path, options)) as sheets:
        for table in find_tables(sheets, options):
            with suppress(RatesError):  # a table of notes, which reading has left out too
                producer = recognise(table, options)
                evidence = Evidence(producer)
                records = Records(producer, find_columns(producer, evidence))
                for dim in ("age", "year"):
                    meanings = [*records.meanings.values(), evidence.place_and_time()]
                    of_columns = [getattr(meaning, dim) for meaning in meanings]
                    yield from ((dim, span) for span in (*records.labels.get(dim, ()), *of_columns))

"""Check that each option of `read_rates` matched something, and that the rates are those asked for."""

import textwrap
from collections.abc import Mapping

import numpy as np
import xarray as xr

from kinxr._facts.countries import country_key
from kinxr._facts.labels import parse_sex
from kinxr._messages.errors import RatesError, listing, suggestion
from kinxr._messages.warning import warn
from kinxr._rates.labelling import year_spans
from kinxr._readers.options import Options
from kinxr._readers.rates.arrays import Piece


def refuse_mistyped_columns(options: Options) -> None:
    for key in _unmet_columns(options):
        if hint := suggestion(str(key), options.offered["columns"] - set(options.columns)):
            raise RatesError(f"{_no_column(key, options)}{hint}") from None


def _unmet_columns(options: Options) -> list[str]:
    return [key for key in options.columns if key not in options.used["columns"]]


def _no_column(key: str, options: Options) -> str:
    return f"In columns=, there is no column {key!r} among {listing(sorted(options.offered['columns']), 20)}."


def check_names(options: Options) -> None:
    """Refuse an option that names something which no file has, since it is most likely mistyped."""
    refuse_mistyped_columns(options)
    for key in _unmet_columns(options):
        if options.columns[key] is not None and options.unexplained_columns:
            raise RatesError(_no_column(key, options))
        # One dict may serve many files, and these have no column that the entry could have been meant for.
        warn(f"{_no_column(key, options)} It is ignored.")
    for dim in options.labels.keys() - options.used["labels"]:
        raise RatesError(f"In labels=, no {dim!r} has any of the labels {listing(options.labels[dim])}.")
    if options.variant and options.offered["variant"] and not options.used["variant"]:
        variants = listing(sorted(options.offered["variant"]))
        raise RatesError(f"There is no variant={options.variant!r}; the variants are {variants}.")
    if isinstance(options.header, Mapping) and (unmet := options.header.keys() - options.used["header"]):
        raise RatesError(f"In header=, {listing(unmet)} is none of the files or sheets.", "header")
    if options.sheet is not None and not options.used["sheet"]:
        raise RatesError(f"sheet={options.sheet!r} is for none of the files: it needs a workbook or R data.")


def on_wanted_years(pieces: list[Piece], options: Options) -> list[Piece]:
    """Apply the two rules on years that need the pieces of all files.

    Fertility by parity was read for all its years. It is cut to `year=` only if no other rates have years. A
    period of three years is labelled by its middle year, unless only its other years are wanted.
    """
    has_years = any("year" in p.array.coords and p.variable != "parity_fertility" for p in pieces)
    if options.year is not None and not has_years:
        pieces = [_wanted_part(piece, options) for piece in pieces]
    centred = {
        i: _wanted_part(piece._replace(array=piece.array.assign_coords(year=piece.array.year + 1)), options)
        for i, piece in enumerate(pieces)
        if {span.end - span.start for span in piece.written.get("year", ())} == {3}
    }
    if any(piece.array.size for piece in centred.values()):
        pieces = [centred.get(i, piece) for i, piece in enumerate(pieces)]
    return [piece for piece in pieces if piece.array.size]


def _wanted_part(piece: Piece, options: Options) -> Piece:
    if "year" not in piece.array.dims:
        return piece
    wanted = [options.wants_year(span) for _, span in year_spans(piece.array.year.coords.to_dataset())]
    return piece._replace(array=piece.array.isel(year=np.array(wanted)))


def check_selection(rates: xr.Dataset, options: Options) -> None:
    """Refuse rates that lack a country, a year or the sex that was asked for."""
    source, lacking = rates.attrs["source"], {}
    if options.countries and "country" not in rates.coords:
        warn(f"{textwrap.shorten(source, 80)} names no country, so country= selects nothing.")
    elif options.countries:
        found = {country_key(label) for label in rates.country.values.flat}
        lacking["country"] = [name for key, name in options.countries.items() if key not in found]
    if options.years and rates.sizes.get("year"):
        spans = [span for _, span in year_spans(rates)]
        # A period that stands alone has lost its length, which is ten years at most.
        reach = [(span.start, span.end if len(spans) > 1 else span.start + 10) for span in spans]
        lacking["year"] = [year for year in options.years if not any(a <= year < b for a, b in reach)]
    for option, labels in lacking.items():
        if labels:
            raise RatesError(f"There are no rates for {option}={listing(labels)} in {source}.")
    _check_unneeded(rates, options)


def _check_unneeded(rates: xr.Dataset, options: Options) -> None:
    """Refuse a `sex=` that no table needed if it contradicts them, and warn if it seems meant to select."""
    if (
        options.sex
        and not isinstance(options.sex, Mapping)
        and not options.used["sex"]
        and "sex" in rates.coords
    ):
        sexes = [str(sex) for sex in rates.sex.values.flat]
        if parse_sex(options.sex) not in sexes:
            raise RatesError(
                f"{rates.attrs['source']} is for {listing(sexes)}, but sex={options.sex!r}. Correct one."
            )
        if len(sexes) > 1:
            warn(
                f"sex={options.sex!r} is not used, since each table gives its own sex. It does not select: "
                f"for a model of one sex, use rates.sel(sex={parse_sex(options.sex)!r})."
            )

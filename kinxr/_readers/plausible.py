"""Last checks on rates that were read: are they what was asked for, and could they be people's?"""

import numpy as np
import xarray as xr

from kinxr._facts.countries import country_key
from kinxr._facts.errors import RatesError, listing, place, warn
from kinxr._model.prepare import indicators
from kinxr._rates.standard import year_spans
from kinxr._readers.options import Options, as_list

_HUMAN = {"life_expectancy": (8, 120), "total_fertility": (0, 9.5)}
_LEAST_LAST_AGE = 40  # shorter tables are toys
_MOST_CHECKED = 20  # labels along each dimension


def check_selection(rates: xr.Dataset, options: Options) -> None:
    source, lacking = rates.attrs["source"], {}
    if options.countries and "country" not in rates.coords:
        warn(f"{source} names no country, so country= selects nothing.")
    elif options.countries:
        found = {country_key(label) for label in rates.country.values.flat}
        lacking["country"] = [name for key, name in options.countries.items() if key not in found]
    if options.year is not None and not isinstance(options.year, slice) and rates.sizes.get("year"):
        spans = [span for _, span in year_spans(rates)]
        # A period that stands alone has lost its length, which is ten years at most.
        reach = [(span.start, span.end if len(spans) > 1 else span.start + 10) for span in spans]
        lacking["year"] = [year for year in as_list(options.year) if not any(a <= year < b for a, b in reach)]
    for option, labels in lacking.items():
        if labels:
            raise RatesError(f"There are no rates for {option}={listing(labels)} in {source}.")


def warn_if_implausible(rates: xr.Dataset) -> None:
    """Wrong units and tables that stop early can pass every check on single values."""
    if "age" not in rates.dims or rates.age[-1] < _LEAST_LAST_AGE or rates.chunks:
        return
    others = [dim for dim in rates.dims if dim not in ("age", "sex", "cause", "stage", "next_stage")]
    some = rates.isel({dim: slice(None, None, -(-rates.sizes[dim] // _MOST_CHECKED)) for dim in others})
    try:
        found = indicators(some)
    except RatesError:  # incomplete rates are refused when they are used
        return
    for name, (low, high) in _HUMAN.items():
        odd = ((found[name] < low) | (found[name] > high)).values
        if odd.any():
            cell = found[name][np.unravel_index(odd.argmax(), odd.shape)]
            where = place({dim: cell[dim].values for dim in found[name].dims})
            warn(
                f"These rates give a {name} of {cell.item():.1f}{where}. Check their units, and that their "
                f"last age, {rates.age.values[-1]}, is meant to be open."
            )

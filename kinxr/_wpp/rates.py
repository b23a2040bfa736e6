"""From the cache to the rates that were asked for."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.countries import iso3
from kinxr._facts.labels import Span
from kinxr._facts.variables import VARIABLES
from kinxr._messages.errors import RatesError, listing, place
from kinxr._messages.warning import warn
from kinxr._model.selection import as_list
from kinxr._rates.standard import with_plain_text
from kinxr._readers.options import Options, plain_choice
from kinxr._readers.producers.un import MEDIUM, differs_only_in_fertility, variant_key
from kinxr._wpp.cache import cache_file
from kinxr._wpp.convert import first_gaps, with_country_facts

_COUNTRIES_IN_A_CHUNK = 16
_SOURCE = "United Nations, DESA, Population Division (2024). World Population Prospects 2024. CC BY 3.0 IGO"


def wpp_rates(
    country: Any, year: Any, variant: str | None, source: str | os.PathLike[str] | None, progress: bool | None
) -> xr.Dataset:
    country, year = plain_choice(country), plain_choice(year)
    # What can be refused is refused before a gigabyte is downloaded.
    codes = None if country is None else _codes(as_list(country))
    key = _checked_variant(variant)
    path = cache_file(source, progress)
    with _open_cache(path) as stored:
        stored = with_plain_text(
            stored.assign_coords(stored.coords.to_dataset().compute().coords).drop_encoding()
        )
        if key not in stored.variant:
            raise RatesError(
                f"There is no variant={variant!r}; the files have {listing(stored.variant.values)}."
            )
        gaps = _gaps(stored, key, codes, path)
        stored = with_country_facts(stored.drop_sel(country=list(gaps), errors="ignore"))
        if codes is not None:
            codes = [code for code in codes if code not in gaps]
            if lacking := [code for code in codes if code not in stored.country]:
                raise RatesError(f"There are no rates for country={listing(lacking)} in the UN's files.")
            stored = stored.sel(country=codes, variant=list({MEDIUM, key})).load()
        rates = _of_variant(stored.astype(float), key)
    rates = rates.isel(year=_years(rates.year.values, year))
    single = [dim for dim, choice in (("country", country), ("year", year)) if np.isscalar(choice)]
    return rates.squeeze(single)


@contextmanager
def _open_cache(path: Path) -> Iterator[xr.Dataset]:
    try:
        with xr.open_dataset(path, engine="netcdf4", chunks={"country": _COUNTRIES_IN_A_CHUNK}) as stored:
            yield stored
    except RuntimeError as error:  # a checksum has failed
        raise OSError(f"The cache {path} is damaged ({error}). Delete it, and call again.") from None


def _gaps(stored: xr.Dataset, variant: str, codes: list[str] | None, cache: Path) -> dict[str, str]:
    """The countries that are asked for and must be left out, with the reason. Each call warns of them."""
    gaps = json.loads(stored.attrs.get("gaps", "{}"))
    wanted = codes or [*gaps, *stored.country.values.tolist()]
    if variant != MEDIUM:
        fertility = stored.fertility.sel(variant=variant, drop=True).rename(mothers_age="age")
        for code, cell in first_gaps(fertility.compute(scheduler="synchronous")).items():
            gaps[code] = f"The {variant} variant has no fertility{place(cell)}."
    gaps = {code: gaps[code] for code in wanted if code in gaps}
    if gaps:
        first = f"{next(iter(gaps.values()))} To read the files anew, delete {cache}."
        if len(gaps) == len(wanted):
            raise RatesError(f"The UN's files have gaps for country={listing(gaps)}. {first}")
        warn(f"The UN's files have gaps for country={listing(gaps)}, which the rates leave out. {first}")
    return gaps


def _codes(countries: list[Any]) -> list[str]:
    if unknown := [name for name in countries if iso3(name) is None]:
        raise RatesError(
            f"country={listing(unknown)} is no country of the UN's. Check the spelling, or give an ISO code. "
            "For regions, read the UN's files with read_rates."
        )
    if not countries:
        raise RatesError("country= is empty. Leave it out to have every country.")
    return list(dict.fromkeys(str(iso3(name)) for name in countries))


def _checked_variant(variant: str | None) -> str:
    key = variant_key(variant or MEDIUM)
    if key != MEDIUM and not differs_only_in_fertility(key):
        raise RatesError(
            f"variant={variant!r} is not offered. The UN's life tables are for the medium variant, so only "
            "those that differ in fertility alone are, such as 'High', 'Low' and 'Constant fertility'."
        )
    return key


def _years(years: np.ndarray, choice: Any) -> np.ndarray:
    options = Options(year=choice)
    positions = np.flatnonzero([options.wants_year(Span(year)) for year in years])
    if not len(positions) or not np.isin(options.years, years).all():
        raise RatesError(f"There are no rates for year={choice!r}; they run from {years[0]} to {years[-1]}.")
    return positions[:: choice.step] if isinstance(choice, slice) else positions


def _of_variant(stored: xr.Dataset, variant: str) -> xr.Dataset:
    def fertility(key: str) -> xr.DataArray:
        by_age = stored.fertility.sel(variant=key, drop=True).rename(mothers_age="age")
        padded = by_age.reindex(age=stored.age, fill_value=0)
        return padded.chunk(age=-1) if padded.chunks else padded

    rates = stored.drop_dims(["variant", "mothers_age"]).assign(fertility=fertility(variant))
    source = f"{_SOURCE}; {variant} variant"
    if variant != MEDIUM:
        women = rates.population.sel(sex="female", drop=True)
        rates["population"] = rates.population * xr.apply_ufunc(
            _cohort_ratios,
            *(women, fertility(MEDIUM), rates.fertility),
            input_core_dims=[["year", "age"]] * 3,
            output_core_dims=[["year", "age"]],
            dask="parallelized",
            output_dtypes=[float],
        )
        source += ", with the medium variant's cohorts scaled by its births"
    rates = rates[[name for name in VARIABLES if name in rates]]
    for name, array in rates.data_vars.items():
        array.attrs = VARIABLES[str(name)].attrs
    rates.attrs = {"source": source}
    return rates


def _cohort_ratios(women: np.ndarray, medium: np.ndarray, variant: np.ndarray) -> np.ndarray:
    """Each cohort's size in a variant over its size in the medium one, by year and age on 1 January."""
    ratios = np.ones_like(women)
    for year in range(women.shape[-2] - 1):
        births = (women[..., year, :] * ratios[..., year, :] * variant[..., year, :]).sum(axis=-1)
        usual = (women[..., year, :] * medium[..., year, :]).sum(axis=-1)
        ratios[..., year + 1, 0] = births / np.where(usual > 0, usual, 1)
        ratios[..., year + 1, 1:] = ratios[..., year, :-1]
    return ratios

"""From the UN's files to one Dataset of every country, year and age."""

import json
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.countries import country_facts, country_name
from kinxr._facts.labels import SEXES
from kinxr._messages.errors import place
from kinxr._messages.progress import Progress
from kinxr._readers.producers.un import FIRST_PROJECTED_YEAR, MEDIUM, differs_only_in_fertility, variant_key
from kinxr._wpp.files import FILES, DamagedFile, File, country_rows

_GROUP_YEARS = 5
_DIMS = {"Variant": "variant", "ISO3_code": "country", "Time": "year", "AgeGrpStart": "age"}


def convert_files(paths: Mapping[str, Path], progress: bool | None) -> xr.Dataset:
    """Convert the files to one Dataset, in plain units and single precision.

    `fertility` has the dimensions `variant` and `mothers_age`. A country with a gap in the medium variant is
    left out, and the attribute `gaps` says why, as JSON. A gap in another variant is NaN.
    """
    parts: dict[str, list[tuple[File, xr.DataArray]]] = defaultdict(list)
    sizes = [paths[file.name].stat().st_size for file in FILES]
    with Progress("Converting the UN's files", sum(sizes), progress) as bar:
        for number, file in enumerate(FILES):
            on_progress = partial(_update, bar, sum(sizes[:number]))
            rows = country_rows(paths[file.name], file, on_progress)
            for name, array in _arrays(file, list(map(_of_offered_variants, rows))):
                parts[name].append((file, array))

    gaps: dict[str, DamagedFile] = {}

    def checked_array(name: str) -> xr.DataArray:
        """One array from all its files. Each country with a gap in it is added to `gaps`."""
        array = _join_years(parts[name], countries, years)
        for country, cell in first_gaps(array.sel(variant=MEDIUM, drop=True)).items():
            file = next((file for file, part in parts[name] if cell["year"] in part.year), parts[name][-1][0])
            gaps.setdefault(country, problem := DamagedFile(file, f"has no {name}{place(cell)}"))
            if len(gaps) == len(countries):  # the file is not the UN's
                raise problem
        return array

    def by_sex(name: str) -> xr.DataArray:
        both = [checked_array(f"{sex} {name}").sel(variant=MEDIUM, drop=True) for sex in SEXES]
        return xr.concat(both, pd.Index(SEXES, name="sex"), join="exact").transpose("country", "year", ...)

    every = [array for part in parts.values() for _, array in part]
    countries = np.unique(np.concatenate([array.country.values for array in every]))
    years = np.unique(np.concatenate([array.year.values for _, array in parts["female qx"]]))
    rates = xr.Dataset(
        {
            "death_probability": by_sex("qx"),
            "mortality": by_sex("mx"),
            "fertility": _fertility(
                checked_array("fertility by single ages"), checked_array("fertility by age groups")
            )
            / 1000,
            "sex_ratio_at_birth": checked_array("sex ratio").sel(variant=MEDIUM, drop=True) / 100,
            "population": by_sex("population") * 1000,
        }
    )
    rates.attrs["gaps"] = json.dumps({country: str(problem) for country, problem in gaps.items()})
    return with_country_facts(rates.drop_sel(country=list(gaps)).astype(np.float32))


def with_country_facts(rates: xr.Dataset) -> xr.Dataset:
    codes = rates.country.values
    facts = {"name": [country_name(code) or code for code in codes], **country_facts(codes)}
    return rates.assign_coords({name: ("country", values) for name, values in facts.items()})


def first_gaps(array: xr.DataArray) -> dict[str, dict[Any, Any]]:
    """For each country that lacks a value, the labels of the first such cell."""
    missing = array.isnull().transpose("country", ...)
    found = {}
    for number in np.flatnonzero(missing.any(missing.dims[1:])):
        cell = missing[number][np.unravel_index(missing.values[number].argmax(), missing.shape[1:])]
        found[cell.country.item()] = {dim: cell[dim].item() for dim in missing.dims}
    return found


def _update(bar: Progress, before: int, done: int) -> None:
    bar.update(before + done)


def _of_offered_variants(rows: pd.DataFrame) -> pd.DataFrame:
    """The life tables are the medium variant's, so only variants that share its mortality are kept."""
    names = [name for name in rows.Variant.cat.categories if _is_offered(variant_key(name))]
    return rows[rows.Variant.isin(names)]


def _is_offered(variant: str) -> bool:
    return variant in (MEDIUM, "estimates") or differs_only_in_fertility(variant)


def _arrays(file: File, frames: list[pd.DataFrame]) -> list[tuple[str, xr.DataArray]]:
    """Spread the rows of one file into an array for each of its columns of numbers."""
    if not any(map(len, frames)):
        raise DamagedFile(file, "has no rows for countries")
    coords, positions = {}, []
    for column in (column for column in _DIMS if column in frames[0]):
        codes, labels = pd.factorize(pd.concat([frame[column] for frame in frames]))
        labels = [_variant(name) for name in labels] if column == "Variant" else list(labels)
        coords[_DIMS[column]], order = np.unique(labels, return_inverse=True)
        positions.append(order.astype(np.int16)[codes])
    arrays = []
    for column, name in file.columns.items():
        values = np.full([len(labels) for labels in coords.values()], np.nan)
        values[tuple(positions)] = np.concatenate([frame[column] for frame in frames])
        arrays.append((name, xr.DataArray(values, coords)))
    return arrays


def _variant(name: str) -> str:
    return variant_key(name).replace("estimates", MEDIUM)


def _join_years(
    parts: list[tuple[File, xr.DataArray]], countries: np.ndarray, years: np.ndarray
) -> xr.DataArray:
    """An array from the files of its years, with NaN for what is lacking or cannot be."""
    joined = xr.concat([array for _, array in parts], "year", join="outer").drop_duplicates("year")
    variants = np.union1d(joined.variant, [MEDIUM])
    joined = joined.reindex(variant=variants, country=countries, year=years)
    joined = joined.where((joined >= 0) & (joined < np.inf))
    # The files call the past "Medium", so that is every variant's past.
    return joined.fillna(joined.sel(variant=MEDIUM, drop=True).where(joined.year < FIRST_PROJECTED_YEAR))


def _fertility(single: xr.DataArray, grouped: xr.DataArray) -> xr.DataArray:
    """Single ages run from 15 to 49. The ages on either side take the rate of their 5-year group."""
    starts = grouped.age.values
    ages = np.arange(
        min(starts[0], single.age.values[0]), max(starts[-1] + _GROUP_YEARS, single.age.values[-1] + 1)
    )
    spread = grouped.reindex(age=ages, method="ffill", tolerance=_GROUP_YEARS - 1).reindex(
        variant=single.variant
    )
    by_single_age = single.reindex(age=ages)
    return by_single_age.where(by_single_age.age.isin(single.age), spread).rename(age="mothers_age")

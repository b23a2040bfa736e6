"""Merge the arrays of several files into one set of rates."""

from collections.abc import Hashable, Sequence
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from kinxr._facts.countries import country_facts, country_key
from kinxr._facts.errors import RatesError, listing, place, warn
from kinxr._facts.labels import SEXES
from kinxr._facts.variables import MORTALITY_FORMS, VARIABLES
from kinxr._rates.combine import combine, common_labels, common_years
from kinxr._rates.life_table import widths
from kinxr._readers.arrays import OF_PARENTS

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


class Piece(NamedTuple):
    file: str
    variable: str
    array: xr.DataArray
    is_table: bool = False


def merge(pieces: Sequence[Piece]) -> xr.Dataset:
    pieces = _same_countries(pieces)
    if len({tuple(piece.array.year.values.flat) for piece in pieces if "year" in piece.array.coords}) > 1:
        pieces = [piece._replace(array=_as_dim(piece.array, "year")) for piece in pieces]
    names = dict.fromkeys(piece.variable for piece in pieces)
    arrays = {name: _joined([piece for piece in pieces if piece.variable == name]) for name in names}
    try:
        rates = _complete_part(combine(_rates_from_ingredients(arrays)))
    except RatesError as error:
        raise RatesError(f"{', '.join(dict.fromkeys(piece.file for piece in pieces))}: {error}") from None
    for name, array in rates.data_vars.items():
        array.attrs = VARIABLES[str(name)].attrs
    if "country" in rates.dims:
        facts = country_facts(rates.country.values)
        rates = rates.assign_coords(
            {name: ("country", values) for name, values in facts.items() if name not in rates.coords}
        )
    return rates


def _same_countries(pieces: Sequence[Piece]) -> list[Piece]:
    """Spell each country as the first file does. A title's country is a dimension if there are others."""
    spelling: dict[str, object] = {}
    relabelled = []
    for piece in pieces:
        array = piece.array
        if "country" in array.coords and len(pieces) > 1:
            labels = [
                spelling.setdefault(country_key(x), x) for x in np.atleast_1d(array.country.values).tolist()
            ]
            array = array.assign_coords(country=labels if "country" in array.dims else labels[0])
        relabelled.append(piece._replace(array=array))
    if len(spelling) < 2 and not any("country" in piece.array.dims for piece in pieces):
        return relabelled
    for file in dict.fromkeys(piece.file for piece in pieces if "country" not in piece.array.coords):
        warn(f"{file} names no country, so it is used for {listing(spelling.values(), most=4)}.")
    return [p._replace(array=_as_dim(p.array, "country")) for p in relabelled]


def _as_dim(array: xr.DataArray, dim: Hashable) -> xr.DataArray:
    return array.expand_dims(dim) if dim in array.coords and dim not in array.dims else array


def _joined(pieces: Sequence[Piece]) -> xr.DataArray:
    """One variable from files that hold different sexes, years or countries of it."""
    if len(pieces) == 1:
        return pieces[0].array
    name, files = pieces[0].variable, " and ".join(piece.file for piece in pieces)
    arrays = [reduce(_as_dim, ("sex", "year"), piece.array) for piece in pieces]
    for dim in {dim for array in arrays for dim in array.dims}:
        if not all(dim in array.dims for array in arrays):
            cure = "Pass sex={file: 'female'}" if dim == "sex" else f"Add the {dim}"
            raise RatesError(f"{files} all hold {name}, but the {dim} is missing from some. {cure}.")
    for dim in {"age", "year"} & set(arrays[0].dims):
        grids = {tuple(array[dim].values) for array in arrays}
        spacings = {float(gap) for grid in grids for gap in np.diff(grid)}
        if len(grids) > 1 and (len(spacings) > 1 or (dim == "age" and name not in OF_PARENTS)):
            raise RatesError(
                f"{files} hold {name} on different groups of {dim}. Use files of one kind, such as 1x1."
            )

    held = xr.align(*(xr.ones_like(array) for array in arrays), join="outer", fill_value=0)
    arrays = list(xr.align(*arrays, join="outer"))
    repeated = sum(array.notnull().astype(int) for array in arrays) > 1
    assert isinstance(repeated, xr.DataArray)
    if repeated.any():
        cell = repeated[np.unravel_index(repeated.values.argmax(), repeated.shape)]
        where = place({dim: cell[dim].values for dim in repeated.dims})
        raise RatesError(
            f"{files} hold duplicates of {name}{where}. Leave one out, "
            "or tell them apart with sex= or a column."
        )
    joined = reduce(xr.DataArray.fillna, arrays)
    covered = xr.concat(held, "file").any("file")
    if name in OF_PARENTS and "sex" in covered.dims and covered.sizes["sex"] > 1:
        covered = covered.sel(sex=[SEXES[0]])
    covered = covered.any([dim for dim in covered.dims if dim not in ("country", "year", "sex")])
    if "country" in covered.dims and "sex" in covered.dims:
        whole = covered.any(list({"year"} & set(covered.dims))).all("sex")
        joined, covered = _kept(joined, "country", whole, f"{name} lacks a sex"), covered.sel(country=whole)
    if "year" in covered.dims:
        joined = _kept(
            joined,
            "year",
            covered.all([dim for dim in covered.dims if dim != "year"]),
            f"{files} cover different years",
        )
    return joined


def _kept(data: Data, dim: str, wanted: xr.DataArray, reason: str) -> Data:
    if not wanted.any():
        raise RatesError(f"{reason}, and no {dim} is complete.")
    if not wanted.all():
        warn(f"Along {dim!r}, {listing(data[dim].values[~wanted.values])} are left out: {reason}.")
    return data.isel({dim: wanted.values})


def _rates_from_ingredients(arrays: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    exposure = arrays.pop("exposure", arrays.get("population"))
    for events, rate in (("deaths", "mortality"), ("births", "fertility")):
        if events not in arrays:
            continue
        counts = arrays.pop(events)
        if rate in arrays:
            raise RatesError(f"there are both {events} and {rate}. Leave one out.")
        if exposure is None:
            raise RatesError(f"no usable rates: {events} need an exposure or a population beside them.")
        if counts.attrs.get("periods") and exposure is arrays.get("population"):
            raise RatesError(
                f"{events} are for periods of several years, so they need person-years, not a population. "
                "Give those in a column named exposure."
            )
        arrays[rate] = _per_person_year(events, counts, exposure)

    percent, total = arrays.pop("fertility_percent", None), arrays.pop("total_fertility", None)
    if "fertility" not in arrays and percent is not None:
        if total is None:
            raise RatesError(
                "no usable rates: percentage fertility needs the table of total fertility (tfr) beside it."
            )
        both = common_labels(common_years({"fertility_percent": percent, "total_fertility": total}))
        width = xr.DataArray(widths(percent.age.values), dims="age")
        arrays["fertility"] = both["fertility_percent"] / 100 * both["total_fertility"] / width
    if not arrays:
        lacking = (
            "total fertility needs percentage fertility by age"
            if total is not None
            else "exposure needs deaths or births"
        )
        raise RatesError(f"no usable rates: {lacking} beside it.")

    if (
        "population" in arrays
        and (arrays["population"].isnull() & arrays["population"].notnull().any("age")).any()
    ):
        warn(
            "population is missing at the oldest ages, so it is left out. "
            "Mortality that is missing there is extrapolated."
        )
        del arrays["population"]
    return arrays


def _per_person_year(events: str, counts: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    ages, known = counts.age.values, exposure.age.values
    within = known[(known >= ages[0]) & (known <= ages[-1])] if events == "births" else known
    if not np.array_equal(ages, within):
        raise RatesError(
            f"{events} ({listing(ages, 5)}) and their exposure ({listing(known, 5)}) "
            "have different age groups."
        )
    sexes = [set(array.sex.values.flat) if "sex" in array.coords else set() for array in (counts, exposure)]
    if events == "births" and sexes[0] == set(SEXES) and _are_boys_and_girls(counts):
        raise RatesError(
            "births by sex look like boys and girls, not mothers and fathers. Add them into one column."
        )
    if events == "births" and not sexes[1] and not exposure.attrs.get("both_sexes"):
        sexes[1] = {"female"}
    if not sexes[0] <= sexes[1] or bool(sexes[0]) != bool(sexes[1]):
        raise RatesError(f"{events} and their exposure are not for the same sexes: a sex is missing.")
    both = common_labels(common_years({events: counts, "exposure": exposure}))
    rate = both[events] / both["exposure"].where(both["exposure"] > 0)
    return rate.transpose(*(dim for dim in counts.dims), ...)


def _are_boys_and_girls(births: xr.DataArray) -> bool:
    """Fathers are older than mothers, but boys and girls are born at the same ages."""
    girls, boys = (
        births.sum([dim for dim in births.dims if dim not in ("sex", "age")]).transpose("sex", "age").values
    )
    return bool(boys.any() and girls.any() and abs(boys / boys.sum() - girls / girls.sum()).sum() < 0.1)


def _complete_part(rates: xr.Dataset) -> xr.Dataset:
    """Leave out the countries and years that some variable has no value for."""
    for dim in ("country", "year"):
        for name in [
            name for name in (*MORTALITY_FORMS, "fertility") if name in rates and dim in rates[name].dims
        ]:
            array = rates[name]
            if array.chunks is None:
                rates = _kept(
                    rates,
                    dim,
                    array.notnull().any([d for d in array.dims if d != dim]),
                    f"{name} is missing there",
                )
    return rates

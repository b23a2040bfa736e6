"""Merge the arrays of several files into one set of rates."""

from collections.abc import Hashable, Sequence
from functools import reduce
from typing import TypeVar

import numpy as np
import xarray as xr

from kinxr._changes.combine import combine
from kinxr._facts.countries import country_facts, country_key
from kinxr._facts.labels import LONGEST_PERIOD, SEXES
from kinxr._facts.variables import (
    DEFAULT_SEX_RATIO,
    FATHERS_FACTORS,
    MORTALITY_FORMS,
    VARIABLES,
    fathers_marks,
)
from kinxr._messages.errors import RatesError, listing, place
from kinxr._messages.warning import warn
from kinxr._readers.rates.arrays import Piece
from kinxr._readers.rates.ingredients import PARENTS_EXPOSURE, rates_from_ingredients
from kinxr._readers.rates.open_ages import Arrays, closed_life_tables, with_open_mortality
from kinxr._readers.rates.size import check_size
from kinxr._readers.vocabulary import OF_PARENTS

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

_LEAST_OPEN_AGE = 80  # of life tables that are joined although they end at different ages


def merge(pieces: Sequence[Piece]) -> xr.Dataset:
    pieces = _with_parents_exposure(_same_countries(pieces))
    if len({tuple(piece.array.year.values.flat) for piece in pieces if "year" in piece.array.coords}) > 1:
        pieces = [piece._replace(array=_as_dim(piece.array, "year")) for piece in pieces]
    names = dict.fromkeys(piece.variable for piece in pieces if piece.variable != "life_expectancy")
    arrays = {name: join_pieces([piece for piece in pieces if piece.variable == name]) for name in names}
    try:
        rates = _complete_part(combine(_as_rates(arrays, pieces)))
    except RatesError as error:
        raise RatesError(f"{_files(pieces, ', ')}: {error}") from None
    for name, array in rates.data_vars.items():
        array.attrs = VARIABLES[str(name)].attrs | fathers_marks(array)
    if "fertility" in rates and any(piece.is_table and piece.variable in FATHERS_FACTORS for piece in pieces):
        # A table has no attributes, so these factors are the only sign that add_fathers made men's rates.
        rates.fertility.attrs["male_fertility"] = "made"
    if "country" in rates.dims:
        facts = country_facts(rates.country.values)
        rates = rates.assign_coords(
            {name: ("country", values) for name, values in facts.items() if name not in rates.coords}
        )
    return rates


def _with_parents_exposure(pieces: list[Piece]) -> list[Piece]:
    """Where deaths and births both need an exposure, one that leaves out children is for the births."""
    if not {"deaths", "births"} <= {piece.variable for piece in pieces}:
        return pieces

    def is_of_parents(piece: Piece) -> bool:
        return piece.variable == "exposure" and "age" in piece.array.dims and piece.array.age.values[0] > 0

    return [piece._replace(variable=PARENTS_EXPOSURE) if is_of_parents(piece) else piece for piece in pieces]


def _files(pieces: Sequence[Piece], joint: str) -> str:
    files = list(dict.fromkeys(piece.file for piece in pieces))
    return joint.join(files if len(files) <= 4 else [*files[:3], f"{len(files) - 3} more"])


def _as_rates(arrays: Arrays, pieces: Sequence[Piece]) -> Arrays:
    closing_early = {piece.variable for piece in pieces if piece.closes_early}
    rates = rates_from_ingredients(arrays, closing_early)
    if not closing_early.isdisjoint({*MORTALITY_FORMS, "deaths"}):
        rates = closed_life_tables(rates)
    rates = with_open_mortality(
        rates, [piece.array for piece in pieces if piece.variable == "life_expectancy"]
    )
    if any(piece.is_table and piece.variable == "fertility" for piece in pieces):
        rates["fertility"] = _without_zeros_for_men(rates["fertility"])
    if {"sex_ratio_at_birth", "fertility"} <= {piece.variable for piece in pieces if piece.is_table}:
        rates["sex_ratio_at_birth"] = _filled_sex_ratio(rates["sex_ratio_at_birth"], rates["fertility"])
    return rates


def _filled_sex_ratio(ratio: xr.DataArray, fertility: xr.DataArray) -> xr.DataArray:
    """Fill in the default where the sex ratio is missing, so that no country is lost for lack of it."""
    places = {dim: index for dim, index in fertility.indexes.items() if dim in ratio.dims and dim != "year"}
    ratio = ratio.reindex({dim: ratio.indexes[dim].union(index, sort=False) for dim, index in places.items()})
    if ratio.isnull().any():
        warn(f"sex_ratio_at_birth is missing for some countries or years, and is {DEFAULT_SEX_RATIO} there.")
    return ratio.fillna(DEFAULT_SEX_RATIO)


def _without_zeros_for_men(fertility: xr.DataArray) -> xr.DataArray:
    """Take men's fertility as missing if it is all 0, as some files write where they have none."""
    if fertility.sizes.get("sex") != 2 or (most := fertility.sel(sex="male").max()) > 0:
        return fertility
    if most == 0:
        warn(
            "Men's fertility is 0 at every age, so it is taken as not given, and men get the women's. "
            "Fathers are older than that: make men's own with rates.kin.add_fathers(age_gap).",
            "age_gap",
        )
    return fertility.where(fertility.sex == "female").assign_attrs(male_fertility="women's")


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
    placed = {piece.file for piece in pieces if "country" in piece.array.coords}
    for file in dict.fromkeys(piece.file for piece in pieces if piece.file not in placed):
        warn(f"{file} names no country, so it is used for {listing(spelling.values(), most=4)}.")
    return [p._replace(array=_as_dim(p.array, "country")) for p in relabelled]


def _as_dim(array: xr.DataArray, dim: Hashable) -> xr.DataArray:
    return array.expand_dims(dim) if dim in array.coords and dim not in array.dims else array


def join_pieces(pieces: Sequence[Piece]) -> xr.DataArray:
    """One variable from files that hold different sexes, years or countries of it."""
    if len(pieces) == 1:
        return pieces[0].array
    name, files = pieces[0].variable, _files(pieces, " and ")
    arrays = [reduce(_as_dim, ("sex", "year"), piece.array) for piece in pieces]
    for dim in {dim for array in arrays for dim in array.dims}:
        if not all(dim in array.dims for array in arrays):
            advice = "Pass sex={file: 'female'}" if dim == "sex" else f"Add the {dim}"
            options = ["sex"] if dim == "sex" else []
            raise RatesError(
                f"{files} all hold {name}, but the {dim} is missing from some. {advice}.", *options
            )
    for dim in {"age", "year"} & set(arrays[0].dims):
        if not _can_be_joined(name, str(dim), {tuple(array[dim].values) for array in arrays}):
            raise RatesError(
                f"{files} hold {name} on different groups of {dim}. Use files of one kind, such as 1x1."
            )
    sizes = {dim: len({label for array in arrays for label in array[dim].values}) for dim in arrays[0].dims}
    check_size(f"{files}: {name}", sizes, given=sum(array.size for array in arrays))

    # `covered` marks the cells that some file has labels for, even if their numbers are missing.
    joined, covered = arrays[0], xr.ones_like(arrays[0], dtype=bool)
    for piece, array in zip(pieces[1:], arrays[1:], strict=True):
        either = xr.align(covered, xr.ones_like(array, dtype=bool), join="outer", fill_value=False)
        joined, array = xr.align(joined, array, join="outer")
        if (repeated := joined.notnull() & array.notnull()).any():
            cell = repeated[np.unravel_index(repeated.values.argmax(), repeated.shape)]
            where = place({dim: cell[dim].values for dim in repeated.dims})
            raise RatesError(
                f"{files} hold duplicates of {name}{where}, the second in {piece.file}. Leave one out, "
                "choose one with sheet= or header=, or tell them apart by a column or sex={sheet: 'male'}.",
                "sheet",
                "header",
            )
        joined, covered = joined.fillna(array), either[0] | either[1]
    return _covered_part(joined, covered, name, files)


def _can_be_joined(name: str, dim: str, grids: set[tuple[float, ...]]) -> bool:
    """Whether files with these `grids` of ages or years can make one array.

    Years and parents' ages need one spacing. Life tables need the same ages, but may end at different old
    ones.
    """
    if len(grids) == 1:
        return True
    if dim == "year" or name in OF_PARENTS:
        return len({float(gap) for grid in grids for gap in np.diff(grid)}) <= 1
    longest = max(grids, key=len)
    end_differently = all(grid == longest[: len(grid)] and grid[-1] >= _LEAST_OPEN_AGE for grid in grids)
    return name in MORTALITY_FORMS[:3] and end_differently


def _covered_part(joined: xr.DataArray, covered: xr.DataArray, name: str, files: str) -> xr.DataArray:
    """Leave out the countries that lack a sex, and the years that some file lacks."""
    if name in OF_PARENTS and "sex" in covered.dims and covered.sizes["sex"] > 1:
        covered = covered.sel(sex=[SEXES[0]])
    covered = covered.any([dim for dim in covered.dims if dim not in ("country", "year", "sex")])
    if "country" in covered.dims and "sex" in covered.dims:
        has_each_sex = covered.any(list({"year"} & set(covered.dims))).all("sex")
        joined, covered = (
            _select_or_warn(joined, "country", has_each_sex, f"{name} lacks a sex"),
            covered.sel(country=has_each_sex),
        )
    if "year" in covered.dims:
        in_all = covered.all([dim for dim in covered.dims if dim != "year"])
        joined = _select_or_warn(joined, "year", in_all, f"{files} cover different years")
    return joined


def _select_or_warn(data: Data, dim: str, wanted: xr.DataArray, reason: str) -> Data:
    """Keep the wanted labels, and warn of the others. It is an error if none is left."""
    if not wanted.any():
        raise RatesError(f"{reason}, and no {dim} is complete.")
    if not wanted.all():
        warn(f"Along {dim!r}, {listing(data[dim].values[~wanted.values])} are left out: {reason}.")
    return data.isel({dim: wanted.values})


def _complete_part(rates: xr.Dataset) -> xr.Dataset:
    """Leave out the countries and years that a needed variable has no value for."""
    needed = [name for name in MORTALITY_FORMS if name in rates][:1]
    needed += ["mortality", "fertility"] if "cause" in rates.dims else ["fertility"]
    all_years = np.atleast_1d(rates.get("year", ()))
    for dim in ("country", "year"):
        for name in needed:
            if name in rates and dim in rates[name].dims and rates[name].chunks is None:
                has_values = rates[name].notnull().any([other for other in rates[name].dims if other != dim])
                rates = _select_or_warn(rates, dim, has_values, f"{name} is missing there")
    _warn_of_longer_periods(all_years, np.atleast_1d(rates.get("year", ())))
    return rates


def _warn_of_longer_periods(all_years: np.ndarray, years: np.ndarray) -> None:
    """Evenly spaced years are taken as consecutive periods, even if gaps made them so."""
    spacing = np.unique(np.diff(years))
    if len(spacing) == 1 and np.diff(all_years).min() < spacing[0] <= LONGEST_PERIOD:
        warn(
            f"The years that remain are {spacing[0]:g} apart, so each will stand for a period of that "
            "length. If it should not, fill in the years between, or project with stable=True."
        )

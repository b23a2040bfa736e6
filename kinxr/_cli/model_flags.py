"""The flags of the commands that run the model: whose kin to count, and how to change the rates first."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._changes.hazards.adjust import adjust_hazards
from kinxr._cli import flag_values, rates_flags
from kinxr._cli.flag_names import flag
from kinxr._facts.countries import respell_countries
from kinxr._facts.labels import clean
from kinxr._facts.variables import MODEL_DIMS
from kinxr._messages.errors import listing
from kinxr._model.family.family_sizes import add_family_sizes
from kinxr._model.family.fathers import add_fathers
from kinxr._model.family.half_siblings import add_half_siblings
from kinxr._model.family.migration import add_migration
from kinxr._model.family.partners import add_partners
from kinxr._model.family.real_families import real_families
from kinxr._rates.flows import meaning_of
from kinxr._rates.model import OPTIONS
from kinxr._readers.cause import read_cause
from kinxr._readers.flow_table import read_flows
from kinxr._readers.union_table import read_union_shares

_OPTIONS = ("focal_sex", "focal_stage", "focal_age", "year", *OPTIONS)


def add_focal_flags(parser: argparse.ArgumentParser, default_sex: str) -> Callable[..., Any]:
    """Returns the function that adds more flags to the same section of the help."""
    add = parser.add_argument_group(
        "Focal and her kin", f"Focal is the person whose kin are counted. {flag_values.LABELS_HELP}"
    ).add_argument
    add(
        "--focal-sex",
        type=flag_values.one_or_more,
        metavar="SEXES",
        help=f"female, male, or female,male (default: {default_sex})",
    )
    add(
        "--focal-stage",
        type=flag_values.one_or_more,
        metavar="STAGES",
        help="the stages or places that she is in (default: any)",
    )
    add("--focal-age", type=flag_values.labels, metavar="AGES", help="her ages (default: all)")
    add(
        "--year",
        type=flag_values.labels,
        metavar="YEARS",
        help="the years to give results for (default: all)",
    )
    return add


def add_cohort_flag(add: Callable[..., Any]) -> None:
    add("--cohort", type=flag_values.labels, metavar="YEARS", help="her years of birth, in place of --year")


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    for name, (kind, meaning, choices) in OPTIONS.items():
        values_of = {"choices": choices} if choices else {"type": flag_values.number}
        add(
            flag(name),
            help=meaning.replace("%", "%%"),
            **({"action": "store_true"} if kind is bool else values_of),
        )
    add(
        "--real-families",
        action="store_true",
        help="estimate men's fertility and family sizes, unless given, and so use the midpoint scheme",
    )
    add(
        "--childless",
        type=flag_values.named_number,
        metavar="[SEX=]SHARE",
        help="the share who never have a child, with --real-families or --family-sizes estimate. Give it "
        "once, or once for each sex",
        **flag_values.REPEATED,
    )
    add(
        "--age-gap",
        type=_gap,
        metavar="YEARS",
        help="give men their own fertility, with fathers this much older than mothers; or 'estimate'",
    )
    add(
        "--family-sizes",
        type=_shares,
        metavar="SHARES",
        help="the shares of women with 0, 1, 2 … children, as in .15,.15,.45,.25; or 'estimate'",
    )
    add(
        "--half-siblings",
        type=_numbers,
        metavar="BY_FATHER[,BY_MOTHER]",
        help="the share of a man's other children who have another mother, and of a woman's who have "
        "another father, as in 0.2,0.17",
    )
    add(
        "--partners",
        metavar="FILE",
        help="add partners and in-laws, from the shares who are in a union by age and sex. Partners differ "
        "in age by --age-gap, or by its estimate",
    )
    add(
        "--migration",
        metavar="FILE",
        help="let people move between the places of RATES, from rates or counts by origin and destination",
    )
    hazard = {"type": flag_values.named_number, **flag_values.REPEATED}
    add(
        "--scale-hazard",
        metavar="[CAUSE=]FACTOR",
        help="multiply the death rates, or those of a cause; 0 removes it. Repeat it for more causes",
        **hazard,
    )
    add(
        "--add-hazard",
        metavar="[CAUSE=]RATE",
        help="add deaths per person-year, in all or to a cause, which may be new. Repeat it for more causes",
        **hazard,
    )
    add(
        "--split",
        type=flag_values.pair,
        metavar="CAUSE=SOURCE",
        help="take a cause out of the total mortality, which stays as it is. SOURCE is a file of its deaths "
        "or rates, or a variable of a NetCDF file among RATES. Repeat it for more causes",
        **flag_values.REPEATED,
    )


def _gap(text: str) -> float | str:
    return text if text == "estimate" else flag_values.number(text)


def _shares(text: str) -> list[float] | str:
    return text if text == "estimate" else _numbers(text)


def _numbers(text: str) -> list[float]:
    return [flag_values.number(part) for part in text.split(",")]


def call_options(options: argparse.Namespace, *more: str) -> dict[str, Any]:
    """The options that every call on rates takes, and these `more`, as keywords."""
    return {name: getattr(options, name) for name in (*_OPTIONS, *more)}


def modelled_rates(options: argparse.Namespace) -> xr.Dataset:
    """Read the rates, and change them as the flags say. They are chunked, so that results are lazy."""
    split = flag_values.by_name("split", options.split)
    scale = flag_values.one_or_named("scale_hazard", options.scale_hazard)
    add = flag_values.one_or_named("add_hazard", options.add_hazard)
    rates = rates_flags.given_rates(options)
    if options.split or options.scale_hazard or options.add_hazard:
        split = {cause: _death_rates(source, rates, options) for cause, source in split.items()}
        rates = adjust_hazards(rates, split=split or None, scale=scale, add=add)
    if options.migration is not None:
        flows = read_flows(Path(options.migration).expanduser())
        rates = add_migration(rates, flows, along=_dim_of_places(rates, flows))
    if options.focal_stage is not None and "stage" not in rates.dims:
        raise ValueError("--focal-stage was given, but the rates have no stages. --migration adds places.")
    rates = _with_families(rates, options)
    if options.half_siblings is not None:
        if len(options.half_siblings) > 2:
            raise ValueError("--half-siblings takes the share by father, and at most one more, by mother.")
        rates = add_half_siblings(rates, *options.half_siblings)
    if options.partners is not None:
        shares = read_union_shares(Path(options.partners).expanduser())
        rates = add_partners(rates, shares, "estimate" if options.age_gap is None else options.age_gap)
    return rates if rates.chunks else rates.chunk()


def _with_families(rates: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    childless = flag_values.one_or_named("childless", options.childless)
    if options.age_gap is not None and not options.real_families:
        rates = add_fathers(rates, options.age_gap, stable=options.stable)
    if options.family_sizes is not None:
        rates, childless = add_family_sizes(rates, options.family_sizes, childless=childless), None
    if options.real_families:
        return real_families(rates, "estimate" if options.age_gap is None else options.age_gap, childless)
    if childless is not None:
        raise ValueError("--childless needs --real-families, or --family-sizes estimate.")
    return rates


def input_files(options: argparse.Namespace) -> list[str]:
    return [
        *options.rates,
        *(source for _, source in options.split),
        *filter(None, [options.partners, options.migration]),
    ]


def _dim_of_places(rates: xr.Dataset, flows: pd.DataFrame | xr.Dataset) -> str:
    """The dimension of the rates whose labels include the most origins of the flows."""
    dims = [str(dim) for dim in rates.indexes if dim not in MODEL_DIMS]
    if not dims:
        raise ValueError(
            "--migration needs rates for several places, as with a column 'region' or 'country'."
        )
    names = flows.columns if isinstance(flows, pd.DataFrame) else flows.dims
    columns = [np.ravel(flows[name]).tolist() for name in names if meaning_of(name) == "origin"]
    origins = {clean(label) for column in columns for label in column}

    def count_origins(dim: str) -> int:
        places = [clean(label) for label in rates[dim].values.tolist()]
        return len(set(respell_countries(origins, places)).intersection(places))

    return max(dims, key=count_origins)


def _death_rates(source: str, rates: xr.Dataset, options: argparse.Namespace) -> xr.DataArray:
    """The SOURCE of --split: a file, or else a variable of a NetCDF file among RATES."""
    if Path(source).expanduser().is_file():
        return read_cause(Path(source).expanduser(), options.country)
    known: list[Any] = []
    for name in (name for name in options.rates if name.endswith((".nc", ".nc4"))):
        with xr.open_dataset(Path(name).expanduser(), engine="netcdf4", decode_timedelta=False) as file:
            known += list(file.data_vars)
            if source in file:
                return _on_read_labels(file[source], rates).load()
    raise ValueError(
        f"--split names {source!r}, which is no file, nor a variable of RATES ({listing(known) or 'none'})."
    )


def _on_read_labels(variable: xr.DataArray, rates: xr.Dataset) -> xr.DataArray:
    """--country and --read-years have cut the rates, and so must cut what is split from them."""
    for dim in {"country", "year"} & set(variable.indexes) & set(rates.indexes):
        is_read = variable[dim].isin(rates[dim].values).values
        variable = variable.isel({dim: is_read}) if is_read.any() else variable
    return variable


def caveats(attrs: dict[str, str]) -> list[str]:
    if attrs.get("male_fertility") != "women's":
        return []
    flags = "--age-gap" if "stage_of_birth" in attrs else "--real-families or --age-gap"
    return [
        f"Men have the women's fertility here, so too many fathers are alive. {flags} gives them their own."
    ]

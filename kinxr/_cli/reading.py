"""The rates that a command runs on."""

import argparse
from pathlib import Path

import xarray as xr

from kinxr import datasets
from kinxr._cli import values
from kinxr._cli.report import NewCommand
from kinxr._readers.read import read_rates

SAMPLES = {"sample:world": datasets.world, "sample:canada": datasets.canada}


def add_commands(command: NewCommand) -> None:
    """Reading has no command of its own."""


def add_rates_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "rates", nargs="+", metavar="RATES", help="files of rates, sample:world or sample:canada"
    )


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--country", type=values.words, help="read only these, by name or code")
    add("--read-years", type=values.labels, help="read only these years")
    add("--variant", help="of a UN projection (default: medium)")
    add(
        "--variable",
        type=values.optional_pair,
        metavar="[FILE=]NAME",
        help="what a table holds",
        **values.REPEATED,
    )
    add(
        "--sex",
        type=values.optional_pair,
        metavar="[FILE=]SEX",
        help="whom a table is for",
        **values.REPEATED,
    )
    add("--column", type=values.pair, metavar="NAME=MEANING", help="such as Alter=age", **values.REPEATED)
    add(
        "--units",
        type=values.pair,
        metavar="VARIABLE=UNITS",
        help="such as 'fertility=per 1000'",
        **values.REPEATED,
    )
    add("--encoding")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")


def sample(name: str) -> xr.Dataset:
    if name not in SAMPLES:
        raise ValueError(f"There is no {name}. The samples are {' and '.join(SAMPLES)}.")
    return SAMPLES[name]()


def given_rates(options: argparse.Namespace) -> xr.Dataset:
    return read_rates(
        *(sample(name) if name.startswith("sample:") else Path(name) for name in options.rates),
        country=options.country,
        year=options.read_years,
        variant=options.variant,
        variable=values.one_or_named(options.variable),
        sex=values.one_or_named(options.sex),
        columns=dict(options.column),
        units=dict(options.units),
        encoding=options.encoding,
        decimal=options.decimal,
    )

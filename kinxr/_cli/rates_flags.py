"""The rates that a command runs on, and `kinxr inspect`."""

import argparse
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr

from kinxr import datasets
from kinxr._cli import flag_values
from kinxr._cli.report import NewCommand, extent
from kinxr._cli.suggestions import given_options, reading_call, suggested_call
from kinxr._messages.errors import RatesError, listing
from kinxr._readers.options import Options
from kinxr._readers.read import Accounts, read

SAMPLES = {"sample:world": datasets.world, "sample:canada": datasets.canada}
_WPP = "wpp:"
_WIDTH = 110
_LAST_HEADER_ROW = 100_000


def add_commands(command: NewCommand) -> None:
    parser = command(
        "inspect",
        "tell how files of rates are understood, and what is left out",
        inspect,
        usage="RATES... [flags]",
        example="sample:canada",
    )
    add_rates_argument(parser)
    add_flags(parser)


def add_rates_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "rates",
        nargs="+",
        metavar="RATES",
        help="files of rates; or sample:world or sample:canada; or wpp: to download the UN's World "
        "Population Prospects, or wpp:FOLDER to read its files offline",
    )


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading the rates", "Most files need none of these. A flag of the form A=B may be repeated."
    ).add_argument
    add(
        "--country",
        type=flag_values.words,
        metavar="NAMES",
        help="read only these countries, by name or code",
    )
    add("--read-years", type=flag_values.labels, metavar="YEARS", help="read only these years of the rates")
    add("--variant", metavar="NAME", help="the variant of a UN projection (default: medium)")
    for flag, kind, form, text in (
        ("--variable", flag_values.optional_pair, "[FILE=]NAME", "what a table holds, such as mortality"),
        ("--sex", flag_values.optional_pair, "[FILE=]SEX", "the sex that a table is for"),
        ("--column", flag_values.pair, "NAME=MEANING", "what a column means, as in Alter=age"),
        ("--labels", _label, "DIM:LABEL=MEANING", "what a label means, as in sex:1=male"),
        ("--sheet", flag_values.optional_pair, "[FILE=]NAME", "read only this sheet of a workbook"),
        ("--header", _header, "[FILE=]ROWS", "the rows that name the columns, such as 3 or 3,4 or 3:5"),
        (
            "--units",
            flag_values.pair,
            "VARIABLE=UNITS",
            "the units of a variable, as in 'fertility=per 1000'",
        ),
    ):
        add(flag, type=kind, metavar=form, help=text, **flag_values.REPEATED)
    add("--encoding", metavar="NAME", help="the encoding of a text file, such as latin-1")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: '.' or ','")


def _label(text: str) -> tuple[str, str, str]:
    found = re.fullmatch(r"([^:]+):(.*)=([^=]*)", text)
    if found is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form DIM:LABEL=MEANING, such as sex:1=male")
    return found[1], found[2], found[3]


def _header(text: str) -> tuple[str, list[int]]:
    file, rows = flag_values.optional_pair(text)
    first, is_range, last = rows.partition(":")
    if is_range and flag_values.count(first) <= flag_values.count(last) <= _LAST_HEADER_ROW:
        return file, list(range(int(first), int(last) + 1))
    return file, [flag_values.count(row) for row in flag_values.words(rows)]


def is_sample(name: str) -> bool:
    return name.startswith(("sample:", _WPP))


def sample(name: str, country: Any = None, variant: str | None = None) -> xr.Dataset:
    """Rates that have a name in place of a file."""
    if name.startswith(_WPP):
        return datasets.wpp(country=country, variant=variant, source=name.removeprefix(_WPP) or None)
    if name not in SAMPLES:
        raise ValueError(f"There is no {name}. The samples are {' and '.join(SAMPLES)}.")
    return SAMPLES[name]()


def given_rates(options: argparse.Namespace) -> xr.Dataset:
    with _year_as_read_years():
        return read(_sources(options), _reading_options(options), accounts=[], check_plausibility=False)


@contextmanager
def _year_as_read_years() -> Iterator[None]:
    """The reader's option `year` is the flag --read-years, since --year chooses among the results."""
    try:
        yield
    except RatesError as error:
        error.options = tuple("read_years" if option == "year" else option for option in error.options)
        raise


def _sources(options: argparse.Namespace) -> list[Any]:
    return [
        sample(name, options.country, options.variant) if is_sample(name) else name for name in options.rates
    ]


def _reading_options(options: argparse.Namespace) -> Options:
    labels: dict[str, dict[str, str | None]] = defaultdict(dict)
    for dim, label, meaning in options.labels:
        labels[dim][label] = meaning or None
    sheets = defaultdict(list)
    for file, name in options.sheet:
        sheets[file].append(name)
    return Options(
        country=options.country,
        year=options.read_years,
        variant=options.variant,
        variable=flag_values.one_or_named("variable", options.variable),
        sex=flag_values.one_or_named("sex", options.sex),
        sheet=flag_values.one_or_named("sheet", list(sheets.items())),
        header=flag_values.one_or_named("header", options.header),
        columns=flag_values.by_name("column", options.column),
        labels=labels,
        units=flag_values.by_name("units", options.units),
        encoding=options.encoding,
        decimal=options.decimal,
    )


def inspect(options: argparse.Namespace) -> None:
    """Print what was understood, even if reading then fails, since that is when it is needed."""
    accounts: Accounts = []
    sources, reading = _sources(options), _reading_options(options)
    given = given_options(reading)
    try:
        with _year_as_read_years():
            rates = read(sources, reading, accounts)
    except RatesError:
        _print_accounts(accounts)
        print(suggested_call(options.rates, sources, given, reading.fix), end="", flush=True)
        raise
    _print_accounts(accounts)
    variables = [(str(name), extent(array)) for name, array in rates.data_vars.items()]
    coords = {name: coord for name, coord in rates.coords.items() if coord.dims in ((), (name,))}
    labels = [(str(name), listing(coord.values.flat, most=6)) for name, coord in coords.items()]
    _print_section("Together, the rates", variables + labels)
    print(reading_call("This call reads them:", options.rates, given), end="")


def _print_accounts(accounts: Accounts) -> None:
    for name, account in accounts:
        _print_section(name, account)


def _print_section(name: str, account: list[tuple[str, str]]) -> None:
    print(name)
    width = max((len(topic) for topic, _ in account), default=0) + 4
    for topic, text in account:
        shown = "".join(letter if letter.isprintable() else "?" for letter in text)
        indents: dict[str, Any] = {
            "initial_indent": f"  {topic}".ljust(width),
            "subsequent_indent": " " * width,
        }
        print(textwrap.fill(shown, _WIDTH, max_lines=4, placeholder=" …", **indents))
    print(flush=True)

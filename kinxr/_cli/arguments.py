"""The commands and their flags."""

import argparse
import re
from typing import Any

from kinxr._facts.kin_types import Kin
from kinxr._facts.version import __version__

FIGURES = ("diagram", "numbers", "ages", "pyramid", "composition", "losses", "lexis", "overlap", "compare")


def _number(text: str) -> float:
    try:
        top, _, bottom = text.partition("/")
        value = float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None
    return int(value) if value.is_integer() else value


def _labels(text: str) -> list[float] | slice:
    """0,65 is a list. 2020:2050 is a range with both ends, and 2020:2050:10 every tenth of it."""
    if ":" not in text:
        return [_number(part) for part in text.split(",")]
    parts = [_number(part) if part else None for part in text.split(":")]
    if len(parts) > 3 or (len(parts) == 3 and not (isinstance(parts[2], int) and parts[2] > 0)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 2020:2050 or 2020:2050:10")
    return slice(*parts)


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _kin(text: str) -> list[str | Kin]:
    words = _words(re.sub(r"(?i)kin\((\d+), ?(\d+)\)", r"\1:\2", text))
    try:
        return [Kin(*map(int, word.split(":"))) if re.fullmatch(r"\d+:\d+", word) else word for word in words]
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _sexes(text: str) -> str | list[str]:
    return _words(text) if "," in text else text


def _pair(text: str) -> tuple[str, str]:
    if "=" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    name, _, value = text.rpartition("=")
    return name, value


def _optional_pair(text: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    return name, value


def _hazard(text: str) -> tuple[str, float]:
    cause, value = _optional_pair(text)
    return cause, _number(value)


def _count(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kinxr",
        description="Kin, living and dead, from birth and death rates.",
        epilog="Try: kinxr project sample:world -o kin.nc --year 2025,2050 --focal-age 0,65",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"kinxr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text.capitalize() + ".", allow_abbrev=False)

    _project_flags(command("project", "project rates to a network of kin, and write it to a file"))
    command("show", "tell what a file holds").add_argument("file", help="a file that kinxr wrote, or rates")

    table = command("table", "export a summary of a network as a flat table")
    _selection_flags(table)
    table.add_argument("-o", "--output", help=".csv, .tsv or .xlsx (default: CSV on standard output)")
    table.add_argument("--wide", action="store_true", help="one row for each country, to join to a map")

    plot = command("plot", "draw a figure of a network")
    _selection_flags(plot)
    plot.add_argument("figure", choices=FIGURES)
    plot.add_argument("-o", "--output", required=True, help=".png, .pdf or .svg")
    plot.add_argument("--col", metavar="DIM", help="a panel for each label of this dimension")
    plot.add_argument("--hue", metavar="DIM", help="a colour for each label of this dimension")
    return parser


def _project_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "rates", nargs="+", metavar="RATES", help="files of rates, sample:world or sample:canada"
    )
    parser.add_argument("-o", "--output", required=True, metavar="OUT.nc")
    repeated: dict[str, Any] = {"action": "append", "default": []}

    add = parser.add_argument_group(
        "what to project", "Lists are 0,65. Ranges are 2020:2050 or 2020:2050:10."
    ).add_argument
    add(
        "--kin",
        type=_kin,
        help="names, DemoKin codes or UP:DOWN, as in sisters,gm,3:3 (default: the 14 types)",
    )
    add("--focal-sex", type=_sexes, help="female (default), male, or female,male")
    add("--focal-age", type=_labels)
    add("--year", type=_labels)
    add("--cohort", type=_labels, help="years of Focal's birth, in place of --year")
    add("--kin-age-groups", type=_labels, help="lower bounds of the groups; 0 gives totals")
    add("--deaths", type=str.lower, choices=("annual", "cumulative", "ever", "none"), default="annual")
    add("--death-half-life", type=_number, metavar="YEARS", help="with cumulative deaths")
    add("--stable", action="store_true", help="treat each year as a stable population")
    add("--step", type=_number, metavar="YEARS", help="such as 5, 0.25 or 1/12 (default: 1)")
    add("--parity", action="store_true", help="the stages are parities")
    add("--scale-hazard", type=_hazard, metavar="[CAUSE=]FACTOR", help="0 removes a cause", **repeated)
    add("--add-hazard", type=_hazard, metavar="[CAUSE=]RATE", help="may bring a new cause", **repeated)

    add = parser.add_argument_group("reading").add_argument
    add("--country", type=_words, help="read only these, by name or code")
    add("--read-years", type=_labels, help="read only these years")
    add("--variant", help="of a UN projection (default: medium)")
    add("--variable", type=_optional_pair, metavar="[FILE=]NAME", help="what a table holds", **repeated)
    add("--sex", type=_optional_pair, metavar="[FILE=]SEX", help="whom a table is for", **repeated)
    add("--column", type=_pair, metavar="NAME=MEANING", help="such as Alter=age", **repeated)
    add("--units", type=_pair, metavar="VARIABLE=UNITS", help="such as 'fertility=per 1000'", **repeated)
    add("--encoding")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")

    group = parser.add_argument_group("running and writing")
    group.add_argument(
        "--layout", choices=("xarray", "cf"), default="xarray", help="cf is for CDO, NCO, GDAL and QGIS"
    )
    group.add_argument("--dtype", choices=("float64", "float32"), default="float64")
    group.add_argument(
        "--resume", action="store_true", help="keep finished chunks, and use those of an earlier --resume run"
    )
    cluster = group.add_mutually_exclusive_group()
    cluster.add_argument(
        "--workers", type=_count, metavar="N", help="start N worker processes (default: threads)"
    )
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="use a running dask scheduler")


def _selection_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a file that kinxr wrote")
    parser.add_argument("--country", type=_words)
    parser.add_argument("--kin", type=_words)
    for name in ("--year", "--cohort", "--focal-age"):
        parser.add_argument(name, type=_labels)
    parser.add_argument(
        "--select",
        type=_pair,
        action="append",
        default=[],
        metavar="DIM=LABELS",
        help="along any other dimension",
    )
    parser.add_argument("--group", choices=("kind", "degree", "generation", "all"), help="merge kin types")

"""`kinxr kinless` and `kinxr bereavement`."""

import argparse
import sys
from pathlib import Path
from typing import Any

import xarray as xr

from kinxr._cli import modelling, reading, running, values
from kinxr._cli.report import NewCommand, refuse_overwriting
from kinxr._files.table import TABLE_SUFFIXES, check_table_path, is_table_path, to_table, write_csv
from kinxr._model.bereavement import bereavement as bereavement_of
from kinxr._model.distribution import kinless as kinless_of

_FORMATS = f".nc, .zarr, {TABLE_SUFFIXES}"
_TOTALS = ["bereaved", "ever_bereaved", "deaths", "multiplier"]


def add_commands(command: NewCommand) -> None:
    parser = command("kinless", "the exact chance of having none of some kin alive", kinless)
    add = _add_flags(parser, "female")
    add("--kin", type=values.kin, help="taken together, as in parent,child,sibling (default: the 14 types)")
    add("--kin-stage", type=values.words, help="count only kin in these stages or places")
    add("--cohort", type=values.labels, help="years of Focal's birth, in place of --year")

    parser = command("bereavement", "how many people lose kin, and whom", bereavement)
    add = _add_flags(parser, "both")
    add(
        "--kin",
        type=_group,
        metavar="[GROUP=]KIN",
        help="taken together, as in close=parent,child,sibling; repeat it for several groups",
        **values.REPEATED,
    )
    add("--cause", type=values.words, help="taken together (default: all); see --split")
    add(
        "--since", type=values.number, metavar="YEAR", help="from which losses count (default: Focal's birth)"
    )
    add("--exact", action="store_true", help="the true chance, in place of the published formula")
    add(
        "--at-least", type=values.count, default=1, metavar="N", help="losses; 2 parents is double orphanhood"
    )
    add(
        "--clustering",
        type=values.number,
        default=0,
        metavar="VARIANCE",
        help="of the risk between families, in the published formula; 1.25 fits child loss",
    )
    add("--by-age", action="store_true", help="in a table, the shares by sex and age in place of the totals")


def _add_flags(parser: argparse.ArgumentParser, default_sex: str) -> Any:
    reading.add_rates_argument(parser)
    parser.add_argument("-o", "--output", help=f"{_FORMATS} (default: CSV on standard output)")
    parser.add_argument("--wide", action="store_true", help="in a table, one row for each country")
    add = modelling.add_focal_flags(parser, default_sex)
    add("--kin-age", type=values.labels, help="count only kin of these ages, as in 0:17")
    add("--kin-sex", help="count only kin of this sex")
    modelling.add_flags(parser)
    reading.add_flags(parser)
    running.add_flags(parser)
    return add


def _group(text: str) -> tuple[str, list[Any]]:
    name, kin = values.optional_pair(text)
    return name, values.kin(kin)


def kinless(options: argparse.Namespace) -> None:
    _check_output(options)
    rates = modelling.modelled_rates(options)
    chosen = modelling.chosen(options, "kin", "cohort", "kin_age", "kin_sex", "kin_stage")
    result = kinless_of(rates, **chosen)
    of_the_model = {key: value for key, value in result.attrs.items() if key not in ("long_name", "units")}
    _write(result.to_dataset().assign_attrs(of_the_model), options)


def bereavement(options: argparse.Namespace) -> None:
    _check_output(options)
    groups = {name or ", ".join(getattr(k, "name", k) for k in kin): kin for name, kin in options.kin}
    is_one_list = len(options.kin) == 1 and not options.kin[0][0]
    if len(groups) < len(options.kin):
        raise ValueError("Two groups of --kin have the same name.")
    rates = modelling.modelled_rates(options)
    chosen = modelling.chosen(
        options, "cause", "kin_age", "kin_sex", "since", "exact", "at_least", "clustering"
    )
    result = bereavement_of(rates, kin=options.kin[0][1] if is_one_list else groups or None, **chosen)
    if _is_table(options):  # its rows are either years or ages
        has_totals = "bereaved" in result and not options.by_age
        result = result[_TOTALS] if has_totals else result.drop_vars(_TOTALS, errors="ignore")
    _write(result, options)


def _is_table(options: argparse.Namespace) -> bool:
    return options.output is None or is_table_path(options.output)


def _check_output(options: argparse.Namespace) -> None:
    if options.output is None:
        return
    if _is_table(options):
        check_table_path(options.output)
    elif Path(options.output).suffix.lower() in (".nc", ".nc4", ".zarr"):
        running.check_output(options)
    else:
        raise ValueError(f"Cannot tell the format of {options.output}: end its name in one of {_FORMATS}.")
    refuse_overwriting(Path(options.output).expanduser(), modelling.input_files(options))


def _write(result: xr.Dataset, options: argparse.Namespace) -> None:
    if _is_table(options):
        with running.cluster(options):
            table = to_table(result, options.output, wide=options.wide)
        if options.output is None:
            write_csv(table, sys.stdout)
    else:
        running.write(result, options)
    if options.output is not None:
        print(f"Wrote {options.output}.")
    for caveat in modelling.caveats(result.attrs):
        print(f"kinxr: {caveat}", file=sys.stderr)

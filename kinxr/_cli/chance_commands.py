"""`kinxr kinless`, `sandwiched`, `bereavement` and `left-behind`."""

import argparse
import sys
from pathlib import Path
from typing import Any

import xarray as xr

from kinxr._analysis.per_person import per_person
from kinxr._cli import analysis_flags, flag_values, model_flags, rates_flags, run_flags
from kinxr._cli.report import NewCommand, refuse_overwriting
from kinxr._files.table_formats import TABLE_SUFFIXES, check_table_path, is_table_path, to_table, write_csv
from kinxr._model.chances.bereavement import bereavement
from kinxr._model.chances.counted_kin import check_summed_ages
from kinxr._model.chances.distribution import kinless
from kinxr._model.chances.left_behind import left_behind
from kinxr._model.chances.sandwiched import sandwiched
from kinxr._rates.model import OPTIONS
from kinxr._rates.source import open_source
from kinxr._readers.option_files import read_death_counts, read_weights

_FORMATS = f".nc, .zarr, {TABLE_SUFFIXES}"
_USAGE = "RATES... [flags]"
_TOTALS = ["bereaved", "ever_bereaved", "deaths", "multiplier", "bereaved_stock"]


def add_commands(command: NewCommand) -> None:
    parser = command(
        "kinless",
        "compute the exact chance of having none of the named kin alive",
        run_kinless,
        usage=_USAGE,
        example="sample:world --country SWE --year 2025 --kin child --real-families --childless 0.13",
    )
    add = _add_flags_of_living(parser)
    add(
        "--kin",
        type=flag_values.kin,
        help="the kin, taken together, as in parent,child,sibling (default: the 14 standard types)",
        **flag_values.REPEATED,  # so that a second one, which bereavement would take, can be refused
    )

    parser = command(
        "sandwiched",
        "compute the exact chance of having someone alive in each of several layers of kin",
        run_sandwiched,
        usage="RATES... --layer KIN[=AGES] --layer KIN[=AGES] [flags]",
        example="sample:world --country IND --year 2025 --layer child=0:17 --layer parent=65:",
    )
    add = _add_flags_of_living(parser)
    add(
        "--layer",
        type=_layer,
        metavar="KIN[=AGES]",
        help="kin and their ages, as in child=0:17 or parent=66:, or a file of weights in place of the ages. "
        "Repeat it for each layer",
        **flag_values.REPEATED,
    )

    parser = command(
        "bereavement",
        "compute how many people lose kin in a year, and how many have lost kin by then",
        run_bereavement,
        usage=_USAGE,
        example="sample:world --country NER --year 2020 --kin parent --focal-age 0:17 --real-families",
    )
    add = _add_flags_of_deaths(parser)
    model_flags.add_cohort_flag(add)
    analysis_flags.add_average_flags(add)
    add(
        "--since",
        type=flag_values.number,
        metavar="YEAR",
        help="count losses from this year on (default: from Focal's birth)",
    )
    add(
        "--exact",
        action="store_true",
        help="give the exact chance. The default is the published formula, which takes kin to be independent",
    )
    add(
        "--at-least",
        type=flag_values.count,
        default=1,
        metavar="N",
        help="count those with N or more losses, such as 2 parents. It needs --exact or --clustering",
    )
    add(
        "--clustering",
        type=flag_values.number,
        default=0,
        metavar="VARIANCE",
        help="let the risk vary between families in the published formula; 1.25 fits surveys of child loss",
    )

    parser = command(
        "left-behind",
        "count the living kin of those who die",
        run_left_behind,
        usage=_USAGE,
        example="sample:world --country USA --year 2020 --kin child --kin-age 0:17 --real-families",
    )
    add = _add_flags_of_deaths(parser)
    add(
        "--death-counts",
        metavar="FILE",
        help="numbers of deaths by age and sex, to use in place of those that the rates and population give",
    )


def _add_flags_of_living(parser: argparse.ArgumentParser) -> Any:
    add = _add_flags(parser, "female")
    add(
        "--kin-stage",
        type=flag_values.words,
        metavar="STAGES",
        help="count only kin in these stages or places",
    )
    model_flags.add_cohort_flag(add)
    analysis_flags.add_average_flags(add)
    return add


def _add_flags_of_deaths(parser: argparse.ArgumentParser) -> Any:
    add = _add_flags(parser, "both")
    add(
        "--kin",
        type=_kin_group,
        metavar="[GROUP=]KIN",
        help="the kin, taken together, as in parent,child or close=parent,child. Repeat it for several "
        "groups (default: the 14 standard types)",
        **flag_values.REPEATED,
    )
    add(
        "--cause",
        type=flag_values.words,
        metavar="CAUSES",
        help="count only deaths of these causes, taken together; see --split (default: all)",
    )
    add(
        "--weights",
        metavar="FILE",
        help="the chance that a relative counts, in a column 'weight', by kin_type, kin_age and so on",
    )
    add("--by-age", action="store_true", help="in a table, give values by sex and age in place of the totals")
    return add


def _add_flags(parser: argparse.ArgumentParser, default_sex: str) -> Any:
    """Add the flags that all four commands take. Returns the function that adds more on Focal and her kin."""
    rates_flags.add_rates_argument(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        help=f"the file to write: {_FORMATS} (default: CSV on standard output)",
    )
    parser.add_argument("--wide", action="store_true", help="in a table, give each country one row")
    add = model_flags.add_focal_flags(parser, default_sex)
    add("--kin-age", type=flag_values.labels, metavar="AGES", help="count only kin of these ages, as in 0:17")
    add("--kin-sex", metavar="SEX", help="count only kin of this sex: female or male")
    model_flags.add_flags(parser)
    rates_flags.add_flags(parser)
    run_flags.add_flags(parser)
    return add


def _kin_group(text: str) -> tuple[str, list[Any]]:
    name, kin = flag_values.optional_pair(text)
    return name, flag_values.kin(kin)


def _layer(text: str) -> tuple[str, slice | Path | None]:
    kin, _, ages = text.partition("=")
    if Path(ages).expanduser().is_file():
        return kin, Path(ages).expanduser()
    if ages and ":" not in ages:
        raise argparse.ArgumentTypeError(f"{ages!r} is not a range of ages such as 0:17 or 66:, nor a file")
    return kin, flag_values.labels(ages) if ages else None  # type: ignore[return-value]


def run_kinless(options: argparse.Namespace) -> None:
    _check_output(options)
    if len(options.kin) > 1:
        raise ValueError("--kin is given twice. Name all the kin at once, as in --kin child,sibling.")
    kin = options.kin[0] if options.kin else None
    _compute_and_write(kinless, model_flags.modelled_rates(options), options, kin=kin)


def run_sandwiched(options: argparse.Namespace) -> None:
    _check_output(options, *(ages for _, ages in options.layer if isinstance(ages, Path)))
    layers = dict(options.layer)
    if len(layers) < len(options.layer):
        raise ValueError("Two layers have the same name. Spell one otherwise, as with child and children.")
    if len(layers) < 2:
        raise ValueError("A sandwich needs two or more layers, as in --layer child=0:17 --layer parent=66:")
    rates = model_flags.modelled_rates(options)
    layers |= {kin: read_weights(ages, rates) for kin, ages in layers.items() if isinstance(ages, Path)}
    _compute_and_write(sandwiched, rates, options, layers=layers)


def _compute_and_write(call: Any, rates: xr.Dataset, options: argparse.Namespace, **kin: Any) -> None:
    result = call(
        rates, **kin, **model_flags.call_options(options, "cohort", "kin_age", "kin_sex", "kin_stage")
    )
    of_the_model = {key: value for key, value in result.attrs.items() if key not in ("long_name", "units")}
    _write(_averaged(result.to_dataset().assign_attrs(of_the_model), rates, options), options)


def run_bereavement(options: argparse.Namespace) -> None:
    _check_output(options, options.weights)
    rates = model_flags.modelled_rates(options)
    of_deaths = _options_of_deaths(options, rates)
    chosen = model_flags.call_options(options, "since", "exact", "at_least", "clustering", "cohort")
    result = _averaged(bereavement(rates, **of_deaths, **chosen), rates, options)
    _write(_totals_or_ages(result, _TOTALS, options), options)


def run_left_behind(options: argparse.Namespace) -> None:
    _check_output(options, options.weights, options.death_counts)
    rates = model_flags.modelled_rates(options)
    of_deaths = _options_of_deaths(options, rates)
    if options.death_counts is not None:
        of_deaths["death_counts"] = read_death_counts(Path(options.death_counts).expanduser(), rates)
    result = left_behind(rates, **of_deaths, **model_flags.call_options(options))
    _write(_totals_or_ages(result, ["deaths", "total"], options), options)


def _options_of_deaths(options: argparse.Namespace, rates: xr.Dataset) -> dict[str, Any]:
    """The options that `bereavement` and `left_behind` share."""
    if options.cause is not None and "cause" not in rates.dims:
        raise ValueError(
            "--cause was given, but the rates have no causes. --split takes one out of mortality."
        )
    groups = {name or ", ".join(getattr(k, "name", k) for k in kin): kin for name, kin in options.kin}
    is_one_list = len(options.kin) == 1 and not options.kin[0][0]
    if len(groups) < len(options.kin):
        raise ValueError("Two groups of --kin have the same name.")
    weights = None if options.weights is None else read_weights(Path(options.weights).expanduser(), rates)
    return {
        "kin": options.kin[0][1] if is_one_list else groups or None,
        "weights": weights,
        **{name: getattr(options, name) for name in ("cause", "kin_age", "kin_sex")},
    }


def _totals_or_ages(result: xr.Dataset, totals: list[str], options: argparse.Namespace) -> xr.Dataset:
    """A table has either the totals or the values by age, since each row would repeat the totals."""
    if not _is_table(options):
        return result
    if totals[0] in result and not options.by_age:
        return result[totals]
    return result.drop_vars(totals, errors="ignore")


def _averaged(result: xr.Dataset, rates: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    analysis_flags.check_average_flags(options)
    if not options.per_person:
        return result
    model = open_source(rates, **{name: getattr(options, name) for name in OPTIONS}).model
    check_summed_ages("focal_age", options.focal_age, model)
    ages = analysis_flags.focal_ages_in_words(result, result)
    return per_person(rates, result, over=options.over).assign_coords(focal_ages=ages)


def _is_table(options: argparse.Namespace) -> bool:
    return options.output is None or is_table_path(options.output)


def _check_output(options: argparse.Namespace, *inputs: Any) -> None:
    if options.output is None:
        return
    if _is_table(options):
        check_table_path(options.output)
    elif Path(options.output).suffix.lower() in (".nc", ".nc4", ".zarr"):
        run_flags.check_output(options)
    else:
        raise ValueError(f"Cannot tell the format of {options.output}: end its name in one of {_FORMATS}.")
    refuse_overwriting(
        Path(options.output).expanduser(),
        [*model_flags.input_files(options), *map(str, filter(None, inputs))],
    )


def _write(result: xr.Dataset, options: argparse.Namespace) -> None:
    if _is_table(options):
        with run_flags.cluster(options):
            table = to_table(result, options.output, wide=options.wide)
        if options.output is None:
            write_csv(table, sys.stdout)
    else:
        run_flags.write(result, options)
    if options.output is not None:
        print(f"Wrote {options.output}.")
    for caveat in model_flags.caveats(result.attrs):
        print(f"kinxr: {caveat}", file=sys.stderr)

"""The flags that analyse a network, for `kinxr table` and `kinxr plot`."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from kinxr._analysis.counts import has_deaths, is_grouped, kin_count, over_causes, who_is_counted
from kinxr._analysis.populations import focal_age_classes
from kinxr._analysis.validation import checked_network
from kinxr._cli import flag_values, selection_flags
from kinxr._cli.everyday_words import BySex, as_one_network, as_one_result, named_kin
from kinxr._cli.flag_names import flag
from kinxr._files.writing import as_dataset
from kinxr._messages.errors import listing
from kinxr._words.phrases import ages_in_words

_ANALYSES = ("summary", "living", "deaths", "at-least-one", "dependency", "overlap")
OVERLAP_OPTIONS = ("measure", "until", "retrospective")
_NEED_A_NETWORK = (
    "group",
    "kin_age",
    "analysis",
    "by",
    "relative_stage",
    "per_person",
    "over",
    *OVERLAP_OPTIONS,
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to compute from a network").add_argument
    add(
        "--analysis",
        choices=_ANALYSES,
        help="summary, a table's default, gives the number and mean age of living kin and their deaths. "
        "deaths are by cause, if there are causes. at-least-one is an approximate chance, dependency counts "
        "young, working-age and old kin, and overlap is the years shared with kin",
    )
    add("--by", type=flag_values.words, metavar="DIMS", help="keep any of kin_sex,kin_stage,kin_age apart")
    add(
        "--relative-stage",
        choices=("same", "other"),
        help="with --analysis living or deaths: count only kin in Focal's stage or place, or only the others",
    )
    add_average_flags(add)
    add(
        "--measure",
        choices=("count", "any"),
        help="for overlap: count person-years of kin (the default), or years with any such kin",
    )
    add("--until", type=flag_values.number, metavar="AGE", help="for overlap: stop at this age of Focal")
    add("--retrospective", action="store_true", help="for overlap: count since birth, not from each age on")


def add_average_flags(add: Callable[..., Any]) -> None:
    add(
        "--per-person",
        action="store_true",
        help="average over Focal's ages, or those of --focal-age, weighted by the population",
    )
    add(
        "--over",
        type=flag_values.words,
        metavar="DIMS",
        help="with --per-person: average over these dimensions too, as in country,focal_sex",
    )


def check_average_flags(options: argparse.Namespace) -> None:
    if options.over and not options.per_person:
        raise ValueError("--over is for averages. Add --per-person.")


def options_given(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of these options that the user set."""
    found = {name: getattr(options, name) for name in names}
    return {name: value for name, value in found.items() if value is not None and value is not False}


def flags_given(options: argparse.Namespace, names: tuple[str, ...]) -> list[str]:
    return [flag(name) for name in options_given(options, names)]


def select_from_result(result: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    """Apply the flags to a file that is no network, from which one can only select."""
    if flags := flags_given(options, _NEED_A_NETWORK):
        hint = " Give --per-person to the command that wrote it, which has the rates." * options.per_person
        raise ValueError(f"{flags[0]} needs a network, and {options.file} holds {listing(result)}.{hint}")
    kin = {} if options.kin is None else {"kin_type": options.kin}
    return selection_flags.select_labels(result, selection_flags.chosen_labels(options) | kin)


def _dims_selected_last(options: argparse.Namespace) -> list[str]:
    """The dimensions to select along once the analysis is done, since it makes them or needs them whole."""
    dims = ["cause"] if options.analysis == "deaths" else []
    if options.per_person or options.analysis == "overlap":
        dims.append("focal_age")
    return dims


def select_from_network(network: xr.Dataset, options: argparse.Namespace, later: Sequence[str] = ()) -> BySex:
    """Select and group as the flags say, but leave the dimensions in `later` whole.

    Kin who were named by sex stay in separate networks, unless a group must join them.
    """
    labels = {
        dim: choice for dim, choice in selection_flags.chosen_labels(options).items() if dim not in later
    }
    network = selection_flags.select_labels(checked_network(network), labels)
    network = selection_flags.with_kin_ages(network, options.kin_age)
    parts = named_kin(network, options.kin)
    if options.group is None:
        return parts
    if options.group != "kind" and len(parts) > 1:
        parts = {None: as_one_network(parts)}
    return {sex: part.kin.group(options.group) for sex, part in parts.items()}


def run_analysis(
    network: xr.Dataset,
    options: argparse.Namespace,
    merge: Callable[[BySex], BySex] = lambda parts: parts,
) -> xr.Dataset:
    """The analysis that the flags ask for. `merge` may change the chosen networks first."""
    if options.analysis != "overlap" and (flags := flags_given(options, OVERLAP_OPTIONS)):
        raise ValueError(f"{flags[0]} is for overlap. Add --analysis overlap.")
    if options.relative_stage and options.analysis not in ("living", "deaths"):
        raise ValueError("--relative-stage needs --analysis living or --analysis deaths.")
    check_average_flags(options)
    parts = merge(select_from_network(network, options, _dims_selected_last(options)))
    return as_one_result({sex: _analysis_of_one_network(part, options) for sex, part in parts.items()})


def _analysis_of_one_network(network: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    if options.analysis in (None, "summary"):
        result = _summary(network, options.by)
    else:
        analyse = getattr(network.kin, options.analysis.replace("-", "_"))
        result = as_dataset(
            analyse(by=options.by, **options_given(options, ("relative_stage", *OVERLAP_OPTIONS)))
        )
    labels = selection_flags.chosen_labels(options)
    result = selection_flags.select_labels(
        result, {dim: labels[dim] for dim in _dims_selected_last(options) if dim in labels}
    )
    if options.per_person:
        ages = focal_ages_in_words(result, network)
        result = network.kin.per_person(result, over=options.over).assign_coords(focal_ages=ages)
    if options.kin_age is not None:
        result = result.assign_coords(
            kin_ages=ages_in_words(network.kin_age.values, network.kin_age_end.values)
        )
    return result.assign_attrs(who_is_counted(kin_count(network, "kin_age"), network))


def _summary(network: xr.Dataset, by: list[str] | None) -> xr.Dataset:
    """As much of `summary` as the network allows."""
    if not is_grouped(network).any():
        return network.kin.summary(by=by)
    summary = xr.Dataset({"living": network.kin.living(by=by)})
    if has_deaths(network):
        summary["deaths"] = over_causes(network.kin.deaths(by=by), network)
    return summary


def focal_ages_in_words(result: xr.Dataset, network: xr.Dataset) -> str:
    """The ages of Focal that the result covers, such as "65+"."""
    return ages_in_words(*focal_age_classes(result, network))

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
    add("--analysis", choices=_ANALYSES, help="deaths are by cause, where there are causes")
    add("--by", type=flag_values.words, help="keep any of kin_sex,kin_stage,kin_age apart")
    add(
        "--relative-stage",
        choices=("same", "other"),
        help="of living or deaths: only kin where Focal is, or not",
    )
    add("--per-person", action="store_true", help="average over Focal's ages, or those of --focal-age")
    add("--over", type=flag_values.words, metavar="DIMS", help="with --per-person: average over these too")
    add("--measure", choices=("count", "any"), help="of overlap: person-years, or years with any")
    add("--until", type=flag_values.number, metavar="AGE", help="of overlap: stop at this age of Focal")
    add("--retrospective", action="store_true", help="of overlap: since birth, not from now on")


def given(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of these options that the user set."""
    found = {name: getattr(options, name) for name in names}
    return {name: value for name, value in found.items() if value is not None and value is not False}


def flags_given(options: argparse.Namespace, names: tuple[str, ...]) -> list[str]:
    return [flag(name) for name in given(options, names)]


def chosen_result(result: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    """A file that is no network can only be selected from."""
    if flags := flags_given(options, _NEED_A_NETWORK):
        cure = " Give --per-person to the command that wrote it, which has the rates." * options.per_person
        raise ValueError(f"{flags[0]} needs a network, and {options.file} holds {listing(result)}.{cure}")
    kin = {} if options.kin is None else {"kin_type": options.kin}
    return selection_flags.selected(result, selection_flags.chosen_labels(options) | kin)


def _chosen_after(options: argparse.Namespace) -> list[str]:
    """The dimensions to select along once the analysis is done, since it makes them or needs them whole."""
    dims = ["cause"] if options.analysis == "deaths" else []
    if options.per_person or options.analysis == "overlap":
        dims.append("focal_age")
    return dims


def chosen_networks(network: xr.Dataset, options: argparse.Namespace, later: Sequence[str] = ()) -> BySex:
    """Selected from and grouped. Kin who were named by sex stay apart, unless a group must join them."""
    labels = {dim: own for dim, own in selection_flags.chosen_labels(options).items() if dim not in later}
    network = selection_flags.of_ages(
        selection_flags.selected(checked_network(network), labels), options.kin_age
    )
    parts = named_kin(network, options.kin)
    if options.group is None:
        return parts
    if options.group != "kind" and len(parts) > 1:
        parts = {None: as_one_network(parts)}
    return {sex: part.kin.group(options.group) for sex, part in parts.items()}


def analysed(
    network: xr.Dataset,
    options: argparse.Namespace,
    merge: Callable[[BySex], BySex] = lambda parts: parts,
) -> xr.Dataset:
    """The analysis that the flags ask for. `merge` may change the chosen networks first."""
    if options.analysis != "overlap" and (flags := flags_given(options, OVERLAP_OPTIONS)):
        raise ValueError(f"{flags[0]} is for overlap. Add --analysis overlap.")
    if options.relative_stage and options.analysis not in ("living", "deaths"):
        raise ValueError("--relative-stage needs --analysis living or --analysis deaths.")
    if options.over and not options.per_person:
        raise ValueError("--over is for averages. Add --per-person.")
    parts = merge(chosen_networks(network, options, _chosen_after(options)))
    return as_one_result({sex: _of_one_network(part, options) for sex, part in parts.items()})


def _of_one_network(network: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    if options.analysis in (None, "summary"):
        result = _summary(network, options.by)
    else:
        analyse = getattr(network.kin, options.analysis.replace("-", "_"))
        result = as_dataset(analyse(by=options.by, **given(options, ("relative_stage", *OVERLAP_OPTIONS))))
    labels = selection_flags.chosen_labels(options)
    result = selection_flags.selected(
        result, {dim: labels[dim] for dim in _chosen_after(options) if dim in labels}
    )
    if options.per_person:
        ages = focal_ages(result, network)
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


def focal_ages(result: xr.Dataset, network: xr.Dataset) -> str:
    """Such as "65+"."""
    return ages_in_words(*focal_age_classes(result, network))

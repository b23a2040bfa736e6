"""`kinxr project`."""

import argparse
import math
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from kinxr._analysis.members import types_overlap
from kinxr._analysis.structure import living
from kinxr._cli import flag_values, model_flags, rates_flags, run_flags
from kinxr._cli.report import NewCommand, extent, refuse_overwriting
from kinxr._files.table_formats import is_table_path
from kinxr._messages.byte_sizes import byte_size
from kinxr._messages.errors import show
from kinxr._model.project import project
from kinxr._words.headings import Words

_LARGE_BYTES = 10**10
_HEADLINE = {"focal_age": 65, "year": 2025, "cohort": 1960}  # or the nearest that was kept
_MOST_HEADLINE_POPULATIONS = 300


def add_commands(command: NewCommand) -> None:
    parser = command(
        "project",
        "compute a network of expected kin from rates, and write it to a file",
        run,
        usage="RATES... -o OUT [flags]",
        example="sample:world -o kin.nc --country JPN,NER --year 2025,2050 --real-families",
    )
    rates_flags.add_rates_argument(parser)
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="the file to write: .nc or .zarr"
    )
    add = model_flags.add_focal_flags(parser, "female")
    add(
        "--kin",
        type=flag_values.kin,
        help="the kin types, as names, DemoKin codes or generations UP:DOWN, as in sisters,gm,3:3 "
        "(default: the 14 standard types)",
    )
    model_flags.add_cohort_flag(add)
    add(
        "--kin-age-groups",
        type=flag_values.labels,
        metavar="AGES",
        help="sum kin into age groups that start at these ages, as in 0,18,65; 0 alone gives totals",
    )
    add(
        "--deaths",
        type=str.lower,
        choices=("annual", "cumulative", "ever", "none"),
        default="annual",
        help="count the deaths of kin at each age of Focal (the default), since her birth, before it too, "
        "or not at all",
    )
    add(
        "--death-half-life",
        type=flag_values.number,
        metavar="YEARS",
        help="with --deaths cumulative: the time in which a death fades by half",
    )
    model_flags.add_flags(parser)
    rates_flags.add_flags(parser)
    run_flags.add_flags(parser)


def run(options: argparse.Namespace) -> None:
    started = time.monotonic()
    run_flags.check_output(options)
    target = Path(options.output).expanduser()
    refuse_overwriting(target, model_flags.input_files(options))
    if is_table_path(target):
        raise ValueError("This command writes NetCDF or Zarr. End -o in .nc, and then run kinxr table on it.")
    rates = model_flags.modelled_rates(options)
    keywords = model_flags.call_options(options, "kin", "cohort", "kin_age_groups", "death_half_life")
    keywords["deaths"] = None if options.deaths == "none" else options.deaths
    network = project(rates, **keywords)
    if network.nbytes > _LARGE_BYTES:
        print(
            f"kinxr: the network is {byte_size(network.nbytes)} before compression. --kin-age-groups 0, "
            "--year, --focal-age and --country make it smaller, and --resume lets an interrupted run go on.",
            file=sys.stderr,
        )
    size = run_flags.write(network, options)
    print(f"Wrote {options.output} ({byte_size(size)}) in {time.monotonic() - started:.1f} s.")
    print(f"kin_count: {extent(network.kin_count)}")
    print(_headline(rates, network, keywords), *model_flags.caveats(network.attrs), sep="\n")


def _nearest(labels: xr.DataArray, target: float) -> float:
    return labels.values[abs(labels.values - target).argmin()]


def _headline(rates: xr.Dataset, network: xr.Dataset, keywords: dict[str, Any]) -> str:
    """A sentence on the living kin at one age and year.

    They are projected again, which is quicker than reading a large file back.
    """
    if types_overlap(network):
        return "Some kin are in more than one of these types, so do not add them up."
    cell = {dim: _nearest(network[dim], near) for dim, near in _HEADLINE.items() if dim in network.dims}
    if "cohort" in cell and cell["cohort"] + cell["focal_age"] > network.attrs["last_year"]:
        cell["focal_age"] = _nearest(network.focal_age, network.attrs["last_year"] - cell["cohort"])
    dims = [dim for dim in network.focal_survival.dims if dim in rates.dims and dim != "year"]
    n_populations = math.prod(rates.sizes[dim] for dim in dims)
    # Of very many populations take every nth, and thin the countries last.
    for dim in sorted(dims, key=lambda dim: dim == "country"):
        excess = math.prod(rates.sizes[other] for other in dims) / _MOST_HEADLINE_POPULATIONS
        rates = rates.isel({dim: slice(None, None, math.ceil(excess))})
    sex = str(network.focal_sex.values.flat[0])
    one_cell: dict[str, Any] = {
        **cell,
        "focal_sex": sex,
        "kin_age_groups": [0],
        "deaths": None,
        "death_half_life": None,
    }
    with warnings.catch_warnings(action="ignore"):  # they have been shown once
        totals = living(project(rates.compute(), **(keywords | one_cell))).sum("kin_type", skipna=False)

    when = "".join(
        f" {word} {show(cell[dim])}" for dim, word in (("year", "in"), ("cohort", "born in")) if dim in cell
    )
    who = f"A {sex} Focal aged {show(cell['focal_age'])}{when}"
    who += f" in {keywords['focal_stage']}" if isinstance(keywords["focal_stage"], str) else ""
    kin = "living kin" if keywords["kin"] is None else "living kin of these types"
    kin += "" if len(network.attrs["sexes"].split()) == 2 else f" in the {sex} line"
    if totals.isnull().all():
        return f"{who} has no result: the rates are missing, or end before then."
    words, dims = Words(totals), [*dims, *{"focal_stage"}.intersection(totals.dims)]

    def total_and_place(position: Any) -> str:
        one = totals.isel(position)
        where = ", ".join(words.label(dim, one[dim].values) for dim in dims)
        return f"{one.item():.1f}" + f" ({where})" * bool(where)

    if totals.size == 1:
        return f"{who} has {kin}: {total_and_place(dict.fromkeys(dims, 0))}."
    among = f", among {totals.size} of the {n_populations:,} populations" * (totals.size < n_populations)
    fewest, most = total_and_place(totals.argmin(...)), total_and_place(totals.argmax(...))
    return f"{who} has from {fewest} to {most} {kin}{among}."

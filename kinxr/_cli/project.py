"""`kinxr project`."""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from kinxr import datasets
from kinxr._analysis.structure import living
from kinxr._cli.report import byte_size, extent, refuse_overwriting
from kinxr._facts.errors import import_extra, show
from kinxr._files.atomic import checked_target
from kinxr._files.netcdf import to_netcdf
from kinxr._model.project import project
from kinxr._plot.words import Words
from kinxr._rates.hazards import adjust_hazards
from kinxr._rates.source import open_source
from kinxr._readers.read import read_rates

SAMPLES = {"sample:world": datasets.world, "sample:canada": datasets.canada}
_OPTIONS = (
    "kin",
    "focal_sex",
    "focal_age",
    "year",
    "cohort",
    "kin_age_groups",
    "death_half_life",
    "stable",
    "step",
    "parity",
)
_LARGE_BYTES = 10**10
_HEADLINE = {"focal_age": 65, "year": 2025, "cohort": 1960}  # or the nearest that was kept
_MOST_HEADLINE_POPULATIONS = 300


def run(options: argparse.Namespace) -> None:
    started = time.monotonic()
    target = checked_target(options.output)
    refuse_overwriting(target, options.rates)
    if target.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise ValueError("This command writes NetCDF. Give -o a name in .nc, and then run kinxr table on it.")
    rates = _adjusted(_rates(options), options)
    chosen = {name: getattr(options, name) for name in _OPTIONS}
    chosen["deaths"] = None if options.deaths == "none" else options.deaths
    network = project(rates if rates.chunks else rates.chunk(), **chosen)
    if network.nbytes > _LARGE_BYTES:
        print(
            f"kinxr: the network is {byte_size(network.nbytes)} before compression. --kin-age-groups 0, "
            "--year, --focal-age and --country make it smaller, and --resume lets an interrupted run go on.",
            file=sys.stderr,
        )
    with _cluster(options.workers, options.scheduler):
        to_netcdf(network, options.output, options.layout, dtype=options.dtype, resume=options.resume)
    print(
        f"Wrote {options.output} ({byte_size(target.stat().st_size)}) in {time.monotonic() - started:.1f} s."
    )
    print(f"kin_count: {extent(network.kin_count)}")
    print(_headline(rates, network, chosen))


def sample(name: str) -> xr.Dataset:
    if name not in SAMPLES:
        raise ValueError(f"There is no {name}. The samples are {' and '.join(SAMPLES)}.")
    return SAMPLES[name]()


def _by_file(pairs: list[tuple[str, str]]) -> Any:
    given = dict(pairs)
    if "" in given and len(given) > 1:
        raise ValueError("Give a flag either once for everything, or each time as NAME=VALUE.")
    return given.get("", given or None)


def _rates(options: argparse.Namespace) -> xr.Dataset:
    return read_rates(
        *(sample(name) if name.startswith("sample:") else Path(name) for name in options.rates),
        country=options.country,
        year=options.read_years,
        variant=options.variant,
        variable=_by_file(options.variable),
        sex=_by_file(options.sex),
        columns=dict(options.column),
        units=dict(options.units),
        encoding=options.encoding,
        decimal=options.decimal,
    )


def _adjusted(rates: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    if not options.scale_hazard and not options.add_hazard:
        return rates
    return adjust_hazards(rates, scale=_by_file(options.scale_hazard), add=_by_file(options.add_hazard))


@contextmanager
def _cluster(workers: int | None, address: str | None) -> Iterator[None]:
    if workers is None and address is None:
        yield
        return
    distributed = import_extra("distributed", "cluster")
    if address is not None:
        with distributed.Client(address):
            yield
        return
    local = {
        "n_workers": workers,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**local, silence_logs="CRITICAL") as cluster, distributed.Client(cluster):
        yield


def _nearest(labels: xr.DataArray, target: float) -> float:
    return labels.values[abs(labels.values - target).argmin()]


def _headline(rates: xr.Dataset, network: xr.Dataset, chosen: dict[str, Any]) -> str:
    """Projected again for one age and year, which is quicker than reading a large file back."""
    cell = {dim: _nearest(network[dim], near) for dim, near in _HEADLINE.items() if dim in network.dims}
    if "cohort" in cell and cell["cohort"] + cell["focal_age"] > network.attrs["last_year"]:
        cell["focal_age"] = _nearest(network.focal_age, network.attrs["last_year"] - cell["cohort"])
    dims = [dim for dim in open_source(rates, chosen["step"], chosen["stable"]).dims if dim != "year"]
    everyone = math.prod(rates.sizes[dim] for dim in dims)
    for dim in sorted(dims, key=lambda dim: dim == "country"):
        excess = math.prod(rates.sizes[other] for other in dims) / _MOST_HEADLINE_POPULATIONS
        rates = rates.isel({dim: slice(None, None, math.ceil(excess))})
    sex = str(network.focal_sex.values.flat[0])
    few: dict[str, Any] = {
        **cell,
        "focal_sex": sex,
        "kin_age_groups": [0],
        "deaths": None,
        "death_half_life": None,
    }
    with warnings.catch_warnings(action="ignore"):  # they have been shown once
        totals = living(project(rates.compute(), **(chosen | few))).sum("kin_type", skipna=False)

    when = "".join(
        f" {word} {show(cell[dim])}" for dim, word in (("year", "in"), ("cohort", "born in")) if dim in cell
    )
    who = f"A {sex} Focal aged {show(cell['focal_age'])}{when}"
    kin = "living kin" if chosen["kin"] is None else "living kin of these types"
    kin += "" if len(network.attrs["sexes"].split()) == 2 else f" in the {sex} line"
    if totals.isnull().all():
        return f"{who} has no result: the rates are missing, or end before then."
    words = Words(totals)

    def described(position: Any) -> str:
        one = totals.isel(position)
        where = ", ".join(words.label(dim, one[dim].values) for dim in dims)
        return f"{one.item():.1f}" + f" ({where})" * bool(where)

    if totals.size == 1:
        return f"{who} has {kin}: {described(dict.fromkeys(dims, 0))}."
    among = f", among {totals.size} of the {everyone:,} populations" * (totals.size < everyone)
    return f"{who} has from {described(totals.argmin(...))} to {described(totals.argmax(...))} {kin}{among}."

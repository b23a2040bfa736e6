"""`kinxr show`, `kinxr table` and `kinxr plot`."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.counts import has_deaths, is_grouped, members, over_causes
from kinxr._cli import values
from kinxr._cli.reading import sample
from kinxr._cli.report import NewCommand, extent, refuse_overwriting
from kinxr._facts.countries import country_key
from kinxr._facts.errors import import_extra, listing
from kinxr._files.atomic import checked_target, replacing
from kinxr._files.netcdf import is_result_file, open_network
from kinxr._files.table import write_csv
from kinxr._model.selection import positions
from kinxr._readers.read import read_rates

FIGURES = ("diagram", "numbers", "ages", "pyramid", "composition", "losses", "lexis", "overlap", "compare")
_WITH_HUE = ("numbers", "ages", "overlap", "compare")
_DOTS_PER_INCH = 200


def add_commands(command: NewCommand) -> None:
    command("show", "tell what a file holds", show).add_argument(
        "file", help="a file that kinxr wrote, or rates"
    )

    parser = command("table", "export a summary of a network as a flat table", table)
    _selection_flags(parser)
    parser.add_argument("-o", "--output", help=".csv, .tsv or .xlsx (default: CSV on standard output)")
    parser.add_argument("--wide", action="store_true", help="one row for each country, to join to a map")

    parser = command("plot", "draw a figure of a network", plot)
    _selection_flags(parser)
    parser.add_argument("figure", choices=FIGURES)
    parser.add_argument("-o", "--output", required=True, help=".png, .pdf or .svg")
    parser.add_argument("--col", metavar="DIM", help="a panel for each label of this dimension")
    parser.add_argument("--hue", metavar="DIM", help="a colour for each label of this dimension")


def _selection_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a file that kinxr wrote")
    parser.add_argument("--country", type=values.words)
    parser.add_argument("--kin", type=values.words)
    for name in ("--year", "--cohort", "--focal-age"):
        parser.add_argument(name, type=values.labels)
    parser.add_argument(
        "--select",
        type=values.pair,
        action="append",
        default=[],
        metavar="DIM=LABELS",
        help="along any other dimension",
    )
    parser.add_argument("--group", choices=("kind", "degree", "generation", "all"), help="merge kin types")


def show(options: argparse.Namespace) -> None:
    if options.file.startswith("sample:"):
        data = sample(options.file)
    else:
        data = open_network(options.file) if is_result_file(options.file) else read_rates(options.file)
    with data:
        kind = (
            "a network"
            if "focal_survival" in data
            else "results"
            if "kinxr_version" in data.attrs
            else "rates"
        )
        print(f"{options.file} holds {kind}.\n\nVariables")
        for name, array in data.data_vars.items():
            print(f"  {name}: {array.attrs.get('long_name', name)}\n    {extent(array)}")
        print("\nLabels")
        for name, coord in data.coords.items():
            if coord.dims in ((), (name,)):
                print(
                    f"  {name}: {listing(np.atleast_1d(coord.values), most=14 if name == 'kin_type' else 6)}"
                )
        print("\nAttributes")
        for name, value in data.attrs.items():
            print(f"  {name}: {value}")


def table(options: argparse.Namespace) -> None:
    if options.output:
        refuse_overwriting(checked_target(options.output), [options.file])
    with open_network(options.file) as data:
        frame = _summary(_selected(data, options)).kin.to_table(options.output, wide=options.wide)
    if options.output:
        print(f"Wrote {options.output}: {len(frame):,} rows, {len(frame.columns):,} columns.")
    else:
        write_csv(frame, sys.stdout)


def plot(options: argparse.Namespace) -> None:
    target = checked_target(options.output)
    refuse_overwriting(target, [options.file])
    if (suffix := Path(options.output).suffix.lower()) not in (".png", ".pdf", ".svg"):
        raise ValueError(f"Cannot tell the format of {options.output}: end its name in .png, .pdf or .svg.")
    if options.hue and options.figure not in _WITH_HUE:
        raise ValueError(f"--hue is for {', '.join(_WITH_HUE)}. For {options.figure}, use --col.")
    import_extra("matplotlib", "plot").use("Agg")
    with open_network(options.file) as data:
        draw = getattr(_selected(data, options).kin.plot, options.figure)
        figure = draw(col=options.col, **({"hue": options.hue} if options.hue else {})).figure
    with replacing(target) as temporary:
        figure.savefig(temporary, format=suffix[1:], dpi=_DOTS_PER_INCH)
    import_extra("matplotlib.pyplot", "plot").close(figure)
    print(f"Wrote {options.output}.")


def _summary(data: xr.Dataset) -> xr.Dataset:
    """As much of `summary` as the network allows. Any other result is its own summary."""
    if "focal_survival" not in data:
        return data
    if not is_grouped(data).any():
        return data.kin.summary()
    summary = xr.Dataset({"living": data.kin.living()})
    if has_deaths(data):
        deaths = data.kin.deaths()
        summary["deaths"] = over_causes(deaths, data)
    return summary


def _selected(data: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    chosen: dict[str, Any] = {dim: labels.split(",") for dim, labels in options.select}
    chosen |= {dim: getattr(options, dim) for dim in ("country", "year", "cohort", "focal_age")} | {
        "kin_type": options.kin
    }
    for dim, choice in chosen.items():
        if choice is None:
            continue
        if dim not in data.coords:
            raise ValueError(f"{options.file} has no {dim}; it has {listing(data.dims, most=20)}.")
        found = _positions(data, dim, choice)
        data = data.isel({dim: found}) if dim in data.dims else data
    return data.kin.group(options.group) if options.group else data


def _positions(data: xr.Dataset, dim: str, choice: Any) -> list[int]:
    labels = np.atleast_1d(data[dim].values)
    if dim == "kin_type" and dim in data.dims and labels.dtype.kind == "U":
        return [position for word in choice for position in members(data, word)]
    if labels.dtype.kind in "fiu":
        if isinstance(choice, list) and ":" in str(choice[0]):  # a range, from --select
            choice = slice(*(float(end) if end else None for end in choice[0].split(":", 1)))
        order = labels.argsort()
        return order[positions(dim, choice, labels[order])].tolist()
    key = country_key if dim == "country" else str
    known = [key(label) for label in labels]
    if lacking := [word for word in choice if key(word) not in known]:
        raise ValueError(f"{dim}={listing(lacking)} is not among {listing(labels)}.")
    return [known.index(key(word)) for word in choice]

"""`kinxr show` and `kinxr table`, the commands on files of results."""

import argparse
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.validation import is_network
from kinxr._cli import analysis_flags, flag_values, plot_command, selection_flags
from kinxr._cli.rates_flags import is_sample, sample
from kinxr._cli.report import NewCommand, extent, refuse_overwriting
from kinxr._files.atomic import checked_target
from kinxr._files.opening import is_result_file, open_network
from kinxr._files.table_formats import TABLE_SUFFIXES, check_table_path, to_table, write_csv
from kinxr._messages.errors import listing
from kinxr._messages.warning import warn
from kinxr._readers.read import read_rates


def add_commands(command: NewCommand) -> None:
    parser = command(
        "show",
        "list the variables, labels and attributes of a file",
        show,
        usage="FILE",
        example="sample:canada",
    )
    parser.add_argument(
        "file", metavar="FILE", help="a file that kinxr wrote, or rates: a file, wpp: or a sample"
    )

    parser = command(
        "table",
        "write an analysis of a network, or a result, as a table or a GIS file",
        table,
        usage="FILE [flags]",
        example="kin.nc -o kin.csv --focal-age 65 --kin sisters,mother --group kind",
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="a file that kinxr wrote, as NetCDF or Zarr")
    add(
        "-o",
        "--output",
        metavar="OUT",
        help=f"the file to write: {TABLE_SUFFIXES} (default: CSV on standard output)",
    )
    add("--wide", action="store_true", help="give each country one row, to join to a map")
    add("--variable", type=flag_values.words, metavar="NAMES", help="keep only these variables")
    add("--regions", metavar="FILE", help="a GIS file of your own shapes, for .gpkg and .geojson")
    selection_flags.add_flags(parser)
    analysis_flags.add_flags(parser)

    plot_command.add_command(command)


def show(options: argparse.Namespace) -> None:
    if is_sample(options.file):
        data, kind = sample(options.file), "rates"
    elif is_result_file(options.file):
        data = open_network(options.file)
        kind = "a network" if is_network(data) else "results"
    else:
        data, kind = read_rates(options.file), "rates"
    with data:
        print(f"{options.file} holds {kind}.\n\nVariables")
        for name, array in data.data_vars.items():
            print(f"  {name}: {array.attrs.get('long_name', name)}\n    {extent(array)}")
        print("\nLabels")
        for name, coord in data.coords.items():
            if coord.dims in ((), (name,)):
                most = 14 if name == "kin_type" else 6
                print(f"  {name}: {listing(np.atleast_1d(coord.values), most=most)}")
        print("\nAttributes")
        for name, value in _attributes(data).items():
            print(f"  {name}: {value}")


def _attributes(data: xr.Dataset) -> Mapping[Any, Any]:
    """A result that was one array, as that of `kinless` is, keeps them on its variable."""
    if len(data) != 1:
        return data.attrs
    (array,) = data.values()
    return data.attrs | {name: value for name, value in array.attrs.items() if name != "long_name"}


def table(options: argparse.Namespace) -> None:
    if options.output:
        check_table_path(options.output)
        refuse_overwriting(checked_target(options.output), filter(None, [options.file, options.regions]))
    with open_network(options.file) as data:
        if is_network(data):
            result = analysis_flags.run_analysis(data, options)
        else:
            result = analysis_flags.select_from_result(data, options)
        result = selection_flags.with_variables(result, options.variable, options)
        frame = to_table(result, options.output, wide=options.wide, regions=options.regions)
    if not options.wide and "geometry" not in frame:
        _warn_of_repeats(result)
    if options.output:
        print(f"Wrote {options.output}: {len(frame):,} rows, {len(frame.columns):,} columns.")
    else:
        write_csv(frame, sys.stdout)


def _warn_of_repeats(result: xr.Dataset) -> None:
    """A year's total beside each age would be summed many times over."""
    cells = max(array.size for array in result.values())
    if repeated := [name for name, array in result.items() if array.size < cells]:
        warn(
            f"The values of {listing(repeated)} are repeated in several rows, so do not sum them. "
            f"--variable {repeated[0]} gives each once."
        )

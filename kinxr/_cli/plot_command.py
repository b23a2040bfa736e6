"""`kinxr plot`."""

import argparse
import inspect
from pathlib import Path
from typing import Any

import xarray as xr

from kinxr._accessor import NetworkPlots, ResultPlots
from kinxr._analysis.shown_kin import kin_dims_among, sum_types_unless_shown
from kinxr._analysis.validation import is_network
from kinxr._cli import analysis_flags, flag_values, selection_flags
from kinxr._cli.analysis_flags import flags_given, options_given
from kinxr._cli.everyday_words import BySex, as_one_network
from kinxr._cli.flag_names import flag
from kinxr._cli.report import NewCommand, refuse_overwriting
from kinxr._files.atomic import checked_target, replacing
from kinxr._files.opening import open_network
from kinxr._messages.errors import import_extra, listing

_FIGURES = [name for name in vars(NetworkPlots) if not name.startswith("_")]
_FIGURE_HELP = {
    "diagram": "the family tree",
    "numbers": "lines over Focal's age",
    "ages": "the ages of kin",
    "pyramid": "kin by age and sex",
    "composition": "stacked kinds of kin",
    "losses": "deaths of kin",
    "lexis": "kin by year and Focal's age",
    "overlap": "years shared with kin",
    "compare": "a row for each country",
    "distribution": "the chance of each number of kin",
    "map": "countries or a grid",
    "places": "Focal's place against her kin's",
    "bereaved": "who has lost kin",
    "parts": "a decomposition or sensitivity",
}
_OF_RESULTS = [name for name in vars(ResultPlots) if name in _FIGURES]
_OPTIONS = (
    "col",
    "col_wrap",
    "hue",
    "scale_boxes",
    "along",
    "regions",
    "label",
    "cmap",
    "vmin",
    "vmax",
    "center",
)
_FORMATS = (".png", ".pdf", ".svg")
_DOTS_PER_INCH = 200


def add_command(command: NewCommand) -> None:
    parser = command(
        "plot",
        "draw a figure or a map of a network or a result",
        plot,
        usage="FILE FIGURE -o OUT [flags]",
        example="kin.nc diagram -o kin.png --country JPN --year 2025 --focal-age 65",
    )
    parser.add_argument("file", metavar="FILE", help="a file that kinxr wrote, as NetCDF or Zarr")
    parser.add_argument(
        "figure",
        choices=_FIGURES,
        metavar="FIGURE",
        help="; ".join(f"{name}, {_FIGURE_HELP[name]}" for name in _FIGURES),
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help=f"the file to write: {', '.join(_FORMATS)}"
    )
    selection_flags.add_flags(parser)
    analysis_flags.add_flags(parser)

    add = parser.add_argument_group("how to draw").add_argument
    add("--col", metavar="DIM", help="give each label of this dimension a panel, as in --col year")
    add("--hue", metavar="DIM", help="give each label of this dimension a colour")
    add("--col-wrap", type=flag_values.count, metavar="N", help="the number of panels in a row")
    add("--along", metavar="DIM", help="for compare: the dimension of the rows (default: country)")
    add("--scale-boxes", action="store_true", help="for diagram: shade each box in proportion to its number")
    add("--variable", metavar="NAME", help="the variable of a result to draw (default: its first)")

    add = parser.add_argument_group("maps").add_argument
    add(
        "--regions", metavar="FILE", help="a GIS file of your own shapes, with a column of the places' labels"
    )
    add("--label", metavar="TEXT", help="the words of the colour bar")
    add("--cmap", metavar="NAME", help="a colour map of matplotlib, such as magma")
    add("--vmin", type=flag_values.number, help="the low end of the colour bar")
    add("--vmax", type=flag_values.number, help="the high end of the colour bar")
    add("--center", type=flag_values.number, help="the middle of a diverging scale, such as 1 for ratios")


def plot(options: argparse.Namespace) -> None:
    target = checked_target(options.output)
    refuse_overwriting(target, filter(None, [options.file, options.regions]))
    if (suffix := Path(options.output).suffix.lower()) not in _FORMATS:
        raise ValueError(f"Cannot tell the format of {options.output}: end its name in .png, .pdf or .svg.")
    keywords = _keywords(options)
    import_extra("matplotlib", "plot").use("Agg")
    with open_network(options.file) as data:
        drawn = _to_draw(data, options)
        if options.variable and "variable" not in keywords:
            drawn = selection_flags.with_variables(drawn, [options.variable], options)
        figure = getattr(drawn.kin.plot, options.figure)(**keywords).figure
    with replacing(target) as temporary:
        figure.savefig(temporary, format=suffix[1:], dpi=_DOTS_PER_INCH)
    import_extra("matplotlib.pyplot", "plot").close(figure)
    print(f"Wrote {options.output}.")


def _takes(figure: str, option: str) -> bool:
    return option in inspect.signature(getattr(NetworkPlots, figure)).parameters


def _keywords(options: argparse.Namespace) -> dict[str, Any]:
    """The flags that are options of the figure."""
    names: tuple[str, ...] = _OPTIONS
    if options.analysis != "overlap":
        names += analysis_flags.OVERLAP_OPTIONS
    if options.figure == "bereaved":  # which makes its variable from others
        names += ("variable",)
    keywords = options_given(options, names)
    for name in keywords:
        if not _takes(options.figure, name):
            figures = ", ".join(figure for figure in _FIGURES if _takes(figure, name))
            raise ValueError(f"{flag(name)} is for {figures}, not for {options.figure}.")
    return keywords


def _to_draw(data: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    """The part of the file that the flags select, or its analysis if they ask for one."""
    if options.figure == "bereaved" and not {"point_prevalence", "prevalence", "incidence"} & set(data):
        raise ValueError(f"bereaved draws what kinxr bereavement writes, and {options.file} is no such file.")
    if not is_network(data):
        if options.figure not in (*_OF_RESULTS, "bereaved"):
            raise ValueError(
                f"{options.figure} draws a network, and {options.file} holds {listing(data)}. "
                f"The figures of such results are {', '.join(_OF_RESULTS)}."
            )
        return analysis_flags.select_from_result(data, options)

    analysis = flags_given(options, ("analysis", "per_person", "over", "by", "relative_stage", "variable"))
    if not analysis:
        parts = analysis_flags.select_from_network(data, options)
        if options.figure == "diagram" and len(parts) > 1:
            raise ValueError("The diagram gives both sexes in each box. Name kin as in --kin parent,child.")
        return _as_one(parts)
    if options.figure not in _OF_RESULTS:
        raise ValueError(f"{analysis[0]} is for {', '.join(_OF_RESULTS)}, not for {options.figure}.")
    shown = [options.col, options.hue, options.along]
    if options.figure == "numbers":
        shown.append("kin_type")
    if options.figure == "places":
        shown.append("kin_stage")
    options.by = options.by or kin_dims_among(*shown)
    return analysis_flags.run_analysis(
        data, options, merge=lambda parts: {None: sum_types_unless_shown(_as_one(parts), *shown)}
    )


def _as_one(parts: BySex) -> xr.Dataset:
    if len(parts) > 1:  # figures merge older with younger, which they cannot once the labels are words
        parts = {sex: part.kin.group("kind") for sex, part in parts.items()}
    return as_one_network(parts)

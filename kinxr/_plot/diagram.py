"""The kinship diagram around Focal."""

import textwrap
from typing import Any

import xarray as xr

from kinxr._analysis.counts import kin_count
from kinxr._analysis.members import types_overlap
from kinxr._analysis.shown_kin import kin_dims_among
from kinxr._analysis.structure import living
from kinxr._analysis.validation import checked_network
from kinxr._facts.kin_types import KIN_TYPES, KinType
from kinxr._messages.docstrings import with_parameters
from kinxr._plot.canvas import Panels, draw_panels
from kinxr._plot.dimensions import fit_to_figure
from kinxr._plot.family_tree import FOCAL, Box, Point, family_tree
from kinxr._plot.figure_parameters import FIGURE_PARAMETERS
from kinxr._plot.quantities import as_difference, has_negatives
from kinxr._words.headings import Words
from kinxr._words.kin_words import kin_words
from kinxr._words.phrases import capitalised

_FOCAL_FILL, _LINEAL_FILL, _SIDE_FILL, _UNION_FILL = "#E69F00", "#CFE6F5", "#F2F2F2", "#FBE7C6"
_SCALED_SIDE_FILL = "#DDDDDD"  # darker, since a scaled box has no edge
_BOX = (0.9, 0.72)  # width and height, as shares of a cell
_CELL_INCHES = (1.6, 1.12)
_NAME_LETTERS = 21
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 3}
_SUBJECT = "Expected number of living kin"
_OVERLAP = "Some kin are in more than one box, so the numbers do not add up."
_SCALED = "The shaded area of each box is in proportion to its number."
_WOMENS_FERTILITY = (
    "Men are given the women's fertility, so fathers are too young, and too many fathers and grandfathers "
    "are alive."
)


@with_parameters(FIGURE_PARAMETERS)
def diagram(
    network: xr.Dataset,
    *,
    col: str | None = None,
    col_wrap: int | None = None,
    scale_boxes: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the family tree around Focal, with the expected number of each type of living kin.

    Call it on a network, after selecting one age of Focal. With two sexes, each box also gives the
    women (♀) and the men (♂). The network may be grouped by kind, but by nothing else.

    Parameters
    ----------
    scale_boxes : bool, default False
        Whether to shade an area of each box in proportion to its number.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if `col` makes panels.

    See Also
    --------
    Dataset.kin.living : The numbers in the boxes.
    Dataset.kin.plot.numbers : The same numbers at every age of Focal.

    Examples
    --------
    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project()
    >>> axes = network.sel(focal_age=40).kin.plot.diagram()
    """
    network = checked_network(network)
    counted = _kin_types(network)
    by_sex = ["kin_sex"] if network.sizes.get("kin_sex") == 2 and col != "kin_sex" else []
    data = fit_to_figure(
        living(network, by=[*by_sex, *kin_dims_among(col)]), ["kin_type", *by_sex, col], "col="
    )
    words = Words(network)
    tree = family_tree(counted)
    xs, ys = zip(*(box.point for box in tree.values()), strict=True)
    largest = float(abs(data.sum(by_sex)).max()) or 1

    def box_name(kin: KinType) -> str:
        is_one_parent = kin.name == "parent" and (words.kin.named_sexes.get(kin.name) or words.kin.sex)
        # Both sides of the family lead to this box, though it counts only one of the parents.
        if is_one_parent and not words.kin.one_line and any(other.side for other in tree):
            return f"Of parents: {_name(kin, words).lower()}"
        return _name(kin, words)

    def draw(axes: Any, panel: xr.DataArray) -> None:
        for kin, box in tree.items():
            area = None
            if scale_boxes and kin != FOCAL:
                area = abs(float(panel.sel(kin_type=kin.name).sum())) / largest if kin in counted else 0
            _draw_box(axes, kin, box, area)
            if kin == FOCAL:
                axes.text(0, 0, "Focal", fontsize=11, **_CENTRED)
            elif kin in counted:
                number = panel.sel(kin_type=kin.name)
                number = number.sum(by_sex, skipna=False) if words.kin.named_sexes[kin.name] else number
                _write_numbers(axes, box.point, box_name(kin), number)
            else:
                axes.text(*box.point, box_name(kin), fontsize=8, color="0.4", **_CENTRED)
        axes.set(xlim=(min(xs) - 0.52, max(xs) + 0.52), ylim=(min(ys) - 0.42, max(ys) + 0.42))
        axes.set_axis_off()

    n_columns, n_rows = max(max(xs) - min(xs) + 1, 2), max(ys) - min(ys) + 1
    return draw_panels(
        data,
        draw,
        words,
        Panels(col, col_wrap or 2, ax),
        subject=as_difference(_SUBJECT) if has_negatives(data) else _SUBJECT,
        notes=[_OVERLAP] * types_overlap(network)
        + [_SCALED] * scale_boxes
        + [_WOMENS_FERTILITY] * (network.attrs.get("male_fertility") == "women's"),
        inches=(_CELL_INCHES[0] * n_columns, _CELL_INCHES[1] * n_rows + 0.5),
    )


def _kin_types(network: xr.Dataset) -> list[KinType]:
    labels = kin_count(network, "kin_type").kin_type.values.tolist()
    types = [KIN_TYPES[label] for label in labels if label in KIN_TYPES]
    if len(types) < len(labels) or any(kin.order and kin.kind in labels for kin in types):
        raise ValueError(
            "The diagram needs kin types or kinds, each once. Draw it before grouping by anything else."
        )
    return types


def _name(kin: KinType, words: Words) -> str:
    """The words in a box. They omit "via older" and "via younger", which the line above it shows."""
    order = kin.order if kin.down == 1 else ""
    name = kin_words(
        kin._replace(order=order, sex=words.kin.named_sexes.get(kin.name) or words.kin.sex),
        words.kin.one_line,
    )
    if len(name) > _NAME_LETTERS and " and " in name:
        return capitalised(name).replace(" and ", "\nand ")
    return textwrap.fill(capitalised(name), _NAME_LETTERS, break_on_hyphens="great-great" in name)


def _draw_box(axes: Any, kin: KinType, box: Box, area: float | None) -> None:
    from matplotlib.patches import FancyBboxPatch

    def add_box(scale: float, **style: Any) -> None:
        width, height = (scale * side for side in _BOX)
        corner = (box.point[0] - width / 2, box.point[1] - height / 2)
        shape = f"round,pad={0.02 * scale},rounding_size={0.06 * scale}"
        axes.add_patch(FancyBboxPatch(corner, width, height, shape, zorder=2, **style))

    fill = _UNION_FILL if kin.by_union else _SIDE_FILL if kin.up and kin.down else _LINEAL_FILL
    if box.line:
        dashes = "--" if kin.by_union else "-"
        axes.plot(*zip(*box.line, strict=True), dashes, color="0.55", linewidth=1, zorder=1)
    if area is None:
        add_box(1, facecolor=_FOCAL_FILL if kin == FOCAL else fill, edgecolor="0.4")
    else:  # a pale box of full size holds the words, however few the kin
        add_box(1, facecolor="white", edgecolor="0.85")
        add_box(area**0.5, facecolor=_SCALED_SIDE_FILL if fill == _SIDE_FILL else fill, edgecolor="none")


def _write_numbers(axes: Any, point: Point, name: str, number: xr.DataArray) -> None:
    x, y = point
    total = f"{float(number.sum(skipna=False)):.2f}"
    if "kin_sex" in number.dims:
        women, men = number.sel(kin_sex=["female", "male"]).values
        axes.text(x, y - 0.27, f"♀ {women:.2f}   ♂ {men:.2f}", fontsize=7.5, **_CENTRED)
        name_height, total_height = 0.19, -0.08
    else:
        name_height, total_height = 0.14, -0.16
    axes.text(x, y + name_height, name, fontsize=8, linespacing=1.15, **_CENTRED)
    axes.text(x, y + total_height, total, fontsize=11, weight="bold", **_CENTRED)

"""The kinship diagram around Focal."""

import textwrap
from typing import Any

import xarray as xr

from kinxr._analysis.counts import kin_count
from kinxr._analysis.door import checked_network
from kinxr._analysis.structure import living
from kinxr._facts.kin_types import KIN_TYPES, KinType
from kinxr._plot.canvas import Panels, draw_panels
from kinxr._plot.dimensions import kept, only
from kinxr._plot.kin_words import kin_words
from kinxr._plot.merged import as_difference, has_negatives
from kinxr._plot.text import capitalised
from kinxr._plot.words import Words

_FOCAL = KinType(0, 0)
_FOCAL_FILL, _LINEAL_FILL, _SIDE_FILL = "#E69F00", "#CFE6F5", "#F2F2F2"
_BOX = (0.9, 0.72)  # of a cell
_CELL_INCHES = (1.6, 1.12)
_NAME_LETTERS = 21
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 3}
_SUBJECT = "Expected number of living kin"
_WOMENS_FERTILITY = (
    "Men are given the women's fertility, so fathers are too young, and too many fathers and grandfathers "
    "are alive."
)

Point = tuple[int, int]


def diagram(
    network: xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None
) -> Any:
    """The family tree around Focal at one of her ages, with the expected number of each type of living kin.

    With two sexes, each box also gives the women (♀) and the men (♂).
    """
    network = checked_network(network)
    counted = _kin_types(network)
    by_sex = ["kin_sex"] if network.sizes.get("kin_sex") == 2 and col != "kin_sex" else []
    data = only(living(network, by=[*by_sex, *kept(col)]), ["kin_type", *by_sex, col], "col=")
    words = Words(network)
    tree = _with_links_to_focal(counted)
    xs, ys = zip(*map(_point, tree), strict=True)

    def draw(axes: Any, panel: xr.DataArray) -> None:
        for kin in tree:
            _draw_box(axes, kin)
            if kin == _FOCAL:
                axes.text(0, 0, "Focal", fontsize=11, **_CENTRED)
            elif kin in counted:
                _write_numbers(axes, _point(kin), _name(kin, words), panel.sel(kin_type=kin.name))
            else:
                axes.text(*_point(kin), _name(kin, words), fontsize=8, color="0.4", **_CENTRED)
        axes.set(xlim=(min(xs) - 0.52, max(xs) + 0.52), ylim=(min(ys) - 0.42, max(ys) + 0.42))
        axes.set_axis_off()

    n_columns, n_rows = max(max(xs) - min(xs) + 1, 2), max(ys) - min(ys) + 1
    return draw_panels(
        data,
        draw,
        words,
        Panels(col, col_wrap or 2, ax),
        subject=as_difference(_SUBJECT) if has_negatives(data) else _SUBJECT,
        notes=[_WOMENS_FERTILITY] if network.attrs.get("male_fertility") == "women's" else [],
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


def _with_links_to_focal(types: list[KinType]) -> list[KinType]:
    tree = [_FOCAL]
    for kin in types:
        while kin not in tree:
            tree.append(kin)
            kin = _towards_focal(kin)
    return tree


def _towards_focal(kin: KinType) -> KinType:
    """The parent, or for an ancestor the child."""
    if kin.facts.is_binomial:
        return KinType(kin.up - 1, 0)
    return kin._replace(down=kin.down - 1, order=kin.order if kin.down > 1 else "")


def _point(kin: KinType) -> Point:
    """Older branches go to the left and younger ones to the right, further out the higher they start."""
    generation = -kin.facts.generation
    if kin.facts.is_binomial:
        return 0, generation
    return -kin.up if kin.order == "older" else kin.up, generation


def _name(kin: KinType, words: Words) -> str:
    """The line above a box tells whether it comes by an older or a younger relative."""
    order = kin.order if kin.down == 1 else ""
    name = kin_words(kin._replace(order=order, sex=words.kin.sex), words.kin.one_line)
    if len(name) > _NAME_LETTERS and " and " in name:
        return capitalised(name).replace(" and ", "\nand ")
    return textwrap.fill(capitalised(name), _NAME_LETTERS)


def _draw_box(axes: Any, kin: KinType) -> None:
    from matplotlib.patches import FancyBboxPatch

    x, y = _point(kin)
    fill = _FOCAL_FILL
    if kin != _FOCAL:
        fill = _SIDE_FILL if x else _LINEAL_FILL
        next_x, next_y = _point(_towards_focal(kin))
        axes.plot([x, x, next_x], [y, next_y, next_y], color="0.55", linewidth=1, zorder=1)
    corner = (x - _BOX[0] / 2, y - _BOX[1] / 2)
    shape = "round,pad=0.02,rounding_size=0.06"
    axes.add_patch(FancyBboxPatch(corner, *_BOX, shape, facecolor=fill, edgecolor="0.4", zorder=2))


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

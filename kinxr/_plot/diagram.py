"""The kinship diagram around Focal."""

import textwrap
from typing import Any

import xarray as xr

from kinxr._analysis.counts import kin_count
from kinxr._analysis.structure import living
from kinxr._facts.kin_types import KIN_TYPES, KinType
from kinxr._plot.canvas import draw_panels, only
from kinxr._plot.words import Words, kin_words

_FILLS = {"focal": "#E69F00", "lineal": "#CFE6F5", "side": "#F2F2F2"}
_BOX = (0.9, 0.66)
_CELL_INCHES = (1.5, 0.9)

Point = tuple[int, int]


def _point(kin: KinType) -> Point:
    """Older branches go to the left and younger ones to the right, further out the higher they start."""
    return (0 if kin.down == 0 else kin.up * (-1 if kin.side == "older" else 1)), kin.up - kin.down


def _above(kin: KinType) -> KinType:
    """The neighbour on the way to Focal: the parent, or for an ancestor the child."""
    if kin.down == 0:
        return KinType(kin.up - 1, 0)
    return kin._replace(down=kin.down - 1, side=kin.side if kin.down > 1 else "")


def diagram(
    network: xr.Dataset, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None
) -> Any:
    """The family tree around Focal at one of her ages, with the expected number of each type of living kin.

    With two sexes, each box also gives the women (♀) and the men (♂).
    """
    labels = kin_count(network, "kin_type").kin_type.values.tolist()
    if not set(labels) <= set(KIN_TYPES) or any(
        KIN_TYPES[x].side and KIN_TYPES[x].kind in labels for x in labels
    ):
        raise ValueError(
            "The diagram needs kin types or kinds, each once. Draw it before grouping by anything else."
        )
    by_sex = ["kin_sex"] if network.sizes.get("kin_sex") == 2 else []
    data = only(living(network, by=by_sex), ["kin_type", *by_sex, col], "col=")
    words = Words(network)
    shown = {KinType(0, 0)}
    for label in labels:
        kin = KIN_TYPES[label]
        while kin not in shown:
            shown.add(kin)
            kin = _above(kin)
    xs, ys = zip(*map(_point, shown), strict=True)

    def draw(axes: Any, panel: xr.DataArray) -> None:
        from matplotlib.patches import FancyBboxPatch

        for kin in shown:
            x, y = _point(kin)
            if kin.name != "focal":
                above_x, above_y = _point(_above(kin))
                axes.plot([x, x, above_x], [y, above_y, above_y], color="0.55", linewidth=1, zorder=1)
            fill = _FILLS["focal" if kin.name == "focal" else "side" if x else "lineal"]
            corner = (x - _BOX[0] / 2, y - _BOX[1] / 2)
            axes.add_patch(
                FancyBboxPatch(
                    corner,
                    *_BOX,
                    "round,pad=0.02,rounding_size=0.06",
                    facecolor=fill,
                    edgecolor="0.4",
                    zorder=2,
                )
            )
            centred = {"ha": "center", "va": "center", "zorder": 3}
            name = (
                kin_words(kin.name, words.sex, words.one_line)
                .replace(" via older", "")
                .replace(" via younger", "")
            )
            name = textwrap.fill(name[0].upper() + name[1:], 21)
            if kin.name == "focal" or kin.name not in labels:
                axes.text(x, y, name, fontsize=11 if kin.name == "focal" else 8, **centred)
                continue
            number = panel.sel(kin_type=kin.name)
            axes.text(x, y + 0.19, name, fontsize=8, linespacing=0.9, **centred)
            axes.text(
                x,
                y - (0.06 if by_sex else 0.13),
                f"{float(number.sum(skipna=False)):.2f}",
                fontsize=11,
                weight="bold",
                **centred,
            )
            if by_sex:
                axes.text(
                    x,
                    y - 0.25,
                    "♀ {:.2f}   ♂ {:.2f}".format(*number.sel(kin_sex=["female", "male"]).values),
                    fontsize=7.5,
                    **centred,
                )
        axes.set(xlim=(min(xs) - 0.52, max(xs) + 0.52), ylim=(min(ys) - 0.42, max(ys) + 0.42))
        axes.set_axis_off()

    inches = (
        _CELL_INCHES[0] * max(max(xs) - min(xs) + 1, 2),
        _CELL_INCHES[1] * (max(ys) - min(ys) + 1) + 0.3,
    )
    return draw_panels(
        data, draw, words, col=col, col_wrap=col_wrap or 2, ax=ax, labels=("", ""), inches=inches
    )

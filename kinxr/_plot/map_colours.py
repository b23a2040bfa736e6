"""The scale of a map's colours, and the bar that explains it."""

from typing import Any

import numpy as np

from kinxr._messages.errors import OptionError
from kinxr._plot.canvas import width_in_inches, wrapped
from kinxr._plot.map_view import MISSING_GREY


def colour_scale(values: np.ndarray, vmin: float | None, vmax: float | None, center: float | None) -> Any:
    from matplotlib.colors import Normalize, TwoSlopeNorm

    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    if center is not None:
        ends = [end for end in (vmin, vmax) if end is not None] or [low, high]
        reach = max(abs(end - center) for end in ends) or 1
        low, high = center - reach, center + reach
    elif np.isclose(low, high, rtol=1e-9, atol=0):  # or rounding errors would fill the scale
        low, high = 0, 2 * high or 1
    low = low if vmin is None else vmin
    high = high if vmax is None else vmax
    if not low < high or (center is not None and not low < center < high):
        around = "" if center is None else f" around {center:g}"
        raise OptionError(
            f"The colours would run from {low:g} to {high:g}{around}. Pass other vmin= and vmax=.",
            "vmin",
            "vmax",
        )
    if center is None or np.isclose(center - low, high - center):
        return Normalize(low, high)
    return TwoSlopeNorm(center, low, high)


def overflow(values: np.ndarray, scale: Any) -> str:
    """Which ends of the colour bar get an arrow, in matplotlib's words."""
    slack = 1e-9 * (scale.vmax - scale.vmin)
    below, above = (values < scale.vmin - slack).any(), (values > scale.vmax + slack).any()
    return ("neither", "min", "max", "both")[int(below) + 2 * int(above)]


def colour_bar(colours: Any, arrows: str, all_axes: list[Any], label: str) -> Any:
    from matplotlib.patches import Patch

    figure = all_axes[0].figure
    shape = {"location": "bottom", "shrink": 0.5, "aspect": 30, "pad": 0.02, "panchor": (0.5, 1)}
    bar = figure.colorbar(colours, ax=all_axes, extend=arrows, **shape)
    inches = sum(width_in_inches(axes) for axes in all_axes[:2])
    bar.set_label(wrapped(label, 0.9 * inches))
    bar.ax.locator_params(nbins=7 if inches > 5 else 3)
    if max(abs(colours.norm.vmin), abs(colours.norm.vmax)) >= 1e6:  # or a "1e6" overprints the label
        bar.ax.xaxis.set_major_formatter(lambda value, _: f"{value / 1e6:g}" + " million" * bool(value))
        bar.ax.locator_params(nbins=4 if inches > 5 else 2)
    bar.ax.legend(
        handles=[Patch(facecolor=MISSING_GREY, label="No data")],
        loc="center left",
        bbox_to_anchor=(1.05, 0.5),
        frameon=False,
        fontsize=8,
        handlelength=1.2,
        handletextpad=0.4,
        borderaxespad=0,
    ).set_in_layout(False)
    return bar.ax

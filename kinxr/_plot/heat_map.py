"""`plot.places()`: where Focal lives, against where her kin do."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import OptionError
from kinxr._plot.canvas import SEPARATE_SCALES, SMALLEST_SCALE, Panels, draw_panels, escaped
from kinxr._plot.dimensions import fit_to_figure
from kinxr._plot.figure_parameters import FIGURE_PARAMETERS
from kinxr._plot.quantities import as_difference, has_negatives, quantity_to_draw

_MOST_WITH_NUMBERS = 8  # places; with more, a colour bar stands for the numbers


@with_parameters(FIGURE_PARAMETERS)
def places(
    result: xr.Dataset | xr.DataArray, *, col: str | None = None, col_wrap: int | None = None, ax: Any = None
) -> Any:
    """Draw a heat map of where Focal lives against where her kin do.

    Her places, or any other stages, are the rows, and those of her kin are the columns. Call it on a network
    that was projected with `focal_stage`, after selecting one age of Focal. It shows living kin, with the
    types added up unless `col="kin_type"`. It also draws any result that was kept `by="kin_stage"`, or the
    first variable of a Dataset of them. With up to eight places, each cell gives its number.

    Returns
    -------
    matplotlib.axes.Axes or matplotlib.figure.Figure
        The axes, or the figure if `col` makes panels.

    See Also
    --------
    Dataset.kin.add_migration : Rates in which people move between places.
    Dataset.kin.plot.map : The places on a map.

    Examples
    --------
    >>> flows = xr.DataArray([[0.004]], {"origin": ["MEX"], "destination": ["USA"]})  # made up
    >>> rates = kinxr.datasets.world().sel(country=["MEX", "USA"]).kin.add_migration(flows, along="country")
    >>> network = rates.kin.project(kin="sibling", year=2020, focal_age=40, focal_stage=["MEX", "USA"])
    >>> axes = network.kin.plot.places()
    """
    if not {"focal_stage", "kin_stage"} <= set(result.coords):
        raise OptionError(
            "The heat map needs the stages of Focal and of her kin. Project with focal_stage=, and keep "
            "theirs with by='kin_stage'.",
            "focal_stage",
        )
    values, label, words = quantity_to_draw(result, "kin_stage", col)
    data, panels = fit_to_figure(values, ["focal_stage", "kin_stage", col], "col="), Panels(col, col_wrap, ax)
    is_signed, size = has_negatives(data), max(data.focal_stage.size, data.kin_stage.size)
    label = as_difference(label) if is_signed else label

    def draw(axes: Any, panel: xr.DataArray) -> None:
        cells = panel.transpose("focal_stage", "kin_stage").values
        top = np.fmax(float(abs(data if panels.share_scale else panel).max()), SMALLEST_SCALE)
        scale = {"cmap": "RdBu", "vmin": -top} if is_signed else {"cmap": "Blues", "vmin": 0}
        image = axes.imshow(cells, vmax=top, aspect="auto", **scale)
        rows, columns = ([escaped(str(x)) for x in panel[dim].values] for dim in ("focal_stage", "kin_stage"))
        axes.set_yticks(range(len(rows)), rows)
        axes.set_xticks(range(len(columns)), columns, rotation=90 * (len("".join(columns)) > 24))
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, labelsize=9)
        if size > _MOST_WITH_NUMBERS:
            axes.figure.colorbar(image, ax=axes)
            return
        for (row, column), value in np.ndenumerate(cells):
            text = "–" if np.isnan(value) else f"{value:.2f}"
            colour = "white" if abs(value) > 0.6 * top else "black"
            axes.text(column, row, text, color=colour, ha="center", va="center", fontsize=9)

    side = min(1.4 + 0.42 * size, 3 + 0.14 * size)
    return draw_panels(
        data,
        draw,
        words,
        panels,
        labels=("Where kin are", "Where Focal is"),
        subject=label,
        notes=[] if panels.share_scale else [SEPARATE_SCALES],
        inches=(side + 1.8, side + 1) if col is None else (side, side - 0.4),
    )

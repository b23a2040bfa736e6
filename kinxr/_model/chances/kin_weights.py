"""Put `weights`, the chance that a relative counts, on the engine's axes, for the calls on rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from kinxr._changes.hazards.shock_spans import read_ages
from kinxr._facts.kin_choice import parse_kin
from kinxr._facts.labels import ALL_AGES, fold, tidy_numbers
from kinxr._messages.errors import OptionError, show
from kinxr._model.chances.counted_kin import CountedKin
from kinxr._model.focals import Selection
from kinxr._model.option_arrays import checked_range, on_call_labels
from kinxr._model.weights import with_standard_dims
from kinxr._rates.model import Model
from kinxr._rates.option_dims import as_labelled
from kinxr._rates.source import Source


def standard_weights(weights: Any, source: Source) -> xr.DataArray:
    """The weights as a DataArray with the standard names of dimensions, and with numbers as ages."""
    weights = with_standard_dims(as_labelled("weights", weights), xr.Dataset(coords=source.coords))
    for dim in ("kin_age", "focal_age"):
        if dim in weights.indexes and weights[dim].dtype.kind in "OU":
            weights = _on_age_classes(weights, dim, source.model)
    return weights


def _on_age_classes(weights: xr.DataArray, dim: str, model: Model) -> xr.DataArray:
    """A group such as "60-69" gives its weight to each of its classes, and "all" to those without one."""
    for label in (label for label in weights[dim].values if fold(label) in ALL_AGES):
        weights = weights.fillna(weights.sel({dim: label}, drop=True))
    positions, groups = read_ages("weights", weights[dim], model.ages)
    end_of_life = model.ages[-1] + model.step
    starts = [np.arange(start, min(end, end_of_life) - 1e-6, model.step) for start, end in groups]
    weights = weights.isel({dim: np.repeat(positions, list(map(len, starts)))})
    return weights.assign_coords({dim: tidy_numbers(np.concatenate(starts))})


def with_standard_kin_types(weights: xr.DataArray, names: Sequence[Any]) -> xr.DataArray:
    """With a label such as "Parents" spelt as in `names`.

    A label for one sex of a counted type, such as "mother", is refused, since its weight would be lost.
    """
    if "kin_type" not in weights.indexes:
        return weights
    labels = weights.kin_type.values.tolist()
    for position, label in enumerate(labels):
        try:
            (kin_type,) = parse_kin(str(label))
        except ValueError:
            continue
        if label not in names and kin_type.name in names:
            if kin_type.sex:
                raise ValueError(
                    f"weights have kin_type={label!r}. Write {kin_type.name!r}, and vary them by kin_sex."
                )
            labels[position] = kin_type.name
    return weights.assign_coords(kin_type=labels)


def on_model_axes(
    weights: xr.DataArray,
    source: Source,
    selection: Selection,
    counted: Sequence[CountedKin],
    ages: np.ndarray,
    times: np.ndarray,
    **coords: Any,
) -> xr.Variable:
    """The weights by position along the engine's axes.

    They must cover the ages of the `counted` kin, and these `ages` of Focal and `times`. `coords` are the
    labels of further dimensions by which they may vary.
    """
    model = selection.model
    masks = [mask for kin in counted for mask in kin.together.values()]
    is_counted = np.any(masks, axis=(0, 1, 2))[: len(model.ages)]
    needed = {"kin_age": np.flatnonzero(is_counted), "focal_age": np.unique(ages)}
    coords |= {dim: model.ages[positions] for dim, positions in needed.items()}
    if model.years is not None:  # the stable past has the weights of the first year, as it has its rates
        needed["year"] = np.unique(np.maximum(times, 1))
        coords["year"] = np.append(model.years, model.years[-1] + model.step)[needed["year"] - 1]
    for dim in needed.keys() & weights.indexes.keys():
        starts = coords[dim] if dim == "year" else coords[dim][coords[dim] < model.ages[-1]]
        _require_whole_classes(weights[dim], starts, model.step)
    coords |= {"kin_age_end": ("kin_age", coords["kin_age"] + model.step), "kin_sex": list(model.sexes)}
    coords["focal_sex"] = [model.sexes[sex] for sex in selection.focal_sexes]
    weights = on_call_labels("weights", weights, source, coords)
    weights = checked_range(
        "weights", weights, 1 + 1e-9, "each is the chance that a relative counts, from 0 to 1"
    )

    values = weights.variable.clip(max=1)
    # The engine wants whole axes, so each position that is not needed takes the weight of the next that is.
    for dim in (dim for dim in needed if dim in values.dims):
        size = len(model.ages) + model.tail if dim == "kin_age" else needed[dim][-1] + 1
        values = values.isel({dim: np.searchsorted(needed[dim][:-1], np.arange(size))})
    renamed = ["model_year" if dim == "year" and dim in needed else dim for dim in values.dims]
    return xr.Variable(renamed, values.data)


def _require_whole_classes(labels: xr.DataArray, starts: np.ndarray, step: float) -> None:
    if labels.dtype.kind not in "fiu":
        raise ValueError(
            f"Along {labels.name}, weights need numbers as labels, not such as {show(labels.values[0])}."
        )
    past_start = labels.values[:, None] - starts
    if (inside := ((past_start > 1e-6) & (past_start < step - 1e-6)).any(axis=1)).any():
        raise OptionError(
            f"weights have {labels.name}={show(labels.values[inside][0])}, which lies within a class of "
            f"step={step:g}. Use a shorter step, or give one weight for each class, labelled with its start.",
            "step",
        )

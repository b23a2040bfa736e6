"""`rates.kin.sandwiched()`: the share with someone alive in every layer, by inclusion and exclusion."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._jobs.blocks import Arrays, Part
from kinxr._messages.docstrings import with_parameters
from kinxr._model.call_options import COUNTED_KIN_PARAMETERS, FOCAL_PARAMETERS, on_rates
from kinxr._model.chances.counted_kin import CountedKin, Masks, counted_kin, merge_masks
from kinxr._model.chances.distribution import run_chances
from kinxr._model.chances.kin_weights import on_model_axes, standard_weights
from kinxr._model.focals import Selection
from kinxr._model.option_arrays import attach_option, detach_option
from kinxr._model.selection import Labels, select
from kinxr._rates.batch import Batch
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Source

MAX_LAYERS = 6  # each doubles the work


@with_parameters(FOCAL_PARAMETERS, COUNTED_KIN_PARAMETERS)
@on_rates()
def sandwiched(
    source: Source,
    layers: Mapping[str, slice | xr.DataArray | None],
    *,
    focal_age: Labels = None,
    focal_sex: str | Iterable[str] | None = None,
    focal_stage: Any = None,
    year: Labels = None,
    cohort: Labels = None,
    kin_age: Labels = None,
    kin_sex: str | None = None,
    kin_stage: Any = None,
) -> xr.DataArray:
    """Compute the chance of having living kin in every layer at once.

    A layer is a kind of kin at some ages, such as children under 18 or parents over 65. The chance is exact,
    and is the share of people of each age who are in that position. The manual's page Chance has the method.

    Parameters
    ----------
    layers : dict
        Two to six kinds of kin, each with a slice of its ages, with None for all ages, or with an array
        of weights: the chance that each of them counts, as in `Dataset.kin.bereavement`. A key such as
        "parent,grandparent" takes its kin together. Layers may overlap, and one person can then fill both,
        but two layers cannot give weights to the same kin.

    Returns
    -------
    DataArray
        The chance `sandwiched`, from 0 to 1, by `focal_age`, `year` or `cohort`, and the rates' other
        dimensions.

    See Also
    --------
    Dataset.kin.sandwich : Compute the paper's measure, which is not a share.
    Dataset.kin.kinless : Compute the chance of having nobody in one layer.

    Examples
    --------
    >>> canada = kinxr.datasets.canada().sel(year=1981)
    >>> layers = {"child": slice(0, 17), "parent": slice(66, None)}
    >>> round(canada.kin.sandwiched(layers, focal_age=42).item(), 2)
    0.27
    """
    if not isinstance(layers, Mapping) or not 2 <= len(layers) <= MAX_LAYERS:
        raise ValueError(
            f"A sandwich needs 2 to {MAX_LAYERS} layers, as in "
            "{'child': slice(0, 17), 'parent': slice(66, None)}. For one, take 1 - kinless."
        )
    source, selection = select(source, focal_sex, focal_stage, focal_age, year, cohort)
    weights = {word: layer for word, layer in layers.items() if isinstance(layer, xr.DataArray | pd.Series)}
    for word, layer in layers.items():
        if not isinstance(layer, slice | xr.DataArray | pd.Series | None):
            raise ValueError(
                f"The layer {word!r} must be a slice of ages, such as slice(0, 17), None for all ages, or a "
                f"DataArray of weights; it is a {type(layer).__name__}."
            )
    counted = {
        word: counted_kin({word: None if word in weights else ages}, selection, kin_age, kin_sex, kin_stage)
        for word, ages in layers.items()
    }
    if weights:
        source = _with_weights(weights, counted, source, selection)
    rows = [list(weights).index(word) if word in weights else None for word in layers]
    everyone = _all_layers(list(counted.values()), weighted=bool(weights))
    result = run_chances(source, selection, everyone, partial(_fill, list(counted.values()), rows), {})
    return result.rename("sandwiched").assign_attrs(long_name="chance of someone alive in every layer")


def _all_layers(layers: Sequence[CountedKin], weighted: bool) -> CountedKin:
    """The kin of all layers together, for the checks and for the attributes of the result."""
    types = dict.fromkeys(kin_type for layer in layers for kin_type in layer.by_type)
    by_type = {
        kin: merge_masks(layer.by_type[kin] for layer in layers if kin in layer.by_type) for kin in types
    }
    attrs = layers[0].attrs | {"kin_types": " ".join(layer.attrs["kin_types"] for layer in layers)}
    return CountedKin(by_type, attrs | ({"weighted": "yes"} if weighted else {}))


def _with_weights(
    weights: dict[str, xr.DataArray], counted: dict[str, CountedKin], source: Source, selection: Selection
) -> Source:
    """Attach the weights to the rates, with one row along `kin_type` for each layer that has any."""
    for pair in combinations(weights, 2):
        one, other = (
            {atom: mask for branch, mask in counted[word].together.items() for atom in branch.atoms}
            for word in pair
        )
        if any((one[atom] & other[atom]).any() for atom in one.keys() & other.keys()):
            raise ValueError(
                f"The layers {pair[0]!r} and {pair[1]!r} both give weights to the same kin, which does not "
                "tell who counts in both. Give one of them a slice of ages."
            )
    ages, times, _ = selection.times({})
    stages = {} if selection.model.stages is None else {"kin_stage": selection.model.stages}
    by_layer = [
        on_model_axes(
            standard_weights(given, source), source, selection, [counted[word]], ages, times, **stages
        )
        for word, given in weights.items()
    ]
    sizes = {dim: size for layer in by_layer for dim, size in layer.sizes.items()}
    stacked = xr.Variable.concat([layer.set_dims(sizes) for layer in by_layer], "kin_type")
    return attach_option("weights", stacked, source)


def _fill(
    layers: Sequence[CountedKin],
    weight_rows: Sequence[int | None],
    selection: Selection,
    _all_masks: Masks,
    batch: Batch,
    part: Part,
    out: Arrays,
) -> None:
    """Sum, over every subset of k layers, (−1)^k times the chance of nobody alive in any of them.

    `weight_rows` says where each layer's weights are, if it has any.
    """
    from kinxr._engine.chance.generating_function import GeneratingFunction
    from kinxr._engine.chance.stochastic_model import StochasticModel  # Numba takes a while to import
    from kinxr._engine.mean.weighted_counts import varies, weighted_alike, weights_at

    batch, weights = detach_option("weights", batch)
    schedule, sexes = build_schedule(batch, selection.model), np.array(selection.focal_sexes)
    _, times, past_the_end = selection.times(part)
    chance, n_stages = StochasticModel(schedule, times.max() + 1), schedule.n_focal_stages
    masks = [
        layer.together if weights is None or row is None else layer.weighted([weights[:, row]])
        for layer, row in zip(layers, weight_rows, strict=True)
    ]
    stage_shares = selection.stage_shares(schedule, part)
    share = selection.with_one_focal_axis(out)["chance"]
    share[...] = np.where(past_the_end[..., None], np.nan, 1)
    for subset in (subset for size in range(len(masks)) for subset in combinations(masks, size + 1)):
        generating, weights_vary = None, any(varies(layer).any() for layer in subset)
        weighted = {branch: mask for layer in subset for branch, mask in layer.items() if mask.ndim > 3}
        for time, ages, (rows, columns) in selection.cells_by_time(part):
            none = np.empty((len(batch), len(sexes) * n_stages, len(ages), 1))
            # One generating function serves each block of Focals whose kin have the same weights.
            blocks = weighted_alike(weighted or subset[0], len(batch), len(sexes), len(ages))
            for populations, sex_rows, age_rows in blocks:
                if generating is None or weights_vary:
                    cell = populations[0], sex_rows[0], ages[age_rows[0]], time
                    here = ({branch: weights_at(m, *cell) for branch, m in layer.items()} for layer in subset)
                    generating = GeneratingFunction(chance, merge_masks(here))
                focals = (sex_rows[:, None] * n_stages + np.arange(n_stages)).ravel()
                none[np.ix_(populations, focals, age_rows)] = generating.of_living(
                    sexes[sex_rows], time, ages[age_rows], np.zeros(1), populations
                )
            none = selection.from_every_stage(none, stage_shares[:, :, rows, columns, None])
            share[:, :, rows, columns] += (-1) ** len(subset) * none
    np.clip(share, 0, 1, out=share)

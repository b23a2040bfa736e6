"""`rates.kin.sandwiched()`: the share with someone alive in every layer, by inclusion and exclusion."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from kinxr._jobs.blocks import Arrays, Part
from kinxr._messages.docstrings import with_parameters
from kinxr._model.call_options import COUNTED_KIN_PARAMETERS, FOCAL_PARAMETERS, on_rates
from kinxr._model.chances.counted_kin import Counted, Masks, counted_kin, joined
from kinxr._model.chances.distribution import run_chances
from kinxr._model.chances.kin_weights import labelled_weights, on_model_axes
from kinxr._model.focals import Selection
from kinxr._model.option_arrays import received, sent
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
        Two to six kinds of kin, each with a slice of its ages, with None for all ages, or with a DataArray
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
    weights = {word: own for word, own in layers.items() if isinstance(own, xr.DataArray)}
    for word, own in layers.items():
        if not isinstance(own, slice | xr.DataArray | None):
            raise ValueError(
                f"The layer {word!r} must be a slice of ages, such as slice(0, 17), None for all ages, or a "
                f"DataArray of weights; it is a {type(own).__name__}."
            )
    counted = {
        word: counted_kin({word: None if word in weights else own}, selection, kin_age, kin_sex, kin_stage)
        for word, own in layers.items()
    }
    if weights:
        source = _with_weights(weights, counted, source, selection)
    rows = [list(weights).index(word) if word in weights else None for word in layers]
    everyone = _everyone(list(counted.values()), weighted=bool(weights))
    result = run_chances(source, selection, everyone, partial(_fill, list(counted.values()), rows), {})
    return result.rename("sandwiched").assign_attrs(long_name="chance of someone alive in every layer")


def _everyone(layers: Sequence[Counted], weighted: bool) -> Counted:
    types = dict.fromkeys(kin_type for layer in layers for kin_type in layer.by_type)
    by_type = {kin: joined(layer.by_type[kin] for layer in layers if kin in layer.by_type) for kin in types}
    attrs = layers[0].attrs | {"kin_types": " ".join(layer.attrs["kin_types"] for layer in layers)}
    return Counted(by_type, attrs | ({"weighted": "yes"} if weighted else {}))


def _with_weights(
    weights: dict[str, xr.DataArray], counted: dict[str, Counted], source: Source, selection: Selection
) -> Source:
    for pair in combinations(weights, 2):
        one, other = ({a: m for b, m in counted[word].together.items() for a in b.atoms} for word in pair)
        if any((one[atom] & other[atom]).any() for atom in one.keys() & other.keys()):
            raise ValueError(
                f"The layers {pair[0]!r} and {pair[1]!r} both give weights to the same kin, which does not "
                "tell who counts in both. Give one of them a slice of ages."
            )
    ages, times, _ = selection.times({})
    stages = {} if selection.model.stages is None else {"kin_stage": selection.model.stages}
    by_layer = [
        on_model_axes(
            labelled_weights(own, source), source, selection, [counted[word]], ages, times, **stages
        )
        for word, own in weights.items()
    ]
    sizes = {dim: size for own in by_layer for dim, size in own.sizes.items()}
    return sent("weights", xr.Variable.concat([own.set_dims(sizes) for own in by_layer], "kin_type"), source)


def _fill(
    layers: Sequence[Counted],
    weight_rows: Sequence[int | None],
    selection: Selection,
    _: Masks,
    batch: Batch,
    part: Part,
    out: Arrays,
) -> None:
    from kinxr._engine.chance.generating_function import Generating
    from kinxr._engine.chance.stochastic_model import Chance  # Numba takes a while to import
    from kinxr._engine.mean.weighted_counts import varies, weighted_alike, weights_at

    batch, weights = received("weights", batch)
    schedule, sexes = build_schedule(batch, selection.model), np.array(selection.focal_sexes)
    chance, n_stages = Chance(schedule, selection.times(part)[1].max() + 1), schedule.n_focal_stages
    masks = [
        layer.together if weights is None or row is None else layer.weighted([weights[:, row]])
        for layer, row in zip(layers, weight_rows, strict=True)
    ]
    stage_shares, share = selection.stage_shares(schedule, part), selection.with_one_focal_axis(out)["chance"]
    share[...] = np.where(selection.times(part)[2][..., None], np.nan, 1)
    for chosen in (own for size in range(len(masks)) for own in combinations(masks, size + 1)):
        generating, differs = None, any(varies(own).any() for own in chosen)
        widest = {branch: mask for own in chosen for branch, mask in own.items() if mask.ndim > 3}
        for time, ages, (rows, columns) in selection.moments(part):
            none = np.empty((len(batch), len(sexes) * n_stages, len(ages), 1))
            for populations, own_sexes, own in weighted_alike(
                widest or chosen[0], len(batch), len(sexes), len(ages)
            ):
                if generating is None or differs:
                    cell = populations[0], own_sexes[0], ages[own[0]], time
                    here = ({branch: weights_at(m, *cell) for branch, m in layer.items()} for layer in chosen)
                    generating = Generating(chance, joined(here))
                focals = (own_sexes[:, None] * n_stages + np.arange(n_stages)).ravel()
                none[np.ix_(populations, focals, own)] = generating.of_living(
                    sexes[own_sexes], time, ages[own], np.zeros(1), populations
                )
            none = selection.from_every_stage(none, stage_shares[:, :, rows, columns, None])
            share[:, :, rows, columns] += (-1) ** len(chosen) * none
    np.clip(share, 0, 1, out=share)

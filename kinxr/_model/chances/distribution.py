"""`rates.kin.distribution()` and `rates.kin.kinless()`: exact chances, from generating functions."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import OptionError, place
from kinxr._messages.warning import warn
from kinxr._model.call_options import COUNTED_KIN_PARAMETERS, FOCAL_PARAMETERS, on_rates
from kinxr._model.chances.counted_kin import (
    CountedKin,
    KinWithAges,
    Masks,
    check_joint_chances,
    counted_kin,
    refuse_in_laws,
)
from kinxr._model.describe import result_dataset
from kinxr._model.focals import Selection
from kinxr._model.selection import Labels, select
from kinxr._rates.batch import Batch
from kinxr._rates.model import Model
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Source

MAX_NUMBER = 100_000
_MOST_CHANCE_CUT_OFF = 1e-12  # the chance of more kin than the last `number`
_MAX_FORKS = 3  # generations of parents whose ages matter; each multiplies the work by the number of ages
_ROUGH_CHILDLESSNESS = (
    "The chance of having no descendants rests on an estimate of childlessness, which may be 10 points off. "
    "Pass the real share as childless= to real_families or add_family_sizes. It is that of women of 45 to 49 "
    "with no child ever born: see a census, a Demographic and Health Survey, or the Human Fertility "
    "Database."
)


@with_parameters(FOCAL_PARAMETERS, COUNTED_KIN_PARAMETERS)
@on_rates()
def distribution(
    source: Source,
    *,
    kin: KinWithAges = None,
    focal_age: Labels = None,
    focal_sex: str | Iterable[str] | None = None,
    focal_stage: Any = None,
    year: Labels = None,
    cohort: Labels = None,
    kin_age: Labels = None,
    kin_sex: str | None = None,
    kin_stage: Any = None,
    max_number: int | None = None,
) -> xr.DataArray:
    """Compute the chances of having 0, 1, 2 … living kin.

    All the named types are counted together, with their dependence on each other. The chances are exact for
    the model whose mean `Dataset.kin.project` gives. The manual's page Chance has the method.

    Parameters
    ----------
    max_number : int, optional
        The last `number` of the result, up to 100,000. The default depends on the types of kin, and is
        enough for any human population.

    Returns
    -------
    DataArray
        The `probability` of each `number` of living kin, by `focal_age`, `year` or `cohort`, and the rates'
        other dimensions.

    Raises
    ------
    ValueError
        If more than 1e-12 of the chance lies beyond `max_number`, or if `kin` names in-laws.

    See Also
    --------
    Dataset.kin.kinless : Compute the chance of none alone, which is far faster.
    Dataset.kin.simulate : Draw the kin of single lives.
    Dataset.kin.plot.distribution : Draw the result.

    Examples
    --------
    >>> canada = kinxr.datasets.canada().sel(year=1981)
    >>> canada.kin.distribution(kin="sisters", focal_age=40).sel(number=[0, 1, 2]).round(2).values
    array([0.45, 0.36, 0.14])
    """
    source, selection = select(source, focal_sex, focal_stage, focal_age, year, cohort)
    counted = counted_kin(kin, selection, kin_age, kin_sex, kin_stage)
    if max_number is None:
        max_number = min(_default_max_number(counted.together) * (1 + source.model.half_siblings), MAX_NUMBER)
    if not isinstance(max_number, int | np.integer) or not 0 <= max_number <= MAX_NUMBER:
        raise ValueError(f"max_number={max_number!r} must be a whole number from 0 to {MAX_NUMBER:,}.")
    numbers = {"number": ("number", np.arange(max_number + 1), {"long_name": "number of living kin"})}
    result = run_chances(source, selection, counted, _fill_distribution, numbers)
    return result.rename("probability").assign_attrs(long_name="chance of this number of living kin")


@with_parameters(FOCAL_PARAMETERS, COUNTED_KIN_PARAMETERS)
@on_rates()
def kinless(
    source: Source,
    *,
    kin: KinWithAges = None,
    focal_age: Labels = None,
    focal_sex: str | Iterable[str] | None = None,
    focal_stage: Any = None,
    year: Labels = None,
    cohort: Labels = None,
    kin_age: Labels = None,
    kin_sex: str | None = None,
    kin_stage: Any = None,
) -> xr.DataArray:
    """Compute the chance that none of the named kin is alive.

    This is the exact chance that `Dataset.kin.distribution` gives for 0 kin, and is far faster to compute.
    In-laws cannot be named. The manual's page Chance has the method.

    Returns
    -------
    DataArray
        The chance `kinless`, from 0 to 1, by `focal_age`, `year` or `cohort`, and the rates' other
        dimensions.

    See Also
    --------
    Dataset.kin.distribution : Compute the chance of each number of kin.
    Dataset.kin.at_least_one : Approximate the chance of any kin from their mean, as the papers do.
    Dataset.kin.real_families : Add the family sizes and the childlessness that real chances depend on.
    Dataset.kin.per_person : Average the result over the people of a population.

    Examples
    --------
    The chance that a woman of 65 has no mother, daughter or sister alive:

    >>> canada = kinxr.datasets.canada().sel(year=1981)
    >>> round(canada.kin.kinless(kin=["mother", "daughters", "sisters"], focal_age=65).item(), 2)
    0.18
    """
    source, selection = select(source, focal_sex, focal_stage, focal_age, year, cohort)
    counted = counted_kin(kin, selection, kin_age, kin_sex, kin_stage)
    result = run_chances(source, selection, counted, _fill_kinless, {})
    return result.rename("kinless").assign_attrs(long_name="chance that none of these kin is alive")


def refuse_slow_kin(masks: Masks, model: Model) -> None:
    """Refuse kin whose exact chances cannot be computed, or would take hours."""
    refuse_in_laws(masks)
    if model.years is None or model.scheme == "midpoint":
        return
    for branch in masks:
        if branch.facts.forks > _MAX_FORKS:
            raise OptionError(
                f"Under changing rates and the papers' scheme, exact chances for {branch.facts.kind} would "
                "take hours. Pass scheme='midpoint' or stable=True, or use rates.kin.simulate.",
                "stable",
                "scheme",
            )


def _default_max_number(masks: Masks) -> int:
    """The most kin that there can be. It goes by the types alone, since lazy rates cannot be looked at."""
    return sum(facts.most for facts in {branch.whole.facts for branch in masks})


def run_chances(
    source: Source, selection: Selection, counted: CountedKin, fill: Any, numbers: dict[str, Any]
) -> xr.DataArray:
    """Check the kin, run `fill` over all populations, and label it. `numbers` may add that dimension."""
    model = source.model
    refuse_slow_kin(counted.together, model)
    check_joint_chances(counted.by_type, model)
    counts_descendants = any(kin.facts.generation == kin.facts.degree for kin in counted.together)
    if counts_descendants and "childlessness" in model.estimated:
        warn(_ROUGH_CHILDLESSNESS, "childless")
    dims = (*selection.time_dims, *selection.focal_dims, "focal_age", *numbers)
    job = Job(
        fill=partial(fill, selection, counted.together),
        outputs={"chance": Output(dims, (*selection.focal_dims, "focal_age", selection.time_axis, "number"))},
        sizes=selection.sizes | {dim: len(coord[1]) for dim, coord in numbers.items()},
        splits=(*selection.time_dims, "focal_age"),
        work=len(selection.steps) * len(model.ages) ** 2 * (1e5 if numbers else 1e3) * model.n_stages,
    )
    result = result_dataset(run_job(source, job), source, selection.coords | numbers, counted.attrs)
    return selection.finish(result).chance.assign_attrs(result.attrs, units="1")


def _generating_function(selection: Selection, masks: Masks, batch: Batch, part: Part) -> Any:
    from kinxr._engine.chance.generating_function import GeneratingFunction
    from kinxr._engine.chance.stochastic_model import StochasticModel  # Numba takes a while to import

    _, times, _ = selection.times(part)
    return GeneratingFunction(StochasticModel(build_schedule(batch, selection.model), times.max() + 1), masks)


def _fill_kinless(selection: Selection, masks: Masks, batch: Batch, part: Part, out: Arrays) -> None:
    generating = _generating_function(selection, masks, batch, part)
    chance = selection.with_one_focal_axis(out)["chance"]
    chance[...] = np.nan
    weights = selection.stage_shares(generating.schedule, part)
    for time, ages, (rows, columns) in selection.cells_by_time(part):
        none = generating.of_living(selection.focal_sexes, time, ages, np.zeros(1), np.arange(len(batch)))
        chance[:, :, rows, columns] = selection.from_every_stage(
            np.clip(none, 0, 1), weights[:, :, rows, columns, None]
        )


def _fill_distribution(selection: Selection, masks: Masks, batch: Batch, part: Part, out: Arrays) -> None:
    generating = _generating_function(selection, masks, batch, part)
    chance = selection.with_one_focal_axis(out)["chance"]
    n_numbers = chance.shape[-1]
    _, _, past_the_end = selection.times(part)
    chance[:, :, past_the_end] = np.nan
    weights = selection.stage_shares(generating.schedule, part)
    for time, ages, (rows, columns) in selection.cells_by_time(part):
        for population in range(len(batch)):
            found = generating.chances(selection.focal_sexes, time, ages, population, most=2 * MAX_NUMBER)
            where = place(batch.population(population))
            if found is None:
                raise ValueError(f"The number of kin{where} may pass {MAX_NUMBER:,}. Use rates.kin.simulate.")
            if found[..., n_numbers:].sum(axis=-1).max() > _MOST_CHANCE_CUT_OFF:
                raise ValueError(
                    f"There may be more than {n_numbers - 1} kin{where}. "
                    f"Pass max_number={found.shape[-1] - 1}."
                )
            (of_focals,) = selection.from_every_stage(
                found[None, ..., :n_numbers], weights[[population]][:, :, rows, columns, None]
            )
            chance[population][:, rows, columns, : of_focals.shape[-1]] = of_focals
    chance[np.isnan(chance[..., 0])] = np.nan

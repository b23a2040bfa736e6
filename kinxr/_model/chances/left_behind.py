"""`rates.kin.left_behind()`: bereavement from the side of those who die."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._jobs.blocks import Arrays, Part
from kinxr._messages.docstrings import with_parameters
from kinxr._model.call_options import COUNTED_KIN_PARAMETERS, FOCAL_PARAMETERS, LOSS_PARAMETERS, on_rates
from kinxr._model.chances.bereavement_terms import KinGroups, LossQuery, loss_query
from kinxr._model.chances.counted_kin import check_summed_ages
from kinxr._model.chances.given_deaths import spread_deaths, with_death_counts
from kinxr._model.option_arrays import detach_option
from kinxr._model.selection import Labels
from kinxr._rates.batch import Batch
from kinxr._rates.death_counts import counted_deaths
from kinxr._rates.open_class import counts_without_tail
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Source


@with_parameters(FOCAL_PARAMETERS, COUNTED_KIN_PARAMETERS, LOSS_PARAMETERS)
@on_rates()
def left_behind(
    source: Source,
    *,
    kin: KinGroups = None,
    cause: Any = None,
    year: Labels = None,
    focal_age: Labels = None,
    focal_sex: str | Iterable[str] | None = None,
    focal_stage: Any = None,
    kin_age: Labels = None,
    kin_sex: str | None = None,
    weights: xr.DataArray | None = None,
    death_counts: xr.DataArray | None = None,
) -> xr.Dataset:
    """Count the living kin of those who die.

    Here Focal is the one who dies, and `kin`, `kin_age` and `kin_sex` describe those whom she leaves. Those
    who die are taken to have the kin of anyone of their age, sex and place. A child who loses both parents
    counts under each. The manual's page Bereavement has the method.

    Parameters
    ----------
    focal_stage : label or list, optional
        The stage or place in which Focal dies, or `slice(None)` for each of them. By default she is anyone
        who dies at her age.
    weights : float, Series or DataArray, optional
        The chance, from 0 to 1, that a relative who is left counts. It may vary as in
        `Dataset.kin.bereavement`, and by `kin_stage` too. By default everyone counts.
    death_counts : Series or DataArray, optional
        Numbers of deaths in a year by `age` and `sex`, and by year, stage or country if you like. They take
        the place of the population's deaths, so the rates need no `population`. Ages may be groups such as
        "15-29" and "65+", and ages that are left out have no deaths.

    Returns
    -------
    Dataset
        These variables, by `focal_sex`, `year` and the rates' other dimensions. The last two need a
        `population` in the rates, or `death_counts`.

        - `per_death`: the expected number of living kin of one who dies, by `focal_age`.
        - `deaths`: the deaths of the cause in the step, summed over the ages that are kept.
        - `total`: the number of kin that those deaths leave.

    See Also
    --------
    Dataset.kin.bereavement : Count the bereaved, each of them once.
    Dataset.kin.adjust_hazards : Split a cause of death from total mortality, or add one.

    Examples
    --------
    A woman and a man who die at 40 leave this many children under 18.

    >>> usa = kinxr.datasets.world().sel(country="USA").kin.add_fathers(2.5)
    >>> left = usa.kin.left_behind(kin="child", kin_age=slice(0, 17), year=2015, scheme="midpoint")
    >>> left.per_death.sel(focal_age=40).round(1).values
    array([1.6, 1.5])
    """
    rates = source.rates
    source, query = loss_query(
        source, kin, cause, year, focal_age, focal_sex, focal_stage, kin_age, kin_sex, focal_dies=True
    )
    model = source.model
    ages, times, _ = query.selection.times({})
    stages = {} if model.stages is None else {"kin_stage": model.stages}
    source, query = query.with_weights(weights, source, ages, times, **stages)
    covered = None
    if death_counts is not None:
        check_summed_ages("focal_age", focal_age, model)
        source, covered = with_death_counts(death_counts, rates, source, query.selection)
    outputs = {
        "per_death": (query.output("focal_sex", "kin_type", "focal_age"), "living kin of one who dies")
    }
    if "population" in source.rates or death_counts is not None:
        outputs["deaths"] = (query.output("focal_sex"), "deaths in the step")
        outputs["total"] = (
            query.output("focal_sex", "kin_type"),
            "living kin left by the deaths of the step",
        )
    return query.result(source, partial(_fill, query, covered), outputs, model.cells * len(model.ages) * 14)


def _fill(query: LossQuery, covered: np.ndarray | None, batch: Batch, part: Part, out: Arrays) -> None:
    from kinxr._engine.mean.weighted_counts import numbers_of_kin  # Numba takes a while to import

    selection, model = query.selection, query.selection.model
    batch, groups = query.weighted_groups(batch)
    batch, counts = detach_option("death_counts", batch)
    schedule = build_schedule(batch, replace(model, closing=model.years is not None))
    ages, times = query.ages(), selection.times(part)[1]
    out = selection.with_one_focal_axis(out)
    n_focals = len(selection.focal_sexes) * schedule.n_focal_stages
    kin = np.zeros((len(batch), n_focals, len(groups), len(ages), times.shape[1]))
    # Under the midpoint scheme she dies between two birthdays, and has the mean of her kin on each.
    for steps in schedule.birthdays:
        for group, _, living in numbers_of_kin(
            schedule, groups, selection.focal_sexes, ages, times[0], later=steps
        ):
            kin[:, :, group] += living.sum(axis=2) / len(schedule.birthdays)
    dying = None
    if "total" in out or model.follows_focal:
        dying = counted_deaths(batch, model, schedule, query.causes)
    if dying is not None and counts is not None and covered is not None:
        chosen = np.s_[:, times[0, :, None], selection.focal_sexes]
        people = counts_without_tail(schedule.population_by_stage, model.tail)[chosen]
        # The tiny terms spread deaths even over ages at which the cause has none, or at which nobody lives.
        dying[chosen] = spread_deaths(counts, covered, dying[chosen] + 1e-50 * people + 1e-100)
    out["per_death"][...] = query.per_focal(kin, schedule, part, dying)
    if dying is not None and "total" in out:
        deaths = selection.of_focal(dying, part)
        out["deaths"][...] = deaths.sum(axis=2)
        out["total"][...] = np.einsum("pfkxt,pfxt->pfkt", np.nan_to_num(out["per_death"]), deaths)

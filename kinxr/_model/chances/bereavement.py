"""`rates.kin.bereavement()`: given these deaths, how many people lost whom?"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from kinxr._jobs.blocks import Arrays, Part
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import OptionError
from kinxr._model.call_options import COUNTED_KIN_PARAMETERS, FOCAL_PARAMETERS, LOSS_PARAMETERS, on_rates
from kinxr._model.chances.bereavement_terms import KinGroups, LossQuery, loss_query
from kinxr._model.chances.distribution import refuse_slow_kin
from kinxr._model.selection import Labels, positions
from kinxr._rates.batch import Batch
from kinxr._rates.death_counts import counted_deaths
from kinxr._rates.model import Model
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Source

MAX_LOSSES = 5
# Each total of persons, with the share that it sums.
_PERSONS = {"bereaved": "incidence", "ever_bereaved": "prevalence", "bereaved_stock": "point_prevalence"}


@with_parameters(FOCAL_PARAMETERS, COUNTED_KIN_PARAMETERS, LOSS_PARAMETERS)
@on_rates()
def bereavement(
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
    since: float | None = None,
    exact: bool = False,
    at_least: int = 1,
    clustering: float = 0,
    weights: xr.DataArray | None = None,
    cohort: Labels = None,
) -> xr.Dataset:
    """Compute the shares and the numbers of people who lose kin.

    Focal is the one who is bereaved, and `kin`, `kin_age` and `kin_sex` describe those who die. Someone who
    loses two of the named kin counts once. With a `step` other than 1, read "step" for "year" below. The
    manual's page Bereavement has the method.

    Parameters
    ----------
    focal_stage : label or list, optional
        The stage or place that Focal is in at the start of the year, or `slice(None)` for each of them. The
        numbers of persons and of deaths are then by stage too. By default she is anyone of her age.
    since : float, optional
        The first year whose deaths count towards prevalence. It needs changing rates. By default deaths
        count from Focal's birth.
    exact : bool, default False
        Whether to compute the true chance, which allows for kin coming in clumps. The default is the
        published formula, Π (1 − q)^k for k kin who each die with the chance q, with binomial ancestors. It
        takes kin to be independent, and so overstates the bereaved.
    at_least : int, default 1
        The number of losses that makes Focal bereaved, up to 5. Above 1, it needs `exact` or `clustering`,
        and incidence is that of a loss in the year which leaves her with that many or more. With
        `kin="parent"`, 2 gives double orphans.
    clustering : float, default 0
        The variance of a factor, with mean 1, by which the risk of death differs between families. It keeps
        the formula's mean number of deaths, and the risk of ancestors. A value of 1.25 fits surveys of child
        loss. It cannot be combined with `exact`.
    weights : float, Series or DataArray, optional
        The chance, from 0 to 1, that a relative counts at death, such as the chance of living with Focal. It
        may vary by `kin_type`, `kin_sex`, `kin_age`, `focal_sex`, `focal_age`, `year` and the rates' other
        dimensions. Ages may be groups, such as "60-69". By default everyone counts.

    Returns
    -------
    Dataset
        These shares, by `focal_sex`, Focal's age at the start of the year, `year` or `cohort`, and the
        rates' other dimensions:

        - `incidence`: those who lose such kin in the year.
        - `prevalence`: those who have lost such kin by the end of the year.
        - `point_prevalence`: those of the age class who have lost such kin by the start of the year, as a
          census would count orphans.

        If the rates have a `population`, there is also `focal_population`, the people of each sex and age.
        Unless `cohort` is given, there are then these totals too:

        - `bereaved`, `ever_bereaved` and `bereaved_stock`: the persons that the three shares stand for,
          summed over the sexes and ages that are kept.
        - `deaths`: all deaths of the cause in the year, at any age and of either sex.
        - `multiplier`: the persons `bereaved` for each death.

    See Also
    --------
    Dataset.kin.left_behind : Count the kin that each death leaves.
    Dataset.kin.adjust_hazards : Split a cause of death from total mortality, or add one.
    Dataset.kin.plot.bereaved : Draw the result.

    Examples
    --------
    The share of girls of 17 in Niger who had lost a parent in 2020:

    >>> niger = kinxr.datasets.world().sel(country="NER").kin.add_fathers("estimate")
    >>> orphans = niger.kin.bereavement(kin="parent", year=2020, focal_age=slice(0, 17), scheme="midpoint")
    >>> round(orphans.point_prevalence.sel(focal_sex="female", focal_age=17).item(), 2)
    0.25
    """
    source, query = loss_query(
        source, kin, cause, year, focal_age, focal_sex, focal_stage, kin_age, kin_sex, cohort=cohort
    )
    model = source.model
    _check_method(exact, at_least, clustering)
    if exact:
        for masks in query.groups:
            refuse_slow_kin(masks, model)
    first_time = _first_time(since, model)
    attrs: dict[str, float] = {"exact": int(exact), "at_least": int(at_least)}
    if since is not None:
        attrs["since"] = float(since)
    if clustering:
        attrs["clustering"] = float(clustering)
    query = replace(query, attrs=query.attrs | attrs)
    source, query = query.with_weights(weights, source, *_lived_through(query, first_time))

    by_focal = query.output("focal_sex", "kin_type", "focal_age")
    totals = query.output("focal_stage", "kin_type")
    outputs = {
        "incidence": (by_focal, "share who lose such kin in the step"),
        "prevalence": (by_focal, "share who have lost such kin by the end of the step"),
        "point_prevalence": (by_focal, "share who have lost such kin by the start of the year"),
    }
    if "population" in source.rates and cohort is None:
        outputs |= {
            "bereaved": (totals, "persons who lose such kin in the step"),
            "ever_bereaved": (totals, "persons who have lost such kin by the end of the step"),
            "deaths": (query.output("focal_stage"), "deaths in the step"),
            "multiplier": (totals, "persons bereaved for each death"),
            "bereaved_stock": (totals, "persons who have lost such kin by the start of the year"),
        }
    if "population" in source.rates:
        outputs["focal_population"] = (
            query.output("focal_sex", "focal_age"),
            "population of Focal's age and sex",
        )
    work = model.cells * len(model.ages) * (1e3 * len(query.counted) if exact else 30)
    return query.result(
        source, partial(_fill, query, first_time, exact, at_least, float(clustering)), outputs, work
    )


def _check_method(exact: bool, at_least: int, clustering: float) -> None:
    if not isinstance(at_least, int | np.integer) or not 1 <= at_least <= MAX_LOSSES:
        raise ValueError(f"at_least={at_least!r} must be a whole number from 1 to {MAX_LOSSES}.")
    if isinstance(clustering, bool) or not isinstance(clustering, Real) or not 0 <= clustering < np.inf:
        raise ValueError(f"clustering={clustering!r} must be one number from 0 up, such as 1.25.")
    if clustering and exact:
        raise OptionError(
            "clustering is an option of the published formula, and cannot go with exact. Leave one out.",
            "clustering",
            "exact",
        )
    if at_least > 1 and not (exact or clustering):
        raise OptionError(
            "The published formula gives only the chance of any loss. Pass exact=True with at_least, or "
            "clustering above 0.",
            "exact",
            "at_least",
        )


def _first_time(since: float | None, model: Model) -> int:
    """The first time whose deaths count towards prevalence. Time 0 is the stable past."""
    if since is None:
        return 0
    if model.years is None:
        raise ValueError("since needs changing rates: a year dimension, without stable=True.")
    if np.ndim(since) > 0 or isinstance(since, slice):
        raise ValueError(f"since={since!r} must be one year.")
    return int(positions("since", since, model.years)[0]) + 1


def _lived_through(query: LossQuery, since: int) -> tuple[np.ndarray, np.ndarray]:
    """The ages of Focal and the times at which deaths are counted, and so weights are needed."""
    ages, times, past_the_end = query.selection.times({})
    births = np.where(past_the_end, times, times - ages[:, None] - 1)
    if ages.max() < query.ages().max():  # the people of an open class were born earlier
        births[ages.argmax()] -= query.selection.model.tail
    first = min(max(births.min(), since), times.min())
    return np.arange(ages.max() + 1), np.arange(first, times.max() + 1)


def _fill(
    query: LossQuery,
    since: int,
    exact: bool,
    at_least: int,
    clustering: float,
    batch: Batch,
    part: Part,
    out: Arrays,
) -> None:
    from kinxr._engine.chance import loss_chances

    selection = query.selection
    batch, groups = query.weighted_groups(batch)
    schedule = build_schedule(batch, selection.model)
    _, times, past_the_end = selection.times(part)
    deaths = loss_chances.pooled_causes(schedule.deaths, query.causes)
    method = (
        loss_chances.exact_losses if exact else partial(loss_chances.formula_losses, clustering=clustering)
    )
    of_cells = partial(method, schedule, deaths, groups, at_least=at_least)
    shares = loss_chances.shares_bereaved(
        of_cells, schedule, selection.focal_sexes, query.ages(), query.times(), since
    )
    out = selection.with_one_focal_axis(out, others=(*_PERSONS, "deaths", "multiplier"))
    for name, share in zip(_PERSONS.values(), shares, strict=True):
        out[name][...] = query.per_focal(share, schedule, part)
        out[name][..., past_the_end] = np.nan
    if "focal_population" in out:
        people = selection.of_focal(selection.people(schedule), part)
        out["focal_population"][...] = np.where(past_the_end, np.nan, people)
    if "bereaved" not in out:
        return
    for name, of_each in _PERSONS.items():
        persons = np.einsum("pfkxt,pfxt->pfkt", np.nan_to_num(out[of_each]), people)
        out[name][...] = persons.reshape(len(persons), -1, *out[name].shape[1:]).sum(axis=1)
    dying = counted_deaths(batch, selection.model, schedule, query.causes)[:, times[0]].sum(axis=(2, 4))
    stages = selection.focal_stages
    dying = dying.sum(axis=2, keepdims=True) if stages is None else dying.take(stages, axis=2)
    out["deaths"][...] = dying.swapaxes(1, 2)
    out["multiplier"][...] = out["bereaved"] / np.where(out["deaths"] > 0, out["deaths"], np.nan)[:, :, None]

"""Turn a batch of raw rates into a `Schedule`, the arrays that the engine projects."""

from typing import Any

import numpy as np

from kinxr._engine.vital_rates.midpoint import MidpointSchedule
from kinxr._engine.vital_rates.schedule import Schedule
from kinxr._facts.variables import HALF_SHARES
from kinxr._messages.errors import RatesError, place, show
from kinxr._messages.warning import warn
from kinxr._rates.batch import Batch
from kinxr._rates.estimated_sizes import cohorts_table
from kinxr._rates.model import Model
from kinxr._rates.open_class import with_tail
from kinxr._rates.refine import refine
from kinxr._rates.union_shares import unions_of

_MOST_SHORTFALL = 0.01  # births for each person
_MIDDLE_AGE, _MANY_INCOMERS = 40, 0.2
_MOST_PER_MOVER = 20  # incomers' share of a place may be this many times their chance of having moved there


def build_schedule(batch: Batch, model: Model) -> Schedule:
    refined = refine(batch, model)
    if model.tail:
        refined = with_tail(refined, model.tail, model.step)
    n_sexes, n_stages, n_ages = len(model.sexes), model.n_stages, len(model.ages) + model.tail
    n_times = model.n_times_needed

    def over_time(values: np.ndarray, *shape: int) -> np.ndarray:
        """From years to the engine's times, of which the first is the stable past."""
        if values.shape[1] > 1:
            values = values.take(np.arange(n_times) - 1, axis=1, mode="clip")
        return np.broadcast_to(values, (len(batch), n_times, *shape))

    def optional(name: str) -> np.ndarray | None:
        return over_time(refined[name], n_sexes, refined[name].shape[3], n_ages) if name in refined else None

    n_born = n_stages if model.inherits else 1
    ratio = refined["sex_ratio_at_birth"][..., :n_born]
    sex_share = np.stack([(1 if sex == "female" else ratio) / (1 + ratio) for sex in model.sexes], axis=2)
    one = np.ones((1,) * 6)
    cause_share = one
    if model.causes is not None:
        total = refined["mortality"].sum(axis=4, keepdims=True)
        cause_share = refined["mortality"] / np.where(total > 0, total, 1)
    survival = over_time(refined["survival"], n_sexes, n_stages, n_ages)
    arrays: dict[str, Any] = {
        "survival": survival,
        "transition": over_time(refined.get("transition", one), n_sexes, n_stages, n_stages, n_ages),
        "cause_share": over_time(cause_share, n_sexes, n_stages, model.n_causes, n_ages),
        "fertility": over_time(refined["fertility"] * model.step, n_sexes, n_stages, n_ages),
        "sex_share": over_time(sex_share, n_sexes, n_born),
        "given_population": _with_final_population(optional("population"), survival, model),
        "given_parent_age": optional("parent_age"),
        "birth_stage": over_time(refined["birth_stage"], n_stages, n_stages) if model.inherits else None,
        "follows_focal": model.follows_focal,
        "stages_are_parities": model.parity,
        "parity_ratios": optional("parity_fertility"),
        "half_share": np.stack([batch.values[name] for name in HALF_SHARES], -1)
        if model.half_siblings
        else None,
        "unions": unions_of(refined, over_time, batch, model) if model.partners else None,
    }
    if "estimated_sizes" in refined and refined["parity_fertility"].shape[1] > 1:
        # Those who live in the stable past all have the fertility of the first year.
        past = cohorts_table(batch, {name: values[:, :1] for name, values in refined.items()}, model)
        arrays["parity_ratios"] = np.array(arrays["parity_ratios"])
        arrays["parity_ratios"][:, :1] = past
    if model.scheme == "midpoint":
        first_half = over_time(refined["first_half"], n_sexes, n_stages, n_ages)
        schedule: Schedule = MidpointSchedule(**arrays, first_half=first_half)
    else:
        schedule = Schedule(**arrays)
    _check_births(schedule, batch, model)
    if model.counts_kin and model.inherits and model.parent_age_from != "population":
        _warn_of_swamped_places(schedule, batch, model)
    return schedule


def _with_final_population(
    population: np.ndarray | None, survival: np.ndarray, model: Model
) -> np.ndarray | None:
    """No population is given for the end of the last year, so it is the survivors of the one before."""
    if population is None or not model.closing or model.n_times_needed < model.n_times:
        return population
    population = population.copy()
    surviving = survival[:, -2] if population.shape[3] > 1 else survival[:, -2].mean(axis=2, keepdims=True)
    population[:, -1, ..., 1:] = (population[:, -2] * surviving)[..., :-1]
    return population


def _check_births(schedule: Schedule, batch: Batch, model: Model) -> None:
    barren = np.isnan(schedule.parent_age[:, :, :, 0, 0])
    if barren.any():
        raise RatesError(
            f"There are no births{_first_place(barren, batch, model)}: nobody is alive at an age with "
            "fertility above 0. Check population, and that survival is not in fact death_probability."
        )
    if model.inherits and model.stages is not None:
        are_born = schedule.stages_of_birth(schedule.parent_age) > 0
        fatherless = are_born[:, :, :1] & ~are_born
        if fatherless.any():
            stage = int(np.argwhere(fatherless)[0, 3])
            raise RatesError(
                f"Children are born in stage={show(model.stages[stage])}, but have no father"
                f"{_first_place(fatherless[..., stage], batch, model)}: no man has children there. Check the "
                "men's fertility and population, and birth_stage."
            )
    if schedule.parity_ratios is not None and not schedule.parity_ratios.max(axis=4).all():
        from kinxr._engine.vital_rates.parities import Parities  # Numba takes a while to import

        by_sex = [Parities(schedule, model.n_times_needed, sex).shortfall for sex in range(len(model.sexes))]
        too_many = np.stack(by_sex, axis=2) > _MOST_SHORTFALL
        if too_many.any():
            raise RatesError(
                f"fertility{_first_place(too_many, batch, model)} asks for more children than "
                "parity_fertility allows, as that is 0 at some parity. Give it a rate above 0 there, or "
                "leave fertility out."
            )


def _warn_of_swamped_places(schedule: Schedule, batch: Batch, model: Model) -> None:
    """Warn where the stable population has so few births in a place that even rare moves fill it."""
    assert model.stages is not None
    assert schedule.birth_stage is not None
    age = min(round(_MIDDLE_AGE / model.step), len(model.ages) - 1)
    shares, born_in = schedule.focal_stages.shares[:, 0, 0], schedule.focal_stages.born_in[:, 0, 0, ..., age]
    incomers = born_in * (1 - np.eye(model.n_stages))
    moved = incomers * shares[..., age, None] / np.maximum(shares[:, None, :, 0], 1e-300)
    is_swamped = (incomers > np.maximum(_MANY_INCOMERS, _MOST_PER_MOVER * moved)).any(axis=2)
    are_places = (schedule.birth_stage[:, 0] == np.eye(model.n_stages)).all(axis=(1, 2))[:, None]
    for population, stage in np.argwhere(is_swamped & are_places & (shares[..., age] > 1e-9))[:1]:
        warn(
            "In the stable population of these rates, the place that grows fastest dwarfs another, and fills "
            f"it with its people. In {show(model.stages[stage])}{place(batch.population(int(population)))}, "
            f"{incomers[population, stage].sum():.0%} of those aged {show(model.ages[age])} were born "
            "elsewhere, though few move there. For real places, give changing rates with their population."
        )


def _first_place(bad: np.ndarray, batch: Batch, model: Model) -> str:
    population, time, sex = np.unravel_index(bad.argmax(), bad.shape)
    where = batch.population(int(population))
    if model.years is not None:
        where["year"] = model.years[np.clip(time - 1, 0, len(model.years) - 1)]
    return place({**where, "sex": model.sexes[sex]})

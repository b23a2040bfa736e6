"""The model of one call, built once from its options and the labels of the rates. No value is looked at.

To add an option, add a row to `OPTIONS` and an argument to `build_model` that sets a field of `Model`.
Signatures, docstrings and flags follow from `OPTIONS`, and the attributes of results from `Model.attrs`.
"""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kinxr._facts.labels import LONGEST_PERIOD, tidy_numbers
from kinxr._facts.variables import births_form
from kinxr._messages.errors import RatesError, check_choice, listing
from kinxr._rates.open_class import tail_length

MAX_AGE_CLASSES = 5_000
MAX_PARITIES = 30
MAX_CELLS = 50_000_000  # of one population's rates on the model's grid
# Where kin depend on Focal's stage, time goes with the cube of the stages.
MAX_PLACES = 60
MAX_PLACE_CELLS = 20_000_000


class Option(NamedTuple):
    kind: Any  # its type; a bool is False by default, and any other option is None
    meaning: str
    choices: tuple[str, ...] = ()


OPTIONS = {
    "stable": Option(
        bool,
        "treat each year as a stable population of its own, and do not follow the rates from year to year",
    ),
    "step": Option(
        float | None,
        "the length of a step in years, such as 5 or 1/4. The default is 1, or the interval of the "
        "transitions between stages",
    ),
    "scheme": Option(
        str | None,
        "when births and deaths fall within a step. At single years, caswell, the scheme of the papers and "
        "DemoKin, is typically 4% from the result in continuous time, and midpoint 0.05%. The default is "
        "caswell, unless the rates have family sizes",
        ("midpoint", "caswell"),
    ),
    "parity": Option(
        bool,
        "take the stages as parities, so that no parent is in the first. This is the papers' model, in which "
        "births are still Poisson, and not the model of real family sizes",
    ),
}


@dataclass(frozen=True)
class Model:
    step: float
    scheme: str
    parity: bool
    sexes: tuple[str, ...]
    stages: np.ndarray | None
    causes: np.ndarray | None
    n_parities: int
    given_ages: np.ndarray  # as the rates give them
    ages: np.ndarray  # as the model runs on them
    given_years: np.ndarray | None  # None under stable rates, where time drops out
    years: np.ndarray | None
    tail: int  # age classes that the model adds within an early open class
    male_fertility: str
    parent_age_from: str
    half_siblings: bool
    partners: str  # what the shares in a union vary by, or "" if there are none
    estimated: tuple[str, ...]  # any of "age_gap", "family_sizes", "childlessness" and "partner_age_gap"
    inherits: bool  # whether a child's first stage depends on the parent's
    by_focal_stage: bool = False  # whether results are conditional on Focal's stage
    counts_kin: bool = False  # False if the call needs only the rates and their population
    closing: bool = False  # whether the model runs on to the end of the last year
    uses_last_step: bool = True  # whether the result depends on the deaths in the last step
    horizon: float = math.inf  # years from the first one, after which the rates do not matter to the call

    @property
    def attrs(self) -> dict[str, Any]:
        """What every result says of its model."""
        attrs: dict[str, Any] = {
            "rates": "stable" if self.years is None else "changing",
            "step": self.step,
            "scheme": self.scheme,
            "parity": int(self.parity),
            "last_age": float(self.ages[-1]),
            "sexes": " ".join(self.sexes),
            "parent_age_from": self.parent_age_from,
        }
        if self.years is not None:
            attrs |= {"first_year": float(self.years[0]), "last_year": float(self.years[-1])}
        if len(self.sexes) == 2:
            attrs["male_fertility"] = self.male_fertility
        if self.n_parities:
            attrs["family_sizes"] = "by parity"
        if self.half_siblings:
            attrs["side_kin"] = "with half-kin through men"
        if self.partners:
            attrs["partners"] = self.partners
        if self.inherits:
            attrs["stage_of_birth"] = "inherited"
        if self.by_focal_stage:
            attrs["given_stage"] = "Focal's at each age"
        if "family_sizes" in self.estimated:
            attrs["childlessness"] = "given"
        return attrs | dict.fromkeys(self.estimated, "estimated")

    @property
    def follows_focal(self) -> bool:
        """Whether kin depend on Focal's own stage, so that the model must keep track of it."""
        return self.inherits or self.by_focal_stage

    def on_single_years(self) -> "Model":
        if self.step <= 1 or (self.stages is not None and self.given_ages[1] > 1):
            return self
        ages = np.arange(math.floor(self.given_ages[-1] + 1e-6) + 1)
        years = None if self.given_years is None else _years(self.given_years, 1)
        return replace(
            self, step=1.0, ages=ages, years=years, tail=tail_length(self.given_ages[-1], ages[-1], 1)
        )

    @property
    def splits_ages(self) -> bool:
        return np.diff(self.given_ages).max() > self.step + 1e-6

    @property
    def is_exercise(self) -> bool:
        """Whether the table ends before age 40, as classroom examples do. Most warnings then do not apply."""
        return self.given_ages[-1] < 40

    @property
    def years_lacking(self) -> float:
        """By how much the rates end before the last step does."""
        if self.years is None or self.given_years is None:
            return 0
        width = self.given_years[1] - self.given_years[0] if len(self.given_years) > 1 else self.step
        return round(self.years[-1] + self.step - self.given_years[-1] - width, 6)

    @property
    def n_times(self) -> int:
        """The number of times: the stable past, each year, and the end of the last year if `closing`."""
        return 1 if self.years is None else 1 + len(self.years) + self.closing

    def before_horizon(self, years: np.ndarray | None) -> int:
        """How many of these years, the model's or the rates' own, are needed."""
        return 1 if years is None else int(np.count_nonzero(years < years[0] + self.horizon - 1e-6))

    @property
    def n_times_needed(self) -> int:
        """The number of times up to the horizon. Later rates are checked, but not refined."""
        n_years = self.before_horizon(self.years)
        return self.n_times if self.years is None or n_years == len(self.years) else 1 + n_years

    @property
    def n_stages(self) -> int:
        return 1 if self.stages is None else len(self.stages)

    @property
    def n_causes(self) -> int:
        return 1 if self.causes is None else len(self.causes)

    @property
    def cells(self) -> int:
        """The size of one population's largest array of rates."""
        per_age = len(self.sexes) * self.n_stages * max(self.n_stages, self.n_causes, self.n_parities)
        return self.n_times * (len(self.ages) + self.tail) * per_age

    @property
    def cells_needed(self) -> int:
        return self.cells // self.n_times * self.n_times_needed


def build_model(
    rates: xr.Dataset,
    stable: bool = False,
    step: float | None = None,
    scheme: str | None = None,
    parity: bool = False,
) -> Model:
    """The model of these standard rates under these options."""
    given_ages, n_parities = rates.age.values, rates.sizes["parity"] if "parity_fertility" in rates else 0
    check_choice("scheme", scheme, (*OPTIONS["scheme"].choices, None))
    if n_parities and scheme == "caswell":
        raise ValueError(
            "Births by parity need scheme='midpoint'. Leave scheme out, or drop parity_fertility."
        )
    if parity and n_parities:
        raise ValueError("The rates have parity_fertility, which needs no parity=True. Leave that out.")
    if parity and rates.sizes.get("stage", 1) < 2:
        raise ValueError("parity=True needs rates with a `transition` between two or more stages.")
    inherits = "birth_stage" in rates
    if parity and inherits:
        raise ValueError("Everyone is born at the first parity. Leave out parity=True, or drop birth_stage.")
    step = _checked_step(step, given_ages, staged="transition" in rates, merges=inherits)
    n_ages = math.floor(given_ages[-1] / step + 1e-6) + 1
    if not 2 <= n_ages <= MAX_AGE_CLASSES:
        raise ValueError(
            f"step={step:g} gives {n_ages:,} age classes; the limits are 2 and {MAX_AGE_CLASSES:,}."
        )
    changing = "year" in rates.dims and not stable
    parents = "population" if changing and "population" in rates else "model"
    model = Model(
        step=step,
        scheme=scheme or ("midpoint" if n_parities else "caswell"),
        parity=bool(parity),
        sexes=tuple(str(sex) for sex in np.atleast_1d(rates.sex.values)) if "sex" in rates else ("female",),
        stages=rates.stage.values if "stage" in rates.dims else None,
        causes=rates.cause.values if "cause" in rates.dims else None,
        n_parities=n_parities,
        given_ages=given_ages,
        ages=tidy_numbers(np.arange(n_ages) * step),
        given_years=rates.year.values if changing else None,
        years=_years(rates.year.values, step) if changing else None,
        tail=tail_length(given_ages[-1], (n_ages - 1) * step, step),
        male_fertility=male_fertility(rates),
        parent_age_from="parent_age" if "parent_age" in rates else parents,
        half_siblings="half_by_father" in rates and rates.sizes.get("sex") == 2,
        partners=_partners(rates),
        estimated=estimated_assumptions(rates),
        inherits=inherits,
    )
    if model.cells > MAX_CELLS:
        raise ValueError(
            f"At step={step:g} the rates of one population take {model.cells:,} cells; the limit is "
            f"{MAX_CELLS:,}. Use a longer step or fewer years."
        )
    return model


def _partners(rates: xr.Dataset) -> str:
    if "partnered" not in rates or "partner_age_gap" not in rates or rates.sizes.get("sex") != 2:
        return ""
    return "by age, sex and childlessness" if "partnered_childless" in rates else "by age and sex"


def check_places(model: Model) -> None:
    """Refuse more places or stages than can be projected when kin depend on Focal's own."""
    if not model.follows_focal:
        return
    per_pair = model.n_times * (len(model.ages) + model.tail) * len(model.sexes)
    most = min(MAX_PLACES, math.isqrt(MAX_PLACE_CELLS // per_pair))
    if model.n_stages > most:
        raise ValueError(
            f"There are {model.n_stages} places or stages on which kin depend; the limit is {most} for these "
            f"years and ages, and never more than {MAX_PLACES}. Merge places, or use fewer years, step=5 or "
            "stable=True."
        )


def male_fertility(rates: xr.Dataset) -> str:
    """Where men's fertility comes from: it is "given", "made" by `add_fathers`, or the "women's"."""
    births = rates.variables[births_form(rates)]
    if "sex" not in births.dims:
        return "women's"
    return births.attrs.get("male_fertility", "given")


def has_estimated_sizes(rates: xr.Dataset) -> bool:
    return all(name in rates for name in ("estimated_sizes", "parity_fertility", "fertility"))


def estimated_assumptions(rates: xr.Dataset) -> tuple[str, ...]:
    """The names of the assumptions that kinxr has estimated for these rates."""
    gap = rates.variables[births_form(rates)].attrs.get("age_gap")
    is_estimated = {
        "age_gap": male_fertility(rates) == "made" and gap == "estimated",
        "family_sizes": has_estimated_sizes(rates),
        "childlessness": has_estimated_sizes(rates) and "childless_share" not in rates,
        "partner_age_gap": bool(_partners(rates))
        and rates.partner_age_gap.attrs.get("age_gap") == "estimated",
    }
    return tuple(name for name in is_estimated if is_estimated[name])


def _checked_step(step: float | None, ages: np.ndarray, staged: bool, merges: bool) -> float:
    """The step in years. With stages it is the transition's interval, or a multiple of that if `merges`."""
    if step is not None and (isinstance(step, bool) or not isinstance(step, Real) or not 0 < step < math.inf):
        raise ValueError(f"step={step!r} must be a positive number of years.")
    if staged:
        widths = np.diff(ages)
        if not np.allclose(widths, widths[0]):
            raise RatesError(f"With a transition, ages must be evenly spaced; they are {listing(ages)}.")
        n_parts = max(round(step / widths[0]), 1) if merges and step is not None else 1
        if step is not None and not math.isclose(step, n_parts * widths[0], rel_tol=1e-6):
            raise ValueError(
                f"step={step:g} differs from the {widths[0]:g} years of the transition, which cannot be "
                "refined. Leave step out."
            )
        step = float(n_parts * widths[0])
    if step is None:
        return 1.0
    parts = max(step, 1 / step)
    if not math.isclose(parts, round(parts), rel_tol=1e-6):
        raise ValueError(f"step={step:g} must be a whole number of years, or 1/2, 1/3, 1/4 … of a year.")
    return float(round(parts)) if step >= 1 else 1 / round(parts)


def breaks_in(years: np.ndarray) -> np.ndarray:
    """The positions of the years after which the next one is not the following period."""
    spacing = np.diff(years)
    return np.flatnonzero(
        ~np.isclose(spacing, spacing.min(initial=LONGEST_PERIOD)) | (spacing > LONGEST_PERIOD)
    )


def _years(given: np.ndarray, step: float) -> np.ndarray:
    if len(given) == 1:
        return given
    uneven = breaks_in(given)
    if len(uneven):
        raise RatesError(
            f"year={given[uneven[0]]} is followed by {given[uneven[0] + 1]}, but changing rates need years "
            f"evenly spaced at {LONGEST_PERIOD} or less. Pass stable=True to treat each year on its own, "
            f"or interpolate first: rates.interp(year=range({given[0]:.0f}, {given[-1] + 1:.0f})).",
            "stable",
        )
    n_years = math.ceil((given[-1] + (given[1] - given[0]) - given[0]) / step - 1e-6)
    return tidy_numbers(given[0] + np.arange(n_years) * step)

"""Check a call's rates, build its model, and find the dimensions along which populations differ."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from kinxr._facts.variables import (
    DEFAULT_SEX_RATIO,
    ESTIMATED_PARITIES,
    FATHERS_FACTORS,
    HALF_SHARES,
    MODEL_DIMS,
    MORTALITY_FORMS,
    OF_ESTIMATED_SIZES,
    VARIABLES,
    fathers_marks,
    mortality_form,
)
from kinxr._messages.errors import RatesError, listing
from kinxr._messages.warning import new_call, warn
from kinxr._rates.age_gap import estimated_partners_gap
from kinxr._rates.model import MAX_PARITIES, Model, build_model, has_estimated_sizes
from kinxr._rates.open_class import LIFE_EXPECTANCY, with_open_class
from kinxr._rates.standard import standardise

_RESULT_DIMS = {"focal_age", "focal_sex", "kin_age", "kin_sex", "kin_stage", "kin_type", "state", "cohort"}
_RESULT_DIMS |= {"number", "focal_stage"}

WITHOUT_FAMILY_SIZES = "Leave out family sizes and real_families, and use add_fathers and scheme='midpoint'."


@dataclass(frozen=True)
class Source:
    rates: xr.Dataset
    model: Model
    dims: tuple[Hashable, ...]  # along which populations differ
    call: str = field(default_factory=new_call)  # an id that its jobs share, so that they warn once

    @property
    def coords(self) -> xr.Coordinates:
        """The coordinates that results inherit."""
        inherited = [
            name
            for name, coord in self.rates.coords.items()
            if set(coord.dims) <= set(self.dims) and name not in {*_RESULT_DIMS, *MODEL_DIMS} - {"year"}
        ]
        return self.rates.coords.to_dataset().drop_vars(set(self.rates.coords) - set(inherited)).coords


def open_source(rates: xr.Dataset, **options: Any) -> Source:
    """Check all that can be checked without values. Under stable rates, each year is a population."""
    found = list(rates.data_vars)
    if "kin_count" in found:
        raise RatesError("This is a network of kin. Make this call on the rates that it was projected from.")
    with_expectancy = any(name in rates for name in LIFE_EXPECTANCY)
    rates = _used_variables(standardise(rates, keep_others=with_expectancy), found)
    _check_dims(rates)
    model = build_model(rates, **options)
    rates = _with_fathers_of(model, rates)
    dims = dict.fromkeys(dim for variable in rates.data_vars.values() for dim in variable.dims)
    model_dims = (*MODEL_DIMS, "parity") if "parity_fertility" in rates else MODEL_DIMS
    years = ("year",) if "year" in rates.dims and model.years is None else ()
    return Source(rates, model, tuple(dim for dim in dims if dim not in model_dims) + years)


def _with_fathers_of(model: Model, rates: xr.Dataset) -> xr.Dataset:
    """Rescale men's fertility from `add_fathers` to this model's kind of rates, stable or changing.

    It was made to fit one kind, and the rates carry its factor for the other.
    """
    name, other = FATHERS_FACTORS[:: 1 if model.years is None else -1]
    if "fertility" not in rates or "sex" not in rates.fertility.coords:
        return rates
    marks, kind = fathers_marks(rates.fertility), name.partition("_")[0]
    if marks.get("male_fertility") != "made":
        if name in rates:
            warn(
                f"{name} is not applied, since fertility has lost the attribute male_fertility='made'. Drop "
                "that variable if you have replaced the men's rates, and otherwise put the attribute back."
            )
        return rates.drop_vars(FATHERS_FACTORS, errors="ignore")
    if name not in rates:
        made_for = marks.get("fathers_for", "changing" if "year" in rates.dims else kind)  # 0.2 did not say
        if made_for != kind and other not in rates and "population" in rates:
            warn(
                f"Men's fertility was made for {made_for} rates, and lacks {name}, its factor for {kind} "
                "ones. Men's children may be far off. Keep all that add_fathers gives, or make them anew."
            )
        return rates
    factor = rates[name].variable.where(rates[name].variable > 0, 1)
    fertility = rates.fertility.variable * (1 + (factor - 1) * (rates.sex.variable == "male"))
    way_back = rates[other].variable.where(rates[other].variable > 0, 1) if other in rates else 1
    attrs = rates.fertility.attrs | {"fathers_for": kind}
    return rates.drop_vars(name).assign(
        {"fertility": (fertility.dims, fertility.data, attrs), other: way_back / factor}
    )


def require_mortality(rates: xr.Dataset, found: list[Hashable]) -> None:
    if not any(form in rates for form in MORTALITY_FORMS):
        raise RatesError(
            f"The rates have no mortality. Add one of {', '.join(MORTALITY_FORMS)}; "
            f"the variables found were {listing(found) or 'none'}."
        )
    form = mortality_form(rates)
    if "age" not in rates.dims or rates.sizes["age"] < 2:
        raise RatesError(
            f"The rates need a dimension 'age' with at least two ages; {form} has "
            f"{listing(rates[form].dims)}. Rename the dimension that holds the ages."
        )
    if rates.age.values[0] != 0:
        raise RatesError(f"The first age is {rates.age.values[0]}, but {form} is needed from age 0.")


def _used_variables(rates: xr.Dataset, found: list[Hashable]) -> xr.Dataset:
    require_mortality(rates, found)
    if "fertility" not in rates and "parity_fertility" not in rates:
        raise RatesError(
            f"The rates have no fertility (or fx, asfr); the variables found were {listing(found)}."
        )
    if "sex_ratio_at_birth" not in rates:
        rates = rates.assign(sex_ratio_at_birth=DEFAULT_SEX_RATIO)
    if any(name in rates for name in HALF_SHARES):
        rates = rates.assign({name: 0.0 for name in HALF_SHARES if name not in rates})
    rates = with_open_class(_with_partners_gap(rates))
    leading = rates[mortality_form(rates)]
    # The other forms are kept only to be checked against the one that sets survival.
    others = set(MORTALITY_FORMS).intersection(rates.data_vars) - {"mortality"}
    unused = {name for name in others if not set(rates[name].dims) <= set(leading.dims)}
    if not has_estimated_sizes(rates):
        unused |= set(OF_ESTIMATED_SIZES)
    if "parent_age" in rates and "age" not in rates.parent_age.dims:
        raise RatesError("parent_age has no dimension 'age'. It is a distribution over ages, not a mean age.")
    return rates[[name for name in rates.data_vars if name in VARIABLES and name not in unused]]


def _with_partners_gap(rates: xr.Dataset) -> xr.Dataset:
    """Shares in a union may come as a variable of the rates, without `add_partners`."""
    if (
        "partnered" in rates
        and "partner_age_gap" not in rates
        and "age" in getattr(rates.get("fertility"), "dims", ())
    ):
        with suppress(RatesError):  # a call that needs the gap then asks for it
            return rates.assign(partner_age_gap=estimated_partners_gap("estimate", rates.fertility))
    return rates


def _check_dims(rates: xr.Dataset) -> None:
    for dim in _RESULT_DIMS.intersection(rates.dims):
        raise RatesError(f"The rates have a dimension {dim!r}, a name that results use. Rename it.")
    if "parity_fertility" in rates:
        _check_parity_table(rates)
    for name in ("transition", "birth_stage"):
        if name in rates and not {"stage", "next_stage"} <= set(rates[name].dims):
            raise RatesError(
                f"{name} needs the dimensions 'stage' and 'next_stage'; it has {listing(rates[name].dims)}."
            )
    if "stage" in rates.sex_ratio_at_birth.dims and "birth_stage" not in rates:
        raise RatesError(
            "sex_ratio_at_birth can vary by stage only beside birth_stage, since it goes by the stage in "
            "which a child is born. Select one stage of it."
        )
    if "stage" in rates.dims and "transition" not in rates:
        raise RatesError(
            "The rates have a dimension 'stage' but no transition. Add one, or rename the dimension "
            "to project each group on its own."
        )


def _check_parity_table(rates: xr.Dataset) -> None:
    if "stage" in rates.dims:
        raise RatesError(f"parity_fertility cannot be combined with stages. {WITHOUT_FAMILY_SIZES}")
    for name, variable in rates.data_vars.items():
        if name != "parity_fertility" and "parity" in variable.dims:
            raise RatesError(
                f"{name} varies by parity, but only parity_fertility may. Select one parity of it."
            )
    if "fertility" not in rates and "age" not in rates.parity_fertility.dims:
        raise RatesError("parity_fertility has no ages, so it gives only ratios. Add fertility beside it.")
    if "estimated_sizes" in rates and rates.sizes["parity"] != ESTIMATED_PARITIES:
        raise RatesError(
            "parity_fertility is not the table that was estimated. To use it, drop estimated_sizes."
        )
    if rates.sizes["parity"] > MAX_PARITIES:
        raise RatesError(f"There are {rates.sizes['parity']} parities; the limit is {MAX_PARITIES}.")

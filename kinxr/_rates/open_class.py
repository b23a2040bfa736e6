"""What labelled rates say of an open age class that starts early."""

import xarray as xr

from kinxr._facts.variables import mortality_form
from kinxr._rates.tail import closes_early

LIFE_EXPECTANCY = ("life_expectancy", "ex")


def with_open_mortality(rates: xr.Dataset) -> xr.Dataset:
    """Certain death in an early open class says nothing of when. A life table's e or L there does."""
    form = mortality_form(rates)
    if "mortality" in rates or form == "person_years" or not closes_early(rates.age.values[-1]):
        return rates
    expectancy = next(
        (rates[name] for name in LIFE_EXPECTANCY if "age" in getattr(rates.get(name), "dims", ())), None
    )
    if expectancy is None and {"survivors", "person_years"} <= set(rates):
        expectancy = rates.person_years / rates.survivors.where(rates.survivors > 0)
    if expectancy is None or not set(expectancy.dims) <= set(rates[form].dims):
        return rates
    if form == "survivors":  # mortality would otherwise take their place
        alive = rates.survivors
        survival = alive.shift(age=-1, fill_value=0) / alive.where(alive != 0, 1)
        rates = rates.assign(survival=survival.variable)
    is_open = rates.age == rates.age.values[-1]
    return rates.assign(mortality=(1 / expectancy.where(is_open & (expectancy > 0))).variable)


def open_class_marks(rates: xr.Dataset) -> dict[str, str]:
    """A chance of surviving an early open class stands as it is, unless `mortality` is beside it.

    These attributes let it stand after `mortality` has been derived from it.
    """
    form = mortality_form(rates)
    if form not in ("survival", "death_probability") or not closes_early(rates.age.values[-1]):
        return {}
    if rates[form].attrs.get("open_class") == "constant":
        return {"open_class": "constant"}
    if rates[form].chunks or "age" not in rates[form].dims:
        return {}
    last = rates.isel(age=-1)
    is_certain = last[form] == (0 if form == "survival" else 1)
    has_hazard = "mortality" in last and (last.mortality.chunks or last.mortality.notnull().any())
    return {} if has_hazard or is_certain.any() or last[form].isnull().all() else {"open_class": "constant"}

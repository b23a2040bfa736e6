"""Put two sets of rates in one form and on one grid, so that `decompose` can move from one to the other."""

from functools import partial

import numpy as np
import xarray as xr

from kinxr._changes.age_grids import refined_mortality
from kinxr._changes.combine import can_be_refined, on_single_ages
from kinxr._changes.hazards.split_causes import REST
from kinxr._facts.variables import DEFAULT_SEX_RATIO, FATHERS_FACTORS, HALF_SHARES, MORTALITY_FORMS
from kinxr._messages.errors import RatesError, listing
from kinxr._rates.life_table import cumulative_hazard
from kinxr._rates.open_class import closes_early, hazards_to_own_ends, rising_survival
from kinxr._rates.spans import age_widths
from kinxr._rates.standard import along_age, as_variable

CERTAIN_DEATH = "certain_death"  # 1 where survival is 0, which no hazard can give
_IF_ABSENT = {
    "sex_ratio_at_birth": DEFAULT_SEX_RATIO,
    **dict.fromkeys(FATHERS_FACTORS, 1.0),
    **dict.fromkeys((*HALF_SHARES, "constant_open_class", "refining_loss", CERTAIN_DEATH), 0.0),
}


def as_hazards(rates: xr.Dataset) -> xr.Dataset:
    """The rates with `mortality` in place of any other form, and the oldest ages filled as in the model."""
    ages, widths = rates.age.values, age_widths(rates)
    forms = {name: rates[name].broadcast_like(widths) for name in MORTALITY_FORMS if name in rates}
    complete = refined_mortality(forms, ages)
    given = forms.get("mortality", widths * np.nan)
    total = given.sum({"cause"}.intersection(given.dims), skipna=False)
    hazard = along_age(partial(hazards_to_own_ends, ages), complete["survival"], total)
    if "cause" in given.dims:
        of_all = complete["mortality"].sum("cause", skipna=False)
        hazard = hazard * complete["mortality"] / of_all.where(of_all != 0, 1)
    rates = rates.drop_vars(forms).assign(mortality=as_variable("mortality", hazard))
    if set(forms) != {"mortality"}:
        rates[CERTAIN_DEATH] = (complete["survival"] == 0).astype(float)
    return rates


def point_as_rates(point: xr.Dataset) -> xr.Dataset:
    """Turn a point between two sets of rates back into rates that the model takes.

    The flags `constant_open_class` and `certain_death` apply only where they are exactly 1.
    """
    if "constant_open_class" in point:
        point = point.assign(constant_open_class=point.constant_open_class // 1)
    if CERTAIN_DEATH not in point:
        return point
    total = point.mortality.sum({"cause"}.intersection(point.mortality.dims), skipna=False)
    survival = np.e ** (-total * age_widths(point)) * (point[CERTAIN_DEATH] < 1)
    return point.drop_vars(CERTAIN_DEATH).assign(survival=as_variable("survival", survival))


def ends_of_line(a: xr.Dataset, b: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """The two sets of rates with the same variables and labels, and with their gaps in the same places."""
    if not np.array_equal(a.age, b.age) and can_be_refined(a) and can_be_refined(b):
        a, b = (on_single_ages(rates) if np.diff(rates.age).max() > 1 else rates for rates in (a, b))
    a, b = as_hazards(a), as_hazards(b)
    a, b = _up_to_ages_of(b, a), _up_to_ages_of(a, b)
    for name in set(a.data_vars) ^ set(b.data_vars):
        if name not in _IF_ABSENT:
            raise RatesError(
                f"Only {'rates_a' if name in a else 'rates_b'} has {name}, so it cannot change by degrees. "
                "Give it to both or to neither, or decompose without by."
            )
        a, b = (rates if name in rates else rates.assign({name: _IF_ABSENT[str(name)]}) for rates in (a, b))
    if "cause" in a.dims or "cause" in b.dims:
        a, b = _with_causes(a), _with_causes(b)
        causes = list(dict.fromkeys([*a.cause.values.tolist(), *b.cause.values.tolist()]))
        a, b = (rates.reindex(cause=causes, fill_value=0) for rates in (a, b))
    for dim in set(a.indexes) & set(b.indexes):
        if not a.indexes[dim].equals(b.indexes[dim]):
            raise RatesError(
                f"rates_a has {dim} {listing(a[dim].values)}, but rates_b has {listing(b[dim].values)}. "
                "Give both the same labels, or decompose without by."
            )
    return _filled_like(b, a), _filled_like(a, b)


def _up_to_ages_of(other: xr.Dataset, rates: xr.Dataset) -> xr.Dataset:
    """An open class that starts sooner than the other's is cut into ages, along the model's own curve."""
    ages, n_own = other.age.values, rates.sizes["age"]
    if n_own >= len(ages) or not np.array_equal(rates.age, ages[:n_own]):
        return rates
    longer = rates.reindex(age=ages, method="ffill")
    for name in {"population", "parent_age"}.intersection(rates.data_vars):
        longer[name] = rates[name].reindex(age=ages, fill_value=0)
    if not closes_early(ages[n_own - 1]):
        return longer
    years, widths = ages[n_own - 1 :] - ages[n_own - 1], age_widths(longer).values[n_own - 1 :]

    def rise(hazard: np.ndarray) -> np.ndarray:
        within = cumulative_hazard(rising_survival(hazard[..., -1:], years, widths)) / widths
        return np.concatenate([np.ones_like(hazard[..., : n_own - 1]), within / hazard[..., -1:]], axis=-1)

    total = longer.mortality.sum({"cause"}.intersection(longer.dims), skipna=False)
    factor = along_age(rise, total).where(rates.get("constant_open_class", xr.DataArray(0)) != 1, 1)
    return longer.assign(mortality=as_variable("mortality", longer.mortality * factor))


def _with_causes(rates: xr.Dataset) -> xr.Dataset:
    """Mortality without causes is "other", as it is after `adjust_hazards`."""
    by_cause = [name for name in ("mortality", "refining_loss") if name in rates]
    if "cause" in rates.dims:
        return rates.assign({name: rates[name].broadcast_like(rates.cause) for name in by_cause})
    rates = rates.drop_vars("cause", errors="ignore")
    return rates.assign({name: rates[name].expand_dims(cause=[REST]) for name in by_cause})


def _filled_like(other: xr.Dataset, rates: xr.Dataset) -> xr.Dataset:
    """The rates with the other's dimensions, and their gaps filled as the model would fill them."""
    filled = {}
    for name in rates.data_vars:
        values, others = xr.broadcast(rates[name], other[name])
        if name in ("fertility", "parent_age") and "age" in values.dims:
            if "sex" in values.dims:
                has_men, other_has_men = values.notnull().any("age"), others.notnull().any("age")
                values = values.where(has_men | ~other_has_men, values.isel(sex=0, drop=True))
            values = values.fillna(0).where(values.notnull().any("age"))
        elif name != "mortality":
            values = values.fillna(others)
        filled[name] = values.assign_attrs(other[name].attrs | rates[name].attrs)
    return xr.Dataset(filled, attrs=rates.attrs)

"""`rates.kin.add_migration()`: places become stages, and moves become their transitions."""

import numpy as np
import xarray as xr

from kinxr._changes.combine import on_single_ages
from kinxr._facts.variables import MODEL_DIMS, VARIABLES
from kinxr._messages.errors import RatesError, listing
from kinxr._rates.flows import Flows, rates_of_moving, standard_flows
from kinxr._rates.model import MAX_PLACES, breaks_in
from kinxr._rates.open_class import with_open_class
from kinxr._rates.source import WITHOUT_FAMILY_SIZES, require_mortality
from kinxr._rates.spans import on_single_years, periods
from kinxr._rates.standard import as_variable, standardise


def add_migration(rates: xr.Dataset, flows: Flows, *, along: str = "region") -> xr.Dataset:
    """Add moves between places, so that kin may live elsewhere than Focal.

    The dimension `along` becomes the stages, so that `focal_stage` is where Focal lives and `kin_stage`
    where her kin do. Everyone has the rates of the place that she is in, and moves on her own. Children
    are born where their mother lives. The manual's page Kin across places has the method.

    Parameters
    ----------
    flows : DataFrame, Series, DataArray or Dataset
        Moves per person-year by `origin` and `destination`, and by `age` (in any groups), `sex` and `year`
        if you like. A table has a column `rate`, or else a `count` of the moves in one year, which is
        divided by its column `population` or by the rates' own. Rows that are left out have no moves.
    along : str, default "region"
        The dimension of the places, such as "country". There may be from 2 to 60.

    Returns
    -------
    Dataset
        The rates on single years of age, with the places along `stage`. They gain `transition`, the chance of
        being in `next_stage` a year later, and `birth_stage`, which puts a child in its mother's place.

    See Also
    --------
    Dataset.kin.add_fathers : Call it afterwards, so that each place has as many births to men as to women.
    Dataset.kin.living : Count the kin in Focal's own place, or elsewhere.
    Dataset.kin.plot.places : Draw Focal's place against that of her kin.

    Examples
    --------
    A woman of 40 in Mexico has this many siblings in the United States.

    >>> flows = xr.DataArray([[0.004]], {"origin": ["MEX"], "destination": ["USA"]})  # made up
    >>> rates = kinxr.datasets.world().sel(country=["MEX", "USA"]).kin.add_migration(flows, along="country")
    >>> network = rates.kin.project(kin="sibling", year=2020, focal_age=40, focal_stage="MEX")
    >>> round(network.kin.living(relative_stage="other").item(), 2)
    0.59
    """
    found, rates = list(rates.data_vars), standardise(rates, keep_others=True)
    require_mortality(rates, found)
    _check_places(rates, along)
    flows = standard_flows(flows)
    rates = _refined(with_open_class(rates), flows)
    if "population" in rates:  # or it would be shared among the places
        rates["population"] = rates.population.broadcast_like(rates[along])
    rates = rates.rename({along: "stage"})

    moving = rates_of_moving(flows, rates)
    pair = ["stage", "next_stage"]
    transition = xr.apply_ufunc(
        _chances_of_moving,
        moving.chunk(dict.fromkeys(pair, -1)) if moving.chunks else moving,
        input_core_dims=[pair],
        output_core_dims=[pair],
        dask="parallelized",
        output_dtypes=[float],
    )
    if "age" in transition.dims:
        transition = transition.reindex(age=rates.age.values, method="ffill")
    added = {
        "transition": transition.transpose(..., "age", *pair, missing_dims="ignore"),
        "birth_stage": xr.DataArray(np.eye(rates.sizes["stage"]), dims=pair),
    }
    return rates.assign({name: as_variable(name, array) for name, array in added.items()})


def _refined(rates: xr.Dataset, flows: xr.Dataset) -> xr.Dataset:
    """On single ages, and on single years if the moves change within a period."""
    if not np.array_equal(rates.age, np.arange(rates.age.size)):
        rates = on_single_ages(rates)
    if "year" not in flows.dims or "year" not in rates.dims or len(breaks_in(years := rates.year.values)):
        return rates
    starts = flows.year.values
    within = starts[(starts > years[0]) & (starts < periods(rates.year)[-1, 1])]
    return rates if np.isin(within, years).all() else on_single_years(rates)


def _check_places(rates: xr.Dataset, along: str) -> None:
    if "stage" in rates.dims:
        raise RatesError(
            "The rates have stages already, and places would be a second kind. Select one stage."
        )
    if along not in rates.indexes or along in MODEL_DIMS:
        others = [dim for dim in rates.indexes if dim not in MODEL_DIMS]
        raise RatesError(
            f"The rates have no places along {along!r}. Name their dimension with along=; "
            f"they run along {listing(others) or 'no other than those of the model'}."
        )
    if not 2 <= rates.sizes[along] <= MAX_PLACES:
        raise RatesError(
            f"There are {rates.sizes[along]} places along {along!r}; the limits are 2 and {MAX_PLACES}. "
            "Select some, or merge them."
        )
    if rates.indexes[along].has_duplicates:
        raise RatesError(f"A place occurs twice along {along!r}: {listing(rates[along].values)}.")
    if "parity_fertility" in rates:
        raise RatesError(f"Family sizes cannot be combined with places. {WITHOUT_FAMILY_SIZES}")
    if "partnered" in rates:
        raise RatesError("Partners cannot be combined with places. Leave out add_partners.")
    for name in (name for name in VARIABLES if name in rates):
        if name == "parent_age" or (along in rates[name].dims and "stage" not in VARIABLES[name].dims):
            advice = "Drop it." if name == "parent_age" else "Drop it, or give one value for all of them."
            raise RatesError(f"{name} cannot be kept for each of the places. {advice}")


def _chances_of_moving(moving: np.ndarray) -> np.ndarray:
    """The chances of being in each place a year later, after any number of moves: a matrix exponential."""
    from scipy.linalg import expm

    leaving = moving.sum(axis=-1, keepdims=True) * np.eye(moving.shape[-1])
    # Rounding must not open a way between places that no moves join.
    is_joined = np.linalg.matrix_power((moving > 0) | np.eye(moving.shape[-1], dtype=bool), moving.shape[-1])
    return expm(moving - leaving).clip(0, 1) * is_joined

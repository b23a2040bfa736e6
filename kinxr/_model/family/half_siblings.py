"""`rates.kin.add_half_siblings()`: the shares of a parent's children who are by another partner."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._messages.errors import show
from kinxr._model.family.option_labels import on_populations, require_both_sexes
from kinxr._rates.inspection import with_check
from kinxr._rates.option_dims import as_labelled
from kinxr._rates.standard import as_variable, standardise


def add_half_siblings(
    rates: xr.Dataset, by_father: float | xr.DataArray, by_mother: float | xr.DataArray = 0
) -> xr.Dataset:
    """Add half-siblings, so that siblings and all other side kin include those through men.

    Without this, siblings are the mother's children. With it, side kin can also be asked for in parts, such
    as "half_sibling", "paternal_half_sibling" and "full_cousin". The rates need both sexes, and men should
    have their own fertility. The manual's page The rest of the family has the method.

    Parameters
    ----------
    by_father : float, Series or DataArray
        The share of a man's other children who have another mother. It is about 0.2 in Sweden. It may vary
        by country or scenario, but not by year or age.
    by_mother : float, Series or DataArray, default 0
        The share of a woman's other children who have another father. It changes no total, and only moves
        kin from "full" to "half".

    Returns
    -------
    Dataset
        The rates, with the variables `half_by_father` and `half_by_mother`.

    See Also
    --------
    Dataset.kin.add_fathers : Give men their own fertility.
    Dataset.kin.real_families : Add fathers and family sizes in one call.

    Examples
    --------
    >>> sweden = kinxr.datasets.world().sel(country="SWE").kin.add_fathers(3).kin.add_half_siblings(0.2, 0.17)
    >>> network = sweden.kin.project(kin=["full_sibling", "half_sibling"], year=2020, focal_age=30)
    >>> network.kin.living().round(1).values
    array([1.7, 0.7])
    """
    rates = standardise(rates, keep_others=True)
    require_both_sexes("add_half_siblings", rates)
    shares = {"by_father": by_father, "by_mother": by_mother}
    return rates.assign({f"half_{option}": _share(option, value, rates) for option, value in shares.items()})


def _share(option: str, value: Any, rates: xr.Dataset) -> xr.DataArray:
    share = as_labelled(option, value)
    if share.dtype.kind not in "fiu":
        raise ValueError(f"{option}={value!r} must be a share from 0 to 1, as a number or a DataArray.")

    def check(share: xr.DataArray) -> None:
        values = share.values
        for bad in values[(values < 0) | (values > 1) | (np.isnan(values) & (share.ndim == 0))][:1]:
            raise ValueError(f"{option} is {show(bad)}, but must be a share from 0 to 1, such as 0.2.")

    share = on_populations(option, share, rates.drop_vars(["year"], errors="ignore"))
    return as_variable(f"half_{option}", with_check(share, check))

"""`rates.kin.real_families()`: `add_fathers` and `add_family_sizes`, each where it is needed."""

import xarray as xr

from kinxr._messages.errors import RatesError
from kinxr._messages.warning import warn
from kinxr._model.family.family_sizes import Childless, add_family_sizes
from kinxr._model.family.fathers import add_fathers
from kinxr._rates.age_gap import can_estimate_gap, has_own_fathers
from kinxr._rates.inspection import with_check
from kinxr._rates.model import has_estimated_sizes, male_fertility
from kinxr._rates.source import WITHOUT_FAMILY_SIZES, require_mortality
from kinxr._rates.standard import standardise

_UNUSED_GAP = "age_gap is not used, since the rates have men's fertility already, or have only one sex."


def real_families(
    rates: xr.Dataset, age_gap: float | xr.DataArray | str = "estimate", childless: Childless = None
) -> xr.Dataset:
    """Add fathers and family sizes to the rates, wherever they are missing.

    The papers' model gives men the fertility of women, makes births Poisson, and puts everyone at the start
    of their age class. This call replaces all three shortcuts, since rates with family sizes use the midpoint
    scheme. The manual's page Real families explains each of them.

    Men's fertility and a table by parity are kept if the rates have them, and rates for one sex need no
    fathers. An option that is then of no use gives a warning. Rates with stages or places are refused.

    Parameters
    ----------
    age_gap : float, Series, DataArray or "estimate", default "estimate"
        The years by which fathers are older than mothers, as in `Dataset.kin.add_fathers`.
    childless : float, dict, Series or DataArray, optional
        The share who never have a child, as in `Dataset.kin.add_family_sizes`. By default it is estimated.
        Give it for any chance of having no descendants, since fertility says little about it.

    Returns
    -------
    Dataset
        The rates, with `fertility` by sex and `parity_fertility`. Results from them say what was estimated,
        in the attributes `age_gap`, `family_sizes` and `childlessness`.

    See Also
    --------
    Dataset.kin.add_fathers : Add men's fertility alone.
    Dataset.kin.add_family_sizes : Add family sizes alone, or give your own.

    Examples
    --------
    >>> sweden = kinxr.datasets.world().sel(country="SWE")
    >>> sweden = sweden.kin.real_families(childless={"female": 0.13, "male": 0.21})
    >>> sweden.kin.kinless(kin="child", focal_sex=["female", "male"], focal_age=65, year=2030).round(2).values
    array([0.13, 0.21])
    """
    found, rates = list(rates.data_vars), standardise(rates, keep_others=True)
    require_mortality(rates, found)
    if "stage" in rates.dims:
        raise RatesError(f"Family sizes cannot be combined with stages. {WITHOUT_FAMILY_SIZES}")
    rates = _with_fathers(rates, age_gap)
    if "parity_fertility" not in rates or (has_estimated_sizes(rates) and childless is not None):
        return add_family_sizes(rates, "estimate", childless=childless)
    if childless is not None:
        warn(
            "childless is not used, since the rates have family sizes of their own. To estimate them "
            "instead, drop parity_fertility.",
            "childless",
        )
    return rates


def _with_fathers(rates: xr.Dataset, age_gap: float | xr.DataArray | str) -> xr.Dataset:
    has_gap = not (isinstance(age_gap, str) and age_gap == "estimate")
    if rates.sizes.get("sex") == 2 and male_fertility(rates) == "women's":
        return add_fathers(rates, age_gap)
    if rates.sizes.get("sex") != 2 or male_fertility(rates) == "made" or "fertility" not in rates:
        if has_gap:
            warn(_UNUSED_GAP, "age_gap")
        return rates

    # Fertility is by sex, but the men's may be empty. Lazy values show that only as they are computed.
    can_fill = has_gap or can_estimate_gap(rates)

    def check(fertility: xr.DataArray) -> None:
        if has_gap and _has_all_fathers(fertility):
            warn(_UNUSED_GAP, "age_gap")
        if not can_fill and not _has_all_fathers(fertility):
            raise RatesError(
                "Men lack fertility, and age_gap cannot be estimated. Give it in years.", "age_gap"
            )

    rates = rates.assign(fertility=with_check(rates.fertility, check, whole=("year", "sex", "age")))
    may_lack = rates.fertility.chunks is not None or not _has_all_fathers(rates.fertility)
    return add_fathers(rates, age_gap) if may_lack and can_fill else rates


def _has_all_fathers(fertility: xr.DataArray) -> bool:
    has_no_rates = fertility.isnull().all(["sex", "age"])
    return bool((has_own_fathers(fertility) | has_no_rates).all())

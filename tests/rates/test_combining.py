"""`make_rates` on tables whose grids differ."""

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close, nothing_computes, smooth_rates

import kinxr

FERTILITY = smooth_rates().fertility.sel(age=slice(14, 46))


@pytest.mark.parametrize("form", ["mortality", "survival"])
def test_mortality_is_refined_as_the_model_does_it(three_countries, form):
    total = three_countries.mortality.isel(year=[0, 1])
    total = total.where(total.country != "NAM")
    forms = {"mortality": total * xr.DataArray([0.25, 0.75], {"cause": ["a", "b"]})}
    if form == "survival":
        forms["survival"] = np.exp(-total * xr.DataArray([1, 4, *[5] * 20], {"age": total.age}))
    expected = xr.Dataset(
        {**forms, "fertility": three_countries.fertility.isel(country=0, year=0, drop=True)}
    )
    expected = expected.kin.prepare(stable=True)
    with nothing_computes():
        lazy = kinxr.make_rates(**{k: v.chunk(country=1, age=5) for k, v in forms.items()}, fx=FERTILITY)
    for rates in (lazy, kinxr.make_rates(**forms, fx=FERTILITY)):
        assert_close(rates.survival, expected.survival)
        assert_close(rates.mortality, expected.mortality)
        assert rates.survival.sel(country="NAM").isnull().all()


def test_bad_mortality_is_refused_with_its_place(three_countries):
    mortality = three_countries.mortality.copy()
    mortality.loc["NAM", 1960, "male", 20] = -1
    with pytest.raises(kinxr.RatesError, match="at country='NAM', year=1960, sex='male', age=20 is -1"):
        kinxr.make_rates(mx=mortality, fx=FERTILITY)

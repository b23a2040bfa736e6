"""Sample rates that come with kinxr."""

from importlib import resources

import pandas as pd
import xarray as xr

from kinxr._rates.standard import with_plain_text

__all__ = ["canada", "world"]


def world() -> xr.Dataset:
    """184 countries, 1950–2100 in 5-year periods: `mortality`, `fertility` and `population`.

    `country` is the ISO 3166 alpha-3 code, with `name`, `iso2`, `iso3`, `m49`, `lat` and `lon` along it.

    This is a sample for trying things, not for publishing. It mixes two revisions of the UN's World
    Population Prospects (CC BY 3.0 IGO), and its mortality is interpolated between every tenth year,
    which smears crises over twenty years or misses them.

    >>> kinxr.datasets.world().sel(country="NAM").iso2.item()
    'NA'
    """
    with resources.as_file(resources.files("kinxr") / "_data/world.nc") as path:
        rates = xr.load_dataset(path, engine="netcdf4").drop_encoding()
    return with_plain_text(rates.astype(float))


def canada() -> xr.Dataset:
    """Canadian women in 1971 and 1981, in 5-year age groups, from Keyfitz (1986).

    The two years are not consecutive: select one, or project with `stable=True`.

    >>> list(kinxr.datasets.canada().data_vars)
    ['person_years', 'fertility', 'sex_ratio_at_birth']
    """
    with (resources.files("kinxr") / "_data/canada.csv").open() as file:
        rates = pd.read_csv(file, index_col=["year", "age"]).to_xarray()
    rates["sex_ratio_at_birth"] = rates.sex_ratio_at_birth.isel(age=0, drop=True)
    return rates.assign_attrs(source="Keyfitz (1986), Canadian kinship patterns based on 1971 and 1981 data")

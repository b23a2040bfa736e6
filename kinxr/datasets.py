"""Sample rates that come with kinxr, and the UN's world."""

import os
from collections.abc import Iterable
from importlib import resources

import pandas as pd
import xarray as xr

from kinxr._files.netcdf import netcdf_lock
from kinxr._rates.standard import with_plain_text
from kinxr._wpp.rates import wpp_rates

__all__ = ["canada", "world", "wpp"]


def world() -> xr.Dataset:
    """184 countries, 1950–2100 in 5-year periods: `mortality`, `fertility` and `population`.

    `country` is the ISO 3166 alpha-3 code, with `name`, `iso2`, `iso3`, `m49`, `lat` and `lon` along it.

    This is a sample for trying things, not for publishing; for that, see `wpp`. It mixes two revisions
    of the UN's World Population Prospects (CC BY 3.0 IGO), and its mortality is interpolated between every
    tenth year, which smears crises over twenty years or misses them.

    >>> kinxr.datasets.world().sel(country="NAM").iso2.item()
    'NA'
    """
    import netCDF4

    # From memory, since on Windows the library cannot open a path with letters outside ASCII.
    content = (resources.files("kinxr") / "_data/world.nc").read_bytes()
    with netcdf_lock():
        file = netCDF4.Dataset("world.nc", memory=content)
    rates = xr.load_dataset(xr.backends.NetCDF4DataStore(file)).drop_encoding()
    return with_plain_text(rates.astype(float))


def wpp(
    *,
    country: str | int | Iterable[str | int] | None = None,
    year: float | Iterable[float] | slice | None = None,
    variant: str | None = None,
    source: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The UN's World Population Prospects 2024: 237 countries, 1950–2100, by single ages and years.

    The first call downloads 1.3 GB and converts it to a cache, which later calls open at once. It has
    `death_probability`, `mortality`, `fertility`, `sex_ratio_at_birth` and `population` (on 1 January).
    `country` is the ISO 3166 alpha-3 code, with `name`, `iso2`, `iso3` and `m49` along it. A country with
    a gap in the files is left out, with a warning. A download that is cut off goes on where it stopped.

    - `country`, `year`: only these, as in `.sel`. A country is a name or a code. Without `country` the
      rates are lazy.
    - `variant`: "Medium" by default, or one that differs from it in fertility alone, such as "High" or "Low".
      Its population is then the medium one, with each cohort scaled by the variant's births.
    - `source`: a folder of the UN's files, for work offline, or the address of a mirror. By default, the
      environment variable KINXR_WPP, or else the UN's server. KINXR_CACHE moves the cache.
    - `progress`: show bars; by default, on a terminal or in a notebook.
    """
    return wpp_rates(country, year, variant, source, progress)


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

"""Sample rates that come with kinxr, and the UN's World Population Prospects."""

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
    """Load sample rates for 184 countries, from 1950 to 2100 in 5-year periods.

    This is a sample for trying things, not for publishing. It mixes two revisions of the UN's World
    Population Prospects (CC BY 3.0 IGO). Its mortality is interpolated between every tenth year, which
    smears a crisis over twenty years or misses it.

    Returns
    -------
    xarray.Dataset
        `mortality` (deaths per person-year) and `population` (persons) by `country`, `year`, `sex` and
        `age`, and women's `fertility` (births per woman per year) by `country`, `year` and `age`. Periods
        and age groups (0, 1, 5, 10 … 100) are labelled by their starts. `country` is the ISO 3166 alpha-3
        code, with the coordinates `name`, `iso2`, `iso3`, `m49`, `lat` and `lon` along it.

    See Also
    --------
    kinxr.datasets.wpp : Download the UN's own rates, which are fit for publishing.
    kinxr.read_rates : Read rates from your own files.

    Examples
    --------
    >>> namibia = kinxr.datasets.world().sel(country="NAM")
    >>> list(namibia.data_vars)
    ['mortality', 'fertility', 'population']
    >>> namibia.iso2.item()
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
    """Load the UN's World Population Prospects 2024, downloading them on first use.

    The rates are for 237 countries from 1950 to 2100, by single ages and years. The first call downloads
    1.3 GB and converts it to a cache, which later calls open at once. A download that is cut off goes on
    where it stopped. A country with a gap in the UN's files is left out, with a warning.

    Parameters
    ----------
    country : str, int or list of them, optional
        Only these countries, given by name, ISO code or UN number. By default all are given, and the rates
        are lazy, which means that they are read from the cache only when they are needed.
    year : int, list of int or slice, optional
        Only these years. A slice includes both its ends, as in `slice(1950, 2020)`. By default all are given.
    variant : str, optional
        "Medium", which is the default, or a variant that differs from it in fertility alone, such as "High"
        or "Low". The population of such a variant is not the UN's own. It is the medium one, with each
        cohort scaled by the ratio of the variant's births to the medium variant's.
    source : str or path-like, optional
        A folder that holds the UN's files, for work offline, or the address of a mirror. The default is the
        environment variable KINXR_WPP, or else the UN's server.
    progress : bool, optional
        Whether to show progress bars. By default they are shown on a terminal or in a notebook.

    Returns
    -------
    xarray.Dataset
        `death_probability`, `mortality` (deaths per person-year) and `population` (persons on 1 January) by
        `country`, `year`, `sex` and `age`; women's `fertility` (births per woman per year) by `country`,
        `year` and `age`; and `sex_ratio_at_birth` (boys per girl) by `country` and `year`. `country` is the
        ISO 3166 alpha-3 code, with the coordinates `name`, `iso2`, `iso3` and `m49` along it. A single
        `country` or `year` that is not given in a list is kept as a label, and not as a dimension.

    Raises
    ------
    ConnectionError
        If a file cannot be downloaded. The next call keeps all that has come.

    See Also
    --------
    kinxr.datasets.world : Load a small sample that needs no download.
    kinxr.read_rates : Read the UN's files yourself, for regions or other revisions.

    Notes
    -----
    The cache is in your user's cache folder, or in the folder that the environment variable KINXR_CACHE
    names. The data are the UN's, under the licence CC BY 3.0 IGO.

    Examples
    --------
    >>> rates = kinxr.datasets.wpp(country=["SEN", "Japan"], year=slice(1950, 2030))  # doctest: +SKIP
    """
    return wpp_rates(country, year, variant, source, progress)


def canada() -> xr.Dataset:
    """Load the rates of Canadian women in 1971 and 1981, from Keyfitz (1986).

    The two years are not consecutive, so select one of them, or project with `stable=True`.

    Returns
    -------
    xarray.Dataset
        The life table's `person_years` (per woman born) and `fertility` (births per woman per year) by `year`
        and `age`, and `sex_ratio_at_birth` (boys per girl) by `year`. The ages are 5-year groups, labelled
        by their starts from 0 to 85.

    See Also
    --------
    kinxr.datasets.world : Load sample rates for 184 countries.

    Examples
    --------
    >>> rates = kinxr.datasets.canada().sel(year=1981)
    >>> list(rates.data_vars)
    ['person_years', 'fertility', 'sex_ratio_at_birth']
    """
    with (resources.files("kinxr") / "_data/canada.csv").open() as file:
        rates = pd.read_csv(file, index_col=["year", "age"]).to_xarray()
    rates["sex_ratio_at_birth"] = rates.sex_ratio_at_birth.isel(age=0, drop=True)
    return rates.assign_attrs(source="Keyfitz (1986), Canadian kinship patterns based on 1971 and 1981 data")

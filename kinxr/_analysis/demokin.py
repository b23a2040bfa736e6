"""Tables in the shape of the R package DemoKin's."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._analysis.counts import (
    dead_counts,
    has_deaths,
    is_given_stage,
    kin_count,
    living_counts,
    over_causes,
    require_kin_ages,
    require_type_facts,
    with_dimension,
)
from kinxr._analysis.dead_kin import running_losses
from kinxr._analysis.structure import age_moments
from kinxr._analysis.validation import checked_network, option
from kinxr._messages.errors import OptionError

_COLUMNS = {
    "focal_age": "age_focal",
    "kin_type": "kin",
    "kin_sex": "sex_kin",
    "kin_stage": "stage_kin",
    "kin_age": "age_kin",
}
_MOST_ROWS = 50_000_000


class DemoKinTables(NamedTuple):
    kin_full: pd.DataFrame
    kin_summary: pd.DataFrame


def to_demokin(network: xr.Dataset) -> DemoKinTables:
    """Convert a network to the two tables that the R package DemoKin returns.

    The network needs every age of kin, and annual deaths or none. A lazy network is computed. A `kin_full`
    of more than 50 million rows is refused.

    Returns
    -------
    kin_full : DataFrame
        The expected numbers `living` and `dead` by `age_focal`, `kin` (DemoKin's code) and `age_kin`, with a
        column `dead_<cause>` for each cause.
    kin_summary : DataFrame
        By `age_focal` and `kin`: `count_living`, `mean_age`, `sd_age`, `count_dead`, `count_cum_dead` and
        `mean_age_lost`. Ages are in years.

    See Also
    --------
    Dataset.kin.summary : A summary as a Dataset, with ages at the midpoints of their classes.
    Dataset.kin.to_table : Write any result as a table.

    Notes
    -----
    The tables come as a named tuple. Both have the columns `sex_kin`, `stage_kin`, `year` and `cohort` where
    the model has those, and columns of deaths only if the network has deaths. They follow DemoKin's
    conventions:

    - Mean ages use the lower bound of each age class.
    - `count_cum_dead` includes Focal's current age. It runs across the ages of one year, unless the network
      was projected with `cohort`.
    - Deaths are missing at Focal's last age.

    `count_cum_dead` and `mean_age_lost` are missing unless the network has all of Focal's ages from 0 on,
    and no `focal_stage`.

    Examples
    --------
    >>> full, summary = kinxr.datasets.canada().sel(year=1981).kin.project().kin.to_demokin()
    >>> list(summary.columns[:5])
    ['age_focal', 'kin', 'count_living', 'mean_age', 'sd_age']
    """
    network = checked_network(network)
    require_kin_ages(network, "to_demokin")
    require_type_facts(network.kin_count, "demokin_code")
    if option(network, "deaths") not in ("annual", "none"):
        raise OptionError(
            "DemoKin's tables hold annual deaths. Project with deaths='annual' or None.", "deaths"
        )
    time_dim = "cohort" if "cohort" in network.coords else "year"
    time = [time_dim] if option(network, "rates") == "changing" else []
    rows = kin_count(network, "kin_type", "focal_age", *time).size // network.state.size
    if rows > _MOST_ROWS:
        raise OptionError(
            f"kin_full would have {rows:,} rows. Project fewer with year=, focal_age= or kin=.",
            "kin",
            "focal_age",
            "year",
        )
    network = network[["kin_count"]].compute()
    network = network.sortby("focal_age") if "focal_age" in network.dims else network
    by = [dim for dim in ("kin_sex", "kin_stage") if dim in network.dims]

    living = living_counts(network)
    mean, sd = age_moments(living, living.kin_age, by)
    full = {"living": living}
    summary = {"count_living": living.sum("kin_age", skipna=False), "mean_age": mean, "sd_age": sd}
    if has_deaths(network):
        dead = dead_counts(network).where(network.focal_age < network.attrs["last_age"])
        causes = dead.cause.values if "cause" in dead.dims else []
        full["dead"] = over_causes(dead, network)
        full |= {f"dead_{cause}": dead.sel(cause=cause, drop=True) for cause in causes}
        lost = summary["count_dead"] = full["dead"].sum("kin_age", skipna=False)
        summary["count_cum_dead"] = summary["mean_age_lost"] = lost * np.nan
        if (
            not is_given_stage(network)
            and "focal_age" in lost.dims
            and np.allclose(lost.focal_age, np.arange(lost.focal_age.size) * network.attrs["step"])
        ):
            summary["count_cum_dead"], summary["mean_age_lost"] = running_losses(lost, lost.focal_age)
    return DemoKinTables(_table(full, network), _table(summary, network))


def _table(columns: dict[str, xr.DataArray], network: xr.Dataset) -> pd.DataFrame:
    changing = network.attrs["rates"] == "changing"
    for dim in ("kin_type", "focal_age", "kin_sex", *["year", "cohort"] * changing):
        columns = {
            name: with_dimension(c, dim) if dim in c.coords and dim not in c.dims else c
            for name, c in columns.items()
        }
    data = xr.Dataset(columns)
    codes = np.where(data.demokin_code == "", data.kin_type.astype(str), data.demokin_code)
    data = data.reset_coords(drop=True).assign_coords(kin_type=codes).sortby("kin_type")
    if "kin_sex" in data.dims:
        data = data.assign_coords(kin_sex=[sex[0] for sex in data.kin_sex.values])
    order = [dim for dim in data.dims if dim not in _COLUMNS] + [dim for dim in _COLUMNS if dim in data.dims]
    table = data.to_dataframe(order)[list(columns)].reset_index().rename(columns=_COLUMNS)
    if changing and "cohort" in table:
        table.insert(0, "year", table.cohort + table.age_focal)
    elif changing:
        table.insert(table.columns.get_loc("year") + 1, "cohort", table.year - table.age_focal)
    return table

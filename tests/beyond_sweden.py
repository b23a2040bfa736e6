"""Registers, censuses and surveys beside the models. `python tests/beyond_sweden.py` prints the tables.

The rates are the UN's of 2024. A model's exact ages are averaged to the ages of what it is compared with.
"""

import warnings
from functools import cache
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import kinxr  # noqa: F401
from kinxr._facts.countries import iso3

SHARED = Path(__file__).parents[2] / "shared"
SEXES = ["female", "male"]
LOSSES = {"any": "any child", "under5": "one under 5", "infant": "an infant", "two_plus": "two or more"}


def reference(name):
    return pd.read_csv(SHARED / "reference" / f"{name}.csv")


@cache
def un_rates():
    rates = xr.load_dataset(SHARED / "data" / "rates" / "wpp2024.nc").drop_vars("published_life_expectancy")
    return rates.assign_coords(country=[iso3(code) for code in rates.m49.values]).sel(year=slice(None, 2025))


def markdown(table, digits=1):
    def cell(value):
        return "" if pd.isna(value) else value if isinstance(value, str) else f"{value:.{digits}f}"

    rows = [[table.index.name, *table.columns], *([name, *map(cell, row)] for name, row in table.iterrows())]
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def in_a_cell(values, digits):
    return " · ".join(f"{value:.{digits}f}" for value in values)


def at(values, **labels):
    """One value for each row of a table."""
    return values.sel({dim: xr.DataArray(np.asarray(own), dims="row") for dim, own in labels.items()})


@cache
def grandparents():
    """Per cent of Finns with a grandchild under 18 at the end of 2011."""
    register = reference("finland_2011_grandparents").set_index("age")
    register = register.rename(columns={"women_pct": "female", "men_pct": "male"})
    rates = un_rates().sel(country="FIN")
    models = {
        "Papers' model": (rates, "caswell"),
        "Midpoint and fathers, with Poisson births": (rates.kin.add_fathers("estimate"), "midpoint"),
        "`real_families()`": (rates.kin.real_families(), None),
        "`real_families(childless=0.18)`": (rates.kin.real_families(childless=0.18), None),
    }
    asked = {
        "kin": {"grandchild": slice(0, 17)},
        "focal_sex": SEXES,
        "focal_age": slice(40, 69),
        "year": 2012,
    }
    shares = {"Register": register}
    for name, (own, scheme) in models.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The chance of having no descendants")
            none = own.kin.kinless(**asked, scheme=scheme)
        shares[name] = 100 * (1 - (none + none.shift(focal_age=-1)) / 2).to_pandas().T

    rows = {name: {} for name in shares}
    for (name, share), (who, sex) in product(shares.items(), {"Women": "female", "Men": "male"}.items()):
        rows[name][f"{who} of 50 · 60 · 68"] = in_a_cell(share[sex][[50, 60, 68]], 0)
        rows[name][f"{who}: mean error"] = abs(share - register)[sex].mean() or None
    return pd.DataFrame(rows).T.rename_axis("Per cent")


@cache
def child_loss():
    """Per cent of women of 45 to 49 who have lost a child. Fathers and family sizes do not change these."""
    surveys = reference("dhs_child_loss")
    countries = surveys.country.map(iso3)
    rates = un_rates().sel(country=countries.unique(), year=slice(None, 2015))
    groups = {"any": "child", "under5": {"child": slice(0, 4)}, "infant": {"child": slice(0, 0)}}

    def lost(**options):
        """Prevalence is at the end of a year, by age at its start."""
        asked = {"focal_sex": "female", "focal_age": slice(44, 48), "year": np.unique(surveys.year)}
        share = rates.kin.bereavement(**asked, **options).prevalence.mean("focal_age")
        return 100 * at(share, country=countries, year=surveys.year).transpose("row", ...).to_pandas()

    clustered = {"scheme": "midpoint", "clustering": 1.25}
    models = {
        "Papers' model": lost(kin=groups),
        "Midpoint scheme": lost(kin=groups, scheme="midpoint"),
        "The same, with `clustering=1.25`": lost(kin=groups, **clustered).assign(
            two_plus=lost(kin="child", at_least=2, **clustered)
        ),
    }
    rows = {"Surveys": dict(surveys[list(LOSSES)].mean())}
    for name, shares in models.items():
        errors = shares["any"] - surveys["any"]
        rows[name] = {**shares.mean(), "any: mean error": abs(errors).mean()}
        rows[name]["any: too high in"] = f"{(errors > 0).sum()} of {len(errors)}"
    return pd.DataFrame(rows).T.rename(columns=LOSSES).rename_axis("Per cent who lost")


@cache
def dead_parents():
    """Per cent whose mother or father is dead. Family sizes do not change these."""
    table = reference("un_parents_alive")
    countries = table.m49.map(iso3)
    rates = un_rates().sel(country=countries.unique())
    sexes = table.parent.map({"mother": "female", "father": "male"})
    cells = {"country": countries, "year": table.time.round().astype(int), "kin_sex": sexes}
    models = {"papers": (rates, "caswell"), "kinxr": (rates.kin.add_fathers("estimate"), "midpoint")}
    for name, (own, scheme) in models.items():
        network = own.kin.project(kin="parent", kin_age_groups=[0], deaths=None, scheme=scheme)
        living = network.kin.living(by="kin_sex")
        table[name] = sum(at(living, focal_age=table.age_start + x, **cells).values for x in (2, 3)) / 2

    alive = table.pivot_table(["alive", *models], ["age_start", "m49", "time", "kind"], "parent").dropna()
    rows = {}
    for start, end in pairwise([0, 15, 30, 45, 65]):
        dead = 100 * (1 - alive.loc[start : end - 1].mean().unstack().loc[["alive", *models]])
        rows[f"{start}–{end - 1}"] = {
            "Mother dead": in_a_cell(dead.mother, 1),
            "Father dead": in_a_cell(dead.father, 1),
            "The gap": in_a_cell(dead.father - dead.mother, 1),
        }
    return pd.DataFrame(rows).T.rename_axis("Age")


def with_fertility(total):
    """Made-up stable rates of women, in which none dies before 100."""
    ages = np.arange(101)
    shape = np.where((ages >= 15) & (ages < 45), np.sin(np.pi * (ages - 14.5) / 30) ** 2, 0)
    survival, shape = (
        xr.DataArray(values, {"age": ages}) for values in (np.where(ages < 100, 1, 0.5), shape)
    )
    return xr.Dataset({"survival": survival, "fertility": total * shape / shape.sum()})


def sisters_ever_born(rates):
    return rates.kin.project(kin="sibling", focal_age=45, deaths=None).kin.living()


@cache
def family_sizes():
    """The error in the number of siblings, which is mean + variance / mean − 1."""
    seen = reference("family_sizes_83_countries").rename(columns={"mean": "total"}).to_xarray()
    siblings, rates = seen.total + seen.variance / seen.total - 1, with_fertility(seen.total).assign(srb=1.0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Fertility is outside the range")  # it is 9.6 in one
        models = {
            "Papers' model: Poisson births": seen.total,
            "`real_families()`": 2 * sisters_ever_born(rates.kin.real_families()),
            "The same, with `childless`": 2
            * sisters_ever_born(rates.kin.real_families(childless=seen.childless)),
        }
    groups = {"All": (0, 10), "Fertility under 2": (0, 2), "2 to 4": (2, 4), "4 or more": (4, 10)}
    rows = {name: {} for name in models}
    for (name, found), (title, (low, high)) in product(models.items(), groups.items()):
        errors = abs(found / siblings - 1)[(seen.total >= low) & (seen.total < high)]
        rows[name][f"{title} ({errors.size})"] = 100 * errors.mean().item()
    return pd.DataFrame(rows).T.rename_axis("Mean error in siblings, per cent")


def shares_with(mean, variance):
    """Negative binomial; or for less spread than Poisson's, a mix of that and a binomial."""
    number = np.arange(20)
    if variance > mean:
        return stats.nbinom.pmf(number, mean**2 / (variance - mean), mean / variance)
    weight = (mean - variance) / (mean**2 / 4)
    return weight * stats.binom.pmf(number, 4, mean / 4) + (1 - weight) * stats.poisson.pmf(number, mean)


@cache
def sisters():
    """Devolder (2026) simulated a completed fertility of 2.02 with three variances, in SOCSIM."""
    mean, girls, simulated = 2.02, 0.4886, {1.71: 0.895, 2.04: 0.979, 3.74: 1.394}
    rates = with_fertility(mean).assign(srb=1 / girls - 1)
    table = pd.DataFrame({"SOCSIM": simulated, "Papers' model": sisters_ever_born(rates).item()})
    table["kinxr"] = [
        sisters_ever_born(rates.kin.add_family_sizes(shares_with(mean, variance))).item()
        for variance in simulated
    ]
    return table.rename_axis("Variance of family size")


DIGITS = {grandparents: 1, child_loss: 1, dead_parents: 1, family_sizes: 1, sisters: 3}

if __name__ == "__main__":
    print(*(markdown(table(), digits) for table, digits in DIGITS.items()), sep="\n\n")

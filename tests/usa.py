"""Partners in the United States, beside the Social Security Administration's population by marital status.

`python tests/usa.py` prints the tables. The shares married are the model's input, and nothing else is fitted.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from beyond_sweden import SEXES, SHARED, in_a_cell, markdown, un_rates

AGE_GAP = 2.5
OF_FOCAL = {"age": "focal_age", "sex": "focal_sex"}


@cache
def census():
    return xr.load_dataset(SHARED / "data" / "family" / "usa_marital_status.nc").astype(float)


@cache
def un_usa():
    """By single ages and years, so that they keep all that the shares tell."""
    return un_rates().sel(country="USA").kin.prepare()


def rates(**options):
    return un_usa().kin.real_families(AGE_GAP).kin.add_partners(census().married, AGE_GAP, **options)


@cache
def new_widows():
    """Over the deaths of the married of the other sex, at everyone's death rates."""
    national = xr.load_dataset(SHARED / "data" / "rates" / "usa_parental_deaths.nc")[
        ["mortality", "fertility"]
    ]
    ratios = {}
    for source, own, years in (
        ("National", national, [1995, 2005, 2015]),
        ("UN", un_usa(), [1970, 1995, 2015]),
    ):
        for gap in (AGE_GAP, "estimate"):
            usa = own.kin.add_partners(census().married, gap)
            people = census().population.sel(year=years)
            last = usa.age.values[-1]
            people = people.where(people.age < last, people.sel(age=slice(last, None)).sum("age")).sel(
                age=usa.age
            )
            losses = usa.assign(population=people.reindex(year=usa.year, method="nearest"))
            losses = losses.kin.bereavement(kin="partner", year=years)
            widowed = (losses.incidence * losses.focal_population).sum("focal_age")
            hazard = usa.mortality if "mortality" in usa else -np.log(usa.survival)
            died = (hazard * usa.partnered * people).sum("age").rename(sex="focal_sex")
            how = "estimated at" if gap == "estimate" else "of"
            name = f"{source} rates, gap {how} {usa.partner_age_gap.item():.1f}"
            ratios[name] = widowed / died.assign_coords(focal_sex=SEXES[::-1])
    return ratios


def new_widows_table():
    rows = {
        name: {
            "Years": in_a_cell(ratio.year.values, 0),
            "New widows": in_a_cell(ratio.sel(focal_sex="female").values, 2),
            "New widowers": in_a_cell(ratio.sel(focal_sex="male").values, 2),
        }
        for name, ratio in new_widows().items()
    }
    return pd.DataFrame(rows).T.rename_axis("For each death of a married person")


def widowhood():
    """Per cent who are widowed between 55 and 75, and the rise in the share who are widows or widowers."""
    born = [1905, 1915, 1925, 1935]
    network = rates().kin.project(kin="partner", focal_sex=SEXES, cohort=born, focal_age=slice(55, 74))
    model = 100 * network.kin.deaths().sum("focal_age")
    table = {}
    for sex, who in zip(SEXES, ("Women", "Men"), strict=True):
        share = 100 * census().widowed.sel(sex=sex)
        table[f"{who}: observed rise"] = [
            (share.loc[year + 75, 75] - share.loc[year + 55, 55]).item() for year in born
        ]
        table[f"{who}: kinxr"] = model.sel(focal_sex=sex).values
    return pd.DataFrame(table, born).rename_axis("Born in")


def kinless():
    """Per cent of those over 55 in 2010 with neither spouse nor living child."""
    models = {"Without `among_childless`": None}
    models |= {
        f"The childless married {share:.0%} as often": share * census().married for share in (0.75, 0.5)
    }
    people, rows = census().population.sel(year=2010, age=slice(55, None)).rename(OF_FOCAL), {}
    for name, among_childless in models.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The chance of having no descendants|A partner is taken as")
            none = rates(among_childless=among_childless).kin.kinless(
                kin="partner, child", focal_sex=SEXES, focal_age=slice(55, None), year=2010
            )
        by_sex = 100 * none.weighted(people).mean("focal_age").values
        rows[name] = {"All": 100 * none.weighted(people).mean().item(), "Women": by_sex[0], "Men": by_sex[1]}
    return pd.DataFrame(rows).T.rename_axis("Per cent")


TABLES = (new_widows_table, widowhood, kinless)

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Most of these people were born before")
    print(*(markdown(table()) for table in TABLES), sep="\n\n")

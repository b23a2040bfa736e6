"""Real families and bereavement: what they cost, and how far the shortcuts are from them."""

import warnings

import numpy as np
import xarray as xr
from measuring import TOTALS, best, peak_megabytes, real, seconds

import kinxr

SIX_PARITIES = [0.13, 0.14, 0.45, 0.19, 0.06, 0.03]  # made up
CLOSE = ["parent", "child", "sibling"]
WIDE = [*CLOSE, "grandparent", "grandchild", "aunt_uncle", "niece_nephew", "cousin"]


def errors_by_kin(folder):
    countries = ["Brazil", "China", "India", "Japan", "Niger", "Sweden"]
    rates = real("wpp2024").sel(country=countries, year=slice(1950, 2025))

    def counts(**options):
        kept = {"year": 2025, "focal_age": range(0, 101, 5), "kin_age_groups": [0], "deaths": "cumulative"}
        return rates.kin.project(**kept, **options).kin_count.sum(["kin_age", "kin_sex"])

    limit = 2 * counts(step=1 / 8) - counts(step=1 / 4)
    runs = [counts(scheme=scheme, step=step) for scheme in ("caswell", "midpoint") for step in (1, 5)]
    errors = 100 * abs(xr.concat(runs, "run") / limit - 1).where(limit > 0.25)
    living, cells = errors.sel(state="living"), ["country", "kin_type", "focal_age"]
    rows = {
        kind: living.isel(kin_type=(living.kind == kind).values).median(cells) for kind in living.kind.values
    }
    rows |= {"all": living.median(cells), "90th percentile": living.quantile(0.9, cells)}
    rows["cumulative deaths"] = errors.sel(state="dead").median(cells)
    yield "per cent, for the papers' scheme at steps 1 and 5, and then the midpoint scheme"
    yield from (f"{name}: {np.round(values.values, 2)}" for name, values in rows.items())


def parity(folder):
    india = real("india")
    sizes = india.kin.add_family_sizes(SIX_PARITIES)
    for name, options, copies in (("totals", TOTALS, 1), ("totals in a batch", TOTALS, 16), ("full", {}, 1)):
        plain, by_parity = (rates.expand_dims(copy=copies) for rates in (india, sizes))
        without, with_it = best(
            lambda rates=plain, options=options: rates.kin.project(scheme="midpoint", **options),
            lambda rates=by_parity, options=options: rates.kin.project(**options),
        )
        yield f"India, {name}: six parities take {with_it / without:.1f} times as long as none"
    world = kinxr.datasets.world().kin.add_family_sizes(SIX_PARITIES)
    took = best(lambda: world.kin.kinless(kin=CLOSE, focal_age=65, year=2025), repeats=1)
    yield f"no parent, child or sibling at 65 in 184 countries, with six parities: {took:.1f} s"


def all_ages(folder):
    india = real("india")
    for call in (india.kin.kinless, india.kin.distribution):
        for scheme in ("midpoint", "caswell"):
            for kin in (CLOSE, WIDE):
                options = {"kin": kin, "year": 2050, "scheme": scheme}
                one, every = best(
                    lambda call=call, options=options: call(focal_age=65, **options),
                    lambda call=call, options=options: call(**options),
                    repeats=1 if call.__name__ == "distribution" else 3,
                )
                work = f"{call.__name__}, {scheme}, {len(kin)} kinds"
                yield f"{work}: one age {one:.3f} s, all {every / one:.1f} times that"


def homicides(draws=None):
    colombia = real("colombia_homicide")
    rate = colombia.homicide_rate
    if draws:
        rate = rate.chunk() * xr.DataArray(
            np.random.default_rng(1).uniform(0.8, 1, draws), dims="draw"
        ).chunk(50)
    warnings.filterwarnings("ignore", "The split of 'homicide' exceeds")
    return colombia.kin.adjust_hazards(split={"homicide": rate})


def colombia(folder):
    options = {"kin": WIDE, "cause": "homicide", "year": slice(1985, 2018), "scheme": "midpoint"}
    took = best(lambda: homicides().kin.bereavement(**options))
    yield f"34 years, all ages, eight kinds, from the rates: {took:.2f} s"
    for draws in (100, 1000):
        took = seconds(homicides(draws).kin.bereavement(**options).bereaved.compute)
        yield f"{draws} draws: {took:.1f} s, peak {peak_megabytes():.0f} MB"
    yield f"exact: {best(lambda: homicides().kin.bereavement(exact=True, **options), repeats=1):.1f} s"


def formula(folder):
    groups = {kind: kind for kind in WIDE} | {"all eight": WIDE}
    for cause in ("homicide", None):
        options = {"kin": groups, "cause": cause, "year": 2018, "scheme": "midpoint"}
        published, exact = (homicides().kin.bereavement(exact=exact, **options) for exact in (False, True))
        for name in ("bereaved", "ever_bereaved"):
            excess = (100 * (published[name] / exact[name] - 1)).round(1).to_pandas().to_dict()
            yield f"{cause or 'all causes'}, {name}, per cent too many: {excess}"


CASES = [errors_by_kin, parity, all_ages, colombia, formula]
ON_ALL_CORES = [colombia]  # its draws are lazy

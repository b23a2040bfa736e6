"""Work on one core."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
from measuring import TOTALS, best, peak_megabytes, real, seconds
from numpy_recursion import living_totals

import kinxr


def beside_demokin(case, ours, folder):
    has_demokin = (
        shutil.which("Rscript")
        and not subprocess.run(
            ["Rscript", "-e", "library(DemoKin)"], capture_output=True, check=False
        ).returncode
    )
    if not has_demokin:
        return "DemoKin was not timed: R or DemoKin is not installed"
    script = Path(__file__).with_name("demokin.R")
    theirs = float(
        subprocess.run(
            ["Rscript", script, case, folder], capture_output=True, text=True, check=True
        ).stdout.split()[-1]
    )
    return f"DemoKin {theirs:.1f} s, {theirs / ours:,.0f} times as long"


def totals(folder):
    india = real("india")
    batch = india.expand_dims(copy=32).copy(deep=True)
    order = ("kin_type", "focal_age", "kin_sex")
    start = (
        india.kin.project(year=1950, deaths=None)
        .kin_count.squeeze("state")
        .transpose(*order, "kin_age")
        .values
    )

    def recursion():
        return living_totals(start, india.survival.values, india.fertility.values, india.population.values)

    ours = india.kin.project(**TOTALS).kin_count.squeeze().transpose("year", *order)
    np.testing.assert_allclose(ours, recursion(), rtol=0, atol=1e-12)
    numpy_time, batch_time = best(recursion, lambda: batch.kin.project(**TOTALS))
    each = batch_time / 32
    yield f"India 1950-2100, living totals: {each * 1e3:.1f} ms each in a batch of 32"
    yield f"NumPy recursion {numpy_time * 1e3:.0f} ms, {numpy_time / each:.1f} times as long"
    tables = {"f": india.fertility}
    for sex in ("female", "male"):
        tables |= {"p" + sex[0]: india.survival.sel(sex=sex), "n" + sex[0]: india.population.sel(sex=sex)}
    for name, table in tables.items():
        table.T.to_pandas().to_csv(folder / f"{name}.csv")
    yield beside_demokin("india", each, folder)


def one_call(folder):
    india = real("india")
    batch = india.expand_dims(copy=32).copy(deep=True)
    together, apart = best(
        lambda: batch.kin.project(**TOTALS),
        lambda: [india.kin.project(**TOTALS) for _ in range(32)],
        repeats=15,
    )
    yield (
        f"India: {apart / 32 * 1e3:.1f} ms as a call, {together / 32 * 1e3:.1f} ms in a batch; "
        f"ratio {apart / together:.2f} (target: at most 1.3)"
    )


def full(folder):
    india = real("india")
    india.kin.project(year=1950)
    before = peak_megabytes()
    size = india.kin.project().kin_count.size
    peak = peak_megabytes()
    ours, floor = best(india.kin.project, lambda: np.full(size, 1.0))
    yield (
        f"India, the full {size * 8e-6:.0f} MB: {ours * 1e3:.0f} ms; np.full {floor * 1e3:.0f} ms; "
        f"ratio {ours / floor:.2f}"
    )
    yield (
        f"peak memory {peak:.0f} MB, of which the call adds {peak - before:.0f} MB: "
        f"{(peak - before) / (size * 8e-6):.2f} of the result"
    )


def stable(folder):
    yield (
        "France, stable, two sexes, the full result: "
        f"{best(real('france_2012').kin.project, repeats=30) * 1e3:.1f} ms"
    )


def stages(folder):
    for case, name, options in (
        ("slovakia", "slovakia_parity", {"parity": True}),
        ("singapore", "singapore_education", {}),
    ):
        rates = real(name)
        ours = best(lambda: rates.kin.project(**options))  # noqa: B023
        yield f"{name}, the full result: {ours * 1e3:.0f} ms; {beside_demokin(case, ours, folder)}"


def chance(folder):
    sample = kinxr.datasets.world()
    taken = best(
        lambda: sample.kin.kinless(kin=["parent", "child", "sibling"], focal_age=65, year=2025), repeats=1
    )
    yield f"kinlessness at 65 in 2025, {sample.sizes['country']} countries: {taken:.1f} s"
    japan = real("japan").sel(year=2019)
    taken = best(lambda: japan.kin.simulate(draws=100_000, seed=1, focal_age=[0, 30, 70]), repeats=1)
    yield f"100,000 simulated networks of the 14 types, Japan 2019: {taken:.1f} s"
    yield (
        "exact distribution of all 14 types at 70, Japan 2019: "
        f"{seconds(lambda: japan.kin.distribution(focal_age=70)):.2f} s"
    )
    changing = sample.sel(country="JPN")
    yield (
        "the same under changing rates, Japan 2090: "
        f"{seconds(lambda: changing.kin.distribution(focal_age=70, year=2090)):.1f} s"
    )


def bulk_file(folder):
    head = (
        "SortOrder,LocID,ISO3_code,LocTypeName,Location,Variant,Time,SexID,Sex,"
        "AgeGrp,AgeGrpStart,AgeGrpSpan,mx,qx,px,lx,dx,Lx\n"
    )
    rows = "".join(
        f"1,@,Medium,{year},1,{sex},{age},{age},1,0.00123456,0.00123380,0.99876620,98765.432,121.857,98704.504\n"
        for year in range(1950, 2101)
        for sex in ("Male", "Female", "Total")
        for age in range(101)
    )
    for gigabytes in (0.25, 0.5, 1):
        with (folder / "bulk.csv").open("w") as file:
            file.write(head + rows.replace("@", "356,IND,Country/Area,India"))
            while file.tell() < gigabytes * 1e9:
                file.write(rows.replace("@", "1,ZZZ,Country/Area,Made-up country"))
        taken = seconds(lambda: kinxr.read_rates(folder / "bulk.csv", country="IND"))
        yield (
            f"one country from a made-up UN file of {gigabytes} GB: {taken:.1f} s, "
            f"peak {peak_megabytes():.0f} MB"
        )


CASES = [totals, one_call, full, stable, stages, chance, bulk_file]

"""`decompose(by=)` and `sensitivity`: what a variant of the rates costs, beside a population in a batch."""

from measuring import TOTALS, best, peak_megabytes, real, seconds

import kinxr

BY = {"age": range(0, 101, 5), "year": range(1950, 2030, 10), "sex": None}
BATCH = 256


def variants(folder):
    india, japan = (kinxr.datasets.world().sel(country=code) for code in ("IND", "JPN"))
    single = real("india")
    for name, rates, other, step in (
        ("world sample", india, japan, 1),
        ("world sample, step 5", india, japan, 5),
        ("single ages and years", single, single.kin.adjust_hazards(scale=0.8), 1),
    ):
        rates, other = (own.sel(year=slice(None, 2025)) for own in (rates, other))
        counted = []

        def living(rates, step=step, counted=counted):
            kin = rates.kin.project(year=2025, focal_age=65, step=step, **TOTALS).kin.living().sum("kin_type")
            counted.append(kin.size)
            return kin

        batch = rates.expand_dims(copy=BATCH).copy(deep=True)
        for call, run in (
            ("sensitivity", lambda rates=rates: kinxr.sensitivity(living, rates, by=BY)),
            ("decompose", lambda rates=rates, other=other: kinxr.decompose(living, rates, other, by=BY)),
        ):
            of_batch, taken = best(lambda batch=batch: living(batch), run, repeats=2)
            counted.clear()
            run()
            each = taken / sum(counted)
            yield (
                f"{name}, {call}: {sum(counted):,} variants in {taken:.2f} s; "
                f"{1e3 * each:.2f} ms each, {each * BATCH / of_batch:.2f} times a population in a batch"
            )
    taken = seconds(lambda: kinxr.sensitivity(lambda rates: living(rates).item(), rates, by=BY))
    yield f"{name}, sensitivity one at a time: {taken:.2f} s"


def many_variants(folder):
    india = real("india").sel(year=slice(None, 2025))

    def living(rates):
        return rates.kin.project(year=2025, focal_age=65, step=5, **TOTALS).kin.living().sum("kin_type")

    taken = seconds(lambda: kinxr.sensitivity(living, india, by=["age", "year", "sex"]))
    cells = india.year.size * 2 * india.age.size
    yield f"each of {cells:,} death rates: {taken:.0f} s, peak {peak_megabytes():.0f} MB"


CASES = [variants, many_variants]

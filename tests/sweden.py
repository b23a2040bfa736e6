"""Sweden's registers beside the models. `python tests/sweden.py` draws docs/sweden.png and prints the table.

The registers are from Kolk, Andersson, Pettersson and Drefahl (2023), for the Swedish-born in 2017.
"""

import warnings
from functools import cache
from pathlib import Path

import pandas as pd
import xarray as xr

import kinxr

SHARED = Path(__file__).parents[2] / "shared"
KINDS = ["child", "grandchild", "parent", "grandparent", "sibling", "niece_nephew", "aunt_uncle", "cousin"]
SEXES = ["female", "male"]
AGE_GAP = 3
HALF_SHARES = (0.2, 0.17)  # by father and by mother: the register's at age 30
HALVES = {
    "All siblings": ("sibling", [0, 10, 20, 30, 40, 50, 60]),
    "Full siblings": ("full_sibling", [10, 30, 50]),
    "Maternal half-siblings": ("maternal_half_sibling", [10, 30, 50]),
    "Paternal half-siblings": ("paternal_half_sibling", [10, 30, 50]),
    "Nieces and nephews": ("niece_nephew", [20, 30, 60]),
    "Aunts and uncles": ("aunt_uncle", [30]),
    "Cousins": ("cousin", [30]),
}
SIDES = {
    f"{parent.capitalize()}'s {own}": (f"{side}_grand{own}", [0, 10, 20, 30, 40])
    for parent, side in (("mother", "maternal"), ("father", "paternal"))
    for own in ("mother", "father")
}

# Each panel and line of the table: its title, the register's rows, and the ages that the table shows.
MEANS = {
    "Women's children": (("child", "all", "female"), [30, 50, 70]),
    "Men's children": (("child", "all", "male"), [30, 50, 70]),
    "Women's grandchildren": (("grandchild", "all", "female"), [60, 80]),
    "Men's grandchildren": (("grandchild", "all", "male"), [60, 80]),
    "Mother alive": (("parent", "mother", "both"), [40, 60]),
    "Father alive": (("parent", "father", "both"), [40, 60]),
    "Grandparents": (("grandparent", "all", "both"), [30, 40]),
    "Siblings by the same mother": (("sibling", "same_mother", "both"), [10, 30, 50]),
    "Nieces and nephews*": (("niece_nephew", "all", "both"), [30, 50]),
    "Aunts and uncles*": (("aunt_uncle", "all", "both"), [30]),
    "Cousins*": (("cousin", "all", "both"), [30]),
}
SHARES = {
    "Women of 50, by children": ("child", "female", 50),
    "Men of 50, by children": ("child", "male", 50),
    "Women of 70, by grandchildren": ("grandchild", "female", 70),
    "Men of 70, by grandchildren": ("grandchild", "male", 70),
}


@cache
def models():
    rates = SHARED / "data" / "rates" / "sweden_two_sex.nc"
    with_table = kinxr.read_rates(rates, SHARED / "data" / "files" / "hfd" / "SWEpft.txt")
    women_of_50 = register_shares().loc["child", "female", 50].values
    papers = xr.load_dataset(rates)
    return {
        "papers": papers,
        "kinxr": with_table.kin.add_fathers(AGE_GAP),
        "family sizes alone": papers.kin.add_fathers(AGE_GAP).kin.add_family_sizes(women_of_50),
    }


def markdown_of_estimates():
    """What the models without a table by parity give."""
    rates = xr.load_dataset(SHARED / "data" / "rates" / "sweden_two_sex.nc")
    counted = {sex: register_shares().loc["child", sex, 50] for sex in SEXES}
    childless = {sex: shares["0"] for sex, shares in counted.items()}
    by_sex = {sex: shares.values for sex, shares in counted.items()}
    ages, lines = [10, 30, 50], []

    def line(name, siblings, *none):
        cells = " · ".join(f"{n:.2f}" for n in siblings), " · ".join(f"{100 * c:.0f}" for c in none)
        lines.append(f"| {name} | {' | '.join(cells)} |")

    line("Register", means().register.loc["sibling", "same_mother", "both"][ages], *childless.values())
    for name, own in {
        "Papers' model": rates,
        "`real_families(3)`": rates.kin.real_families(AGE_GAP),
        "The same, with `childless` by sex": rates.kin.real_families(AGE_GAP, childless),
        "`add_fathers(3)`, and the shares by sex": rates.kin.add_fathers(AGE_GAP).kin.add_family_sizes(
            by_sex
        ),
    }.items():
        living = own.kin.project(kin="sibling", year=2018, kin_age_groups=[0], deaths=None).kin.living()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The chance of having no descendants")
            none = own.kin.kinless(kin="child", year=2018, focal_age=[50, 51], focal_sex=SEXES)
        line(name, [in_class(living, age).item() for age in ages], *in_class(none, 50).values)
    return "\n".join(lines)


@cache
def halves_and_sides():
    """By age: the register's numbers, and those of each model."""
    register = pd.read_csv(SHARED / "reference" / "sweden_2017_register_sides.csv", index_col="age")
    for kind in ("sibling", "niece_nephew", "aunt_uncle", "cousin"):
        register[kind] = means().register.loc[kind, "all", "both"]
    asked = {"year": 2018, "kin_age_groups": [0], "deaths": None}
    tables = {"register": register}
    for name, shares in (("papers", None), ("kinxr", HALF_SHARES)):
        rates = models()[name].kin.add_half_siblings(*shares) if shares else models()[name]
        kin = [word for word in register if shares or not ("half" in word or "full" in word)]
        living = {word: rates.kin.project(kin=word, **asked).kin.living() for word in kin}
        rows = {age: {word: in_class(living[word], age).item() for word in kin} for age in register.index}
        tables[name] = pd.DataFrame(rows).T.reindex(columns=register.columns)
    return tables


def markdown_of_halves_and_sides(rows):
    lines = []
    for title, (word, ages) in rows.items():
        columns = (table[word][ages].dropna() for table in halves_and_sides().values())
        cells = [" · ".join(f"{value:.2f}" for value in column) for column in columns]
        lines.append(f"| {title} | {' · '.join(map(str, ages))} | {' | '.join(cells)} |")
    return "\n".join(lines)


def register_shares():
    table = pd.read_csv(SHARED / "reference" / "sweden_2017_register_shares.csv", dtype={"number": str})
    return (
        table.set_index(["kin_type", "focal_sex", "age"])
        .sort_index(kind="stable")
        .set_index("number", append=True)
        .share
    )


def in_class(values, age):
    """The register's age x is the model's between x and x + 1."""
    return values.sel(focal_age=[age, age + 1]).mean("focal_age")


@cache
def means():
    """The register's means, with a column for each model."""
    table = pd.read_csv(SHARED / "reference" / "sweden_2017_register_means.csv")
    for name, rates in models().items():
        network = rates.kin.project(kin=KINDS, year=2018, focal_sex=SEXES, kin_age_groups=[0], deaths=None)
        living = network.kin.living(by="kin_sex")
        sexes = {"mother": ["female"], "father": ["male"]}
        table[name] = [
            in_class(living, row.age)
            .sel(kin_type=row.kin_type, kin_sex=sexes.get(row.subset, SEXES))
            .sel(focal_sex=row.focal_sex.replace("both", "female"))
            .sum()
            .item()
            for row in table.itertuples()
        ]
    table = table.rename(columns={"mean_living": "register"})
    return table.set_index(["kin_type", "subset", "focal_sex", "age"]).sort_index()


@cache
def shares(kind, sex, age):
    """By the register's classes of number, such as "2", "3-4" and "9+"."""
    table = register_shares().loc[kind, sex, age].to_frame("register")
    starts = [int(label.rstrip("+").partition("-")[0]) for label in table.index]
    for name in ("papers", "kinxr"):
        options = {"kin": kind, "focal_sex": sex, "focal_age": [age, age + 1], "year": 2018}
        chances = in_class(models()[name].kin.distribution(**options), age)
        table[name] = [
            chances[start:end].sum().item() for start, end in zip(starts, [*starts[1:], None], strict=True)
        ]
    return table


def markdown():
    def line(title, labels, rows, digits):
        cells = [
            " · ".join(f"{value:.{digits}f}" for value in rows[name])
            for name in ("register", "papers", "kinxr")
        ]
        title = title.replace("*", "\\*")
        return f"| {title} | {' · '.join(map(str, labels))} | {' | '.join(cells)} |"

    lines = [
        "| Mean, or per cent | Age, or number | Register | Papers' model | kinxr |",
        "|---|---|---|---|---|",
    ]
    lines += [line(title, ages, means().loc[key].loc[ages], 2) for title, (key, ages) in MEANS.items()]
    lines += [line(title, shares(*key).index, 100 * shares(*key), 0) for title, key in SHARES.items()]
    return "\n".join(lines)


def draw(path):
    import matplotlib.pyplot as plt

    styles = {
        "register": {
            "label": "Sweden's registers, 2017",
            "color": "black",
            "marker": "o",
            "linestyle": "",
            "zorder": 3,
        },
        "papers": {"label": "the papers' model", "color": "#D55E00", "linestyle": "--"},
        "kinxr": {"label": "kinxr: midpoint, fathers, parity", "color": "#0072B2", "linewidth": 2},
    }
    figure, panels = plt.subplots(4, 4, figsize=(11, 9.5), layout="constrained")
    tables = {title: means().loc[key] for title, (key, _) in MEANS.items()}
    tables |= {title: 100 * shares(*key) for title, key in SHARES.items()}
    key, *others = panels.flat
    for panel, (title, table) in zip(others, tables.items(), strict=True):
        for name, style in styles.items():
            panel.plot(table.index, table[name], markersize=4, **style)
        panel.set_title(title, fontsize=10, loc="left")
        panel.set_ylim(0, 1.12 * table[list(styles)].max(axis=None))
        panel.set(
            xlabel="age" if title in MEANS else "number alive",
            ylabel="mean" if title in MEANS else "per cent",
        )
        if title in MEANS:
            panel.set_xticks(table.index)
        panel.tick_params(labelsize=7.5 if len(table) > 7 else 9)
        panel.spines[["top", "right"]].set_visible(False)
    key.axis("off")
    key.legend(*others[0].get_legend_handles_labels(), loc="upper center", frameon=False, title="Living kin")
    note = "* The registers include half-kin\nthrough fathers; the models do not."
    key.text(0.5, 0, note, ha="center", fontsize=9, transform=key.transAxes)
    figure.savefig(path, dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    draw(Path(__file__).parents[1] / "docs" / "sweden.png")
    print(
        markdown(), markdown_of_estimates(), *map(markdown_of_halves_and_sides, (HALVES, SIDES)), sep="\n\n"
    )

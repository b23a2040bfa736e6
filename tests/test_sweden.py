"""The model against Sweden's registers. They are a check: nothing is fitted to them."""

from pathlib import Path

import pytest
import sweden

pytestmark = pytest.mark.usefixtures("shared")


def errors(model, *rows):
    means = sweden.means().loc[rows]
    return abs(means[model] / means.register - 1)


def test_fathers():
    assert (errors("kinxr", "parent", "father", "both") < 0.08).all()
    for kind, ages in (("child", slice(None)), ("grandchild", slice(60, None))):
        assert (errors("kinxr", kind, "all", "male").loc[ages] >= 0.08).sum() <= 1


@pytest.mark.parametrize(("model", "most"), [("kinxr", 0.04), ("family sizes alone", 0.11)])
def test_siblings_by_the_same_mother(model, most):
    assert errors(model, "sibling", "same_mother", "both").loc[10:50].max() < most


@pytest.mark.parametrize("age", [50, 60, 70])
def test_womens_numbers_of_children(age):
    shares = sweden.shares("child", "female", age)
    assert abs(shares.kinxr - shares.register).max() < 0.03


def test_the_docs_give_these_figures():
    assert sweden.markdown() in (Path(__file__).parents[1] / "docs" / "how-true.md").read_text(
        encoding="utf-8"
    )


def test_the_docs_give_the_figures_without_a_table():
    page = (Path(__file__).parents[1] / "docs" / "how-true.md").read_text(encoding="utf-8")
    assert sweden.markdown_of_estimates() in page


def test_siblings_with_those_through_fathers():
    tables = sweden.halves_and_sides()
    assert abs(tables["kinxr"].sibling / tables["register"].sibling - 1).max(skipna=False) < 0.06


def test_the_fathers_side_over_the_mothers():
    register, model = (
        table.filter(like="paternal_grand").sum(axis=1) / table.filter(like="maternal_grand").sum(axis=1)
        for table in (sweden.halves_and_sides()[name].loc[:30] for name in ("register", "kinxr"))
    )
    assert abs(model - register).max() < 0.03


@pytest.mark.parametrize("rows", [sweden.HALVES, sweden.SIDES])
def test_the_docs_give_the_halves_and_the_sides(rows):
    page = (Path(__file__).parents[1] / "docs" / "how-true.md").read_text(encoding="utf-8")
    assert sweden.markdown_of_halves_and_sides(rows) in page

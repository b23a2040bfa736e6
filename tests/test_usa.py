"""Partners against the marital status of Americans."""

from pathlib import Path

import pytest
import usa
from beyond_sweden import markdown

pytestmark = [pytest.mark.usefixtures("shared"), pytest.mark.short_rates]


def test_new_widows_are_the_deaths_of_married_men_and_the_reverse():
    assert abs(usa.new_widows()["National rates, gap of 2.5"] - 1).max() < 0.05


@pytest.mark.parametrize("table", usa.TABLES)
def test_the_docs_give_these_figures(table):
    assert markdown(table()) in (Path(__file__).parents[1] / "docs" / "how-true.md").read_text(
        encoding="utf-8"
    )

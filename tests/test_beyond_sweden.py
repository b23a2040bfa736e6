"""The model against other countries' registers, censuses and surveys."""

from pathlib import Path

import beyond_sweden
import pytest

pytestmark = pytest.mark.usefixtures("shared")


def test_child_loss():
    assert beyond_sweden.child_loss()["any: mean error"].iloc[-1] <= 5.5


def test_sisters_ever_born():
    table = beyond_sweden.sisters()
    assert abs(table.kinxr / table.SOCSIM - 1).max() < 0.03


@pytest.mark.parametrize("table", beyond_sweden.DIGITS)
def test_the_docs_give_these_figures(table):
    page = (Path(__file__).parents[1] / "docs" / "how-true.md").read_text(encoding="utf-8")
    assert beyond_sweden.markdown(table(), beyond_sweden.DIGITS[table]) in page

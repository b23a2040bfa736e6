import matplotlib.pyplot as plt
import pytest
from matplotlib.text import Text


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def words():
    """All the text of a figure, on one line."""
    return lambda drawn: " ".join(text.get_text() for text in drawn.figure.findobj(Text)).replace("\n", " ")

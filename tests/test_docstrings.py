"""Every public docstring follows numpydoc, and its examples give what they show."""

import doctest
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpydoc.docscrape import get_doc_object
from numpydoc.validate import validate
from public import public_calls

import kinxr
from kinxr._messages.docstrings import with_parameters

CALLS = public_calls()
NOT_REQUIRED = {
    "GL01",  # that the summary starts on the line below the quotes
    "GL02",  # where the closing quotes stand, which a docstring that was put together cannot tell
    "ES01",  # an extended summary
}


def in_the_reference(name):
    return name if name.startswith("kinxr") else f"Dataset.{name.partition('.')[2]}"


@pytest.mark.parametrize("name", CALLS)
def test_it_follows_numpydoc(name):
    docstring = get_doc_object(CALLS[name])
    report = validate(docstring)
    assert [error for error in report["errors"] if error[0] not in NOT_REQUIRED] == []
    see_also = {other for others, _ in docstring["See Also"] for other, _ in others}
    assert {other for other in see_also if not other.startswith("xarray.")} <= set(
        map(in_the_reference, CALLS)
    )


@pytest.mark.parametrize("name", [*CALLS, "kinxr"])
def test_its_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"kinxr": kinxr, "np": np, "pd": pd, "xr": xr}
    examples = doctest.DocTestParser().get_doctest(
        inspect.getdoc(CALLS.get(name, kinxr)), names, name, name, 0
    )
    results = doctest.DocTestRunner().run(examples)
    plt.close("all")
    assert examples.examples
    assert not results.failed


def test_shared_parameters_stand_in_the_order_of_the_signature():
    @with_parameters("b : int\n    Shared.\na : int\n    Shared.\n\n    Twice.\nunused : int\n    Shared.")
    def call(data, a, b):
        """Summary.

        Parameters
        ----------
        b : int
            Its own.

        Returns
        -------
        int
        """

    assert call.__doc__ == (
        "Summary.\n\nParameters\n----------\na : int\n    Shared.\n\n    Twice.\nb : int\n    Its own.\n\n"
        "Returns\n-------\nint"
    )

"""Warnings from the batches of a job, in this process. test_cluster.py has those of workers."""

import warnings

import numpy as np
import pytest
from made_up import random_rates

from kinxr._jobs import batches
from kinxr._jobs.blocks import Job, Output, run_job
from kinxr._messages.warning import MOST_WARNINGS, warn
from kinxr._rates.source import open_source


def told(fill, rates, jobs=1):
    source = open_source(rates)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(jobs):
            np.asarray(run_job(source, Job(fill, {"x": Output((), ())}, {}))["x"])
    return caught


@pytest.fixture(params=["in batches", "in chunks"])
def rates(request, monkeypatch):
    monkeypatch.setattr(batches, "_BATCH_CELLS", 1)
    rates = random_rates(country=30)
    return rates.chunk(country=1) if request.param == "in chunks" else rates


def test_each_warning_is_given_once_for_a_call_and_again_for_the_next(rates):
    def fill(batch, part, out):
        warn(f"kind {batch.population(0)['country'] % 2}")

    for _ in range(2):
        assert sorted(str(each.message) for each in told(fill, rates, jobs=2)) == ["kind 0", "kind 1"]


def test_one_doubt_in_many_places_is_one_warning(rates):
    assert len(told(lambda batch, *_: warn(f"It is odd. See {batch.population(0)}."), rates)) == 1


def test_a_warning_made_an_error_fails_every_try():
    source = open_source(random_rates(country=2).chunk())
    lazy = run_job(source, Job(lambda *_: warn("odd"), {"x": Output((), ())}, {}))["x"]
    for _ in range(2):
        with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="odd"):
            lazy.compute()


def test_a_warning_for_each_population_is_cut_short(rates):
    caught = told(lambda batch, *_: warn(f"country {batch.population(0)['country']}"), rates)
    assert len(caught) == MOST_WARNINGS + 1
    assert sum("The rest are not shown" in str(each.message) for each in caught) == 1

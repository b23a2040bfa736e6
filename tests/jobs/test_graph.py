"""The tasks of a lazy result."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import random_rates

from kinxr._jobs import chunks


def pieces(size):
    cuts = st.lists(st.integers(0, size), max_size=3)
    return cuts.map(lambda inner: tuple(np.diff([0, *sorted(inner), size]).tolist()))


@settings(max_examples=20)
@given(
    mortal=st.tuples(pieces(7), pieces(5)),
    fertile=st.none() | pieces(5),
    populations=st.integers(1, 12),
    input_bytes=st.integers(1, 3000),
)
def test_each_task_finds_its_own_rates_in_any_chunks(mortal, fertile, populations, input_bytes):
    rates = random_rates(country=7, trajectory=5)
    rates["fertility"] = rates.fertility.isel(country=0, drop=True).T
    lazy = rates.assign(survival=rates.survival.chunk(country=mortal[0], trajectory=mortal[1], age=4))
    if fertile is not None:
        lazy["fertility"] = rates.fertility.chunk(trajectory=fertile)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_CHUNK_CELLS", populations * 2 * 7)
        patch.setattr(chunks, "_LAZY_INPUT_BYTES", input_bytes)
        patch.setattr(chunks, "_EAGER_INPUT_BYTES", input_bytes)
        prepared = lazy.kin.prepare()
    xr.testing.assert_identical(prepared.compute(), rates.kin.prepare())

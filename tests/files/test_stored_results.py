"""Results that 0.3.0 wrote must open whole in every later release, and mean the same.

tests/fixtures/write_results.py has the rates and options from which the expected values follow.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close

import kinxr

FIXTURES = Path(__file__).parents[1] / "fixtures"
OF_A_NETWORK = {"kin_count", "focal_survival", "focal_population", "focal_seal"}


@pytest.fixture(params=["xarray.nc", "cf.nc", "kin.zarr"])
def stored(request, tmp_path):
    """Opens a result by name, and checks it against what plain xarray reads of the xarray layout."""

    def open_result(name):
        shutil.unpack_archive(FIXTURES / f"format_3_{name}.zip", tmp_path)
        result = kinxr.open_network(tmp_path / request.param)
        expected = xr.load_dataset(tmp_path / "xarray.nc")
        for key in ("kinxr_format", "kinxr_layout", "kinxr_written_by"):
            del expected.attrs[key]
        xr.testing.assert_identical(result, expected)
        return result

    return open_result


def test_places(stored):
    network = stored("places")
    assert set(network) == {*OF_A_NETWORK, "kin_model_2c616d73"}
    # A child is born where her mother lives.
    at_birth = network.sel(focal_age=0, kin_type="parent")
    assert_close(at_birth.kin.living(by="kin_stage").values, np.eye(2))
    assert_close(at_birth.kin.living(relative_stage="other").values, [0, 0])
    with pytest.raises(ValueError, match="other people at each age"):
        network.kin.overlap()


def test_half_kin_a_partner_and_types_of_one_sex(stored):
    network = stored("family")
    assert set(network) == {*OF_A_NETWORK, "kin_model_4253300a"}
    assert network.named_sex.values.tolist() == ["female", "male", "", ""]
    living, chance = network.kin.living(), network.kin.at_least_one()
    assert_close(
        living.sel(kin_type="maternal_half_sibling") / living.sel(kin_type="full_sibling"), 0.2 / 0.8
    )
    # Nobody has more than one mother or one husband, so these chances are the expected numbers.
    assert_close(chance.sel(kin_type="parent", focal_age=0), 1)
    assert_close(chance.sel(kin_type="partner", focal_age=40), 0.7)


def test_groups(stored):
    network = stored("groups")
    assert set(network) == {
        *OF_A_NETWORK,
        "kin_model_4253300a",
        "female_parent_in_group",
        "male_partner_in_group",
    }
    close = network.sel(kin_type=["close"], focal_age=40)
    mother = close.kin.living() - 0.7
    assert_close(close.kin.at_least_one(), 1 - (1 - mother) * (1 - 0.7))


def test_an_open_class_that_starts_early(stored):
    network = stored("open_class")
    of_open_class = {"open_years", "open_years_squared", "later_kin", "entry_kin"}
    assert set(network) == {*OF_A_NETWORK, "kin_model_b3eb7ad2", *of_open_class}
    summary = network.kin.summary().sel(kin_type="parent")
    assert_close(summary.mean_age, summary.focal_age + 27.5, atol=1e-9)
    assert_close(summary.living.sel(focal_age=[55, 60, 65]).values, [1, 0.5, 0.25])
    assert np.isfinite(network.kin.overlap().overlap).all()


def test_totals_over_some_ages(stored):
    result = stored("left_behind")
    assert set(result) == {"per_death", "deaths", "total"}
    assert result.total.attrs["summed_focal_ages"] == "40-41"
    table = result.kin.to_table().set_index("focal_age")
    assert_close(table.total[40], 10 * table.per_death[40])

"""Where networks of different models meet, an analysis is right for each of them, or is refused."""

import json

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close, random_rates

import kinxr

KIN = ["child", "parent", "sibling"]
REFUSED = "different options.*Analyse each network as it came"


def project(rates=None, **options):
    return (random_rates(causes=2) if rates is None else rates).kin.project(kin=KIN, **options)


def joined(*networks):
    return xr.concat(networks, "run", data_vars="all", coords="different", compat="equals", join="outer")


def subtracted(a, b):
    with xr.set_options(keep_attrs=True):
        return a - b


MEETINGS = {
    "joined": joined,
    "joined and averaged": lambda a, b: joined(a, b).mean("run", keep_attrs=True),
    "joined and chunked": lambda a, b: joined(a, b).chunk(run=1),
    "subtracted": subtracted,
}
OTHER_CLASSES = {
    "one sex": lambda: project(random_rates(causes=2, sexes=1)).kin.both_sexes(),
    "stages": lambda: project(random_rates(causes=2, stages=3)),
    "another step": lambda: project(step=2),
}


@pytest.mark.parametrize("other", ["one sex", "stages"])
def test_coordinates_that_are_overridden(other):
    pair = [project(), OTHER_CLASSES[other]()]
    for networks in (pair, pair[::-1]):
        with pytest.raises(ValueError, match=REFUSED):
            xr.concat(networks, "run", coords="minimal", compat="override").kin.living()


@pytest.mark.parametrize("meet", MEETINGS)
@pytest.mark.parametrize("other", OTHER_CLASSES)
def test_counts_that_xarray_would_repeat(other, meet):
    a, b = project(), OTHER_CLASSES[other]()
    for network in (MEETINGS[meet](a, b), MEETINGS[meet](b, a)):
        with pytest.raises(ValueError, match=REFUSED):
            network.kin.living()


def test_the_refusal_outlives_a_file(tmp_path):
    joined(project(), OTHER_CLASSES["one sex"]()).kin.to_netcdf(tmp_path / "both.nc")
    with pytest.raises(ValueError, match=REFUSED):
        kinxr.open_network(tmp_path / "both.nc").kin.living()


@pytest.mark.parametrize("meet", MEETINGS)
def test_a_cause_that_only_one_has(meet):
    with_covid = project(random_rates(causes=2).kin.adjust_hazards(add={"covid": 0.01}))
    network = MEETINGS[meet](with_covid, project())
    for changed in (network, network.kin.group("all")) if "averaged" not in meet else (network,):
        with pytest.raises(ValueError, match=REFUSED):
            changed.kin.deaths()


def test_what_does_not_depend_on_the_difference_is_given():
    a, b = project(), project(scheme="midpoint")
    for analyse in (lambda n: n.kin.living(), lambda n: n.kin.group("all").kin.deaths()):
        assert_close(analyse(joined(a, b)).isel(run=1), analyse(b))
        assert "kin_model" not in analyse(a).coords
    with pytest.raises(ValueError, match=REFUSED):
        joined(a, b).kin.overlap()
    women = project(random_rates(sexes=1))
    assert_close(joined(women, women.kin.both_sexes()).kin.living()[1], women.kin.both_sexes().kin.living())


def test_the_description_can_be_read_and_may_gain_options():
    network = project(scheme="midpoint")
    described = json.loads(network.kin_model.item())
    assert (described["scheme"], described["cause_names"]) == ("midpoint", "c0, c1")
    of_a_later_version = network.assign_coords(kin_model=json.dumps(described | {"partners": "yes"}))
    assert_close(of_a_later_version.kin.overlap().overlap, network.kin.overlap().overlap)


@pytest.mark.parametrize("by", ["all", {"x": ["a", "b"]}, {"x": {"a": 1, "b": 0.5}}])
def test_groups_that_share_types_are_not_merged(by):
    network = project()
    together = network.kin.group({"a": ["parent"], "b": ["parent", "child"]})
    apart = [network.kin.group({"a": ["parent"]}), network.kin.group({"b": ["parent", "child"]})]
    apart = xr.concat(apart, "kin_type", data_vars="minimal", coords="minimal", compat="override")
    for groups in (together, apart):
        with pytest.raises(ValueError, match="share parent"):
            groups.kin.group(by)


def test_groups_that_share_nothing_are_merged():
    network = project()
    groups = network.kin.group({"a": ["parent"], "b": ["sibling", "child"], "c": ["child"]})
    merged = groups.sel(kin_type=["a", "b"]).kin.group("all").kin.living()
    assert_close(merged.squeeze(), network.kin.living().sum("kin_type"))


def test_results_of_unlike_networks_can_be_merged():
    networks = {"a": project(), "b": random_rates().kin.project(kin=["parent", "cousin"], scheme="midpoint")}
    both = xr.Dataset({name: network.kin.group("all").kin.living() for name, network in networks.items()})
    assert_close(both.b.squeeze(), networks["b"].kin.living().sum("kin_type"))


def test_every_result_says_whose_sex_is_counted():
    sisters = random_rates().kin.project(kin="sisters")
    results = [*sisters.kin.dependency(working_age=slice(2, 4)).values(), *sisters.kin.summary().values()]
    assert {result.attrs["counted_sex"] for result in [*results, sisters.kin.mean_age_at_loss()]} == {
        "female"
    }


def test_weights_as_a_series():
    network, weights = project(), xr.DataArray(np.linspace(0, 1, 7), {"age": range(7)})
    assert_close(network.kin.living(weights=weights.to_series()), network.kin.living(weights=weights))

"""Where networks of different models meet, an analysis is right for each of them, or is refused."""

import json
import warnings
from pathlib import Path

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
    return xr.concat(networks, "run", join="outer", coords="different", compat="equals")


def overridden(*networks):
    return xr.concat(networks, "run", join="outer", coords="minimal", compat="override")


def subtracted(a, b):
    with xr.set_options(keep_attrs=True):
        return a - b


MEETINGS = {
    "joined": joined,
    "overridden": overridden,
    "joined and averaged": lambda a, b: joined(a, b).mean("run", keep_attrs=True),
    "joined and chunked": lambda a, b: joined(a, b).chunk(run=1),
    "subtracted": subtracted,
}
OTHER_CLASSES = {
    "one sex": lambda: project(random_rates(causes=2, sexes=1)).kin.both_sexes(),
    "stages": lambda: project(random_rates(causes=2, stages=3)),
    "another step": lambda: project(step=2),
}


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
    for changed in (network, network.kin.group("all")):
        with pytest.raises(ValueError, match=REFUSED):
            changed.kin.deaths()
    assert network.kin.deaths(cause="c0").notnull().all()


def test_a_summary_does_not_drop_the_deaths():
    base = random_rates()
    with pytest.raises(ValueError, match=REFUSED), warnings.catch_warnings(action="ignore"):
        (project(base.kin.adjust_hazards(add={"covid": 0.01})) - project(base)).kin.summary()


@pytest.mark.parametrize("layout", ["xarray", "cf"])
def test_networks_of_format_2_meet_new_ones(layout):
    old = kinxr.open_network(Path(__file__).parents[1] / "fixtures" / f"format_2_{layout}.nc")
    like = old.kin.group({"parent": ["parent"]})  # which is described anew
    assert_close(overridden(old, like).kin.deaths()[1], old.kin.deaths())
    assert_close((like - old).kin.deaths(), 0)
    unlike = like.assign_attrs(deaths="ever").drop_vars([name for name in like if "kin_model" in name])
    unlike = unlike.kin.group({"parent": ["parent"]})
    for networks in ([old, unlike], [unlike, old]):
        with pytest.raises(ValueError, match=REFUSED):
            overridden(*networks).kin.deaths()


def test_what_does_not_depend_on_the_difference_is_given():
    a, b = project(), project(scheme="midpoint")
    for analyse in (lambda n: n.kin.living(), lambda n: n.kin.group("all").kin.deaths()):
        assert_close(analyse(joined(a, b)).isel(run=1), analyse(b))
    with pytest.raises(ValueError, match=REFUSED):
        overridden(a, b).kin.overlap()
    assert_close(joined(a, b).isel(run=0).kin.overlap().overlap, a.kin.overlap().overlap)
    assert_close(xr.Dataset({"a": a.kin_count, "b": b.kin_count}).b, b.kin_count)
    women = project(random_rates(sexes=1))
    assert_close(joined(women, women.kin.both_sexes()).kin.living()[1], women.kin.both_sexes().kin.living())


def test_the_description_can_be_read_and_may_gain_options():
    network = project(scheme="midpoint")
    (name,) = (name for name in network if name.startswith("kin_model"))
    described = json.loads(network[name].attrs["model"])
    assert (described["scheme"], described["cause_names"]) == ("midpoint", "c0, c1")
    later = network[name].assign_attrs(model=json.dumps(described | {"partners": "yes"}))
    of_a_later_version = network.assign({name: later})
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
    networks = {
        "a": project(),
        "b": random_rates().kin.project(kin=KIN[1:], scheme="midpoint"),
    }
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

"""What ordinary xarray steps do to a network is honoured, or refused at the door."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close, nothing_computes, random_rates

import kinxr

RATES = random_rates(causes=2, parents="population", country=3)
NEED_ONE_FOCAL = {
    "overlap": lambda n: n.kin.overlap().overlap,
    "retrospective": lambda n: n.kin.overlap("any", retrospective=True).overlap,
    "sandwich": lambda n: n.kin.sandwich({"child": None, "parent": None}).overlap,
    "at_least_one": lambda n: n.kin.at_least_one(),
    "per_person": lambda n: n.kin.per_person(n.kin.living()),
}
ARITHMETIC = {
    "sum": lambda n: n.sum("country"),
    "mean": lambda n: n.mean("country"),
    "median": lambda n: n.median("country"),
    "max": lambda n: n.max("country"),
    "difference": lambda n: n.sel(country=0) - n.sel(country=1),
    "midway": lambda n: (n.sel(country=0) + n.sel(country=1)) / 2,
    "half": lambda n: n / 2,
    "interp": lambda n: n.interp(country=0.5),
    "cumsum": lambda n: n.cumsum("focal_age").assign_coords(focal_age=n.focal_age),
    "counts alone": lambda n: n.assign(kin_count=n.kin_count.sum("country")),
}


@pytest.fixture(scope="module")
def network():
    return RATES.kin.project(kin=["child", "parent", "grandparent", "older_sibling", "cousin"])


@pytest.fixture(autouse=True)
def _keep_attrs():
    with xr.set_options(keep_attrs=True):
        yield


@pytest.mark.parametrize("change", ARITHMETIC)
def test_arithmetic_is_refused_where_it_would_mislead(network, change):
    changed = ARITHMETIC[change](network)
    for analyse in NEED_ONE_FOCAL.values():
        with pytest.raises(ValueError, match="Analyse each network as it came"):
            analyse(changed)


@pytest.mark.parametrize("name", NEED_ONE_FOCAL)
def test_the_check_is_lazy(name):
    with nothing_computes():
        lazy = NEED_ONE_FOCAL[name](RATES.chunk(country=1).kin.project().chunk().mean("country"))
    with pytest.raises(ValueError, match="a sum, a mean"):
        lazy.compute()


def test_rates_that_differ_in_fertility_alone(network):
    other = RATES.assign(fertility=RATES.fertility * 1.1).kin.project(kin="child")
    with pytest.raises(ValueError, match="a difference"):
        (other - network.sel(kin_type="child")).kin.overlap()


def test_sums_stay_right_and_ratios_pool(network):
    for analyse in (lambda n: n.kin.living(), lambda n: n.kin.group("all").kin.deaths(relative_age="older")):
        each = analyse(network)
        assert_close(analyse(network.sum("country")), each.sum("country"))
        assert_close(analyse(ARITHMETIC["difference"](network)), each[0] - each[1])
    each = network.sel(kin_type="parent").kin.summary()
    pooled = network.sel(kin_type="parent").sum("country").kin.summary()
    assert_close(pooled.mean_age, each.mean_age.weighted(each.living).mean("country"))


def test_a_difference_has_no_ratios(network):
    difference = ARITHMETIC["difference"](network)
    with pytest.warns(UserWarning, match="no mean ages or ratios"):
        summary, dependency = difference.kin.summary(), difference.kin.dependency(working_age=slice(2, 4))
    assert summary.mean_age.isnull().all()
    assert dependency.dependency_ratio.isnull().all()
    assert_close(summary.living, difference.kin.living())
    for analyse in (lambda: difference.kin.deaths(share=True), difference.kin.mean_age_at_loss):
        with pytest.raises(ValueError, match="a difference"):
            analyse()


@pytest.mark.parametrize("options", [{"deaths": "cumulative"}, {"deaths": "ever"}])
def test_networks_of_unlike_options(network, options):
    other = RATES.kin.project(kin=network.kin_type.values, **options)
    joined = xr.concat([network, other], "run")
    assert_close(joined.kin.living(), network.kin.living())
    assert_close(joined.isel(run=0).kin.deaths(), network.kin.deaths())
    along_types = xr.concat(
        [network.isel(kin_type=[0]), other.isel(kin_type=[1])], "kin_type", data_vars="all"
    )
    for unlike in (joined, joined.isel(run=1), joined.chunk(run=1), along_types.kin.group("all")):
        with pytest.raises(ValueError, match="different options"):
            unlike.kin.deaths().compute()


def rejoined(network, dim):
    parts = [network.isel({dim: slice(1)}), network.isel({dim: slice(1, None)})]
    return xr.concat(parts, dim, data_vars="all")


def through_a_file(network, path, layout):
    network.kin.to_netcdf(path, layout, dtype="float32")
    return kinxr.open_network(path)


def test_sound_steps_change_nothing(network, tmp_path):
    steps = [rejoined(network, dim) for dim in ("country", "kin_type", "kin_sex", "kin_age", "state")]
    steps += [through_a_file(network, tmp_path / f"{layout}.nc", layout) for layout in ("xarray", "cf")]
    steps += [network.transpose(), network.astype("float32"), network.isel(focal_age=slice(None, None, -1))]
    steps += [network.where(network.kin_count > 0, 0), network.drop_vars("kin_age_end")]
    expected = {name: analyse(network) for name, analyse in NEED_ONE_FOCAL.items()}
    for number, changed in enumerate(steps):
        for name in ("overlap", "at_least_one", "per_person")[number % 3 :][:2]:
            found = NEED_ONE_FOCAL[name](changed)
            assert_close(found.reindex_like(expected[name]), expected[name], atol=1e-5)
    dropped = network.sel(country=1, drop=True).astype("float32")
    assert_close(dropped.kin.overlap().overlap, expected["overlap"].sel(country=1), atol=1e-5)


def test_masks(network):
    close = network.where(network.degree <= 2, drop=True)
    overlap = network.kin.overlap().overlap
    assert_close(close.kin.group("all").kin.living().squeeze(), network.kin.living()[:, :4].sum("kin_type"))
    assert_close(close.kin.overlap().overlap, overlap[:, :4])
    young = network.where(network.kin_age < 3, 0)
    assert_close(young.kin.at_least_one(), network.kin.at_least_one(kin_age=slice(0, 2)))
    assert_close(young.kin.overlap().overlap, network.kin.overlap(kin_age=slice(0, 2)).overlap)
    assert_close(
        network.where(network.country > 0, 0).kin.overlap().overlap, overlap.where(overlap.country > 0, 0)
    )
    gap = network.where(network.focal_age != 3, 0).kin.overlap().overlap
    assert_close(gap, overlap.where(overlap.focal_age > 3))


def test_single_types_joined_again(network):
    types = [network.sel(kin_type=name) for name in ("child", "parent")]
    joined = xr.concat(types, "kin_type", data_vars="all", coords="different", compat="equals")
    none = (1 - network.isel(kin_type=[0, 1]).kin.at_least_one()).prod("kin_type")
    assert_close(joined.kin.group("all").kin.at_least_one().squeeze(), 1 - none)


def test_half_of_a_kind_keeps_its_name(network):
    kinds = network.kin.group("kind")
    assert kinds.kin_type.values.tolist() == network.kin_type.values.tolist()
    with pytest.raises(ValueError, match="lacks 'sibling'"):
        kinds.kin.sandwich({"sibling": None, "child": None})


@pytest.mark.parametrize(
    ("change", "analyse", "message"),
    [
        (lambda n: n.isel(kin_sex=[0, 0]), lambda n: n.kin.living(), "more than once"),
        (lambda n: n.isel(kin_type=[0, 0]), lambda n: n.kin.group("all"), "more than once"),
        (lambda n: n.sel(country=0) / n.sel(country=1), lambda n: n.kin.living(), "one divided by another"),
        (lambda n: n.kin.group({"a": "d", "b": ["d", "m"]}), lambda n: n.kin.group("all"), "share child"),
        (lambda n: n.sum("state"), lambda n: n.kin.living(), "lost 'state'"),
        (lambda n: n.sum("focal_age"), lambda n: n.kin.overlap(), "Analyse"),
        (lambda n: n.drop_attrs(), lambda n: n.kin.living(), "keep_attrs"),
        (lambda n: n.sel(kin_age=slice(0, 3)), lambda n: n.kin.living(kin_age=slice(2, 5)), "selected away"),
        (lambda n: n.sel(kin_age=[0, 2, 4]), lambda n: n.kin.living(kin_age=slice(None, 4)), "selected away"),
        (
            lambda n: n.sel(kin_age=slice(0, 4)),
            lambda n: n.kin.dependency(working_age=slice(2, 4)),
            "all ages",
        ),
        (lambda n: n.assign_coords(kin_age=n.kin_age + 0.5), lambda n: n.kin.summary(), "lower bounds"),
        (lambda n: n.stack(z=["kin_age", "country"]), lambda n: n.kin.living(), "as a dimension"),
        (lambda n: n.reset_coords(drop=True), lambda n: n.kin.group("kind"), "lost 'kind'"),
    ],
)
def test_lost_labels(network, change, analyse, message):
    with pytest.raises(ValueError, match=message):
        analyse(change(network))


def test_other_age_groups_cannot_be_subtracted():
    a, b = (RATES.kin.project(kin="child", kin_age_groups=groups) for groups in ([0, 2], [0, 4]))
    with pytest.raises(ValueError, match="lost kin_age_end"):
        (a - b).kin.living()


def test_a_cohort_without_its_label_is_still_a_cohort():
    network = random_rates(years=9).kin.project(kin="child", cohort=[2000]).squeeze(drop=True)
    with pytest.raises(ValueError, match="alive in one year"):
        network.kin.per_person(network.kin.living())


def test_files_without_seals():
    network = kinxr.open_network(Path(__file__).parents[1] / "fixtures" / "format_1_xarray.nc")
    assert_close(network.kin.at_least_one().sel(focal_age=0), 1)
    for changed in (network.sum(["country", "year"]), network.isel(year=0) - 2 * network.isel(year=1)):
        with pytest.raises(ValueError, match="a sum, a mean"):
            changed.kin.at_least_one()


def test_results_say_who_is_counted(network):
    assert "counted_ages" not in network.kin.living().attrs
    found = network.sel(kin_sex=["male"]).kin.at_least_one(kin_age=slice(0, 2)).attrs
    assert (found["counted_ages"], found["counted_sex"]) == ("0-2", "male")
    assert network.kin.deaths(kin_age=slice(4, None)).attrs["counted_ages"] == "4+"
    assert np.all(network.kin.group("all").kin_type.attrs["summed"].split(", ") == network.kin_type.values)

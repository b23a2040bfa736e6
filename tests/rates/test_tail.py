"""A life table that closes early gives nearly what the whole table gives."""

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close

import kinxr

FORMS = ["survival", "with mortality", "with expectancy", "mortality", "survivors and person-years"]


@pytest.fixture(scope="module")
def whole(real):
    return real("japan").sel(year=2019, sex="female", drop=True)


def closed(whole, form, last=85):
    alive = np.append(1, (1 - whole.death_probability.values).cumprod())
    lived = (alive[1:] + alive[:-1]) / 2
    expectancy = lived[::-1].cumsum()[::-1] / alive[:-1]
    survival = np.append(alive[1 : last + 1] / alive[:last], 0)
    mortality = np.append(-np.log(survival[:-1]), 1 / expectancy[last])
    columns = {
        "survival": {"px": survival},
        "with mortality": {"qx": 1 - survival, "mx": mortality},
        "with expectancy": {"px": survival, "ex": expectancy[: last + 1]},
        "mortality": {"mx": mortality},
        "survivors and person-years": {
            "lx": alive[: last + 1],
            "Lx": np.append(lived[:last], lived[last:].sum()),
        },
    }[form]
    rates = whole[["fertility"]].sel(age=slice(0, last))
    return rates.assign({name: ("age", values) for name, values in columns.items()})


@pytest.mark.parametrize("scheme", ["caswell", "midpoint"])
@pytest.mark.parametrize("form", FORMS)
def test_mothers_live_on_in_an_open_class(form, scheme, whole):
    options = {"kin": "mother", "focal_age": [50, 60, 70], "scheme": scheme}
    network = closed(whole, form).kin.project(**options)
    assert network.kin_age[-1] == 85
    found, expected = network.kin.summary(), whole.kin.project(**options).kin.summary()
    # Without a word on the open class, its hazard can only be extrapolated.
    assert_close(found.living, expected.living, atol=0.02 if form == "survival" else 0.015)
    assert_close(found.mean_age, expected.mean_age, atol=1)
    assert_close(found.sd_age, expected.sd_age, atol=0.3)


def test_the_tail_keeps_the_life_expectancy(whole):
    rates = closed(whole, "with mortality")
    survival = rates.kin.project(kin="child").focal_survival
    assert -np.log(survival[-1]) == pytest.approx(rates.mx[-1].item(), rel=2e-3)


def test_every_call_has_the_same_tail(whole):
    rates, options = closed(whole, "with mortality"), {"kin": "mother", "focal_age": 62}
    network = rates.kin.project(**options)
    assert_close(rates.kin.kinless(**options), 1 - network.kin.living())
    assert_close(
        rates.kin.kinless(kin_age=slice(85, None), **options), 1 - network.kin.living(kin_age=slice(85, None))
    )
    assert_close(rates.kin.prepare().kin.project(**options).kin_count, network.kin_count)
    assert_close(rates.kin.adjust_hazards(scale=1).kin.project(**options).kin_count, network.kin_count)
    assert_close(kinxr.make_rates(**rates.data_vars).kin.project(**options).kin_count, network.kin_count)


def test_survival_that_is_given_for_the_open_class_stands(whole):
    rates = closed(whole, "survival")
    rates["px"] = rates.px.where(rates.age < 85, 0.8)
    for same in (
        rates,
        rates.kin.prepare(),
        rates.chunk(),
        rates.kin.adjust_hazards(split={"a": 1e-5}, scale=1),
    ):
        mothers = same.kin.project(kin="mother", focal_age=[80, 81]).kin.living()
        assert_close(mothers[1] / mothers[0], 0.8)


@pytest.mark.parametrize("form", ["with mortality", "mortality"])
def test_each_year_keeps_its_own_open_class(form, whole):
    tables = [closed(whole, form, last) for last in (85, 95)]
    both = xr.concat(tables, xr.DataArray([2013, 2014], dims="year", name="year"), join="outer")
    options = {"kin": "mother", "focal_age": [55, 65], "stable": True}
    for rates in (both, both.kin.adjust_hazards(scale=1)):
        for table, found in zip(tables, rates.kin.project(**options).kin.living(), strict=True):
            assert_close(found, table.kin.project(**options).kin.living(), atol=1e-4)


def test_a_table_that_just_stops_is_refused(whole):
    with pytest.raises(kinxr.RatesError, match="age=68 is missing"):
        whole.assign(death_probability=whole.death_probability.where(whole.age < 68)).kin.project()


def test_an_old_womans_mother_is_older_than_she_is():
    ages = kinxr.datasets.canada().kin.project(kin="mother", focal_age=80, stable=True).kin.summary().mean_age
    assert ((ages > 99) & (ages < 105)).all()


@pytest.fixture
def constant(whole):
    rates = closed(whole, "survival")
    return rates.assign(px=rates.px.where(rates.age < 85, 0.86))


def test_a_constant_open_class_by_every_route(constant, tmp_path):
    """Nobody leaves the class but by death, so the mothers in it are as old as if all had one hazard."""
    longer = constant.reindex(age=range(111), method="ffill")
    options = {"kin": "mother", "focal_age": 70}
    expected = longer.kin.project(**options).kin.summary()
    changed = constant.kin.adjust_hazards(split={"a": 1e-5})
    changed.to_netcdf(tmp_path / "rates.nc")
    routes = [constant, constant.chunk(), constant.chunk().kin.prepare(), changed]
    routes += [
        constant.chunk().kin.adjust_hazards(split={"a": 1e-5}),
        kinxr.read_rates(tmp_path / "rates.nc"),
    ]
    for rates in routes:
        xr.testing.assert_allclose(rates.kin.project(**options).kin.summary(), expected, rtol=1e-9)


def test_each_population_keeps_its_own_kind_of_open_class(constant, whole):
    tables = [constant, closed(whole, "survival")]
    both = xr.concat(tables, "country").kin.adjust_hazards(scale=1)
    for table, found in zip(tables, both.kin.project(kin="mother", focal_age=70).kin.living(), strict=True):
        assert_close(found, table.kin.project(kin="mother", focal_age=70).kin.living())


@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.parametrize("scheme", ["caswell", "midpoint"])
def test_focal_goes_on_ageing_in_her_open_class(scheme, step, whole):
    """Were she to keep the kin of 85, these would be off by a fifth to a half."""
    options = {"scheme": scheme, "step": step}

    people = whole.kin.project(kin="focal", scheme="midpoint").focal_population.values

    def results(rates):
        network = rates.kin.project(kin=["great_grandchild", "sibling"], **options)
        rates = rates.assign(population=("age", np.add.reduceat(people, rates.age.values)))
        left = rates.kin.left_behind(kin="great_grandchild", **options)
        return [
            *network.kin.overlap().overlap.sel(focal_age=80),
            network.kin.group("all").kin.overlap("any").overlap.sel(focal_age=80).squeeze(),
            (left.total / left.deaths).squeeze(),
            rates.kin.bereavement(kin="child", **options).bereaved,
        ]

    np.testing.assert_allclose(results(closed(whole, "with mortality")), results(whole), rtol=0.08)


def test_a_cohort_goes_on_ageing_in_its_open_class(whole):
    def years_with_great_grandchildren(rates):
        rates = rates.expand_dims(year=range(1900, 2040, 5))
        network = rates.chunk().kin.project(kin="great_grandchild", cohort=1910)
        return network.kin.overlap().overlap.sel(focal_age=0).values

    found = years_with_great_grandchildren(closed(whole, "with mortality"))
    np.testing.assert_allclose(found, years_with_great_grandchildren(whole), rtol=0.05)


def test_a_guessed_tail_is_said_to_be_one(whole):
    bare = closed(whole, "survival", last=80)
    for call in (
        bare.kin.project,
        bare.chunk().kin.project().compute,
        lambda: bare.kin.adjust_hazards(scale=2),
    ):
        with pytest.warns(kinxr.KinxrWarning, match=r"closes at 80\+.* a guess") as caught:
            call()
        assert len(caught) == 1
    assert closed(whole, "with expectancy", last=80).kin.project().kin_count.notnull().all()


def test_an_average_that_the_open_class_would_halve(whole):
    network = closed(whole, "with mortality").kin.project()
    for same in (network, network.chunk()):
        with pytest.warns(kinxr.KinxrWarning, match="count as aged 85.*great_grandchild"):
            same.kin.per_person(same.kin.summary()).compute()
    everyone, expected = (n.kin.group("all") for n in (network, whole.kin.project()))
    assert_close(*(n.kin.per_person(n.kin.living()) for n in (everyone, expected)), atol=0.02)
    with pytest.warns(kinxr.KinxrWarning, match="count as aged 85"):
        everyone.kin.per_person(everyone.kin.living().sel(focal_age=[85]))


def test_overlap_of_counts_that_were_edited(whole):
    network = closed(whole, "with mortality").kin.project(kin="child")
    young = network.kin_age < 18
    expected = network.kin.overlap(kin_age=slice(0, 17)).overlap
    assert_close(network.where(young, 0).kin.overlap().overlap, expected)
    with pytest.warns(kinxr.KinxrWarning, match="kin_count was edited"):
        edited = network.assign(kin_count=network.kin_count.where(young, 0)).kin.overlap().overlap
    assert_close(edited, expected)


@pytest.mark.parametrize("form", FORMS[1:])
def test_what_a_table_says_of_its_open_class_is_read(form, whole, tmp_path):
    rates, options = closed(whole, form, last=80).reset_coords(drop=True), {"kin": "mother", "focal_age": 60}
    rates.to_netcdf(tmp_path / "rates.nc")
    found = kinxr.read_rates(tmp_path / "rates.nc").kin.project(**options)
    assert_close(found.kin_count, rates.kin.project(**options).kin_count)

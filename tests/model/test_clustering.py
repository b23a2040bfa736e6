"""Deaths that cluster in families, against the published formula summed over the families' risks."""

import io

import numpy as np
import pandas as pd
import pytest
from made_up import MODELS, assert_close, nothing_computes, random_rates
from scipy import special, stats

from kinxr._cli.main import main


@pytest.mark.parametrize("model", ["papers", "family sizes"])
@pytest.mark.parametrize("at_least", [1, 2, 4])
def test_losses_are_binomial_plus_poisson_with_a_gamma_factor(model, at_least):
    rates, options = MODELS[model](years=6)
    options |= {"since": 2002}
    others, mother = (rates.kin.bereavement(kin=kin, **options) for kin in (["child", "sibling"], "mother"))
    found = rates.kin.bereavement(
        kin=["child", "sibling", "mother"], clustering=0.8, at_least=at_least, **options
    )

    factors, weights = special.roots_genlaguerre(80, 1 / 0.8 - 1)
    others = others[["incidence", "prevalence"]]
    now, so_far = (-np.log1p(-others[name].values)[..., None] * factors * 0.8 for name in others)
    her_now, her_so_far = (mother[name].values[..., None] for name in others)

    def too_few(hazard, she_lives, she_died):
        return she_lives * stats.poisson.cdf(at_least - 1, hazard) + she_died * stats.poisson.cdf(
            at_least - 2, hazard
        )

    enough = 1 - too_few(so_far, 1 - her_so_far, her_so_far)
    before = too_few(np.maximum(so_far - now, 0), 1 - her_so_far, her_so_far - her_now)
    enough_before_and_none_now = np.exp(-now) * (1 - her_now - before)
    assert_close(found.prevalence, enough @ weights / weights.sum(), atol=1e-7)
    incidence = found.incidence.copy(data=(enough - enough_before_and_none_now) @ weights / weights.sum())
    assert_close(
        found.incidence.sel(year=slice(2002, None)), incidence.sel(year=slice(2002, None)), atol=1e-7
    )
    assert (found.incidence.sel(year=2001) == 0).all() == (at_least > 1)  # as with exact


@pytest.mark.parametrize("at_least", [1, 2])
def test_parents_keep_their_risk(at_least):
    rates, options = random_rates(years=5), {"kin": "parent", "at_least": at_least, "since": 2001}
    with nothing_computes():
        found = rates.chunk().kin.bereavement(clustering=1.25, **options)
    for name, exact in rates.kin.bereavement(exact=True, **options).items():
        assert_close(found[name], exact, atol=1e-10)


def test_the_mean_number_of_deaths_is_kept(world):
    rates = world.sel(country="MEX", year=2020)
    options = {"kin": "child", "focal_age": 45, "focal_sex": "female", "scheme": "midpoint"}
    mean = sum(rates.kin.bereavement(clustering=1.25, at_least=n, **options).prevalence for n in range(1, 6))
    network = rates.kin.project(deaths="cumulative", **options | {"focal_age": 46})
    assert mean.item() == pytest.approx(network.kin.deaths().item(), rel=0.01)


@pytest.mark.parametrize(
    "options",
    [{"clustering": value} for value in (-1, np.nan, np.inf, "1", True, [1])]
    + [{"clustering": 1, "exact": True}],
)
def test_what_is_refused(options):
    with pytest.raises(ValueError, match="clustering"):
        random_rates().kin.bereavement(kin="child", **options)


def test_at_the_shell(world, capsys):
    command = "bereavement sample:world --country NER --year 2020 --kin child --clustering 1.25 --at-least 2"
    assert main(command.split()) == 0
    expected = world.sel(country="NER").kin.bereavement(kin="child", year=2020, clustering=1.25, at_least=2)
    found = pd.read_csv(io.StringIO(capsys.readouterr().out)).ever_bereaved
    assert found.item() == pytest.approx(expected.ever_bereaved.item())
    assert expected.attrs["clustering"] == 1.25

"""Spells: how a record is cut, their linear form, and the checks' bands."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy.stats import multivariate_normal, norm

from bayesrain.errors import InputError
from bayesrain.radar import SpellModel, simulate_radar
from bayesrain.radar.field.checks import _band
from bayesrain.radar.field.named import AREA_PARAMETERS, area_field
from bayesrain.radar.spells.few_areas import Faintest, with_chance
from bayesrain.radar.spells.graph import SpellDensity, graph_data, spell_graph
from bayesrain.radar.spells.linear import LinearSpells, Population, natural
from bayesrain.radar.spells.measure import measure_spells

pytestmark = pytest.mark.xdist_group("radar")
USUAL = {name: parameter.usual for name, parameter in AREA_PARAMETERS.items()}
SHOWERS = USUAL | {"cells_per_cluster": 8.0, "clusters_per_area": 10.0, "area_radius": 12.0}
CHANGES = [
    {"velocity_x": 0.4},
    {},
    {"velocity_y": -0.3, "cell_radius": 2.5},
    {},
    {"velocity_x": -0.3},
]


@pytest.fixture(scope="module")
def rain():
    """Five spells, of which the second is dry and the fourth missing."""
    parts = [
        simulate_radar(area_field(SHOWERS | change), frames=18, shape=(110, 110), step=10.0, seed=k)
        for k, change in enumerate(CHANGES)
    ]
    parts[1][:], parts[3][:] = 0, np.nan
    times = pd.date_range("2020-01-01", periods=90, freq="10min")
    return xr.concat(parts, "time").assign_coords(time=times)


@pytest.fixture(scope="module")
def spells(rain):
    return measure_spells(rain, np.arange(90) >= 72)


def test_spells_get_their_roles(spells, rain):
    assert list(spells["role"].values) == ["fitted", "dry", "fitted", "missing", "held out"]
    np.testing.assert_allclose(spells["fitted_weight"], [18, 18, 18, 0, 0], atol=0.01)
    np.testing.assert_allclose(spells["held_weight"], [0, 0, 0, 0, 18], atol=0.01)
    with pytest.raises(InputError, match="No spell"):
        measure_spells(rain[18:36])


def test_held_out_frames_are_not_measured(rain):
    held, changed = np.arange(18) >= 12, rain[:18].copy()
    changed[held] *= 3
    one, other = (measure_spells(each, held)["observed"] for each in (rain[:18], changed))
    names = ["mean", "variance", "correlation_4km"]
    np.testing.assert_allclose(one.sel(feature=names), other.sel(feature=names))


def test_each_spell_finds_its_own_parameters(spells):
    linear, _, found = SpellModel().solve(spells)
    shift, gain, _ = linear.conditional(found.spread, found.misfit)
    own = natural(shift + gain @ found.centre)
    np.testing.assert_allclose(own["velocity_x"], [0.4, 0, -0.3], atol=0.05)
    np.testing.assert_allclose(own["velocity_y"], [0, -0.3, 0], atol=0.05)
    np.testing.assert_allclose(own["cell_radius"], [1.5, 2.5, 1.5], rtol=0.25)
    # The held-out spell moves west, and has not drawn the population with it.
    assert natural(found.centre)["velocity_x"] == pytest.approx(0.2, abs=0.05)


@pytest.fixture(scope="module")
def made_up():
    rng, size = np.random.default_rng(0), len(USUAL)
    roots = rng.normal(0, 0.1, (2, 5, 5))
    linear = LinearSpells(
        *rng.normal(size=(2, 2, 5)), rng.normal(size=(2, 5, size)), roots @ roots.mT
    )
    return linear, Population(rng.normal(size=size), rng.uniform(0.2, 1, size), np.array(0.3))


def test_a_spell_given_its_population_is_the_normal_that_algebra_gives(made_up):
    linear, (centre, spread, misfit) = made_up
    repeated = np.tile(centre, (20_000, 1)), np.tile(spread, (20_000, 1)), np.full(20_000, misfit)
    given = linear[0].given(*repeated, np.random.default_rng(1))
    shift, gain, precision = linear.conditional(spread, misfit)
    np.testing.assert_allclose(given["free"].mean(axis=0), shift[0] + gain[0] @ centre, atol=0.03)
    np.testing.assert_allclose(np.cov(given["free"].T), np.linalg.inv(precision[0]), atol=0.03)
    law = multivariate_normal(linear.mean(centre)[0], linear.covariance(spread, misfit)[0])
    assert given["log_density"][0].sum() == pytest.approx(law.logpdf(linear.observed[0]))


@pytensor.config.change_flags(mode="FAST_COMPILE")
def test_the_graph_has_the_spells_marginal_law(made_up):
    linear, (centre, spread, misfit) = made_up
    graph = spell_graph(SpellModel().priors, graph_data(linear, Faintest(0.5, 0.0)))
    values = [*centre, np.log(spread), np.log(misfit)]
    point = dict(zip([value.name for value in graph.value_vars], values, strict=True))
    laws = list(map(multivariate_normal, linear.mean(centre), linear.covariance(spread, misfit)))
    expected = sum(law.logpdf(y) for law, y in zip(laws, linear.observed, strict=True))
    expected -= 2 * norm.logsf(0.5, centre[0], spread[0])
    assert graph.datalogp.eval(point) == pytest.approx(expected)

    given = pm.do(graph, natural(centre) | {"spell_spread": spread, "misfit": misfit})
    draws = pm.draw(given["features"], 1000, random_seed=1)[:, 1]
    standard = np.linalg.solve(np.linalg.cholesky(laws[1].cov), (draws - laws[1].mean).T)
    np.testing.assert_allclose(standard @ standard.T / 1000, np.eye(5), atol=0.15)


@pytensor.config.change_flags(mode="FAST_COMPILE")
def test_the_spells_kernels_match_their_formula(made_up):
    linear, (centre, spread, misfit) = made_up
    free = {pt.vector(): centre, pt.vector(): np.append(spread, misfit) ** 2}
    inputs = *free, *map(pt.as_tensor, (linear.observed, linear.slopes, linear.errors))
    both = []
    for logs in SpellDensity()(*inputs)[0], SpellDensity().formula(*inputs)[0]:
        outputs = [logs, *pt.grad((logs * [1.0, 0.3]).sum(), list(free))]
        both.append(np.concatenate(pytensor.function(list(free), outputs)(*free.values())))
    np.testing.assert_allclose(*both, rtol=1e-8)


def test_chance_is_that_of_a_poisson_number_of_areas_partly_in_view():
    rng, areas, depth = np.random.default_rng(0), 10, 8.0
    shares = np.exp(-rng.uniform(0, depth, (40_000, 140)))
    shares *= np.arange(140) < rng.poisson(areas * depth, (40_000, 1))
    rain, squares = shares.sum(axis=1), (shares**2).sum(axis=1)
    logs = np.log([rain / rain.mean(), squares / rain * rain.mean() / squares.mean()])
    slopes = np.array(
        [[[name == own for name in USUAL] for own in ("mean_rain", "clusters_per_area")]]
    )
    exact = LinearSpells(np.zeros((1, 2)), np.zeros((1, 2)), slopes, np.zeros((1, 2, 2)))
    linear = with_chance(exact, np.array([rain.var() / rain.mean() ** 2]))
    np.testing.assert_allclose(linear.errors[0], np.cov(logs), rtol=0.25)
    assert linear.intercept[0, 1] == pytest.approx(logs[1].mean(), rel=0.2)


def test_new_wet_spells_are_those_that_pass_the_bound():
    faintest, rng = Faintest(0.5, 0.7), np.random.default_rng(0)
    rain = rng.normal(-1, 1.5, 100_000)
    wet = rain > rng.normal(*faintest, len(rain))
    assert norm.cdf(faintest.score(-1, 1.5)) == pytest.approx(wet.mean(), abs=0.005)
    drawn = [faintest.wet_spell(np.array([-1.0]), np.array([1.5]), rng) for _ in range(600)]
    shares = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(np.quantile(drawn, shares), np.quantile(rain[wet], shares), atol=0.2)


@pytest.mark.parametrize(
    ("name", "linked", "low"),
    [("dry_fraction_60min", -0.06, 0), ("extreme_fraction", -0.5, 0), ("correlation_8km", 0.3, -1)],
)
def test_bands_stay_within_their_range(name, linked, low):
    band = _band(name, pd.Series([linked - 0.05, linked, 0.0]), 0.5, 1.0, whole=False, seed=0)
    assert low <= band.min() < band.max() <= 1

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from threadpoolctl import threadpool_limits

from bayesrain.storms.likelihood.per_storm.neural.layers import draw_targets, evaluate
from bayesrain.storms.likelihood.per_storm.neural.training import train_classifier, train_density

pytestmark = pytest.mark.xdist_group("neural")


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """As in a fit. On matrices this small, threads wait on one another many times longer."""
    with threadpool_limits(1):
        yield


def make(count, rng):
    """Two targets with a known density given one input."""
    x = rng.standard_normal(count)
    first = rng.normal(np.sin(x), 0.3 * np.exp(0.3 * x))
    second = rng.normal(first**2, 0.5)
    exact = stats.norm.logpdf(first, np.sin(x), 0.3 * np.exp(0.3 * x))
    return np.column_stack([x, first, second]), exact + stats.norm.logpdf(second, first**2, 0.5)


@pytest.fixture(scope="module")
def weights():
    cases, _ = make(30_000, np.random.default_rng(0))
    return train_density(cases[:, :1], cases[:, 1:], np.zeros(2), units=64, steps=600, seed=1)


def test_it_learns_a_known_density(weights):
    cases, exact = make(20_000, np.random.default_rng(2))
    # Student-t tails alone cost 0.02 per Gaussian target.
    assert 0 < np.mean(exact - evaluate(cases, weights)) < 0.07


def test_the_density_integrates_to_one_and_matches_its_draws(weights):
    axis = np.linspace(-6, 8, 400)
    grid = np.stack(np.meshgrid([0.5], axis, axis), axis=-1).reshape(-1, 3)
    mass = np.exp(evaluate(grid, weights)) * (axis[1] - axis[0]) ** 2
    assert mass.sum() == pytest.approx(1, abs=2e-3)
    drawn = draw_targets(np.full((20_000, 1), 0.5), weights, np.random.default_rng(3))
    assert drawn.mean(axis=0) == pytest.approx(mass @ grid[:, 1:], abs=0.02)


def test_the_classifier_learns_probabilities():
    rng = np.random.default_rng(5)
    x = rng.standard_normal((40_000, 2))
    chance = expit(2 * x[:, 0] - x[:, 1] ** 2)
    weights = train_classifier(x, (rng.random(len(x)) < chance) * 1.0, steps=400, seed=6)
    assert np.abs(expit(evaluate(x, weights)) - chance).mean() < 0.015

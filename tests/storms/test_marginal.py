"""Gaussian factors, and their closed-form mean over a population."""

from types import SimpleNamespace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import log_ndtr, logsumexp

import bayesrain as br
from bayesrain.storms.likelihood.per_storm.density import LearnedDensity
from bayesrain.storms.likelihood.per_storm.factors import fit_factors
from bayesrain.storms.likelihood.per_storm.likelihood import FINE
from bayesrain.storms.likelihood.per_storm.marginal import log_marginal, log_terms
from bayesrain.storms.likelihood.per_storm.region import divergence
from bayesrain.storms.likelihood.per_storm.single_storms import SingleStorms, anchors
from bayesrain.storms.likelihood.per_storm.tilt import Tilt, factor_errors
from bayesrain.storms.population.draws import Mixture, NormalMixtures
from bayesrain.storms.spec import Spec, read_model

STORMS, SIZE = 12, 6
RNG = np.random.default_rng(0)
FRAME = LearnedDensity(
    Spec.of(read_model("poisson")),
    {"centre": RNG.normal(size=SIZE), "whitens": np.eye(SIZE) + RNG.normal(0, 0.2, (SIZE, SIZE))},
)
SEEN = RNG.normal(0, 0.7, (STORMS, 3))


def log_likelihood(logs, storms, _=""):
    """Sharp with heavy tails, curved, one-sided, and flat in three directions."""
    z, seen = FRAME.inputs(logs), SEEN[storms]
    sharp = stats.t(5, scale=0.15).logpdf(z[:, 0] + z[:, 1] - seen[:, 0])
    curved = stats.norm(scale=0.4).logpdf(z[:, 1] - 0.2 * z[:, 0] ** 2 - seen[:, 1])
    return sharp + curved + log_ndtr(z[:, 2] - seen[:, 2])


def mixture(widths):
    """Two types, the second of which shares its last parameter between storms."""
    root = np.linalg.inv(FRAME.arrays["whitens"])
    covariances = np.array([width**2 * root.T @ root for width in widths])
    covariances[1, -1] = covariances[1, :, -1] = 0
    means = (
        FRAME.arrays["centre"] + np.random.default_rng(1).normal(0, 0.4, (STORMS, 2, SIZE)) @ root
    )
    shares = np.log(np.tile([0.3, 0.7], (STORMS, 1)))
    return Mixture(means, (covariances + 1e-10 * np.eye(SIZE))[None], shares)


def plain_draws(own, storm, count=100_000):
    rng = np.random.default_rng(storm)
    kinds = 1 * (rng.random(count) < 0.7)
    gaps = np.linalg.cholesky(own.covariances[0])[kinds] @ rng.normal(size=(count, SIZE, 1))
    logs = own.means[storm, kinds] + gaps[..., 0]
    return logs, kinds, log_likelihood(logs, np.full(count, storm))


@pytest.fixture(scope="module")
def factors():
    root = np.linalg.inv(FRAME.arrays["whitens"])
    means = np.tile(FRAME.arrays["centre"], (STORMS, 2, 1))
    frames = Mixture(means, np.array([[root.T @ root, 0.9 * root.T @ root]]), np.zeros((STORMS, 2)))
    return fit_factors(log_likelihood, frames, FINE[0], 1, br.Compute(workers=1))


@pytest.mark.parametrize("widths", [(0.5, 0.7), (1.1, 0.9)])
def test_the_closed_form_is_the_mean_likelihood_of_plain_draws(factors, widths):
    own = mixture(widths)
    closed = logsumexp(log_terms(own, factors), axis=(0, 1))
    plain = [logsumexp(plain_draws(own, storm)[2]) - np.log(100_000) for storm in range(STORMS)]
    assert np.sqrt(np.mean((closed - plain) ** 2)) < 0.08


def test_factors_claim_no_more_knowledge_than_a_weak_likelihood_holds():
    """Cauchy tails leave many posteriors wider than their frames, which no factor can do."""
    rng, storms = np.random.default_rng(0), 200
    seen = rng.normal(0, 0.8, (storms, 8)) + 4 * rng.standard_cauchy((storms, 8))
    frames = Mixture(np.zeros((storms, 1, 8)), np.eye(8)[None, None], np.zeros((storms, 1)))

    def weak(logs, rows, _):
        return -np.log1p(((logs - seen[rows]) / 4) ** 2).sum(axis=1)

    def by_quadrature(mean):
        nodes, weights = np.polynomial.hermite_e.hermegauss(60)
        return np.log(stats.cauchy(mean + 0.8 * nodes, 4).pdf(seen[..., None]) @ weights).sum()

    def by_factors(mean):
        own = Mixture(frames.means + mean, 0.64 * frames.covariances, frames.log_shares)
        return logsumexp(log_terms(own, found), axis=(0, 1)).sum()

    found = fit_factors(weak, frames, FINE[0], 1, br.Compute(workers=1))
    exact, closed = (np.diff([f(-0.3), f(0), f(0.3)], 2) for f in (by_quadrature, by_factors))
    assert 0.75 < closed / exact < 1.05


def test_the_errors_of_crude_factors_and_their_tilt_are_those_that_quadrature_finds():
    """A likelihood that is flat on one side, under populations of other centres and widths."""
    edges = np.random.default_rng(0).normal(-1, 0.5, 40)
    frames = Mixture(np.zeros((40, 1, 2)), np.eye(2)[None, None], np.zeros((40, 1)))

    def one_sided(logs, rows, _):
        return log_ndtr(4 * (logs[:, 0] - edges[rows]))

    crude = fit_factors(one_sided, frames, ((1024, 1, 1),) * 3, 1, br.Compute(workers=1))
    density = SimpleNamespace(of_storms=lambda _: one_sided)
    single = SingleStorms(density, crude, crude, np.zeros((40, 0)), frames)
    centres, variances = np.array([0, -0.3, 0.3, 0]), np.array([0.6, 0.6, 0.6, 0.9])
    arrays = centres[:, None] * [1, 0], variances[:, None, None] * np.eye(2), np.zeros(4)
    populations = NormalMixtures.of(Mixture(*(own[:, None] for own in arrays)), ("one",))
    wanted = []
    for draw, (centre, variance) in enumerate(zip(centres, variances, strict=True)):
        exact = log_ndtr((centre - edges) / np.sqrt(variance + 1 / 16)).sum()
        wanted.append(
            exact - single.log_marginal(populations.mixture(draw, single.covariates)).sum()
        )
    found = factor_errors(one_sided, single, populations, (np.arange(40), 2)).mean(axis=1)
    assert np.std(found - wanted) < 0.2 * np.std(wanted)

    points = np.column_stack([centres, variances])
    hierarchy = SimpleNamespace(points=lambda _: points, populations=lambda _: populations)
    tilt = Tilt.of(hierarchy, [(single, None)], None, 2, br.Compute(workers=1))
    slopes = np.linalg.lstsq(np.column_stack([points, np.ones(4)]), wanted)[0][:2]
    assert np.std(tilt.at(points).mean(axis=1) - points @ slopes) < 0.2 * np.std(points @ slopes)
    np.testing.assert_array_equal(tilt.at(points[0] + 100), tilt.at(points[0] + 200))


def test_storms_and_types_are_recovered_as_importance_sampling_finds_them(factors):
    own, rng = mixture((0.8, 0.7)), np.random.default_rng(2)
    single = SingleStorms(FRAME, factors, factors, np.zeros((STORMS, 0)), own)
    logs, kinds = map(np.array, zip(*(single.recover(own, rng) for _ in range(3000)), strict=True))
    for storm in range(4):
        plain, plain_kinds, weights = plain_draws(own, storm)
        weights = np.exp(weights)
        spread = np.sqrt(np.diag(np.cov(plain.T, aweights=weights)))
        gaps = logs[:, storm].mean(axis=0) - np.average(plain, axis=0, weights=weights)
        assert abs(gaps / spread).max() < 0.15
        np.testing.assert_allclose(logs[:, storm].std(axis=0), spread, rtol=0.12)
        chance = np.average(plain_kinds, weights=weights)
        assert kinds[:, storm].mean() == pytest.approx(chance, abs=0.05)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA", "JAX"])
def test_the_graph_has_the_value_and_the_slopes_of_the_numbers(factors, mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    own, step = mixture((0.8, 0.7)), pt.scalar()
    moves = [np.random.default_rng(3).normal(0, 0.1, array.shape) for array in own]
    moves[1] = moves[1] @ moves[1].mT

    def numbers(at):
        moved = Mixture(*(array + at * move for array, move in zip(own, moves, strict=True)))
        return logsumexp(log_terms(moved, factors), axis=(0, 1)).sum()

    means, covariances, logs = (step * move + array for array, move in zip(own, moves, strict=True))
    total = log_marginal(means, covariances, pt.exp(logs), factors).sum()
    value, slope = pytensor.function([step], [total, pt.grad(total, step)], mode=mode)(0.0)
    assert value == pytest.approx(numbers(0), rel=1e-7)
    assert slope == pytest.approx((numbers(1e-4) - numbers(-1e-4)) / 2e-4, rel=1e-4)


def test_anchors_follow_a_smooth_function_of_the_covariates():
    rng = np.random.default_rng(0)
    angle, other = rng.uniform(0, 7, 500), rng.normal(size=500)
    rows = np.column_stack([np.cos(angle), np.sin(angle), other])
    shares, (chosen, weights) = log_ndtr(rows @ [0.6, 0.2, 0.4]), anchors(rows)
    assert len(chosen) < 30
    assert abs(weights @ shares[chosen] - shares).mean() < 0.003


def test_the_divergence_of_frames_is_the_mean_log_ratio_of_their_densities():
    new, old = mixture((0.5, 0.7)), mixture((0.8, 0.6))
    new, old = (own._replace(covariances=own.covariances + np.eye(SIZE) / 9) for own in (new, old))
    old = old._replace(means=old.means + 0.3)
    ratios = []
    for kind in (0, 1):
        one, other = (
            stats.multivariate_normal(own.means[0, kind], own.covariances[0, kind], seed=0)
            for own in (new, old)
        )
        ratios.append(np.mean(one.logpdf(drawn := one.rvs(50_000)) - other.logpdf(drawn)))
    assert divergence(new, old) == pytest.approx(np.dot([0.3, 0.7], ratios), rel=0.02)

"""The centring and the sampler together, on a model with a known posterior."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayesrain import Compute
from bayesrain.inference.hierarchy.centring import normal_units
from bayesrain.inference.prepared import PreparedModel

RNG = np.random.default_rng(0)
NOISE = RNG.uniform(0.1, 2.0, (25, 2))
DATA = RNG.normal(RNG.normal(1.0, 0.7, (25, 2)), NOISE)
SHAPE = np.array([[1.0, 0.0], [0.6, 0.8]])


@pytest.fixture(scope="module")
def model():
    # The guess is wrong on purpose: it must not move the posterior.
    precision = np.einsum("ni,ij->ijn", 0.6 / NOISE**2, np.eye(2))
    with pm.Model(coords={"unit": range(25), "axis": ["a", "b"]}) as model:
        mean, spread = pm.Normal("mean", 0, 2), pm.HalfNormal("spread", 1)
        units = normal_units(
            "units",
            mean * pt.ones((25, 2)),
            spread * SHAPE,
            shared=pt.zeros(0),
            shift=0.7 * DATA / NOISE**2,
            precision=precision,
            dims=("unit", "axis"),
        )
        pm.Normal("data", units, NOISE, observed=DATA)
    return model


def test_compiled_code_matches_pytensor_and_finite_differences(model):
    prepared = PreparedModel.of(model)
    point = np.random.default_rng(1).normal(size=52)
    value, gradient = prepared.logp_gradient(point)
    values = [point[0], point[1], point[2:].reshape(25, 2)]
    named = {variable.name: x for variable, x in zip(model.value_vars, values, strict=True)}
    assert value == pytest.approx(model.compile_logp(mode="FAST_COMPILE")(named), rel=1e-12)
    nudged = [prepared.logp_gradient(point + h)[0] for h in 1e-7 * np.eye(52)]
    np.testing.assert_allclose(gradient, (np.array(nudged) - value) / 1e-7, atol=1e-3)


def test_posterior_matches_quadrature(model):
    means, spreads = np.linspace(0, 2, 81), np.linspace(0.1, 1.8, 86)
    log_posterior = stats.norm.logpdf(means, 0, 2)[:, None] + stats.norm.logpdf(spreads)
    for j, spread in enumerate(spreads):
        for datum, noise in zip(DATA, NOISE, strict=True):
            covariance = spread**2 * SHAPE @ SHAPE.T + np.diag(noise**2)
            log_posterior[:, j] += stats.multivariate_normal(datum, covariance).logpdf(
                np.c_[means, means]
            )
    weights = np.exp(log_posterior - log_posterior.max())

    prepared = PreparedModel.of(model).centred({"mean": 1.0}, "units")
    trace, _ = prepared.sample(
        prepared.starts(2, 2), seed=3, compute=Compute(workers=1), draws=500, tune=150
    )
    for name, grid, mass in (("mean", means, weights.sum(1)), ("spread", spreads, weights.sum(0))):
        centre = np.average(grid, weights=mass)
        sd = np.sqrt(np.average((grid - centre) ** 2, weights=mass))
        assert trace["posterior"][name].mean().item() == pytest.approx(centre, abs=0.2 * sd)
        assert trace["posterior"][name].std().item() == pytest.approx(sd, rel=0.15)

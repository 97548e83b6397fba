"""Calibration of the fronts model, with Laslett's estimate beside it.

Truths lie around the paper's Table 1, on its 50 km pixels and 3-hour steps. Each transition is
simulated from a given convex set of at least 500 pixels.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pymc_extras.prior import Prior
from scipy import stats
from scipy.special import expit, logit

from bayesrain.compute import Compute
from bayesrain.fronts.coverage import Transition
from bayesrain.fronts.graph import scale_matrix
from bayesrain.fronts.model import FrontModel
from bayesrain.fronts.sets import convex_hull, laslett_estimate
from bayesrain.fronts.simulate import simulate_step
from bayesrain.inference.calibration import interval_rows, judge, run_replicates
from bayesrain.inference.diagnostics import scalar_draws
from validation._studies import run_studies, show_default_fits

SHAPE, PIXEL_KM, STEP_HOURS, REACH = (90, 90), 50.0, 3, 5
PRIORS = {
    "thinning": Prior("Beta", alpha=5.0, beta=160.0),
    "thinning_spread": Prior("LogNormal", mu=-1.2, sigma=0.4),
    "drift": Prior("Normal", mu=[0.9, 0.15], sigma=0.6),
    "drift_spread": Prior("LogNormal", mu=-1.2, sigma=0.3),
    "scatter": Prior("LogNormal", mu=-0.35, sigma=0.25),
    "correlation": Prior("TruncatedNormal", mu=0.75, sigma=0.1, lower=-0.99, upper=0.99),
    "birth_rate": Prior("LogNormal", mu=-8.5, sigma=0.8),
    "birth_rate_spread": Prior("LogNormal", mu=-0.7, sigma=0.4),
    "miss_rate": Prior("Beta", alpha=2.0, beta=100.0),
    "false_alarm_rate": Prior("LogNormal", mu=-12.0, sigma=1.0),
}
FOLDER = Path("results/validation/fronts")
MAIN = ["thinning", "drift[x]", "drift[y]"]


def draw_truth(rng):
    """One value of each parameter, drawn by SciPy from `PRIORS`."""
    makers = {
        "Beta": lambda alpha, beta: stats.beta(alpha, beta),
        "Normal": lambda mu, sigma: stats.norm(mu, sigma),
        "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        "TruncatedNormal": lambda mu, sigma, lower, upper: stats.truncnorm(
            (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma
        ),
    }
    truth = {}
    for name, prior in PRIORS.items():
        size = 2 if name in ("drift", "scatter") else None
        truth[name] = np.asarray(makers[prior.distribution](**prior.parameters).rvs(size, rng))
    return truth


def front(rng):
    """A convex band of 500 pixels or more, at any angle."""
    while True:
        along, across = rng.uniform(-1, 1, (2, 40)) * [[rng.uniform(25, 42)], [rng.uniform(5, 14)]]
        points = (along + 1j * across) * np.exp(1j * rng.uniform(0, np.pi)) + (44.5 + 44.5j)
        corners = np.zeros(SHAPE, dtype=bool)
        corners[points.imag.astype(int), points.real.astype(int)] = True
        hull = convex_hull(corners)
        if hull.sum() >= 500:
            return hull


def simulate(truth, steps, rng):
    """Weather with given supports and no wind, and each step's thinning."""
    supports = [front(rng) for _ in range(steps + 1)]
    thinnings = expit(logit(truth["thinning"]) + truth["thinning_spread"] * rng.normal(size=steps))
    wet = [np.zeros(SHAPE, dtype=bool)]
    for support, thinning in zip(supports, thinnings, strict=False):
        law = Transition(
            thinning=thinning,
            displacement=rng.normal(truth["drift"], truth["drift_spread"]),
            scale=scale_matrix(truth["scatter"], truth["correlation"]),
            birth_rate=truth["birth_rate"] * rng.lognormal(0, truth["birth_rate_spread"]),
            miss_rate=truth["miss_rate"],
            false_alarm_rate=truth["false_alarm_rate"],
            reach=REACH,
        )
        wet.append(simulate_step(support, law, rng))
    dims = ("time", "y", "x")
    coords = {
        "time": pd.date_range("1968-06-21", periods=steps + 1, freq=f"{STEP_HOURS}h"),
        "y": PIXEL_KM * np.arange(SHAPE[0]),
        "x": PIXEL_KM * np.arange(SHAPE[1]),
    }
    variables = {"rain": (dims, np.array(wet, dtype=float)), "support": (dims, supports)}
    return xr.Dataset(variables, coords), thinnings


def replicate(defaults, index):
    """Simulate and fit once, under the truths' prior or else with every default."""
    rng = np.random.default_rng([index, defaults])
    truth = draw_truth(rng)
    weather, thinnings = simulate(truth, 9 if defaults else 24, rng)
    options = {} if defaults else {"priors": PRIORS, "reach": REACH}
    nuts = {} if defaults else {"chains": 1, "tune": 150, "draws": 400}
    model = FrontModel(0.5, support="given", **options)
    fit = model.fit(weather, seed=index, compute=Compute(workers=1), **nuts)

    posterior, sets = fit.group("posterior"), fit.sets
    draws = dict(pair for name in truth for pair in scalar_draws(posterior[name]))
    values = np.concatenate([np.ravel(value) for value in truth.values()])
    estimates = {
        "laslett": list(map(laslett_estimate, sets.support, sets.wet[1:])),
        "posterior": posterior["step_thinning"].median(("chain", "draw")).values,
    }
    rows = interval_rows(dict(zip(draws, values, strict=True)), draws)
    for name, estimate in estimates.items():
        errors = estimate / thinnings - 1
        rows[f"{name}_bias"], rows[f"{name}_square"] = errors.mean(), (errors**2).mean()
    return rows.assign(converged=defaults and fit.convergence().ok)


def calibration(compute):
    rows = run_replicates(partial(replicate, False), 200, FOLDER / "study", compute)
    verdict = judge(rows, MAIN)
    print(verdict)
    for name in ("laslett", "posterior"):
        bias, error = rows[f"{name}_bias"].mean(), rows[f"{name}_square"].mean() ** 0.5
        print(f"Each step's thinning, {name}: bias {bias:+.1%}, root mean square error {error:.1%}")
    return verdict.faults


def default_fits(compute):
    show_default_fits(run_replicates(partial(replicate, True), 10, FOLDER / "defaults", compute))


STUDIES = {"calibration": calibration, "defaults": default_fits}


if __name__ == "__main__":
    run_studies(__spec__.name)

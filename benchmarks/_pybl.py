"""Fit pyBL to a series, and simulate years of it. It runs in pyBL's own environment.

    python benchmarks/_pybl.py IN.npz OUT.npz

A randomised Bartlett-Lewis model (BLRPRx) is fitted to each month, with pyBL's own statistics,
weights, objective and bounds. Its `fit` takes minutes a month, so the same objective is minimised
here by Nelder-Mead on logarithms, from several starts.
"""

import sys
import time
import warnings
from datetime import timedelta

import numpy as np
import pandas as pd
import pybl
from pybl.models import BLRPRx, BLRPRx_params
from pybl.models.blrprx import BLRPRxConfig
from scipy.optimize import minimize

YEARS = 300
# Some optima have so many tiny cells that their years would fill the memory.
MOST_CELLS_AN_HOUR = 20
STARTS = 6
MONTH_HOURS = 24 * np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
# Storms an hour, phi, kappa, alpha, nu, the cells' variation, and iota.
USUAL = np.array([0.02, 0.03, 0.3, 2.0, 0.3, 1.0, 0.3])


def fit_month(target, weight, rng):
    objective = BLRPRxConfig(target, weight).get_evaluation_func()
    bounds = np.log(BLRPRx().bound_estimation(target, weight))

    def misfit(logs):
        storms, phi, kappa = np.exp(logs[:3])
        excess = max(storms * (1 + kappa / phi) - MOST_CELLS_AN_HOUR, 0)
        return np.nan_to_num(objective(np.exp(logs)), nan=1e30) + 100 * excess

    results = [
        minimize(
            misfit,
            np.clip(np.log(USUAL) + rng.normal(0, 0.7, 7), *bounds.T),
            method="Nelder-Mead",
            bounds=bounds,
            options={"maxfev": 2000, "adaptive": True},
        )
        for _ in range(STARTS)
    ]
    best = min(results, key=lambda result: result.fun)
    return BLRPRx(BLRPRx_params(*np.exp(best.x)), rng), best.fun


def simulate_month(model, hours, step):
    """(year, step) mm, from the cells of one long run."""
    start, end, rate = model.sample_raw(hours * YEARS).T
    times = np.concatenate([start, end])
    order = np.argsort(times)
    rates = np.cumsum(np.concatenate([rate, -rate])[order])
    fallen = np.append(0, np.cumsum(rates[:-1] * np.diff(times[order])))
    edges = np.arange(round(hours / step) * YEARS + 1) * step
    return np.diff(np.interp(edges, times[order], fallen)).astype(np.float32).reshape(YEARS, -1)


def main(source, target):
    warnings.simplefilter("ignore")
    given, rng = np.load(source), np.random.default_rng(1)
    minutes = float(given["minutes"])
    scales = [timedelta(minutes=m) for m in sorted({minutes, 60.0, 360.0, 1440.0})]
    series = pd.Series(given["rain"].astype(float), pd.DatetimeIndex(given["time"]).as_unit("ns"))
    begun = time.process_time()
    targets, weights = pybl.classic_statistics(series, scales, timedelta(minutes=minutes))
    models, misfits = zip(
        *(fit_month(*each, rng) for each in zip(targets, weights, strict=True)), strict=True
    )
    fitted = time.process_time()
    months = [simulate_month(*each, minutes / 60) for each in zip(models, MONTH_HOURS, strict=True)]
    seconds = fitted - begun, (time.process_time() - fitted) / YEARS
    np.savez(target, rain=np.hstack(months), misfits=misfits, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:3])

"""Design depths against brute force, and against another seed.

    BAYESRAIN_DATA=FOLDER python -m validation.design

For posterior draws from the driest to the wettest, whole years are simulated at the gauges and the
depths read from their series, to set beside what one pool says of each draw. Then `design` runs
with its defaults under two seeds.
"""

import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrain as br
from bayesrain.design.catchment import cut
from bayesrain.design.classical import empirical
from bayesrain.design.export import Simulation
from bayesrain.design.summary import Study
from bayesrain.design.years import arrivals_of
from bayesrain.storms.simulate import StormSource
from case_studies._long_records import LongRecord, peaks_of
from case_studies.long_records import fit_of
from validation._studies import run_studies

#: Shared with the case study of that name, if it is given this folder.
FOLDER = Path("results/long_records")
MINUTES = np.array([60.0, 1440.0, 7200.0])
PERIODS = np.array([2.0, 10.0])
YEARS = 120
SHARES = (np.arange(30) + 0.5) / 30
ONE_CORE = br.Compute(workers=1)


def brute_force(fit, source, draw, reading):
    """(duration, period) log depths of the catchment's Thiessen mean, under one draw."""
    plan = Simulation.of(fit, years=YEARS, seed=int(draw))
    plan = replace(plan, source=source, draws=np.full_like(plan.draws, draw))
    step = round(fit.storms.attrs["step_minutes"])
    mean = np.zeros((YEARS + 1) * 366 * 1440 // step, np.float32)
    for part in plan.parts(ONE_CORE):
        at = (part["time"].values - np.datetime64("2001")) // np.timedelta64(step, "m")
        mean[at] = part["rain"].values[:, reading.columns] @ reading.shares
    peaks = (
        peaks_of(mean, int(minutes) // step, int(max(minutes, 1440)) // step)[1]
        for minutes in MINUTES
    )
    return np.log([empirical(each, np.full(len(each), 1 / YEARS), PERIODS) for each in peaks])


def bands(fit, areas):
    arrivals, catchment = arrivals_of(fit.model, fit.storms), next(iter(cut(areas, fit).values()))
    study = Study(fit, arrivals, np.append(MINUTES, np.inf), PERIODS, None, 50_000, 0, ONE_CORE)
    (simulated,) = study.simulate([catchment])
    # Only the storms' parameters differ between these draws.
    pool = simulated.pool
    pool = pool._replace(seasons=np.ones_like(pool.seasons), scales=np.zeros_like(pool.scales))
    curves = [
        replace(simulated, pool=pool).frequencies(k, "average", gauged=True)
        for k in range(len(MINUTES))
    ]
    found = np.array([[curve.level(t).draws(pool) for t in PERIODS] for curve in curves])
    source = StormSource.of(fit.model, fit.storms, study.posterior)
    order = np.argsort(found.mean(axis=(0, 1))[: source.populations.size])
    draws = order[(SHARES * len(order)).astype(int)]
    reading = max(catchment.by_gauges(fit.storms), key=lambda each: len(each.columns))
    expected = np.stack([brute_force(fit, source, draw, reading) for draw in draws], axis=-1)
    rows = {}
    for k, t in np.ndindex(found.shape[:2]):
        pooled, brute = found[k, t, draws], expected[k, t]
        rows[MINUTES[k], PERIODS[t]] = {
            "sd_of_draws": found[k, t].std(),
            "sd_by_brute_force": brute.std(ddof=1),
            "slope": np.polyfit(pooled, brute, 1)[0],
            "mean_difference": np.mean(pooled - brute),
            "sd_of_differences": np.std(pooled - brute, ddof=1),
        }
    return pd.DataFrame(rows).T.rename_axis(["minutes", "years"])


def seeds(fit, areas):
    start = time.process_time()
    first, second = (br.design_rainfall(fit, areas, seed=s, compute=ONE_CORE).idf() for s in (1, 2))
    print(f"{(time.process_time() - start) / 2:.0f} s of processor time a run")
    apart = np.log(first["depth_mm"] / second["depth_mm"]).abs()
    by_period = apart.groupby(first["return_period_years"])
    return by_period.agg(median="median", largest="max", within_5=lambda each: np.mean(each < 0.05))


def on_records(study, names, _):
    """Each record's second block of years, with the case study's catchments."""
    if not (data := os.environ.get("BAYESRAIN_DATA")):
        print("Skipped: BAYESRAIN_DATA names no folder of real data.")
        return
    for name in names:
        record = LongRecord(Path(data), FOLDER / "records", name)
        table = study(fit_of(record, record.blocks[1], FOLDER), record.areas)
        print(name, table.round(3).to_string(), sep="\n", flush=True)


STUDIES = {
    "bands": partial(on_records, bands, ["franconia"]),
    "seeds": partial(on_records, seeds, ["providence", "phoenix_long"]),
}


if __name__ == "__main__":
    run_studies(__spec__.name)

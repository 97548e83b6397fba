"""The checks on the largest storms: a fault that they catch, and how often they cry wolf.

`sweeping_clusters` is fitted to Phoenix's years 1998 to 2002, summed to 15 minutes. Then each of
500 records that the fit simulates is checked, as if it were the data, against 100 of the others.

python -m case_studies.tail_checks DATA OUT
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrain as br
from bayesrain.storms.checks import compare_with_replicates, storm_checks
from case_studies._networks import fit_once

RECORDS = 500


def phoenix(data):
    folder = data / "gauges" / "phoenix_long"
    record, _ = br.drop_faulty(br.read_gauges(folder / "rain.csv.gz", folder / "gauges.csv"))
    years = record.sel(time=slice("1998-01-01 00:05", "2003-01-01 00:00"))
    summed = years.coarsen(time=3, coord_func={"time": "max"}).reduce(np.sum)
    return br.find_storms(summed.assign_attrs(record.attrs, step_minutes=15.0))


def false_alarms(fit):
    """By simulated record and check, whether it fails."""
    source = fit.source()
    replicate, rng, rows = partial(source.replicate, 1), np.random.default_rng(1), []
    many = compare_with_replicates(fit.storms, replicate, RECORDS, br.Compute(workers=1))
    for index in range(RECORDS):
        one = many.isel(replicate=index)
        posing = {k.replace("replicated", "observed"): one[k] for k in one if "replicated" in k}
        others = rng.choice(np.delete(np.arange(RECORDS), index), 100, replace=False)
        rows.append(~storm_checks(many.isel(replicate=others).assign(posing))["passed"])
    return pd.DataFrame(rows).filter(regex="^tail_")


def main(data, out):
    small = {"simulations": 30_000, "draws": 100, "tune": 80, "chains": 2}
    model = br.StormModel("sweeping_clusters")
    fit = fit_once(out / "phoenix_1998.nc", model, phoenix(data), **small)
    alarms = false_alarms(fit)
    checks = fit.check().loc[alarms.columns].drop(columns="message")
    print(checks.assign(false_alarms=alarms.mean()).round(3).to_string())
    print(f"At least one fails in {alarms.any(axis=1).mean():.1%} of the model's own records.")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))

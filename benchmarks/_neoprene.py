"""Fit NEOPRENE's space-time model to hourly rain, and simulate years, in its own environment.

    python benchmarks/_neoprene.py RAIN.csv GAUGES.csv

It prints the processor seconds of the fit and of a year. The statistics and bounds follow
NEOPRENE's own hourly example, but the search is far shorter: that has four seasons, each with
1,000 particles for 40 steps.
"""

import contextlib
import io
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from NEOPRENE.STNSRP import Calibration, HiperParams, Statistics
from NEOPRENE.STNSRP.libs_STNSRP import STNSRP_simulation, allmonths

YEARS, PARTICLES, STEPS = 1, 50, 20
STATISTICS = [
    *(f"var_{hours}" for hours in (1, 2, 3, 4)),
    *(f"autocorr_{lag}_1" for lag in (1, 2, 3)),
    *(f"{name}_1" for name in ("fih", "fiWW", "fiDD", "M3", "crosscorr")),
    "crosscorr_2",
]
SETTINGS = {
    "Seasonality_type": "annual",
    "Seasonality_user": [],
    "temporal_resolution": "h",
    "process": "normal",
    "coordinates": "geographical",
    "statistics_name": STATISTICS,
    "weights": [1] * len(STATISTICS),
    "number_initializations": 1,
    "number_bees": PARTICLES,
    "number_iterations": STEPS,
    "time_between_storms": [20, 5000],
    "number_storm_cells": [2, 100],
    "cell_duration": [0.0015, 5],
    "storm_cell_displacement": [1.01, 500],
    "cell_radius": [0.5, 10],
}


def seconds(rain, gauges):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "settings.yml")).write_text(json.dumps(SETTINGS))
        settings = HiperParams.Calibration(path)
    begun = time.process_time()
    statistics = Statistics.Statistics(settings, time_series=rain, attributes=gauges)
    fit = Calibration.Calibration(settings)(statistics, rain)
    fitted = time.process_time()
    _, hours = STNSRP_simulation(
        allmonths(fit.Fitted_parameters), fit.Dataframe_xi_months, gauges["X"], gauges["Y"], 2000,
        2000 + YEARS, "h", "normal", "geographical", False, settings.Seasonality, rain.columns,
    )  # fmt: skip
    if not hours.sum().min() > 0:
        raise RuntimeError("NEOPRENE made no rain")
    return fitted - begun, (time.process_time() - fitted) * 8766 / len(hours)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    np.random.seed(0)  # noqa: NPY002 - NEOPRENE draws from the global generator.
    tables = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True), pd.read_csv(sys.argv[2])
    with contextlib.redirect_stdout(io.StringIO()):
        found = seconds(*tables)
    print(*found)

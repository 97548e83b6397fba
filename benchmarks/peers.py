"""The time to fit, and to simulate a year, beside NEOPRENE's and pyBL's on the same records.

Each needs an environment of Python 3.11, whose interpreter a variable names: NEOPRENE_PYTHON, with
``neoprene==1.1.0 numpy==1.24.4 "pandas<2"``, and PYBL_PYTHON, with ``pyblrp==1.0.1``.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrain as br
from benchmarks._measure import ROOT, data_folder
from benchmarks._tables import write_row
from case_studies._long_records import LongRecord

#: As many as pyBL simulates.
YEARS, ONE_CORE = 300, br.Compute(workers=1)


def own_seconds(record, block):
    """From the record in memory, with compiled code loaded by a first small fit."""
    small = br.StormModel().fit(record.storms(block), simulations=2500, draws=10, compute=ONE_CORE)
    br.simulate_rain(small, years=1, seed=1, compute=ONE_CORE)
    begun = time.process_time()
    fit = br.StormModel().fit(br.find_storms(record.rain(block)), seed=1, compute=ONE_CORE)
    fitted = time.process_time()
    br.simulate_rain(fit, years=YEARS, seed=1, compute=ONE_CORE)
    return fitted - begun, (time.process_time() - fitted) / YEARS


def neoprene_seconds(record, block, python):
    rain = record.rain(block)["rain"].to_pandas()
    gauges = pd.read_csv(record.data / "gauges" / record.name / "gauges.csv", index_col="gauge")
    gauges = gauges.loc[rain.columns].rename(columns={"lon": "X", "lat": "Y"}).rename_axis("ID")
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "rain.csv"), Path(folder, "gauges.csv")
        rain.to_csv(files[0])
        gauges.to_csv(files[1])
        printed = subprocess.check_output(
            [python, Path(__file__).with_name("_neoprene.py"), *files]
        )
    return map(float, printed.split())


def run_pybl(record, block, python):
    """The arrays that _pybl.py makes of a block."""
    # A record may begin with one step of the month before, at which pyBL stops.
    rain = record.rain(block).isel(time=slice(int(block.start == 0), None))
    step = rain.attrs["step_minutes"]
    starts = rain["time"].values - np.timedelta64(round(step), "m")
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(files[0], rain=rain["rain"].values[:, 0], time=starts, minutes=step)
        subprocess.run([python, Path(__file__).with_name("_pybl.py"), *files], check=True)
        with np.load(files[1]) as result:
            return dict(result)


def pybl_seconds(record, block, python):
    return run_pybl(record, block, python)["seconds"]


def main(data):
    peers = {"NEOPRENE": ("franconia", neoprene_seconds), "pyBL": ("goerlitz", pybl_seconds)}
    for peer, (name, seconds) in peers.items():
        if not (python := os.environ.get(variable := f"{peer.upper()}_PYTHON")):
            print(f"{peer} is skipped: {variable} is not set.")
            continue
        record = LongRecord(data, ROOT / "results" / "records", name)
        block = record.blocks[-1]
        found = {peer: seconds(record, block, python), "bayesrain": own_seconds(record, block)}
        for who, (fit, year) in found.items():
            job = f"{who} on {name}, {len(block)} years"
            write_row("peers", {"Job": job, "Fit, s": f"{fit:.0f}", "A year, s": f"{year:.3f}"})


if __name__ == "__main__":
    if (data := data_folder()) is None:
        print("Skipped: BAYESRAIN_DATA is not set.")
    else:
        main(data)

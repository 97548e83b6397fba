"""Fit a few years of five long records, and score the design depths against all the other years.

    python -m case_studies.long_records DATA OUT [RECORD ...]

Each block's results are kept in OUT, so a run resumes. To run pyBL beside the single gauges, set
PYBL_PYTHON to the interpreter of an environment of Python 3.11 with ``pyblrp==1.0.1``.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import bayesrain as br
from bayesrain.design.classical import ESTIMATES, empirical
from bayesrain.io.output import write_csv
from case_studies._long_records import (
    BOXES,
    KEYS,
    PERIODS,
    RECORDS,
    SINGLE_GAUGES,
    LongRecord,
    peaks_of,
)
from case_studies._networks import fit_once, model_without
from case_studies._simulated_years import compare_years

RARE = 100.0
#: The pools' sizes. The scores average over many depths, so each needs less than a design does.
SIMULATIONS = {"network": 15_000, "gauge": 50_000}
#: The truth is read from gauges, so it is compared with the model's depths as they would show them.
SCORED = {"as_gauged_mm": "model", "as_gauged_low": "low", "as_gauged_high": "high"}
_Z = norm.ppf(0.95)


def kept(path, make):
    """A table, made once."""
    if not path.exists():
        write_csv(make(), path)
    return pd.read_csv(path)


def fit_of(record, block, out):
    path = out / f"{record.name}-{block.start}.nc"
    return fit_once(path, model_without(record.name), record.storms(block))


def score_block(record, block, fit):
    """The truth and the rivals beside the model, and how often the rare depths are exceeded."""
    idf = br.design_rainfall(
        fit,
        record.areas,
        durations=record.durations,
        return_periods=[*PERIODS, RARE],
        simulations=SIMULATIONS["network" if record.name in BOXES else "gauge"],
        seed=1,
    ).idf()
    idf = idf[[*KEYS, "return_period_years", *SCORED, "depth_mm"]]
    idf = idf.rename(columns=SCORED | {"depth_mm": "ungauged"})
    rare = idf[idf["return_period_years"] == RARE].set_index(KEYS)["model"]
    table = record.truth(block).merge(idf).merge(record.exceeded(block, rare))
    return table.assign(converged=fit.convergence().ok, checks_passed=fit.check()["passed"].mean())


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


def pybl_block(record, block, python):
    """pyBL's depths, from the peaks of its simulated years."""
    result, step = run_pybl(record, block, python), record.record.attrs["step_minutes"]
    years, misfit, tables = result["rain"], np.median(result["misfits"]), []
    for minutes in record.durations:
        window, day = round(minutes / step), round(1440 / step)
        depths = np.concatenate([peaks_of(year, window, day)[1] for year in years])
        levels = empirical(depths, np.full(len(depths), 1 / len(years)), PERIODS)
        columns = {"duration_min": minutes, "return_period_years": PERIODS, "pybl": levels}
        tables.append(pd.DataFrame(columns | {"pybl_misfit": misfit}))
    return pd.concat(tables)


def study_block(record, block, out):
    label = f"{record.name}-{block.start}"
    table = kept(
        out / f"{label}.csv", lambda: score_block(record, block, fit_of(record, block, out))
    )
    path, python = out / f"{label}-pybl.csv", os.environ.get("PYBL_PYTHON")
    if record.name in SINGLE_GAUGES and (python or path.exists()):
        table = table.merge(kept(path, lambda: pybl_block(record, block, python)))
    return table.assign(record=record.name, block=block.start)


def scores(table):
    """The model's error, bias, coverage and rare exceedances over some rows."""
    logs = np.log(table[["model", "ungauged", "low", "high"]].div(table["truth"], axis=0))
    # Each side of the band is widened, in quadrature, by the truth's own noise.
    side = np.where(logs["model"] > 0, logs["model"] - logs["low"], logs["high"] - logs["model"])
    return pd.Series(
        {
            "error": logs["model"].abs().mean(skipna=False),
            "bias": logs["model"].mean(skipna=False),
            "coverage": np.mean(logs["model"].abs() <= np.hypot(side, _Z * table["noise"])),
            "exceeded": table["times"].sum() / (table["years"].sum() / RARE),
            "band_width": (logs["high"] - logs["low"]).mean(),
            "ungauged_error": logs["ungauged"].abs().mean(),
            "truth_noise": table["noise"].mean(),
        }
    )


def by_record(table):
    """Each record's scores, with its rivals' errors; then the means of the groups of records."""
    rivals = [name for name in (*ESTIMATES, "pybl") if name in table]
    errors = np.log(table[rivals].div(table["truth"], axis=0)).abs().groupby(table["record"]).mean()
    rows = table.groupby("record", sort=False).apply(scores).join(errors)
    rows["rival"] = rows[list(ESTIMATES)].min(axis=1)
    groups = {"networks": list(BOXES), "single gauges": SINGLE_GAUGES, "all": RECORDS}
    means = {name: rows[rows.index.isin(members)].mean() for name, members in groups.items()}
    rows = pd.concat([rows, pd.DataFrame(means).T.dropna(how="all")]).rename_axis("record")
    return rows.assign(ratio=rows["error"] / rows["rival"])


def main(data, out, names):
    out.mkdir(parents=True, exist_ok=True)
    tables, years = [], {}
    for name in names:
        record = LongRecord(data, out / "records", name)
        tables += [study_block(record, block, out) for block in record.blocks]
        last = record.blocks[-1]
        years[name] = kept(
            out / f"{name}-years.csv",
            lambda r=record, b=last: compare_years(fit_of(r, b, out), r.rain(b)),
        )
    table = pd.concat(tables, ignore_index=True)
    totals = pd.concat(years, names=["name"]).groupby(["name", "quantity"], sort=False)
    results = {
        "records": by_record(table),
        "durations": table.groupby(["statistic", "duration_min"]).apply(scores),
        "periods": table.groupby("return_period_years").apply(scores).drop(columns="exceeded"),
        "years": totals.agg(
            values=("z", "size"),
            recorded=("record", "mean"),
            simulated=("simulated", "mean"),
            within_two_errors=("z", lambda z: np.mean(z.abs() <= 2)),
            largest_z=("z", lambda z: z.abs().max()),
        ),
    }
    for label, result in results.items():
        write_csv(result.reset_index(), out / f"{label}.csv", overwrite=True)
        print(result.round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]), sys.argv[3:] or RECORDS)

"""`read_gauges` beside a plain pandas script that is told the layout and checks nothing."""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrain import read_gauges
from benchmarks._measure import data_folder
from benchmarks._tables import write_row


def with_bayesrain(files, long_columns):
    return read_gauges(files, require_positions=False, units="mm")["rain"].values


def with_pandas(files, long_columns):
    table = pd.concat(map(pd.read_csv, files), ignore_index=True)
    if long_columns is None:
        table = table.set_index(pd.to_datetime(table.pop("time")))
    else:
        stamp, gauge, rain = long_columns
        table[stamp] = pd.to_datetime(table[stamp]).dt.round("5min")
        table = table.pivot(index=stamp, columns=gauge, values=rain)
    return table.where(table >= 0).to_numpy(np.float32)


def measure(reader, files, long_columns):
    """CPU seconds, the rise in peak memory in MB, and the total rain."""
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    rain = reader(files, long_columns)
    seconds, after = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, (after - before) / 1e3, rain[rain > 0].sum(dtype=float)


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def compare(name, files, long_columns=None):
    ours, plain = (
        in_new_process(measure, reader, files, long_columns)
        for reader in (with_bayesrain, with_pandas)
    )
    np.testing.assert_allclose(ours[2], plain[2], rtol=1e-6)
    costs = (f"{own[0]:.2f} s, {own[1]:.0f} MB" for own in (ours, plain))
    row = dict(zip(("`read_gauges`", "pandas"), costs, strict=True))
    write_row("reading-speed", {"File": name, **row, "Ratio of time": f"{ours[0] / plain[0]:.1f}"})


def write_network(path, steps, gauges, long):
    tips = np.random.default_rng(0).poisson(0.05, (steps, gauges))
    times = pd.date_range("2020", periods=steps, freq="5min").strftime("%Y-%m-%d %H:%M")
    texts = np.array([f"{count / 5:g}" for count in range(tips.max() + 1)], dtype=object)[tips]
    with path.open("w") as file:
        if long:
            file.write("time,gauge,rain\n")
            for stamp, row in zip(times, texts, strict=True):
                file.writelines(f"{stamp},G{n},{text}\n" for n, text in enumerate(row))
        else:
            file.write(",".join(["time", *(f"G{n}" for n in range(gauges))]) + "\n")
            file.writelines(f"{t},{','.join(row)}\n" for t, row in zip(times, texts, strict=True))


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rain.csv")
        sizes = [(20_000, 20), (200_000, 20), (20_000, 200)]
        for layout, columns, own in (
            ("Wide", None, [*sizes, (4, 490), (4, 4900)]),
            ("Long", ("time", "gauge", "rain"), sizes),
        ):
            for steps, gauges in own:
                in_new_process(write_network, path, steps, gauges, bool(columns))
                compare(f"{layout}, {steps:,} steps at {gauges:,} gauges", [path], columns)
    if data := data_folder():
        files = sorted(data.glob("gauges/singapore/rainfall_*"))
        compare("Singapore", files, ("timestamp_sgt", "station_id", "value"))
        for name in ("Philadelphia", "Phoenix"):
            compare(name, [data / "gauges" / name.lower() / "rain.csv.gz"])


if __name__ == "__main__":
    main()

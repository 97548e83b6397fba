"""Fitting storms: from file to report, and growth with size.

python -m benchmarks.storms [help] [growth] [command] [demo] [networks]
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import bayesrain as br
from bayesrain.storms.spec import Spec, read_model
from bayesrain.storms.synthetic import (
    WALNUT_GULCH,
    example_files,
    true_storms,
    walnut_gulch_network,
)
from benchmarks._measure import best_seconds, data_folder, run_command
from case_studies._networks import NETWORKS

POISSON = Spec.of(read_model("poisson"))


def storms_of(count, gauges=93):
    return true_storms(POISSON, WALNUT_GULCH, walnut_gulch_network(gauges), count, seed=1)


def timed(label, arguments, environment=None):
    """Time a command, beside a plain loop that shows how fast the machine is just then."""
    loop = best_seconds(lambda: sum(i * i for i in range(10**7)), 1)
    seconds, memory = run_command(arguments, environment)
    print(f"{label}: {seconds:.0f} s, {memory:.2f} GB; the loop takes {loop:.2f} s", flush=True)


def cold_and_warm(label, arguments):
    with tempfile.TemporaryDirectory() as name:
        caches = {
            "NUMBA_CACHE_DIR": f"{name}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={name}/pt",
        }
        for state in ("cold", "warm"):
            timed(f"{label}, {state} caches", [*arguments, "--out", Path(name, state)], caches)
        cold, warm = (pd.read_csv(Path(name, state, "summary.csv")) for state in ("cold", "warm"))
    print(f"Largest R-hat {warm['r_hat'].max():.3f}, least ESS {warm['ess_bulk'].min():.0f}")
    if not cold.equals(warm):
        raise RuntimeError("One seed gave two results, with cold and warm caches.")


def command():
    with tempfile.TemporaryDirectory() as name:
        rain, gauges = example_files(name, storms=558, seed=1)
        arguments = ["fit", rain, "--gauges", gauges, "--model", "poisson"]
        cold_and_warm("poisson, 558 storms, 93 gauges", arguments)


def networks():
    """Default fits of the real networks, which are kept in results/ to look at."""
    if (data := data_folder()) is None:
        print("Real networks are skipped: BAYESRAIN_DATA is not set.")
        return
    for name in (*NETWORKS, "rio", "phoenix_long"):
        folder, out = data / "gauges" / name, Path("results", name)
        files = [*sorted(folder.glob("rain*")), "--gauges", folder / "gauges.csv"]
        timed(name, ["fit", *files, "--out", out, "--overwrite"])
        fit, size = br.load(out / "fit.nc"), (out / "fit.nc").stat().st_size / 1e6
        passed = fit.check()["passed"]
        print(
            f"{fit.storms.sizes['storm']} storms, {fit.storms.sizes['gauge']} gauges, "
            f"{size:.0f} MB, {passed.sum()} of {len(passed)} checks passed. {fit.convergence()}"
        )


def growth():
    """How simulation grows with the gauges."""
    few, many = (best_seconds(partial(storms_of, 2000, gauges), 2) for gauges in (93, 930))
    print(f"2,000 recorded storms: {few:.2f} s on 93 gauges, {many / few:.1f} times that on 930")


def show_help():
    run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    usage = best_seconds(partial(run, [Path(sys.executable).with_name("bayesrain"), "--help"]))
    bare = best_seconds(partial(run, [sys.executable, "-c", "pass"]))
    print(f"--help: {usage:.2f} s; an empty Python takes {bare:.2f} s")


if __name__ == "__main__":
    parts = {
        "help": show_help,
        "growth": growth,
        "command": command,
        "demo": partial(cold_and_warm, "demo", ["demo"]),
        "networks": networks,
    }
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()

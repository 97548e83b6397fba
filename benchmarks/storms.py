"""Fitting storms: from file to report, effective draws per second, and growth with size.

python -m benchmarks.storms [help] [growth] [likelihoods] [command] [demo] [networks]
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrain as br
from bayesrain.inference.diagnostics import summarise
from bayesrain.inference.prepared import PreparedModel
from bayesrain.inference.sample import Sampling, sample
from bayesrain.storms.likelihood.gaussian_field import gaussian_guess
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.search import Search
from bayesrain.storms.population.graph import STORM_LOGS, build_graph
from bayesrain.storms.population.prior import rough_prior, starting_values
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


def draws_per_second(spec, observed, density, guess):
    graph, sampling = (
        build_graph(spec, observed, density, guess),
        Sampling(draws=100, tune=60, chains=1),
    )
    options = {"start": starting_values(spec, guess), "standard": [STORM_LOGS], "maxdepth": 5}
    prepared, start = PreparedModel.of(graph), time.perf_counter()
    trace = sample(graph, sampling, prepared=prepared, **options)
    seconds = time.perf_counter() - start
    return summarise(trace["posterior"].to_dataset(), spec.units())["ess_bulk"].median() / seconds


def likelihoods():
    storms = storms_of(30)
    for name in ("poisson", "jacobs_density"):
        spec = Spec.of(read_model(name))
        observed = Observed.of(storms, spec)
        learned = Search(spec, observed, 30_000, br.Compute()).learn(seed=1)
        learned = draws_per_second(spec, observed, learned.density, learned.guess)
        field = draws_per_second(
            spec, observed, None, gaussian_guess(spec, observed, rough_prior(spec, []))
        )
        print(
            f"{name}, median ESS per second: {learned:.1f} by default, {field:.2f} by the field, "
            f"ratio {learned / field:.1f}"
        )


def growth():
    """The two costs of a fit: a gradient, which grows with storms, and simulation, with gauges."""
    learned = Search(POISSON, Observed.of(storms_of(100), POISSON), 15_000, br.Compute()).learn(
        seed=1
    )
    seconds = []
    for copies in (5, 50):
        observed = Observed.of(storms_of(100 * copies), POISSON)
        tiled = {
            name: np.repeat(getattr(learned.guess, name), copies, axis=0)
            for name in ("shift", "precision")
        }
        model = PreparedModel.of(
            build_graph(POISSON, observed, learned.density, learned.guess._replace(**tiled))
        )
        seconds.append(best_seconds(partial(model.call, model.logp_gradient, model.origin), 50))
    print(
        f"A gradient: {seconds[0] * 1e3:.1f} ms for 500 storms, "
        f"{seconds[1] / seconds[0]:.1f} times that for 5,000"
    )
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
        "likelihoods": likelihoods,
        "command": command,
        "demo": partial(cold_and_warm, "demo", ["demo"]),
        "networks": networks,
    }
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()

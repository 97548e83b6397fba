"""Do PyMC's samplers agree with `fit`, on the default storm graph?"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from arviz_stats.base import array_stats
from scipy.stats import t

import bayesrain as br
from bayesrain.inference.diagnostics import scalar_draws
from bayesrain.storms.spec import Spec, read_model
from bayesrain.storms.synthetic import TWO_TYPES, true_storms, walnut_gulch_network

FOLDER = Path("results/validation/samplers")
SAMPLERS = ("nutpie", "pymc", "numpyro")


def fit_once(storms, name):
    def sampler(graph):
        options = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
        return pm.sample(300, tune=200, nuts_sampler=name, model=graph, **options)

    if not (path := FOLDER / f"{name}.nc").exists():
        # The cache gives all four the same learned likelihood.
        options = {"seed": 1, "simulations": 60_000, "compute": br.Compute(workers=1, cache=FOLDER)}
        options |= {"draws": 500, "chains": 2} if name == "fit" else {"sampler": sampler}
        br.StormModel().fit(storms, **options).save(path)
    return br.load(path)


def means_and_errors(fit):
    posterior = fit.group("posterior")
    draws = dict(pair for name in fit.units for pair in scalar_draws(posterior[name]))
    rows = {name: (x.mean(), float(array_stats.mcse(x))) for name, x in draws.items()}
    return pd.DataFrame(rows, index=["mean", "error"]).T


def main():
    storms = true_storms(
        Spec.of(read_model("storm_types")), TWO_TYPES, walnut_gulch_network(30), 40, 1
    )
    reference = fit_once(storms, "fit")
    ours, agree = means_and_errors(reference), True
    # The errors are themselves estimates, hence the t. The level is 1% over all comparisons.
    limit = t(30).isf(0.005 / len(ours) / len(SAMPLERS))
    for name in SAMPLERS:
        fit = fit_once(storms, name)
        assert fit.group("likelihood").equals(reference.group("likelihood"))
        theirs = means_and_errors(fit)
        z = (theirs["mean"] - ours["mean"]) / np.hypot(theirs["error"], ours["error"])
        agree &= bool(z.abs().max() < limit)
        print(
            f"{name}: {len(z)} means differ by {np.sqrt((z**2).mean()):.2f} Monte Carlo errors "
            f"(root mean square) and at most {z.abs().max():.1f}. {fit.convergence()}",
            flush=True,
        )
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())

"""What the analytic moments predict of storms' summaries, and what they add to the learned density.

The networks are real ones, from the folder that BAYESRAIN_DATA names. The storms are simulated.
"""

import os
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import bayesrain as br
from bayesrain.inference.neural.layers import evaluate
from bayesrain.inference.neural.training import train_density
from bayesrain.storms.likelihood.density import LearnedDensity, arrays_as_dataset
from bayesrain.storms.likelihood.geometry import geometry
from bayesrain.storms.likelihood.moments import PREDICTED
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.search import Search
from bayesrain.storms.likelihood.summaries.summary import blurred, summarise
from bayesrain.storms.likelihood.training import (
    SIMULATIONS_PER_STEP,
    Budget,
    Normal,
    Proposal,
    Trainer,
    standard_units,
)
from bayesrain.storms.record.recorded import RecordedStorms
from bayesrain.storms.spec import Spec, read_model
from case_studies._networks import network_storms
from validation._studies import run_studies

NETWORKS, MODELS = ("singapore", "franconia", "rio"), ("poisson", "sweeping_clusters")
COUNTS = (30_000, 60_000, 120_000)
# Enough real storms to say where to simulate.
MOST_STORMS = 200


class Cases(NamedTuple):
    """Simulated storms; the summaries of undetected ones are NaN."""

    logs: np.ndarray
    summaries: np.ndarray

    def detected(self, count=None):
        seen = np.isfinite(self.summaries[:count, 0])
        return Cases(self.logs[:count][seen], self.summaries[:count][seen])


@cache
def real_storms(network):
    storms, _ = network_storms(Path(os.environ["BAYESRAIN_DATA"]), network)
    return storms.isel(storm=slice(MOST_STORMS))


def simulated(network, model, compute):
    """The region that a fit would simulate; training storms; test storms inside it and beyond."""
    spec = Spec.of(read_model(model))

    def make():
        observed = Observed.of(real_storms(network), spec)
        found = Search(spec, observed, 20_000, compute).learn(1).density.arrays
        arrays = {name: found[name] for name in ("geometry", "centre", "whitens")}
        covariance = np.linalg.inv(found["whitens"] @ found["whitens"].T)
        trainer = Trainer(spec, observed.network, observed.factors)
        for seed, (count, width) in enumerate([(COUNTS[-1], 1), (20_000, 1), (10_000, 1.5)]):
            region = Normal(found["centre"], width**2 * covariance)
            drawn = trainer.simulate(Proposal(region, region), count, seed, compute)
            arrays[f"logs_{seed}"], arrays[f"summaries_{seed}"] = drawn
        return xr.DataTree(arrays_as_dataset(arrays))

    tree = make()
    frame = LearnedDensity.from_dataset(spec, tree.to_dataset())
    train, *others = (Cases(*(frame.arrays[f"{n}_{i}"] for n in Cases._fields)) for i in range(3))
    tests = {}
    for name, (logs, summaries) in zip(("inside", "beyond"), others, strict=True):
        kept = (np.linalg.norm(frame.inputs(logs), axis=1) > frame.edge) == (name == "beyond")
        tests[name] = Cases(logs[kept], summaries[kept]).detected()
    return frame, train, tests


def alone(frame, train, test):
    """R² of the moments, with nothing fitted, and of a linear fit; and how the spreads do."""
    columns = [frame.spec.summary_names.index(name) for name in PREDICTED]
    truth, (centres, spreads) = test.summaries[:, columns], np.hsplit(frame.moments(test.logs), 2)
    known, unknown = (np.c_[cases.logs, np.ones(len(cases.logs))] for cases in (train, test))
    linear = unknown @ np.linalg.lstsq(known, train.summaries[:, columns])[0]
    errors, scaled = truth - centres, (truth - centres) / np.exp(spreads)
    # In nats of a Gaussian, over the one constant spread that suits the test storms best.
    gain = np.log((errors**2).mean(axis=0)) / 2 - (spreads + (scaled**2 - 1) / 2).mean(axis=0)
    scores = {
        "moments": 1 - (errors**2).mean(axis=0) / truth.var(axis=0),
        "linear": 1 - ((truth - linear) ** 2).mean(axis=0) / truth.var(axis=0),
        "error / spread": np.sqrt((scaled**2).mean(axis=0)),
        "spread's gain": gain,
    }
    return pd.DataFrame(scores, PREDICTED)


def held_out(frame, train, tests, count, with_moments):
    """The mean log density of each test set, under a network that is trained as a fit's is."""
    spec, train = frame.spec, train.detected(count)

    def columns(logs, summaries):
        if not with_moments:
            return np.hstack([frame.inputs(logs), summaries])
        moments = frame.moments(logs)
        return np.hstack([frame.inputs(logs), moments, summaries - frame.centres(moments)])

    offset, scale = standard_units(cases := columns(*train))
    offset[: len(spec.names)], scale[: len(spec.names)] = 0, 1
    inputs, targets = np.hsplit((cases - offset) / scale, [-len(spec.summaries)])
    own = scale[-len(spec.summaries) :]
    options = {"units": Budget.of(spec).units, "steps": count // SIMULATIONS_PER_STEP, "seed": 1}
    with threadpool_limits(1):
        weights = train_density(inputs, targets, [s.blur for s in spec.summaries] / own, **options)
    scores = {}
    for name, (logs, summaries) in tests.items():
        cases = (columns(logs, blurred(summaries, spec.summaries)) - offset) / scale
        scores[name] = evaluate(cases, weights)[0].mean() - np.log(own).sum()
    return scores


def predictions(network, compute):
    for model in MODELS:
        frame, train, tests = simulated(network, model, compute)
        table = {name: alone(frame, train.detected(), test) for name, test in tests.items()}
        sizes = {name: len(test.logs) for name, test in tests.items()}
        print(model, sizes, pd.concat(table, axis=1).round(3).to_string(), sep="\n")

    # The default model has no simulated region, so its storms come from its priors.
    model = br.StormModel("storm_types")
    storms = model.prior_predictive(real_storms(network), 30_000, seed=1, compute=compute)
    spec, recorded = Spec.of(read_model("storm_types")), RecordedStorms.of(storms)
    logs = np.log([storms[name].values for name in spec.names]).T
    table = summarise(recorded, spec.summaries)
    frame = LearnedDensity(spec, {"geometry": geometry(recorded.network)})
    halves = (Cases(logs[half::2], table[half::2]) for half in range(2))
    print("storm_types", alone(frame, *halves).round(3).to_string(), sep="\n")


def densities(network, compute):
    for model in MODELS:
        score = partial(held_out, *simulated(network, model, compute))
        rows = {(n, label): score(n, label == "with") for n in COUNTS for label in ("with", "none")}
        print(model, pd.DataFrame(rows).T.unstack().round(3).to_string(), sep="\n", flush=True)


def on_networks(study, compute):
    if not os.environ.get("BAYESRAIN_DATA"):
        print("Skipped: BAYESRAIN_DATA names no folder of real data.")
        return
    for network in NETWORKS:
        sizes = real_storms(network).sizes
        print(f"\n{network}, {sizes['gauge']} gauges")
        study(network, compute)


STUDIES = {study.__name__: partial(on_networks, study) for study in (predictions, densities)}


if __name__ == "__main__":
    run_studies(__spec__.name)

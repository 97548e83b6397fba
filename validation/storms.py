"""Calibration of the storm models on ensembles of 100 storms at 93 gauges."""

from contextlib import suppress
from dataclasses import asdict
from functools import cache, partial
from itertools import batched
from pathlib import Path
from time import process_time
from unittest.mock import patch

import numpy as np
import xarray as xr

import bayesrain as br
from bayesrain.inference.calibration import interval_rows, judge, run_replicates
from bayesrain.inference.diagnostics import INTERVAL, scalar_draws
from bayesrain.inference.hierarchy.variational import first_guess
from bayesrain.inference.sample import Sampling
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.estimate import estimate_moments
from bayesrain.storms.fit import StormFit
from bayesrain.storms.likelihood.density import LearnedDensity, arrays_as_dataset
from bayesrain.storms.likelihood.gaussian_field import gaussian_guess
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.search import improve_guess, proposal_around
from bayesrain.storms.likelihood.training import Budget, Normal, Trainer
from bayesrain.storms.population.graph import STORM_LOGS
from bayesrain.storms.population.prior import Population, draw_prior, rough_prior
from bayesrain.storms.record.observe import Network
from bayesrain.storms.sampling.chains import Chains
from bayesrain.storms.simulate import StormSource
from bayesrain.storms.spec import Spec, read_model
from bayesrain.storms.synthetic import WALNUT_GULCH, walnut_gulch_network
from validation._studies import run_studies, show_default_fits

FOLDER = Path("results/validation/storms")
STORMS, REPLICATES = 100, 200
END_TO_END = {"poisson": 30, "sweeping_clusters": 10}
CORE = list(WALNUT_GULCH)[:6]
ONE_CORE = br.Compute(workers=1)
NETWORK = walnut_gulch_network()
MEDIANS = {
    "poisson": {name: WALNUT_GULCH[name] for name in CORE},
    # Round values of the size that convective networks give.
    "sweeping_clusters": {
        "cell_density": 0.02, "cell_intensity": 1.0, "cell_radius": 2.0, "decay_rate": 0.15,
        "birth_rate": 0.03, "jitter_variance": 0.2, "sweep_slowness": 2.0, "cluster_radius": 6.0,
    },
}  # fmt: skip


def study_spec(model, **changes):
    """Medians within a factor of 2.3 of MEDIANS, and spreads of 0.2 to 0.9, nine times in ten."""
    varying = Spec.of(read_model(model), changes).varying
    priors = {
        n: {"dist": "LogNormal", "mu": np.log(v), "sigma": 0.5} for n, v in MEDIANS[model].items()
    }
    priors |= {f"{name}_spread": {"dist": "Gamma", "alpha": 5.0, "beta": 10.0} for name in varying}
    return Spec.of(read_model(model), changes, priors)


def named_draws(spec, draws):
    named = dict(pair for name in spec.units() for pair in scalar_draws(draws[name]))
    # All that totals can tell of intensity and decay.
    return named | {"cell_depth": named["cell_intensity"] / named["decay_rate"]}


def ensemble(spec, index):
    """A truth drawn from the prior, its storms, and a seed for the fit."""
    for seeds in batched(spawn_seeds(index, 30), 3):
        truth = draw_prior(spec, [], 1, seeds[0])
        # The model rules out populations that are all but never detected, so its prior does too.
        with suppress(br.InputError):
            storms = StormSource.of(spec, NETWORK, truth).simulate(STORMS, seeds[1], ONE_CORE)
            return {k: v.item() for k, v in named_draws(spec, truth).items()}, storms, seeds[2]
    raise RuntimeError("The prior gives almost no rain.")


def result(spec, truth, storms, posterior):
    rows = interval_rows(truth, named_draws(spec, posterior))
    low, high = np.exp(np.quantile(posterior[STORM_LOGS], INTERVAL, axis=(0, 1)))
    own = storms[list(spec.varying)].to_dataframe()
    return rows.assign(
        moments=rows["parameter"].map(estimate_moments(storms, spec.jacobs_case).parameters),
        storms_held=rows["parameter"].map(((low <= own) & (own <= high)).mean()),
    )


def density_over_prior(spec):
    """One learned density that covers every storm that the prior can make."""

    # That region is several times the one that a single fit needs.
    simulations = 4 * Budget.of(spec).simulations

    def learn():
        draws = draw_prior(spec, [], 3000, seed=10_000)
        storms = StormSource.of(spec, NETWORK, draws).simulate(3000, 10_001, br.Compute())
        detected = np.log([storms[name].values for name in spec.names]).T
        everywhere = Population.from_draws(spec, draws).draw_logs(
            np.zeros((3000, 0)), np.random.default_rng(10_002)
        )
        region = proposal_around(
            spec, *(Normal(x.mean(axis=0), np.cov(x.T)) for x in (detected, everywhere))
        )
        trainer = Trainer(spec, Network.of(NETWORK), np.ones(NETWORK.sizes["gauge"]))
        return xr.DataTree(
            arrays_as_dataset(trainer.learn(region, simulations, 10_003, br.Compute()).arrays)
        )

    tree = learn()
    return LearnedDensity.from_dataset(spec, tree.to_dataset())


def one_chain(spec, draws):
    return Chains(spec, Sampling(draws=draws, tune=80, chains=1, compute=ONE_CORE))


@cache
def shared_by_replicates(model):
    """The density and the compiled graph, which each worker loads once."""
    spec = study_spec(model)
    density, prior = density_over_prior(spec), rough_prior(spec, [])
    start = first_guess(prior.mean, np.diag(prior.spread**2), prior, STORMS)
    return density, prior, start, one_chain(spec, 300)


def learned_replicate(model, index):
    density, prior, start, chain = shared_by_replicates(model)
    spec = density.spec
    truth, storms, seed = ensemble(spec, index)
    observed = Observed.of(storms, spec)
    guess = improve_guess(density, observed.summaries, start, prior)
    trace = chain.run(observed, density, guess, seed)
    return result(spec, truth, storms, trace["posterior"].to_dataset())


def gaussian_replicate(spec, index):
    truth, storms, seed = ensemble(spec, index)
    observed = Observed.of(storms, spec)
    guess = gaussian_guess(spec, observed, rough_prior(spec, []))
    trace = one_chain(spec, 200).run(observed, None, guess, seed)
    return result(spec, truth, storms, trace["posterior"].to_dataset())


def end_to_end_replicate(spec, index):
    truth, storms, seed = ensemble(spec, REPLICATES + index)
    # The predictive checks come after the posterior, and take a sixth of the time.
    with patch.object(StormFit, "with_predictions", lambda fit, _: fit):
        began = process_time()
        fit = br.StormModel(spec.name).fit(storms, seed=seed, compute=ONE_CORE)
    posterior, state = fit.group("posterior"), fit.convergence()
    return result(spec, truth, storms, posterior).assign(
        converged=state.ok,
        **asdict(state),
        draws=posterior.sizes["draw"] * fit.sampling["thinning"],
        restarts=fit.sampling["restarts"],
        seconds=process_time() - began,
    )


def show(rows):
    """Print the verdict and the errors; returns the faults."""
    calibration = judge(rows[rows["parameter"] != "cell_depth"], main=CORE[:5])
    errors = np.log(
        rows[["median", "moments"]].div(rows["truth"], axis=0).where(lambda ratio: ratio > 0)
    )
    errors = (errors**2).groupby(rows["parameter"], sort=False).mean() ** 0.5
    held = rows["truth"].between(rows["low"], rows["high"]).groupby(rows["parameter"]).mean()
    print(f"{calibration}\nCoverage of cell_depth {held['cell_depth']:.0%}")
    print(f"Coverage of single storms' parameters {rows['storms_held'].mean():.1%}")
    print("Root mean square error of the logarithm", errors.dropna().round(2), sep="\n")
    return calibration.faults


def calibration(model, compute):
    density_over_prior(study_spec(model))
    replicate = partial(learned_replicate, model)
    return show(run_replicates(replicate, REPLICATES, FOLDER / model, compute, threads=False))


def gaussian_field(compute):
    """Known to be overconfident, so its faults do not fail the run."""
    spec = study_spec("poisson", varying=["cell_density", "cell_intensity"], likelihood="gaussian")
    replicate = partial(gaussian_replicate, spec)
    show(run_replicates(replicate, 20, FOLDER / "gaussian", compute, threads=False))


def end_to_end(model, compute):
    replicate = partial(end_to_end_replicate, study_spec(model))
    folder = FOLDER / f"{model}_end_to_end"
    rows = run_replicates(replicate, END_TO_END[model], folder, compute, threads=False)
    rows = rows[rows["parameter"] != "cell_depth"]
    show_default_fits(rows)
    fits = rows.groupby("replicate")[["max_r_hat", "min_ess", "draws", "restarts", "seconds"]]
    print(fits.first().describe().round(3))
    held = rows["truth"].between(rows["low"], rows["high"]).mean()
    judged = END_TO_END[model] >= 30
    return ["pooled coverage is outside 85 to 95%"] if judged and not 0.85 <= held <= 0.95 else []


STUDIES = {
    **{model: partial(calibration, model) for model in MEDIANS},
    "gaussian": gaussian_field,
    **{f"{model}_end_to_end": partial(end_to_end, model) for model in MEDIANS},
}


if __name__ == "__main__":
    run_studies(__spec__.name)

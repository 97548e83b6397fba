"""Learn the default model's priors from seven whole records, and again without each of them.

    python -m case_studies.learn_priors DATA OUT

Copy OUT/storm_types.toml to models/, and OUT/without_*.toml to case_studies/priors/.

Each record gives a normal likelihood of the population's coordinates, by the rounds of a fit.
Records scatter about a common centre, which has the prior of storm_types_broad. The new prior has
the mean and variance that this hierarchy predicts for one more record.
"""

import sys
import textwrap
from pathlib import Path

import joblib
import numpy as np
from scipy.linalg import solve_triangular
from scipy.stats import multivariate_normal

import bayesrain as br
from bayesrain.storms.likelihood.training import Normal
from bayesrain.storms.matching.linear import Match
from bayesrain.storms.matching.rounds import NORMAL_ON, Rounds, normal_prior
from bayesrain.storms.spec import DEFAULT_MODEL, Spec, read_model
from case_studies._long_records import RECORDS, LongRecord
from case_studies._networks import network_storms

SOURCES = (*RECORDS, "singapore", "philadelphia")
SIMULATIONS = 120_000
SEASON = ["season_cos", "season_sin"]
SETTINGS = ("parts", "likelihood", "covariates")
#: Decades of ordinary storms would outvote the few large ones. With this misfit, their shapes
#: count for about as much as in a fit to a few years.
LEAST_MISFIT = 0.07
#: Each scatter is drawn toward a common share of its starting spread, as if by so many records.
POOLING = 4
SWEEPS, WARM_UP = 3000, 200


def linearised(data, out, name):
    """How a record's statistics depend on the population, near its posterior; and their values."""
    path = out / f"{name}.joblib"
    if not path.exists():
        if name in RECORDS:
            storms = br.find_storms(LongRecord(data, out / "records", name).record)
        else:
            storms, _ = network_storms(data, name)
        rounds = Rounds.of(storms, Spec.of(read_model(DEFAULT_MODEL)))
        outcome = rounds.run(SIMULATIONS, 1, br.Compute(progress=True))
        joblib.dump((outcome.linear, rounds.target), path)
    return joblib.load(path)


def pooled(matches, start, learned):
    """The prior for one more record, by Gibbs sampling. Coordinates not `learned` keep `start`."""
    rng, broad = np.random.default_rng(0), np.diag(start.covariance)
    precisions = np.array([match.slopes.T @ match.slopes for match in matches])
    shifts = np.array([slopes.T @ (gap + slopes @ origin) for origin, gap, slopes, *_ in matches])
    centre, scatter, share, draws = start.mean, broad, 1.0, []
    for _ in range(SWEEPS):
        roots = np.linalg.cholesky(precisions + np.diag(1 / scatter))
        white = solve_triangular(roots, (shifts + centre / scatter)[..., None], lower=True)
        own = solve_triangular(roots.mT, rng.normal(white))[..., 0]
        precision = 1 / broad + len(own) / scatter
        mean = (start.mean / broad + own.sum(axis=0) / scatter) / precision
        centre = np.where(learned, rng.normal(mean, precision**-0.5), start.mean)
        squares = POOLING * share * broad + ((own - centre) ** 2).sum(axis=0)
        scatter = np.where(learned, squares / rng.chisquare(POOLING + len(own), len(broad)), broad)
        rate = POOLING / 2 * (broad / scatter)[learned].sum()
        share = rng.gamma(POOLING / 2 * learned.sum(), 1 / rate)
        draws.append((centre, scatter))
    centres, scatters = np.array(draws[WARM_UP:]).transpose(1, 0, 2)
    return Normal(centres.mean(axis=0), np.diag(scatters.mean(axis=0) + centres.var(axis=0)))


def log_evidence(match, prior):
    """The log density of a record's statistics under a prior, up to a constant."""
    expected = match.slopes @ (prior.mean - match.origin)
    covariance = np.eye(len(expected)) + match.slopes @ prior.covariance @ match.slopes.T
    return multivariate_normal.logpdf(match.gap, expected, covariance)


def model_file(spec, prior, records):
    """The text of the default model, with a `prior` from the named `records`."""
    about = (
        "Convective and widespread storms, in shares that follow the season. Each is made of "
        "clusters of cells that are born as a front sweeps the area. The priors were written by "
        f"case_studies/learn_priors.py, from these records: {', '.join(records)}."
    )
    lines = textwrap.wrap(about, 98, initial_indent="# ", subsequent_indent="# ")
    lines += [f"{key} = {spec.as_data()[key]!r}".replace("'", '"') for key in SETTINGS]
    lines += ["", "[priors]"]
    spreads = np.sqrt(np.diag(prior.covariance))
    for term, mu, sigma in zip(spec.terms, prior.mean, spreads, strict=False):
        if term.role != "effect":
            numbers = f"mu = {mu:.2f}, sigma = {sigma:.2f}"
            lines.append(f'{term.name} = {{ dist = "{NORMAL_ON[term.scale]}", {numbers} }}')
    return "\n".join(lines) + "\n"


def main(data, out):
    out.mkdir(parents=True, exist_ok=True)
    spec = Spec.of(read_model(f"{DEFAULT_MODEL}_broad"))
    start = normal_prior(spec, SEASON)
    # Effects come last, and keep their priors: seasons differ between hemispheres.
    learned = np.arange(len(start.mean)) < sum(term.role != "effect" for term in spec.terms)
    matches = {n: Match.of(*linearised(data, out, n), start, LEAST_MISFIT) for n in SOURCES}
    for left_out in (None, *SOURCES):
        others = [name for name in SOURCES if name != left_out]
        prior = pooled([matches[name] for name in others], start, learned)
        name = f"without_{left_out}" if left_out else DEFAULT_MODEL
        (out / f"{name}.toml").write_text(model_file(spec, prior, others))
        if left_out:
            gain = log_evidence(matches[left_out], prior) - log_evidence(matches[left_out], start)
            print(f"{left_out}: {gain:+.1f} nats over the broad priors")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))

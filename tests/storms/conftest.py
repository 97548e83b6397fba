import numpy as np
import pytest

import bayesrain as br
from bayesrain.inference.hierarchy.variational import first_guess
from bayesrain.storms.likelihood.density import LearnedDensity
from bayesrain.storms.likelihood.search import Learned, improve_guess
from bayesrain.storms.population.prior import rough_prior
from bayesrain.storms.spec import Spec, read_model
from bayesrain.storms.synthetic import WALNUT_GULCH, true_storms, walnut_gulch_network


@pytest.fixture(scope="session")
def poisson_storms():
    """Sixty storms on 30 gauges, from the population WALNUT_GULCH."""
    return true_storms(
        Spec.of(read_model("poisson")), WALNUT_GULCH, walnut_gulch_network(30), 60, 1
    )


@pytest.fixture(scope="session")
def quick():
    """Settings for a fit that is rough but sound."""
    return {
        "draws": 250,
        "tune": 60,
        "chains": 2,
        "simulations": 30_000,
        "compute": br.Compute(workers=1),
    }


@pytest.fixture(scope="session")
def poisson_fit(poisson_storms, quick):
    return br.StormModel("poisson").fit(poisson_storms, seed=1, **quick)


@pytest.fixture
def density(poisson_fit):
    return LearnedDensity.from_dataset(poisson_fit.model, poisson_fit.group("likelihood"))


@pytest.fixture(scope="session")
def learned(poisson_fit):
    """The likelihood of the shared fit, for tests that need not learn another."""
    density = LearnedDensity.from_dataset(poisson_fit.model, poisson_fit.group("likelihood"))
    prior = rough_prior(density.spec, [])
    guess = first_guess(density.arrays["centre"], np.diag(prior.spread**2), prior, 60)
    return Learned(density, improve_guess(density, poisson_fit.summaries.values, guess, prior))

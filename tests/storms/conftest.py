import pytest

import bayesrain as br
from bayesrain.storms.likelihood.per_storm.density import LearnedDensity
from bayesrain.storms.likelihood.per_storm.likelihood import PerStorm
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
        "tune": 150,
        "chains": 2,
        "simulations": 30_000,
        "compute": br.Compute(workers=1),
    }


@pytest.fixture(scope="session")
def learned(poisson_storms, quick):
    """The likelihood of the shared fit, for tests that need not learn another."""
    given = poisson_storms, None, quick["simulations"], None, 1, quick["compute"]
    return br.StormModel("poisson")._likelihood(*given).learn()


@pytest.fixture(scope="session")
def poisson_fit(poisson_storms, learned, quick):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PerStorm, "learn", lambda _: learned)
        return br.StormModel("poisson").fit(poisson_storms, seed=1, **quick)


@pytest.fixture
def poisson_model(learned, monkeypatch, few_replicates):
    """`poisson`, spared from learning the likelihood of the shared fit again."""
    monkeypatch.setattr(PerStorm, "learn", lambda _: learned)
    return br.StormModel("poisson")


@pytest.fixture
def density(poisson_fit):
    return LearnedDensity.from_dataset(poisson_fit.model, poisson_fit.group("likelihood"))

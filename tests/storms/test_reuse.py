"""Learning once for a network and model."""

from dataclasses import replace

import numpy as np
import pytest
from pymc_extras.prior import Prior

import bayesrain as br
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.per_storm import likelihood
from bayesrain.storms.likelihood.per_storm.density import LearnedDensity
from bayesrain.storms.reuse import KeptDensity
from bayesrain.storms.spec import Spec, read_model

pytestmark = pytest.mark.xdist_group("storms")
SPEC, ONE = Spec.of(read_model("storm_types")), br.Compute(workers=1)
SOMETHING = LearnedDensity(SPEC, {"learned": np.ones(1)})


@pytest.fixture
def storms(poisson_storms):
    return poisson_storms.isel(gauge=slice(6))


def kept_in(folder, storms, spec=SPEC, simulations=None):
    return KeptDensity.of(folder, Observed(spec, storms), simulations, "simulated")


def first(storms, count):
    return storms.isel(storm=slice(count))


def test_priors_covariates_and_added_storms_share_a_file(storms, tmp_path):
    kept_in(tmp_path, first(storms, 40)).put(SOMETHING)
    other = Spec.of(read_model("storm_types_broad"), {"covariates": []})
    assert kept_in(tmp_path, storms, other).take().arrays["learned"] == 1
    assert [file.name[:9] for file in tmp_path.iterdir()] == ["6-gauges-"]


def test_nothing_is_taken_for_another_network_model_or_record(storms, tmp_path):
    kept_in(tmp_path, storms).put(SOMETHING)
    others = [
        kept_in(tmp_path, storms.assign_coords(x=storms["x"] * 2)),
        kept_in(tmp_path, storms.assign_attrs(tip_mm=0.1)),
        kept_in(tmp_path, storms, Spec.of(read_model("poisson"))),
        kept_in(tmp_path, storms, simulations=200_000),
        kept_in(tmp_path, first(storms, 20)),
        replace(kept_in(tmp_path, storms), catches=np.full(6, 0.8)),
    ]
    assert [kept.take() for kept in others] == [None] * len(others)


def test_a_damaged_file_is_passed_over(storms, tmp_path):
    kept = kept_in(tmp_path, storms)
    kept.put(SOMETHING)
    kept.path.write_bytes(kept.path.read_bytes()[:500])
    assert kept.take() is None


def test_what_cannot_be_reused_is_refused(storms, tmp_path):
    (file := tmp_path / "fit.nc").touch()
    own = br.StormModel(summaries=[br.Summary("steps", lambda s: s.steps)])
    cases = [
        (br.StormModel(), file, "is a file"),
        (own, tmp_path, "your own parts or summaries"),
    ]
    for model, folder, message in cases:
        with pytest.raises(br.InputError, match=message):
            model.fit(storms, reuse=folder)


def test_a_learned_density_serves_other_priors_and_storms(poisson_storms, tmp_path, monkeypatch):
    options = {"simulations": 10_000, "compute": ONE, "reuse": tmp_path}
    learned = br.StormModel("poisson").likelihood(first(poisson_storms, 45), seed=1, **options)
    monkeypatch.setattr(likelihood, "learn_density", lambda *_: pytest.fail("learned again"))
    other = br.StormModel("poisson", priors={"cell_radius": Prior("LogNormal", mu=0.7, sigma=0.3)})
    again = other.likelihood(poisson_storms, seed=2, **options)
    np.testing.assert_equal(again._density.arrays, learned._density.arrays)
    before, after = (np.log(each.rough[:45]) for each in (learned, again))
    assert len(again.rough) == 60
    assert abs(after - before).to_numpy().mean() < 0.15

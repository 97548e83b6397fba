"""Learning once for a network and model."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from pymc_extras.prior import Prior

import bayesrain as br
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.training import Trainer
from bayesrain.storms.matching.posterior import run_rounds
from bayesrain.storms.matching.simulation import Simulator
from bayesrain.storms.reuse import Shelf
from bayesrain.storms.spec import Spec, read_model
from tests.storms.test_types import ONE, SPEC, one_population, storms_of

SOMETHING = xr.DataTree(xr.Dataset({"learned": 1.0}))
SIMULATIONS = 15_000


@pytest.fixture(scope="module")
def storms():
    return storms_of(one_population(cell_radius=2.0), count=100, gauges=6)


def shelf_of(folder, storms, spec=SPEC, simulations=None):
    return Shelf.of(folder, spec, Observed.of(storms, spec), simulations)


def first(storms, count):
    return storms.isel(storm=slice(count))


def test_priors_covariates_and_added_storms_share_a_file(storms, tmp_path):
    shelf_of(tmp_path, first(storms, 60)).put(SOMETHING)
    other = Spec.of(read_model("storm_types_broad"), {"covariates": []})
    assert shelf_of(tmp_path, storms, other).take()["learned"] == 1
    assert [file.name[:9] for file in tmp_path.iterdir()] == ["6-gauges-"]


def test_nothing_is_taken_for_another_network_model_or_record(storms, tmp_path):
    shelf_of(tmp_path, storms).put(SOMETHING)
    others = [
        shelf_of(tmp_path, storms.assign_coords(x=storms["x"] * 2)),
        shelf_of(tmp_path, storms.assign_attrs(tip_mm=0.1)),
        shelf_of(tmp_path, storms, Spec.of(read_model("poisson"))),
        shelf_of(tmp_path, storms, simulations=200_000),
        shelf_of(tmp_path, first(storms, 40)),
        replace(shelf_of(tmp_path, storms), catches=np.full(6, 0.8)),
    ]
    assert [shelf.take() for shelf in others] == [None] * len(others)


def test_a_damaged_file_is_passed_over(storms, tmp_path):
    shelf = shelf_of(tmp_path, storms)
    shelf.put(SOMETHING)
    shelf.path.write_bytes(shelf.path.read_bytes()[:500])
    assert shelf.take() is None


def test_what_cannot_be_reused_is_refused(storms, tmp_path):
    (file := tmp_path / "fit.nc").touch()
    own = br.StormModel(summaries=[br.Summary("steps", lambda s: s.steps)])
    cases = [
        (br.StormModel(), file, "is a file"),
        (own, tmp_path, "your own parts or summaries"),
        (br.StormModel("jacobs_density", likelihood="gaussian"), tmp_path, "learns nothing"),
    ]
    for model, folder, message in cases:
        with pytest.raises(br.InputError, match=message):
            model.fit(storms, reuse=folder)


def test_a_refit_finds_the_posterior_of_a_fresh_fit_for_less(storms, tmp_path, monkeypatch):
    counts, simulate = [], Simulator.simulate

    def counted(self, around, count, *rest):
        counts.append(count)
        return simulate(self, around, count, *rest)

    def posterior(storms, spec, folder, seed):
        counts.clear()
        shelf = shelf_of(folder, storms, spec)
        return run_rounds(spec, storms, SIMULATIONS, shelf, seed, ONE)[1].posterior, sum(counts)

    monkeypatch.setattr(Simulator, "simulate", counted)
    posterior(first(storms, 70), replace(SPEC, covariates=()), tmp_path, 1)
    (again, cheap), (fresh, dear) = (posterior(storms, SPEC, f, 2) for f in (tmp_path, None))
    spreads = np.sqrt([np.diag(again.covariance), np.diag(fresh.covariance)])
    assert cheap < 0.6 * dear
    assert np.sqrt(np.mean(((again.mean - fresh.mean) / spreads[1]) ** 2)) < 0.5
    assert np.mean(spreads[0] / spreads[1]) == pytest.approx(1, abs=0.1)


def test_a_learned_density_serves_other_priors_and_storms(poisson_storms, tmp_path, monkeypatch):
    options = {"simulations": 10_000, "compute": ONE, "reuse": tmp_path}
    learned = br.StormModel("poisson").likelihood(first(poisson_storms, 45), seed=1, **options)
    monkeypatch.setattr(Trainer, "learn", lambda *_: pytest.fail("learned again"))
    other = br.StormModel("poisson", priors={"cell_radius": Prior("LogNormal", mu=0.7, sigma=0.3)})
    again = other.likelihood(poisson_storms, seed=2, **options)
    np.testing.assert_equal(again._density.arrays, learned._density.arrays)
    before, after = (np.log(each.rough[:45]) for each in (learned, again))
    assert len(again.rough) == 60
    assert abs(after - before).to_numpy().mean() < 0.15

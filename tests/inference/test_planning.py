"""Lengths planned from a pilot, on chains whose autocorrelation is known."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayesrain import Compute
from bayesrain.inference import planning
from bayesrain.inference.planning import LEAST_DRAWS, MOST_DRAWS, PILOT_DRAWS, Pilot, Plan
from bayesrain.inference.prepared import PreparedModel
from bayesrain.inference.sample import Sampling


def autoregressive(correlation, draws=20_000):
    noise = np.random.default_rng(0).normal(size=(4, draws))
    return lfilter([1], [1, -correlation], noise)


def plan_for(draws, diverging=False):
    axes = ("chain", "draw")
    groups = {
        "posterior": xr.Dataset({"x": (axes, draws), "fixed": (axes, np.ones(draws.shape))}),
        "sample_stats": xr.Dataset({"diverging": (axes, np.broadcast_to(diverging, draws.shape))}),
    }
    return Plan.of(xr.DataTree.from_dict(groups), ["x", "fixed"], {"target_accept": 0.7})


@pytest.mark.parametrize(
    ("correlation", "draws_for_one"),
    # Draws that swing from side to side know their mean well, and their width badly.
    [(0.8, 1.8 / 0.2), (-0.9, 7.5)],
)
def test_the_plan_is_worth_twice_the_standard(correlation, draws_for_one):
    draws, thin, nuts = plan_for(autoregressive(correlation))
    assert 4 * draws / draws_for_one == pytest.approx(840, rel=0.2)
    assert draws % thin == 0 and LEAST_DRAWS <= draws // thin < 2 * LEAST_DRAWS
    assert nuts == {"target_accept": 0.7}


def test_the_plan_has_a_floor_and_a_cap_and_heeds_divergences():
    white = autoregressive(0, 200)
    assert plan_for(white).draws == LEAST_DRAWS
    assert plan_for(white + 10 * np.arange(4)[:, None]).draws == MOST_DRAWS
    assert plan_for(0 * white).draws == MOST_DRAWS
    assert plan_for(white, np.arange(200) == 7).nuts == {"target_accept": 0.9}


def test_the_planned_run_is_kept_whatever_it_shows(monkeypatch):
    with pm.Model() as graph:
        pm.Normal("x")
    model = PreparedModel.of(graph, compiled=False)
    # Twenty draws cannot meet the standard.
    monkeypatch.setattr(planning.Plan, "of", lambda *given: Plan(20, 2, given[-1]))
    options = {"chains": 2, "compute": Compute(workers=1)}
    pilot = Pilot.run(model, Sampling(**options), 1, tune=30)
    trace = pilot.finish(["x"])
    assert trace["posterior"].sizes["draw"] == trace["sample_stats"].sizes["draw"] == 10
    assert not np.isin(trace["posterior"]["x"], pilot.trace["posterior"]["x"]).any()
    record = {"rounds": 2, "tuning_steps": 60, "discarded_draws": PILOT_DRAWS, "thinning": 2}
    assert record.items() <= trace["sample_stats"].attrs.items()

    fixed = Pilot.run(model, Sampling(draws=7, **options), 1, tune=30).finish(["x"])
    assert fixed["posterior"].sizes["draw"] == 7
    record = {"rounds": 1, "tuning_steps": 7, "discarded_draws": 0, "thinning": 1}
    assert record.items() <= fixed["sample_stats"].attrs.items()

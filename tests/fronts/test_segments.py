"""The form "segments". One compiled graph serves all of it."""

import numpy as np
import pytest
import xarray as xr

from bayesrain.compute import Compute
from bayesrain.fronts.model import FrontModel
from bayesrain.fronts.segments.coverage import Transition, coverage
from bayesrain.fronts.segments.graph import scale_matrix
from bayesrain.fronts.segments.likelihood import GROUPS, rings_and_groups
from bayesrain.fronts.segments.simulate import simulate_step
from bayesrain.fronts.segments.supports import find_sets
from tests.arviz_calls import use_arviz

pytestmark = pytest.mark.xdist_group("fronts")
ALONE = Compute(workers=1)
QUICK = {"seed": 1, "draws": 60, "tune": 100, "chains": 1, "compute": ALONE}


@pytest.fixture(scope="module")
def weather(make_weather, make_band):
    return make_weather(make_band(steps=4), wind=(1, 1))


def test_pooled_pixels_have_nearly_the_mean_of_their_exact_chances(weather):
    rng = np.random.default_rng(0)
    gusty = weather.assign(u=weather["u"] + rng.normal(0, 8, weather["u"].shape))
    model = FrontModel(1.0, form="segments", support="hull", reach=8).build(gusty)
    names = ["coverage", "step_thinning", "step_drift", "step_birth_rate", "scatter", "correlation"]
    outputs = model.replace_rvs_by_values(
        [model[n] for n in [*names, "miss_rate", "false_alarm_rate"]]
    )
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    point = {k: v + rng.normal(0, 0.4, v.shape) for k, v in model.initial_point().items()}
    chance, thinning, drift, births, scatter, correlation, miss, alarm = evaluate(point)
    sets = find_sets(gusty, 1.0, "hull")
    law = Transition(
        thinning=thinning[2],
        displacement=sets.guide[2] + drift[2],
        scale=sets.guide_scale[2] + scale_matrix(scatter, correlation),
        birth_rate=births[2],
        miss_rate=miss,
        false_alarm_rate=alarm,
    )
    groups = rings_and_groups(sets.support[2], 8)[1].ravel()
    sizes = np.bincount(groups, minlength=GROUPS)
    exact = np.bincount(groups, coverage(sets.support[2], law).ravel(), GROUPS)
    assert chance[2, sizes > 0] == pytest.approx(exact[sizes > 0] / sizes[sizes > 0], abs=0.01)


def test_displacement_is_inferred_from_the_sets_alone(make_weather):
    rng = np.random.default_rng(2)
    supports = rng.random((13, 6, 6)).repeat(8, axis=1).repeat(8, axis=2) < 0.25
    law = Transition(thinning=0.1, displacement=[3, -2], scale=np.eye(2), birth_rate=0.002)
    wet = [simulate_step(support, law, rng) for support in np.roll(supports, 1, axis=0)]
    data = make_weather(wet).assign(support=(("time", "y", "x"), supports))
    data["rain"][:, :5] = np.nan
    fitted = FrontModel(0.5, form="segments", support="given").fit(data, **QUICK | {"draws": 200})
    median = fitted.summary()["median"]
    assert median[["displacement[x]", "displacement[y]"]].tolist() == pytest.approx(
        [30, -20], abs=6
    )
    assert median["thinning"] == pytest.approx(0.1, rel=0.25)
    assert fitted.check()["passed"].all()
    pit = use_arviz(fitted, "wet_count", ["thinning", "drift"])
    assert 0.25 < pit.mean() < 0.75


def test_segments_forecast_from_the_past_alone(weather):
    altered = weather.copy(deep=True)
    altered["rain"][2:] = altered["rain"].values[2:, ::-1, ::-1] * 5
    altered["u"][2:] = -70
    fit, other = (
        FrontModel(1.0, form="segments", support="hull").fit(d, **QUICK) for d in (weather, altered)
    )
    past, changed = (each.hindcast(compute=ALONE)["probability"] for each in (fit, other))
    xr.testing.assert_equal(past.isel(time=0), changed.isel(time=0))
    assert (past != changed).isel(time=1).any(("y", "x")).all()
    futures = fit.simulate(400, steps=2, seed=2)["wet"].mean("simulation")
    assert abs(futures - fit.forecast(2, seed=1)["probability"]).max() < 0.11


def test_segments_can_leave_the_empty_set(make_weather):
    fit = FrontModel(1.0, form="segments").fit(make_weather(np.zeros((3, 11, 12))), **QUICK)
    chance = fit.forecast(2, draws=20)["probability"]
    assert ((chance > 0) & (chance < 0.01)).all()


def test_a_tracked_support_carries_rain_through_a_gap(make_weather, make_band):
    whole = make_weather(make_band(velocity=(3, 0)))
    gappy = whole.copy(deep=True)
    gappy["rain"][-1] = np.nan
    seen, unseen = (find_sets(each, 1.0, "tracked").support[-1] for each in (whole, gappy))
    assert (seen & unseen).sum() > 0.7 * (seen | unseen).sum()

"""Parts and summaries as objects: the elliptical part, and a user's own."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesrain as br
from bayesrain.cells.deposit import deposit
from bayesrain.cells.parts import PARTS
from bayesrain.storms.likelihood.summaries import SUMMARIES
from bayesrain.storms.likelihood.summaries.summary import summarise
from bayesrain.storms.population.cells import StormBatch
from bayesrain.storms.record.recorded import RecordedStorms
from bayesrain.storms.spec import Spec
from bayesrain.storms.synthetic import WALNUT_GULCH, true_storms, walnut_gulch_network

pytestmark = pytest.mark.xdist_group("storms")
CORE = dict(list(WALNUT_GULCH.items())[:6])
# Three times as long as wide, along 30° from east, and heading north-west.
SHAPE = {
    "stretch_east": 3 ** np.cos(np.pi / 3),
    "stretch_northeast": 3 ** np.sin(np.pi / 3),
    "heading_east": np.exp(-1),
    "heading_north": np.exp(1),
}


def batch_of(parts, values, count, rng):
    spec = Spec.of({"name": "test", "parts": parts, "varying": ["cell_density"]})
    logs = np.tile(np.log([values[name] for name in spec.names]), (count, 1))
    return StormBatch.of(spec, logs, rng)


def totals(batch, points, rng):
    xs, ys = np.ascontiguousarray(np.transpose(points))
    rain, normals = np.empty((2, len(xs))), np.zeros(64)
    return np.array(
        [
            deposit(rain, storm, batch.cells(i, xs, ys, rng), xs, ys, -1e5, 1e6, normals, rng).sum(
                0
            )
            for i, storm in enumerate(batch.storms)
        ]
    )


@pytest.mark.parametrize("clusters", [{}, {"cells_per_cluster": 3.0, "cluster_radius": 2.0}])
def test_elliptical_totals_have_the_moments_of_round_ones_at_stretched_distances(clusters):
    rng, values = np.random.default_rng(0), CORE | {"cell_density": 0.2, "jitter_variance": 1e-9}
    batch = batch_of(
        ["ellipses", *["clusters"] * bool(clusters)], values | SHAPE | clusters, 8000, rng
    )
    along, across = np.array([np.sqrt(3), 1]) / 2, np.array([-1, np.sqrt(3)]) / 2
    depth = totals(batch, [[5.0, 5.0], 5 + 4 * along, 5 + 4 * across], rng)
    cells = br.StormCells(**values, **clusters)
    np.testing.assert_allclose(depth.mean(axis=0), cells.mean("depth", np.inf), rtol=0.03)
    expected = cells.covariance("depth", np.inf, np.inf, np.array([0, 4 / 3**0.5, 4 * 3**0.5]))
    np.testing.assert_allclose(np.cov(depth.T)[0], expected, atol=0.06 * expected[0])


def test_elliptical_cells_move_along_the_heading_on_the_ground():
    rng, values = (
        np.random.default_rng(0),
        CORE | SHAPE | {"cell_speed": 0.5, "jitter_variance": 1e-12},
    )
    storm = batch_of(["ellipses", "motion"], values, 1, rng).storms[0]
    xs, ys = np.mgrid[-50:50:0.5, -50:50:0.5].reshape(2, -1)
    cell = np.array([[1.0, 2.0, 1.0, 0.0, 1.0]])
    rain = deposit(np.empty((1, len(xs))), storm, cell, xs, ys, 0.0, 200.0, np.zeros(10**5), rng)[0]
    travel = 0.5 / CORE["decay_rate"] * np.exp(1j * storm["heading"])
    assert rain @ (xs + 1j * ys) / rain.sum() == pytest.approx(1 + 2j + travel, abs=0.02)


def test_headings_are_von_mises():
    headings = batch_of(["ellipses"], CORE | SHAPE, 4000, np.random.default_rng(0)).storms[
        "heading"
    ]
    turned = np.angle(np.exp(1j * (headings - 3 * np.pi / 4)))
    assert stats.kstest(turned, stats.vonmises(np.sqrt(2)).cdf).pvalue > 1e-3


def test_a_fit_recovers_the_ellipse_and_the_heading():
    model = br.StormModel("jacobs_density", parts=["sweep", "ellipses"])
    truth = WALNUT_GULCH | SHAPE | {"sweep_slowness": 15.0, "birth_rate": 0.02}
    storms = true_storms(model._spec, truth, walnut_gulch_network(50), 150, 1)
    fit = model.fit(storms, seed=1, draws=80, tune=60, chains=1, simulations=30_000)
    logs = np.log(fit.group("posterior")[list(SHAPE)])
    # The priors' standard deviations are 0.5 and 1.2.
    for name, widest in zip(SHAPE, (0.12, 0.12, 0.3, 0.3), strict=True):
        assert abs(logs[name].mean() - np.log(SHAPE[name])) < 3.5 * logs[name].std() < 3.5 * widest
    assert fit.check().loc["isotropy", "passed"]


def test_the_report_gives_the_ellipse_in_words():
    words = PARTS["ellipses"].finding(
        {name: [v] for name, v in SHAPE.items()} | {"cell_speed": [1]}
    )
    assert "3.00 times as long as wide, from south-west to north-east" in words
    assert "16.9 times as likely to head north-west" in words


def test_fits_that_score_different_summaries_say_how_to_compare(poisson_fit):
    model = br.StormModel("poisson", parts=["ellipses"])
    other = type(poisson_fit)(poisson_fit.idata.copy())
    other.idata["constant_data"] = other.group("constant_data").reindex(
        summary=list(model.summaries)
    )
    with pytest.raises(br.InputError, match="different summaries") as error:
        br.compare({"plain": poisson_fit, "ellipses": other})
    advised = json.loads(re.search(r"\[.*\]", str(error.value))[0])
    assert br.StormModel("poisson", summaries=advised).summaries == model.summaries


class Halved(br.Part):
    name = "halved"
    parameters = (br.Parameter("kept", "1", "share kept", {"dist": "Beta", "alpha": 2, "beta": 2}),)
    summaries = (br.Summary("steps", lambda storms: storms.steps),)

    def change_cells(self, cells, values, rng):
        return cells[rng.random(len(cells)) < values["kept"]]


def test_a_part_may_drop_cells():
    rng = np.random.default_rng(0)
    depth = totals(batch_of([Halved()], CORE | {"kept": 0.5}, 4000, rng), [[0.0, 0.0]], rng)
    whole = br.StormCells(**CORE).mean("depth", np.inf) / np.sqrt(1 + CORE["jitter_variance"])
    assert depth.mean() == pytest.approx(whole / 2, abs=4 * depth.std() / np.sqrt(4000))


def test_settings_describe_a_users_part_but_cannot_stand_for_its_code():
    spec = br.StormModel("poisson", parts=[Halved()], varying=["kept"])._spec
    again = Spec.of(json.loads(json.dumps(spec.as_data())))
    assert again.as_data() == spec.as_data()
    with pytest.raises(br.InputError, match="with_parts"):
        again.values(np.ones(7))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parts": [Halved]}, "list of names, or of Part objects"),
        ({"parts": [br.Part()]}, "that have one"),
        ({"parts": [Halved(), Halved()]}, "Two parts are named 'halved'"),
        ({"parts": [type("Again", (Halved,), {"name": "again"})(), Halved()]}, "Two parameters"),
        ({"summaries": [replace(SUMMARIES["duration"], blur=1)]}, "Two summaries"),
        ({"summaries": ["sweep_est"]}, "Did you mean 'sweep_east'"),
    ],
)
def test_bad_pieces_are_named(changes, message):
    with pytest.raises(br.InputError, match=message):
        br.StormModel("poisson", **changes)


def test_pieces_that_give_nonsense_are_named(poisson_storms):
    with pytest.raises(br.InputError, match="'lone' must give one finite number"):
        summarise(RecordedStorms.of(poisson_storms), [br.Summary("lone", lambda storms: 1.0)])
    forgetful = type("Forgetful", (br.Part,), {"name": "none", "change_cells": lambda *_: None})()
    with pytest.raises(br.InputError, match="must return an array of cells"):
        br.StormModel("poisson", parts=[forgetful]).prior_predictive(poisson_storms, 1)

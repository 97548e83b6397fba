from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

from bayesrain.fronts.segments.coverage import (
    Transition,
    coverage,
    end_probabilities,
    hitting,
    stencil,
)
from bayesrain.fronts.segments.likelihood import pool
from bayesrain.fronts.segments.simulate import simulate_step
from bayesrain.fronts.segments.supports import find_sets

LAW = Transition(
    thinning=0.12,
    displacement=np.array([2.5, -1.0]),
    scale=np.array([[1.5, 0.6], [0.6, 0.8]]),
    birth_rate=0.02,
    false_alarm_rate=0.01,
    reach=6,
    patch=2,
)
SUPPORT = np.zeros((14, 18), dtype=bool)
SUPPORT[6:11, :4] = SUPPORT[9, 8:12] = SUPPORT[2, 16] = True
RUNS = 4000


def simulations(law):
    rng = np.random.default_rng(1)
    return np.array([simulate_step(SUPPORT, law, rng) for _ in range(RUNS)])


def test_exact_coverage_agrees_with_simulation():
    law = replace(LAW, miss_rate=0.1)
    exact = coverage(SUPPORT, law)
    errors = (simulations(law).mean(axis=0) - exact) / np.sqrt(exact * (1 - exact) / RUNS)
    assert np.abs(errors).max() < 4
    assert errors.std() == pytest.approx(1, abs=0.2)


def test_exact_hitting_agrees_with_simulation():
    runs = simulations(LAW)
    for rows, columns in [
        (7, 5),
        (slice(8, 11), slice(10, 14)),
        (0, slice(None)),
        ([4, 8], [6, 7]),
    ]:
        target = np.zeros_like(SUPPORT)
        target[rows, columns] = True
        exact = hitting(SUPPORT, LAW, target)
        share = runs[:, target].any(axis=1).mean()
        assert share == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / RUNS))


def test_ends_follow_scipys_student_t():
    offsets = stencil(6)[0]
    density = stats.multivariate_t(LAW.displacement, LAW.scale + np.eye(2) / 12, df=4).pdf(offsets)
    ends = end_probabilities(offsets, LAW.displacement, LAW.scale)
    assert ends == pytest.approx(density / density.sum())


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.floats(0, 1), st.floats(-9, 9), st.floats(0, 20), st.integers(0, 13), st.integers(0, 17))
def test_one_pixel_is_hit_as_often_as_it_is_covered(thinning, shift, variance, row, column):
    moves = {"displacement": np.array([shift, 1.0]), "scale": variance * np.eye(2)}
    law, target = replace(LAW, thinning=thinning, **moves), np.zeros_like(SUPPORT)
    target[row, column] = True
    assert hitting(SUPPORT, law, target) == pytest.approx(coverage(SUPPORT, law)[row, column])


def test_swapping_the_axes_swaps_the_forecast():
    swapped = replace(LAW, displacement=LAW.displacement[::-1], scale=LAW.scale[::-1, ::-1])
    assert coverage(SUPPORT.T, swapped) == pytest.approx(coverage(SUPPORT, LAW).T)


@pytest.mark.parametrize("side", [1, 3])
def test_dependence_is_the_area_of_a_patch(make_weather, side):
    rain = ndimage.maximum_filter(np.random.default_rng(0).random((9, 150, 150)), (1, side, side))
    weather = make_weather(rain)
    weather["support"] = weather["rain"] < 0
    dependence = pool(find_sets(weather, 0.997, "given"), 8).dependence
    assert dependence == pytest.approx([side**2, 1, 1], rel=0.25)

"""The compiled sums over a pool, against plain NumPy."""

import numpy as np
import pytest

from bayesrain.design.curves import SPACING, Curve
from bayesrain.design.pool import LOG_UNIT, Pool

pytestmark = pytest.mark.xdist_group("design")


@pytest.mark.parametrize("sites", [1, 32])
def test_a_curve_counts_and_weighs_the_storms_above_each_level(sites):
    rng, count = np.random.default_rng(0), 5000
    rates, scores = rng.exponential(0.01, count), rng.normal(size=(count, 7)).astype(np.float32)
    months, kinds = rng.integers(12, size=count), rng.integers(2, size=count)
    pool = Pool(rates, np.ones(count), months, kinds, None, scores, None, None, None, None)
    peaks, offsets = rng.integers(-4000, 8000, (count, sites), np.int16), rng.normal(0, 0.1, count)
    curve, logs = Curve(pool, peaks, offsets), peaks * LOG_UNIT - offsets[:, None]

    levels = np.array([0.5, 2.0, 3.5])
    pulls, gradients, shares = curve.excesses(levels)
    for k, level in enumerate(levels):
        events = rates * (logs > level).mean(axis=1)
        excess = rates * np.maximum(logs - level, 0).mean(axis=1) / events.sum()
        assert np.exp(-curve.rarity(level)) == pytest.approx(events.sum(), rel=0.01)
        np.testing.assert_allclose(curve.shares(level), events / events.sum(), atol=1e-6)
        np.testing.assert_allclose(pulls[k], excess, atol=1e-6)
        np.testing.assert_allclose(gradients[k], excess @ scores, atol=1e-5)
        by_season = np.bincount(2 * months + kinds, events).reshape(12, 2)
        np.testing.assert_allclose(shares[k], by_season / events.sum(), atol=1e-5)

    order = np.argsort(-logs.max(axis=1))
    tops, worth = logs.max(axis=1)[order], rates[order].cumsum() ** 2 / (rates[order] ** 2).cumsum()
    assert curve.top() == pytest.approx(tops[19])
    assert curve.reached_by(200) == pytest.approx(tops[np.argmax(worth >= 200)], abs=SPACING)

"""The errors of the ratios between depths over an area and at a point."""

from types import SimpleNamespace

import numpy as np
import pytest

from bayesrain.design.areal import growth_error
from bayesrain.design.frequency import Ranked


def test_the_error_of_a_trials_growth_is_its_scatter_between_trials():
    rng, count, span = np.random.default_rng(1), 8000, 300
    climate = SimpleNamespace(frequency=SimpleNamespace(minutes=[60.0]))
    years = SimpleNamespace(wanted=np.arange(count), group_size=400, climate=climate)
    growths, errors = [], []
    for _ in range(300):
        depths = np.sort(rng.weibull(0.7, count))[::-1]
        growths.append(np.log(depths[: span // 15].mean() / depths[: 2 * span].mean()))
        events = Ranked.of(depths, np.full(count, 1 / span), rng.permutation(count))
        errors.append(growth_error({("point", 60.0): events}, years))
    scatter = np.std(growths) / np.mean(growths)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(scatter, rel=0.15)

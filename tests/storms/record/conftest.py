import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture
def hourly():
    """Makes a record of storms that last some hours and wet every gauge, 3 km apart."""

    def make(gauges, years=3, storms_a_month=(4,) * 12, seed=0):
        rng = np.random.default_rng(seed)
        times = pd.date_range("2017-01-01 01:00", periods=8760 * years, freq="h")
        chance = np.take(storms_a_month, times.month - 1) / 730
        rain = np.zeros((len(times), gauges), np.float32)
        for start in np.flatnonzero(rng.random(len(times)) < chance):
            storm = rain[start : start + rng.integers(2, 9)]
            course = rng.gamma(1.5, rng.lognormal(0, 0.4), (len(storm), 1))
            storm += course * rng.gamma(5, 0.2, storm.shape)
        y, x = np.divmod(np.arange(gauges), np.ceil(np.sqrt(gauges)))
        places = {"x": ("gauge", 3 * x), "y": ("gauge", 3 * y)}
        coords = {"time": times, "gauge": [f"G{i}" for i in range(gauges)], **places}
        return xr.Dataset({"rain": (("time", "gauge"), (rain / 0.2).round() * 0.2)}, coords)

    return make

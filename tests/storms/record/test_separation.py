import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesrain as br


def record(rain, step="5min"):
    rain = np.asarray(rain, dtype=np.float32)
    count = rain.shape[1]
    coords = {
        "time": pd.date_range("2021-06-01", periods=len(rain), freq=step),
        "gauge": [f"g{i}" for i in range(count)],
        "x": ("gauge", np.arange(count) ** 2.0),
        "y": ("gauge", np.zeros(count)),
    }
    return xr.Dataset({"rain": (("time", "gauge"), rain)}, coords)


@pytest.mark.parametrize(("dry_steps", "count"), [(23, 1), (24, 2)])
def test_exactly_two_dry_hours_end_a_storm(dry_steps, count):
    storms = br.find_storms(record([[2, 2], *[[0, 0]] * dry_steps, [2, 2]]))
    assert storms.sizes["storm"] == count
    assert storms["start"].values[0] == np.datetime64("2021-05-31T23:55")


def test_one_wet_gauge_or_too_little_rain_is_no_storm():
    dry = [[0, 0, 0]] * 30
    storms = br.find_storms(record([[9, 0, 0], *dry, [1, 1, 0], *dry, [2, 1, 0]]))
    assert storms["depth"].values.tolist() == [[2, 1, 0]]


@pytest.mark.parametrize(("gauges", "wet"), [(1, 1), (2, 1), (3, 2), (5, 2)])
def test_one_wet_gauge_is_enough_among_very_few(gauges, wet):
    assert br.find_storms(record(np.ones((3, gauges)))).attrs["min_wet_gauges"] == wet


def test_light_rain_is_what_the_storms_leave(tmp_path):
    # The first row ends at midnight, and is all that the day before has.
    rain = np.zeros((73, 2))
    rain[[5, 24, 25]], rain[12], rain[40] = 3, [0.2, 0], [0.4, 0.6]
    rain[50:55, 1] = np.nan
    br.find_storms(record(rain, "1h")).isel(storm=[1]).to_netcdf(tmp_path / "storms.nc")
    storms = xr.load_dataset(tmp_path / "storms.nc")
    assert storms["light_start"].dt.hour.values.tolist() == [11, 15]
    np.testing.assert_allclose(storms["light_rain"], [[0.2, 0], [0.4, 0.6]])
    assert storms["day"].dt.day.values.tolist() == [1, 2, 3]
    assert storms["reported"].values.tolist() == [[1, 1], [1, 1], [1, 0]]


def test_a_gauge_that_misses_much_of_a_storm_is_missing_and_no_gap_is_filled():
    rain = np.tile([1.0, 2.0, 3.0, 4.0], (20, 1))
    rain[10] *= 10
    # The first gauge misses one light step, the third three of them, and the last the peak.
    rain[3, 0] = rain[3:6, 2] = rain[10, 3] = np.nan
    np.testing.assert_array_equal(br.find_storms(record(rain))["depth"], [[28, 58, np.nan, np.nan]])


@pytest.mark.parametrize("light_steps", [1, 9])
def test_a_lone_gauges_storm_holds_what_was_recorded(light_steps):
    rain = np.array([*[1.0] * light_steps, 30, np.nan, *[1.0] * light_steps])[:, None]
    assert br.find_storms(record(rain, "1h"))["depth"].item() == 30 + 2 * light_steps


@pytest.mark.parametrize("totals", [[45, 20, 12], [12]])
def test_a_cloudburst_on_a_large_network_is_a_whole_storm(totals):
    rain = np.zeros((200, 100))
    rain[5], rain[100:106, : len(totals)] = 2, np.divide(totals, 6)
    rain[150:180, 0] = 0.5  # As much, but too slowly.
    storms = br.find_storms(record(rain))
    np.testing.assert_allclose(storms["depth"][1:, : len(totals)], [totals], rtol=1e-6)
    assert br.find_storms(record(rain), cloudburst=np.inf).sizes["storm"] == 1


def test_the_last_working_gauge_still_makes_storms():
    rain = np.ones((60, 6))
    rain[2:55], rain[30:, 1:] = 0, np.nan
    assert br.find_storms(record(rain))["depth"].count("gauge").values.tolist() == [6, 1]


def test_memory_grows_with_the_gauges_and_not_with_their_pairs():
    many = record(np.ones((4, 3000)))
    br.find_storms(many)
    tracemalloc.start()
    br.find_storms(br.drop_faulty(many)[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2


def test_absent_times_count_as_a_gap_but_not_as_watched():
    storms = br.find_storms(record(np.ones((100, 2))).isel(time=[1, 2, 98, 99]))
    assert storms["step_count"].values.tolist() == [2, 2]
    assert storms["recorded_days"].sel(month=6) == pytest.approx(20 / 1440)


def test_the_tip_is_the_smallest_common_amount():
    rain = [[0.1, 0.254], *[[0.254, 0.508]] * 20, *[[0.508, 0.508]] * 5]
    assert br.find_storms(record(rain)).attrs["tip_mm"] == 0.254


@pytest.mark.parametrize("gap", ["2", "soon", "-1h"])
def test_a_gap_needs_a_unit(gap):
    with pytest.raises(br.InputError, match="--dry-gap"):
        br.find_storms(record(np.ones((3, 2))), dry_gap=gap)


@pytest.mark.parametrize(
    ("name", "count"), [("singapore", 145), ("phoenix", 107), ("philadelphia", 565)]
)
def test_real_storm_counts(real_data, name, count):
    folder = real_data / "gauges" / name
    read = br.read_gauges(sorted(folder.glob("rain*")), gauges=folder / "gauges.csv")
    assert br.find_storms(read, cloudburst=np.inf).sizes["storm"] == count
    assert br.find_storms(read)["light_rain"].max() < 10

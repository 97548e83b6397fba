"""`reconstruct` and its command, on a frozen fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import bayesrain as br
from bayesrain.design.places import Places
from bayesrain.reconstruction.depths import read_design
from bayesrain.reconstruction.request import Request, storm_index
from bayesrain.storms.ensemble import each_rain

SAVED = Path(__file__).parents[1] / "storms" / "saved"
FIT = SAVED / "format_2_storm_types.nc"
POINTS = pd.DataFrame({"x": [6.0, 12.0], "y": [4.0, 3.0]}, index=["Mill", "Weir"])


@pytest.fixture(scope="module")
def fit():
    return br.load(FIT)


def recorded(fit, index):
    return list(each_rain(fit.storms))[index]


def changed(fit, change):
    """The fit, with `change` applied to the (step, gauge) rain of its first storm."""
    idata = fit.idata.copy(deep=True)
    change(idata["storms"]["rain"].values[: len(recorded(fit, 0))])
    return type(fit)(idata)


def test_members_lie_on_the_records_clock_and_follow_their_seed(fit):
    drawn, storm = br.reconstruct(fit, 3, points=POINTS, members=4, seed=1), fit.storms.sel(storm=3)
    rain = drawn["rain"]
    assert rain.dims == ("member", "time", "point") and rain.min() >= 0
    assert rain["time"][0] == storm["start"] + np.timedelta64(5, "m")
    assert rain["time"][-1] == storm["end"]
    np.testing.assert_allclose(drawn["depth"], rain.sum("time"), rtol=1e-5)
    assert drawn["depth"].std("member").min() > 0
    assert drawn.identical(br.reconstruct(fit, 3, points=POINTS, members=4, seed=1))
    assert not drawn.equals(br.reconstruct(fit, 3, points=POINTS, members=4, seed=2))


@pytest.mark.parametrize("path", sorted(SAVED.glob("format_*.nc")), ids=lambda path: path.stem)
def test_members_agree_with_each_gauge_to_within_its_tip(path):
    fit = br.load(path)
    if "networks" in path.stem:
        with pytest.raises(br.InputError, match="Choose one"):
            br.reconstruct(fit, 1, members=2)
        fit = next(iter(fit.networks.values()))
    gauges = fit.storms[["x", "y"]].to_dataframe()
    rain = br.reconstruct(fit, 1, points=gauges, members=2)["rain"].values
    assert abs((rain - recorded(fit, 1)).cumsum(axis=1)).max() <= fit.storms.attrs["tip_mm"]


def test_a_missing_gauge_is_filled_with_its_uncertainty(fit):
    depth = br.reconstruct(changed(fit, lambda rain: rain[:, 3].fill(np.nan)), 0, members=20)
    totals, truth = depth["depth"].values, recorded(fit, 0).sum(axis=0)
    assert totals[:, 3].min() < truth[3] < totals[:, 3].max()
    np.testing.assert_allclose(np.delete(totals - truth, 3, axis=1), 0, atol=1e-4)
    assert "5 of the 6 gauges" in depth.attrs["comment"]


@pytest.mark.parametrize("others", [0.0, np.nan])
def test_one_tip_at_one_gauge_makes_no_flood(fit, others):
    def lone(rain):
        rain[:], rain[:, 0], rain[0, 0] = others, 0, 0.254

    depth = br.reconstruct(changed(fit, lone), 0, points=POINTS, members=20)["depth"]
    assert 0 <= depth.mean() < 0.5


def test_storms_are_found_by_label_date_and_time(fit):
    storms = fit.storms.isel(storm=slice(2, None))
    start = pd.Timestamp(storms["start"].values[1])
    for name in 3, "3", start.date(), f"{start:%Y-%m-%d}", start, f"{start:%Y-%m-%dT%H:%M}":
        assert storm_index(storms, name) == 1
    with pytest.raises(br.InputError, match=r"Several storms fell then: 3, .*; 3, "):
        storm_index(storms.isel(storm=[1, 1]), start)


@pytest.mark.parametrize(
    ("storm", "options", "message"),
    [
        (999, {}, "no storm '999'. Its labels run from 0"),
        ("03/04/2020", {}, "give a date, such as"),
        ("2020-13-45", {}, "give a date, such as"),
        ("1999-01-01", {}, "No storm fell then. The nearest are: 0, from 2020"),
        ("2020-01-07T03:00Z", {}, "no time zone"),
        (0, {"members": 0}, "from 1 to 1,000"),
        (0, {"points": POINTS + 60}, "km outside the gauge network"),
        (0, {"grid": 0.04, "members": 1000}, "Write it as it goes"),
    ],
)
def test_bad_requests_get_a_message(fit, storm, options, message):
    with pytest.raises(br.InputError, match=message):
        br.reconstruct(fit, storm, **options)


def idf_of(periods, depths):
    rows = pd.DataFrame({"return_period_years": periods, "depth_mm": depths})
    rows = rows.assign(catchment="'=basin", duration_min=30, intensity_mm_h=2 * rows["depth_mm"])
    rows = rows.assign(straddling_factor=1.25, warming_factor=1.2)
    return rows.merge(pd.DataFrame({"statistic": ["point", "average"]}), how="cross")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("catchment", "", "no row"),
        ("statistic", "avrage", "no row for '=basin', 'average', 30 minutes and 10 years"),
        ("duration_min", "", "blank cell"),
        ("return_period_years", 11, "no row"),
        ("return_period_years", 100, "two rows"),
        ("depth_mm", "", "does not match its intensity"),
        ("depth_mm", 200, "does not match its intensity"),
        ("straddling_factor", "", "blank or altered factor"),
        ("warming_factor", 12, "blank or altered factor"),
        (slice(None), "", "no row for '=basin', 'average', 30 minutes and 10 years"),
    ],
)
def test_a_design_with_a_blanked_or_altered_row_is_refused(tmp_path, column, value, message):
    # `design` itself leaves a depth blank if its return period is too short.
    design, path = (
        idf_of([0.1, 1, 10, 100], [np.nan, 10, 20, 30]).astype(object),
        tmp_path / "a.csv",
    )
    design.to_csv(path, index=False)
    assert len(read_design(path, ["=basin"])) == 8
    design.loc[5, column] = value
    design.to_csv(path, index=False)
    with pytest.raises(br.InputError, match=message):
        read_design(path, ["=basin"])


def test_depths_have_bands_and_return_periods(fit):
    places = Places.over({"=basin": shapely.box(5, 2, 9, 5)})
    parts = list(Request.of(fit, 3, places, 19, seed=0).parts())
    drawn = xr.concat(parts, "member", "minimal", "minimal", "override")
    peaks = drawn["rain"].rolling(time=6).sum().max("time").values.ravel()
    # The median lies halfway up the curve, once straddling and warming are taken out.
    design = idf_of([1, 100], 1.25 * 1.2 * np.median(peaks) * np.array([0, 2]))
    peak, total = br.storm_depths(drawn, design).itertuples()
    expected = np.median(peaks), peaks.min(), peaks.max(), 10
    assert (peak.depth_mm, peak.low, peak.high, peak.return_period_years) == pytest.approx(
        expected, rel=1e-4
    )
    assert total.depth_mm == pytest.approx(drawn["depth"].median().item())
    assert np.isnan(total.return_period_years)
    with pytest.raises(br.InputError, match="no catchment '=basin'"):
        br.storm_depths(drawn, design.assign(catchment="other"))


def test_the_command_writes_what_the_function_gives(fit, cli, tmp_path):
    POINTS.rename_axis("name").to_csv(points := tmp_path / "points.csv")
    options = "--points", points, "--xy-units", "km", "--members", 3, "--swmm", "--quiet"
    run = cli("reconstruct", FIT, "--storm", 0, "--storm", 3, *options, "--out", tmp_path / "out")
    assert run.code == 0, run.err
    expected = br.reconstruct(fit, 3, points=POINTS.assign(elevation=np.nan), members=3)
    written = xr.load_dataset(tmp_path / "out" / "storm_3.nc")
    np.testing.assert_array_equal(written["rain"], expected["rain"])
    np.testing.assert_array_equal(written["time"], expected["time"])
    swmm = pd.read_csv(tmp_path / "out" / "storm_3_member_002.dat", sep=" ", header=None)
    np.testing.assert_allclose(swmm.groupby(0)[6].sum(), expected["depth"][2], atol=1e-3)
    assert set(pd.read_csv(tmp_path / "out" / "depths.csv")["storm"]) == {0, 3}
    assert "wet totals" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_grid_has_rows_and_columns(fit):
    drawn = br.reconstruct(fit, 0, grid=2, members=2)
    assert drawn["rain"].dims == ("member", "time", "y", "x")
    total = br.storm_depths(drawn)["depth_mm"].iloc[-1]
    assert total == pytest.approx(drawn["depth"].mean().item(), rel=1e-5)

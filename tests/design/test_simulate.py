import re

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from pyswmm import Simulation, Subcatchments

from bayesrain.cells.storm_cells import StormCells
from bayesrain.compute import Compute
from bayesrain.design import export, export_hms, years
from bayesrain.design.export import simulate_rain
from bayesrain.design.patterns import design_storms
from bayesrain.design.places import Places, patches, places_of, read_points
from bayesrain.design.study import design_rainfall
from bayesrain.errors import InputError
from bayesrain.io.read_options import ReadOptions
from bayesrain.io.swmm import gages_path, station_names, write_swmm
from bayesrain.storms import simulate

pytestmark = pytest.mark.xdist_group("design")

QUICK = ["--simulations", 1000]
SWMM_MODEL = """
[OPTIONS]
FLOW_UNITS CMS
START_DATE {start:%m/%d/%Y}
END_DATE {end:%m/%d/%Y}
WET_STEP 0:05:00
DRY_STEP 6:00:00
REPORT_STEP 24:00:00
IGNORE_ROUTING YES
{gages}
[SUBCATCHMENTS]
S0 {0} Out 10 100 500 1 0
S1 {1} Out 10 100 500 1 0
[SUBAREAS]
S0 0.01 0.1 0 0 100 OUTLET
S1 0.01 0.1 0 0 100 OUTLET
[INFILTRATION]
S0 3 0.5 4 7 0
S1 3 0.5 4 7 0
[OUTFALLS]
Out 0 FREE
"""


def rain_in_swmm(tmp_path, times):
    """The mm that SWMM reports at the first two stations of rain.dat."""
    gages = gages_path(tmp_path / "rain.dat").read_text()
    model = SWMM_MODEL.format(
        *re.findall(r"^(\S+) VOLUME", gages, re.M),
        gages=gages,
        start=times[0] - pd.Timedelta("10min"),
        end=times[-1] + pd.Timedelta("2D"),
    )
    (tmp_path / "model.inp").write_text(model)
    with Simulation(str(tmp_path / "model.inp")) as simulation:
        simulation.step_advance(86_400)
        for _ in simulation:
            totals = [each.statistics["precipitation"] for each in Subcatchments(simulation)]
    return totals


def gauge_points(fit):
    return fit.storms[["x", "y"]].to_dataframe()


def test_default_output_is_the_fits_own_storms_on_a_clock(cli, summer_fit, fit_file, tmp_path):
    out = tmp_path / "new.nc"
    assert cli("simulate", fit_file, "--storms", 30, "--seed", 4, "--out", out).code == 0
    result = xr.load_dataset(out)
    assert result["depth"].dims == ("storm", "gauge")
    np.testing.assert_array_equal(result["depth"], summer_fit.simulate(30, 4)["depth"])
    bounds = result["time_bounds"].values
    assert (bounds[:, 1] == result["time"]).all()
    assert (np.diff(bounds) == np.timedelta64(10, "m")).all()
    assert (np.diff(result["time"]) > np.timedelta64(0, "s")).all()
    storm = result.isel(storm=7)
    during = result["rain"].sel(time=slice(storm["start"], storm["end"]))
    np.testing.assert_allclose(during.sum("time"), storm["depth"], rtol=1e-5)

    raw = xr.load_dataset(out, decode_cf=False)
    assert raw["time"].attrs["bounds"] == "time_bounds"
    assert raw["rain"].attrs["cell_methods"] == "time: sum"
    assert "already holds" in cli("simulate", fit_file, "--storms", 3, "--out", out).err


def test_a_grid_is_placed_by_its_crs_and_matches_the_gauges(cli, make_fit, tmp_path):
    # With no jitter, a gauge records the rain of the cell at whose centre it stands.
    fit = make_fit(values={"jitter_variance": 1e-8}, tip=0.001)
    fit.idata["storms"] = fit.storms.assign_coords(x=fit.storms.x + 0.5, y=fit.storms.y + 0.5)
    fit.save(tmp_path / "fit.nc")
    out = tmp_path / "grid.nc"
    assert cli("simulate", tmp_path / "fit.nc", "--storms", 5, "--grid", 1, "--out", out).code == 0
    grid = xr.load_dataset(out)
    assert grid["rain"].dims == ("time", "y", "x")
    crs = pyproj.CRS.from_cf(grid[grid["rain"].attrs["grid_mapping"]].attrs)
    assert crs.to_epsg() == 32612
    cell = grid.isel(x=2, y=7)
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    assert to_degrees.transform(cell.x.item(), cell.y.item()) == pytest.approx(
        (cell.lon.item(), cell.lat.item())
    )
    # The grid and the gauges have one box, so a seed's first storm has the same cells.
    points = simulate_rain(fit, storms=5, points=gauge_points(fit))
    at_gauges = grid["depth"].sel(x=points.x, y=points.y, method="nearest")
    np.testing.assert_allclose(at_gauges[0], points["depth"][0], rtol=1e-3, atol=1e-3)


def test_years_keep_the_seasons_and_the_dry_gap(summer_fit, one_core):
    rain = simulate_rain(summer_fit, years=40, simulations=1000, seed=1, compute=one_core)
    starts = pd.DatetimeIndex(rain["start"].values)
    assert set(starts.month) == {6, 7, 8, 9}
    assert set(starts.year) == set(range(2001, 2041))
    assert len(starts) / 40 == pytest.approx(15, rel=0.15)
    assert (starts[1:] - rain["end"].values[:-1]).min() >= pd.Timedelta("1h")
    assert "covers only June, July, August, September" in rain.attrs["comment"]
    assert rain.identical(
        simulate_rain(summer_fit, years=40, simulations=1000, seed=1, compute=Compute(workers=2))
    )


def test_catchment_means_have_the_variance_that_the_moments_give(make_fit, boxes, one_core):
    values = {"cell_density": 0.1, "cell_radius": 2.0}
    fit = make_fit(values=values, spreads={"cell_intensity": 1e-4}, tip=0.001, min_depth=0)
    areas = boxes({"strip": (0, 3, 10, 7), "spot": (5, 5, 5.1, 5.1)})
    depth = simulate_rain(fit, storms=3000, catchment=areas, compute=one_core)["depth"]
    cells = StormCells(cell_intensity=0.4, decay_rate=0.15, birth_rate=0.04, **values)
    np.testing.assert_allclose(depth.mean("storm"), cells.mean("depth", np.inf), rtol=0.04)
    expected = cells.variance("depth", np.inf) * np.array([cells.variance_reduction(10, 4), 1])
    np.testing.assert_allclose(depth.var("storm"), expected, rtol=0.12)


def test_points_take_the_factors_of_the_gauges_near_them(make_fit, one_core):
    factors = np.array([2.0, *[1.0] * 8])
    points = pd.DataFrame({"x": [400, 401, 410], "y": [3700, 3700, 3705]})
    # Storms so large that every one is detected, with the factors or without.
    common = {"values": {"cell_density": 0.3}, "tip": 1e-6, "min_depth": 0}
    hilly, flat = (
        simulate_rain(make_fit(factors=f, **common), storms=3, points=points, compute=one_core)
        for f in (factors, np.ones(9))
    )
    at_gauge, near, far = (hilly["depth"] / flat["depth"]).values[0]
    assert (at_gauge, far) == pytest.approx((2, 1), rel=1e-3)
    assert 1.6 < near < 2


def test_patches_cover_an_awkward_shape_evenly():
    ring = shapely.Point(0, 0).buffer(8).difference(shapely.Point(1, 0).buffer(5))
    shape = shapely.MultiPolygon([ring, shapely.box(20, 0, 60, 0.5)])
    centres, shares = patches(shape)
    assert len(shares) == round(shape.area)
    np.testing.assert_allclose(shares @ centres, shape.centroid.coords[0], atol=0.1)
    assert shapely.distance(shape, shapely.points(centres)).max() < 0.01
    assert len(patches(shapely.box(0, 0, 100, 100))[1]) == 256


@pytest.mark.parametrize("place", ["gauges", "points"])
def test_swmm_reports_the_rain_that_was_exported(cli, fit_file, tmp_path, small_parts, place):
    points = tmp_path / "points.csv"
    points.write_text("name,lon,lat\nPump; Nörth,-112.03,33.47\npump  north,-112.0,33.5\n")
    options = ["--storms", 12] if place == "gauges" else ["--years", 2, "--points", points, *QUICK]
    for name in ("rain.nc", "rain.dat"):
        assert cli("simulate", fit_file, *options, "--out", tmp_path / name).code == 0
    rain = xr.load_dataset(tmp_path / "rain.nc")
    totals = rain_in_swmm(tmp_path, rain.indexes["time"])
    assert totals == pytest.approx(rain["depth"].sum("storm").values[:2], rel=1e-4)
    assert min(totals) > 10


def test_swmm_lines_are_stamped_at_the_start_and_no_station_is_empty(tmp_path):
    edges = pd.date_range("2001-12-31 23:00", periods=3, freq="h")
    series = xr.Dataset(
        {
            "rain": (("time", "point"), [[0.0, 0.0], [1.5, 0.0]]),
            "time_bounds": (("time", "bounds"), np.column_stack([edges[:-1], edges[1:]])),
        },
        {"point": ["a b", "A_B"]},
    )
    write_swmm(series, tmp_path / "rain.dat")
    lines = (tmp_path / "rain.dat").read_text().splitlines()
    assert lines == ["a_b 2002 01 01 00 00 1.5000", "A_B_2 2001 12 31 23 00 0.0000"]
    assert "VOLUME 1:00" in gages_path(tmp_path / "rain.dat").read_text()
    assert station_names(["雨", "雪"]) == ["station", "station_2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out a.nc", "either --storms"),
        ("--storms 2 --out a.csv", ".dat for SWMM"),
        ("--storms 2 --grid 1 --out a.dat", "no --grid"),
        ("--storms 2 --grid 0.001 --out a.nc", "coarser --grid"),
        ("--storms 2 --grid 0 --out a.nc", "side of a cell"),
        ("--storms 900000 --grid 0.05 --out a.nc", "Split the job"),
        ("--storms 2 --hms --out a.nc", "--grid 2"),
        ("--years 2 --simulations 0 --out a.nc", "--simulations must be"),
        ("--years 9000 --out a.nc", "--years must be"),
        ("--storms 2 --duration 60 --aep 0.01 --out a.nc", "Design storms need"),
        ("--storms 2 --no-jitter --out a.nc", "always have jitter"),
        ("--storms 2 --points east.csv --out a.nc", "km from the gauges"),
        ("--storms 2 --points blank.csv --out a.nc", "line 3: a coordinate is missing"),
    ],
)
def test_bad_input_gets_one_message(cli, fit_file, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "east.csv").write_text("name,lon,lat\nA,-100.0,33.47\n")
    (tmp_path / "blank.csv").write_text("name,lon,lat\nA,-112.03,33.47\nB,,33.4\n")
    result = cli("simulate", fit_file, *options.split())
    assert result.code == 2
    assert message in result.err
    assert len(list(tmp_path.iterdir())) == 2


def test_a_point_with_no_name_is_named_by_its_row(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("name,x_km,y_km\nA,0,0\n,1,2\n,3,4\n")
    assert list(read_points(path, None, ReadOptions()).index) == ["A", "P2", "P3"]


def parts_of(fit, places, storms=None, years=None):
    return list(
        export.rain_in_parts(fit, places, storms, years, None, 0, None, 0, Compute(workers=1))
    )


@pytest.fixture
def small_parts(monkeypatch):
    """Make a short simulation come in many parts."""
    monkeypatch.setattr(simulate, "_TASK_SIZE", 3)
    monkeypatch.setattr(export, "TRIAL_STORMS", (1000, 1000))
    monkeypatch.setattr(years, "BATCH_STORMS", 25)


@pytest.mark.parametrize("count", [{"years": 8}, {"storms": 20}])
def test_a_file_written_in_parts_is_the_result_drawn_whole(
    cli, summer_fit, fit_file, tmp_path, small_parts, count
):
    ((option, number),) = count.items()
    options = [f"--{option}", number, "--grid", 4, "--workers", 1]
    assert len(parts_of(summer_fit, places_of(summer_fit.storms, None, None, 4), **count)) > 3
    result = cli("simulate", fit_file, *options, "--out", tmp_path / "rain.nc")
    whole = simulate_rain(fit_file, grid=4, compute=Compute(workers=4), **count)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "rain.nc"), whole)
    assert f"{whole['depth'].mean().item():.3g} mm each" in result.err


def test_swmm_from_parts_loses_no_rain(summer_fit, tmp_path, small_parts, one_core):
    plan = {"storms": 20, "points": gauge_points(summer_fit)}
    write_swmm(parts_of(summer_fit, Places.at(plan["points"]), storms=20), tmp_path / "parts.dat")
    write_swmm(simulate_rain(summer_fit, **plan, compute=one_core), tmp_path / "whole.dat")
    parts, whole = (
        [line for line in (tmp_path / name).read_text().splitlines() if line[-6:] != "0.0000"]
        for name in ("parts.dat", "whole.dat")
    )
    assert sorted(parts, key=lambda line: line.split()[0]) == whole


def test_a_result_too_large_for_memory_is_sent_to_the_command(cli, fit_file, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "MAX_VALUES", 100)
    with pytest.raises(InputError, match="`bayesrain simulate`"):
        simulate_rain(fit_file, storms=5, grid=4)
    assert (
        cli("simulate", fit_file, "--storms", 5, "--grid", 4, "--out", tmp_path / "a.nc").code == 0
    )


def test_swmm_stations_are_keyed_to_their_places(tmp_path):
    bounds = np.array([["2001-01-01T00:00", "2001-01-01T00:05"]], "datetime64[s]")
    data = {"rain": (("time", "point"), [[1.0, 2, 3]]), "time_bounds": (("time", "bounds"), bounds)}
    write_swmm(xr.Dataset(data, {"point": ["Север", "Юг\nB", "G1"]}), tmp_path / "rain.dat")
    lines = gages_path(tmp_path / "rain.dat").read_text(encoding="utf-8").splitlines()
    assert [line for line in lines if " is " in line] == [";;station is Север", ";;B is Юг B"]


def test_a_grid_for_hec_hms(cli, make_fit, tmp_path, small_parts, monkeypatch):
    monkeypatch.setattr(export_hms, "_VALUES_AT_ONCE", 20_000)
    fit, out = make_fit(), tmp_path / "hms.nc"
    plane = "+proj=aeqd +lat_0=33 +lon_0=-112 +x_0=405000 +y_0=3705000 +datum=WGS84 +units=m"
    fit.idata["storms"] = fit.storms.assign_attrs(crs=plane)
    fit.save(tmp_path / "fit.nc")
    options = ["--storms", 8, "--grid", 2, "--hms", "--workers", 1, "--out", out]
    assert cli("simulate", tmp_path / "fit.nc", *options).code == 0
    grid = xr.load_dataset(out)
    # What Vortex, the importer, goes by.
    assert set(grid.data_vars) == {"precipitation", "time_bnds", "crs"}
    assert (grid["precipitation"].units, grid["precipitation"].cell_methods) == ("mm", "time: sum")
    assert grid["crs"].grid_mapping_name == "transverse_mercator"
    assert (grid["x"] % 2000 == 1000).all() and (grid["y"] % 2000 == 1000).all()
    starts, ends = grid["time_bnds"].values.T
    assert (starts[1:] == ends[:-1]).all() and (ends - starts == np.timedelta64(10, "m")).all()

    # The same seed at the cells' own places on the gauges' plane gives the same rain.
    to_plane = pyproj.Transformer.from_crs(pyproj.CRS(grid["crs"].crs_wkt), plane, always_xy=True)
    x, y = to_plane.transform(*(axis.ravel() for axis in np.meshgrid(grid["x"], grid["y"])))
    points = pd.DataFrame({"x": x, "y": y}) / 1000
    rain = simulate_rain(fit, storms=8, points=points, jitter=False)["rain"]
    wet = grid["precipitation"].sel(time=rain["time"]).values.reshape(rain.shape)
    np.testing.assert_allclose(wet, rain, rtol=1e-3, atol=1e-4)
    assert grid["precipitation"].sum() == pytest.approx(rain.sum().item(), rel=1e-4)


def test_design_storms_bring_the_design_depth_and_run_in_swmm(cli, whole_file, boxes, tmp_path):
    areas = boxes({"west": (0, -1, 4, 1), "east": (4, -1, 6, 1)})
    options = ["--catchment", areas, "--duration", 1440, "--aep", 0.2, "--simulations", 3000]
    for name in ("rain.nc", "rain.dat"):
        out = ["--out", tmp_path / name, "--overwrite"]
        run = cli("simulate", whole_file, "--storms", 12, *options, *out)
        assert run.code == 0
    assert "20% chance" in run.err and "3 gauges show little" in run.err
    # A 20% chance is a return period of 4.5 years, and ten times that is passed over.
    assert 4.5 < int(re.search(r"return periods reach (\d+) years", run.err)[1]) < 4.5 * 20
    assert (tmp_path / "rain.hyetographs.png").read_bytes().startswith(b"\x89PNG")
    rain = xr.load_dataset(tmp_path / "rain.nc")
    mean = pd.Series(rain["rain"].values @ [2 / 3, 1 / 3], rain.indexes["time"])
    np.testing.assert_allclose(rain["hyetograph"], mean, rtol=2e-3, atol=1e-4)
    peaks = mean.rolling("1D").sum().groupby(np.repeat(range(12), rain["step_count"]))
    np.testing.assert_allclose(peaks.max(), rain.attrs["design_depth_mm"], rtol=2e-3)
    for start in rain["start"].values + rain["peak_offset"].values.astype("m8[m]"):
        during = mean[start + pd.Timedelta("1s") : start + pd.Timedelta("1D")].sum()
        assert during == pytest.approx(rain.attrs["design_depth_mm"], rel=2e-3)
    assert (np.abs(np.log(rain["scale"])) < 0.14).all()
    assert (rain["depth"][:, 0] / rain["depth"][:, 1]).std() > 0.01
    totals = rain_in_swmm(tmp_path, rain.indexes["time"])
    assert totals == pytest.approx(rain["depth"].sum("storm").values, rel=1e-4)


def test_design_storms_have_the_depth_and_band_of_the_design_table(whole_fit, boxes, one_core):
    areas = boxes({"a": (0, -2, 6, 2)})
    options = {"simulations": 1000, "warming": 1, "seed": 3, "compute": one_core}
    storms = design_storms(
        whole_fit, areas, duration=60, return_period=50, storms=2, grid=1, **options
    )
    table = design_rainfall(whole_fit, areas, **options).idf()
    row = table.query("statistic == 'average' and duration_min == 60 and return_period_years == 50")
    found = [storms.attrs[f"design_depth_{end}mm"] for end in ("", "low_", "high_")]
    assert found == pytest.approx(row[["depth_mm", "low", "high"]].values[0])
    assert storms["rain"].dims == ("time", "y", "x")

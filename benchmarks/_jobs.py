"""The made-up input of each command of `benchmarks.commands`, and the same work in Python."""

import json
import shutil
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

import bayesrain as br
from benchmarks._measure import ROOT

FROZEN_FIT = ROOT / "tests/storms/saved/format_2_storm_types.nc"
ONE_CORE = {"compute": br.Compute(workers=1)}
REACH_KM = 100
ONE_WORKER = ["--workers", 1, "--quiet", "--out", "out"]


class Job(NamedTuple):
    #: What follows the command's name. Results go to the folder that it runs in.
    arguments: list[object]
    #: From the same files to the results in memory, with no report.
    function: Callable[[], object] | None = None
    #: The package that comes nearest, and its share of the work.
    peer: tuple[str, Callable[[], object]] | None = None


def _gauge_files(folder, count):
    """80 storms in 5-minute steps; returns the command's arguments, and a reader."""
    rain, gauges = folder / "rain.csv", folder / "gauges.csv"
    if not rain.exists():
        br.example_files(folder, storms=80, gauges=count, seed=7, model="storm_types")
    return [rain, "--gauges", gauges], partial(br.read_gauges, rain, gauges=gauges)


def inspect(folder, count):
    from benchmarks.reading import with_pandas

    (files, read), flag = _gauge_files(folder, count), br.inspect_gauges
    return Job(files, lambda: flag(read()), ("pandas", partial(with_pandas, files[:1], None)))


def storms(folder, count):
    (files, read), find = _gauge_files(folder, count), br.find_storms
    return Job(files, lambda: find(read()))


def fit(folder, count):
    (files, read), model = _gauge_files(folder, count), br.StormModel()

    def function():
        return model.fit(br.find_storms(br.drop_faulty(read())[0]), **ONE_CORE)

    return Job([*files, *ONE_WORKER], function)


def demo(_, count):
    return Job(["--storms", count, *ONE_WORKER])


def compare(folder, count):
    paths, rank = [shutil.copy(FROZEN_FIT, folder / f"{n}.nc") for n in range(count)], br.compare
    return Job(paths, lambda: rank({str(path): br.load(path) for path in paths}))


def _long_fit(folder):
    """Twelve years at three gauges, 3 km apart, under a model that has never seen them."""
    from tests.design.conftest import made_up_record, unfitted

    if not (path := folder.parent / "fit.nc").exists():
        unfitted(made_up_record()).save(path)
    return path


def simulate(folder, count):
    path = _long_fit(folder)
    function = partial(br.simulate_rain, path, years=count, grid=2.0, **ONE_CORE)
    return Job([path, "--years", count, "--grid", 2, *ONE_WORKER[:-1], "out.nc"], function)


def design(folder, count):
    from tests.design.conftest import CRS, ORIGIN

    corners = 1000 * (ORIGIN + np.random.default_rng(0).uniform([0, -2], [4, 0], (count, 2)))
    features = [
        {"type": "Feature", "properties": {"name": f"C{n}"}, "geometry": box.__geo_interface__}
        for n, box in enumerate(shapely.box(*corners.T, *(corners + 2000).T))
    ]
    crs = {"type": "name", "properties": {"name": CRS}}
    path, areas = _long_fit(folder), folder / "catchments.geojson"
    areas.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    function = partial(br.design_rainfall, path, areas, **ONE_CORE)
    return Job([path, "--catchment", areas, *ONE_WORKER], function)


def reconstruct(_, count):
    function = partial(br.reconstruct, FROZEN_FIT, 0, grid=1.0, members=count, seed=0)
    options = ["--storm", 0, "--grid", 1, "--members", count, "--quiet", "--out", "out"]
    return Job([FROZEN_FIT, *options], function)


def radar(folder, count):
    from bayesrain.radar import LeCamField, simulate_radar

    if not (path := folder / "rain.nc").exists():
        field = LeCamField.wgr(
            cell_rate=5e-5, cell_intensity=0.25, cell_radius=2.0, decay_rate=0.06
        )
        rain = simulate_radar(field, frames=count, shape=(128, 128), seed=7)
        rain.to_netcdf(path, engine="h5netcdf")
    read, model = partial(br.read_radar, path), br.RadarModel()

    def with_tobac():
        import tobac

        # In mm/h, under the names that tobac looks for.
        rain = 60 * read().load().rename(x="projection_x_coordinate", y="projection_y_coordinate")
        found = tobac.feature_detection_multithreshold(rain, 1000, threshold=[2, 4, 8, 16])
        return tobac.linking_trackpy(found, rain, 300, 1000, v_max=20)

    return Job([path, *ONE_WORKER], lambda: model.fit(read(), **ONE_CORE), ("tobac", with_tobac))


def fronts(folder, count):
    from benchmarks.fronts import moving_rain, steps_ensemble

    path, weather, model = folder / "rain.nc", moving_rain(count, 50), br.FrontModel(1.0)
    weather.to_netcdf(path, engine="h5netcdf")

    def function():
        return model.fit(br.read_weather(path), **ONE_CORE).forecast(seed=0)

    peer = "pysteps", partial(steps_ensemble, weather["rain"].values[-3:])
    return Job([path, "--threshold", 1, *ONE_WORKER], function, peer)


def areas(folder, count):
    from benchmarks.areas import made_up_districts, showery_field, write_inputs

    rng, forecast, model = np.random.default_rng(7), br.forecast_areas, br.AreaModel()
    points, polygons = folder / "points.csv", folder / "areas.json"
    if not points.exists():
        districts = made_up_districts(count, rng)
        write_inputs(folder, showery_field(districts, count, rng), districts)

    # Thousands of stations at random leave some district beyond the usual reach of any.
    def function():
        given = br.read_probabilities(points), br.read_areas(polygons), model
        return forecast(*given, reach=REACH_KM, **ONE_CORE)

    return Job([points, "--areas", polygons, "--reach", REACH_KM, *ONE_WORKER], function)


def _timed(work):
    begun = time.process_time()
    work()
    return f"{time.process_time() - begun:.2f}"


def _seconds(job):
    """The function's, and those of the peer if it is installed, with their imports done."""
    function, peer = _timed(job.function) if job.function else "", ""
    if job.peer and find_spec(job.peer[0]):
        import_module(job.peer[0])
        peer = f"{job.peer[0]} {_timed(job.peer[1])}"
    return function, peer


def main(question, name, folder, *counts):
    answers = []
    for count in counts:
        Path(folder, count).mkdir(exist_ok=True)
        job = globals()[name](Path(folder, count), int(count))
        answers.append(_seconds(job) if question == "seconds" else [name, *map(str, job.arguments)])
    print(json.dumps(answers))


if __name__ == "__main__":
    main(*sys.argv[1:])

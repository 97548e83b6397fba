"""Area probabilities at the paper's size: python -m benchmarks.areas

503 stations, 434 districts and 12 thresholds. The districts are Germany's where the real data
are present, and Voronoi cells of the same mean size otherwise.
"""

import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from bayesrain.areas.field import CellShape, RainCells
from bayesrain.areas.paper.maximum import thresholds_passed
from bayesrain.areas.paper.simulate import Targets, draw_cells, exceedance
from bayesrain.areas.paper.voronoi import VoronoiCells
from bayesrain.io.polygons import read_areas
from benchmarks._measure import data_folder, run_command

THRESHOLDS = np.array([0, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 2, 3, 5, 10, 15])


def made_up_districts(count, rng):
    side = np.sqrt(count * 823)
    seeds = shapely.multipoints(rng.uniform(0, side, (count, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds))
    return list(shapely.intersection(cells, shapely.box(0, 0, side, side)))


def showery_field(districts, stations, rng):
    """Chances of rain from 6% to 97%, in patches a few hundred km wide."""
    land = shapely.union_all(districts)
    places = rng.uniform(land.bounds[:2], land.bounds[2:], (4 * stations, 2))
    places = places[shapely.contains_xy(land, *places.T)][:stations]
    x, y = places.T
    mean = np.exp(0.5 + 0.5 * np.sin(y / 100))
    coverage = np.exp(-0.7 + 1.2 * np.sin(x / 90) + 0.8 * np.cos(y / 130))
    return RainCells(VoronoiCells(places), CellShape(), coverage, mean, 0.8 * mean**2)


def write_inputs(folder, cells, districts, times=1):
    """Hourly forecasts in whole percent, from the cells' own chances, which wax and wane."""
    stations, tables = shapely.points(cells.voronoi.points), []
    chances = exceedance(cells, stations, THRESHOLDS, seed=1, simulations=500)
    for hour, stamp in enumerate(pd.date_range("2024-05-01", periods=times, freq="h")):
        table = pd.DataFrame((chances ** (1 + np.sin(hour / 4) / 2)).round(2))
        table.columns = [f"p_{u:g}" for u in THRESHOLDS]
        table[["x_km", "y_km"]] = cells.voronoi.points
        tables.append(table.assign(time=stamp, station=[f"s{n}" for n in table.index]))
    pd.concat(tables).to_csv(folder / "points.csv", index=False)
    features = [{"type": "Feature", "geometry": shape.__geo_interface__} for shape in districts]
    (folder / "areas.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return ["areas", folder / "points.csv", "--areas", folder / "areas.json", "--quiet"]


class Raster:
    """The baseline: paint each cell on a grid, and take each district's largest pixel."""

    def __init__(self, districts, pixel, radius):
        west, south, east, north = shapely.total_bounds(districts)
        self.x = np.arange(west, east, pixel, dtype="float32")
        self.y = np.arange(south, north, pixel, dtype="float32")
        self.radius, members = radius, []
        for shape in districts:
            columns = np.arange(*np.searchsorted(self.x, shape.bounds[::2]))
            rows = np.arange(*np.searchsorted(self.y, shape.bounds[1::2]))[:, None]
            inside = shapely.contains_xy(shape, self.x[columns], self.y[rows])
            members.append((rows * len(self.x) + columns)[inside])
        self.pixels = np.concatenate(members)
        self.starts = np.cumsum([0, *map(len, members[:-1])])

    def maxima(self, cells):
        rain, radius = np.zeros((len(self.y), len(self.x)), dtype="float32"), self.radius
        for x, y, scaling in (cells * [radius, radius, 1]).astype("float32"):
            columns = slice(*self.x.searchsorted(np.float32([x - radius, x + radius])))
            rows = slice(*self.y.searchsorted(np.float32([y - radius, y + radius])))
            across = 1 - ((self.x[columns] - x) / radius) ** 2
            rain[rows, columns] += scaling * np.maximum(
                across - ((self.y[rows, None] - y) / radius) ** 2, 0
            )
        return np.maximum.reduceat(rain.ravel()[self.pixels], self.starts)


def against_rasters(field, districts, rng, count=16):
    """Both methods see the same cells on one core, so every difference is a raster's miss."""
    targets, levels = Targets(field.voronoi, districts, field.shape.radius), THRESHOLDS[1:]
    starts, centres = draw_cells(field, targets, 500, rng)
    for _ in range(2):
        begun = time.process_time()
        pairs = zip(targets.edges, targets.sources, strict=True)
        passed = np.array(
            [thresholds_passed(*pair, starts, centres, levels, 1.0) for pair in pairs]
        )
        ours = (time.process_time() - begun) / len(starts)
    exact = passed.T[:count, :, None] > np.arange(len(levels))
    print(f"branch and bound: {1000 * ours:.2f} ms a simulation")
    for pixel in (1.0, 0.5, 0.25):
        raster = Raster(districts, pixel, field.shape.radius)
        begun = time.process_time()
        maxima = np.array([raster.maxima(centres[row[0] : row[-1]]) for row in starts[:count]])
        theirs = (time.process_time() - begun) / count
        seen = maxima[..., None] > levels
        print(
            f"raster of {pixel} km: {1000 * theirs:.0f} ms, {theirs / ours:.0f} times as long; "
            f"probabilities low by up to {(exact & ~seen).mean(axis=(0, 1)).max():.4f}; "
            f"finds {(seen & ~exact).sum()} of {exact.sum()} exceedances that ours does not"
        )


def command(label, cells, districts, *options, times=1):
    with tempfile.TemporaryDirectory() as name:
        arguments, before = write_inputs(Path(name), cells, districts, times), os.times()
        seconds, peak = run_command([*arguments, *options, "--out", Path(name, "out")])
    used = sum(os.times()[2:4]) - sum(before[2:4])
    print(f"{label}: {used:.0f} CPU s, {seconds:.0f} s on the clock, {peak:.2f} GB", flush=True)


def main():
    rng, data = np.random.default_rng(1), data_folder()
    if data:
        areas = read_areas(data / "probabilities/germany/districts.geojson")
        districts = list(areas.project("EPSG:25832").values())
    else:
        districts = made_up_districts(434, rng)
    cells = showery_field(districts, 503, rng)
    command("one time", cells, districts)
    command("24 times", cells, districts, times=24)
    command("one time by the paper's chain", cells, districts, "--paper")
    many = made_up_districts(4340, rng)
    command("ten times the stations and districts", showery_field(many, 5030, rng), many)
    against_rasters(cells, districts, rng)


if __name__ == "__main__":
    main()

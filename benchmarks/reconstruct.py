"""100 members of a 6-hour storm, from 50 gauges onto a grid of 50 by 50 km, written as NetCDF.

python -m benchmarks.reconstruct
"""

import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
import xarray as xr

import bayesrain as br
from bayesrain.design.places import Places
from bayesrain.io.netcdf_parts import write_parts
from bayesrain.reconstruction.members import RealStorm
from bayesrain.reconstruction.request import Request
from bayesrain.storms.ensemble import StormRule, make_storms
from benchmarks._measure import ROOT
from benchmarks._tables import write_row


def made_up_storm(rng):
    """A band of rain that crosses the gauges, with the posterior of one of the tests' storms."""
    x, y = rng.uniform(0, 50, (2, 50))
    rain = 2 * np.exp(-(((5 * np.arange(72)[:, None] - 100 - 3 * x) / 50) ** 2))
    gauges = xr.Dataset(coords={"gauge": range(50), "x": ("gauge", x), "y": ("gauge", y)})
    storms = make_storms([0.2 * rng.poisson(rain / 0.2)], gauges, StormRule(5, 0.2, 120, 1, 2))
    storm = RealStorm.of(br.load(ROOT / "tests/storms/saved/format_2_storm_types.nc"), 0, 100, rng)
    draws = storm.draws.isel(gauge=np.arange(50) % storm.draws.sizes["gauge"])
    return replace(storm, storms=storms, draws=draws)


def main():
    storm = made_up_storm(np.random.default_rng(0))
    request = Request(storm, Places.grid(shapely.box(0, 0, 49.5, 49.5), 1), seed=0, notes=[])
    with tempfile.TemporaryDirectory() as folder:
        begun = time.process_time()
        write_parts(request.parts(), Path(folder) / "storm.nc", ["member"])
        seconds = time.process_time() - begun
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row = {"Processor time, s": f"{seconds:.0f}", "Peak, GB": f"{peak:.2f}"}
    write_row("reconstruction-speed", {"Values": f"{request.values:,}", **row})


if __name__ == "__main__":
    main()

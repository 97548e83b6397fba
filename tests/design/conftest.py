"""Storm fits with made-up storms and made-up posterior draws, so that nothing is sampled."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesrain.compute import Compute
from bayesrain.design.record import MONTH_DAYS
from bayesrain.io.coordinates import to_lonlat
from bayesrain.saved.storms import JointFit
from bayesrain.storms.ensemble import StormRule, make_storms
from bayesrain.storms.record.separation import find_storms
from bayesrain.storms.spec import Spec

CRS = "EPSG:32612"
ORIGIN = np.array([400.0, 3700.0])
MEDIANS = {
    "cell_density": 0.02,
    "cell_intensity": 0.4,
    "cell_radius": 2.5,
    "decay_rate": 0.15,
    "birth_rate": 0.04,
    "jitter_variance": 0.2,
}
SHAPE = (2, 500)


def made_up_fit(
    *, values=None, spreads=None, doubts=None, storms=60, years=4, months=range(1, 13),
    effect=None, factors=None, tip=0.2, min_depth=1.0,
):  # fmt: skip
    """Nine gauges 5 km apart. `doubts` are posterior standard deviations of log medians."""
    rng = np.random.default_rng(1)
    spreads = spreads or {"cell_intensity": 0.5, "cell_density": 0.4}
    spec = Spec.of(
        {
            "name": "made up",
            "varying": list(spreads),
            "covariates": ["temperature"] if effect else [],
            "parts": [] if factors is None else ["gauge_factors"],
        }
    )
    draws = {
        name: value * np.exp((doubts or {}).get(name, 1e-9) * rng.standard_normal(SHAPE))
        for name, value in (MEDIANS | (values or {})).items()
    }
    for name, spread in spreads.items():
        draws[f"{name}_spread"] = spread * np.exp(1e-9 * rng.standard_normal(SHAPE))
    posterior = xr.Dataset({name: (("chain", "draw"), v) for name, v in draws.items()})
    for name in spreads if effect else ():
        effects = effect + 1e-9 * rng.standard_normal((*SHAPE, 1))
        posterior[f"{name}_effect"] = (("chain", "draw", "covariate"), effects)
    if effect:
        posterior["covariate"] = ["temperature"]
    if factors is not None:
        posterior["gauge_factor"] = (("chain", "draw", "gauge"), np.tile(factors, (*SHAPE, 1)))
        posterior["gauge_factor_spread"] = posterior["cell_intensity_spread"]

    x, y = (ORIGIN + 5.0 * np.argwhere(np.ones((3, 3)))).T
    names = [f"G{i}" for i in range(9)]
    gauges = xr.Dataset(coords={"gauge": names, "x": ("gauge", x), "y": ("gauge", y)})
    rule = StormRule(10.0, tip, 60.0, min_depth, 2)
    blank = make_storms([np.ones((1, 9))] * storms, gauges.assign_attrs(crs=CRS), rule)
    hours = pd.date_range("2010", f"{2010 + years}", freq="h", inclusive="left")
    covered = np.isin(np.arange(1, 13), months)
    dates = {
        "start": ("storm", np.sort(rng.choice(hours[hours.month.isin(months)], storms, False))),
        "temperature": ("storm", np.linspace(10, 24, storms)),
        "recorded_days": ("month", years * MONTH_DAYS * covered),
    }
    stats = xr.Dataset({"diverging": (("chain", "draw"), np.zeros(SHAPE, dtype=bool))})
    trace = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})
    units = dict.fromkeys(draws, "1")
    # This kind of fit needs nothing but its draws.
    fit = JointFit.assemble(
        trace, {"storms": blank.assign(dates)}, settings=spec.as_data(), units=units, seed=0
    )
    fit.idata["storms"] = fit.source().replicate(2, 0)[list(blank)].assign(dates)
    return fit


@cache
def made_up_record(gauges=3, years=12, months=range(1, 13), seed=1):
    """Half-hour steps, with no storm model behind them. Each gauge is a tenth wetter than the last.

    A spell brings up to three storms, hours apart and of like size, and a lone tip trails each.
    """
    rng = np.random.default_rng(seed)
    times = pd.date_range("2010-01-01 00:30", periods=years * 17_532, freq="30min")
    rain, catches = np.zeros((len(times) + 200, gauges)), 1.1 ** np.arange(gauges)
    for at in np.flatnonzero((rng.random(len(times)) < 1 / 400) & times.month.isin(months)):
        size = rng.gamma(2, 0.7)
        for _ in range(rng.integers(1, 4)):
            course = size * rng.gamma(1.2, 1, (rng.integers(2, 10), 1))
            rain[at : at + len(course)] += course * catches * rng.gamma(9, 1 / 9, gauges)
            rain[at + len(course) + 6, rng.integers(gauges)] += 0.4
            at += len(course) + rng.integers(12, 40)
    x, y = ORIGIN[0] + 3.0 * np.arange(gauges), np.full(gauges, ORIGIN[1])
    names = [f"G{i}" for i in range(gauges)]
    coords = {"time": times, "gauge": names, "x": ("gauge", x), "y": ("gauge", y)}
    tips = (rain[: len(times)] / 0.2).round() * 0.2
    return xr.Dataset({"rain": (("time", "gauge"), tips)}, coords, {"crs": CRS})


def unfitted(record, **values):
    """The storms of a record, under a model of long storms that has never seen them."""
    slow = {"birth_rate": 0.02, "decay_rate": 0.03, "cell_intensity": 0.04, "cell_radius": 5.0}
    fit = made_up_fit(values=slow | values)
    fit.idata["storms"] = find_storms(record, min_wet_gauges=1)
    return fit


@pytest.fixture(scope="session")
def make_record():
    return made_up_record


@pytest.fixture(scope="session")
def fit_to():
    return unfitted


@pytest.fixture(scope="session")
def whole_fit():
    """Twelve whole years at three gauges in a line."""
    return unfitted(made_up_record())


@pytest.fixture(scope="session")
def whole_file(whole_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    whole_fit.save(path)
    return path


@pytest.fixture(scope="session")
def make_fit():
    return made_up_fit


@pytest.fixture(scope="session")
def summer_fit():
    """Four years of June to September."""
    return made_up_fit(months=range(6, 10), doubts={"cell_intensity": 0.1})


@pytest.fixture(scope="session")
def fit_file(summer_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    summer_fit.save(path)
    return path


@pytest.fixture(scope="session")
def one_core():
    return Compute(workers=1)


@pytest.fixture(scope="session")
def boxes(tmp_path_factory):
    """Write GeoJSON rectangles: west, south, east and north in km from the first gauge."""

    def write(named):
        features = []
        for name, (west, south, east, north) in named.items():
            ring = ORIGIN + np.array([[west, south], [east, south], [east, north], [west, north]])
            ring = np.column_stack(to_lonlat(*ring.T, CRS)).tolist()
            geometry = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
            features.append({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
        path = tmp_path_factory.mktemp("areas") / "catchment.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    return write

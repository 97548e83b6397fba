"""Storm fits with made-up storms and made-up posterior draws, so that nothing is sampled."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit, logit

from bayesrain.compute import Compute
from bayesrain.design.arrivals import MONTH_DAYS
from bayesrain.io.coordinates import to_lonlat
from bayesrain.storms.ensemble import StormRule, make_storms
from bayesrain.storms.fit import StormFit
from bayesrain.storms.population.graph import STORM_LOGS
from bayesrain.storms.population.prior import draw_prior
from bayesrain.storms.record.separation import find_storms
from bayesrain.storms.simulate import StormSource
from bayesrain.storms.spec import Spec, read_model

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
            "covariates": ["season"] if effect else [],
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
        effects = [effect, 0] + 1e-9 * rng.standard_normal((*SHAPE, 2))
        posterior[f"{name}_effect"] = (("chain", "draw", "covariate"), effects)
    if effect:
        posterior["covariate"] = ["season_cos", "season_sin"]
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
        "recorded_days": ("month", years * MONTH_DAYS * covered),
    }
    source = StormSource.of(spec, blank.assign(dates), posterior)
    record = source.replicate(2, 0)[list(blank)].assign(dates)
    stats = xr.Dataset({"diverging": (("chain", "draw"), np.zeros(SHAPE, dtype=bool))})
    trace = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})
    return StormFit.assemble(
        trace, {"storms": record}, settings=spec.as_data(), units=spec.units(), seed=0
    )


@cache
def _typed_prior():
    spec = Spec.of(read_model("storm_types"))
    return spec, draw_prior(spec, ["season_cos", "season_sin"], 500, 0)


def made_up_record(source, years, rng):
    """Half-hour steps. Four storms in ten follow the last within a day, and tips trail each."""
    count, gauges = 75 * years, source.storms.sizes["gauge"]
    rain = np.zeros((years * 17_532, gauges), np.float32)
    gaps = np.where(rng.random(count) < 0.4, rng.integers(8, 30, count), 60)
    gaps += (gaps == 60) * rng.exponential(400, count).astype(int)
    at = 0
    for storm, gap in zip(
        source.draw(np.zeros(count, int), np.zeros(count, int), 1), gaps, strict=True
    ):
        first, at = at + gap, at + gap + len(storm.recorded)
        if at + 8 < len(rain):
            rain[first:at], rain[at + 5, rng.integers(gauges)] = storm.recorded, 0.4
    times = pd.date_range("2010-01-01 00:30", periods=len(rain), freq="30min")
    coords = {"time": times, **source.storms[["x", "y"]].coords}
    return xr.Dataset({"rain": (("time", "gauge"), rain)}, coords, {"crs": CRS})


@cache
def made_up_typed_fit(gauges=1, doubt=0.0, years=12):
    """Gauges in a line, 3 km apart. The posterior is the prior, shrunk to `doubt` of its width."""
    spec, prior = _typed_prior()
    scales = {"log": (np.log, np.exp), "logit": (logit, expit), "plain": (np.copy, np.copy)}
    posterior = xr.Dataset(coords=prior.coords)
    for term in spec.terms:
        there, back = scales[term.scale]
        values = there(prior[term.name].values)
        middle = values.mean(axis=(0, 1))
        posterior[term.name] = prior[term.name].dims, back(middle + doubt * (values - middle))
    posterior = posterior.assign({n: prior[n] for n in spec.units() if n not in posterior})
    x, y = ORIGIN[0] + 3.0 * np.arange(gauges), np.full(gauges, ORIGIN[1])
    places = {"gauge": [f"G{i}" for i in range(gauges)], "x": ("gauge", x), "y": ("gauge", y)}
    rule = StormRule(30.0, 0.2, 120.0, 1.0, 1)
    blank = make_storms([np.ones((1, gauges))], xr.Dataset(coords=places), rule)
    source = StormSource.of(
        spec, blank.assign(start=("storm", pd.to_datetime(["2010"]))), posterior
    )
    record = made_up_record(source, years, np.random.default_rng(1))
    # With no draws of single storms, a fit would make them from a likelihood that this one lacks.
    posterior[STORM_LOGS] = ("chain", "draw", "storm"), np.zeros((1, 500, 1))
    stats = xr.Dataset({"diverging": (("chain", "draw"), np.zeros((1, 500), dtype=bool))})
    trace = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})
    groups = {"storms": find_storms(record, min_wet_gauges=1, tip=0.2)}
    return StormFit.assemble(trace, groups, settings=spec.as_data(), units=spec.units(), seed=0)


@pytest.fixture(scope="session")
def typed_fit():
    return made_up_typed_fit


@pytest.fixture
def typed_file(monkeypatch, tmp_path):
    """A path at which the commands find a fit of three gauges. It has too little to be saved."""
    monkeypatch.setattr("bayesrain.design.export.load", lambda _: made_up_typed_fit(3))
    return tmp_path / "fit.nc"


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

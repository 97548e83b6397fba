"""Calibration of area probabilities.

Each truth is drawn from the prior. Its point and area probabilities come from the simulator,
which shares no formula with the likelihood, and the points then get the model's noise.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from bayesrain import Compute
from bayesrain.areas.estimate import estimate_field
from bayesrain.areas.field import DEFAULT_RADIUS, CellField, CellShape
from bayesrain.areas.likelihood.distributions import conditionals, draw_fields
from bayesrain.areas.likelihood.graph import cell_parameters
from bayesrain.areas.likelihood.tails import NOISE_FLOOR, add_noise, to_angles
from bayesrain.areas.model import AreaModel
from bayesrain.areas.network import Network
from bayesrain.areas.simulate import exceedance
from bayesrain.inference.calibration import interval_rows, judge, run_replicates
from bayesrain.inference.sample import Sampling
from validation._studies import run_studies, show_default_fits

FOLDER = Path("results/validation/areas")
# Medians, and standard deviations of the logarithm.
PRIOR = {
    "cell_radius": (DEFAULT_RADIUS, 0.4),
    "typical_coverage": (0.3, 0.8),
    "typical_wet_mean": (1.2, 0.5),
    "typical_scaling_cv": (0.75, 0.3),
    "noise": (0.04, 0.3),
}
GIVEN = np.array([0, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 2, 3, 5, 10, 15])
SCORED = np.array([0, 0.5, 2])
STATIONS, SIDE = 12, 90
AREAS = {
    "town": shapely.Point(30, 30).buffer(2),
    "district": shapely.box(45, 20, 65, 40),
    "valley": shapely.LineString([(20, 55), (45, 70), (70, 60)]).buffer(3),
}
SERIAL = Compute(workers=1)


def simulated(field, shapes, thresholds, seed):
    return exceedance(field, shapes, thresholds, seed=seed, simulations=10_000, compute=SERIAL)


def draw_truth(model, rng):
    truth = {name: median * rng.lognormal(0, sigma) for name, (median, sigma) in PRIOR.items()}
    places = rng.uniform(0, SIDE, (STATIONS, 2))
    levels = np.log([truth[f"typical_{name}"] for name in model.spreads])
    spreads = np.array(list(model.spreads.values()))
    fields = draw_fields(levels, spreads, conditionals(places, model.correlation_length), rng=rng)
    shape = CellShape(radius=model.radius or truth["cell_radius"])
    return truth, CellField(Network(places), shape, *cell_parameters(fields, 1.0))


def as_data(field, probabilities):
    x, y = field.network.points.T
    coords = {"station": np.arange(len(x)), "threshold": GIVEN}
    coords |= {"x": ("station", x), "y": ("station", y)}
    return xr.Dataset({"probability": (("station", "threshold"), probabilities)}, coords=coords)


def replicate(model, index, **sampler):
    rng = np.random.default_rng([6, index])
    truth, field = draw_truth(model, rng)
    exact = simulated(field, shapely.points(field.network.points), GIVEN, 3 * index)
    given = np.sin(add_noise(to_angles(exact), np.hypot(truth["noise"], NOISE_FLOOR), 0, rng)) ** 2
    fit = model.bare_fit(as_data(field, given), Sampling(seed=index, compute=SERIAL, **sampler))
    if model.radius:
        del truth["cell_radius"]
    options = {"thresholds": SCORED, "reach": 2 * SIDE, "compute": SERIAL}
    areas = fit.area_probabilities(AREAS, seed=3 * index + 1, **options)
    areas = areas.rename(columns={"probability": "median"}).assign(
        parameter=areas["area"] + areas["threshold_mm"].map(" over {:g} mm".format),
        truth=simulated(field, list(AREAS.values()), SCORED, 3 * index + 2).ravel(),
    )
    rows = interval_rows(truth, fit.group("posterior"))
    return pd.concat([rows, areas[rows.columns]]).assign(converged=fit.convergence().ok)


def recovery(model, index):
    """Root mean square errors at the stations, given the model's own exact probabilities."""
    _, field = draw_truth(model, np.random.default_rng([7, index]))
    stations = shapely.points(field.network.points)
    exact = simulated(field, stations, GIVEN, index)
    fit = model.bare_fit(as_data(field, exact), Sampling(seed=index, compute=SERIAL))
    named = {str(number): point for number, point in enumerate(stations)}
    table = fit.area_probabilities(named, seed=index, simulations=10_000, compute=SERIAL)
    chain = estimate_field(field.network, model.shape, exact, GIVEN)
    found = {
        "posterior": table["probability"].to_numpy().reshape(exact.shape),
        "chain": simulated(chain, stations, GIVEN, index + 1000),
    }
    errors = {name: np.sqrt(np.mean((values - exact) ** 2)) for name, values in found.items()}
    return pd.DataFrame([errors]).assign(converged=fit.convergence().ok)


def calibration(name, radius, compute):
    priors = {
        name: {"dist": "LogNormal", "mu": float(np.log(median)), "sigma": sigma}
        for name, (median, sigma) in PRIOR.items()
    }
    task = partial(
        replicate, AreaModel(radius=radius, priors=priors), chains=2, draws=300, tune=200
    )
    rows = run_replicates(task, 200, FOLDER / name, compute, threads=False)
    areas = rows[rows["parameter"].str.contains(" over ")]
    verdict = judge(rows, areas["parameter"].unique())
    print(f"{verdict}\nArea probabilities alone: {judge(areas, []).coverage:.1%}")
    return verdict.faults


def default_fits(compute):
    task = partial(replicate, AreaModel())
    show_default_fits(run_replicates(task, 10, FOLDER / "defaults", compute, threads=False))


def recovery_errors(compute):
    errors = run_replicates(
        partial(recovery, AreaModel()), 10, FOLDER / "recovery", compute, threads=False
    )
    print(errors.drop(columns="replicate").agg(["mean", "max"]).round(4))


STUDIES = {
    "uncertain_radius": partial(calibration, "uncertain_radius", None),
    "defaults": default_fits,
    "recovery": recovery_errors,
    "fixed_radius": partial(calibration, "fixed_radius", DEFAULT_RADIUS),
}


if __name__ == "__main__":
    run_studies(__spec__.name)

"""Calibration of the radar family.

`spells`, `aging` and `field` draw truths from the priors below and fit under those priors. `chain`
measures the bias in lifetime from images, through cell fitting and tracking. `defaults` and
`spell_defaults` run the public `fit` with its default settings.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pymc_extras.prior import Prior

from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.calibration import interval_rows, judge, run_replicates
from bayesrain.inference.diagnostics import scalar_draws
from bayesrain.inference.prepared import PreparedModel
from bayesrain.inference.sample import Sampling, sample
from bayesrain.radar.aging.model import AgingModel
from bayesrain.radar.draws import NUTS
from bayesrain.radar.field.aging import WeibullAging
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.field.marks import GammaMark
from bayesrain.radar.field.model import FieldModel
from bayesrain.radar.field.simulate.rain import simulate_radar
from bayesrain.radar.spells.graph import graph_data, graph_start, spell_graph
from bayesrain.radar.spells.measure import measure_spells
from bayesrain.radar.spells.model import SpellModel
from bayesrain.radar.spells.parameters import AREA_PARAMETERS, SPELL_SPREADS, area_field, natural
from bayesrain.radar.tracking.frames import find_cells
from bayesrain.radar.tracking.tracks import Tracks, track_cells
from validation._studies import run_studies, show_default_fits

RESULTS = Path("results/validation/radar")
REPLICATES, STEP, ONE = 200, 5.0, Compute(workers=1)
SHORT = {"draws": 400, "tune": 120, "chains": 1}
# The median and log spread of each truth; the mean and spread of a velocity.
AGING = {"cell_lifetime": (25, 0.5), "cell_lifetime_spread": (0.25, 0.5), "aging_shape": (1.1, 0.3)}
FIELD = {
    "cell_rate": (1e-4, 0.5),
    "cell_intensity": (0.25, 0.5),
    "cell_radius": (2.0, 0.25),
    "decay_rate": (0.06, 0.3),
    "velocity_x": (0.2, 0.15),
    "velocity_y": (0.0, 0.15),
}
SPELLS = {
    "mean_rain": (0.003, 1.0),
    "cell_intensity": (0.15, 0.9),
    "cell_radius": (1.4, 0.35),
    "decay_rate": (0.1, 0.4),
    "growth_time": (5.0, 0.5),
    "velocity_x": (0.2, 0.3),
    "velocity_y": (0.0, 0.3),
    "cells_per_cluster": (30.0, 0.7),
    "cluster_radius": (3.5, 0.3),
    "cluster_duration": (25.0, 0.4),
    "clusters_per_area": (50.0, 0.7),
    "area_radius": (18.0, 0.3),
    "area_duration": (90.0, 0.4),
    "noise": (0.2, 0.4),
    "cluster_variation": (0.5, 0.5),
    "area_stretch": (1.0, 0.5),
}
SPELLS_MAIN = ["cell_intensity", "cell_radius", "velocity_x", "velocity_y"]
_graphs = {}


def priors(table):
    return {
        name: Prior("Normal", mu=centre, sigma=spread)
        if name.startswith("velocity")
        else Prior("LogNormal", mu=float(np.log(centre)), sigma=spread)
        for name, (centre, spread) in table.items()
    }


def draw_truth(table, rng):
    return {
        name: rng.normal(c, s) if name.startswith("velocity") else c * rng.lognormal(0, s)
        for name, (c, s) in table.items()
    }


def refit(key, build, data, start, index):
    """Sample a model whose graph is prepared once for all replicates."""
    if key not in _graphs:
        graph = build()
        _graphs[key] = graph, PreparedModel.of(graph)
    graph, prepared = _graphs[key]
    sampling, prepared = Sampling(seed=index, compute=ONE, **SHORT), prepared.with_data(**data)
    return sample(graph, sampling, start=start, prepared=prepared, **NUTS)["posterior"]


def simulated_spells(index, spells=6):
    """Spells of three hours on 192 x 192 km, every 15 minutes, with default priors on spreads."""
    rng = np.random.default_rng([7, index])
    while True:
        # A few in a hundred have more cells than the simulator takes, or no wet spell.
        with suppress(InputError):
            truth, rain = spells_of(draw_truth(SPELLS, rng), spells, rng)
            return truth, rain, measure_spells(rain)


def spells_of(truth, spells, rng):
    spread = rng.lognormal(np.log(list(SPELL_SPREADS.values())), 0.5)
    centre = [parameter.free(truth[name]) for name, parameter in AREA_PARAMETERS.items()]
    fields = [area_field(natural(rng.normal(centre, spread))) for _ in range(spells)]
    images = partial(simulate_radar, frames=12, shape=(192, 192), step=15.0)
    rain = xr.concat([images(field, seed=int(rng.integers(2**31))) for field in fields], "time")
    rain["time"] = pd.date_range("2000-01-01", periods=len(rain), freq="15min")
    return truth | {
        f"spell_spread[{n}]": s for n, s in zip(AREA_PARAMETERS, spread, strict=True)
    }, rain


def spell_rows(truth, posterior):
    return interval_rows(
        truth, dict(pair for n in [*SPELLS, "spell_spread"] for pair in scalar_draws(posterior[n]))
    )


def spell_replicate(index):
    (truth, _, spells), model = simulated_spells(index), SpellModel(priors=priors(SPELLS))
    linear, faintest, found = model.solve(spells)
    data = graph_data(linear, faintest)
    build = partial(spell_graph, model.priors, data)
    return spell_rows(truth, refit("spells", build, data, graph_start(found), index))


def default_spell_replicate(index):
    truth, rain, _ = simulated_spells(REPLICATES + index)
    fit = SpellModel().fit(rain, seed=index, compute=ONE)
    return spell_rows(truth, fit.group("posterior")).assign(converged=fit.convergence().ok)


def simulated_tracks(truth, rng, storms=8, cells=150):
    """Lives in continuous time, seen every step, and cut short at random as an edge would."""
    means = truth["cell_lifetime"] * rng.lognormal(0, truth["cell_lifetime_spread"], storms)
    lives = np.concatenate(
        [WeibullAging(m, truth["aging_shape"]).sample(cells, rng) for m in means]
    )
    seen = np.floor(lives / STEP + rng.random(len(lives))).astype(int)
    in_view = rng.geometric(0.05, len(lives))
    table = pd.DataFrame(
        {
            "storm": np.repeat(np.arange(storms), cells),
            "frames": np.minimum(seen, in_view),
            "ended": np.where(seen < in_view, "death", "edge"),
            "entry_age": 0.0,
        }
    )
    return Tracks(pd.DataFrame(), table[table["frames"] > 0], STEP)


def aging_replicate(index):
    rng, model = np.random.default_rng([1, index]), AgingModel(priors=priors(AGING))
    truth = draw_truth(AGING, rng)
    table = model.life_table(simulated_tracks(truth, rng), ages=30)
    draws = refit(
        "aging", partial(model.build, table), model.data(table), model.start(table), index
    )
    return interval_rows(truth, draws)


def simulated_record(index):
    truth, seed = draw_truth(FIELD, np.random.default_rng([2, index])), 10_000 + index
    return truth, simulate_radar(
        field_model().named.build(truth), frames=144, shape=(100, 100), seed=seed
    )


@cache
def field_model():
    # The simulated fields have no misfit, so their prior has all but none.
    return FieldModel(priors=priors(FIELD | {"misfit": (1e-4, 0.1)}))


def field_replicate(index):
    (truth, rain), model = simulated_record(index), field_model()
    prepared = model._prepare(rain, index, ONE)
    build, data = partial(model._graph, prepared), model._data(prepared)
    key = (data.pop("freedom"), *prepared.primary)
    return interval_rows(truth, refit(key, build, data, model._start(prepared), index))


def default_replicate(index):
    """Both models through their public `fit`, with default priors and settings."""
    truth, rain = simulated_record(REPLICATES + index)
    rng = np.random.default_rng([3, index])
    lives = draw_truth(AGING, rng)
    fits = [
        (truth, FieldModel().fit(rain, seed=index, compute=ONE)),
        (lives, AgingModel().fit(simulated_tracks(lives, rng), seed=index, compute=ONE)),
    ]
    return pd.concat(
        interval_rows(values, fit.group("posterior")).assign(converged=fit.convergence().ok)
        for values, fit in fits
    )


def chain_replicate(index):
    """Gaussian cells of constant strength and a Weibull life, from noisy images to a posterior."""
    rate, truth = (4e-5, 1.2e-4)[index % 2], {"cell_lifetime": 30.0, "aging_shape": 1.5}
    field = LeCamField(
        cell_rate=rate,
        cell_intensity=0.25,
        cell_radius=2.0,
        intensities=GammaMark(4.0),
        radii=GammaMark(16.0),
        aging=WeibullAging(*truth.values()),
        velocity=(0.4, 0.1),
        noise=0.1,
    )
    rain = simulate_radar(field, frames=72, shape=(96, 96), seed=20_000 + index)
    model, tracks = AgingModel(), track_cells(find_cells(rain, compute=ONE))
    table = model.observe(
        replace(tracks, table=tracks.table.assign(storm=0)), seed=index, compute=ONE
    )
    draws = refit(
        "chain", partial(model.build, table), model.data(table), model.start(table), index
    )
    life = draws["storm_cell_lifetime"]
    lives = {"cell_lifetime": life, "as_tracked": life * draws["lifetime_bias"]}
    truth["as_tracked"] = truth["cell_lifetime"]
    return interval_rows(truth, lives | {"aging_shape": draws["aging_shape"]}).assign(
        cell_rate=rate
    )


def calibration(name, replicate, main, compute):
    rows = run_replicates(replicate, REPLICATES, RESULTS / name, compute, threads=False)
    print(verdict := judge(rows, main))
    return verdict.faults


def chain_bias(compute):
    rows = run_replicates(chain_replicate, 80, RESULTS / "chain", compute, threads=False)
    rows["bias"] = rows["median"] / rows["truth"] - 1
    rows["held"] = rows["truth"].between(rows["low"], rows["high"])
    groups = rows.groupby(["parameter", "cell_rate"])
    table = groups.agg(bias=("bias", "mean"), error=("bias", "sem"), coverage=("held", "mean"))
    print(f"Relative bias from images\n{table.round(3)}")
    lives = table.loc["cell_lifetime"]
    good = (lives["bias"].abs() < 0.08) & (lives["coverage"] >= 0.8)
    return [f"lifetimes are off at the rate {rate:g}" for rate in lives.index[~good]]


def default_fits(name, replicate, count, compute):
    show_default_fits(run_replicates(replicate, count, RESULTS / name, compute, threads=False))


STUDIES = {
    "spells": partial(calibration, "spells", spell_replicate, SPELLS_MAIN),
    "aging": partial(calibration, "aging", aging_replicate, ["cell_lifetime", "aging_shape"]),
    "field": partial(calibration, "field", field_replicate, list(FIELD)),
    "chain": chain_bias,
    "defaults": partial(default_fits, "defaults", default_replicate, 10),
    "spell_defaults": partial(default_fits, "spell_defaults", default_spell_replicate, 30),
}


if __name__ == "__main__":
    run_studies(__spec__.name)

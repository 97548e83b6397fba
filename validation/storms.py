"""Calibration of the default storm model, and its fits to cuts of the real records.

The cuts need the real data, in the folder that BAYESRAIN_DATA names.
"""

import os
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesrain as br
from bayesrain.inference.diagnostics import scalar_draws
from bayesrain.inference.groups import evaluated
from bayesrain.inference.prepared import PreparedModel
from bayesrain.storms.ensemble import StormRule, make_storms
from bayesrain.storms.likelihood.observed import LEAST_PLACES, Observed, Records
from bayesrain.storms.likelihood.per_storm.distribution import observe_storms
from bayesrain.storms.likelihood.per_storm.likelihood import (
    FINE,
    MOST_DIVERGENCE,
    ROUGH,
)
from bayesrain.storms.likelihood.per_storm.modes import at_mode, best_named, short_chain
from bayesrain.storms.likelihood.per_storm.region import (
    Region,
    divergence,
    draw_storms,
    frames_about,
)
from bayesrain.storms.likelihood.per_storm.single_storms import SingleStorms
from bayesrain.storms.likelihood.per_storm.tilt import Tilt
from bayesrain.storms.likelihood.per_storm.training import learn_density
from bayesrain.storms.likelihood.recorder import Recorder
from bayesrain.storms.population.hierarchy import Hierarchy
from bayesrain.storms.population.quantities import add_quantities
from bayesrain.storms.simulate import StormSource
from bayesrain.storms.spec import DEFAULT_MODEL, Spec, read_model
from bayesrain.storms.synthetic import walnut_gulch_network
from benchmarks._tables import TABLES, write_row
from case_studies._long_records import LongRecord
from validation._calibration import interval_rows, judge, run_replicates
from validation._studies import run_studies

FOLDER = Path("results/validation/storms")
ONE_CORE = br.Compute(workers=1)
SPEC = Spec.of(read_model(DEFAULT_MODEL))
STORMS, GAUGES, REPLICATES, DEFAULTS, SIMULATIONS = 150, 24, 200, 60, 640_000
MAIN = ["mean_depth", "cell_intensity", "cell_radius", "decay_rate", "birth_rate"]
MAIN += [f"{name}_spread" for name in MAIN[:3]]
EFFECTS = [f"{name}_effect[season_cos]" for name in MAIN[1:4]]
WIDTH = "Width over the prior's"
RECORDS = ("phoenix_long", "rio", "franconia", "goerlitz", "providence", "phoenix_long", "rio")
RECORDS += ("franconia", "singapore", "philadelphia")
CUTS, STEPS = 24, (5, 10, 15, 30, 60)


@cache
def world():
    """Dry storms through a year, on 30 by 24 km with 15-minute steps, and their prior."""
    gauges = walnut_gulch_network(GAUGES)
    gauges = gauges.assign_coords(x=gauges["x"] * 1.5, y=gauges["y"] * 3)
    rule = StormRule(15.0, 0.2, 120.0, 1.0, 2, 10.0)
    like = make_storms([np.zeros((1, GAUGES))] * STORMS, gauges, rule)
    like["start"] = "storm", pd.date_range("2001", "2002", STORMS + 1)[:-1]
    hierarchy = Hierarchy.of(SPEC, Records.of(SPEC, like))
    return like, hierarchy, list(add_quantities(hierarchy))


def figures(draws):
    _, hierarchy, names = world()
    values = evaluated(hierarchy.graph, names, draws)
    return dict(pair for own in values.values() for pair in scalar_draws(own))


def ensemble(index):
    """A truth drawn from the prior, and its storms."""
    like, hierarchy, _ = world()
    truth = hierarchy.prior.isel(draw=[index])
    source = StormSource.of(SPEC, like, hierarchy.populations(truth), hierarchy.covariates, truth)
    values = {name: own.item() for name, own in figures(truth).items()}
    return values, source.replicate(index, 0).assign(start=like["start"])


@cache
def prior_storms():
    hierarchy, rng = world()[1], np.random.default_rng(0)
    return draw_storms(hierarchy.populations(hierarchy.prior), hierarchy.covariates, 20_000, rng)


@cache
def prior_density():
    """One density, learned over the storms of the whole prior."""
    region = Region.around(SPEC, *prior_storms(), np.ones(20_000))
    return learn_density(Recorder.of(Observed(SPEC, world()[0])), region, SIMULATIONS, 0, ONE_CORE)


@cache
def compiled():
    """The graph of the first truth, into which the others' data are swapped."""
    records = Records.of(SPEC, ensemble(0)[1])
    single = single_storms(records.networks[0], first_frames(records.networks[0]), ROUGH, 0)
    hierarchy = Hierarchy.of(SPEC, records)
    observe_storms(hierarchy, records, [single], Tilt.flat(hierarchy))
    return PreparedModel.of(hierarchy.graph, hierarchy.graph.free_RVs).centred({})


def first_frames(observed):
    return Region.first(observed, prior_storms()[0]).as_frames(STORMS, len(SPEC.types))


def single_storms(observed, frames, efforts, seed):
    given = observed.summaries.values, world()[1].covariates, frames
    return SingleStorms.of(prior_density(), *given, efforts, seed, ONE_CORE)


def quick_replicate(index):
    """The search of a real fit under the shared density, and one short chain from the mode."""
    (truth, storms), hierarchy, rng = ensemble(index), world()[1], np.random.default_rng(index)
    model, frames = compiled(), first_frames(observed := Observed(SPEC, storms))
    for efforts in [ROUGH] * 3 + [FINE] * 6:
        single = single_storms(observed, frames, efforts, int(rng.integers(2**31)))
        model = at_mode(model, [single])
        if efforts is ROUGH:
            model = best_named(model, [single], SPEC)[0]
        draws = short_chain(model, int(rng.integers(2**31)), efforts is FINE)
        frames = frames_about(SPEC, hierarchy.populations(draws), hierarchy.covariates)
        if efforts is FINE and divergence(frames, single.frames) < MOST_DIVERGENCE:
            break
    tilt = Tilt.of(hierarchy, [(single, observed.summaries.values)], draws, index, ONE_CORE)
    model = model.with_data(**tilt.as_data())
    trace, _ = model.sample(
        model.starts(1, 0, 1), seed=index, compute=ONE_CORE, draws=600, tune=100
    )
    return interval_rows(truth, figures(trace["posterior"].to_dataset()))


def default_replicate(index):
    truth, storms = ensemble(REPLICATES + index)
    fit = br.StormModel().fit(storms, seed=index, compute=ONE_CORE)
    return interval_rows(truth, figures(fit.group("posterior"))).assign(
        converged=fit.convergence().ok, doubted=bool(fit.doubts())
    )


def tabulate(rows, table):
    """Write the coverage of the main rows, of any that fails, and of all."""
    # Medians and spreads are compared with their priors as logarithms.
    is_positive = rows.groupby("parameter")["low"].transform("min") > 0
    is_positive &= ~rows["parameter"].str.contains("_effect|correlation\\[|_share")
    ends = ["truth", "median", "low", "high"]
    rows.loc[is_positive, ends] = np.log(rows.loc[is_positive, ends])
    print(verdict := judge(rows, main=MAIN))
    (TABLES / f"{table}.txt").unlink(missing_ok=True)
    failing = [fault.split()[0] for fault in verdict.faults if "binomial" in fault]
    listed = verdict.table.loc[list(dict.fromkeys([*MAIN, *EFFECTS, *failing]))]
    for name, row in listed.iterrows():
        held = f"{row['coverage']:.0%}" + " (fails)" * (name in failing)
        write_row(table, {"Row": f"`{name}`", "Coverage": held, WIDTH: f"{row.iloc[-1]:.2f}"})
    every = f"All {len(verdict.table)} rows, over {rows['replicate'].nunique()} truths"
    write_row(table, {"Row": every, "Coverage": f"{verdict.coverage:.1%}", WIDTH: ""})
    return verdict


def calibration(compute):
    rows = run_replicates(quick_replicate, REPLICATES, FOLDER / "quick", compute, threads=False)
    return tabulate(rows, "storm-calibration").faults


def defaults(compute):
    """The rows of one fit err together: with 30 fits, chance alone moves coverage by 1.5 points."""
    rows = run_replicates(default_replicate, DEFAULTS, FOLDER / "defaults", compute, threads=False)
    fits = rows.groupby("replicate")[["converged", "doubted"]].first().sum()
    held = rows["truth"].between(rows["low"], rows["high"])
    row = {"Fits": DEFAULTS, "Converged": fits["converged"], "With a doubt": fits["doubted"]}
    row |= {"Coverage": f"{held.mean():.1%}"}
    row |= {"Of the main rows": f"{held[rows['parameter'].isin(MAIN)].mean():.1%}"}
    write_row("storm-default-fits", row)
    return ["the default fits' coverage is outside 86 to 94%"] * (not 0.86 <= held.mean() <= 0.94)


def coarser(record, minutes):
    """The record in longer steps. One that lacks any of its parts is missing."""
    count = round(minutes / record.attrs["step_minutes"])
    rain = record["rain"].coarsen(time=count, boundary="trim", coord_func="max").reduce(np.sum)
    return xr.Dataset({"rain": rain}, attrs=record.attrs | {"step_minutes": float(minutes)})


def cut(data, index):
    """The records take turns. Gauges and storms are log-uniform in number, the step uniform."""
    rng = np.random.default_rng([15, index])
    record = LongRecord(data, FOLDER / "records", name := RECORDS[index % len(RECORDS)]).record
    gauges = round(record.sizes["gauge"] ** rng.random())
    step = rng.choice([step for step in STEPS if step % record.attrs["step_minutes"] == 0])
    chosen = np.sort(rng.choice(record.sizes["gauge"], gauges, replace=False))
    record = coarser(record.isel(gauge=chosen), step)
    whole = br.find_storms(record)
    count = min(round(30 * 20 ** rng.random()), whole.sizes["storm"])
    first = rng.integers(whole.sizes["storm"] - count + 1)
    period = slice(whole["start"].values[first], whole["end"].values[first + count - 1])
    return name, br.find_storms(record.sel(time=period).dropna("gauge", how="all"))


def cut_replicate(data, index):
    name, storms = cut(data, index)
    fit = br.StormModel().fit(storms, seed=1, compute=ONE_CORE)
    row = {"record": name, "gauges": storms.sizes["gauge"], "storms": storms.sizes["storm"]}
    row |= {"step": storms.attrs["step_minutes"], "converged": fit.convergence().ok}
    row |= vars(fit.convergence()) | {"simulation_error": fit.sampling["simulation_error"]}
    return pd.DataFrame([row | {"doubts": " ".join(doubt.check for doubt in fit.doubts())}])


def cuts(compute):
    if not (data := os.environ.get("BAYESRAIN_DATA")):
        print("Skipped: BAYESRAIN_DATA names no folder of real data.")
        return []
    replicate = partial(cut_replicate, Path(data))
    rows = run_replicates(replicate, CUTS, FOLDER / "cuts", compute, threads=False)
    print(rows.round(3).to_string())
    for kind, own in rows.groupby(rows["gauges"] >= LEAST_PLACES):
        spans = {n.capitalize(): f"{own[n].min()} to {own[n].max()}" for n in ("gauges", "storms")}
        row = {"Likelihood": ("matched", "simulated")[kind], "Cuts": len(own), **spans}
        doubts = own["doubts"].dropna().str.split().explode().value_counts()
        failed = ", ".join(f"`{name}` {count}" for name, count in doubts.items()) or "none"
        write_row("storm-cuts", row | {"Converged": own["converged"].sum(), "Doubts": failed})
    return ["more than one cut did not converge"] * bool(rows["converged"].sum() < CUTS - 1)


STUDIES = {"calibration": calibration, "defaults": defaults, "cuts": cuts}


if __name__ == "__main__":
    run_studies(__spec__.name)

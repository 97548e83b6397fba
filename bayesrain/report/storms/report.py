"""The report of a storm fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.report.common import by_subject, checks_section, diagnostics_section, verdict
from bayesrain.report.page import Block, Section, Verdict, picture, render, table
from bayesrain.report.storms import figures
from bayesrain.report.storms.parameters import parameters_section
from bayesrain.report.storms.predictions import evenness_section, predictions_section
from bayesrain.report.storms.priors import against_prior, parameters_on_prior, results_on_prior
from bayesrain.report.storms.storm_types import types_section, wetness_section
from bayesrain.report.storms.words import SUBJECTS, remedies
from bayesrain.storms.checks import ORDINARY_STORMS, TRIFLE
from bayesrain.storms.ensemble import StormRule, positions
from bayesrain.storms.fit import StormFit
from bayesrain.storms.networks import NetworksFit
from bayesrain.storms.record.quality import BLANKED
from bayesrain.storms.record.sample_moments import GaugePairs
from bayesrain.storms.record.statistics import storm_statistics

_LARGEST_SHOWN = 5


def _dated(frame: pd.DataFrame, storms: xr.Dataset) -> pd.DataFrame:
    """A table indexed by storm, with each storm's number and start as its first columns."""
    frame = frame.drop(columns=["start", "end"], errors="ignore").rename_axis("storm").reset_index()
    if "start" in storms:
        start = pd.DatetimeIndex(storms["start"].sel(storm=frame["storm"].to_numpy()).values)
        frame.insert(1, "start", start.strftime("%Y-%m-%d %H:%M"))
    return frame


def _verdict(
    fit: StormFit, checks: pd.DataFrame, learned: pd.DataFrame, flags: pd.DataFrame | None
) -> Verdict:
    points = by_subject(checks, SUBJECTS)
    points += remedies(checks, fit.model, "wetness" in fit.group("posterior"))
    points += results_on_prior(fit) + parameters_on_prior(fit, learned)
    if unusual := len(fit.unusual_storms()):
        points.append(
            f"Storms unlike any that the model makes: {unusual} of {fit.storms.sizes['storm']}, "
            "where chance gives one in 1,000. They are listed under “Storm by storm”."
        )
    if flags is not None and len(flags):
        counts = flags.groupby("action")["gauge"].nunique()
        counts = counts.rename({BLANKED: f"with spells {BLANKED}"})
        done = "; ".join(f"{count} {action}" for action, count in counts.items())
        points.append(f"Gauges with faults, listed under “The network and its storms”: {done}.")
    return _doubts_first(verdict(fit, checks), fit, points)


def _doubts_first(usual: Verdict, fit: StormFit, points: list[str]) -> Verdict:
    """Where the chains converged, a doubt of the likelihood takes the place of the headline."""
    doubts = [doubt.message for doubt in fit.doubts()]
    if doubts and fit.convergence().ok:
        return Verdict("bad", doubts[0], [*doubts[1:], *points])
    return replace(usual, points=[*doubts, *points])


def _by_fault(flags: pd.DataFrame) -> pd.DataFrame:
    """Gauges that share a fault on one row."""
    flags = flags.dropna(axis="columns", how="all")
    shared = flags.groupby(list(flags.columns.drop("gauge")), sort=False, dropna=False)
    return shared["gauge"].agg(", ".join).reset_index()[flags.columns]


def _network(storms: xr.Dataset, statistics: pd.DataFrame, flags: pd.DataFrame | None) -> Section:
    rule, (width, height) = StormRule.of(storms), np.ptp(positions(storms), axis=0)
    period = ""
    if "start" in storms:
        starts = pd.DatetimeIndex(storms["start"].values)
        period = f" from {starts.min():%Y-%m-%d} to {starts.max():%Y-%m-%d}"
    largest = statistics.nlargest(_LARGEST_SHOWN, "mean_depth")
    columns = {
        "duration": "duration, min",
        "mean_depth": "mean depth, mm",
        "largest_total": "largest total, mm",
        "peak_1h": "peak hour, mm",
    }
    steps = f"every {rule.step_minutes:g} minutes, to {rule.tip_mm:.3g} mm"
    used = f"The fit uses {len(statistics)} storms{period}"
    ends = f"A storm ends after {rule.dry_gap_minutes:g} minutes with no wet step, and counts if"
    if storms.sizes["gauge"] > 1:
        spacing = np.nan_to_num(GaugePairs.of(storms).spacing)
        words = [
            f"{storms.sizes['gauge']} gauges cover {width:.0f} by {height:.0f} km, typically "
            f"{spacing:.1f} km from the nearest other. They record {steps}. {used}, in which "
            f"{float(storms['depth'].isnull().mean()):.1%} of gauge totals are missing.",
            f"A time step is wet when at least {rule.min_wet_gauges} of the gauges record rain. "
            f"{ends} its mean depth over the gauges reaches {rule.min_depth_mm:g} mm.",
        ]
        if np.isfinite(rule.cloudburst_mm):
            words[-1] += f" So does {rule.cloudburst_mm:g} mm within an hour at any one gauge."
        caption = "The gauges and the storms. A cross marks a gauge with no data."
    else:
        words = [f"One gauge records {steps}. {used}. {ends} it reaches {rule.min_depth_mm:g} mm."]
        caption = "The storms."
        del columns["largest_total"]
        columns["mean_depth"] = "depth, mm"
    blocks: list[Block] = [
        *words,
        picture(figures.record_figure(storms, statistics), caption),
        table(
            _dated(largest[list(columns)].rename(columns=columns), storms), "The wettest storms."
        ),
    ]
    if account := storms.attrs.get("account"):
        lines = pd.DataFrame({"what was understood": account.splitlines()})
        blocks.append(table(lines, "How the files were read."))
    if flags is not None and len(flags):
        caption = "Faults found in the gauges, and what was done about each."
        blocks.append(table(_by_fault(flags), caption))
    return Section("The network and its storms", blocks)


def _storm_by_storm(fit: StormFit, statistics: pd.DataFrame) -> Section:
    estimates, unusual = fit.per_storm(), fit.unusual_storms()
    units = {name: "" if fit.units[name] == "1" else fit.units[name] for name in fit.model.varying}
    depth = statistics["mean_depth"].rename("mean depth, mm")
    medians = estimates[list(units)].join(depth)
    medians = medians.join(estimates.filter(["type", "type_probability"]))
    blocks: list[Block] = [
        picture(
            figures.per_storm_figure(estimates, depth, units),
            "Each storm's own parameters: median and 90% interval. Where the gauges say little "
            "about a storm, its estimate stays near the median over storms.",
        ),
        table(_dated(medians, fit.storms), "Medians for each storm."),
    ]
    if len(unusual):
        caption = "Storms unlike any that the model makes. Look at their records for faults."
        blocks.append(table(_dated(unusual, fit.storms), caption))
    return Section("Storm by storm", blocks)


def _checks(checks: pd.DataFrame, predictive: xr.Dataset) -> Section:
    section = checks_section(checks)
    rule = (
        "A check fails when the data lie outside the central 99% of what "
        f"{predictive.sizes['replicate']} simulated records predict. Among this many checks, "
        "even a true model may narrowly fail one or two."
    )
    if predictive.attrs.get("storms", 0) > ORDINARY_STORMS:
        rule += (
            f" On a record this long, a gap under {TRIFLE:.0%} passes if {ORDINARY_STORMS} storms "
            "would not have shown it."
        )
    faults = checks.loc[~checks["passed"], "message"]
    return replace(section, blocks=[rule, *section.blocks, *faults])


def _network_sections(
    fit: StormFit, flags: pd.DataFrame | None
) -> tuple[list[Section], list[Section]]:
    """The sections on one network's storms, and those on how well the model makes them."""
    storms, predictive = fit.storms, fit.group("predictive")
    statistics = storm_statistics(storms)
    described = [_network(storms, statistics, flags)]
    judged = [predictions_section(predictive, len(statistics))]
    if len(fit.types) > 1:
        described.append(types_section(fit, statistics))
    if storms.sizes["gauge"] > 1:
        judged.append(evenness_section(storms, predictive, fit.check()))
        if "wetness" in fit.group("posterior"):
            described.append(wetness_section(fit))
    return described, [*judged, _storm_by_storm(fit, statistics)]


def storm_report(
    fit: StormFit, *, flags: pd.DataFrame | None = None, truth: Mapping[str, float] | None = None
) -> str:
    """The HTML of a fit's report.

    Parameters
    ----------
    flags
        The table of `bayesrain.inspect_gauges`.
    truth
        Population parameters by name, where the storms were simulated.
    """
    checks, learned, (storms, gauges) = fit.check(), against_prior(fit), fit.storms["depth"].shape
    before, after = _network_sections(fit, flags)
    parameters = parameters_section(fit, learned, truth or {})
    sections = [*before, parameters, *after, _checks(checks, fit.group("predictive"))]
    title = f"Storm cells: {storms} storms on {gauges} gauge{'s' * (gauges > 1)}"
    return render(
        title, _verdict(fit, checks, learned, flags), [*sections, diagnostics_section(fit)]
    )


def _networks_report(fit: NetworksFit) -> str:
    first, checks = next(iter(fit.networks.values())), fit.check()
    sections = [parameters_section(first, against_prior(first), {}, one_network=False)]
    for name, own in fit.networks.items():
        before, after = _network_sections(own, None)
        sections += [replace(each, title=f"{name}: {each.title}") for each in before + after]
    failed = checks.loc[~checks["passed"] & checks.index.str.endswith("]"), "message"]
    sections += [checks_section(checks), diagnostics_section(fit)]
    title = f"Storm cells on {len(fit.networks)} networks: {', '.join(fit.networks)}"
    return render(title, _doubts_first(verdict(fit, checks), first, list(failed)), sections)


def fit_report(fit: StormFit | NetworksFit) -> str:
    """The HTML of the report of one network, or of several."""
    return _networks_report(fit) if isinstance(fit, NetworksFit) else storm_report(fit)

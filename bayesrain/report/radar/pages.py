"""The reports of the radar models."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from bayesrain.radar.aging.fit import AgingFit
from bayesrain.radar.field.fit import FieldFit
from bayesrain.radar.fit import RadarFit
from bayesrain.radar.spells.fit import SpellFit
from bayesrain.radar.tracking.tracks import Tracks
from bayesrain.radar.tracking.window_fit import CellFit
from bayesrain.report.common import checks_section, diagnostics_section, verdict
from bayesrain.report.page import Picture, Section, Table, animation, picture, render, table
from bayesrain.report.radar import figures, posteriors
from bayesrain.report.radar.cells import cells_section, record_section
from bayesrain.report.radar.words import by_cause, findings

type AnyFit = RadarFit | FieldFit | AgingFit | CellFit

_SPELL_COLUMNS = {
    "cell_intensity": "cell intensity, mm/min",
    "cell_radius": "cell radius, km",
    "area_radius": "area radius, km",
    "velocity_x": "east, km/min",
    "velocity_y": "north, km/min",
}


def _parameters(fit: AnyFit) -> Section:
    summary, field = fit.summary(), fit.field if isinstance(fit, RadarFit) else fit
    columns, caption = (
        ["median", "low", "high", "unit"],
        "Posterior medians and central 90% intervals.",
    )
    if isinstance(field, FieldFit):
        summary["classical"] = field.classical
        columns.insert(3, "classical")
        caption += (
            " Those down to misfit, the relative error in its features, describe the field, and "
            "classical is the solution that sampling began at."
        )
    if isinstance(field, SpellFit):
        caption += (
            " They are the median spell's, allowing for spells too faint to count as wet, which "
            "classical leaves out. A spell_spread is the standard deviation between spells of a "
            "logarithm, or of a velocity."
        )
    return Section("Parameters", [table(summary[columns].reset_index(), caption)])


def _lives(fit: AgingFit, tracks: Tracks | None = None) -> Section:
    if not fit.group("life_table")["at_risk"].any():
        return Section("Tracks and aging", ["No cell was followed from its birth."])
    summary = fit.summary()
    life = "{median:.3g} minutes ({low:.3g} to {high:.3g})".format(
        **summary.loc["cell_lifetime"].to_dict()
    )
    allowance = "That is as tracked, with no allowance for the errors of tracking."
    if "lifetime_bias" in summary.index:
        allowance = (
            "That allows for the errors of tracking: simulated cells as crowded as these seem to "
            f"live {summary['median']['lifetime_bias']:.2f} times as long as they do."
        )
    blocks: list[str | Table | Picture] = [
        f"With {fit.settings['aging']['aging'].capitalize()} aging, a cell of the median storm "
        f"lives for a mean of {life}. {allowance} Only cells born in view count, and a merger "
        "censors a life.",
        picture(
            posteriors.aging_plot(fit),
            "Lives as tracked. A straight line is a constant chance of death.",
        ),
    ]
    if tracks is not None:
        counts = pd.crosstab(tracks.table["began"], tracks.table["ended"]).add_prefix("ended: ")
        blocks += [
            table(counts.reset_index(), "Tracks. Edge, missing and record are kinds of censoring."),
            picture(
                figures.track_plots(tracks.cells, tracks.table, tracks.step),
                "Left: the longest tracks, each ending at a dot. Right: the geometric mean course "
                "of whole lives, which would only fall if cells decayed exponentially.",
            ),
        ]
    return Section("Tracks and aging", blocks)


def _spells(fit: SpellFit) -> list[str | Table | Picture]:
    spells = fit.spells()
    shown = spells[list(_SPELL_COLUMNS)].rename(columns=_SPELL_COLUMNS)
    shown.insert(0, "rain, mm/h", 60 * spells["observed_rain"])
    shown.insert(0, "role", spells["role"])
    shown.insert(0, "start", spells["start"].dt.strftime("%Y-%m-%d %H:%M"))
    return [
        "Cells grow and fade in clusters, which lie within moving rain areas. Each spell of about "
        "three hours has a field of its own, drawn from one population.",
        picture(
            posteriors.spell_plots(spells),
            "Each wet spell's posterior median and 90% interval.",
        ),
        table(shown.reset_index(), "Each spell's observed rain, and its posterior medians."),
    ]


def _field(fit: FieldFit, checks: pd.DataFrame, frame: xr.Dataset | None = None) -> Section:
    blocks: list[str | Table | Picture] = (
        _spells(fit)
        if isinstance(fit, SpellFit)
        else [
            "The field is {field} with {births} births, and one for the whole record.".format(
                **fit.settings["field"]
            )
        ]
    )
    blocks += [
        "A field's cells are whatever gives the record's features, so they need not match the "
        "cells of single frames.",
        picture(
            posteriors.correlation_plots(checks), "The band includes the record's sampling error."
        ),
    ]
    if frame is not None:
        caption = (
            "One of the wettest frames, beside the field fitted to its time. Of "
            f"{figures.SIMULATED_FRAMES} simulated frames, these are nearest to it in mean rain."
        )
        blocks.append(picture(figures.simulated_maps(fit, frame), caption))
    return Section("The field", blocks)


def _page(
    title: str,
    fit: AnyFit,
    checks: pd.DataFrame,
    sections: list[Section],
    notes: Sequence[str] = (),
) -> str:
    judged = replace(verdict(fit, checks), points=[*notes, *by_cause(checks)])
    return render(title, judged, [*sections, checks_section(checks), diagnostics_section(fit)])


def radar_report(fit: RadarFit, checks: pd.DataFrame) -> str:
    """The HTML page for a fit and the result of its `check`."""
    images = fit.group("example")
    middle = images.isel(time=int(images["rain"].sum(["x", "y"]).to_series().argmax()))
    sections = [
        record_section(fit),
        _parameters(fit),
        cells_section(fit, images, middle),
        _lives(fit.aging, fit.tracks),
        _field(fit.field, checks, middle),
    ]
    return _page("Radar cells, tracks and field", fit, checks, sections, findings(fit))


def fit_report(fit: AnyFit) -> str:
    """The HTML page for any radar fit."""
    checks = fit.check()
    if isinstance(fit, RadarFit):
        return radar_report(fit, checks)
    if isinstance(fit, FieldFit):
        return _page("A rain field", fit, checks, [_parameters(fit), _field(fit, checks)])
    if isinstance(fit, AgingFit):
        return _page("The lives of radar cells", fit, checks, [_parameters(fit), _lives(fit)])
    caption = "The window beside its cells, at their least-squares values."
    movie = Section("Cells", [animation(figures.movie_frames(fit.group("images")), caption, 600)])
    return _page("The cells of a radar window", fit, checks, [_parameters(fit), movie])

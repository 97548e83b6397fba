"""The report of `bayesrain design`."""

import numpy as np
import pandas as pd

from bayesrain.design.result import WORDS, DesignRainfall, duration_words
from bayesrain.design.summary import LARGEST
from bayesrain.design.years import WholeYears
from bayesrain.inference.checks import misses, tally
from bayesrain.report.design import figures
from bayesrain.report.page import Picture, Section, Table, Verdict, picture, render, table

_MOST_FAULTS = 9


def design_verdict(design: DesignRainfall) -> Verdict:
    """Convergence first, then whether the model matches the record's extremes, then cautions."""
    checks, cautions = design.check(), design.cautions()
    faults = list(checks.loc[~checks["passed"], "message"])
    points = [*misses(checks)["message"][:_MOST_FAULTS], *cautions]
    if not (convergence := design.fit.convergence()).ok:
        return Verdict("bad", str(convergence), points)
    if faults:
        headline = (
            f"The model fails {len(faults)} of {len(checks)} checks against the record's largest "
            "storms. Its design values share those faults, which the bands leave out: read the "
            "record's own values beside them."
        )
        return Verdict("bad" if len(faults) > len(checks) / 2 else "caution", headline, points)
    headline = f"The record's largest storms were checked. {tally(checks)}"
    return Verdict("caution" if points else "good", headline, points)


def _by_period(rows: pd.DataFrame, value: str, record: str, digits: int, caption: str) -> Table:
    """Durations down and return periods across; a cell holds the band and the record's value."""

    def cell(row: pd.Series) -> str:
        if np.isnan(row[value]):
            return ""
        median, low, high, seen = (
            f"{row[key]:.{digits}f}" for key in (value, "low", "high", record)
        )
        return f"{median} ({low}–{high})" + ("" if np.isnan(row[record]) else f" [{seen}]")

    marks = np.where(rows["beyond_record"], "*", "")
    headings = rows["return_period_years"].map(figures.period_words) + marks
    cells = rows.assign(heading=headings, cell=rows.apply(cell, axis=1))
    wide = cells.pivot(index="duration_min", columns="heading", values="cell")[headings.unique()]
    wide = wide.rename(index=duration_words).rename_axis("Duration").reset_index()
    return table(wide, f"{caption}: median (90% band) [the record's value]. * Outruns the record.")


def _beside_classical(idf: pd.DataFrame) -> Table:
    """The rarest depths, by the model and by the classical estimates."""
    period = idf["return_period_years"].max()
    rows = idf[(idf["return_period_years"] == period) & (idf["statistic"] != "anywhere")]
    names = {"depth_mm": "model", "low": "low", "high": "high", "as_gauged_mm": "model, as gauged"}
    names |= {f"{name}_mm": line[0] for name, line in figures.CLASSICAL_LINES.items()}
    shown = rows[list(names)].round(1).rename(columns=names)
    shown.insert(0, "Duration", rows["duration_min"].map(duration_words))
    shown.insert(0, "Depth", rows["statistic"].map(WORDS))
    return table(
        shown,
        f"The {figures.period_words(period)} depth in mm. The classical estimates use only the "
        "record's own peaks, so set them beside the model as gauged. Where they disagree with "
        "one another, the record alone does not settle the depth.",
    )


def _catchment_sections(design: DesignRainfall, name: str) -> list[Section]:
    results, years = design.results.sel(catchment=name), design.arrivals.years
    idf, reduction = (t[t["catchment"] == name] for t in (design.idf(), design.areal_reduction()))
    prefix = f"{name}: " * (len(design.catchments) > 1)
    depths = [
        _by_period(idf[idf["statistic"] == key], "depth_mm", "record_mm", 1, f"Depth {words}, mm")
        for key, words in WORDS.items()
    ]
    exceedance = picture(
        figures.exceedance_figure(results, design.key_durations, years),
        "The chance that a depth is exceeded at least once in a year. The record reads each place "
        "from its nearest gauge, so it misses peaks between gauges. The dashed line reads the "
        "model's storms in the same way: it is the line that the dots should follow. The thin "
        "lines are classical curves, fitted to the dots alone.",
    )
    curves = picture(
        figures.idf_figure(results),
        "Intensity by duration. A return period is the mean time between storms that exceed the "
        "value, and an AEP the chance that a year has one. Dots are the record's, in the colour "
        "of their return period; under 'Anywhere' they are only the wettest gauge's. Dotted curves "
        "outrun the record.",
    )
    factors = picture(
        figures.reduction_figure(reduction),
        "The catchment's average depth over the depth at a point, at one duration and return "
        "period. The record has a factor only where two or more gauges stand in the catchment.",
    )
    return [
        Section(f"{prefix}Exceedance", [exceedance, _beside_classical(idf)]),
        Section(f"{prefix}Intensity, duration and frequency", [curves, *depths]),
        Section(
            f"{prefix}Areal reduction",
            [
                factors,
                _by_period(reduction, "factor", "record_factor", 2, "Areal reduction factor"),
            ],
        ),
    ]


def design_report(design: DesignRainfall) -> str:
    """A self-contained HTML page."""
    results, arrivals = design.results, design.arrivals.table(design.results.attrs["seed"])
    error = results["level"].sel(band="error").fillna(0).max().item()
    setting: list[str | Table | Picture] = [
        "Depths are given at a point (one place in the catchment), on average over the catchment, "
        "and anywhere (in its wettest patch). Bands hold 90% of the posterior, for the storm "
        "parameters and the number of storms together. "
        + (
            "A duration may span several storms, and events are at least a day apart. The bands "
            "allow for the record's years being wetter or drier than usual."
            if isinstance(design.arrivals, WholeYears)
            else "A duration lies within one storm."
        ),
        picture(
            figures.setting_figure(design, arrivals),
            "The catchment and the gauges, and the storms that each month brings.",
        ),
        table(design.geometry()),
        table(
            arrivals, "Storms in each month, with a 90% interval. Blank months were not recorded."
        ),
    ]
    checks: list[str | Table | Picture] = [
        table(
            design.check().drop(columns="message").reset_index(),
            f"The mean of the {LARGEST} largest depths in the record, and in simulated records of "
            "as many storms from the same gauges. Low and high bound 99% of those, and a check "
            "fails outside them.",
        ),
        f"The model is {design.fit.model.name}. {design.fit.convergence()}",
        f"The results rest on {results.attrs['simulations']:,} simulated storms. Their Monte "
        f"Carlo error is at most {error:.1%} of a depth, and is no part of the bands.",
    ]
    sections = [
        Section("Catchment and seasons", setting),
        *(section for name in design.catchments for section in _catchment_sections(design, name)),
        Section("Checks", checks),
    ]
    subject = next(iter(design.catchments)) if len(design.catchments) == 1 else "the catchments"
    return render(f"Design rainfall for {subject}", design_verdict(design), sections)

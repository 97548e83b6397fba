"""The design sheet: the depths first, and then what they rest on."""

import numpy as np
import pandas as pd

from bayesrain.design.catchment import STATISTICS
from bayesrain.design.checks import LARGEST
from bayesrain.design.curves import duration_words
from bayesrain.design.result import DesignRainfall
from bayesrain.inference.checks import misses, tally
from bayesrain.report.design import figures
from bayesrain.report.page import Block, Section, Table, Verdict, picture, render, table

_MOST_FAULTS = 9
_LISTED_EVENTS = 5
_TOTALS = {1: "hourly totals", 24: "daily totals"}


def design_verdict(design: DesignRainfall) -> Verdict:
    """Convergence first, then whether simulated years match the record, then cautions."""
    checks, fit = design.check(), design.fit
    points = [*misses(checks)["message"][:_MOST_FAULTS], *design.cautions()]
    if "predictive" in fit.idata.children and len(failed := fit.check().query("~passed")):
        points.append(
            f"The storm model failed {len(failed)} of its own checks, which follow. They bear on "
            "areal results and on the shapes of simulated storms, but not on depths at a point."
        )
        points += list(failed["message"])
    if not (convergence := fit.convergence()).ok:
        return Verdict("bad", str(convergence), points)
    if faults := np.sum(~checks["passed"]):
        headline = (
            f"The model fails {faults} of {len(checks)} checks against the record's largest "
            "storms. Its design values share those faults, which the bands leave out: read the "
            "record's own values beside them."
        )
        return Verdict("bad" if faults > len(checks) / 2 else "caution", headline, points)
    headline = f"The record's largest storms were checked. {tally(checks)}"
    return Verdict("caution" if points else "good", headline, points)


def _by_period(rows: pd.DataFrame, value: str, digits: int, caption: str) -> Table:
    """Durations down and return periods across; a cell holds a value and its band."""

    def cell(row: pd.Series) -> str:
        middle, low, high = (f"{row[key]:.{digits}f}" for key in (value, "low", "high"))
        return "" if np.isnan(row[value]) else f"{middle} ({low}–{high})"

    marks = np.where(rows["beyond_record"], "*", "")
    headings = rows["return_period_years"].map(figures.period_words) + marks
    cells = rows.assign(heading=headings, cell=rows.apply(cell, axis=1))
    wide = cells.pivot(index="duration_min", columns="heading", values="cell")[headings.unique()]
    wide = wide.rename(index=duration_words).rename_axis("Duration").reset_index()
    return table(wide, f"{caption}, with its 90% band. * Rarer than the record is long.")


def _depths(design: DesignRainfall, idf: pd.DataFrame) -> list[Block]:
    tables = [
        _by_period(rows, "depth_mm", 1, f"Depth in mm {STATISTICS[str(statistic)]}")
        for statistic, rows in idf.groupby("statistic", sort=False)
    ]
    periods = idf.drop_duplicates("return_period_years")
    chances = pd.DataFrame(
        100 * periods[["annual_probability", "design_life_probability"]].to_numpy().T,
        pd.Index(["In one year", f"In {design.design_life:g} years"], name="Chance, %"),
        periods["return_period_years"].map(figures.period_words),
    )
    allowed = idf.drop_duplicates("duration_min").query("straddling_factor > 1.005")
    shares = [
        f"{factor - 1:.0%} at {duration_words(minutes)}"
        for minutes, factor in zip(
            allowed["duration_min"], allowed["straddling_factor"], strict=True
        )
    ]
    notes = [
        "A return period is the mean time between the storms that exceed a depth. The true depth "
        "lies in the 90% band nine times in ten.",
        "A depth at a point is for one place in the catchment, a depth on average is its mean, and "
        "a depth anywhere is for its wettest patch." * design.is_areal,
        f"The record has steps of {duration_words(design.climate.record.series.step)}, and misses "
        "part of any peak that straddles two of them. The depths allow for that: "
        f"{', '.join(shares) or 'under 1% at these durations'}.",
        *design.warming.notes,
    ]
    chance = table(chances.reset_index(), "The chance that a depth is exceeded at least once.")
    return [*tables, " ".join(notes), chance]


def _beside_record(
    design: DesignRainfall, name: str, idf: pd.DataFrame, events: pd.DataFrame
) -> list[Block]:
    rare = idf[
        (idf["return_period_years"] == design.periods[-1]) & (idf["statistic"] != "anywhere")
    ]
    names = {"depth_mm": "design depth", "as_gauged_mm": "as gauged"}
    names |= {f"{key}_mm": line[0] for key, line in figures.CLASSICAL_LINES.items()}
    shown = rare[list(names)].round(1).rename(columns=names)
    shown.insert(0, "Duration", rare["duration_min"].map(duration_words))
    shown.insert(0, "Depth", rare["statistic"].map(STATISTICS))
    events = events[
        (events["statistic"] == ("average" if design.is_areal else "point"))
        & events["duration_min"].isin(design.checked)
        & (events["rank"] <= _LISTED_EVENTS)
    ]
    columns = {
        "Duration": events["duration_min"].map(duration_words),
        "Ended": events["end"].dt.strftime("%Y-%m-%d %H:%M"),
        "mm": events["depth_mm"],
        "Return period, years": events["fitted_return_period_years"],
    }
    return [
        picture(
            figures.exceedance_figure(design, name),
            "The chance that a depth is exceeded at least once in a year. The dashed line is the "
            "design curve as the gauges would show it, in whole steps and in the record's climate: "
            "it is the line that the dots should follow. The thin lines are classical curves, "
            "fitted to the dots alone.",
        ),
        table(
            shown,
            f"The {figures.period_words(design.periods[-1])} depth in mm. Set the classical "
            "estimates beside the depth as gauged. Where they disagree with one another, the "
            "record alone does not settle the depth.",
        ),
        table(pd.DataFrame(columns), "The record's largest events, and how rare each is."),
    ]


def _catchment_sections(design: DesignRainfall, name: str, *tables: pd.DataFrame) -> list[Section]:
    idf, factors, events = (each[each["catchment"] == name] for each in tables)
    prefix = f"{name}: " * (len(design.catchments) > 1)
    curves = picture(
        figures.idf_figure(idf),
        "Intensity by duration, for each return period. Dotted curves are rarer than the record is "
        "long. Dots are the record's own values, with no allowance or warming.",
    )
    sections = [
        Section(f"{prefix}Design depths", _depths(design, idf)),
        Section(f"{prefix}Intensity, duration and frequency", [curves]),
        Section(f"{prefix}Beside the record", _beside_record(design, name, idf, events)),
    ]
    if design.is_areal:
        drawn = picture(
            figures.reduction_figure(factors),
            "The catchment's average depth over the depth at a point, at one duration and return "
            "period. The record has a factor only where two or more gauges stand in the catchment. "
            "It can top 1, since a few years rank few storms and the mean may rank other ones.",
        )
        blocks: list[Block] = [drawn, _by_period(factors, "factor", 2, "Areal reduction factor")]
        sections.append(Section(f"{prefix}Areal reduction", blocks))
    return sections


def _years_section(design: DesignRainfall) -> Section:
    """Seasons, spells and moments, as `bayesrain simulate --years` gives them at the gauges."""
    rows = design.years()
    rest = rows[~rows["quantity"].isin(list(figures.YEAR_PANELS))]
    names = rest["quantity"].str.capitalize() + " of " + rest["class"].map(_TOTALS)
    names = names.mask(rest["quantity"] == "yearly_mm", "Rain in a year, mm")
    moments = rest.drop(columns=["quantity", "class"]).set_axis(pd.Index(names, name=""))
    words = (
        "These are the years that `bayesrain simulate --years` gives at the gauges, without "
        "warming. The range holds 90% of simulated records as long as the real one."
    )
    if design.climate.daily is not None:
        words += " Their amounts follow the long daily totals, so may differ from this record's."
    drawn = picture(figures.years_figure(rows), "Means over the gauges.")
    units = "Variance is in mm². Autocorrelation is between one total and the next."
    return Section("Simulated years", [words, drawn, table(moments.reset_index(), units)])


def design_report(design: DesignRainfall) -> str:
    """A self-contained HTML page."""
    tables = design.idf(), design.areal_reduction(), design.record()
    sections = [s for name in design.catchments for s in _catchment_sections(design, name, *tables)]
    if design.is_areal:
        drawn = picture(figures.map_figure(design), "The catchment, and the gauges as triangles.")
        sizes = pd.DataFrame(
            [
                (name, each.shape.area, len(each.shares), each.gauges_inside(design.fit.storms))
                for name, each in design.catchments.items()
            ],
            columns=["Catchment", "km²", "Patches", "Gauges inside"],
        )
        sections.append(Section("Map", [drawn, table(sizes)]))
    error = design.idf()["monte_carlo_error"].max()
    checks: list[Block] = [
        table(
            design.check().reset_index()[
                ["check", "observed", "predicted", "low", "high", "passed"]
            ],
            f"The mean in mm of the {LARGEST} largest depths in the record, and in simulated "
            "records as long. Low and high bound 99% of those, and a check fails outside them.",
        ),
        "Depths at a point come from the record's own largest events. The storm model, corrected "
        "by each catchment's gauges, says how depths over an area stand to them. The chance in "
        f"its {design.simulations:,} simulated storms adds an error of at most {error:.1%}.",
    ]
    sections += [_years_section(design), Section("Checks", checks)]
    subject = next(iter(design.catchments)) if len(design.catchments) == 1 else "the catchments"
    return render(f"Design rainfall for {subject}", design_verdict(design), sections)

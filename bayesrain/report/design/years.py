"""The section that sets simulated years beside the record."""

import pandas as pd
from matplotlib.figure import Figure

from bayesrain.design.likeness import WET_DAY_MM
from bayesrain.design.record import MONTH_NAMES
from bayesrain.design.result import DesignRainfall
from bayesrain.report.page import MODEL, OBSERVED, Section, new_figure, picture, table

#: Each panel's title, and the label of its classes.
_PANELS = {
    "monthly_mm": ("Rain in the month, mm", ""),
    "wet_days": (f"Days with at least {WET_DAY_MM:g} mm", ""),
    "dry_spells": ("Dry spells a year", "lasting at least so many days"),
    "hour_percent": ("Share of the rain, %", "hour of the day"),
}
_TOTALS = {1: "hourly totals", 24: "daily totals"}


def _figure(rows: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2, 2, height=2.7)
    for axis, (quantity, (title, label)) in zip(axes.flat, _PANELS.items(), strict=True):
        own = rows[rows["quantity"] == quantity]
        at, classes = range(len(own)), own["class"].to_numpy()
        axis.fill_between(
            at, own["low"], own["high"], color=MODEL, alpha=0.2, lw=0, label="90% range"
        )
        axis.plot(at, own["simulated"], color=MODEL, label="simulated")
        axis.plot(at, own["record"], "o", color=OBSERVED, markersize=4, label="record")
        axis.set_xticks(at, classes if label else [name[:3] for name in MONTH_NAMES[classes - 1]])
        axis.set(xlabel=label, ylim=0)
        axis.set_title(title, fontsize=10)
        axis.tick_params(labelsize=8)
    axes[1, 0].legend(frameon=False, fontsize=8)
    return figure


def years_section(design: DesignRainfall) -> Section:
    """Seasons, spells and moments, as `bayesrain simulate --years` gives them at the gauges."""
    rows = design.years()
    rest = rows[~rows["quantity"].isin(list(_PANELS))]
    names = rest["quantity"].str.capitalize() + " of " + rest["class"].map(_TOTALS)
    names = names.mask(rest["quantity"] == "yearly_mm", "Rain in a year, mm")
    moments = rest.drop(columns=["quantity", "class"]).set_axis(pd.Index(names, name=""))
    words = (
        "These are the years that `bayesrain simulate --years` gives at the gauges, without "
        "warming. The range holds 90% of simulated records as long as the real one."
    )
    if design.climate.daily is not None:
        words += (
            " Their amounts follow the long daily totals, and so may differ from this record's."
        )
    return Section(
        "Simulated years",
        [
            words,
            picture(_figure(rows), "Means over the gauges."),
            table(
                moments.reset_index(),
                "Variance is in mm². Autocorrelation is between one total and the next.",
            ),
        ],
    )

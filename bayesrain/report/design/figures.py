"""The figures of the design report."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter
from shapely.plotting import patch_from_polygon

from bayesrain.arrays import Floats
from bayesrain.design.fields import outline
from bayesrain.design.result import WORDS, DesignRainfall, duration_words, within_a_year
from bayesrain.report.page import CLASSICAL, MODEL, OBSERVED, new_figure
from bayesrain.storms.ensemble import positions

_RAREST = 0.004
_MOST_CURVES = 4
_MOST_NAMES = 12
#: The name and the line of each classical estimate.
CLASSICAL_LINES = {
    "pareto": ("generalised Pareto", CLASSICAL, "-"),
    "pareto_fixed": ("Pareto, shape 0.1", CLASSICAL, ":"),
    "smev": ("SMEV", "#3a8f4a", "-."),
}
_AS_GAUGED = "the model, as the gauges would show it"


def period_words(years: float) -> str:
    """As in "100-year"; or as in "1% AEP", if it is that probability which is round."""
    percent = -100 * np.expm1(-1 / years)
    as_asked = np.isclose(years, float(f"{years:.4g}"), rtol=1e-9)
    return f"{years:g}-year" if as_asked else f"{percent:.4g}% AEP"


def _plain_logs(axis: Axes) -> None:
    """Logarithmic axes that are labelled with plain numbers."""
    for line in (axis.xaxis, axis.yaxis):
        if line.get_scale() == "log":
            low, high = line.get_view_interval()
            line.set_major_locator(
                LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,), numticks=9)
            )
            line.set_major_formatter(StrMethodFormatter("{x:g}"))
            line.set_minor_locator(NullLocator())
    axis.tick_params(labelsize=8)
    axis.grid(alpha=0.2)


def _legend_below(figure: Figure, axis: Axes) -> None:
    handles, labels = axis.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False, fontsize=9)


def _some(periods: Floats) -> Floats:
    """A few of the return periods, from the shortest to the longest."""
    chosen = np.linspace(0, len(periods) - 1, _MOST_CURVES).round().astype(int)
    return np.unique(periods[chosen])


def setting_figure(design: DesignRainfall, arrivals: pd.DataFrame) -> Figure:
    """A map of the catchments and gauges, and the storms in each month."""
    figure, (plan, seasons) = new_figure(1, 2, height=3.8)
    storms = design.fit.storms
    plan.add_patch(patch_from_polygon(outline(storms), color="0.93"))
    for name, catchment in design.catchments.items():
        plan.add_patch(patch_from_polygon(catchment.shape, color=MODEL, alpha=0.35))
        if 1 < len(design.catchments) <= _MOST_NAMES:
            middle = catchment.shape.representative_point().coords[0]
            plan.annotate(name[:24], middle, ha="center", fontsize=8, parse_math=False)
    plan.plot(*positions(storms).T, "^", color=OBSERVED, markersize=3)
    plan.set(xlabel="km east", ylabel="km north")
    plan.set_aspect("equal", adjustable="datalim")

    months = arrivals.iloc[:12]
    known = months["storms"].notna().to_numpy()
    at = np.arange(12)
    seasons.bar(
        at,
        months["high"] - months["low"],
        0.6,
        months["low"],
        color=MODEL,
        alpha=0.3,
        label="90% band",
    )
    seasons.plot(at, months["storms"], "_", color=MODEL, markersize=14, label="median")
    seen = np.bincount(design.arrivals.months, design.arrivals.storm_weights, 12)
    seasons.plot(at[known], seen[known], "o", color=OBSERVED, markersize=4, label="record")
    for month in at[~known]:
        seasons.axvspan(month - 0.5, month + 0.5, color="0.93", lw=0)
    seasons.set_xticks(at, months["month"].str[0])
    seasons.set(ylabel="storms in the month", ylim=(0, None), xlim=(-0.5, 11.5))
    seasons.set_xlabel("" if known.all() else "grey: never recorded")
    seasons.legend(frameon=False, fontsize=8)
    return figure


def exceedance_figure(results: xr.Dataset, durations: Floats, years: float) -> Figure:
    """Annual probability against depth, for each statistic and a few durations."""
    figure, axes = new_figure(
        len(durations), 3, height=2.6, sharey=True, sharex="row", squeeze=False
    )
    for row, minutes in zip(axes, durations, strict=True):
        at_duration = results.sel(duration=minutes)
        for axis, (statistic, words) in zip(row, WORDS.items(), strict=True):
            one = at_duration.sel(statistic=statistic)
            median, low, high, _ = within_a_year(one["rate"]).values
            depth = one["depth"].values
            axis.axhspan(
                _RAREST / 2, -np.expm1(-1 / years), color="0.93", label="beyond the record"
            )
            axis.fill_between(depth, low, high, color=MODEL, alpha=0.25, lw=0)
            axis.plot(depth, median, color=MODEL, label="model, with 90% band")
            axis.plot(depth, within_a_year(one["gauged_rate"]), "--", color=MODEL, label=_AS_GAUGED)
            for name, (label, colour, style) in CLASSICAL_LINES.items():
                curve = one["classical_curve"].sel(estimate=name)
                chances = within_a_year(1 / curve["plotted"])
                axis.plot(curve, chances, style, color=colour, lw=1.1, label=label)
            seen = (one["ranked_depth"], within_a_year(one["ranked_rate"]))
            axis.plot(*seen, "o", color=OBSERVED, markersize=2.5, label="record")
            axis.set_title(f"{words.capitalize()}, in {duration_words(minutes)}", fontsize=9)
        middle = at_duration["rate"].sel(band="median")
        shown = middle["depth"][((middle > _RAREST) & (middle < 3)).any("statistic")].values
        right = max(shown.max(initial=1), at_duration["ranked_depth"].max().item()) * 1.2
        row[0].set(xscale="log", yscale="log", ylim=(_RAREST, 1.15), ylabel="probability in a year")
        row[0].set_xlim(shown.min(initial=right / 5), right)
    for axis in axes.flat:
        _plain_logs(axis)
    for axis in axes[-1]:
        axis.set_xlabel("depth, mm")
    _legend_below(figure, axes[0, 0])
    return figure


def idf_figure(results: xr.Dataset) -> Figure:
    """Intensity against duration, for each statistic and a few return periods."""
    figure, axes = new_figure(1, 3, height=4.2, sharey=True)
    results = results.drop_sel(duration=np.inf)
    minutes, periods = results["duration"].values, _some(results["period"].values)
    colours = colormaps["viridis"](np.linspace(0.75, 0, len(periods)))
    for axis, (statistic, words) in zip(axes, WORDS.items(), strict=True):
        for period, colour in zip(periods, colours, strict=True):
            one = results.sel(statistic=statistic, period=period)
            seen = one["record_level"] * 60 / minutes
            median, low, high, _ = one["level"].transpose("band", ...).values * 60 / minutes
            axis.fill_between(minutes, low, high, color=colour, alpha=0.2, lw=0)
            style = "_:" if one["beyond_record"] else "_-"
            axis.plot(
                minutes, median, style, color=colour, markersize=3, label=period_words(period)
            )
            axis.plot(
                minutes,
                seen,
                "o",
                color=colour,
                mec="k",
                mew=0.5,
                ms=4,
            )
        axis.set(xscale="log", yscale="log", xlabel="duration, min")
        axis.set_title(words.capitalize(), fontsize=9)
    for axis in axes:
        _plain_logs(axis)
    axes[0].set_ylabel("intensity, mm/h")
    _legend_below(figure, axes[0])
    return figure


def reduction_figure(factors: pd.DataFrame) -> Figure:
    """Areal reduction factors against duration, for a few return periods."""
    factors = factors[np.isfinite(factors["duration_min"])]
    periods = _some(factors["return_period_years"].unique())
    figure, axes = new_figure(1, len(periods), height=3.2, sharey=True, squeeze=False)
    for axis, period in zip(axes[0], periods, strict=True):
        rows = factors[factors["return_period_years"] == period]
        minutes = rows["duration_min"]
        axis.fill_between(minutes, rows["low"], rows["high"], color=MODEL, alpha=0.25, lw=0)
        axis.plot(minutes, rows["factor"], ".-", color=MODEL, ms=3, label="model, with 90% band")
        axis.plot(minutes, rows["as_gauged_factor"], "--", color=MODEL, label=_AS_GAUGED)
        axis.plot(minutes, rows["record_factor"], "o", color=OBSERVED, ms=4, label="record")
        axis.set(
            xscale="log", xlabel="duration, min", xlim=(minutes.min() / 1.3, minutes.max() * 1.3)
        )
        axis.set_title(
            period_words(period) + ", beyond the record" * rows["beyond_record"].any().item(),
            fontsize=9,
        )
        _plain_logs(axis)
    axes[0, 0].set(ylabel="areal reduction factor", ylim=(0, max(1.05, axes[0, 0].get_ylim()[1])))
    _legend_below(figure, axes[0, 0])
    return figure

"""The report of a reconstructed storm."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayesrain.reconstruction.depths import QUANTILES, each_series, place_names
from bayesrain.reconstruction.members import RealStorm
from bayesrain.report.page import (
    MODEL,
    OBSERVED,
    Section,
    Verdict,
    new_figure,
    picture,
    render,
    table,
)
from bayesrain.storms.ensemble import positions

_MOST_HYETOGRAPHS, _MOST_ROWS = 4, 200
#: Bands that hold fewer of the left-out gauges' wet totals than this earn a caution.
_LEAST_HELD = 0.75


def map_figure(drawn: xr.Dataset, storm: RealStorm) -> Figure:
    """The members' mean total, and the first three members', under the gauges' own."""
    depth, recorded = drawn["depth"].values, storm.recorded.sum(axis=0)
    x, y = (drawn[name].values / (1000 if drawn[name].units == "m" else 1) for name in "xy")
    top = max(np.quantile(depth[:3], 0.999), np.nanmax(recorded))
    colours = {"cmap": "YlGnBu", "vmin": 0, "vmax": top}
    figure, axes = new_figure(2, 2, sharex=True, sharey=True, height=3.2)
    titles = ["Mean of the members", "Member 0", "Member 1", "Member 2"]
    for axis, title, total in zip(axes.flat, titles, [depth.mean(0), *depth[:3]], strict=False):
        if total.ndim == 2:
            axis.pcolormesh(x, y, total, **colours)
        else:
            axis.scatter(x, y, 110, total, marker="s", edgecolors=MODEL, **colours)
        dots = axis.scatter(*positions(storm.storms).T, 22, recorded, edgecolors="k", **colours)
        axis.set(title=title, aspect="equal")
    figure.supxlabel("km east")
    figure.supylabel("km north")
    figure.colorbar(dots, ax=axes, label="Total (mm)", shrink=0.7)
    return figure


def hyetograph_figure(drawn: xr.Dataset) -> Figure:
    """The rain through the storm at the wettest places."""
    names = place_names(drawn)
    totals = drawn["depth"].values.mean(axis=0).reshape(len(names), -1).mean(axis=1)
    wettest = np.argsort(-totals)[:_MOST_HYETOGRAPHS]
    rain = np.array([series[:, wettest] for series in each_series(drawn)])
    middle, low, high = np.quantile(rain, QUANTILES, axis=0, method="weibull")
    figure, axes = new_figure(len(wettest), height=2.2, sharex=True, squeeze=False)
    time = drawn["time"].values
    for i, axis in enumerate(axes.flat):
        band = {"color": MODEL, "alpha": 0.25, "lw": 0, "label": "90% band"}
        axis.fill_between(time, low[:, i], high[:, i], step="pre", **band)
        axis.step(time, middle[:, i], color=MODEL, label="median")
        axis.step(time, rain[0, :, i], color=OBSERVED, lw=0.7, label="member 0")
        axis.set_title(names[wettest[i]], parse_math=False)
        axis.set_ylabel("mm in a step")
    axes[-1, 0].set_xlabel("End of the step")
    axes[0, 0].legend(frameon=False)
    return figure


def _verdict(scores: pd.DataFrame, notes: Sequence[str]) -> Verdict:
    if scores.empty:
        return Verdict("caution", "One gauge cannot test the members.", notes)
    held = scores["in_band"][scores["recorded_mm"] > 0]
    peaks = scores["mean_peak_mm"].sum() / scores["recorded_peak_mm"].sum()
    return Verdict(
        "good" if held.mean() >= _LEAST_HELD else "caution",
        f"With gauges left out in turn, the 90% bands hold {held.sum()} of {len(held)} wet totals.",
        [f"There, the members' short peaks are {peaks:.0%} of the recorded ones.", *notes],
    )


def reconstruction_report(
    drawn: xr.Dataset, storm: RealStorm, depths: pd.DataFrame, scores: pd.DataFrame,
    notes: Sequence[str],
) -> str:  # fmt: skip
    """The page for the members `drawn`, with their `depths` and the left-out gauges' `scores`."""
    maps = "Circles are the gauges. The mean is smoother than real rain: run models on the members."
    sections = [
        Section("Where it fell", [picture(map_figure(drawn, storm), maps)]),
        Section("When it fell", [picture(hyetograph_figure(drawn), "At the wettest places.")]),
        Section(
            "Total and peak depths",
            [
                "The members' median and 90% band, in mm. A duration of inf is the whole storm.",
                table(depths.head(_MOST_ROWS), "depths.csv has every row."),
            ],
        ),
        Section(
            "Left-out gauges",
            [
                "The storm was drawn again without each fifth of the gauges. Peaks and short "
                "depths are over 15 minutes, or one step if that is longer. The CRPS is the mean "
                "error of a set of members: smaller is better.",
                table(scores.sort_index().reset_index()),
            ],
        ),
    ]
    start = pd.Timestamp(drawn["start"].item())
    when = f", from {start:%Y-%m-%d %H:%M}" if "start" in storm.storms else ""
    return render(f"Storm {drawn['storm'].item()}{when}", _verdict(scores, notes), sections)

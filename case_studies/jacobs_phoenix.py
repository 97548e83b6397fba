"""The analysis of Jacobs et al. (1988) on Phoenix's monsoon storms: Tables 2, 3 and Figures 3 to 6.

Usage: python case_studies/jacobs_phoenix.py DATA OUT
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

import bayesrain as br
from bayesrain.report.page import CLASSICAL, MODEL, OBSERVED, new_figure
from bayesrain.storms.ensemble import StormRule, each_rain
from bayesrain.storms.estimate import CASES, MomentEstimate, estimate_moments
from bayesrain.storms.record.sample_moments import GaugePairs

INTERVAL = 10
LAGS = np.arange(0, 61, INTERVAL)
STARTS = (10, 40, 70)


def parameter_table(storms: xr.Dataset, minutes: float) -> pd.DataFrame:
    """Table 2 or 3: one column for each case of what varies."""
    columns = {}
    for name, case in zip(["μ varies", "μ, λ vary", "μ, λ, D vary"], CASES, strict=True):
        estimate = estimate_moments(storms, case, minutes=minutes)
        cells = estimate.cells
        volume = cells.cell_intensity * cells.cell_density * cells.cell_radius**2
        rows = {" ".join(key): value for key, value in estimate.table().stack().dropna().items()}
        columns[name] = rows | {
            "μ²λD² mean": np.mean(cells.cell_intensity * volume),
            "μλD² mean": volume.mean(),
            "μλD² variance": volume.var(ddof=1),
        }
    return pd.DataFrame(columns).sort_index()


def fitted_curves(estimate: MomentEstimate) -> Figure:
    figure, axes = new_figure(1, 3, height=3.0)
    curve = estimate.correlation.loc[:20]
    axes[0].plot(curve["plain"], "+", color=CLASSICAL, label="before correction")
    axes[0].plot(curve["corrected"], ".", color=OBSERVED, label="observed")
    axes[0].plot(curve["fitted"], color=MODEL, label="fitted")
    axes[0].set(title="3. Correlation of totals", xlabel="distance, km", xlim=0)
    axes[0].legend(frameon=False, fontsize=8)
    for number, name in enumerate(["mean", "variance"], start=1):
        axes[number].plot(estimate.growth[name], ".", color=OBSERVED)
        axes[number].plot(estimate.growth[f"{name}_fitted"], color=MODEL)
        axes[number].set(title=f"{number + 3}. Normalised {name}", xlabel="minutes into the storm")
    return figure


def interval_depths(storms: xr.Dataset) -> np.ndarray:
    """(storm, interval, gauge) depths from each storm's start; zero once it has ended."""
    count, steps = (STARTS[-1] + LAGS[-1]) // INTERVAL + 1, StormRule.of(storms).step_minutes
    marks = np.arange(1, count + 1) * round(INTERVAL / steps)
    depth = [rain.cumsum(axis=0)[np.minimum(marks, len(rain)) - 1] for rain in each_rain(storms)]
    return np.diff(depth, axis=1, prepend=0)


def space_time_correlation(storms: xr.Dataset, cells: br.StormCells) -> Figure:
    """Figure 6: the correlation over the ensemble of rain in two intervals at two gauges."""
    depths, pairs = interval_depths(storms), GaugePairs.of(storms)
    ring, distance = pairs.bins(np.arange(3, 31, 3))
    km = np.append(0, distance[:-1])

    def observed(start: int, lag: int) -> list[float]:
        first, second = depths[:, start // INTERVAL], depths[:, (start + lag) // INTERVAL]
        groups = [(first, second)]
        for near in ring == np.arange(len(km) - 1)[:, None]:
            both_ways = np.append(pairs.one[near], pairs.other[near])
            groups.append((first[:, both_ways], second[:, np.roll(both_ways, near.sum())]))
        return [pd.Series(a.ravel()).corr(pd.Series(b.ravel())) for a, b in groups]

    def covariance(t1: np.ndarray | int, t2: np.ndarray, d: np.ndarray | int) -> np.ndarray:
        # An interval's rain is a difference of depths, so its covariance is a double difference.
        return sum(
            (-1) ** (i + j)
            * cells.ensemble_covariance("depth", t1 + i * INTERVAL, t2 + j * INTERVAL, d)
            for i in (0, 1)
            for j in (0, 1)
        )

    later = STARTS[0] + LAGS[:, None]
    variance = covariance(later, later, 0)
    panels = {
        f"6{letter}. Observed at {start} min": [observed(start, lag) for lag in LAGS]
        for letter, start in zip("abc", STARTS, strict=True)
    }
    model = covariance(STARTS[0], later, km) / np.sqrt(variance[0] * variance)
    panels[f"6d. Model at {STARTS[0]} min"] = model
    figure, axes = new_figure(1, 4, height=2.8, sharey=True)
    levels = [0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0001]
    norm = BoundaryNorm(levels, 256, extend="min")
    for axis, (title, values) in zip(axes, panels.items(), strict=True):
        image = axis.contourf(km, LAGS, values, levels, cmap="YlGnBu", norm=norm, extend="min")
        axis.set_title(title, fontsize=10)
        axis.set_xlabel("distance, km")
    axes[0].set_ylabel("lag, min")
    figure.colorbar(image, ax=axes, label="correlation", format="%.2f")
    return figure


def main(data: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    folder = data / "gauges" / "phoenix"
    record = br.read_gauges(folder / "rain.csv.gz", gauges=folder / "gauges.csv")
    storms = br.find_storms(record, cloudburst=np.inf)
    for number, minutes in [(2, 200), (3, 400)]:
        table = parameter_table(storms, minutes)
        table.to_csv(out / f"table_{number}.csv", float_format="%.3g")
        print(f"Table {number}\n{table.map('{:.3g}'.format)}\n")
    estimate = estimate_moments(storms)
    print(f"{storms.sizes['storm']} storms, {storms.sizes['gauge']} gauges. {estimate.variation}")
    fitted_curves(estimate_moments(storms, minutes=400)).savefig(out / "figures_3_to_5.png")
    space_time_correlation(storms, estimate.cells).savefig(out / "figure_6.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    main(arguments.data, arguments.out)

"""What a hydrologist would measure of each storm. Checks compare these with simulated storms."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.arrays import Floats, Ints
from bayesrain.jit import kernel
from bayesrain.storms.ensemble import StormRule, positions
from bayesrain.storms.sample_moments import mean_of_known, rain_arrays, ratio

_LEAST_GAUGES_FOR_PLANE = 6


@kernel
def _scan(
    rain: Floats, first: Ints, count: Ints, windows: Ints, peaks: Floats, moments: Floats
) -> None:
    """Fill each storm's window peaks, then its peak step, and each gauge's moment in time."""
    gauges = rain.shape[1]
    for storm in range(len(first)):
        running = np.zeros((count[storm] + 1, gauges))
        best = np.zeros((len(windows), gauges))
        wettest = -1.0
        for step in range(count[storm]):
            network = 0.0
            for gauge in range(gauges):
                value = rain[first[storm] + step, gauge]
                value = value if value == value else 0.0
                network += value
                running[step + 1, gauge] = running[step, gauge] + value
                moments[storm, gauge] += value * (step + 0.5)
            # Tips make ties common, and rounding must not decide them.
            if network > wettest * (1 + 1e-6):
                wettest = network
                peaks[storm, -1] = step
            for window in range(len(windows)):
                start = max(0, step + 1 - windows[window])
                for gauge in range(gauges):
                    depth = running[step + 1, gauge] - running[start, gauge]
                    best[window, gauge] = max(best[window, gauge], depth)
        for window in range(len(windows)):
            for gauge in range(gauges):
                peaks[storm, window] = max(peaks[storm, window], best[window, gauge])


def _planes(times: Floats, xy: Floats) -> tuple[Floats, Floats]:
    """The R² and slope of a plane through each storm's (storm, gauge) `times`, NaN where dry."""
    wet = ~np.isnan(times)
    anomaly = np.nan_to_num(times - mean_of_known(times)[:, None])
    design = np.column_stack([np.ones(len(xy)), xy - xy.mean(axis=0)])
    products = (design[:, :, None] * design[:, None, :]).reshape(len(xy), 9)
    # The pseudo-inverse serves gauges that stand on one line.
    inverse = np.linalg.pinv((wet @ products).reshape(-1, 3, 3), rcond=1e-12, hermitian=True)
    cross = anomaly @ design
    total = (anomaly**2).sum(axis=1)
    usable = (wet.sum(axis=1) >= _LEAST_GAUGES_FOR_PLANE) & (total > 1e-9)
    plane = np.einsum("sij,sj->si", inverse, cross)
    slopes = np.where(usable, np.hypot(plane[:, 1], plane[:, 2]), np.nan)
    return ratio((plane * cross).sum(axis=1), total * usable), slopes


def window_steps(step_minutes: float) -> Ints:
    """The lengths in steps of the windows nearest to 15 minutes and to an hour."""
    return np.array([max(1, round(minutes / step_minutes)) for minutes in (15, 60)])


def _peaks_and_times(storms: xr.Dataset) -> tuple[Floats, Floats]:
    """Each storm's two window peaks and peak step, and each gauge's rain-centre time in minutes."""
    step, depth = StormRule.of(storms).step_minutes, storms["depth"].values
    peaks, moments = np.zeros((len(depth), 3)), np.zeros(depth.shape)
    _scan(*rain_arrays(storms), window_steps(step), peaks, moments)
    return peaks, step * ratio(moments, depth)


def timing_slopes(storms: xr.Dataset) -> Floats:
    """How much later the rain comes for each km, in the storms that wet enough gauges to tell."""
    slopes = _planes(_peaks_and_times(storms)[1], positions(storms))[1]
    return np.asarray(slopes[slopes > 0])


def storm_statistics(storms: xr.Dataset) -> pd.DataFrame:
    """One row per storm. Gauges that missed a storm are left out of it.

    Returns
    -------
    pandas.DataFrame
        ``mean_depth`` and ``largest_total`` over gauges, mm. ``dry_fraction``, the share of gauges
        with no rain. ``peak_15min`` and ``peak_1h``, the largest depth at any gauge in a moving
        window, mm; a window is the nearest whole number of steps, and at least one. ``duration``,
        min. ``peak_time``, the middle of the network's wettest step as a share of the duration.
        ``plane_share``, the share of the variance of wet gauges' rain-centre times that a plane in
        (x, y) explains; NaN with under 6 wet gauges.
    """
    step = StormRule.of(storms).step_minutes
    depth, count = storms["depth"].values, storms["step_count"].values
    peaks, times = _peaks_and_times(storms)
    columns = {
        "mean_depth": mean_of_known(depth),
        "largest_total": np.fmax.reduce(depth, axis=1),
        "dry_fraction": mean_of_known(1 - np.sign(depth)),
        "peak_15min": peaks[:, 0],
        "peak_1h": peaks[:, 1],
        "duration": count * float(step),
        "peak_time": (peaks[:, 2] + 0.5) / count,
        "plane_share": _planes(times, positions(storms))[0],
    }
    return pd.DataFrame(columns, index=pd.Index(storms["storm"].values, name="storm"))

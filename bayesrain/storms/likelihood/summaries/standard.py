"""The twelve summaries that every model shares, so that fits compare.

They are few on purpose. A model fitted to many fine details, which it cannot all match, trades
away the depths, peaks and durations that people use it for. One that a network has too few gauges
to measure is the same in every storm.
"""

from functools import partial

import numpy as np
from scipy.special import logit

from bayesrain.arrays import Floats
from bayesrain.storms.likelihood.summaries.summary import Summary
from bayesrain.storms.record.recorded import RecordedStorms


def _rounding(storms: RecordedStorms) -> float:
    """The variance that tips add. It also keeps a uniform storm's logarithms finite."""
    return storms.network.tip**2 / 6


def _variance(storms: RecordedStorms) -> Floats:
    return storms.variance + _rounding(storms)


def _mean_total(storms: RecordedStorms) -> Floats:
    # Measuring from just under the threshold removes the edge that the storm rule makes.
    # Only cloudbursts lie below it.
    return np.asarray(
        np.log(np.maximum(storms.mean - 0.9 * storms.network.min_depth, storms.mean / 10))
    )


def _variation(storms: RecordedStorms) -> Floats:
    # A single gauge would only repeat its total here.
    return np.asarray(np.log(_variance(storms) / storms.mean**2) * (len(storms.network.xs) > 1))


def _dry_fraction(storms: RecordedStorms) -> Floats:
    dry = (storms.reports * (storms.totals == 0)).sum(axis=1)
    return np.asarray(logit((dry + 0.5) / (storms.reports.sum(axis=1) + 1)))


def _largest_total(storms: RecordedStorms) -> Floats:
    excess = storms.totals.max(axis=1) - storms.mean + storms.network.tip / 2
    return np.asarray(np.log(excess / np.sqrt(_variance(storms))))


def _variogram(distance: int, storms: RecordedStorms) -> Floats:
    counts, halves = storms.contrasts(*storms.pairs.classes[distance])
    # A sliver of one typical pair stands in where no pair of the class reported.
    mean = (halves.sum(axis=1) + 0.01 * storms.variance) / (counts.sum(axis=1) + 0.01)
    return np.asarray(np.log((mean + _rounding(storms)) / _variance(storms)))


def _peak(minutes: float, storms: RecordedStorms) -> Floats:
    return np.asarray(np.log(storms.peak(minutes) / storms.totals.max(axis=1)))


STANDARD = (
    Summary("mean_total", _mean_total, 0.02),
    Summary("variation", _variation, 0.05),
    Summary("dry_fraction", _dry_fraction, 0.25),
    Summary("largest_total", _largest_total, 0.04),
    Summary("variogram_near", partial(_variogram, 0), 0.06),
    Summary("variogram_far", partial(_variogram, 1), 0.04),
    Summary("duration", lambda s: np.log(s.steps), 0.04),
    Summary("peakiness", lambda s: np.log(s.step_squares / (s.totals**2).sum(axis=1)), 0.03),
    Summary("peak_quarter_hour", partial(_peak, 15), 0.05),
    Summary("peak_hour", partial(_peak, 60), 0.05),
    Summary("peak_time", lambda s: logit((s.wettest_step + 0.5) / s.steps), 0.15),
    Summary("plane_share", lambda s: logit(0.01 + 0.98 * s.timing_plane.share), 0.15),
)

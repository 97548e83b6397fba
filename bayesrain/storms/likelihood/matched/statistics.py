"""The statistics that are matched. Each is a mean over storms, so that it is close to normal."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward

from bayesrain.arrays import Bools, Floats
from bayesrain.storms.likelihood.summaries.summary import Summary, summarise
from bayesrain.storms.record.observe import Network
from bayesrain.storms.record.recorded import RecordedStorms, window_peaks

_MINUTES = (15, 60, 240, 1440)
# Whose squares and products are matched too, and whose change with the covariates.
_MAIN = ("mean_total", "variation", "duration", "peak_quarter_hour")
# Summaries are clipped, in standard deviations, so that a few odd storms cannot steer the fit.
_CLIP = 3.0
# The thresholds of excesses run from a share of the storms to so many independent ones.
_LEVELS = ("large", "larger", "largest")
_LARGE_SHARE, _RARE_COUNT = 0.25, 10
_GAUGES_IN_AREA, _MOST_AREAS = 7, 6


def _areas(network: Network) -> Floats:
    """(gauge, area) membership of compact groups, whose mean rain stands for a catchment's."""
    gauges = len(network.xs)
    count = min(gauges // _GAUGES_IN_AREA, _MOST_AREAS)
    if count < 2:
        return np.ones((gauges, int(gauges > 1)))
    labels = fcluster(ward(np.column_stack([network.xs, network.ys])), count, "maxclust")
    return np.asarray(labels[:, None] == np.unique(labels), dtype=float)


def _depths(storms: RecordedStorms, areas: Floats) -> dict[str, tuple[Floats, Floats]]:
    """By name: each storm's largest (storm, place) depth in a window, and the places' weights."""
    step = storms.network.step
    windows = sorted({max(round(minutes / step), 1) for minutes in _MINUTES})
    series = {"point": (storms.rain, storms.reports)}
    if areas.size:
        series["average"] = storms.rain @ areas, storms.reports @ areas
    return {
        f"{kind}_{window * step:g}min": (
            window_peaks(rain, storms.steps, window) / np.maximum(counts, 1),
            counts / counts.sum(axis=1, keepdims=True),
        )
        for kind, (rain, counts) in series.items()
        for window in windows
    }


def _thresholds(depths: Floats, weights: Floats) -> Floats:
    # The places in one storm are far from independent, and count as their square root.
    rare = _RARE_COUNT / (len(depths) * np.sqrt(depths.shape[1]))
    shares = np.geomspace(_LARGE_SHARE, min(rare, _LARGE_SHARE / 4), len(_LEVELS))
    return np.asarray(np.quantile(depths, 1 - shares, weights=weights, method="inverted_cdf"))


@dataclass(frozen=True)
class Statistics:
    """What is measured of each storm, real or simulated. The record sets scales and thresholds."""

    summaries: tuple[Summary, ...]
    centre: Floats
    #: Zero for a summary that is the same in all real storms, as spatial ones are at one gauge.
    scale: Floats
    areas: Floats
    thresholds: dict[str, Floats]
    #: The covariates that vary, and don't merely tell this network from others.
    varied: Bools

    @classmethod
    def of(cls, storms: RecordedStorms, summaries: tuple[Summary, ...], covariates: Floats) -> Self:
        """Statistics that suit the real `storms`."""
        table, areas = summarise(storms, summaries), _areas(storms.network)
        scale = np.where(table.std(axis=0) > 1e-3, table.std(axis=0), 0.0)
        thresholds = {
            name: np.maximum(_thresholds(*pair), storms.network.tip)
            for name, pair in _depths(storms, areas).items()
        }
        return cls(
            summaries,
            table.mean(axis=0),
            scale,
            areas,
            thresholds,
            np.ptp(covariates, axis=0) > 1e-9,
        )

    def _shapes(self, table: Floats, covariates: Floats) -> dict[str, Floats]:
        """What ordinary storms are like."""
        columns = {
            summary.name: np.clip((values - centre) / scale, -_CLIP, _CLIP)
            for summary, values, centre, scale in zip(
                self.summaries, table.T, self.centre, self.scale, strict=True
            )
            if scale
        }
        main = {name: columns[name] for name in _MAIN if name in columns}
        pairs = combinations_with_replacement(main, 2)
        columns |= {f"{a} * {b}": main[a] * main[b] for a, b in pairs}
        for covariate, values in enumerate(covariates.T):
            columns |= {f"{name} * {covariate}": own * values for name, own in main.items()}
        return columns

    def _amounts(self, storms: RecordedStorms, covariates: Floats) -> dict[str, Floats]:
        """How much rain there is, and how much of it falls in the largest depths.

        Excesses are taken in logarithms. In mm, a model with too heavy a tail would have so large a
        variance that no record could refute it.
        """
        columns = {"depth": storms.mean}
        for covariate, values in enumerate(covariates.T):
            columns[f"depth * {covariate}"] = storms.mean * values
        for name, (depths, weights) in _depths(storms, self.areas).items():
            for level, threshold in zip(_LEVELS, self.thresholds[name], strict=True):
                excess = np.log(np.maximum(depths / threshold, 1))
                columns[f"{level}_{name}"] = (weights * excess).sum(axis=1)
        return columns

    def measure(
        self, storms: RecordedStorms, covariates: Floats
    ) -> tuple[Floats, dict[str, Floats], dict[str, Floats]]:
        """The (storm, summary) table, and by name each storm's shapes and its amounts."""
        table, covariates = summarise(storms, self.summaries), covariates[:, self.varied]
        return table, self._shapes(table, covariates), self._amounts(storms, covariates)

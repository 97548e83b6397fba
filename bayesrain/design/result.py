"""Design rainfall as tables, with its checks and cautions."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.stats import poisson

from bayesrain.arrays import Floats
from bayesrain.design.arrivals import Arrivals
from bayesrain.design.catchment import Catchment
from bayesrain.design.classical import ESTIMATES
from bayesrain.design.fields import outline
from bayesrain.design.frequency import MARGIN
from bayesrain.design.summary import LARGEST
from bayesrain.design.years import WholeYears, arrivals_of
from bayesrain.inference.checks import check_table, predictive_check
from bayesrain.storms.ensemble import positions
from bayesrain.storms.fit import StormFit

#: With fewer gauges than this, the record shows little of how rain varies in space.
FEW_GAUGES = 5
WORDS = {"point": "at a point", "average": "on average", "anywhere": "anywhere"}
_COLUMNS = {"duration": "duration_min", "period": "return_period_years", "depth": "depth_mm"}
_ORDER = ("catchment", "statistic", "duration", "period", "depth", "rank")
_TOLERABLE_ERROR = 0.05
_TOLERABLE_OUTSIDE = 0.05
_LEAST_CHANCE = 0.01


def duration_words(minutes: float) -> str:
    """A duration, as in "15 min", "6 h" or "a whole storm"."""
    if np.isinf(minutes):
        return "a whole storm"
    if minutes > 1440 and not minutes % 1440:
        return f"{minutes / 1440:g} days"
    return f"{minutes:g} min" if minutes % 60 else f"{minutes / 60:g} h"


def within_a_year(rate: xr.DataArray) -> xr.DataArray:
    """The probability of at least one event in a year, from the events per year."""
    return -rate.copy(data=np.expm1(-rate.values))


def sparse_notes(fit: StormFit) -> list[str]:
    """What rests on the prior where the gauges are one or few."""
    count = len(np.unique(positions(fit.storms), axis=0))
    if count >= FEW_GAUGES:
        return []
    shows = "One gauge shows nothing" if count == 1 else f"{count} gauges show little"
    return [
        f"{shows} of how rain varies from place to place. Every areal result (depths on average "
        "and anywhere, areal reduction factors, and patterns in space) rests "
        f"{'on' if count == 1 else 'mostly on'} the prior, not on this record."
    ]


def _part(values: xr.DataArray, name: str) -> xr.DataArray:
    return values.sel(band=name, drop=True)


def _ends(values: xr.DataArray, median: str, prefix: str = "") -> dict[str, xr.DataArray]:
    names = {median: "median", f"{prefix}low": "low", f"{prefix}high": "high"}
    return {column: _part(values, name) for column, name in names.items()}


def _frame(columns: dict[str, xr.DataArray]) -> pd.DataFrame:
    data = xr.Dataset(columns)
    table = data.to_dataframe([dim for dim in _ORDER if dim in data.dims])
    return table.reset_index().rename(columns=_COLUMNS)


@dataclass(frozen=True, repr=False)
class DesignRainfall:
    """What `design_rainfall` returns.

    In every table `statistic` is "point" (at one place in the catchment), "average" (over it) or
    "anywhere" (in its wettest patch), and a `duration_min` of infinity is the whole storm. `low`
    and `high` bound the central 90% of the posterior, and `monte_carlo_error` is the relative
    standard error that the simulation adds. A value too rare, or too common, to estimate is NaN.
    """

    fit: StormFit
    catchments: dict[str, Catchment]
    #: The arrays behind the tables.
    results: xr.Dataset
    #: The mm that `exceedance` lists.
    depths: Floats

    def __repr__(self) -> str:
        return f"<DesignRainfall: {', '.join(self.catchments)}>"

    @cached_property
    def arrivals(self) -> Arrivals:
        """The record's seasons. Its `table()` gives the storms in each month."""
        return arrivals_of(self.fit.model, self.fit.storms)

    @property
    def key_durations(self) -> Floats:
        """The shortest duration, the one nearest an hour, and the whole storm or else a day."""
        minutes = self.results["duration"].values
        day = isinstance(self.arrivals, WholeYears) and 1440 in minutes
        return np.unique(
            [minutes[0], minutes[np.abs(minutes - 60).argmin()], 1440 if day else np.inf]
        )

    def idf(self) -> pd.DataFrame:
        """Depth and intensity by duration and return period, beside the record's own.

        `annual_probability` is the chance of exceeding the depth in a year. `pareto_mm`,
        `pareto_fixed_mm` and `smev_mm` are classical estimates from the record's peaks.
        """
        results = self.results.drop_sel(duration=np.inf)
        level, hours = results["level"], results["duration"] / 60
        return _frame(
            _ends(level, "depth_mm")
            | _ends(level / hours, "intensity_mm_h", "intensity_")
            | {
                "monte_carlo_error": _part(level, "error"),
                "record_mm": results["record_level"],
                "as_gauged_mm": _part(results["gauged_level"], "median"),
                "beyond_record": self.results["beyond_record"],
                "annual_probability": within_a_year(1 / results["period"]).drop_vars("period"),
                "as_gauged_low": _part(results["gauged_level"], "low"),
                "as_gauged_high": _part(results["gauged_level"], "high"),
            }
            | {
                f"{name}_mm": results["classical"].sel(estimate=name, drop=True)
                for name in ESTIMATES
            }
        )

    def exceedance(self) -> pd.DataFrame:
        """The probability that a depth is exceeded in a year, and in any one storm."""
        results = self.results.sel(depth=self.depths)
        rate = _part(results["rate"], "median")
        return _frame(
            _ends(within_a_year(results["rate"]), "annual_probability")
            | _ends(results["chance"], "storm_probability", "storm_")
            | {
                "return_period_years": 1 / rate,
                "monte_carlo_error": _part(results["rate"], "error"),
                "record_probability": within_a_year(results["record_rate"]),
                "beyond_record": ~(rate * self.arrivals.years >= 1),
            }
        )

    def areal_reduction(self) -> pd.DataFrame:
        """The average depth over the depth at a point with the same duration and return period."""

        def ratio(levels: xr.DataArray) -> xr.DataArray:
            point, average = (levels.sel(statistic=s, drop=True) for s in ("point", "average"))
            return (average / point.where(point > 0)).where(self._gauges_inside() > 1)

        return _frame(
            _ends(self.results["reduction"], "factor")
            | {
                "monte_carlo_error": _part(self.results["reduction"], "error"),
                "record_factor": ratio(self.results["record_level"]),
                "as_gauged_factor": ratio(_part(self.results["gauged_level"], "median")),
                "beyond_record": self.results["beyond_record"],
            }
        )

    def record(self) -> pd.DataFrame:
        """The record's own depths from the largest down, each with its empirical return period."""
        results = self.results
        table = _frame(
            {"depth_mm": results["ranked_depth"], "return_period_years": 1 / results["ranked_rate"]}
        )
        # Where durations run across storms, those that belong to another's event have no depth.
        events = table["depth_mm"] > 0 if isinstance(self.arrivals, WholeYears) else slice(None)
        return table.loc[events].reset_index(drop=True)

    def check(self) -> pd.DataFrame:
        """The record's largest storms beside those of simulated records from the same gauges."""
        checks = []
        for name, statistic, minutes in product(self.catchments, WORDS, self.key_durations):
            one = self.results.sel(catchment=name, statistic=statistic, duration=minutes)
            label = f"{LARGEST} largest depths {WORDS[statistic]} in {duration_words(minutes)}"
            label += f" in {name}" * (len(self.catchments) > 1)
            observed, replicated = one["record_largest"].item(), one["replicated_largest"]
            key = f"{name}: {statistic}, {duration_words(minutes)}"
            checks.append(predictive_check(key, f"mean of the {label}", observed, replicated, "mm"))
        return check_table(checks)

    def _gauges_inside(self) -> xr.DataArray:
        gauges = positions(self.fit.storms).T
        counts = [shapely.intersects_xy(c.shape, *gauges).sum() for c in self.catchments.values()]
        return xr.DataArray(counts, {"catchment": list(self.catchments)})

    def geometry(self) -> pd.DataFrame:
        """Each catchment's size and patches, and how it lies to the gauge network."""
        network = outline(self.fit.storms)
        shapes = np.array([catchment.shape for catchment in self.catchments.values()])
        areas, counts = shapely.area(shapes), [len(c.shares) for c in self.catchments.values()]
        columns = {
            "catchment": list(self.catchments),
            "area_km2": areas,
            "patches": counts,
            "patch_km": np.sqrt(areas / counts),
            "gauges_inside": self._gauges_inside().values,
            "share_outside_network": shapely.area(shapely.difference(shapes, network)) / areas,
            "km_from_network": shapely.distance(shapes, network),
        }
        return pd.DataFrame(columns)

    def _tail_notes(self) -> list[str]:
        """Where the record tops the rarest design depth too often for chance.

        The checks average several storms, and can pass although one or two lie far out.
        """
        rarest = self.results.sel(duration=self.key_durations).isel(period=-1)
        period, years = rarest["period"].item(), self.arrivals.years
        limits = _part(rarest["gauged_level"], "median") * MARGIN
        counts = (rarest["ranked_depth"] > limits).sum("rank")
        notes = []
        for name in self.catchments:
            each = counts.sel(catchment=name).to_series()
            worst = dict(zip(each.index.names, each.index[each.argmax()], strict=True))
            if poisson.sf(each.max() - 1, years / period) < _LEAST_CHANCE:
                notes.append(
                    f"In {name}, the {period:.4g}-year depth {WORDS[str(worst['statistic'])]} in "
                    f"{duration_words(worst['duration'])} was exceeded by {each.max()} of the "
                    f"storms of {years:.1f} years. The model's rare depths are likely too low."
                )
        return notes

    def cautions(self) -> list[str]:
        """Where the numbers say more than the record can."""
        notes = [*self._tail_notes(), *sparse_notes(self.fit), *self.arrivals.notes()]
        typed = self.fit.model.typed
        if (beyond := self.results["beyond_record"]).any():
            notes.append(
                f"The record amounts to {self.arrivals.years:.1f} years. Return periods of "
                f"{self.results['period'][beyond].values[0]:.4g} years and more outrun it. "
                "They rest on the shape of the model's tail, "
                + ("and much on its prior." if typed else "which the bands take on trust.")
            )
        network_area = outline(self.fit.storms).area
        for row in self.geometry().to_dict("records"):
            name, share, away = (
                row["catchment"],
                row["share_outside_network"],
                row["km_from_network"],
            )
            if share > _TOLERABLE_OUTSIDE:
                where = f"{name} lies {away:.1f} km" if away else f"{share:.0%} of {name} lies"
                notes.append(
                    f"{where} outside the gauge network, and is given the network's climate."
                )
            if row["area_km2"] > 1.5 * network_area:
                notes.append(
                    f"{name} is larger than the network. The model's storms have no edge, so its "
                    "average depths and areal reduction factors are likely too high."
                )
            if row["patches"] == 1:
                notes.append(
                    f"{name} is smaller than the gauges resolve, so it counts as one point, with "
                    "no areal reduction. A smaller --patch would divide it."
                )
            if not row["gauges_inside"]:
                notes.append(
                    f"{name} holds no gauge, so the record's values are the nearest gauges'."
                )
        error = _part(self.results["level"], "error")
        if (error > _TOLERABLE_ERROR).any():
            worst = error.max().item()
            notes.append(f"Monte Carlo error reaches {worst:.0%} of a depth. Raise --simulations.")
        if error.isnull().any():
            notes.append(
                "Some depths are blank: their return period is shorter than the time between "
                "storms, or too long for this many --simulations."
            )
        return notes

"""Design rainfall as tables, with its checks and cautions."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.stats import norm, poisson

from bayesrain.arrays import Bools, Floats
from bayesrain.design.amounts import Trial
from bayesrain.design.areal import LARGEST
from bayesrain.design.catchment import Catchment, read_events
from bayesrain.design.classical import ESTIMATES
from bayesrain.design.climate import Climate
from bayesrain.design.fields import outline
from bayesrain.design.frequency import RARITIES, Ranked, at_rarities
from bayesrain.design.likeness import likeness
from bayesrain.design.placing import sparse_notes
from bayesrain.design.record import clock_of, times_of
from bayesrain.design.warming import Warming
from bayesrain.inference.checks import check_table, predictive_check
from bayesrain.inference.diagnostics import INTERVAL
from bayesrain.storms.ensemble import positions
from bayesrain.storms.fit import StormFit

WORDS = {"point": "at a point", "average": "on average", "anywhere": "anywhere"}
#: A band reaches so many standard errors either way.
BAND = float(norm.ppf(INTERVAL[1]))
_KEYS = ["catchment", "statistic", "duration_min"]
# To exceed a depth is to top it by this, so that single precision cannot lift whole tips over it.
_MARGIN = 1 + 1e-6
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


def key_durations(minutes: Floats) -> Floats:
    """The shortest of some durations, and those nearest an hour and a day."""
    nearest = [int(np.abs(np.log(minutes / usual)).argmin()) for usual in (60, 1440)]
    return np.unique(minutes[[0, *nearest]])


def within_a_year(rates: Floats) -> Floats:
    """The probability of at least one event in a year, from the events a year."""
    return -np.expm1(-rates)


def rates_of(curve: Floats, depths: Floats) -> Floats:
    """The events a year that exceed some mm, on a curve of log mm along `RARITIES`."""
    known = np.isfinite(curve)
    if not known.any():
        return np.full(len(depths), np.nan)
    rising = np.maximum.accumulate(curve[known])
    return np.asarray(np.exp(-np.interp(np.log(depths), rising, RARITIES[known], np.nan, np.nan)))


@dataclass(frozen=True, repr=False)
class DesignRainfall:
    """What `design_rainfall` returns.

    In every table `statistic` is "point" (at one place in the catchment), "average" (over it) or
    "anywhere" (in its wettest patch), and a `duration_min` of infinity is the whole storm. `low`
    and `high` bound a 90% band, and `monte_carlo_error` is the relative standard error that the
    simulation adds. A value too common or too rare to estimate is NaN.
    """

    fit: StormFit
    trial: Trial
    catchments: dict[str, Catchment]
    #: The arrays behind the tables.
    curves: xr.Dataset
    #: The return periods in years, and the mm, that the tables list.
    periods: Floats
    depths: Floats
    design_life: float
    warming: Warming

    def __repr__(self) -> str:
        return f"<DesignRainfall: {', '.join(self.catchments)}>"

    @property
    def climate(self) -> Climate:
        """What the record says of amounts."""
        return self.trial.amounts.climate

    @property
    def is_areal(self) -> bool:
        """Whether catchments were given."""
        return self.curves.sizes["statistic"] > 1

    @cached_property
    def recorded(self) -> dict[tuple[str, str, float], Ranked]:
        """The record's events by catchment, statistic and duration, dated by their last steps."""
        record, storms, found = self.climate.record, self.fit.storms, {}
        starts, minutes = clock_of(storms, "start"), self.curves["duration"].values
        spans = starts, starts + storms["step_count"].values
        for name, catchment in self.catchments.items():
            shares = catchment.gauge_shares
            read = read_events(record.series, shares, minutes, spans, len(shares))
            for key in product(self.curves["statistic"].values, minutes):
                events, counts = read[key]
                rates = counts * record.yearly(events.ends)
                found[name, *key] = Ranked.of(events.depths, rates, events.ends)
        return found

    def curve(self, key: tuple[str, str, float], view: str = "true") -> Floats:
        """The (3, rarity) log mm of a catchment, statistic and duration: central, low and high."""
        one = self._at(key).sel(view=view)
        return np.asarray(one["log"].values + BAND * np.outer([0, -1, 1], one["error"].values))

    def _at(self, key: tuple[str, str, float]) -> xr.Dataset:
        return self.curves.sel(catchment=key[0], statistic=key[1], duration=key[2])

    def _beyond_record(self, periods: Floats) -> Bools:
        # The margin keeps a leap day from deciding whether ten years show a ten-year storm.
        return ~(periods <= self.climate.record.years * 1.001)

    @cached_property
    def _levels(self) -> pd.DataFrame:
        """`idf`, with the whole storm."""
        tables, rarities = [], np.log(self.periods)
        for key, seen in self.recorded.items():
            true, gauged = (
                np.exp(at_rarities(self.curve(key, view), rarities)) for view in ("true", "gauged")
            )
            one, rate = self._at(key).sel(view="true"), true * 60 / key[2]
            columns = dict(zip(_KEYS, key, strict=True)) | {
                "return_period_years": self.periods,
                **dict(zip(("depth_mm", "low", "high"), true, strict=True)),
                **dict(
                    zip(("intensity_mm_h", "intensity_low", "intensity_high"), rate, strict=True)
                ),
                "monte_carlo_error": one["monte_carlo_error"].item(),
                "record_mm": np.where(self._beyond_record(self.periods), np.nan, seen.at(rarities)),
                "as_gauged_mm": gauged[0],
                "beyond_record": self._beyond_record(self.periods),
                "annual_probability": within_a_year(1 / self.periods),
                "as_gauged_low": gauged[1],
                "as_gauged_high": gauged[2],
                **{
                    f"{name}_mm": f(seen.depths, seen.rates, self.periods)
                    for name, f in ESTIMATES.items()
                },
                "straddling_factor": one["allowance"].item(),
                "design_life_probability": within_a_year(self.design_life / self.periods),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def idf(self) -> pd.DataFrame:
        """Depth and intensity by duration and return period, beside the record's own.

        `depth_mm` includes any warming, and the `straddling_factor` for peaks that fall across the
        record's steps. `as_gauged_mm` includes neither, and is the one to set beside `record_mm`
        and the classical estimates `pareto_mm`, `pareto_fixed_mm` and `smev_mm`.
        `annual_probability` and `design_life_probability` are chances of exceeding the depth.
        """
        return self._levels[np.isfinite(self._levels["duration_min"])].reset_index(drop=True)

    def exceedance(self) -> pd.DataFrame:
        """The probability that a depth is exceeded in a year, and in any one storm."""
        tables, depths = [], self.depths
        for key, seen in self.recorded.items():
            rates = np.array([rates_of(curve, depths) for curve in self.curve(key)])
            yearly, each = within_a_year(rates), np.minimum(rates / self.climate.storms_a_year, 1)
            one = self._at(key).sel(view="true")
            nearby = rates_of(one["log"].values + one["monte_carlo_error"].item(), depths)
            columns = dict(zip(_KEYS, key, strict=True)) | {
                "depth_mm": depths,
                **dict(zip(("annual_probability", "low", "high"), yearly, strict=True)),
                **dict(zip(("storm_probability", "storm_low", "storm_high"), each, strict=True)),
                "return_period_years": 1 / rates[0],
                "monte_carlo_error": np.log(nearby / rates[0]),
                "record_probability": within_a_year(
                    (seen.depths > depths[:, None] * _MARGIN) @ seen.rates
                ),
                "beyond_record": self._beyond_record(1 / rates[0])
                & (depths > seen.depths.min(initial=0)),
                "design_life_probability": within_a_year(self.design_life * rates[0]),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def areal_reduction(self) -> pd.DataFrame:
        """The average depth over the depth at a point with the same duration and return period.

        It has no rows if no catchment was given.
        """
        keys = ["catchment", "duration_min", "return_period_years"]
        point, average = (
            self._levels[self._levels["statistic"] == name].set_index(keys)
            for name in ("point", "average")
        )
        point, pairs = point.loc[average.index], average.index.droplevel(-1)
        errors = np.array(
            [
                self._at((name, "average", each))["ratio_error"].sel(view="true").item()
                for name, each in pairs
            ]
        )
        gauged = self._gauges_inside()[pairs.get_level_values(0)].to_numpy() > 1
        factor = (average["depth_mm"] / point["depth_mm"]).clip(upper=1)
        columns = {
            "factor": factor,
            "low": factor * np.exp(-BAND * errors),
            "high": (factor * np.exp(BAND * errors)).clip(upper=1),
            "monte_carlo_error": average["monte_carlo_error"],
            "record_factor": (average["record_mm"] / point["record_mm"]).where(gauged),
            "as_gauged_factor": (average["as_gauged_mm"] / point["as_gauged_mm"]).where(gauged),
            "beyond_record": average["beyond_record"],
        }
        return pd.DataFrame(columns).reset_index()

    def record(self) -> pd.DataFrame:
        """The record's own events from the largest down, with their dates and return periods.

        `return_period_years` goes by an event's rank, and `fitted_return_period_years` by the curve
        as gauged. Where several gauges stand for a point, their events are pooled and thinned.
        """
        tables, record = [], self.climate.record
        for key, seen in self.recorded.items():
            passed = np.cumsum(seen.rates)
            whole = seen.rates / record.yearly(seen.when)
            rows = np.flatnonzero(np.diff(np.floor(np.cumsum(whole) + 1e-6), prepend=0))
            columns = dict(zip(_KEYS, key, strict=True)) | {
                "rank": np.arange(1, len(rows) + 1),
                "depth_mm": seen.depths[rows],
                "return_period_years": 1 / passed[rows],
                "end": times_of(self.fit.storms, seen.when[rows] + 1),
                "fitted_return_period_years": 1
                / rates_of(self.curve(key, "gauged")[0], seen.depths[rows]),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def arrivals(self) -> pd.DataFrame:
        """The record's storms in each month and in a year, with a 90% interval."""
        return self.climate.record.arrivals(self.fit.storms)

    @cached_property
    def _likeness(self) -> pd.DataFrame:
        return likeness(self.climate.record, self.trial.held(), self.trial.years)

    def years(self) -> pd.DataFrame:
        """Statistics of the record, beside the mean and 90% range of simulated records as long.

        `class` is the month, the hour of the day, the least days of a dry spell, or the hours over
        which rain is summed for its variance, skewness and autocorrelation.
        """
        return self._likeness.copy()

    def _checked(self) -> list[tuple[str, str, float]]:
        return list(
            product(self.catchments, self.curves["statistic"].values, self.curves["checked"].values)
        )

    def check(self) -> pd.DataFrame:
        """The record's largest events beside those of simulated records from the same gauges."""
        checks = []
        for name, statistic, minutes in self._checked():
            label = f"{LARGEST} largest depths {WORDS[statistic]} in {duration_words(minutes)}"
            label += f" in {name}" * (len(self.catchments) > 1)
            observed = self.recorded[name, statistic, minutes].largest(
                LARGEST, self.climate.record.years
            )
            replicated = self.curves["replicated"].sel(
                catchment=name, statistic=statistic, checked=minutes
            )
            key = f"{name}: {statistic}, {duration_words(minutes)}"
            checks.append(predictive_check(key, f"mean of the {label}", observed, replicated, "mm"))
        return check_table(checks)

    def _gauges_inside(self) -> pd.Series:
        gauges = positions(self.fit.storms).T
        counts = [shapely.intersects_xy(c.shape, *gauges).sum() for c in self.catchments.values()]
        return pd.Series(counts, list(self.catchments))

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
            "gauges_inside": self._gauges_inside().to_numpy(),
            "share_outside_network": shapely.area(shapely.difference(shapes, network)) / areas,
            "km_from_network": shapely.distance(shapes, network),
        }
        return pd.DataFrame(columns)

    def _tail_notes(self) -> list[str]:
        """Where the record tops the rarest design depth too often for chance.

        The checks average several storms, and can pass although one or two lie far out.
        """
        period, years, notes = self.periods[-1], self.climate.record.years, {}
        for key in self._checked():
            (limit,) = np.exp(at_rarities(self.curve(key, "gauged")[0], np.log([period])))
            seen = self.recorded[key]
            count = int(seen.rates[seen.depths > limit * _MARGIN].sum() * years + 0.1)
            if poisson.sf(count - 1, years / period) < _LEAST_CHANCE:
                notes[key[0]] = (
                    f"In {key[0]}, the {period:.4g}-year depth {WORDS[key[1]]} in "
                    f"{duration_words(key[2])} was exceeded by {count} of the storms of "
                    f"{years:.1f} years. The rare depths are likely too low."
                )
        return list(notes.values())

    def _catchment_notes(self) -> list[str]:
        notes, network_area = sparse_notes(self.fit), outline(self.fit.storms).area
        for row in self.geometry().to_dict("records"):
            name, share, away = (
                row[key] for key in ("catchment", "share_outside_network", "km_from_network")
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
        return notes

    def cautions(self) -> list[str]:
        """Where the numbers say more than the record can."""
        notes = [*self._tail_notes(), *self.climate.notes(), *self.warming.notes]
        notes += self.trial.amounts.notes()
        if (beyond := self._beyond_record(self.periods)).any():
            daily = self.climate.daily
            notes.append(
                f"The record amounts to {self.climate.record.years:.1f} years"
                f"{f', and the daily totals to {daily.years:.0f}' if daily else ''}. Return "
                f"periods of {self.periods[beyond][0]:.4g} years and more outrun the record, and "
                "rest partly on how depths grow with rarity in long records elsewhere."
            )
        if self.is_areal:
            notes += self._catchment_notes()
        if (worst := self.idf()["monte_carlo_error"].max()) > _TOLERABLE_ERROR:
            notes.append(f"Monte Carlo error reaches {worst:.0%} of a depth. Raise --simulations.")
        if self.idf()["depth_mm"].isna().any():
            notes.append(
                "Some depths are blank: their return period is shorter than the time between "
                "events, or the record holds too few events that last so long."
            )
        return notes

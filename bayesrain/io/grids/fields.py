"""What a reader looks for, and what a file holds of it, in the same terms for every format."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bayesrain.arrays import Ints
from bayesrain.io.grids.mask import Packing
from bayesrain.io.grids.place import Grid

type Role = Literal["rain", "u", "v"]

REAL_CALENDAR = "proleptic_gregorian"
#: Names of total precipitation, and then its CF standard names, each most wanted first.
RAIN_NAMES = (
    *("tp", "pr", "apcp", "tot_prec", "precipitation", "precip", "prcp", "rain", "rainfall"),
    *("prate", "mtpr", "avg_tprate", "tprate", "prectot", "prect"),
    *("precipitation_amount", "lwe_thickness_of_precipitation_amount", "precipitation_flux"),
    *("lwe_precipitation_rate", "rainfall_amount", "thickness_of_rainfall_amount"),
    *("rainfall_rate", "rainfall_flux"),
)
_RAIN_WORDS = ("precip", "rain", "reflectivity", "dbz")
# Of ECMWF's 137 model levels, number 105 lies near 700 hPa, and the number falls 1 in 150 m.
ECMWF_LEVELS, _ECMWF_STEERING_LEVEL = 137, 105


@dataclass(frozen=True, kw_only=True)
class Search:
    """What a reader wants of its files.

    Attributes
    ----------
    variable
        The name of the rain, if the user gave it.
    guess
        Whether an image of any name may be the rain, where none has a usual one.
    wind, chances
        Whether to find wind as well, and whether the rain must be an ensemble or probabilities.
    seen
        Gathers every name that was met, for messages.
    """

    variable: str | None = None
    guess: bool = False
    wind: bool = False
    chances: bool = False
    seen: set[str] = field(default_factory=set)

    def rank(self, name: str, meaning: str = "") -> int | None:
        """How well a name and a CF standard name fit the rain: least is best, None not at all."""
        self.seen.add(name)
        if self.variable is not None:
            fits = name.lower() == self.variable.lower()
            return int(name != self.variable) if fits else None
        words = name.lower(), meaning.lower()
        if usual := [RAIN_NAMES.index(word) for word in words if word in RAIN_NAMES]:
            return min(usual)
        hinted = any(hint in word for hint in _RAIN_WORDS for word in words)
        return len(RAIN_NAMES) + (not hinted) if self.guess else None


@dataclass(frozen=True, order=True)
class Level:
    """A pressure in hPa, a height in m, the number of a model level, or no stated level."""

    kind: Literal["pressure", "height", "ecmwf", "other", "unstated"] = "unstated"
    value: float = 0.0

    def from_steering_level(self) -> float:
        """Roughly how many km lie between this level and 700 hPa, whose wind steers rain."""
        if self.kind == "pressure":
            return float(abs(8 * np.log(max(self.value, 1e-3) / 700)))
        if self.kind == "ecmwf":
            return 0.15 * abs(self.value - _ECMWF_STEERING_LEVEL)
        return abs(self.value / 1000 - 3) if self.kind == "height" else np.inf

    def __str__(self) -> str:
        words = {"pressure": "{:g} hPa", "height": "{:g} m", "unstated": "an unstated level"}
        return words.get(self.kind, "model level {:g}").format(self.value)


@dataclass(frozen=True, order=True)
class Threshold:
    """The amount or rate that a field gives the probability of exceeding, or of staying `below`."""

    value: float
    units: str
    below: bool


@dataclass(frozen=True, kw_only=True)
class Field:
    """Frames of one variable, at one level and of one member, which are read only on request.

    Attributes
    ----------
    rank
        Among variables of one role, the least is used.
    starts, ends
        Each frame's interval in seconds since 1970 of its `calendar`, where the file states them.
    maybe_hourly
        Whether its maker is known to issue hourly totals at wider spacings, without saying so.
    along_grid
        Whether a wind component lies along the grid's axis, rather than east or north.
    grid_key
        Equal for fields on one grid, so that only one of them need build it.
    read
        Takes slices of frames, rows and columns; returns the stored numbers as (frame, y, x).
    """

    name: str
    source: str
    units: str
    role: Role = "rain"
    rank: int = 0
    level: Level = Level()
    member: Hashable = None
    threshold: Threshold | None = None
    calendar: str = REAL_CALENDAR
    starts: Ints | None = None
    ends: Ints | None
    maybe_hourly: bool = False
    along_grid: bool = False
    grid_key: Hashable
    grid: Callable[[], Grid]
    packing: Packing = field(default_factory=Packing)
    read: Callable[[slice, slice, slice], np.ndarray]


def seconds(*dates: object) -> Ints:
    """Dates in UTC as a `Field` holds them."""
    return np.array(dates, "datetime64[s]").astype(np.int64)

"""The dataset that holds storms, observed or simulated.

Storms differ in length, so their steps lie end to end in ``rain(step, gauge)``, in mm, and storm
i is the ``step_count[i]`` rows from ``first_step[i]``. ``depth(storm, gauge)`` holds the totals.
Both are NaN, all through a storm, at a gauge that missed too much of it. Selecting storms with
``isel(storm=...)`` keeps the dataset valid. The attributes are the fields of `StormRule`.

Storms from a record also hold the rest of it: ``light_rain(light_start, gauge)``, the mm in each
step outside the storms in which some gauge was wet, and ``reported(day, gauge)``, which is true
where a gauge recorded nearly all of a day.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Self

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.errors import InputError

MIN_STORMS = 10
MIN_GAUGES = 1


@dataclass(frozen=True)
class StormRule:
    """How rain is recorded, and what counts as a storm."""

    step_minutes: float
    #: The gauges' resolution; 0 where they record any amount.
    tip_mm: float
    dry_gap_minutes: float
    min_depth_mm: float
    min_wet_gauges: int
    #: So much in an hour at any one gauge is a storm too. Fits of formats 1 and 2 have no limit.
    cloudburst_mm: float = np.inf

    @classmethod
    def of(cls, storms: xr.Dataset) -> Self:
        """The rule that made `storms`."""
        names = [field.name for field in fields(cls) if field.name in storms.attrs]
        return cls(**{name: np.asarray(storms.attrs[name]).item() for name in names})

    @property
    def gap_steps(self) -> int:
        """The number of dry steps that ends a storm."""
        return max(1, int(np.ceil(self.dry_gap_minutes / self.step_minutes - 1e-9)))


def make_storms(rains: Sequence[Floats], gauges: xr.Dataset, rule: StormRule) -> xr.Dataset:
    """Join (step, gauge) arrays, one per storm, on the gauges of a record or of other storms."""
    counts = np.array([len(rain) for rain in rains])
    depth = np.array([rain.sum(axis=0, dtype=float) for rain in rains])
    coords = {name: coord for name, coord in gauges.coords.items() if coord.dims == ("gauge",)}
    attrs = {"crs": gauges.attrs["crs"]} if "crs" in gauges.attrs else {}
    return xr.Dataset(
        {
            "rain": (("step", "gauge"), np.concatenate(rains, dtype=np.float32), {"units": "mm"}),
            "depth": (("storm", "gauge"), depth, {"units": "mm"}),
            "first_step": ("storm", np.cumsum(counts) - counts),
            "step_count": ("storm", counts),
        },
        coords={"storm": np.arange(len(rains)), **{k: v.variable for k, v in coords.items()}},
        attrs=attrs | asdict(rule),
    )


def each_rain(storms: xr.Dataset) -> Iterator[Floats]:
    """Yield each storm's (step, gauge) rain in mm."""
    rain = storms["rain"].values
    for first, count in zip(storms["first_step"].values, storms["step_count"].values, strict=True):
        yield rain[first : first + count]


def positions(gauges: xr.Dataset) -> Floats:
    """The (gauge, 2) coordinates in km."""
    return np.column_stack([gauges["x"].values, gauges["y"].values]).astype(float)


def require_enough(storms: xr.Dataset) -> None:
    """Refuse storms that cannot support a hierarchical fit."""
    points = positions(storms)
    if len(unplaced := storms["gauge"].values[~np.isfinite(points).all(axis=1)]):
        raise InputError(f"Gauge {unplaced[0]} has no coordinates. Add it to the gauge table.")
    reporting = points[np.isfinite(storms["depth"].values).any(axis=0)]
    if len(reporting) < MIN_GAUGES:
        raise InputError("Too few gauges: none reports in any storm. Add a gauge that does.")
    if len(reporting) > 1 and len(np.unique(reporting, axis=0)) == 1:
        raise InputError(
            f"Too few gauges: all {len(reporting)} report from the same place. "
            "Check their coordinates, or keep only one of them."
        )
    if storms.sizes["storm"] < MIN_STORMS:
        raise InputError(
            f"Too few storms: the record has {storms.sizes['storm']}, and a fit needs at least "
            f"{MIN_STORMS}. Use a longer record, or lower --min-depth."
        )

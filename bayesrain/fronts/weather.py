"""What the model needs of fields of rain and wind: their grid, their step and a threshold."""

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.errors import InputError
from bayesrain.io.weather.grid import MAX_PIXELS

MIN_STEPS, MAX_STEPS = 3, 2000
MAX_PIXEL_STEPS = 50_000_000


def step_minutes(weather: xr.Dataset) -> float:
    """The time between steps, which must be even."""
    times = weather["time"].values
    if times.dtype.kind not in "MO":
        raise InputError("The coordinate `time` must hold dates.")
    gaps = np.diff(times).astype("timedelta64[s]").astype(float) / 60
    if gaps.min() <= 0 or np.ptp(gaps) > 0:
        raise InputError("Times must rise in even steps. Give absent steps as missing values.")
    return float(gaps[0])


def pixel_sizes(weather: xr.Dataset) -> Floats:
    """The width and height (2, y, x) of each pixel in km."""
    if "pixel_width" in weather.variables:
        return np.stack([weather[f"pixel_{side}"].values for side in ("width", "height")])
    spacings = [np.diff(weather[axis].values) for axis in "xy"]
    if any(gaps.min() <= 0 or np.ptp(gaps) > 0.01 * gaps.min() for gaps in spacings):
        raise InputError("x and y must rise in even steps, in km. Use `sortby`, or `read_weather`.")
    return np.array([gaps.mean() for gaps in spacings])[:, None, None]


def check_weather(weather: xr.Dataset) -> None:
    """Refuse data that are misshapen, too short or too large."""
    if "rain" not in weather or set(weather["rain"].dims) != {"time", "y", "x"}:
        raise InputError("The data need rain(time, y, x) in mm per step, as `read_weather` gives.")
    if ("u" in weather) != ("v" in weather):
        raise InputError("The wind needs both of its components, u and v.")
    steps, rows, columns = (weather.sizes[dim] for dim in ("time", "y", "x"))
    if not MIN_STEPS <= steps <= MAX_STEPS:
        raise InputError(
            f"The rain has {steps} steps, and a fit takes {MIN_STEPS} to {MAX_STEPS}. Give the "
            "files of one event, or choose its period with --start and --end."
        )
    if min(rows, columns) < 2:
        raise InputError(f"The grid is {rows} x {columns}, and must be at least 2 x 2 pixels.")
    if rows * columns > MAX_PIXELS or steps * rows * columns > MAX_PIXEL_STEPS:
        raise InputError(
            f"{steps} steps of {rows} x {columns} pixels are over the limits of {MAX_PIXELS:,} "
            f"pixels a step and {MAX_PIXEL_STEPS:,} in all. Use --lonlat-box, --coarsen or --end."
        )


def quantile_threshold(weather: xr.Dataset, quantile: float, floor: float = 0.0) -> xr.DataArray:
    """Each pixel's `quantile` of rain over time (0.9995 in the paper), but at least `floor` mm."""
    rain = weather["rain"]
    recorded = rain.notnull().any("time")
    levels = rain.where(recorded, 0).quantile(quantile, "time", skipna=bool(rain.isnull().any()))
    return levels.drop_vars("quantile").clip(min=floor).where(recorded)


def on_grid(field: xr.DataArray, rain: xr.DataArray) -> np.ndarray:
    """A field's values as (time, y, x)."""
    try:
        xr.align(field, rain, join="exact")
        return field.broadcast_like(rain).transpose("time", "y", "x").values
    except ValueError:
        raise InputError(f"The {field.name} is not on the grid of the rain.") from None

"""The rain of simulated cells, at any sites or as images."""

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.cells.simulate import MAX_VALUES
from bayesrain.io.limits import require_within
from bayesrain.radar.field.integrals import gauss_legendre
from bayesrain.radar.field.lecam import LeCamField, Pixel, pixel_sides
from bayesrain.radar.field.marks import GAUSSIAN
from bayesrain.radar.field.simulate import deposit
from bayesrain.radar.field.simulate.cells import cell_profile, draw_cells

_START = np.datetime64("2000-01-01", "ns")


def _rules(field: LeCamField, pixel: Floats, interval: float) -> deposit.Rules:
    """Quadrature over a pixel and the interval before a stamp, finer where cells are small."""
    pace = np.hypot(*field.velocity) / field.cell_radius + (field.decay_rate or 0.0)
    pace += 0.0 if field.aging is None else 4 / field.aging.lifetime
    sharpness = 3 if field.kernel.bounded else 1

    def rule(length: float, scale: float, most: int, before: float) -> Floats:
        count = int(np.clip(1 + np.ceil(sharpness * length * scale), 1, most))
        nodes, weights = gauss_legendre(count)
        return np.column_stack([(nodes - before) * length, weights])

    easts, norths = (rule(side, 1 / field.cell_radius, 5, 0.5) for side in pixel)
    return rule(interval, pace, 24, 1.0), easts, norths


def _grid(xs: Floats, ys: Floats) -> tuple[deposit.Axis, deposit.Axis] | None:
    """The axes of the even grid that these sites fill, row by row, if they do."""
    x, y = (np.linspace(v.min(), v.max(), len(np.unique(v))) for v in (xs, ys))
    if min(len(x), len(y)) < 2 or len(x) * len(y) != len(xs):
        return None
    if not np.allclose(np.reshape(np.meshgrid(x, y), (2, -1)), [xs, ys], rtol=0, atol=1e-6):
        return None
    return (x[0], x[1] - x[0], len(x)), (y[0], y[1] - y[0], len(y))


def simulate_sites(
    field: LeCamField,
    sites: Floats,
    frames: int,
    step: float,
    *,
    seed: int,
    pixel: Pixel = 0.0,
    interval: float = 0.0,
) -> Floats:
    """Intensity (frame, site) in mm/min at any `sites` (x, y), every `step` minutes.

    With a `pixel` or an `interval`, each value is a mean over that.
    """
    require_within(frames * len(sites), MAX_VALUES, "Frames times places", "Ask for fewer.")
    sides, times = pixel_sides(pixel), interval + step * np.arange(frames, dtype=float)
    low, high = sites.min(axis=0) - sides, sites.max(axis=0) + sides
    rng = np.random.default_rng(seed)
    cells = draw_cells(field, low, high, times[-1] + 1e-6, rng)
    order = np.lexsort(sites.T)
    xs, ys = np.ascontiguousarray(sites[order].T, float)
    rain = np.zeros((frames, len(sites)), np.float32)
    given = (
        np.column_stack(list(vars(cells).values())),
        (float(field.decay_rate or 0.0), float(field.growth_time or 0.0)),
        *cell_profile(field),
        times,
        _rules(field, sides, interval),
    )
    if field.kernel == GAUSSIAN and (axes := _grid(xs, ys)):
        deposit.gaussians_on_grid(*given, axes, rain)
    else:
        ys, firsts = np.unique(ys, return_index=True)
        deposit.at_sites(*given, (ys, np.append(firsts, len(xs)), xs), rain)
    if field.noise is not None:
        variance = np.log1p(field.noise**2)
        rain *= rng.lognormal(-variance / 2, np.sqrt(variance), rain.shape)
    return rain[:, np.argsort(order)]


def simulate_radar(
    field: LeCamField,
    *,
    frames: int,
    shape: tuple[int, int],
    seed: int,
    pixel_size: Pixel = 1.0,
    step: float = 5.0,
    interval: float = 0.0,
) -> xr.DataArray:
    """Images of `shape` (rows, columns) as `read_radar` returns them: means over each pixel.

    They are snapshots unless `interval` gives the minutes that each averages over.
    """
    require_within(
        frames * shape[0] * shape[1], MAX_VALUES, "Frames times pixels", "Ask for fewer."
    )
    x, y = (
        np.arange(n) * side for n, side in zip(shape[::-1], pixel_sides(pixel_size), strict=True)
    )
    sites = np.array(np.meshgrid(x, y)).reshape(2, -1).T
    rain = simulate_sites(
        field, sites, frames, step, seed=seed, pixel=pixel_size, interval=interval
    )
    return xr.DataArray(
        rain.reshape(frames, *shape),
        dims=("time", "y", "x"),
        coords={
            "time": _START + np.round(np.arange(frames) * step * 60).astype("timedelta64[s]"),
            "y": ("y", y, {"units": "km"}),
            "x": ("x", x, {"units": "km"}),
        },
        name="rain",
        attrs={"units": "mm/min", "step": float(step), "interval": float(interval)},
    )

"""Areas as sets of pixels: the user's polygons, and the squares on which forecasts are scored."""

from collections.abc import Iterable

import numpy as np
import pyproj
import shapely
import xarray as xr
from scipy import sparse

from bayesrain.arrays import Bools, Floats
from bayesrain.errors import InputError
from bayesrain.io.polygons import Areas

# In pixels. Any more of an area that runs off the grid is left out.
_WIDEST_MARGIN = 100


def area_pixels(areas: Areas, grid: xr.Dataset | xr.DataArray, margin: int = 0) -> dict[str, Bools]:
    """The pixels whose centres lie in each area, or the one pixel that holds a small area.

    An area off the grid gets no pixels. On a grid with no `lon` and `lat`, areas are in km. The
    grid is first continued for `margin` pixels on every side.
    """
    has_place = "lon" in grid.coords
    x, y = (grid["lon"], grid["lat"]) if has_place else np.meshgrid(grid["x"], grid["y"])
    x, y = (np.pad(each, margin, "reflect", reflect_type="odd") for each in (x, y))
    if has_place and areas.crs is None:
        x = (x + 180) % 360 - 180
    elif has_place:
        x, y = pyproj.Transformer.from_crs("OGC:CRS84", areas.crs, always_xy=True).transform(x, y)
    half_diagonal = np.median(np.hypot(x[1:, 1:] - x[:-1, :-1], y[1:, 1:] - y[:-1, :-1])) / 2
    masks = {}
    for name, shape in areas.shapes.items():
        masks[name] = shapely.contains_xy(shape, x, y)
        if not masks[name].any():
            point = shape.representative_point()
            distances = np.hypot(x - point.x, y - point.y)
            masks[name].flat[distances.argmin()] = distances.min() <= half_diagonal * 1.01
    if not any(mask.any() for mask in masks.values()):
        raise InputError(
            f"{areas.source}: no area lies on the grid, which spans {x.min():g} to {x.max():g} "
            f"east and {y.min():g} to {y.max():g} north. Check the order of the coordinates."
        )
    return masks


def overhanging(areas: Areas, grid: xr.Dataset) -> tuple[dict[str, Bools], int]:
    """`area_pixels` with the least margin that holds them all, and that margin."""
    masks = area_pixels(areas, grid, _WIDEST_MARGIN)
    held = np.logical_or.reduce(list(masks.values()))
    at = np.argwhere(held)
    cut = int(min(at.min(), (held.shape - at - 1).min(), _WIDEST_MARGIN))
    kept = np.s_[cut : -cut or None]
    return {name: mask[kept, kept] for name, mask in masks.items()}, _WIDEST_MARGIN - cut


def membership(areas: Iterable[Bools]) -> sparse.csr_array:
    """Which of the flattened pixels belong to each area, as (area, pixel)."""
    rows = [sparse.csr_array(area.reshape(1, -1)) for area in areas]
    return sparse.vstack(rows, format="csr")


def squares(shape: tuple[int, ...], side: int) -> sparse.csr_array:
    """The `membership` of as many squares as tile the grid from its south-west corner."""
    rows, columns = (length // side for length in shape)
    pixels = np.arange(np.prod(shape)).reshape(shape)[: rows * side, : columns * side]
    members = pixels.reshape(rows, side, columns, side).swapaxes(1, 2).ravel()
    entries = np.ones(len(members), dtype=bool), members, side**2 * np.arange(rows * columns + 1)
    return sparse.csr_array(entries, shape=(rows * columns, np.prod(shape)))


def largest(members: sparse.csr_array, field: Bools | Floats) -> np.ndarray:
    """The largest value of `field` (y, x) in each area, none of which is empty."""
    return np.maximum.reduceat(field.ravel()[members.indices], members.indptr[:-1])

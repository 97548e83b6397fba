"""What the closed form needs of an area. It depends on no forecast, so a run works it out once."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bayesrain.arrays import Floats

# In km, the radii at which a perimeter is measured.
_RADII = np.geomspace(1, 243, 6)
# An area is cut into tiles about this many km wide, within these numbers a side.
_TILE, _TILES = 6.0, (4, 32)
_ON_BOUNDARY = 16


@dataclass(frozen=True)
class Outline:
    """A polygon or a point, in km.

    Attributes
    ----------
    places, shares
        Points (n, 2) that stand for the area, and the share of it that each stands for. Those on
        the boundary have none, and serve to find the wettest place.
    perimeters
        At each of some radii r, the length L for which the area widened by r is area + L r + π r².
        It is the perimeter of a convex area. It leaves out bays that a cell fills, and grows
        with parts that lie apart.
    """

    shape: BaseGeometry
    places: Floats
    shares: Floats
    perimeters: Floats

    @classmethod
    def of(cls, shape: BaseGeometry) -> Self:
        """Measure a valid polygon or a point."""
        if not shape.area:
            return cls(shape, shapely.get_coordinates(shape), np.ones(1), 0 * _RADII)
        x, y = (
            np.linspace(low, high, int(np.clip((high - low) / _TILE, *_TILES)) + 1)
            for low, high in np.reshape(shape.bounds, (2, 2)).T
        )
        tiles = shape & shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None]).ravel()
        tiles = tiles[shapely.area(tiles) > 0]
        along = np.arange(_ON_BOUNDARY) / _ON_BOUNDARY
        rim = shapely.line_interpolate_point(shape.boundary, along, normalized=True)
        places = shapely.get_coordinates([*shapely.point_on_surface(tiles), *rim])

        widened = shapely.buffer(shapely.simplify(shape, _RADII / 100), _RADII)
        disks = shapely.buffer(shapely.Point(0, 0), _RADII)
        perimeters = (shapely.area(widened) - shape.area - shapely.area(disks)) / _RADII
        shares = np.r_[shapely.area(tiles) / shape.area, 0 * along]
        return cls(shape, places, shares, perimeters.clip(min=0))

    def perimeter(self, radius: Floats) -> Floats:
        """As a cell of that radius in km feels it."""
        return np.asarray(np.interp(radius, _RADII, self.perimeters))

"""Named areas from GeoJSON, shapefiles and GeoPackages, with holes and several parts."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
from shapely.geometry.base import BaseGeometry

from bayesrain.arrays import Floats
from bayesrain.errors import InputError, require_known
from bayesrain.io.coordinates import local_crs, to_km
from bayesrain.io.polygons.geojson import Features, read_geojson, shape_of
from bayesrain.io.polygons.gis import read_gis

# GeoJSON edges are straight in longitude and latitude, so long ones bend when projected.
_LONGEST_EDGE_DEGREES = 0.1


@dataclass(frozen=True)
class Areas:
    """Polygons in the coordinates of their file.

    Attributes
    ----------
    shapes
        Each area by its name, in the file's order.
    source
        The file, for messages.
    crs
        The coordinate system that the file declares; None means longitude and latitude.
    notes
        Choices made in reading that the user should hear of.
    """

    shapes: dict[str, BaseGeometry]
    source: str = "The areas"
    crs: str | None = None
    notes: tuple[str, ...] = ()

    def project(self, crs: Any) -> dict[str, BaseGeometry]:
        """The areas in km, in the projected system `crs` (anything that pyproj reads).

        With None, for data on a plain grid with no system, coordinates are taken to be km already.
        """
        if crs is None:
            if self.crs and pyproj.CRS(self.crs).is_geographic:
                raise InputError(
                    f"{self.source} is in degrees, but the data lie on a plain grid in km, with no "
                    "place on Earth. Give the data longitudes and latitudes, or give the areas in "
                    'the same km, as GeoJSON with no "crs" member.'
                )
            return dict(self.shapes)
        origin, target = pyproj.CRS(self.crs or "OGC:CRS84"), pyproj.CRS(crs)
        in_km = _transformer(origin, target, target.axis_info[0].unit_conversion_factor / 1000)
        projected = {}
        for name, shape in self.shapes.items():
            if origin.is_geographic:
                self._require_degrees(name, shape)
                shape = shapely.segmentize(_unwrapped(shape), _LONGEST_EDGE_DEGREES)
            shape = shapely.transform(shape, in_km)
            if not np.isfinite(shapely.get_coordinates(shape)).all():
                raise InputError(
                    f"{self.source}: area {name!r} lies too far from the data to be mapped with "
                    "them. Check that its positions are [longitude, latitude], in that order."
                )
            # Projection can make rings that only touched cross by a hair.
            projected[name] = shape if shape.is_valid else shape.buffer(0)
        return projected

    def in_degrees(self) -> dict[str, BaseGeometry]:
        """The areas in longitude and latitude, as GeoJSON asks; as they are with no `crs`."""
        if self.crs is None:
            return dict(self.shapes)
        to_degrees = _transformer(self.crs, "OGC:CRS84")
        return {name: shapely.transform(shape, to_degrees) for name, shape in self.shapes.items()}

    def distances(self, x: Floats, y: Floats, source: str | None) -> Floats:
        """Km from points anywhere on Earth, in the system `source`, to the nearest area's box."""
        plane = None
        if source is not None:
            shapes = list(self.shapes.values())
            if pyproj.CRS(self.crs or "OGC:CRS84").is_geographic:
                shapes = list(map(_unwrapped, shapes))
            middles = shapely.get_coordinates(shapely.centroid(shapes))
            if self.crs is None:
                for name, shape in self.shapes.items():
                    self._require_degrees(name, shape)
            else:
                middles = _transformer(self.crs, "OGC:CRS84")(middles)
            plane = local_crs(*middles.T)
            x, y = to_km(x, y, plane, source=source)
        boxes = shapely.STRtree(shapely.envelope(list(self.project(plane).values())))
        points = np.where(np.isfinite(x + y), shapely.points(x, y), None)
        (found, _), gaps = boxes.query_nearest(points, return_distance=True, all_matches=False)
        distances = np.full(len(points), np.inf)
        distances[found] = gaps
        return distances

    def _require_degrees(self, name: str, shape: BaseGeometry) -> None:
        west, south, east, north = shape.bounds
        if max(-west, east) > 360 or max(-south, north) > 90:
            raise InputError(
                f"{self.source}: area {name!r} reaches ({east:g}, {north:g}), which is not a "
                "longitude and latitude. Export the file in WGS 84 (EPSG:4326), or name its "
                'system in a "crs" member or a .prj file.'
            )


def _unwrapped(shape: BaseGeometry) -> BaseGeometry:
    """A shape in degrees that straddles 180°, with its longitudes running on past it."""
    lon = shapely.get_coordinates(shape)[:, 0]
    if np.ptp(lon) > 180 > np.ptp(lon % 360) > 0:
        return shapely.transform(shape, lambda at: np.column_stack([at[:, 0] % 360, at[:, 1]]))
    return shape


def _transformer(origin: Any, target: Any, scale: float = 1.0) -> Callable[[Floats], Floats]:
    transformer = pyproj.Transformer.from_crs(origin, target, always_xy=True)
    return lambda points: scale * np.column_stack(transformer.transform(*points.T.tolist()))


def read_areas(path: str | Path, *, name_property: str | None = None) -> Areas:
    """Read polygons from GeoJSON, a shapefile (zipped or not) or a GeoPackage.

    Parameters
    ----------
    path
        The file. One of several layers is named after a colon, as in "basins.gpkg:urban".
    name_property
        The property that names each area. By default it is `name`, in any letter case. Failing
        that it is another property with "name" in it that tells all the areas apart, or else
        the features' ids or numbers; `Areas.notes` then says which.
    """
    features, crs = read_gis(Path(path)) or read_geojson(Path(path))
    names, notes = _names(features, name_property, path)
    shapes = {
        name: shape_of(feature.get("geometry"), f"{path}: area {name!r} (feature {number})")
        for number, (name, feature) in enumerate(zip(names, features, strict=True), 1)
    }
    return Areas(shapes, str(path), crs, tuple(notes))


def _text(value: Any) -> str:
    # JSON can spell half of a surrogate pair, which no output file can hold.
    return "" if value is None else str(value).strip().encode(errors="replace").decode()


def _names(features: Features, chosen: str | None, path: str | Path) -> tuple[list[str], list[str]]:
    tables = [feature.get("properties") or {} for feature in features]
    keys = list(dict.fromkeys(key for table in tables for key in table))

    def column(key: str) -> list[str]:
        return [_text(table.get(key)) for table in tables]

    def tells_apart(values: list[str]) -> bool:
        return all(values) and len(set(values)) == len(values)

    notes = []
    if chosen is not None:
        require_known([chosen], keys, f"property in {path}:")
    key = chosen or next((key for key in ("name", "Name", "NAME") if key in keys), None)
    if key is None:
        key = next(
            (key for key in keys if "name" in key.lower() and tells_apart(column(key))), None
        )
        if keys:
            notes.append(
                f"{path} has no 'name' property, so areas are named by {key or 'number'}. "
                f"--name-property picks one of: {', '.join(keys)}."
            )
    given = column(key) if key else [_text(feature.get("id")) for feature in features]
    names = [name or f"area {number}" for number, name in enumerate(given, 1)]
    counts = Counter(names)
    if len(counts) < len(names):
        notes.append(f"{path}: areas that share a name have their feature's number added to it.")
    while len(counts) < len(names):
        names = [f"{name} ({i})" if counts[name] > 1 else name for i, name in enumerate(names, 1)]
        counts = Counter(names)
    return names, notes

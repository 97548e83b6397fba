"""Named areas from GeoJSON, shapefiles and GeoPackages."""

from bayesrain.io.polygons.areas import Areas, read_areas

__all__ = ["Areas", "read_areas"]

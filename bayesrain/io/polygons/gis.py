"""Features from shapefiles and GeoPackages, through pyogrio."""

import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from bayesrain.errors import InputError, require_known
from bayesrain.io.files import File
from bayesrain.io.polygons.geojson import Features

MAX_AREAS = 200_000
_KINDS = {
    b"\x00\x00\x27\x0a": "shapefile",
    b"SQLite format 3": "GeoPackage",
    b"PK\x03\x04": "zipped shapefile",
}


def _inside(path: Path) -> str:
    """GDAL's name for the folder of a zip file that holds its shapefiles."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        for name in sorted(archive.namelist(), key=len):
            if name.lower().endswith(".shx"):
                return f"/vsizip/{{{path}}}/{name.rpartition('/')[0]}"
    raise InputError(f"{path} is a zip file with no whole shapefile in it. Unpack it.")


def _layer(layers: Any, chosen: str | None, path: Path) -> str:
    """The layer that was chosen, or else the only one that may hold polygons."""
    names = [name for name, kind in layers if kind and not ("Point" in kind or "Line" in kind)]
    if not names:
        raise InputError(f"{path} has no layer of polygons. Give the outlines of the areas.")
    if chosen is None and len(names) > 1:
        raise InputError(
            f"{path} has the layers {', '.join(names)}. Name one, as in {path}:{names[0]}"
        )
    require_known([chosen or names[0]], names, f"layer in {path}:")
    return str(chosen or names[0])


def read_gis(path: Path) -> tuple[Features, str | None] | None:
    """A layer's features as GeoJSON holds them, and its system; None for another kind of file."""
    layer = None
    if not path.exists() and ":" in path.name:
        name, _, layer = path.name.partition(":")
        path = path.with_name(name or path.name)
    head = File.at(path).head
    kind = next((name for start, name in _KINDS.items() if head.startswith(start)), None)
    if kind is None:
        return None
    try:
        import pyogrio
    except ImportError:
        raise InputError(f"{path} is a {kind}: install the extra 'bayesrain[gis]'.") from None
    source = _inside(path) if kind.startswith("zipped") else path
    try:
        # GDAL remarks on things that it has mended, such as the winding of rings.
        with warnings.catch_warnings(action="ignore"):
            layer = _layer(pyogrio.list_layers(source), layer, path)
            about, _, outlines, columns = pyogrio.raw.read(
                source, layer=layer, force_2d=True, max_features=MAX_AREAS + 1
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        parts = ", and keep its .shx, .dbf and .prj with it" * ("shapefile" in kind)
        raise InputError(
            f"{path} cannot be read as a {kind} ({error}). Export it again{parts}."
        ) from None
    table = dict(zip(about["fields"], columns, strict=True))
    features = [
        {
            "geometry": shape,
            "properties": {key: None if pd.isna(at[row]) else at[row] for key, at in table.items()},
        }
        for row, shape in enumerate(shapely.from_wkb(outlines, on_invalid="fix"))
    ]
    return features, about["crs"]

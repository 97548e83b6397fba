"""Area probabilities as GeoJSON, for a GIS or a web map."""

import json
from typing import Any

import shapely

from bayesrain.areas.forecast import AreaForecast
from bayesrain.areas.tables import COLUMNS
from bayesrain.io.polygons import Areas


def areas_geojson(forecast: AreaForecast, areas: Areas) -> str:
    """A feature for each area, in degrees, with properties such as ``probability_0.5mm``.

    With several times, each of those is a list that follows the property ``time``.
    """
    results = forecast.results.round(6)
    many = results.sizes["time"] > 1
    shared: dict[str, Any] = {}
    if "time" in results.coords:
        times = results["time"].dt.strftime("%Y-%m-%dT%H:%M:%S").values.tolist()
        shared["time"] = times if many else times[0]
    arrays = {}
    for column in COLUMNS:
        values = results[column].transpose("area", "threshold_mm", "time")
        plain = values.values.astype(object)
        plain[values.isnull().values] = None
        arrays[column] = plain if many else plain[..., 0]
    levels, shapes, features = results["threshold_mm"].values, areas.in_degrees(), []
    for index, name in enumerate(forecast.shapes):
        properties = {"name": name, **shared}
        for column, array in arrays.items():
            keys = (f"{column}_{level:g}mm" for level in levels)
            properties.update(zip(keys, array[index].tolist(), strict=True))
        geometry = shapely.orient_polygons(shapes[name]).__geo_interface__
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, ensure_ascii=False, allow_nan=False)

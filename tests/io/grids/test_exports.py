"""Places in written files are where their standards say to look for them."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
import xarray as xr

from bayesrain.areas.tables import COLUMNS
from bayesrain.design.export_cf import _located
from bayesrain.io.polygons import Areas
from bayesrain.report.areas.geojson import areas_geojson


def test_geojson_is_in_degrees_whatever_the_areas_were_given_in():
    areas = Areas({"basin": shapely.box(5e5, 0, 5.1e5, 1e4)}, crs="EPSG:32632")
    values = ("area", "threshold_mm", "time"), np.full((1, 1, 1), 0.3)
    results = xr.Dataset(dict.fromkeys(COLUMNS, values), {"threshold_mm": [1.0]})
    text = areas_geojson(SimpleNamespace(results=results, shapes=areas.shapes), areas)
    assert "crs" not in json.loads(text)
    assert shapely.from_geojson(text).bounds == pytest.approx((9, 0, 9.09, 0.09), abs=1e-3)


def test_cf_coordinates_have_the_unit_of_their_false_easting():
    coords = xr.Dataset(coords={"gauge": ["a"], "x": ("gauge", [505.0]), "y": ("gauge", [5500.0])})
    x = _located(coords, ("gauge",), "EPSG:32632")["x"]
    assert (x.values.tolist(), x.attrs["units"]) == ([505_000], "m")

"""Coordinates in any spelling and system keep the distances between gauges."""

import numpy as np
import pytest
from pyproj import Geod, Transformer

from bayesrain import InputError, read_gauges
from bayesrain.io import coordinates


def assert_true_distances(record, places):
    lon, lat = places["lon"].values, places["lat"].values
    geodesic = Geod(ellps="WGS84").inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[2] / 1000
    np.testing.assert_allclose(
        np.hypot(np.diff(record["x"]), np.diff(record["y"])), geodesic, 0.002
    )


@pytest.fixture
def read(net, write):
    rain = write("rain.csv", net.wide)
    return lambda places, **options: read_gauges(rain, write("list.csv", places), **options)


def projected(net, code, names=("x", "y"), scale=1):
    x, y = Transformer.from_crs(4326, code, always_xy=True).transform(
        net.places.lon, net.places.lat
    )
    return net.places[["gauge"]].assign(**{names[0]: x * scale, names[1]: y * scale})


@pytest.mark.parametrize("code", [4326, 32631, 28992, 3857, 3035])
def test_any_system(net, read, code):
    places = projected(net, code)
    for record in (read(places, crs=code), read(f"# EPSG:{code}\n" + places.to_csv(index=False))):
        assert_true_distances(record, net.places)
        np.testing.assert_allclose(record["lon"], net.places["lon"], atol=1e-6)
        on_plane = coordinates.to_km(record["lon"], record["lat"], record.attrs["crs"])
        np.testing.assert_allclose(on_plane, [record["x"], record["y"]], atol=1e-4)


@pytest.mark.parametrize(
    ("names", "scale"),
    [
        *[(("x", "y"), 1), (("X", "Y"), 1e-3), (("x_km", "y_km"), 1e-3)],
        *[(("Easting (ft)", "Northing (ft)"), 1 / 0.3048), (("utm_e", "utm_n"), 1)],
    ],
)
def test_a_plane_with_no_name(net, read, names, scale):
    record = read(projected(net, 32631, names, scale))
    assert_true_distances(record, net.places)
    assert "crs" not in record.attrs


def test_x_and_y_of_no_stated_unit(net, read):
    assert_true_distances(read(projected(net, 4326)), net.places)
    np.testing.assert_array_equal(read("id,x,y\nA1,0,0\nB2,8,1\nC3,3,5\n")["x"], [0, 8, 3])
    np.testing.assert_array_equal(read("id,x,y\nA1,10,10\nB2,11,10\nC3,10,11\n")["y"], [10, 10, 11])
    unclear = "id,x,y\nA1,0,0\nB2,800,100\nC3,300,500\n"
    with pytest.raises(InputError, match="--xy-units"):
        read(unclear)
    np.testing.assert_allclose(read(unclear, xy_units="m")["x"], [0, 0.8, 0.3])


@pytest.mark.parametrize(
    "text", ["-111.5125", "111 30 45 W", "W111°30'45\"", "111°30.75′W", "-111:30:45", "111d30m45sW"]
)
def test_angles(text):
    assert coordinates.parse_angle(text) == pytest.approx(-111.5125)


def test_unsigned_degrees_minutes_and_seconds_with_no_header(read):
    places = "".join(
        f'{g},"Mill",1120,"33 30 0.0","111 {m} 00"\n'
        for g, m in [("A1", 15), ("B2", 30), ("C3", 45)]
    )
    assert "--hemisphere" in read(places).attrs["account"]
    np.testing.assert_allclose(read(places, hemisphere="NW")["lon"], [-111.25, -111.5, -111.75])


def test_a_network_across_the_date_line(net, read):
    places = net.places.assign(lon=[179.95, -179.95, 179.99], lat=[-16.8, -16.8, -16.7])
    assert_true_distances(read(places), places)


def test_the_column_that_names_the_gauges(net, read):
    places = net.places.rename(columns={"gauge": "label"}).assign(id=[3, 2, 1], z=[1, None, 3])
    record = read(places[["id", "lat", "lon", "label", "z"]][::-1])
    assert_true_distances(record, net.places)
    np.testing.assert_array_equal(record["elevation"], [1, np.nan, 3])


@pytest.mark.parametrize(
    "rows",
    [
        'gauge,lon,lat,elevation\nA1,4.1,52,"1,200"\nB2,4.2,52,850.5\nC3,4.2,52.1,n/a',
        "gauge;lon;lat;elevation\nA1;4,1;52;1.200\nB2;4,2;52;850,5\nC3;4,2;52,1;n/a",
    ],
)
def test_elevations_are_read_as_other_numbers_are(read, rows):
    np.testing.assert_array_equal(read(rows)["elevation"], [1200, 850.5, np.nan])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("gauge,lon,lat\nA1,1,103\nB2,1,104\nC3,2,103", "line 2.*beyond 90 degrees"),
        ("gauge,lon,lat\nA1,4,52\nB2,5,52\nC3,5,53\nA1,4.5,52", "line 5.*second, different"),
        ("gauge,lon,lat\nA1,4 61 00,52\nB2,5,52\nC3,5,53", "line 2.*not an angle"),
        ("A1,4.1,52\nB2,5,52\nC3,5,53", "which columns are coordinates"),
        ("gauge,lon,lat\nP,4,52\nQ,5,52", "no coordinates.*lists 'P', 'Q'"),
    ],
)
def test_faulty_lists(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(rows)

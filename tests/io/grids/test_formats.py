"""Made-up files in each format, against what was written into them."""

import bz2
import gzip
import sys
import tarfile
import zipfile

import h5py
import numpy as np
import pyproj
import pytest
import xarray as xr

from bayesrain import InputError, read_probabilities, read_radar, read_weather

NORTH_FIRST = np.arange(100).reshape(10, 10)


def clock(rain):
    return rain["time"].dt.strftime("%H:%M").values.tolist()


def lonlat(rain, row, column):
    to_degrees = pyproj.Transformer.from_crs(rain.crs, 4326, always_xy=True)
    return to_degrees.transform(1000 * rain["x"].values[column], 1000 * rain["y"].values[row])


@pytest.mark.parametrize("packed", ["folder", "tar", "tar.bz2", "zip"])
def test_files_are_known_by_content_in_folders_and_archives(odim, tmp_path, packed):
    paths = [odim(f"rv_{n}-hd5", period=(f"01{n}000", f"01{n + 1}000")) for n in range(3)]
    paths[0].write_bytes(gzip.compress(paths[0].read_bytes()))
    paths[1].write_bytes(bz2.compress(paths[1].read_bytes()))
    paths.append(tmp_path / "README")
    paths[-1].write_text("Not a grid, and not GRIB.")
    given = tmp_path if packed == "folder" else tmp_path / f"day.{packed}"
    if packed != "folder":
        mode = f"w:{packed[4:]}"
        with zipfile.ZipFile(given, "w") if packed == "zip" else tarfile.open(given, mode) as box:
            for path in paths:
                (box.write if packed == "zip" else box.add)(path, path.name)
    rain = read_radar(given)
    assert clock(rain) == ["01:10", "01:20", "01:30"] and np.allclose(rain, 0.1)
    if packed != "folder":
        # The archive lies beside its own files, and frames that agree count once.
        xr.testing.assert_equal(read_radar(tmp_path), rain)
        given.write_bytes(given.read_bytes()[: given.stat().st_size // 5])
        with pytest.raises(InputError, match="damaged"):
            read_radar(given)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"AR2V0006.", "NEXRAD Level II"),
        (b"BUFR", "BUFR"),
        (b"ncols 10", "ESRI ASCII"),
        (b"\x1f\x9d\x90", "gzip -d"),
        (b"time,rain", "none of the formats"),
        (b"CDF\x05", "nccopy"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, start, words):
    (tmp_path / "a").write_bytes(start + bytes(100))
    for path in tmp_path, tmp_path / "a":
        with pytest.raises(InputError, match=words):
            read_radar(path)


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [(b"II*\0", "rasterio", "gis"), (b"GRIB\0\0\x0c\x017777", "eccodes", "grib")],
)
def test_an_absent_extra_is_named(tmp_path, monkeypatch, start, module, extra):
    (tmp_path / "a").write_bytes(start)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"bayesrain\[{extra}\]"):
        read_radar(tmp_path / "a")


def test_knmi(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["image1/image_data"] = np.where(NORTH_FIRST == 1, 65535, NORTH_FIRST).astype("u2")
        file.create_group("overview"), file.create_group("geographic")
    with pytest.raises(InputError, match="KNMI"):
        read_radar(tmp_path)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        overview, geo = file["overview"].attrs, file["geographic"].attrs
        overview["product_datetime_start"] = [np.bytes_("01-OCT-2020;11:55:00.000")]
        overview["product_datetime_end"] = [np.bytes_("01-OCT-2020;12:00:00.000")]
        geo.update(geo_dim_pixel="KM,KM", geo_column_offset=[300.0], geo_row_offset=[4000.0])
        geo.update(geo_pixel_size_x=[1.0], geo_pixel_size_y=[-1.0])
        stereographic = "+proj=stere +lat_0=90 +lat_ts=60 +a=6378.137 +b=6356.752"
        file.create_group("geographic/map_projection").attrs["projection_proj4_params"] = (
            stereographic
        )
        file["image1"].attrs["image_geo_parameter"] = "ACCUMULATED_PRECIPITATION_[MM]"
        file.create_group("image1/calibration").attrs.update(
            calibration_formulas="GEO=0.01*PV+0.0",
            calibration_missing_data=[65535],
            calibration_out_of_image=[65535],
        )
    rain = read_radar(tmp_path)
    expected = np.where(NORTH_FIRST == 1, np.nan, NORTH_FIRST / 100)
    np.testing.assert_allclose(5 * rain[0, ::-1], expected, rtol=1e-6)
    in_metres = pyproj.Proj("+proj=stere +lat_0=90 +lat_ts=60 +ellps=WGS84")
    assert lonlat(rain, -1, 0) == pytest.approx(in_metres(300_500, -4_000_500, inverse=True))
    assert clock(rain) == ["12:00"]
    # A nowcast has an image for each time, and its overview spans them all.
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["overview"].attrs["product_datetime_end"] = "01-OCT-2020;12:55:00.000"
        for number in range(1, 13):
            if number > 1:
                file.copy("image1", f"image{number}")
            valid = f"01-OCT-2020;12:{5 * number - 5:02}:00.000"
            file[f"image{number}"].attrs["image_datetime_valid"] = valid
    nowcast = read_radar(tmp_path)
    assert clock(nowcast)[::11] == ["12:00", "12:55"]
    np.testing.assert_array_equal(nowcast, np.repeat(rain.values, 12, axis=0))


def radolan(start, rest, stored):
    """A file whose header states its true length."""
    header = f"{start}011200100000620BY{{:7}}VS 3SW   2.13.1{rest}MS  5<boo>\x03"
    return header.format(len(header.format(0)) + stored.nbytes).encode() + stored.tobytes()


def test_radolan_weekly_totals_count_tens_of_minutes(tmp_path):
    week = radolan("W1", "PR E-01INT1008GP 900x 900", np.full((900, 900), 1008, "<u2"))
    (tmp_path / "w1").write_bytes(week)
    assert float(read_radar(tmp_path).mean()) == pytest.approx(100.8 / (7 * 1440), rel=1e-4)


@pytest.mark.parametrize("names", [("LL", "UR"), ("UL", "LR")])
def test_odim_with_two_corners(odim, names):
    projdef = "+proj=laea +lat_0=52 +lon_0=10 +x_0=4321000 +y_0=3210000 +ellps=GRS80"
    where = {"projdef": projdef}
    for name in names:
        x, y = 4_321_000 + 10_000 * (name[1] == "R"), 3_210_000 + 10_000 * (name[0] == "U")
        where[f"{name}_lon"], where[f"{name}_lat"] = pyproj.Proj(projdef)(x, y, inverse=True)
    rain = read_radar(odim(period=("005500", "010000"), **where))
    assert (rain["x"].values[0], rain["y"].values[0]) == pytest.approx((4321.5, 3210.5))


@pytest.mark.parametrize("dtype", ["float32", "uint8"])
def test_what_a_geotiffs_mask_band_hides_is_missing(tmp_path, dtype):
    rasterio = pytest.importorskip("rasterio")
    layout = {"width": 10, "height": 10, "count": 1, "dtype": dtype, "crs": "EPSG:32632"}
    layout["transform"] = rasterio.Affine(1000, 0, 5e5, 0, -1000, 5.5e6)
    with rasterio.open(tmp_path / "202406131200.tif", "w", "GTiff", **layout) as image:
        image.write(NORTH_FIRST.astype(dtype), 1)
        image.write_mask(NORTH_FIRST < 50)
    rain = read_radar(tmp_path, units="mm/h", step=5)[0, ::-1]
    np.testing.assert_allclose(60 * rain, np.where(NORTH_FIRST < 50, NORTH_FIRST, np.nan), 1e-6)


def test_radolan_amounts_with_their_flags_and_lead(tmp_path):
    stored = np.zeros((900, 900), "<u2")
    stored[450, 450:454] = 25, 0x1000 | 25, 0x2000 | 2500, 0x8000 | 2490
    stored[0, 0] = ord("\n")
    content = radolan("RV", "PR E-02INT   5GP 900x 900VV 015", stored)
    (tmp_path / "rv").write_bytes(content)
    rain = read_radar(tmp_path / "rv")
    np.testing.assert_allclose(5 * rain[0, 450, 449:454], [0, 0.25, 0.25, np.nan, np.nan])
    assert str(rain["time"].values[0]).startswith("2020-06-01T12:15")
    # The first pixel's centre is half a pixel inside the grid's lower left corner.
    assert lonlat(rain, 0, 0) == pytest.approx((3.5889, 46.9526), abs=0.007)
    for cut_short_or_sent_as_text in content[:-9], content.replace(b"\n", b"\r\n"):
        (tmp_path / "rv").write_bytes(cut_short_or_sent_as_text)
        with pytest.raises(InputError, match="damaged"):
            read_radar(tmp_path / "rv")


def test_radolan_reflectivity(tmp_path):
    stored = np.full((10, 10), 125, "u1")
    stored[0, :2] = 249, 250
    (tmp_path / "rx").write_bytes(radolan("RX", "PR E+00INT   5GP  10x  10", stored))
    rain = read_radar(tmp_path / "rx", zr=(1000, 1), pixel_size=1, step=5)
    np.testing.assert_allclose(60 * rain[0, 0, :3], [np.nan, np.nan, 1], rtol=1e-5)


def test_geotiff_in_feet_timed_by_its_name(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    layout = {"width": 10, "height": 10, "count": 1, "dtype": "uint8", "nodata": 99}
    place = {"crs": "EPSG:2223", "transform": rasterio.Affine(3000, 0, 6e5, 0, -3000, 9e5)}
    for name in "rain_2020-06-01T1200.tif", "rain_202006011205.tif", "rain.tif":
        with rasterio.open(tmp_path / name, "w", driver="GTiff", **layout, **place) as image:
            image.write(NORTH_FIRST.astype("u1"), 1)
            image.scales = [0.1]
    with pytest.raises(InputError, match=r"202107150600\.tif"):
        read_radar(tmp_path)
    (tmp_path / "rain.tif").rename(tmp_path / "202006011210.tif")
    with pytest.raises(InputError, match="--units"):
        read_radar(tmp_path)
    rain = read_radar(tmp_path, units="mm")
    assert clock(rain) == ["12:00", "12:05", "12:10"]
    expected = np.where(NORTH_FIRST == 99, np.nan, NORTH_FIRST / 10)
    np.testing.assert_allclose(5 * rain[1, ::-1], expected, rtol=1e-6)
    assert np.diff(rain["x"])[0] == pytest.approx(0.9144)
    from_feet = pyproj.Transformer.from_crs(2223, 4326, always_xy=True)
    assert lonlat(rain, -1, 0) == pytest.approx(from_feet.transform(601_500, 898_500))


@pytest.mark.parametrize(("number", "interval", "per_minute"), [(1, 0, 0.1), (38, 180, 6 / 180)])
def test_mrms(grib, tmp_path, number, interval, per_minute):
    values = np.full((31, 16), 6.0)
    values[0] = -3
    small = {"latitudeOfFirstGridPointInDegrees": 0.3, "longitudeOfLastGridPointInDegrees": 0.15}
    code = {"discipline": 209, "parameterCategory": 6, "parameterNumber": number}
    (tmp_path / "a.gz").write_bytes(gzip.compress(grib(values, **small, **code)))
    rain = read_radar(tmp_path, step=2)
    assert rain.interval == interval and rain[0, -1].isnull().all()
    np.testing.assert_allclose(rain[0, :-1], per_minute, rtol=1e-6)


def test_two_fields_of_one_grib_message_are_both_read(grib, tmp_path):
    content = b"A bulletin's header\r\n"
    for hour in range(3):
        at = {"sample": "regular_ll_pl_grib2", "centre": 7, "dataTime": 100 * hour}
        content += grib(**at, typeOfLevel="surface", shortName="prate") + bytes(5000)
        u, v = (grib(speed, **at, level=700, shortName=c) for c, speed in (("u", 1), ("v", 2)))
        place = 16
        while v[place + 4] < 4:
            place += int.from_bytes(v[place : place + 4])
        body = u[16:-4] + v[place:]
        content += u[:8] + (len(body) + 16).to_bytes(8) + body
    (tmp_path / "nam.grib2").write_bytes(content)
    middle = read_weather(tmp_path / "nam.grib2").isel(y=15, x=8)
    np.testing.assert_allclose([middle["u"], middle["v"]], [[3.6] * 3, [7.2] * 3], rtol=1e-3)


def test_a_long_message_of_grib_1(grib, tmp_path):
    values = np.random.default_rng(0).random((1500, 2000))
    sizes = {"Ni": 2000, "Nj": 1500, "bitsPerValue": 24, "latitudeOfLastGridPointInDegrees": 59}
    first = grib(values, "regular_ll_sfc_grib1", shortName="2t", **sizes)
    assert len(first) > 2**23
    rain = [grib(1e-3, "regular_ll_sfc_grib1", shortName="tp", dataTime=hour) for hour in (0, 100)]
    (tmp_path / "a.grib").write_bytes(first + b"".join(rain))
    assert read_weather(tmp_path, accumulation="step")["rain"].sizes["time"] == 2


def test_a_projected_grib_grid_lies_where_eccodes_puts_it(grib, tmp_path):
    import eccodes

    message = grib(
        1,
        "polar_stereographic_sfc_grib2",
        shortName="prate",
        DxInMetres=4000,
        DyInMetres=4000,
        jScansPositively=1,
    )
    (tmp_path / "a").write_bytes(message)
    handle = eccodes.codes_new_from_message(message)
    lon, lat = (eccodes.codes_get_array(handle, key)[-1] for key in ("longitudes", "latitudes"))
    eccodes.codes_release(handle)
    east, north = lonlat(read_radar(tmp_path, step=5), -1, -1)
    assert (east % 360, north) == pytest.approx((lon % 360, lat), abs=1e-4)


def test_a_grib_ensemble_is_counted(grib, tmp_path):
    for member, mm in enumerate([0, 0.4, 2.5, 20]):
        keys = {"productDefinitionTemplateNumber": 11, "perturbationNumber": member}
        (tmp_path / f"{member}.grib").write_bytes(
            grib(mm / 1000, **keys, shortName="tp", stepRange="0-6")
        )
    chances = read_probabilities(tmp_path)["probability"].sel(threshold=[0.1, 1, 15])
    assert (chances == [0.75, 0.5, 0.25]).all()


@pytest.mark.parametrize("move", [0, 1])
def test_wrf_with_buckets_staggered_winds_and_a_moving_nest(tmp_path, move):
    hourly = np.random.default_rng(0).uniform(0, 30, (4, 10, 14))
    hourly[0] = 0
    lon, lat = np.meshgrid(np.arange(14) / 11.12, np.arange(10) / 11.12)

    def seen(ground):
        frames = np.broadcast_to(ground, hourly.shape)
        view = [frame[:, move * time : move * time + 11] for time, frame in enumerate(frames)]
        return ("Time", "south_north", "west_east"), np.array(view)

    buckets, rest = np.divmod(0.75 * hourly.cumsum(axis=0), 20)
    data = xr.Dataset(
        {"XLONG": seen(lon), "XLAT": seen(lat), "RAINNC": seen(rest), "I_RAINNC": seen(buckets)},
        attrs={
            "SIMULATION_START_DATE": "2020-06-01_00:00:00",
            "DX": 1e4,
            "DY": 1e4,
            "BUCKET_MM": 20,
        },
    ).assign(RAINC=seen(0.25 * hourly.cumsum(axis=0)))
    data["Times"] = "Time", np.array([f"2020-06-01_0{hour}:00:00" for hour in range(4)], "S")
    data["PB"] = (xr.DataArray([9e4, 7e4], dims="level") + 0 * data["XLAT"]).transpose("Time", ...)
    data["P"] = 0 * data["PB"]
    edges = np.arange(12) - 0.5 + move * np.arange(4)[:, None, None, None]
    data["U"] = ("Time", "level", "south_north", "u"), edges * np.ones((10, 1)) * [[[0]], [[1]]]
    data["V"] = ("Time", "level", "v", "west_east"), np.zeros((4, 2, 11, 11))
    data.to_netcdf(tmp_path / "wrfout_d01", engine="scipy")
    weather, shared = read_weather(tmp_path), slice(3 * move, 11)
    np.testing.assert_allclose(weather["rain"], hourly[1:, :, shared], atol=1e-4)
    np.testing.assert_allclose(weather["lon"], lon[:, shared], atol=1e-6)
    np.testing.assert_allclose(weather["u"][-1, 5], 3.6 * np.arange(14)[shared], atol=1e-3)
    assert "700 hPa" in weather.notes and ("nest moves" in weather.notes) == bool(move)


def test_a_file_without_the_chosen_variable_is_named(save, tmp_path):
    save(np.ones((3, 8, 8)), name="precipitation", file="a.nc")
    save(np.ones((5, 8, 8)), name="echo", file="b.nc")
    assert f"for want of precipitation: {tmp_path / 'b.nc'}." in read_radar(tmp_path).notes


def test_a_radar_image_is_not_an_ensemble_of_one(odim):
    with pytest.raises(InputError, match="holds no probabilities"):
        read_probabilities(odim())

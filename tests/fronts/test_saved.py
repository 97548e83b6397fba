"""Fits that releases saved."""

from pathlib import Path

import pytest
import xarray as xr

import bayesrain as br

SAVED = Path(__file__).with_name("saved")


def test_format_1_opens_and_forecasts(tmp_path):
    saved = br.load(SAVED / "fit-0.1.0.nc")
    assert saved.summary().loc["velocity[x]", "median"] == pytest.approx(20, abs=6)
    chance = saved.forecast(seed=1, draws=40)["probability"].isel(time=0)
    assert chance.sel(x=160, y=110) > 0.5 > 0.1 > chance.sel(x=20, y=110)
    br.write_report(saved, tmp_path / "report.html")
    assert "line segment" in (tmp_path / "report.html").read_text()


def test_grains_of_format_2_open_whole_and_give_what_the_release_gave(tmp_path):
    br.load(SAVED / "grains_format_2.nc").save(tmp_path / "again.nc")
    saved = br.load(tmp_path / "again.nc")
    with xr.open_datatree(SAVED / "grains_format_2.nc", engine="h5netcdf") as file:
        for name, group in file.children.items():
            xr.testing.assert_equal(saved.group(name)[list(group.data_vars)], group.to_dataset())
    then = xr.load_dataset(SAVED / "grains_format_2_results.nc", engine="h5netcdf")
    assert saved.summary()["median"].to_numpy() == pytest.approx(then["median"].values)
    assert (saved.simulate(5, steps=2, seed=2)["wet"].values == then["wet"].values).all()
    chance = saved.forecast(2, seed=1, draws=2000)["probability"].values
    assert chance == pytest.approx(then["probability"].values, abs=1e-3)


def test_format_3_keeps_its_values_and_its_forecast():
    saved = br.load(SAVED / "format_3.nc")
    assert saved.summary().loc["growth_spread", "median"] == pytest.approx(0.16269487)
    chance = saved.forecast(2, seed=1, draws=2000)["probability"].mean(["y", "x"]).values
    assert chance == pytest.approx([0.1655, 0.1823], abs=0.005)

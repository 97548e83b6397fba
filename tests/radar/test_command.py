"""`bayesrain radar` from file to report, and a fit that an earlier release saved."""

import json
from functools import partialmethod
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pyproj import CRS

import bayesrain as br
from bayesrain.radar import AgingModel, FieldModel
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.field.simulate.rain import simulate_radar
from bayesrain.radar.model import RadarModel
from tests.arviz_calls import use_arviz
from tests.radar.samplers import from_the_start

pytestmark = pytest.mark.xdist_group("radar")
FIELD = LeCamField.wgr(
    cell_rate=8e-5, cell_intensity=0.3, cell_radius=2.0, decay_rate=0.06, velocity=(0.3, 0.1)
)


@pytest.fixture(autouse=True)
def few_replicates(monkeypatch):
    """These tests follow the path from file to report, and judge no band."""
    monkeypatch.setattr("bayesrain.radar.field.checks.SIMULATIONS", 4)


def test_from_file_to_report(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(RadarModel, "fit", partialmethod(RadarModel.fit, chains=1, tune=60))
    rain = simulate_radar(FIELD, frames=20, shape=(56, 56), seed=3)
    rain[0], rain[5, 3, 3] = 0, 20
    rain = (5 * rain.drop_isel(time=12)).drop_attrs(deep=False).assign_attrs(grid_mapping="crs")
    record = rain.to_dataset().assign(crs=((), 0, CRS("EPSG:3035").to_cf()))
    record.to_netcdf(tmp_path / "rain.nc", engine="h5netcdf")
    out = tmp_path / "out"
    arguments = ["radar", tmp_path / "rain.nc", "--out", out, "--draws", 60, "--workers", 1]

    refused = cli(*arguments)
    assert refused.code == 2 and "--units" in refused.err
    assert not out.exists()

    arguments += ["--units", "mm"]
    result = cli(*arguments)
    assert result.code == 0
    counts = "Of 20 frames, 1 are dry and 1 are missing. Spikes set to missing: 1 pixels."
    assert counts in result.err and counts in (out / "report.html").read_text()
    frames, cells = pd.read_csv(out / "frames.csv"), pd.read_csv(out / "cells.csv")
    assert list(frames) == ["time", "cells", "variance_explained"]
    assert frames["cells"].sum() == len(cells) and frames["variance_explained"].median() > 0.95
    assert set(cells["track"]) == set(pd.read_csv(out / "tracks.csv")["track"])
    summary = pd.read_csv(out / "summary.csv", index_col="parameter")["median"]
    np.testing.assert_allclose(summary[["cell_radius", "velocity_x"]], [2, 0.3], rtol=0.3)
    assert pd.read_csv(out / "spells.csv")["role"].tolist() == ["fitted"]
    assert "Drop --births" in cli(*arguments, "--field", "areas", "--births", "poisson").err
    shares = pd.read_csv(out / "checks.csv", index_col="check").filter(like="fraction", axis=0)
    assert shares["low"].min() >= 0 and shares["high"].max() <= 1
    assert len(json.loads((out / "cells.geojson").read_text())["features"]) == len(cells)
    assert json.loads((out / "tracks.geojson").read_text())["features"]

    fit = br.load(out / "fit.nc")
    assert fit.summary().index.equals(summary.index) and fit.sampling["tuning_steps"] == 60
    use_arviz(fit, "features", ["cell_radius", "misfit"])
    use_arviz(fit.aging, "deaths", ["cell_lifetime"])
    br.write_report(fit.aging, tmp_path / "aging.html")
    assert "earlier results" in cli(*arguments).err

    simulate = ["simulate", out / "fit.nc", "--storms", 2, "--out", tmp_path / "made.nc"]
    assert "on its own grid" in cli(*simulate, "--grid", 2).err
    assert "wet spells are [0]" in cli(*simulate, "--spell", 3).err
    said = cli(*simulate, "--spell", 0).err
    real, made = (
        br.read_radar(tmp_path / "rain.nc", units="mm"),
        br.read_radar(tmp_path / "made.nc"),
    )
    assert made.shape == (40, 56, 56) and (made.step, made.interval) == (5, 5)
    np.testing.assert_allclose([made.x, made.y], [real.x, real.y], atol=1e-6)
    assert CRS(made.crs) == CRS(real.crs)
    assert f"{60 * float(made.mean()):.3g} mm/h" in said and "Simulating spells" in said
    assert cli(*simulate, "--spell", 0, "--workers", 1, "--overwrite").code == 0
    np.testing.assert_array_equal(br.read_radar(tmp_path / "made.nc"), made)


def radar_says(graph):
    offset = pm.Normal("radar_offset", 0, 0.1)
    pm.Normal("radar_radius", graph["cell_radius"] + offset, 0.3, observed=2.0)


@pytest.mark.parametrize(
    ("frames", "scale", "field"),
    [(1, 1.0, None), (3, 1e-3, FieldModel())],
    ids=["one frame", "no cells, and a stationary field"],
)
def test_records_with_no_lives_still_get_a_report_with_their_extension(
    frames, scale, field, tmp_path
):
    rain = simulate_radar(FIELD, frames=frames, shape=(32, 32), seed=3)
    rain *= scale
    model = RadarModel(field=field)
    fit = model.fit(rain, extend=radar_says, sampler=from_the_start, compute=br.Compute(workers=1))
    fit.save(tmp_path / "fit.nc")
    fit = br.load(tmp_path / "fit.nc")
    assert {"features", "radar_radius", "deaths"} == set(fit.group("log_likelihood"))
    br.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "aging rests on its prior" in page and "did NOT converge" in page
    assert "radar_offset" in page
    assert np.isfinite(model.prior_predictive(rain, 5)["features"].sel(feature="mean")).all()


def test_priors_reach_the_part_that_they_name():
    narrow = {"dist": "LogNormal", "mu": 1.0, "sigma": 0.1}
    aging = AgingModel()
    model = RadarModel(aging=aging, priors={"cell_radius": narrow, "cell_lifetime": narrow})
    assert model.field.priors["cell_radius"] == model.aging.priors["cell_lifetime"]
    assert aging.priors["cell_lifetime"] != model.priors["cell_lifetime"]
    assert repr(model) == "RadarModel(field=SpellModel(), aging=AgingModel('weibull'))"
    with pytest.raises(br.InputError, match="Did you mean 'cell_radius'"):
        RadarModel(priors={"cell_radios": narrow})


def test_a_saved_fit_still_opens_and_works(tmp_path):
    fit = br.load(Path(__file__).parent / "saved" / "radar.nc")
    assert fit.summary().loc["cell_radius", "median"] == pytest.approx(2, rel=0.3)
    assert fit.simulate(2, seed=1, shape=(30, 40)).shape == (2, 30, 40)
    assert (fit.aging.simulate(3, seed=1) > 0).all()
    assert fit.aging.check()["passed"].any()
    br.write_report(fit, tmp_path / "report.html")
    assert len(fit.tracks.cells) == fit.table("frames")["cells"].sum()


def test_spells_of_format_2_keep_their_fields_and_their_held_out_checks():
    fit = br.load(Path(__file__).parent / "saved" / "spells_format_2.nc")
    # As the release that saved them gave them.
    means = [field.mean() for field in fit.fields(2, seed=1)]
    np.testing.assert_allclose(means, [0.00503338, 0.00232279], rtol=1e-5)
    assert fit.fields(1)[0].births.strengths.moment(2) == fit.fields(1)[0].areas.stretch == 1
    assert fit.simulate(1, seed=1).shape == (1, 50, 60)
    assert fit.spells()["observed_rain"][0] == pytest.approx(0.00307652)
    assert fit.check().loc["held_out_mean", "predicted"] == pytest.approx(0.000997, rel=0.2)


def test_format_3_keeps_its_values_and_its_fields():
    fit = br.load(Path(__file__).parent / "saved" / "format_3.nc")
    assert fit.summary().loc["cell_intensity", "median"] == pytest.approx(0.17113589)
    means = [field.mean() for field in fit.field.fields(40, seed=1)]
    assert np.mean(means) == pytest.approx(0.0169425, rel=1e-4)
    assert fit.simulate(1, seed=1).shape == (1, 48, 48) and len(fit.check()) >= 37

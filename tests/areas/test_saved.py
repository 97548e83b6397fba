"""Fits that releases saved. The expected figures are those that the release itself gave."""

from pathlib import Path

import pytest
import shapely

import bayesrain as br

SAVED = Path(__file__).with_name("saved")
pytestmark = pytest.mark.xdist_group("areas")


def test_format_1_still_serves():
    fit = br.load(SAVED / "areas_v1.nc")
    table = fit.area_probabilities({"a": shapely.box(-5, -5, 5, 5)}, seed=1, simulations=2000)
    assert table["probability"].is_monotonic_decreasing
    assert 0.5 < table["probability"][0] < 0.95


def test_format_2_opens_whole_and_simulates_the_same_cells(tmp_path):
    br.load(SAVED / "areas_format_2.nc").save(tmp_path / "again.nc")
    fit = br.load(tmp_path / "again.nc")
    assert {"posterior", "log_likelihood", "prior", "observed_data"} <= set(fit.idata.children)
    table = fit.area_probabilities({"a": shapely.box(10, 5, 25, 15)}, seed=1)
    assert table["probability"].tolist() == pytest.approx(
        [0.761, 0.731, 0.603, 0.448, 0.099], abs=0.015
    )
    assert table.loc[2, ["low", "high"]].tolist() == pytest.approx([0.437, 0.773], abs=0.04)
    assert fit.point_probabilities()[0].values == pytest.approx(
        [0.182, 0.12, 0.072, 0.011], abs=0.01
    )
    means = fit.simulate(4000, seed=1)["rain"].mean("simulation").values
    assert means == pytest.approx([0.218, 0.21, 0.381, 0.408, 0.615, 0.591], abs=0.05)
    br.write_report(fit, tmp_path / "report.html")
    assert "typical_coverage" in (tmp_path / "report.html").read_text()


def test_format_3_keeps_its_values_and_its_probabilities():
    fit = br.load(SAVED / "format_3.nc")
    assert fit.summary().loc["shrinkage", "median"] == pytest.approx(0.22115408)
    table = fit.area_probabilities({"a": shapely.box(10, 5, 25, 15)}, seed=1)
    assert table["probability"].tolist() == pytest.approx(
        [0.783, 0.740, 0.598, 0.442, 0.115], abs=0.005
    )

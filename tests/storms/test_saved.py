"""Fits that releases wrote. Every figure is what the release itself gave."""

from pathlib import Path

import numpy as np
import pytest

import bayesrain as br

SAVED = Path(__file__).parent / "saved"
pytestmark = pytest.mark.xdist_group("storms")


@pytest.mark.parametrize(
    ("name", "count", "figures", "tolerance"),
    [
        ("format_1", 1000, [1.418, 0.875, 3.703], 0.1),
        ("format_2_poisson", 4000, [1.488, 0.911, 3.508, 0.880, -1.048], 0.06),
        ("format_2_storm_types", 4000, [1.490, 0.947, 3.482, 1.022, -0.745], 0.06),
        ("format_3_storm_types", 4000, [1.489, 0.815, 3.420, 1.276, -0.893], 0.06),
    ],
)
def test_it_simulates_the_model_that_it_did(name, count, figures, tolerance):
    storms = br.load(SAVED / f"{name}.nc").simulate(count, seed=1)
    logs = np.log(storms["depth"].mean("gauge"))
    found = [logs.mean(), logs.std(), np.log(storms["step_count"]).mean()]
    found += [np.log(storms[name]).mean() for name in ("cell_radius", "cell_intensity")]
    np.testing.assert_allclose(found[: len(figures)], figures, atol=tolerance)


@pytest.mark.parametrize(
    "name", ["format_1", "format_2_poisson", "format_2_storm_types", "format_3_storm_types"]
)
def test_it_opens_whole_and_saves_again(name, tmp_path):
    br.load(SAVED / f"{name}.nc").save(tmp_path / "again.nc")
    fit = br.load(tmp_path / "again.nc")
    storms, gauges = fit.storms["depth"].shape
    assert fit.summary().loc["cell_radius", "unit"] == "km"
    assert len(fit.per_storm()) == fit.group("posterior").sizes["storm"] == storms
    assert len(fit.check()) > 10
    seen, drawn = fit.summaries.sel(summary="duration"), fit.idata_for("duration")
    assert abs(drawn["posterior_predictive"]["summaries"].mean() - seen.mean()) < seen.std()
    br.write_report(fit, tmp_path / "report.html")
    assert f"{storms} storms on {gauges} gauges" in (tmp_path / "report.html").read_text("utf-8")


def test_the_types_of_format_2_keep_their_values():
    fit = br.load(SAVED / "format_2_storm_types.nc")
    assert fit.summary().loc["cell_radius", "median"] == pytest.approx(4.045702)
    assert fit.per_storm().loc[0, "cell_intensity"] == pytest.approx(0.229542, rel=1e-5)
    np.testing.assert_array_equal(fit.source().factors[0], fit.group("posterior")["wetness"][0, 0])
    assert list(fit.per_storm()["type"][[0, 3]]) == ["convective", "widespread"]
    pointwise = fit.group("log_likelihood")["summaries"].values.ravel()[[0, 1, -1]]
    np.testing.assert_allclose(pointwise, [-12.02, -11.76, -8.421], atol=0.006)
    replicates = fit.group("posterior_predictive")["summaries"].values.ravel()[[0, 1, -1]]
    np.testing.assert_allclose(replicates, [0.9687, 0.569, -0.3312], atol=1e-3)


def test_networks_of_format_3_keep_their_values_and_simulate_as_they_did():
    fit = br.load(SAVED / "format_3_networks.nc")
    assert fit.summary().loc["cell_intensity", "median"] == pytest.approx(0.06270111)
    assert len(fit.per_storm()) == fit.summaries.sizes["storm"] and len(fit.check()) >= 68
    logs = [np.log(own["depth"].mean("gauge")) for own in fit.simulate(4000, seed=1).values()]
    found = [(own.mean(), own.std()) for own in logs]
    np.testing.assert_allclose(found, [(1.580, 1.210), (1.380, 1.023)], atol=0.06)


def test_a_density_of_format_1_gives_what_it_gave():
    fit = br.load(SAVED / "format_1.nc")
    density = fit._density()
    logs = np.tile(density.arrays["centre"], (3, 1))
    scores = density.log_density(logs, fit.summaries.values[:3], "")
    np.testing.assert_allclose(scores, [-14.1861, -8.08, -9.6947], atol=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_saved_fits_compare_or_say_why_not():
    fits = {name: br.load(SAVED / f"format_2_{name}.nc") for name in ("poisson", "storm_types")}
    assert set(br.compare(fits).index) == set(fits)
    oldest = br.load(SAVED / "format_1.nc")
    with pytest.raises(br.InputError, match="different storms"):
        br.compare(fits | {"oldest": oldest})
    with pytest.raises(br.InputError, match="too few draws"):
        br.compare({"one": oldest, "other": oldest})

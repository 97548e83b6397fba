import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesrain.compute import Compute
from bayesrain.design import design_rainfall
from bayesrain.design.export import simulate_rain
from bayesrain.errors import InputError
from bayesrain.storms.ensemble import each_rain

pytestmark = pytest.mark.xdist_group("design")

MIDDLE = {"middle": (2, 2, 8, 8)}
QUICK = {"durations": [30], "return_periods": [1, 2, 5], "simulations": 1000}


def long_record(fit, times):
    """The same rate of storms, known almost exactly."""
    storms = fit.storms.isel(storm=np.tile(np.arange(fit.storms.sizes["storm"]), times))
    fit.idata["storms"] = storms.assign(recorded_days=storms["recorded_days"] * times)
    return fit


def test_design_values_match_brute_force_years(make_fit, boxes, one_core):
    # Winter storms are far larger and summer's often go undetected, and one gauge is wet.
    factors = np.array([1, 1, 1, 1, 1.5, 1, 1, 1, 1])
    fit = long_record(make_fit(effect=0.5, factors=factors, storms=40), 5)
    options = {"durations": [30], "return_periods": [0.5, 2], "depths": [20], "simulations": 6000}
    design = design_rainfall(fit, boxes(MIDDLE), compute=one_core, **options)

    catchment, years = design.catchments["middle"], 2100
    points = pd.DataFrame(catchment.centres, columns=["x", "y"])
    rain = simulate_rain(fit, years=years, points=points, seed=1, compute=one_core)
    series = pd.DataFrame(rain["rain"].values, rain.indexes["time"])
    storm = np.repeat(rain["storm"].values, rain["step_count"].values)
    at_points = series.rolling("30min").sum().groupby(storm).max()
    peaks = {
        "point": at_points,
        "average": (series @ catchment.shares).rolling("30min").sum().groupby(storm).max(),
        "anywhere": at_points.max(axis=1),
    }
    idf = design.idf().set_index(["statistic", "return_period_years"])
    exceedance = design.exceedance().query("duration_min == 30").set_index("statistic")
    year = rain["start"].dt.year.values
    levels = {}
    for statistic, values in peaks.items():
        for period in (0.5, 2):
            levels[statistic, period] = np.quantile(values, 1 - years / period / len(values))
            row = idf.loc[statistic, period]
            # The years have their own error, as depth grows with about the root of the period.
            error = np.hypot(row["monte_carlo_error"], 0.5 * np.sqrt(period / years))
            assert error < 0.05
            assert row["depth_mm"] == pytest.approx(levels[statistic, period], rel=3 * error)
        share = np.mean((values.groupby(year).max() > 20).to_numpy())
        row = exceedance.loc[statistic]
        error = np.hypot(row["monte_carlo_error"], np.sqrt((1 - share) / share / years))
        assert row["annual_probability"] == pytest.approx(share, rel=3 * error)
        chance = np.mean(values.to_numpy() > 20)
        error = np.hypot(row["monte_carlo_error"], (chance * len(values)) ** -0.5)
        assert row["storm_probability"] == pytest.approx(chance, rel=3 * error)
    factor = design.areal_reduction().query("duration_min == 30")["factor"].iloc[0]
    assert factor == pytest.approx(levels["average", 0.5] / levels["point", 0.5], abs=0.04)


@pytest.mark.parametrize("varying", ["cell_intensity", "cell_density"])
def test_the_band_is_the_posteriors_own(make_fit, boxes, one_core, varying):
    # Where every storm is detected, depths are proportional to the median intensity, whether it
    # varies between storms or is shared. So its doubt passes whole to depths, and not to ratios.
    settings = {"values": {"cell_density": 0.05}, "tip": 0.001, "min_depth": 0}
    fit = make_fit(spreads={varying: 0.5}, doubts={"cell_intensity": 0.1}, **settings)
    # So many storms fix the band's width to about 5%.
    options = {"durations": [30], "return_periods": [1], "simulations": 30_000}
    design = design_rainfall(long_record(fit, 10), boxes(MIDDLE), compute=one_core, **options)
    idf, factors = design.idf(), design.areal_reduction()
    np.testing.assert_allclose(np.log(idf["high"] / idf["low"]), 3.29 * 0.1, rtol=0.2)
    # The ratios' true band has no width. What noise leaves of one is about the size of the error.
    leftover = np.log(factors["high"] / factors["low"]).mean() / 3.29
    assert leftover < factors["monte_carlo_error"].mean() < 0.02


def test_the_band_survives_a_parameter_that_draws_vary_and_storms_do_not(make_fit, boxes, one_core):
    # The birth rate has no bearing on a day's depth, but its scores are 50 times the usual size.
    spreads, doubts = {"cell_intensity": 0.5, "birth_rate": 0.004}, {"birth_rate": 0.2}
    settings = {"values": {"cell_density": 0.05}, "tip": 0.001, "min_depth": 0}
    fit = make_fit(spreads=spreads, doubts=doubts | {"cell_intensity": 0.1}, **settings)
    options = {"durations": [1440], "return_periods": [1], "simulations": 8000}
    idf = design_rainfall(long_record(fit, 10), boxes(MIDDLE), compute=one_core, **options).idf()
    np.testing.assert_allclose(np.log(idf["high"] / idf["low"]), 3.29 * 0.1, rtol=0.2)


def test_monte_carlo_noise_is_reported_and_stays_out_of_the_band(make_fit, boxes, one_core):
    # Jitter is in doubt by a hair: no true effect, but its estimated effect is pure noise.
    fit = long_record(make_fit(doubts={"jitter_variance": 1e-3, "birth_rate": 1e-3}), 10)
    options = QUICK | {"return_periods": [10], "compute": one_core}
    runs = [design_rainfall(fit, boxes(MIDDLE), seed=seed, **options).idf() for seed in range(4)]
    runs = pd.concat(runs).query("statistic == 'average'")
    # 600 storms fix the rate to 4%, and depth grows as about its fourth root.
    assert np.log(runs["high"] / runs["low"]).mean() < 0.1
    assert 0.25 < np.log(runs["depth_mm"]).std() / runs["monte_carlo_error"].mean() < 2.5


def test_the_records_values_are_those_of_its_nearest_gauges(make_fit, boxes, one_core):
    fit = make_fit()
    storms = fit.storms.copy(deep=True)
    # The middle gauge missed the first storm, so its neighbour to the east stands in.
    storms["depth"][0, 4] = np.nan
    storms["rain"][: storms["step_count"].values[0], 4] = np.nan
    fit.idata["storms"] = storms
    design = design_rainfall(fit, boxes({"lot": (5.2, 4.9, 5.4, 5.1)}), compute=one_core, **QUICK)
    series = [rain[:, 4 if i else 7] for i, rain in enumerate(each_rain(storms))]
    peaks = sorted((np.convolve(rain, np.ones(3)).max() for rain in series), reverse=True)
    record = design.record().query("duration_min == 30")
    for _, rows in record.groupby("statistic"):
        np.testing.assert_allclose(rows["depth_mm"], peaks, atol=1e-4)
        np.testing.assert_allclose(rows["return_period_years"], 4 / np.arange(1, 61))
    idf = design.idf().query("statistic == 'point'").set_index("return_period_years")
    assert idf.loc[2, "record_mm"] == pytest.approx(peaks[1], rel=1e-4)
    assert list(idf["beyond_record"]) == list(idf["record_mm"].isna()) == list(idf.index > 4)
    np.testing.assert_allclose(design.areal_reduction()["factor"], 1, rtol=1e-4)
    assert design.check()["passed"].all()

    fit.idata["storms"] = storms.assign(rain=storms["rain"] * 3)
    wetter = design_rainfall(fit, boxes(MIDDLE), compute=Compute(workers=2), **QUICK)
    assert wetter.check()["message"].str.contains("understates").all()
    again = design_rainfall(fit, boxes(MIDDLE), compute=one_core, **QUICK)
    xr.testing.assert_identical(wetter.results, again.results)


def test_a_record_that_tops_the_rarest_depth_too_often_gets_a_caution(make_fit, boxes, one_core):
    fit = make_fit()
    options = QUICK | {"return_periods": [1, 100], "simulations": 8000, "compute": one_core}
    storms = fit.storms.copy(deep=True)
    first, second = storms["step_count"].values[:2].cumsum()
    storms["rain"][:first] *= 100
    storms["rain"][first:] /= 2
    fit.idata["storms"] = storms
    design = design_rainfall(fit, boxes(MIDDLE), **options)
    rare = design.idf().query("statistic == 'anywhere'")["as_gauged_mm"].iloc[-1]
    peaks = design.record().query("statistic == 'anywhere' and duration_min == 30")["depth_mm"]
    # One such storm in four years has a chance of 4%, and is no cause for a caution.
    assert (peaks > rare).sum() == 1
    assert "too low" not in " ".join(design.cautions())

    storms["rain"][first:second] *= 100
    fit.idata["storms"] = storms
    caution = design_rainfall(fit, boxes(MIDDLE), **options).cautions()[0]
    assert "100-year depth on average in 30 min was exceeded by 2 of the storms of 4.0" in caution


def test_the_command_writes_tables_and_a_report(cli, browser, fit_file, boxes, tmp_path):
    name, out = "=<b>$far$</b>", tmp_path / "design"
    areas = boxes({name: (40, 2, 46, 8)})
    options = ["--durations", "10,60", "--return-periods", "1,5", "--simulations", 8000]
    result = cli("design", fit_file, "--catchment", areas, "--out", out, *options, "--workers", 1)
    assert result.code == 0
    idf = pd.read_csv(out / "idf.csv")
    assert set(idf["catchment"]) == {f"'{name}"}
    assert ((idf["low"] <= idf["depth_mm"]) & (idf["depth_mm"] <= idf["high"])).all()
    np.testing.assert_allclose(
        idf["intensity_mm_h"] * idf["duration_min"] / 60, idf["depth_mm"], rtol=1e-4
    )
    wide = idf.pivot_table("depth_mm", ["duration_min", "return_period_years"], "statistic")
    assert (wide["anywhere"] > wide[["point", "average"]].max(axis=1)).all()
    # Far from the gauges, no storm is lost to their not seeing it.
    near = design_rainfall(
        fit_file, boxes(MIDDLE), durations=[10, 60], return_periods=[1, 5], simulations=8000
    ).idf()
    assert (idf["depth_mm"] / near["depth_mm"]).median() == pytest.approx(1, abs=0.05)

    page = browser(out / "report.html")
    assert page.count("<img") == 4
    assert "<b>" not in page.replace("<body>", "")
    for words in ("lies 27.5 km outside the gauge network", "5 years and more outrun", "only June"):
        assert words in page
        assert words in result.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"durations": [15]}, "not a multiple of the record's 10-minute step"),
        ({"return_periods": [0]}, "--return-periods takes"),
        ({"annual_probabilities": [1]}, "For 1%, give 0.01"),
        ({"depths": [np.nan]}, "--depths takes"),
        ({"simulations": 10}, "--simulations must"),
        ({"patch": 0.001}, "Raise --patch"),
        ({"box": (900, 0, 905, 5)}, "longitude comes before latitude"),
    ],
)
def test_bad_choices_are_refused(summer_fit, boxes, options, message):
    areas = boxes({"a": options.get("box", MIDDLE["middle"])})
    with pytest.raises(InputError, match=message):
        design_rainfall(summer_fit, areas, **{k: v for k, v in options.items() if k != "box"})


def test_a_corrected_fit_does_not_resume_from_the_old_ones_depths(make_fit, boxes, tmp_path):
    fit, compute = make_fit(), Compute(workers=1, cache=tmp_path)
    for _ in range(2):
        design_rainfall(fit, boxes(MIDDLE), compute=compute, **QUICK)
    assert len(list(tmp_path.glob("design-*"))) == 1
    # The same storms and posterior, from a record half as long.
    fit.idata["storms"] = fit.storms.assign(recorded_days=fit.storms["recorded_days"] / 2)
    design_rainfall(fit, boxes(MIDDLE), compute=compute, **QUICK)
    assert len(list(tmp_path.glob("design-*"))) == 2

import numpy as np
import pandas as pd
import pytest

from bayesrain import Compute, InputError, design_rainfall, find_storms, read_areas, simulate_rain
from bayesrain.design.catchment import cut
from bayesrain.design.curves import straddling
from bayesrain.design.warming import Warming

pytestmark = pytest.mark.xdist_group("design")

MIDDLE = {"middle": (2, 2, 8, 8)}
QUICK = {"durations": [30], "return_periods": [1, 2, 5], "simulations": 1000}


def test_areal_depths_match_those_of_simulated_years(make_fit, boxes, one_core):
    fit, years = make_fit(storms=200), 200
    options = {"durations": [30], "return_periods": [1], "depths": [20], "simulations": 8000}
    design = design_rainfall(fit, boxes(MIDDLE), compute=one_core, **options)
    catchment = design.catchments["middle"]
    points = pd.DataFrame(catchment.centres, columns=["x", "y"])
    rain = simulate_rain(fit, years=years, points=points, seed=1, compute=one_core)
    sums = pd.DataFrame(rain["rain"].values, rain.indexes["time"]).rolling("30min").sum()
    series = {"point": sums, "average": sums @ catchment.shares, "anywhere": sums.max(axis=1)}
    for row in design.idf().itertuples():
        daily = series[row.statistic].groupby(sums.index.date).max().to_numpy()
        found = np.quantile(daily, 1 - years / len(daily))
        assert row.depth_mm / row.straddling_factor == pytest.approx(found, rel=0.08)
    factor, (point, average, _) = design.areal_reduction()["factor"][0], design.idf()["depth_mm"]
    assert factor == pytest.approx(average / point) and factor < 0.85


def test_the_record_mends_the_reduction_of_cells_that_are_too_wide(make_fit, boxes, one_core):
    def log_factor(fit):
        options = {"durations": [30], "return_periods": [1], "simulations": 2000, "patch": 2}
        design = design_rainfall(fit, boxes({"all": (0, 0, 10, 10)}), compute=one_core, **options)
        return np.log(design.areal_reduction()["factor"][0])

    true = make_fit(storms=200)
    wide = make_fit(storms=200, values={"cell_radius": 5.0, "cell_density": 0.005})
    wanted, unaided = log_factor(true), log_factor(wide)
    wide.idata["storms"] = true.storms
    mended = log_factor(wide)
    assert unaided - wanted > 0.1
    assert abs(mended - wanted) < 0.5 * (unaided - wanted)


def test_one_patch_between_gauges_has_no_reduction(make_fit, boxes, one_core):
    wide = make_fit(storms=200, values={"cell_radius": 5.0, "cell_density": 0.005})
    wide.idata["storms"] = make_fit(storms=200).storms
    design = design_rainfall(wide, boxes({"plot": (2, 2, 3, 3)}), compute=one_core, **QUICK)
    assert len(design.catchments["plot"].shares) == 1
    np.testing.assert_allclose(design.areal_reduction()[["factor", "low", "high"]], 1)


def test_depths_at_a_point_are_the_records_under_any_model_and_seed(make_record, fit_to, one_core):
    one, other = (
        design_rainfall(
            fit_to(make_record(), cell_intensity=rate),
            seed=seed,
            compute=one_core,
            **QUICK,
        ).idf()
        for seed, rate in enumerate([0.03, 0.1])
    )
    pd.testing.assert_frame_equal(one, other)
    assert set(one["statistic"]) == {"point"}
    np.testing.assert_allclose(one["as_gauged_mm"], one["record_mm"], rtol=0.12)


def test_the_band_of_a_reduction_factor_carries_the_posteriors_doubt(make_fit, boxes, one_core):
    options = QUICK | {"simulations": 6000, "patch": 2, "compute": one_core}
    sure, unsure = (
        design_rainfall(make_fit(doubts={"cell_radius": doubt}), boxes(MIDDLE), **options)
        .areal_reduction()
        .eval("high / low")[0]
        for doubt in (1e-9, 0.6)
    )
    assert np.log(unsure) > 2 * np.log(sure)


def test_a_larger_run_keeps_that_doubt_and_sheds_its_noise(make_fit, boxes, one_core):
    fit, options = make_fit(doubts={"cell_radius": 0.6}), {"patch": 2, "compute": one_core}
    shared, own = (
        design_rainfall(fit, boxes(MIDDLE), **QUICK | options | {"simulations": count})
        .areal_reduction()
        .iloc[0]
        for count in (6000, 7000)
    )
    assert own["monte_carlo_error"] < 0.7 * shared["monte_carlo_error"]
    assert own["high"] / own["low"] == pytest.approx(shared["high"] / shared["low"], rel=0.05)


def test_the_patches_at_few_gauges_do_not_follow_the_fit(make_record, fit_to, boxes):
    areas = read_areas(boxes(MIDDLE))
    fits = (fit_to(make_record(gauges=1), cell_radius=radius) for radius in (2, 4))
    assert [len(cut(areas, fit)["middle"].shares) for fit in fits] == [4, 4]


def test_the_record_lists_all_its_rain_by_date(make_record, fit_to, boxes, one_core):
    record = make_record().copy(deep=True)
    # Too little rain for a storm on this network, yet the most that its gauge ever had in an hour.
    record["rain"].loc["2015-06-01":"2015-06-03"] = 0
    record["rain"].loc["2015-06-02 14:30", "G2"] = 90
    fit = fit_to(record)
    fit.idata["storms"] = storms = find_storms(record, min_wet_gauges=2, cloudburst=np.inf)
    assert storms["light_rain"].max() == 90
    design = design_rainfall(fit, boxes({"lot": (5.9, -0.1, 6.1, 0.1)}), compute=one_core, **QUICK)
    rows = design.record().query("duration_min == 30 and statistic == 'average'")
    assert rows.iloc[0][["depth_mm", "end"]].tolist() == [90, pd.Timestamp("2015-06-02 14:30")]
    np.testing.assert_allclose(rows["return_period_years"], 12 / rows["rank"], rtol=0.01)
    assert rows["fitted_return_period_years"].iloc[0] > 100
    own = record["rain"].sel(gauge="G2", time=rows["end"].to_numpy())
    np.testing.assert_allclose(rows["depth_mm"], own, atol=1e-4)


def test_a_model_whose_cells_are_too_small_fails_the_checks(make_record, fit_to, boxes, one_core):
    fit = fit_to(make_record(gauges=8), cell_radius=0.4, cell_density=0.5)
    checks = design_rainfall(fit, boxes({"a": (-1, -1, 22, 1)}), compute=one_core, **QUICK).check()
    assert "understates" in checks.loc["a: average, 30 min", "message"]


def test_a_record_that_tops_the_rarest_depth_too_often_gets_a_caution(
    make_record, fit_to, one_core
):
    record, options = make_record(gauges=1).copy(deep=True), QUICK | {"return_periods": [100]}
    assert (
        "too low" not in design_rainfall(fit_to(record), compute=one_core, **options).cautions()[0]
    )
    record["rain"][[5000, 90_000]] = 400
    caution = design_rainfall(fit_to(record), compute=one_core, **options).cautions()[0]
    assert "100-year depth at a point in 30 min was exceeded by 2 of the storms of 12.0" in caution


def test_a_resumed_run_does_not_return_another_fits_depths(make_fit, boxes, tmp_path):
    kept, fresh = Compute(workers=1, cache=tmp_path), Compute(workers=2)
    design_rainfall(make_fit(), boxes(MIDDLE), compute=kept, **QUICK)
    assert len(list(tmp_path.glob("design-*"))) == 1
    corrected = make_fit()
    corrected.idata["storms"] = corrected.storms.assign(rain=corrected.storms["rain"] * 1.3)
    resumed, anew = (
        design_rainfall(corrected, boxes(MIDDLE), compute=c, **QUICK) for c in (kept, fresh)
    )
    pd.testing.assert_frame_equal(resumed.idf(), anew.idf(), check_exact=True)


def test_the_allowance_is_that_of_a_finer_record(real_data):
    folder = real_data / "gauges" / "goerlitz"
    rain = pd.read_csv(folder / "rain.csv.gz").iloc[:, 1].fillna(0)
    hours = rain.groupby(rain.index // 12).sum()
    for steps in (1, 3):
        sliding = rain.rolling(12 * steps).sum().groupby(rain.index // 105_192).max().mean()
        whole = hours.rolling(steps).sum().groupby(hours.index // 8766).max().mean()
        assert straddling(steps) == pytest.approx(sliding / whole, abs=0.03)


def test_warming_uses_a_fitted_effect_of_temperature(make_fit):
    # Every storm is detected, and its depths are proportional to its cells' intensity.
    options = {"values": {"cell_density": 0.05}, "spreads": {"cell_intensity": 0.3}}
    fit = make_fit(effect=0.2, tip=0.001, min_depth=0, **options)
    degrees = fit.storms["temperature"].std().item()
    warming = Warming.of(fit, 1, seed=0)
    assert np.log(warming.multiple) == pytest.approx(0.2 / degrees, rel=0.1)
    assert "fitted effect" in warming.notes[0]


def test_the_command_needs_no_catchment(cli, whole_file, tmp_path):
    options = ["--aep", "0.5,0.01", "--simulations", 1000, "--workers", 1, "--design-life", 30]
    for name, degrees in ("now", 0), ("later", 2):
        run = cli("design", whole_file, "--out", tmp_path / name, "--warming", degrees, *options)
        assert run.code == 0
    now, later = (pd.read_csv(tmp_path / name / "idf.csv") for name in ("now", "later"))
    first = now.iloc[:2]
    assert list(first["return_period_years"]) == pytest.approx([1.4427, 99.499], rel=1e-4)
    assert list(first["annual_probability"]) == [0.5, 0.01]
    assert first["design_life_probability"][1] == pytest.approx(1 - 0.99**30, rel=1e-4)
    np.testing.assert_allclose(first["depth_mm"] / first["as_gauged_mm"], 1.13, rtol=1e-3)
    np.testing.assert_allclose(later["depth_mm"] / now["depth_mm"], 1.07**2, rtol=1e-4)
    assert (now.groupby("return_period_years")["depth_mm"].diff().dropna() >= 0).all()
    page = (tmp_path / "later" / "report.html").read_text(encoding="utf-8")
    for words in ("1% AEP", "13% at 30 min", "In 30 years", "7.0% a degree", "Simulated years"):
        assert words in page
    years = pd.read_csv(tmp_path / "now" / "years.csv").set_index("quantity")
    assert years.loc["yearly_mm", "record"] == pytest.approx(
        years.loc["monthly_mm", "record"].sum(), rel=1e-4
    )


def test_the_command_writes_tables_and_a_report(cli, browser, fit_file, boxes, tmp_path):
    name, out = "=<b>$far$</b>", tmp_path / "design"
    areas = boxes({name: (40, 2, 46, 8)})
    options = ["--durations", "10,60", "--return-periods", "1,5", "--simulations", 3000]
    result = cli("design", fit_file, "--catchment", areas, "--out", out, *options, "--workers", 1)
    assert result.code == 0
    idf = pd.read_csv(out / "idf.csv")
    assert set(idf["catchment"]) == {f"'{name}"}
    assert ((idf["low"] <= idf["depth_mm"]) & (idf["depth_mm"] <= idf["high"])).all()
    np.testing.assert_allclose(
        idf["intensity_mm_h"] * idf["duration_min"] / 60, idf["depth_mm"], rtol=1e-4
    )
    wide = idf.pivot_table("depth_mm", ["duration_min", "return_period_years"], "statistic")
    assert (wide["anywhere"] >= wide[["point", "average"]].max(axis=1)).all()
    # Far from the gauges, no storm is lost to their not seeing it.
    near = design_rainfall(
        fit_file, boxes(MIDDLE), durations=[10, 60], return_periods=[1, 5], simulations=3000
    ).idf()
    assert (idf["depth_mm"] / near["depth_mm"]).median() == pytest.approx(1, abs=0.05)

    page = browser(out / "report.html")
    assert page.count("<img") == 5
    assert page.index("Depth in mm at a point") < page.index("<img")
    assert "prior" not in page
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
        ({"warming": 30}, "--warming takes"),
        ({"design_life": 0}, "--design-life takes"),
        ({"patch": 0.001}, "Raise --patch"),
        ({"box": (900, 0, 905, 5)}, "longitude comes before latitude"),
    ],
)
def test_bad_choices_are_refused(summer_fit, boxes, options, message):
    areas = boxes({"a": options.get("box", MIDDLE["middle"])})
    with pytest.raises(InputError, match=message):
        design_rainfall(summer_fit, areas, **{k: v for k, v in options.items() if k != "box"})

"""Networks of one to four gauges."""

import re

import numpy as np
import pandas as pd
import pytest

from bayesrain.compute import Compute
from bayesrain.report.storms import storm_report
from bayesrain.report.storms.priors import against_prior
from bayesrain.storms.checks import compare_with_replicates, storm_checks
from bayesrain.storms.ensemble import StormRule, each_rain, make_storms
from bayesrain.storms.estimate import CASES, estimate_moments
from bayesrain.storms.likelihood.summaries import SUMMARIES
from bayesrain.storms.likelihood.summaries.summary import summarise
from bayesrain.storms.model import StormModel
from bayesrain.storms.record.recorded import RecordedStorms

pytestmark = pytest.mark.xdist_group("storms")

BASIC = ["birth_rate", "decay_rate", "cell_radius"]


def cut(storms, gauges):
    """The storms in which the first few gauges got a mean of 1 mm."""
    few = storms.isel(gauge=slice(gauges))
    rains = [rain for rain in each_rain(few) if rain.sum() >= gauges]
    return make_storms(rains, few, StormRule(5.0, 0.254, 120.0, 1.0, 1))


@pytest.mark.parametrize("gauges", [1, 2, 3, 4])
def test_a_summary_that_too_few_gauges_cannot_measure_is_constant(poisson_storms, gauges):
    recorded = RecordedStorms.of(cut(poisson_storms, gauges))
    table = summarise(recorded, list(SUMMARIES.values()))
    varied = {
        name for name, column in zip(SUMMARIES, table.T, strict=True) if np.ptp(column) > 1e-6
    }
    in_time = {"mean_total", "duration", "peakiness", "peak_quarter_hour", "peak_hour", "peak_time"}
    assert varied == in_time if gauges == 1 else varied > in_time
    assert ("variogram_far" in varied) == (gauges > 2)


@pytest.mark.parametrize("gauges", [2, 3, 4])
def test_the_method_of_moments_stays_finite(poisson_storms, gauges):
    estimate = estimate_moments(cut(poisson_storms, gauges), CASES[-1])
    assert np.isfinite(np.log(estimate.per_storm)).all(axis=None)


@pytest.mark.parametrize(("gauges", "count"), [(1, 23), (2, 29), (3, 37), (4, 38)])
def test_only_the_checks_that_can_be_measured_are_made(poisson_storms, gauges, count):
    def replicate(first):
        return cut(poisson_storms.isel(gauge=slice(first, None)), gauges)

    checks = storm_checks(compare_with_replicates(replicate(9), replicate, 3, Compute(workers=1)))
    assert len(checks) == count
    assert checks[["observed", "predicted"]].notna().all(axis=None)


@pytest.fixture(scope="module", params=[1, 3])
def few_fit(request, poisson_storms):
    storms = cut(poisson_storms, request.param)
    start = pd.date_range("2020-01-01", "2020-12-31", periods=storms.sizes["storm"])
    storms = storms.assign(start=("storm", start)).assign_coords(
        elevation=("gauge", 100.0 * np.arange(request.param))
    )
    return StormModel().fit(
        storms, seed=1, chains=2, draws=150, tune=100, simulations=5000, compute=Compute(workers=1)
    )


def test_the_report_says_what_few_gauges_leave_to_the_prior(few_fit):
    page, one = storm_report(few_fit), few_fit.storms.sizes["gauge"] == 1
    verdict = page.partition("<nav>")[0]
    assert ("everything in space rests on the prior" in verdict) == one
    assert ("3 gauges show how rain differs only at" in verdict) != one
    assert ("Wetter and drier places" in page) == ("100 m of height" in page) != one
    assert "Types of storm" in page
    assert not re.search(r"\bnan\b|added by an extension", re.sub("<img[^>]*>", "", page))


def test_the_prior_s_share_of_a_parameter_is_its_width_in_logarithms(few_fit):
    idata, rng = few_fit.idata.copy(), np.random.default_rng(0)
    for group, widths in {"prior": [1, 1, 1], "posterior": [0.2, 0.65, 1]}.items():
        draws = idata[group].to_dataset()
        for name, width in zip(BASIC, widths, strict=True):
            draws[name] = draws[name].copy(data=rng.lognormal(3 * width, width, draws[name].shape))
        idata[group] = draws
    learned = against_prior(type(few_fit)(idata)).loc[BASIC]
    assert list(learned["rests_on"]) == ["record", "both", "prior"]
    np.testing.assert_allclose(learned["width"], [0.2, 0.65, 1], rtol=0.15)

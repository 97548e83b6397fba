"""The storm report, drawn from a made-up posterior so that nothing need be sampled."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesrain.cells.parts import PARTS
from bayesrain.compute import Compute
from bayesrain.report.storms.priors import against_prior
from bayesrain.report.storms.report import _verdict, storm_report
from bayesrain.report.storms.words import describe_model, meaning
from bayesrain.saved.storms import JointFit
from bayesrain.storms.checks import compare_with_replicates
from bayesrain.storms.ensemble import StormRule, make_storms
from bayesrain.storms.estimate import estimate_moments
from bayesrain.storms.likelihood.per_storm.groups import STORM_LOGS
from bayesrain.storms.spec import Spec
from bayesrain.storms.synthetic import true_source

pytestmark = pytest.mark.xdist_group("storms")

SPEC = Spec.of({"name": "<i>mine</i>", "varying": ["cell_intensity"]})
TRUTH = {
    "cell_density": 0.1,
    "cell_intensity": 0.3,
    "cell_radius": 2.5,
    "decay_rate": 0.1,
    "birth_rate": 0.02,
    "jitter_variance": 0.1,
    "cell_intensity_spread": 0.6,
}


def made_up_fit(gauges, *, wetter=1.0, drift=0.0):
    """A fit to 30 simulated storms, whose first gauge catches `wetter` times its rain."""
    rng = np.random.default_rng(1)
    dims = ("chain", "draw")
    posterior = xr.Dataset(
        {name: (dims, value * rng.lognormal(0, 0.05, (4, 200))) for name, value in TRUTH.items()}
    )
    posterior["cell_radius"][0] += drift
    posterior[STORM_LOGS] = ((*dims, "storm", "parameter"), rng.normal(size=(4, 200, 30, 1)))
    posterior = posterior.assign_coords(storm=range(30), parameter=["cell_intensity"])

    x, y = 10 * rng.random((2, gauges))
    network = xr.Dataset(coords={"x": ("gauge", x), "y": ("gauge", y)})
    blank = make_storms([np.ones((1, gauges))] * 30, network, StormRule(5.0, 0.2, 120.0, 1.0, 2))
    source = true_source(SPEC, TRUTH, blank)
    storms = source.replicate(0, 0).assign(start=("storm", pd.date_range("2020-06", periods=30)))
    for name in ("rain", "depth"):
        storms[name][:, 0] *= wetter
    predictive = compare_with_replicates(
        storms, lambda number: source.replicate(1, number), 10, Compute(workers=1)
    )
    statistics = xr.Dataset({"diverging": (dims, np.zeros((4, 200), bool))})
    return JointFit.assemble(
        xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics}),
        {
            "storms": storms,
            "predictive": predictive,
            "moments": estimate_moments(storms).per_storm.to_xarray(),
        },
        settings=SPEC.as_data(),
        units=dict.fromkeys(TRUTH, "1"),
        seed=0,
    )


def test_a_browser_shows_the_findings_and_keeps_names_as_text(browser, tmp_path):
    flags = pd.DataFrame({"gauge": ["<script>x</script>"], "fault": "stuck", "action": "left out"})
    path = tmp_path / "report.html"
    truth = TRUTH | {"decay_rate": 9}
    path.write_text(storm_report(made_up_fit(12, wetter=3), flags=flags, truth=truth), "utf-8")
    page = browser(path)

    verdict = page[page.index('id="verdict"') : page.index("<nav>")]
    assert "Evenness over the network (" in verdict
    assert "1 left out" in verdict
    assert "understates the lasting differences between gauges" in page
    assert "gauge_factors" in verdict
    assert "share of the rain? Yes" in page
    assert "6 of 7 intervals hold the truth" in page
    assert page.count('<img src="data:image/png') == 10
    assert "&lt;script&gt;x" in page
    assert "<script" not in page
    assert "<i>" not in page
    assert "://" not in page


def test_every_parameter_and_part_has_plain_words():
    spec = Spec.of({"name": "all", "parts": list(PARTS), "varying": ["cell_radius"]})
    names = {*spec.priors, "mean_depth", "storm_depth_spread[convective]"}
    assert [name for name in names if not meaning(spec, name)] == []
    assert describe_model(spec).count(";") == len(PARTS) - 1


def test_a_tiny_network_is_drawn_and_failure_to_converge_comes_first():
    page = storm_report(made_up_fit(3, drift=2))
    assert page.partition("<strong>")[2].startswith("The sampler did NOT converge")
    assert "cannot be judged" not in page.partition("<nav>")[0]


def test_rounds_that_did_not_settle_lead_the_verdict():
    fit = made_up_fit(3)
    fit.idata["sample_stats"].attrs["unsettled"] = 1
    found = _verdict(fit, fit.check(), against_prior(fit), None)
    assert fit.convergence().ok and found.level == "bad"
    assert found.headline.startswith("The rounds of simulation had not settled")

"""The moments' predictions, against the simulator, with which they share no formula."""

import numpy as np
import pytest
from scipy import stats

import bayesrain as br
from bayesrain.cells.parts import PARTS
from bayesrain.storms.likelihood.per_storm.forecasts.geometry import Geometry, geometry
from bayesrain.storms.likelihood.per_storm.forecasts.moments import PREDICTED, predict_summaries
from bayesrain.storms.likelihood.per_storm.forecasts.totals import Field, mean_total
from bayesrain.storms.likelihood.per_storm.region import Region, _from_features
from bayesrain.storms.likelihood.per_storm.training import simulate
from bayesrain.storms.likelihood.recorder import Recorder
from bayesrain.storms.record.observe import Network
from bayesrain.storms.record.recorded import Pairs, RecordedStorms
from bayesrain.storms.spec import Spec, read_model
from bayesrain.storms.synthetic import walnut_gulch_network

pytestmark = pytest.mark.xdist_group("storms")
NETWORK = Network.of(walnut_gulch_network(30))
MEDIANS = {
    "cell_density": 0.01, "cell_intensity": 0.6, "cell_radius": 3.0, "decay_rate": 0.1,
    "birth_rate": 0.015,
}  # fmt: skip


def centre_of(spec):
    usual = {name: spec.priors[name].parameters["mu"] for name in spec.names}
    return np.array([np.log(MEDIANS[n]) if n in MEDIANS else usual[n] for n in spec.names])


def simulated_in(spec, network, centre, covariance, count):
    gauges = len(network.xs)
    real = RecordedStorms(
        np.ones((1, gauges)), np.ones(1, int), network.reporting, network, Pairs.of(network)
    )
    region = Region(centre[None], covariance[None], np.ones(1))
    return simulate(Recorder(spec, real, np.ones(gauges)), region, count, 1, br.Compute(workers=1))


def predict(spec, logs, network):
    return np.transpose(predict_summaries(spec, spec.values(np.exp(logs.T)), geometry(network)))


@pytest.mark.parametrize("model", ["poisson", "sweeping_clusters"])
@pytest.mark.parametrize(
    "rule", [{}, {"step": 60.0, "gap_steps": 3, "tip": 0.1, "min_wet_gauges": 1}], ids=["5", "60"]
)
def test_centres_and_spreads_match_simulated_storms(model, rule):
    spec, network = Spec.of(read_model(model)), NETWORK._replace(**rule)
    features = 0.8 * _from_features(spec)
    logs, table = simulated_in(spec, network, centre_of(spec), features @ features.T, 5000)
    seen = np.isfinite(table[:, 0])
    logs, table = logs[seen], table[seen][:, [spec.summary_names.index(n) for n in PREDICTED]]
    centres, log_spreads = np.split(predict(spec, logs, network), 2, axis=1)
    linear = np.c_[logs, np.ones(len(logs))]
    left, errors = table - linear @ np.linalg.lstsq(linear, table)[0], table - centres
    ratios = (errors**2).mean(axis=0) / (left**2).mean(axis=0)
    assert ratios.max() < 1.05 and ratios.mean() < 0.95
    standard = np.median(abs(errors) / np.exp(log_spreads), axis=0) / stats.norm.ppf(0.75)
    assert ((standard > 0.5) & (standard < 1.5)).all()


def test_small_strong_cells_seldom_wet_two_of_a_few_far_gauges_at_once():
    """Each gives one gauge many tips, which taken one by one would make the storm far too long."""
    spec = Spec.of(read_model("poisson"))
    sparse = placed(*20 * np.array(np.divmod(np.arange(16), 4)))
    network = sparse._replace(step=60.0, gap_steps=2, tip=0.1)
    centre = centre_of(spec)
    centre[:3] = np.log([0.03, 1.0, 1.5])
    _, table = simulated_in(spec, network, centre, 1e-6 * np.eye(len(centre)), 2000)
    simulated = np.nanmean(table[:, spec.summary_names.index("duration")])
    predicted = predict(spec, centre[None], network)[0, PREDICTED.index("duration")]
    assert predicted == pytest.approx(simulated, abs=0.15)


@pytest.mark.parametrize(("mean", "shape"), [(0.3, 2), (1, 0.7), (1, 30), (5, 2), (40, 8)])
def test_the_detected_mean_is_that_of_a_truncated_gamma(mean, shape):
    law = stats.gamma(shape, scale=mean / shape)
    logs = np.log(law.isf(law.sf(1.0) * (np.arange(20_000) + 0.5) / 20_000) - 0.9)
    forecast = mean_total(mean, mean / shape, Geometry.read(geometry(NETWORK)))
    assert forecast.centre == pytest.approx(logs.mean(), abs=0.1 * logs.std())
    assert np.sqrt(forecast.variance) == pytest.approx(logs.std(), rel=0.2)


@pytest.mark.parametrize("radius", [0.3, 1.0, 3.0, 20.0])
def test_six_distances_stand_for_all_pairs(radius):
    cells = br.StormCells(**MEDIANS | {"cell_radius": radius}, jitter_variance=0.2)
    common = Field.of(cells, Geometry.read(geometry(NETWORK))).common
    exact = cells.network_variance_reduction(NETWORK.xs, NETWORK.ys)
    assert common == pytest.approx(exact, rel=0.03)


def placed(xs, ys):
    xs, ys = np.array([xs, ys], float)
    return NETWORK._replace(xs=xs, ys=ys, reporting=np.ones((1, len(xs))))


ODD_NETWORKS = {
    "grid": placed(*np.divmod(np.arange(9), 3)),
    "line": placed(np.arange(5), np.zeros(5)),
    "twins": placed(np.repeat([0, 5, 9, 20, 300], 2), np.zeros(10)),
    "no threshold": NETWORK._replace(min_depth=0.0, min_wet_gauges=1),
    "daily": NETWORK._replace(step=1440.0, gap_steps=1, min_wet_gauges=6),
    "mostly missing": NETWORK._replace(reporting=np.eye(30)),
}


@pytest.mark.parametrize("network", ODD_NETWORKS.values(), ids=ODD_NETWORKS)
def test_predictions_stay_finite_for_any_part_and_far_out_storms(network):
    for parts in [[], *([name] for name in PARTS), list(PARTS)]:
        spec = Spec.of({"name": "test", "parts": parts, "varying": ["cell_density"]})
        logs = centre_of(spec) + np.random.default_rng(0).uniform(-5, 5, (2000, len(spec.names)))
        assert np.isfinite(predict(spec, logs, network)).all()

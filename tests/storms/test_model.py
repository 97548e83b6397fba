"""The model's settings and its graph."""

import numpy as np
import pymc as pm
import pytest
from pymc_extras.prior import Prior
from scipy import stats

import bayesrain as br
from bayesrain.inference.groups import evaluated
from bayesrain.storms.likelihood.observed import Records
from bayesrain.storms.population.hierarchy import Hierarchy
from bayesrain.storms.spec import Spec, named_models, read_model

pytestmark = pytest.mark.xdist_group("storms")


def test_the_named_models_are_valid():
    varying = {name: set(br.StormModel(name).varying) for name in named_models()}
    assert (
        varying["jacobs_intensity"]
        < varying["jacobs_density"]
        < varying["jacobs_radius"]
        < varying["poisson"]
    )
    assert len(varying["poisson"]) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "poison"}, "Did you mean 'poisson'"),
        ({"model": "absent.toml"}, "no such model file"),
        (
            {"priors": {"cell_radios": Prior("Gamma", alpha=2, beta=1)}},
            "Did you mean 'cell_radius'",
        ),
        ({"priors": {"jitter_variance_spread": Prior("HalfNormal")}}, "Unknown prior"),
        ({"priors": {"cell_radius": {"dist": "Nonsense"}}}, "not valid"),
        ({"priors": {"cell_radius": 3.0}}, "must be a pymc_extras Prior"),
        ({"varying": ["radius"]}, "Unknown parameter"),
        ({"varying": "cell_radius"}, "list of names"),
        ({"parts": ["hail"]}, "Unknown part"),
        ({"correlated": ["cell_radius", "jitter_variance"]}, "listed as varying"),
        ({"likelihood": "gaussian"}, "Unknown likelihood"),
        ({"fixed": {"birth_shape": 2}}, "Unknown parameter"),
        ({"fixed": {"cell_radius": 2}}, "only the parts' parameters"),
        ({"parts": ["gamma_births"], "fixed": {"birth_shape": -1}}, "positive number"),
        (
            {"parts": ["sweep"], "fixed": {"sweep_slowness": 1}, "varying": ["sweep_slowness"]},
            "both fixed and varying",
        ),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.StormModel(**{"model": "poisson", **arguments})


def test_a_fixed_parameter_has_no_prior_until_it_is_freed():
    default = br.StormModel("sweeping_clusters")
    assert default.fixed["birth_shape"] == 1.5 and "birth_shape" not in default.priors
    for freed in (
        br.StormModel("sweeping_clusters", priors={"birth_shape": Prior("Gamma", alpha=4, beta=2)}),
        br.StormModel("sweeping_clusters", varying=[*default.varying, "birth_shape"]),
    ):
        assert "birth_shape" in freed.priors
        assert set(default.fixed) - set(freed.fixed) == {"birth_shape"}
    assert br.StormModel(parts=["sweep", "gamma_births"]).fixed == {"birth_shape": 1.5}
    assert "sweep_slowness" not in br.StormModel(fixed={"sweep_slowness": 2}).varying


def test_a_model_file_sets_priors_and_refuses_unknown_keys(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'varying = ["decay_rate"]\n[priors]\ncell_radius = {dist = "Gamma", alpha = 4, beta = 2}'
    )
    assert br.StormModel(path).priors["cell_radius"] == Prior("Gamma", alpha=4, beta=2)
    path.write_text('varyng = ["decay_rate"]')
    with pytest.raises(br.InputError, match="Did you mean 'varying'"):
        br.StormModel(path)


def test_prior_predictive_storms_follow_the_priors(poisson_storms):
    priors = {"cell_radius": Prior("LogNormal", mu=np.log(7), sigma=0.01)}
    storms = br.StormModel("jacobs_density", priors=priors).prior_predictive(
        poisson_storms, 50, seed=1
    )
    np.testing.assert_allclose(storms["cell_radius"], 7, rtol=0.05)
    assert (storms["depth"].mean("gauge") >= 1 - 1e-6).all()
    with pytest.raises(br.InputError, match="zero or less"):
        br.StormModel("poisson", priors={"cell_radius": Prior("Normal")}).prior_predictive(
            poisson_storms
        )


def test_priors_that_allow_rainless_populations_still_give_storms(poisson_storms):
    priors = {"cell_density": Prior("LogNormal", mu=np.log(0.01), sigma=8)}
    storms = br.StormModel("jacobs_intensity", priors=priors).prior_predictive(poisson_storms, 20)
    assert storms.sizes["storm"] == 20 and storms["cell_density"].min() > 1e-8


def test_correlations_have_the_lkj_marginal(poisson_storms):
    spec = Spec.of(read_model("sweeping"))
    hierarchy = Hierarchy.of(spec, Records.of(spec, poisson_storms))
    draws = evaluated(hierarchy.graph, ["correlation"], hierarchy.prior)["correlation"].values[0]
    # For six variables and eta 2, each correlation is Beta(4, 4) stretched over (-1, 1).
    assert (
        min(stats.kstest((column + 1) / 2, stats.beta(4, 4).cdf).pvalue for column in draws.T)
        > 1e-4
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"likelihood": "matched"},
        {"priors": {"cell_density": Prior("Gamma", alpha=4, beta=2)}},
        {"varying": ["cell_intensity"]},
        {"parts": ["motion", "gauge_factors"]},
    ],
)
def test_no_argument_swaps_the_model(arguments, poisson_storms):
    model = br.StormModel(**arguments)
    assert model.name == "storm_types"
    assert set(model.prior_predictive(poisson_storms, 40)["widespread"].values) == {0, 1}


def test_a_prior_holds_for_the_type_that_it_names_or_for_both(poisson_storms):
    def sure(value):
        return Prior("LogNormal", mu=np.log(value), sigma=1e-4)

    priors = {"cell_density": sure(0.2), "cell_radius[widespread]": sure(9)}
    priors |= {"cell_radius": sure(2)}
    priors |= {f"{name}_spread": sure(1e-3) for name in ("storm_depth", "cell_intensity")}
    priors |= {f"{name}_spread": sure(1e-3) for name in ("cell_radius", "decay_rate")}
    storms = br.StormModel(priors=priors).prior_predictive(poisson_storms, 30)
    np.testing.assert_allclose(storms["cell_density"], 0.2, rtol=0.02)
    np.testing.assert_allclose(storms["cell_radius"], 2 + 7 * storms["widespread"], rtol=0.02)


def test_covariates_add_to_the_season_and_reach_the_priors_storms(poisson_storms):
    assert br.StormModel(covariates=["heat"]).covariates == ("season", "heat")
    assert br.StormModel(covariates=[]).covariates == ()
    priors = {"cell_radius_effect": Prior("Normal", mu=2.0, sigma=0.01)}
    model = br.StormModel("jacobs_radius", covariates=["heat"], priors=priors)
    storms = model.prior_predictive(poisson_storms.assign(heat=("storm", [0.0, 0.5] * 30)), 100)
    assert np.corrcoef(storms["heat"], np.log(storms["cell_radius"]))[0, 1] > 0.6


def test_storms_with_no_dates_have_no_season(poisson_storms):
    assert br.StormModel().prior_predictive(poisson_storms, 5).sizes["storm"] == 5
    with pytest.raises(br.InputError, match="season"):
        br.StormModel(covariates=["season"]).prior_predictive(poisson_storms, 5)


def test_the_graph_has_a_plate_of_storms_and_the_fits_likelihood(
    poisson_model, poisson_storms, poisson_fit
):
    graph = poisson_model.build(poisson_storms)
    assert graph.named_vars_to_dims["summaries"] == ("storm", "summary")
    assert {"mean_depth", "correlation_length", "cell_volume"} <= set(graph.named_vars)
    draw = poisson_fit.group("posterior").isel(chain=0, draw=7)
    fixed = pm.do(graph, {each: draw[each.name].values for each in graph.free_RVs})
    pointwise = fixed.compile_logp([fixed["summaries"]], sum=False, mode="FAST_COMPILE")({})[0]
    saved = poisson_fit.group("log_likelihood")["summaries"][0, 7]
    np.testing.assert_allclose(pointwise, saved, atol=1e-3)
    drawn = pm.draw(fixed["summaries"], random_seed=1, mode="FAST_COMPILE")
    seen = poisson_fit.summaries.values
    assert (abs(drawn.mean(axis=0) - seen.mean(axis=0)) < 0.8 * seen.std(axis=0)).all()

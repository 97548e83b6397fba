"""The four families' models are used alike."""

from inspect import signature
from operator import setitem

import cloudpickle
import pytest

import bayesrain as br

MODELS = {
    "storms": br.StormModel,
    "radar": br.RadarModel,
    "fronts": lambda **options: br.FrontModel(1.0, **options),
    "areas": br.AreaModel,
}


@pytest.mark.parametrize("family", MODELS)
@pytest.mark.parametrize("method", ["fit", "prior_predictive"])
def test_arguments_and_defaults_are_the_same(family, method):
    _, _, *shared = signature(getattr(br.Model, method)).parameters.values()
    own = signature(getattr(MODELS[family](), method)).parameters
    assert {p.name: own[p.name].default for p in shared} == {p.name: p.default for p in shared}


@pytest.mark.parametrize("family", MODELS)
def test_priors_can_be_replaced_and_reprs_are_short(family):
    model = MODELS[family]()
    assert isinstance(model, br.Model)
    assert type(model).__name__ in repr(model) and len(repr(model)) <= 100
    name = next(iter(model.priors))
    changed = MODELS[family](priors={name: {"dist": "Beta", "alpha": 2, "beta": 5}})
    assert changed.priors[name].distribution == "Beta" != model.priors[name].distribution
    with pytest.raises(br.InputError, match="Unknown prior"):
        MODELS[family](priors={"no_such_thing": model.priors[name]})


@pytest.mark.parametrize("family", MODELS)
def test_every_edit_of_the_priors_is_refused(family):
    model = MODELS[family]()
    name, prior = next(iter(model.priors.items()))
    for edit in [
        lambda: setattr(model, "priors", {}),
        lambda: setitem(model.priors, name, prior),
        lambda: model.priors.update({name: prior}),
        lambda: setitem(prior.parameters, "mu", 3),
        lambda: setattr(prior, "distribution", "Normal"),
    ]:
        with pytest.raises(br.InputError, match="priors="):
            edit()
    prior.deepcopy().parameters["mu"] = 3
    assert cloudpickle.loads(cloudpickle.dumps(model)).priors == MODELS[family]().priors

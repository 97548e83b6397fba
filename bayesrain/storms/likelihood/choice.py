"""The one place that chooses a likelihood."""

from bayesrain.errors import InputError
from bayesrain.storms.likelihood.learning import Likelihood
from bayesrain.storms.likelihood.matched.likelihood import Matched
from bayesrain.storms.likelihood.observed import LEAST_PLACES, Records
from bayesrain.storms.likelihood.per_storm.likelihood import PerStorm


def likelihood_for(records: Records, asked: str | None) -> type[Likelihood]:
    """The one `asked` for, or else that of each storm wherever the gauges are enough for it."""
    places = min(network.places for network in records.networks)
    if asked == PerStorm.name and places < LEAST_PLACES:
        raise InputError(
            f"Too few gauges: the likelihood of each storm needs {LEAST_PLACES} in different "
            f"places, and these storms have {places}. Leave the choice of likelihood to the model."
        )
    return Matched if asked == Matched.name or places < LEAST_PLACES else PerStorm

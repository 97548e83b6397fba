"""Births that build up before they die away."""

from bayesrain.cells.parts.part import Parameter, Part, Values, log_normal


class GammaBirths(Part):
    """Birth times are gamma, where the papers' are exponential."""

    name = "gamma_births"
    adds = "births that build up gradually"
    mends = ("peak_time_early", "growth_mean")
    parameters = (
        Parameter(
            "birth_shape", "1", "above 1, births build up before they die away", log_normal(2, 0.7)
        ),
    )

    def moments(self, values: Values) -> Values:
        return {"birth_shape": values["birth_shape"]}

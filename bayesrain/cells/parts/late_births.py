"""Births that build up as slowly as they die away, or more so."""

from bayesrain.cells.parts.part import Parameter, Part, log_normal


class LateBirths(Part):
    """A birth time is the difference of two gamma delays, so a storm can peak late in its life."""

    name = "late_births"
    adds = "storms that can peak late"
    mends = ("peak_time_early",)
    parameters = (
        Parameter(
            "birth_lateness",
            "1",
            "the time that births take to build up, over the time to die away",
            log_normal(0.8, 0.5),
        ),
    )

"""Cells that come in clusters."""

from bayesrain.cells.parts.part import Parameter, Part, Values, log_normal


class Clusters(Part):
    """Neyman-Scott clusters (Rodriguez-Iturbe and Eagleson 1987, equation 66)."""

    name = "clusters"
    adds = "clusters of cells"
    mends = ("correlation_far", "dry_fraction")
    parameters = (
        Parameter(
            "cells_per_cluster", "1", "mean number of cells in a cluster", log_normal(5, 1.2)
        ),
        Parameter(
            "cluster_radius", "km", "scatter of cells about a cluster's centre", log_normal(6, 0.8)
        ),
    )

    def moments(self, values: Values) -> Values:
        return {parameter.name: values[parameter.name] for parameter in self.parameters}

"""Forecast probabilities that rain exceeds thresholds at points."""

from bayesrain.io.probabilities.read import read_probabilities

__all__ = ["read_probabilities"]

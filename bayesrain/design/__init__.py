"""Design rainfall for catchments, from a storm fit."""

from bayesrain.design.patterns import design_storms
from bayesrain.design.result import DesignRainfall
from bayesrain.design.study import design_rainfall

__all__ = ["DesignRainfall", "design_rainfall", "design_storms"]

"""Gridded precipitation and wind from weather and climate models."""

from bayesrain.io.weather.read import read_weather

__all__ = ["read_weather"]

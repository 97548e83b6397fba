"""Agencies' own files. Each provider is a preset layout, with a parser where it needs one."""

from bayesrain.io.gauges.providers.catalogue import PROVIDERS, choose, encoding_of, recognise

__all__ = ["PROVIDERS", "choose", "encoding_of", "recognise"]

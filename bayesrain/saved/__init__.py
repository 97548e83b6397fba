"""Opening saved fits, and all that files of older formats need."""

from bayesrain.saved.loading import load

__all__ = ["load"]

"""Bayesian inference on point-process rainfall models."""

import lazy_loader

from bayesrain.caches import use_writable_caches

__version__ = "0.2.0"

# The public names are listed in __init__.pyi, where editors see their types. Each loads on first
# use, so that `bayesrain --help` does not wait for PyMC.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__:
        use_writable_caches()
    return _load(name)

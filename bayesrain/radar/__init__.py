"""Radar: Le Cam fields, cells fitted to images, their tracks and how they age."""

import lazy_loader

# Each name in __init__.pyi loads on first use, so that finding cells does not wait for PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

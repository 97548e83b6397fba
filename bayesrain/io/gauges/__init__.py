"""Rain-gauge files of many formats, read into one record. Begin at `read`, which leads the way."""

import lazy_loader

# The command line takes its options from `layout`, and should not wait for pandas to do so.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

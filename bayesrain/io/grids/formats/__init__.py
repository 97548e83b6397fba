"""One module for each gridded format. `find` tells them apart."""

from bayesrain.io.grids.formats.find import Gridded, find_fields, format_of

__all__ = ["Gridded", "find_fields", "format_of"]

"""What a user can say about gauge files. The command line is built from it, so it stays light."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesrain.io.gauges.layout import Layout, option, several


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Layout):
    """The layout of the rain files, and what concerns the network as a whole."""

    layout: str | None = option("FILE", "A layout file, as `inspect --save-layout` writes it.")
    crs: str | None = option("CODE", "Map system of the coordinates, such as EPSG:32612.")
    xy_units: str | None = option("km|m|ft", "Unit of x and y, where no map system is known.")
    hemisphere: str | None = option("NE|NW|SE|SW", "Where degrees with no sign or letter lie.")
    exclude: Sequence[str] = several("GAUGE", "Leave out this gauge or column.")
    implausible: str | None = option("stop|keep", "What to do with amounts unlike rain [stop].")

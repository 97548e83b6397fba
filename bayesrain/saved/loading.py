"""Opening a saved fit of any family."""

from importlib import import_module
from pathlib import Path

from bayesrain.errors import InputError
from bayesrain.inference.fit import FORMAT_VERSION, Fit
from bayesrain.io.output import read_tree

# A fixed table, so that a file cannot choose which code is imported.
_CLASSES = {
    "storms": ("bayesrain.storms.fit", "StormFit"),
    "storms_networks": ("bayesrain.storms.networks", "NetworksFit"),
    "storms_joint": ("bayesrain.saved.storms", "JointFit"),
    "storms_tapered": ("bayesrain.saved.storms", "TaperedFit"),
    "radar": ("bayesrain.radar.fit", "RadarFit"),
    "radar_field": ("bayesrain.radar.field.fit", "FieldFit"),
    "radar_spells": ("bayesrain.radar.spells.fit", "SpellFit"),
    "radar_aging": ("bayesrain.radar.aging.fit", "AgingFit"),
    "radar_cells": ("bayesrain.radar.tracking.window_fit", "CellFit"),
    "fronts": ("bayesrain.fronts.fit", "FrontFit"),
    "areas": ("bayesrain.areas.fit", "AreaFit"),
    "areas_cells": ("bayesrain.saved.areas", "RainCellFit"),
}
#: For a kind of fit, the module whose ``upgrade(idata)`` lays out an older file as today's.
_UPGRADES: dict[str, str] = {
    "storms": "bayesrain.saved.storms",
    "areas": "bayesrain.saved.areas",
    "fronts": "bayesrain.saved.fronts",
    "radar": "bayesrain.saved.radar",
    "radar_field": "bayesrain.saved.radar",
    "radar_spells": "bayesrain.saved.radar",
}


def load(path: str | Path) -> Fit:
    """Restore a fit that `Fit.save` or a command wrote."""
    idata = read_tree(path)
    if "format_version" not in idata.attrs or "kind" not in idata.attrs:
        raise InputError(f"{path} is not a bayesrain fit. Give the fit.nc that a command wrote.")
    if int(idata.attrs["format_version"]) > FORMAT_VERSION or idata.attrs["kind"] not in _CLASSES:
        raise InputError(
            f"{path} was written by bayesrain {idata.attrs.get('bayesrain_version')}, "
            "in a newer format than this version reads. Upgrade bayesrain."
        )
    kind = idata.attrs["kind"]
    if int(idata.attrs["format_version"]) < FORMAT_VERSION and kind in _UPGRADES:
        idata = import_module(_UPGRADES[kind]).upgrade(idata)
        idata.attrs["format_version"] = FORMAT_VERSION
    module, name = _CLASSES[idata.attrs["kind"]]
    fit: Fit = getattr(import_module(module), name)(idata)
    return fit

"""Fronts fits of formats 1 and 2."""

import json

import xarray as xr


def upgrade(idata: xr.DataTree) -> xr.DataTree:
    """Name the one form of format 1. Format 2 filled its gaps, and held no doubt of them."""
    idata.attrs["settings"] = json.dumps({"form": "segments"} | json.loads(idata.attrs["settings"]))
    if "tracks" in idata.children:
        idata["tracks/doubt"] = xr.zeros_like(idata["tracks"].to_dataset()["carried"])
    return idata

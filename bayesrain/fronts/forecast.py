"""Forecasts beyond the last set, for pixels and for areas, with the parameters' uncertainty."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg
from scipy.special import ndtri

from bayesrain.arrays import Bools, Floats
from bayesrain.fronts.form import Draws, Form, Outlook
from bayesrain.fronts.regions import largest, membership
from bayesrain.inference.diagnostics import INTERVAL

_NAMES = [
    f"{span}{name}" for span in ("", "cumulative_") for name in ("probability", "low", "high")
]
# Draws are summed up in batches of about this many values, which bounds the memory.
_BATCH = 1_000_000


def parameter_axes(form: Form, draws: Draws) -> Floats:
    """Orthonormal columns, with a row for each draw, that span the shared parameters' changes."""
    values = np.column_stack([draws[name] for name in form.default_priors])
    return np.asarray(linalg.orth((values - values.mean(axis=0)) / values.std(axis=0).clip(1e-12)))


def with_interval(chances: Floats, axes: Floats, already: Bools | bool = False) -> Floats:
    """The probability and its central 90%, from chances by draw, which are 1 where `already`.

    Draws differ by their parameters, and by the weather that was simulated in them. Only the first
    is doubt about the probability. It is the variance that a regression on the `parameter_axes`
    explains, beyond what chance would, and the mean's own Monte Carlo error is added to it.
    """
    (count, rank), parts = axes.shape, []
    arrays = (each.reshape(count, -1) for each in np.broadcast_arrays(chances, already))
    batches = (np.array_split(each, chances.size // _BATCH + 1, axis=1) for each in arrays)
    for batch in zip(*batches, strict=True):
        values = np.maximum(*batch, dtype=float)
        mean, explained = values.mean(axis=0), ((axes.T @ values) ** 2).sum(axis=0)
        noise = (count * values.var(axis=0) - explained).clip(0) / max(count - 1 - rank, 1)
        deviation = np.sqrt(((explained - rank * noise).clip(0) + noise) / count)
        # On the scale arcsin √p an error is about as large up as down, even for a small p.
        spread = deviation / np.sqrt(4 * mean * (1 - mean) + 1e-12)
        angles = np.arcsin(np.sqrt(mean)) + np.outer(ndtri([0.5, *INTERVAL]), spread)
        parts.append(np.sin(angles.clip(0, np.pi / 2)) ** 2)
    return np.hstack(parts, dtype=np.float32).reshape(3, *chances.shape[1:])


def forecast(outlooks: Iterator[Outlook], axes: Floats, areas: Mapping[str, Bools]) -> xr.Dataset:
    """Gather the probabilities of each step, and of rain at any step up to it."""
    members = membership(areas.values()) if areas else None
    pixels, hits, was_wet, was_hit = [], [], np.array(False), np.array(False)
    for outlook in outlooks:
        pixels.append([with_interval(outlook.chances, axes, each) for each in (False, was_wet)])
        was_wet = was_wet | outlook.wet
        if members is not None:
            chances = outlook.hitting(members)
            hits.append([with_interval(chances, axes, each) for each in (False, was_hit)])
            was_hit = was_hit | [largest(members, wet) for wet in outlook.wet]
    maps = _in_order(np.array(pixels))
    result = xr.DataArray(maps, {"name": _NAMES}, ("time", "name", "y", "x")).to_dataset("name")
    if members is None:
        return result
    # No area is less likely to be hit than its likeliest pixel, nor more than all together.
    least = [[largest(members, each) for each in step] for step in maps]
    sums = np.array([step.reshape(len(step), -1) @ members.T for step in maps])
    by_area = _in_order(np.array(hits)).clip(least, sums)
    for name, values in zip(_NAMES, by_area.swapaxes(0, 1), strict=True):
        result[f"area_{name}"] = ("time", "area"), values.astype(float)
    result["area_wet_share"] = ("time", "area"), sums[:, 0] / members.sum(axis=1)
    return result.assign_coords(area=list(areas))


def _in_order(values: Floats) -> Floats:
    """Join each time's two `with_interval`s, and keep noise from making the cumulative one fall."""
    cumulative = np.maximum.accumulate(values.max(axis=1))
    return np.concatenate([values[:, 0], cumulative], axis=1)


def area_table(result: xr.Dataset) -> pd.DataFrame:
    """The areas' forecasts, one row for each area and time."""
    names = {f"area_{name}": name for name in (*_NAMES[:3], "wet_share", *_NAMES[3:])}
    table = result[list(names)].to_dataframe(["area", "time"])[["lead", *names]]
    return table.rename(columns=names).reset_index()


def join_forecasts(hindcast: xr.Dataset, ahead: xr.Dataset) -> xr.Dataset:
    """The posterior's forecasts of past steps, then those beyond the data, as one series."""
    past = hindcast[_NAMES[:3]].sel(forecaster="posterior", drop=True)
    # A forecast of one step is its own cumulative one.
    past = past.assign({name: past[name.rpartition("_")[2]] for name in _NAMES[3:]})
    joined = xr.concat(
        [past, ahead[_NAMES]], "time", coords="minimal", compat="override", join="exact"
    )
    return joined.assign_attrs(Conventions="CF-1.8")

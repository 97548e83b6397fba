"""A radar record cut into spells of about three hours, and the features of each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesrain.arrays import Bools, Floats
from bayesrain.errors import InputError
from bayesrain.radar.field.features.catalogue import catalogue
from bayesrain.radar.field.features.layout import Layout, radar_layout
from bayesrain.radar.field.features.measure import PERIOD, Blocks, jackknife, record_sums
from bayesrain.radar.record import Geometry

# A spell's errors come from a jackknife over this many tiles each way.
_SIDE = 6
# A spell is dry with fewer wet tiles than this, or under this share of the wettest spell's rain.
_LEAST_TILES, LEAST_SHARE = 3, 0.01
# At long steps a spell is stretched to hold this many frames.
_LEAST_FRAMES = 8


def _measure(rain: xr.DataArray, skipped: Bools) -> xr.Dataset:
    """One spell's features, without its `skipped` frames. Lags follow its own motion."""
    whole, least = radar_layout(rain), [np.inf]

    def read(span: slice) -> Floats:
        values = whole.read(span)
        values[skipped[span]] = np.nan
        return values

    def terms(layout: Layout, values: Floats) -> Iterator[tuple[str, Floats]]:
        own = values[:, layout.sites]
        least.append(float(own.min(where=own > 0, initial=np.inf)))
        yield from {"rain": own, "square": own**2}.items()

    blocks = replace(Blocks.of(whole), periods=1, side=_SIDE)
    sums = record_sums(replace(whole, read=read), blocks, terms)
    (depth, count), (features, rows) = sums["rain"], catalogue(whole, with_aging=False)
    names = [n for n in features if n in ("mean", "variance") or n.startswith("correlation")]
    observed, deviation = jackknife(
        {name: features[name] for name in names}, {k: v[:, count > 0] for k, v in sums.items()}
    )
    deviation[~np.isfinite(deviation)] = np.nan
    result = xr.Dataset(
        {
            "observed": ("feature", observed),
            "covariance": (("feature", "other"), deviation.T @ deviation),
            "drift": ("axis", whole.velocity),
            "wet_tiles": np.count_nonzero(depth),
            "coverage": count.sum() / len(whole.sites) / max(1, np.count_nonzero(~skipped)),
            "least_rain": min(least),
        },
        {"feature": names, "other": names},
    )
    rows = rows[rows["term_of"].isin(names)].astype({"term_of": object})
    return result.assign(rows.to_xarray())


def measure_spells(rain: xr.DataArray, held_out: Bools | None = None) -> xr.Dataset:
    """The mean, variance and correlations of each spell, with the `covariance` of their links.

    A spell's `role` is "fitted", "dry", "missing", or "held out" if most of its frames are
    `held_out`. Such frames in other spells are not measured. `fitted_weight` and `held_weight` are
    its two kinds of frame, counted by the share of pixels that have data.
    """
    geometry, count = Geometry.of(rain), rain.sizes["time"]
    held = np.zeros(count, bool) if held_out is None else held_out
    number = max(1, int(count // max(PERIOD / geometry.step, _LEAST_FRAMES)))
    edges = -(-np.arange(number + 1) * count // number)
    frames, apart = np.diff(edges), np.add.reduceat(held * 1, edges[:-1])
    unseen = apart > frames / 2
    parts = [
        _measure(rain[span], held[span] & ~whole)
        for span, whole in zip(map(slice, edges, edges[1:]), unseen, strict=False)
    ]
    spells = xr.concat(parts, "spell")
    mean = spells["observed"].sel(feature="mean").values
    wet = (spells["wet_tiles"].values >= _LEAST_TILES) & (mean >= LEAST_SHARE * np.nanmax(mean))
    known = np.isfinite(np.diagonal(spells["covariance"].values, axis1=1, axis2=2))
    usual = 2 * known[wet & ~unseen].sum(axis=0) > np.count_nonzero(wet & ~unseen)
    wet &= known[:, usual].all(axis=1)
    if not (wet & ~unseen).any() or not usual[:2].all():
        raise InputError(
            "No spell of the record has rain over enough of its region. Choose a wetter period, "
            "or crop the region to the rain."
        )
    role = np.select([np.isnan(mean), ~wet, unseen], ["missing", "dry", "held out"], "fitted")
    times, coverage = rain["time"].values, spells["coverage"].values
    columns = {
        "start": times[edges[:-1]],
        "end": times[edges[1:] - 1],
        "role": role.astype(object),
        "fitted_weight": (frames - apart) * coverage * ~unseen,
        "held_weight": apart * coverage,
    }
    return (
        spells.isel(feature=usual, other=usual)
        .assign({name: ("spell", column) for name, column in columns.items()})
        .assign_coords(spell=np.arange(number))
        .drop_vars(["least_rain", "coverage"])
        .assign_attrs(
            pixel=geometry.pixel,
            step=geometry.step,
            interval=geometry.interval,
            extent=geometry.pixel * geometry.shape[::-1],
            frames=int(frames.max()),
            least_rain=float(spells["least_rain"].min()),
        )
    )

"""A radar record cut into spells of about three hours, and the features of each."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import xarray as xr

from bayesrain.arrays import Bools, Floats
from bayesrain.errors import InputError
from bayesrain.radar.field.features.catalogue import catalogue
from bayesrain.radar.field.features.layout import Lag, Layout, radar_layout
from bayesrain.radar.field.features.measure import PERIOD, Blocks, jackknife, record_sums
from bayesrain.radar.record import Geometry

# A spell's errors come from a jackknife over this many tiles each way.
_SIDE = 6
# A spell is dry with fewer wet tiles than this, or under this share of the wettest spell's rain.
_LEAST_TILES, LEAST_SHARE = 3, 0.01
# At long steps a spell is stretched to hold this many frames.
_LEAST_FRAMES = 8
# The skewness rests on a few peaks, which a sparse lattice of sites would miss.
_MOST_SITES = 50_000
# Totals depend on how long rain stays over one place, so that is measured at these minutes.
_STAYS = (20, 45, 90)


def _layout(rain: xr.DataArray, skipped: Bools) -> Layout:
    whole = radar_layout(rain, _MOST_SITES)
    own, still = np.arange(len(whole.sites)), np.array([[0.0, 0, 1]])
    steps = sorted({max(1, round(minutes / whole.step)) for minutes in _STAYS})
    stays = [Lag(f"in_place_{k * whole.step:g}min", own, whole.sites, k, still) for k in steps]
    return replace(
        whole,
        read=lambda span: np.where(skipped[span, None], np.nan, whole.read(span)),
        lags=[*whole.lags, *stays],
    )


def _measure(rain: xr.DataArray, skipped: Bools) -> xr.Dataset:
    """One spell's features, without its `skipped` frames. Lags follow its own motion."""
    layout, least = _layout(rain, skipped), [np.inf]

    def terms(layout: Layout, values: Floats) -> Iterator[tuple[str, Floats]]:
        own = values[:, layout.sites]
        least.append(float(own.min(where=own > 0, initial=np.inf)))
        yield from {"rain": own, "square": own**2, "cube": own * own**2}.items()
        seen = np.isfinite(values).sum(axis=1).clip(1)
        yield "every_pixel", 0 * own + (np.nansum(values, axis=1, dtype=float) / seen)[:, None]

    sums = record_sums(layout, replace(Blocks.of(layout), periods=1, side=_SIDE), terms)
    (depth, count), (features, rows) = sums["rain"], catalogue(layout, with_aging=False)
    names = ["mean", "variance", "skewness", *(n for n in features if n.startswith("correlation"))]
    observed, deviation = jackknife(
        {name: features[name] for name in names}, {k: v[:, count > 0] for k, v in sums.items()}
    )
    known = np.isfinite(deviation).all(axis=0) & np.isfinite(observed)
    deviation[:, ~known] = 0
    result = xr.Dataset(
        {
            "observed": ("feature", np.where(known, observed, np.nan)),
            "covariance": (("feature", "other"), deviation.T @ deviation),
            "drift": ("axis", layout.velocity),
            "wet_tiles": np.count_nonzero(depth),
            "observed_rain": sums["every_pixel"][0].sum() / count.sum() if count.any() else np.nan,
            "weight": count.sum() / len(layout.sites),
            "least_rain": min(least),
        },
        {"feature": names, "other": names},
    )
    rows = rows[rows["term_of"].isin(names)].astype({"term_of": object})
    return result.assign(rows.to_xarray())


def measure_spells(rain: xr.DataArray, skipped: Bools | None = None) -> xr.Dataset:
    """Each spell's mean, variance, skewness and correlations, and the `covariance` of their links.

    A spell's `role` is "fitted", "dry" or "missing". Its `weight` is its frames, each counted by
    the share of pixels that have data. `skipped` frames are treated as missing.
    """
    geometry, count = Geometry.of(rain), rain.sizes["time"]
    skipped = np.zeros(count, bool) if skipped is None else skipped
    number = max(1, int(count // max(PERIOD / geometry.step, _LEAST_FRAMES)))
    edges = -(-np.arange(number + 1) * count // number)
    spells = xr.concat([_measure(rain[a:b], skipped[a:b]) for a, b in pairwise(edges)], "spell")
    mean, known = spells["observed_rain"].values, spells["observed"].notnull().values
    wet = (spells["wet_tiles"].values >= _LEAST_TILES) & known[:, :2].all(axis=1)
    wet &= mean >= LEAST_SHARE * np.nan_to_num(mean).max()
    if not wet.any():
        raise InputError(
            "No spell of the record has rain over enough of its region. Choose a wetter period, "
            "or crop the region to the rain."
        )
    usual, times = known[wet].mean(axis=0) > 0.5, rain["time"].values
    role = np.select([np.isnan(mean), ~wet], ["missing", "dry"], "fitted")
    columns = {"start": times[edges[:-1]], "end": times[edges[1:] - 1], "role": role.astype(object)}
    return (
        spells.isel(feature=usual, other=usual)
        .assign({name: ("spell", column) for name, column in columns.items()})
        .assign_coords(spell=np.arange(number))
        .drop_vars("least_rain")
        .assign_attrs(
            pixel=geometry.pixel,
            step=geometry.step,
            interval=geometry.interval,
            extent=geometry.pixel * geometry.shape[::-1],
            frames=int(np.diff(edges).max()),
            least_rain=float(spells["least_rain"].min()),
        )
    )

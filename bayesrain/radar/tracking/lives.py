"""The Nelson-Aalen estimate of the aging function, from lives that are seen only in part."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import norm

from bayesrain.arrays import Floats
from bayesrain.errors import InputError, require_known
from bayesrain.inference.diagnostics import INTERVAL
from bayesrain.radar.tracking.tracks import Tracks


def nelson_aalen(
    durations: ArrayLike, died: ArrayLike, entry: ArrayLike | None = None
) -> pd.DataFrame:
    """Estimate a cumulative hazard at each age of death or censoring, with no smoothing of ties.

    A life is at risk after its age at `entry` and up to its duration. Returns `at_risk`, `deaths`,
    `aging`, and `low` and `high`: a pointwise 90% band on the log scale, with Klein's variance.
    """
    if not pd.Series(np.ravel(died), dtype=object).isin([True, False]).all():
        raise InputError(
            "Each of died must be True or False. Leave out lives whose end is unknown."
        )
    exits, died = np.asarray(durations, float), np.asarray(died, bool)
    entries = np.zeros_like(exits) if entry is None else np.asarray(entry, float)
    if not exits.shape == died.shape == entries.shape or exits.ndim != 1:
        raise InputError("durations, died and entry must be sequences of one length.")
    if not (np.isfinite(exits) & (entries >= 0) & (exits >= entries)).all():
        raise InputError("Each duration must be finite, and at least its entry age of 0 or more.")
    # A life that ends as it enters was never at risk, except at birth.
    entries = np.where(entries == 0, -1.0, entries)
    ages, index = np.unique(exits[exits > entries], return_inverse=True)
    deaths = np.bincount(index, died[exits > entries]).astype(int)
    at_risk = np.searchsorted(np.sort(entries), ages) - np.searchsorted(np.sort(exits), ages)
    aging = np.cumsum(deaths / at_risk)
    error = np.sqrt(np.cumsum(deaths / at_risk * (at_risk - deaths) / at_risk**2.0))
    factor = np.exp(norm.ppf(INTERVAL[1]) * error / np.where(aging > 0, aging, 1))
    columns = {"at_risk": at_risk, "deaths": deaths, "aging": aging}
    return pd.DataFrame(
        columns | {"low": aging / factor, "high": aging * factor}, pd.Index(ages, name="age")
    )


def _hidden_steps(table: pd.DataFrame, column: str) -> pd.Series:
    """The steps lived unseen in a gap. Any number is about as likely, so the tracks take turns."""
    gaps = pd.Series(table.get(column, 0), table.index)
    return gaps.groupby(gaps).cumcount() % (gaps + 1)


def observed_lives(tracks: Tracks, min_frames: int) -> pd.DataFrame:
    """The tracks whose age is known, with `entry`, `exit` (ages in steps) and `died`.

    A cell seen in n frames outlived n - 1 steps, and died in the n-th unless it was censored; a
    merger counts as censoring. Its risk starts once it has been seen in `min_frames` frames.
    """
    if min_frames < 1:
        raise InputError(f"min_frames must be at least 1, not {min_frames}.")
    table = tracks.table[tracks.table["entry_age"].notna()]
    age, died = (table["entry_age"] / tracks.step).round().astype(int), table["ended"] == "death"
    # Steps to the sighting from which a track counts, which are more if a gap came before it.
    counted = pd.Series(min_frames - 1, table.index)
    if "track" in tracks.cells:
        frames = tracks.cells.set_index("track")["frame"].groupby("track")
        counted = table["track"].map(frames.nth(min_frames - 1) - frames.first())
    table, age, died = (part[counted.notna()] for part in (table, age, died))
    age += _hidden_steps(table, "hidden_before")
    last = age + table["frames"] - 1 + died * (1 + _hidden_steps(table[::-1], "hidden_after"))
    lives = table.assign(entry=age + counted.dropna().astype(int), exit=last, died=died)
    return lives[lives["exit"] > lives["entry"]]


def risk_by_age(lives: pd.DataFrame, count: int) -> tuple[Floats, Floats]:
    """For each life, whether it was at risk in steps 1 to `count`, and whether it died in them."""
    steps = np.arange(1, count + 1)
    entry, exit_, died = (lives[[name]].to_numpy() for name in ("entry", "exit", "died"))
    return 1.0 * ((entry < steps) & (steps <= exit_)), 1.0 * ((steps == exit_) & died)


def aging_curve(
    tracks: Tracks, *, method: Literal["known_age", "printed"] = "known_age", min_frames: int = 2
) -> pd.DataFrame:
    """The `nelson_aalen` table of tracks, by age in minutes.

    As in `AgingModel` and the report, a cell counts from its second sighting, since cells seen once
    are often noise. By default only cells of known age count. "printed" is Phelan's (section 4)
    estimator, in which cells that drift into view are at risk but never die, so that it falls
    short. The extra column `grouped` sums -ln(1 - deaths / at risk): deaths seen frame by frame are
    heavily tied, which leaves `aging` low by about half the chance of death in a step.
    """
    require_known([method], ["known_age", "printed"], "method")
    if method == "printed":
        table = tracks.table
        ended = table["ended"].where(table["began"] == "birth", "edge")
        tracks = Tracks(tracks.cells, table.assign(entry_age=0.0, ended=ended), tracks.step)
    lives = observed_lives(tracks, min_frames)
    curve = nelson_aalen(lives["exit"] * tracks.step, lives["died"], lives["entry"] * tracks.step)
    chance = (curve["deaths"] / curve["at_risk"]).where(curve["deaths"] < curve["at_risk"])
    return curve.assign(grouped=-np.log1p(-chance).cumsum())

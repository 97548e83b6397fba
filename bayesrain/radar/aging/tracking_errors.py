"""How far tracking distorts lives, from simulated images that go through the same steps.

Cells that lie close are fitted as one, which lasts as long as either, and a track may pass from
a dying cell to a new one. So the images hold cells as large, strong and crowded as the record's.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.special import rel_entr

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.radar.field.aging import WeibullAging
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.field.marks import LogNormalMark
from bayesrain.radar.field.simulate.rain import simulate_radar
from bayesrain.radar.tracking.frames import Finding, find_cells
from bayesrain.radar.tracking.lives import observed_lives, risk_by_age
from bayesrain.radar.tracking.tracks import Tracks, track_cells

#: With fewer deaths than this, a record cannot say what to simulate.
LEAST_DEATHS = 30
# Lives to simulate while the field is matched to the record, and then to measure the errors.
_LIVES = (200, 1500)
# But at most so many for each death in the record, whose own noise is then much the larger.
_PER_DEATH = 10
_SIDE, _FRAMES = 96, (24, 480)
# Crowding is the number of cells within this many radii of a cell.
_NEIGHBOURHOOD = 8.0
# Real cells are not the simulated ones, so each error is doubted by this share of itself.
_UNLIKENESS = 0.3


def _weibull(tracks: Tracks, min_frames: int) -> tuple[Floats, Floats]:
    """The logs of the mean life and shape that fit the tracks best, and their standard errors."""
    lives = observed_lives(tracks, min_frames)
    count = int(max([min_frames + 1, *lives["exit"]]))
    at_risk, deaths = np.sum(risk_by_age(lives, count), axis=1)
    usual = np.log([tracks.step * (at_risk.sum() + 5) / (deaths.sum() + 1), 1.0])

    def deviances(logs: Floats) -> Floats:
        chance = WeibullAging(*np.exp(logs)).death_by_frame(tracks.step, count)
        expected = at_risk * chance.clip(1e-9, 1 - 1e-9)
        halves = rel_entr(deaths, expected) + rel_entr(at_risk - deaths, at_risk - expected)
        # The pull towards `usual` matters only where next to no cell died.
        return np.append(np.sign(deaths - expected) * np.sqrt(2 * halves.clip(0)), logs - usual)

    best = least_squares(deviances, usual, bounds=(usual - 2, usual + 2))
    return best.x, np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))


def _density(tracks: Tracks, reach: float) -> float:
    """Cells per km² within `reach` of a cell, which exceeds their mean density if they cluster."""
    points = tracks.cells[["x", "y", "frame"]].to_numpy(float) * [1, 1, 2 * reach]
    pairs = len(KDTree(points).query_pairs(reach, output_type="ndarray"))
    return (2 * pairs + 1) / (len(points) + 1) / (np.pi * reach**2)


def _template(tracks: Tracks, finding: Finding) -> LeCamField:
    """A field of steady cells with the record's marks, motion and noise, and any rate and life."""
    logs = np.log(tracks.cells[["intensity", "radius"]])
    means, spreads = np.exp(logs.mean() + logs.var() / 2), logs.std()
    velocity = tracks.table[["velocity_x", "velocity_y"]].median().fillna(0)
    return LeCamField(
        cell_rate=1.0,
        cell_intensity=means["intensity"],
        cell_radius=means["radius"],
        intensities=LogNormalMark(spreads["intensity"]),
        radii=LogNormalMark(spreads["radius"]),
        aging=WeibullAging(1.0, 1.0),
        velocity=tuple(velocity),
        noise=finding.noise or None,
    )


def tracking_errors(
    tracks: Tracks, *, min_frames: int, seed: int, compute: Compute
) -> tuple[Floats, Floats]:
    """The logs of tracked over true mean life and Weibull shape, and their standard deviations.

    All are 0 for tracks that `track_cells` did not make, or that hold too few deaths.
    """
    finding, deaths = tracks.finding, observed_lives(tracks, min_frames)["died"].sum()
    if finding is None or deaths < LEAST_DEATHS:
        return np.zeros(2), np.zeros(2)
    template, tracked = _template(tracks, finding), _weibull(tracks, min_frames)[0]
    reach, pixel = (
        _NEIGHBOURHOOD * template.cell_radius,
        max(finding.pixel, template.cell_radius / 2.5),
    )
    density = wanted = _density(tracks, reach)
    errors = np.zeros(2)
    for lives, own_seed in zip(_LIVES, spawn_seeds(seed, len(_LIVES)), strict=True):
        truth = tracked - errors
        aging = WeibullAging(*np.exp(truth))
        field = replace(template, cell_rate=density / aging.lifetime, aging=aging)
        births = field.cell_rate * (_SIDE * pixel) ** 2 * tracks.step
        # A life can be followed only if the images go on for several.
        frames = min(lives, _PER_DEATH * deaths) / births + aging.lifetime / tracks.step
        rain = simulate_radar(
            field,
            frames=int(np.clip(frames, *_FRAMES)),
            shape=(_SIDE, _SIDE),
            seed=own_seed,
            pixel_size=pixel,
            step=tracks.step,
            interval=finding.interval,
        )
        found = track_cells(find_cells(rain, rule=finding.rule, compute=compute))
        seen, doubt = _weibull(found, min_frames)
        errors = seen - truth
        density *= np.clip(wanted / _density(found, reach), 0.5, 2.0)
    return errors, np.hypot(doubt, _UNLIKENESS * errors)

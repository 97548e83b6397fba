"""Each pixel's chance of rain, and what a transition's pixels say of its six coefficients.

The log odds are linear in six `features` of the carried rain, whose `coefficients` follow from the
step's `TERMS`. A transition is summed up by the score of its logistic regression, which is close to
normal. Its covariance allows for the grains (Godambe's sandwich), so the sampler meets at most six
numbers a step, whatever the grid.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from scipy.special import expit, logit, ndtri

from bayesrain.arrays import Bools, Floats, Tensor
from bayesrain.cells import ops
from bayesrain.fronts.grains.flow import blurred, slopes
from bayesrain.fronts.grains.texture import Grains, excess_disagreement

TERMS = ("growth", "log_sharpness", "detail", "birth", "track_error_x", "track_error_y")
_IS_SHARPNESS, _IS_BIRTH = (np.array(TERMS) == name for name in ("log_sharpness", "birth"))
# In pixels, the blur that takes off the steps of the grid.
_FINE_BLUR = 0.7
# It bounds the odds, so that rain may start anywhere and stop anywhere.
_DOUBT = 0.02
# Births take over as the mean strength within two blurs falls from the second to the first.
_NO_RAIN, _LITTLE_RAIN = 0.001, 0.05
# A score is linearised near its root. These only keep that point finite where a step says little.
FIRST_GUESS = np.array([0.0, 0.5, 0.6, -9.0, 0.0, 0.0])
_LEEWAY = np.array([0.6, 0.45, 0.45, 1.5, 0.45, 0.45])
_FIRST_DEPENDENCE = 10.0
# Combinations of the score with less variance than this tell nothing.
_LEAST_VARIANCE = 1e-3
_DIMS = {
    "summary": ("part",),
    "design": ("part", "term"),
    "grain_width": (),
    "broad_share": (),
    "dependence": (),
}


def _log_odds(strength: Floats) -> Floats:
    """A strength of 0 to 1 on a scale of -3.9 to 3.9, on which the threshold is 0."""
    return np.asarray(logit((strength + _DOUBT) / (1 + 2 * _DOUBT)))


def features(carried: Floats, blur: float) -> Floats:
    """The maps (6, y, x) that the `coefficients` multiply."""
    fine, broad = (_log_odds(blurred(carried, width)) for width in (_FINE_BLUR, blur))
    around = blurred(carried, 2 * blur)
    far = np.log((around + _NO_RAIN) / (around + _LITTLE_RAIN)) / np.log(_NO_RAIN / _LITTLE_RAIN)
    # A small shift of a map takes away its slope times that shift.
    maps = np.stack([np.ones_like(broad), broad, fine - broad, far, *(-blur * slopes(broad))])
    maps[~_IS_BIRTH] *= 1 - far
    return maps


def coefficients(terms: Tensor) -> Tensor:
    """What multiplies each of the `features`, from the values (..., 6) of `TERMS`.

    The sharpness scales all that the carried rain says, and leaves the births alone. Were they
    tied, a step with a soft edge would scatter rain over the whole grid.
    """
    scales = ops.exp(terms[..., 1:2] * ~_IS_BIRTH)
    return scales * (terms * ~_IS_SHARPNESS + _IS_SHARPNESS)


def given_sharpness(terms: Floats, means: Floats, spreads: Floats) -> tuple[Floats, Floats]:
    """The means and spreads of a step's `coefficients`, which are normal given its sharpness."""
    centres = np.where(_IS_SHARPNESS, terms, means)
    at_centre = coefficients(centres)
    return at_centre, coefficients(centres + spreads * ~_IS_SHARPNESS) - at_centre


def levels_of(odds: Floats) -> Floats:
    """The level below which the grains make a pixel wet, from its log odds."""
    return np.asarray(-np.sign(odds) * ndtri(expit(-np.abs(odds).clip(max=30))))


def jacobian(terms: Floats) -> Floats:
    """The change of each of the `coefficients`, by row, with each term."""
    values = coefficients(terms)
    changes = np.diag(np.where(_IS_BIRTH, 1, values[1]))
    changes[:, 1] = values * ~_IS_BIRTH
    return changes


def _regress(maps: Floats, wet: Bools, guess: Floats, weight: float) -> Floats:
    """The terms of a logistic regression on `maps` (6, n), drawn gently to `guess`."""
    terms = guess
    for _ in range(30):
        chance, by_term = expit(coefficients(terms) @ maps), jacobian(terms).T @ maps
        slope = weight * by_term @ (wet - chance) - (terms - guess) / _LEEWAY**2
        curvature = weight * (by_term * (chance * (1 - chance))) @ by_term.T + np.diag(_LEEWAY**-2)
        move = np.linalg.solve(curvature, slope)
        terms = terms + move / max(1, 3 * np.abs(move).max())
        if np.abs(move).max() < 0.01:
            break
    return terms


def _whitened(score: Floats, sensitivity: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Independent combinations of the score, and their design. Idle ones come last, as NaN."""
    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(covariance))
    telling = variances > _LEAST_VARIANCE
    whiten = (axes * telling / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))).T
    return np.where(telling, whiten @ score, np.nan), whiten @ sensitivity


def summarise(transitions: Iterable[tuple[Floats, float, Bools, Bools]]) -> xr.Dataset:
    """Sum up each (carried, blur, next set, scored pixels), using no later transition.

    Returns
    -------
    By step: `summary(part)`, which is normal with a variance of 1 about `design(part, term)`
    times the step's coefficients; the `grain_width` and `broad_share` as measured up to then; and
    the `dependence`, in pixels per independent piece of evidence on `growth`.
    """
    steps, fitted, excess, dependence = [], [FIRST_GUESS], np.zeros(1), _FIRST_DEPENDENCE
    for carried, blur, wet, scored in transitions:
        maps = features(carried.astype(float), blur)
        used = maps[:, scored]
        fitted.append(_regress(used, wet[scored], np.mean(fitted, axis=0), 1 / dependence))
        root = coefficients(fitted[-1])
        odds = np.tensordot(root, maps, 1)
        chance, levels = expit(odds[scored]), levels_of(odds)
        excess = excess + excess_disagreement(wet, scored, levels)
        grains = Grains.matching(wet.shape, excess)

        sensitivity = (used * (chance * (1 - chance))) @ used.T
        covariance = grains.covariance(maps * scored, levels)
        score = used @ (wet[scored] - chance) + sensitivity @ root
        dependence = (covariance[0, 0] + 1) / (sensitivity[0, 0] + 1)
        summary = _whitened(score, sensitivity, covariance)
        steps.append((*summary, grains.width, grains.broad_share, dependence))
    columns = zip(_DIMS.items(), zip(*steps, strict=True), strict=True)
    variables = {name: (("step", *dims), np.array(values)) for (name, dims), values in columns}
    return xr.Dataset(variables, {"term": list(TERMS)})


def part_by_part(
    summary: Floats, design: Floats, means: Floats, spreads: Floats
) -> tuple[Floats, Floats]:
    """The mean and deviation of each part of a step's `summary`, given the parts before it.

    The step's own coefficients are integrated out, about `means` (..., 6) with those `spreads`.
    """
    covariance = (design * spreads[..., None, :] ** 2) @ design.T + np.eye(len(design))
    root = np.linalg.cholesky(covariance)
    surprises = np.linalg.solve(root, (summary - means @ design.T)[..., None])[..., 0]
    deviations = np.diagonal(root, axis1=-2, axis2=-1)
    return summary - deviations * surprises, deviations

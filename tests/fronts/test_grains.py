"""The parts of the default form, each against simulation or SciPy."""

import numpy as np
import pytest
from scipy import ndimage, stats
from scipy.special import expit, ndtr

from bayesrain.fronts.grains.flow import Tracker
from bayesrain.fronts.grains.likelihood import (
    coefficients,
    features,
    given_sharpness,
    part_by_part,
    summarise,
)
from bayesrain.fronts.grains.simulate import (
    GrainOutlook,
    chances_of,
    next_strength,
    strength_quantiles,
)
from bayesrain.fronts.grains.texture import Grains, excess_disagreement
from bayesrain.fronts.regions import membership
from bayesrain.fronts.series import strengths

SHAPE = (40, 48)
GRAINS = Grains(SHAPE, 1.5, 0.3)
EVERYWHERE = np.ones(SHAPE, dtype=bool)


def smooth(seed, width=4):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), width)
    return field / field.std()


def correlation(lag):
    return 0.7 * np.exp(-((lag / 1.5) ** 2) / 2) + 0.3 * np.exp(-((lag / 6) ** 2) / 2)


@pytest.fixture(scope="module")
def fields():
    rng = np.random.default_rng(0)
    return np.array([GRAINS.draw(rng) for _ in range(1500)])


def test_grains_have_their_correlation_and_do_not_wrap(fields):
    for lag in (0, 1, 3, 8, 47):
        found = (fields[..., lag:] * fields[..., : SHAPE[1] - lag]).mean()
        assert found == pytest.approx(correlation(lag), abs=0.03)


def test_the_covariance_of_sums_over_the_set_is_that_of_simulation(fields):
    levels, weights = 1.5 * smooth(1) - 1, np.array([np.ones(SHAPE), smooth(1), smooth(2, 1)])
    simulated = np.cov(np.einsum("kyx,nyx->kn", weights, fields < levels))
    scale = np.sqrt(np.outer(*[np.diag(simulated)] * 2))
    assert GRAINS.covariance(weights, levels) / scale == pytest.approx(simulated / scale, abs=0.1)


def test_grains_are_found_again_from_sets(fields):
    levels = 1.5 * smooth(1) - 1
    excess = sum(excess_disagreement(f < levels, EVERYWHERE, levels) for f in fields[:60])
    found = Grains.matching(SHAPE, excess)
    assert (found.width, found.broad_share) == pytest.approx((1.5, 0.3), abs=0.15)


def test_summaries_are_standard_normal_about_the_true_terms(fields):
    terms, carried = np.array([-0.2, 0.4, 0.5, -8, 0.2, -0.15]), expit(3 * smooth(3) - 1)
    chance = chances_of(terms, features(carried, 2))
    found = summarise((carried, 2, ndtr(field) < chance, EVERYWHERE) for field in fields[:80])
    telling = found["summary"].notnull().values
    design = found["design"].values[telling]
    errors = found["summary"].values[telling] - design @ coefficients(terms)
    # Pixels taken as independent would give about 4.
    assert errors.std() == pytest.approx(1, abs=0.2)
    covariance = np.linalg.inv(design.T @ design)
    assert (np.abs(covariance @ design.T @ errors) < 3 * np.diag(covariance) ** 0.5).all()


@pytest.mark.parametrize("sharpness", [0.3, 3])
def test_rain_far_from_other_rain_depends_on_birth_alone(sharpness):
    carried = np.zeros(SHAPE)
    carried[:6, :6] = 0.9
    chance = chances_of(np.array([0.5, np.log(sharpness), 1, -7, 0.3, 0]), features(carried, 2))
    assert chance[25:, 25:] == pytest.approx(expit(-7), rel=1e-4)


def test_coefficients_have_their_stated_law_given_the_sharpness():
    rng = np.random.default_rng(0)
    means, spreads = rng.normal(size=6), rng.uniform(0.1, 0.5, 6)
    terms = rng.normal(means, spreads, (20_000, 6))
    terms[:, 1] = 0.8
    found = coefficients(terms).mean(axis=0), coefficients(terms).std(axis=0)
    assert given_sharpness(terms[0], means, spreads) == pytest.approx(np.array(found), abs=0.03)


def test_the_parts_multiply_to_the_density_of_a_step():
    rng = np.random.default_rng(0)
    design, summary, (means, spreads) = (
        rng.normal(size=(4, 5)),
        rng.normal(size=4),
        rng.random((2, 5)),
    )
    whole = stats.multivariate_normal(design @ means, (design * spreads**2) @ design.T + np.eye(4))
    parts = stats.norm(*part_by_part(summary, design, means, spreads)).logpdf(summary)
    assert parts.sum() == pytest.approx(whole.logpdf(summary))


def test_two_pixels_are_hit_as_the_bivariate_normal_says():
    area = np.zeros(SHAPE, dtype=bool)
    area[10, [10, 12]] = True
    outlook = GrainOutlook(np.full((1000, *SHAPE), 0.3, dtype="f4"), GRAINS, seed=1)
    both_dry = stats.multivariate_normal(cov=[[1, correlation(2)], [correlation(2), 1]]).cdf
    assert outlook.hitting(membership([area])).mean() == pytest.approx(
        1 - both_dry([-stats.norm.ppf(0.3)] * 2), abs=0.02
    )


def test_two_systems_are_each_carried_their_own_way():
    y, x = np.indices((50, 60))

    def showers(t):
        north, south = np.hypot(x - 15 - 2 * t, y - 38), np.hypot(x - 45 + 2 * t, y - 12)
        return expit(6 - np.minimum(north, south))

    calm = np.zeros((2, 50, 60))
    tracker = Tracker(showers(0), calm)
    for t in range(1, 5):
        tracker.advance(showers(t), calm)
    assert tracker.motion[:, 38, 25] == pytest.approx([2, 0], abs=0.7)
    assert tracker.motion[:, 12, 35] == pytest.approx([-2, 0], abs=0.7)


def test_simulated_strengths_mark_the_set_and_keep_their_distribution(fields):
    last, chance = expit(3 * smooth(3)), expit(2 * smooth(4))
    strength = next_strength(chance, fields[0], strength_quantiles(last))
    wet = ndtr(fields[0]) < chance
    assert ((strength > 0.5) == wet).all()
    assert strength[wet].mean() == pytest.approx(last[last > 0.5].mean(), abs=0.01)


@pytest.mark.parametrize(("threshold", "expected"), [(2, [0, 0, 0.2, 0.8]), (0, [0, 0, 1, 1])])
def test_strength_is_over_a_half_just_in_the_set(make_weather, threshold, expected):
    rain = np.tile([[-0.1, 0, 1, 4, np.nan]], (3, 2, 1))
    first = next(strengths(make_weather(rain), threshold))
    assert first[0] == pytest.approx([*expected, np.nan], nan_ok=True)

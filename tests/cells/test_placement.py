"""The cells of one storm, and the rain that they leave, against SciPy and plain NumPy."""

import numpy as np
import pytest
from scipy import stats

from bayesrain.cells.deposit import deposit
from bayesrain.cells.placement import REACH, draw_cells
from bayesrain.cells.simulate import shuffled_normals
from bayesrain.cells.storm import storm_array

pytestmark = pytest.mark.xdist_group("storms")
PLAIN = {"cell_intensity": 1.0, "cell_radius": 1.0, "decay_rate": 0.1, "birth_rate": 1.0}


@pytest.mark.parametrize("shape", [0.1, 0.7, 1.0, 1.3, 20.0])
def test_births_and_intensities_are_gamma(shape):
    shapes = {"birth_shape": shape, "intensity_shape": shape + 2}
    (storm,) = storm_array(PLAIN | shapes | {"cell_density": 2000})
    cells = draw_cells(storm, np.zeros(1), np.zeros(1), np.random.default_rng(0))
    laws = stats.gamma(shape), stats.gamma(shape + 2, scale=1 / (shape + 2))
    for values, law in zip(cells[:, 3:].T, laws, strict=True):
        assert stats.kstest(values, law.cdf).pvalue > 0.001


@pytest.mark.parametrize(("mean", "spread"), [(0.5, 3.0), (12.0, 2.0), (12.0, 15.0)])
def test_clustered_cells_are_as_dense_and_as_clumped_at_the_edge_as_in_the_middle(mean, spread):
    clusters = {"cells_per_cluster": mean, "cluster_radius": spread, "cell_density": 0.1}
    (storm,), rng = storm_array(PLAIN | clusters), np.random.default_rng(0)
    points, side, storms = np.array([0.0, 20.0]), 10.0, 20_000
    edges = np.arange(-REACH, 26, side)
    counts = np.array(
        [
            np.histogram2d(*draw_cells(storm, points, points, rng)[:, :2].T, edges)[0]
            for _ in range(storms)
        ]
    )
    # The chance that a sibling lies within the same square, along one axis.
    q = side / (np.sqrt(2) * spread)
    along = 2 * stats.norm.cdf(q) - 1 + 2 * (stats.norm.pdf(q) - stats.norm.pdf(0)) / q
    for values, expected in (counts, 10), ((counts - 10) ** 2, 10 * (1 + mean * along**2)):
        errors = (values.mean(axis=0) - expected) / stats.sem(values)
        assert abs(errors).max() < 4


@pytest.mark.parametrize("points", [1, 16, 37])
def test_rain_is_exact_far_from_the_origin(points):
    """Places on a national grid are thousands of km out, which single precision would blur."""
    (storm,), rng = storm_array(PLAIN | {"cell_density": 1.0}), np.random.default_rng(0)
    xs, ys = 6000 + rng.uniform(0, 10, (2, points))
    cells = draw_cells(storm, xs, ys, rng)
    rain = np.empty((20, points))
    deposit(rain, storm, cells, xs, ys, 0.0, 2.0, shuffled_normals(points, rng), rng)
    x, y, _, birth, peak = cells.T
    fallen = -np.expm1(-0.1 * np.maximum(2.0 * np.arange(21)[:, None] - birth, 0)) * peak / 0.1
    shares = np.exp(-((x[:, None] - xs) ** 2 + (y[:, None] - ys) ** 2) / 2)
    np.testing.assert_allclose(rain, np.diff(fallen, axis=0) @ shares, rtol=1e-5)


def test_a_far_cell_of_absurd_strength_spoils_nothing():
    """A part of the user's own can make one, from parameters far out in their prior."""
    (storm,), rng = storm_array(PLAIN | {"cell_density": 1.0}), np.random.default_rng(0)
    cells, origin = np.array([[0, 0, 1, 0, 1.0], [50, 0, 1, 0, 1e100]]), np.zeros(1)
    normals = shuffled_normals(1, rng)
    rain = deposit(np.empty((100, 1)), storm, cells, origin, origin, 0.0, 5.0, normals, rng)
    assert rain.sum() == pytest.approx(10)

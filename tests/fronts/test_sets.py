import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesrain.errors import InputError
from bayesrain.fronts.boolean import BooleanDisks, estimate_moments
from bayesrain.fronts.estimate import fit_paper, paper_forecast, robust_normal
from bayesrain.fronts.segments.coverage import Transition
from bayesrain.fronts.segments.simulate import simulate_step
from bayesrain.fronts.segments.supports import find_sets, student_fit
from bayesrain.fronts.sets import convex_hull, fatten, laslett_estimate, laslett_transform
from bayesrain.fronts.weather import quantile_threshold


def drawn(*rows):
    """A set from a picture, whose top row is its northern edge."""
    return np.array([[mark == "#" for mark in row] for row in rows[::-1]])


def test_fattening_goes_both_ways_and_stops_at_the_edge():
    wind = np.broadcast_to(np.reshape([2.2, 1.8], (2, 1, 1)), (2, 4, 5))
    fattened = fatten(drawn(".....", ".....", ".#...", "....."), wind)
    assert (fattened == drawn("...#.", "..#..", ".#...", "#....")).all()


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 6)), min_size=1, max_size=6))
def test_hull_is_every_pixel_that_the_true_hull_enters(points):
    pixels = np.zeros((7, 9), dtype=bool)
    pixels[tuple(np.transpose(points)[::-1])] = True
    y, x = np.indices(pixels.shape)
    squares = shapely.box(x - 0.499, y - 0.499, x + 0.499, y + 0.499)
    assert (convex_hull(pixels) == shapely.MultiPoint(points).convex_hull.intersects(squares)).all()


def test_laslett_transform_closes_rows_over_the_hidden_pixels():
    wet = drawn("......", ".###..", "....#.", "#.....")
    left, markers = laslett_transform(np.ones_like(wet), wet)
    assert (left == drawn("######", "####..", "######", "######")).all()
    assert (markers == drawn("......", ".#....", "....#.", "#.....")).all()
    assert laslett_estimate(np.ones_like(wet), wet) == 3 / 22
    assert np.isnan(laslett_estimate(np.zeros_like(wet), wet))


def test_laslett_is_nearly_right_for_sparse_segments_and_low_for_dense_ones():
    support = np.ones((500, 500), dtype=bool)

    def ratio(p):
        scale = [[0.5, 0.4], [0.4, 0.5]]
        law = Transition(thinning=p, displacement=[0.9, 0.2], scale=scale, reach=4)
        return laslett_estimate(support, simulate_step(support, law, 1)) / p

    assert ratio(0.01) == pytest.approx(1, abs=0.1)
    assert ratio(0.1) < 0.7


@pytest.mark.parametrize("fit", [robust_normal, student_fit])
def test_stray_winds_do_not_move_the_centre(fit):
    rng = np.random.default_rng(1)
    winds = rng.multivariate_normal([2, 1], [[1, 0.7], [0.7, 1]], 400)
    winds[:16] = rng.normal([-40, 30], 10, (16, 2))
    centre, scale = fit(winds)
    assert centre == pytest.approx([2, 1], abs=0.2)
    assert np.abs(scale).max() < 1.5


def test_table_1_is_in_km(make_weather, make_band):
    weather = make_weather(make_band(), wind=(2, -1))
    weather["u"] += np.random.default_rng(0).normal(0, 4, weather["u"].shape)
    table = fit_paper(find_sets(weather, 1.0, "set")).table()
    assert list(table.index) == [2, 3, 4, 5, 6]
    means = table[["mu_x_km", "mu_y_km", "sigma_x_km", "sigma_y_km"]].mean()
    assert means.to_numpy() == pytest.approx([20, -10, 4, 0], abs=0.5)


def test_the_papers_forecast_follows_a_fixed_displacement():
    source = drawn("....", "#...")
    shares = paper_forecast(source, 0.3, np.array([2.0, 0.0]), np.zeros((2, 2)), seed=1)
    assert shares == pytest.approx(0.3 * drawn("....", "###."), abs=0.05)


@pytest.mark.parametrize("wind", [None, (0, 0), (-3, 2), (4, -2)])
def test_tracking_finds_the_motion_whatever_the_wind(make_weather, make_band, wind):
    sets = find_sets(make_weather(make_band(velocity=(4, -1)), wind), 1.0, "tracked")
    assert sets.motion(4)[:, 10, 20] == pytest.approx([4, -1], abs=0.51)
    assert (sets.support[4] ^ sets.wet[5]).sum() < 0.4 * (sets.wet[4] ^ sets.wet[5]).sum()


def test_missing_pixels_are_filled_but_not_scored(make_weather):
    rain = np.full((4, 12, 12), 2.0)
    rain[1, :, 6:] = rain[3] = np.nan
    sets = find_sets(make_weather(rain), 1.0, "set")
    assert sets.support[1].all()
    assert sets.scored.sum(axis=(1, 2)).tolist() == [0, 72, 108, 0]


def test_quantile_thresholds_make_each_pixel_wet_equally_often(make_weather):
    rain = np.random.default_rng(0).exponential(np.arange(1.0, 7).reshape(2, 3), (100, 2, 3))
    rain[:, 0, 0] = np.nan
    weather = make_weather(rain)
    sets = find_sets(weather, quantile_threshold(weather, 0.9), "set")
    assert (sets.wet & sets.known).sum(axis=0).ravel().tolist() == [0, 10, 10, 10, 10, 10]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.isel(time=[0, 1]), "has 2 steps"),
        (lambda data: data.isel(time=[0, 1, 3]), "even steps"),
        (lambda data: data.isel(y=slice(None, None, -1)), "must rise"),
        (lambda data: data.drop_vars("v"), "both of its components"),
        (lambda data: data.assign(u=data["u"].rename(x="other")), "not on the grid"),
        (lambda data: data.assign(rain=data["rain"] * np.nan), "nothing to fit"),
    ],
)
def test_misshapen_data_are_refused(make_weather, make_band, change, message):
    with pytest.raises(InputError, match=message):
        find_sets(change(make_weather(make_band(), (1, 0))), 1.0, "tracked")


def test_boolean_model_matches_its_hitting_function_covariance_and_moments():
    model = BooleanDisks(0.002, [5.0, 9.0])
    image = model.simulate((1500, 1500), seed=1)
    assert image.mean() == pytest.approx(model.moments().hitting(), abs=0.015)
    for lag in (0, 4, 12, 20):
        product = (image[:, lag:] & image[:, : 1500 - lag]).mean() - image.mean() ** 2
        assert product == pytest.approx(model.covariance(lag), abs=0.006)
    lines = image.reshape(1500, -1, 15).any(axis=-1)
    assert lines.mean() == pytest.approx(model.moments().hitting(0, 2 * 14), abs=0.02)
    assert vars(estimate_moments(image)) == pytest.approx(vars(model.moments()), rel=0.1)


def test_growth_model_matches_equation_8_where_equation_9_fails():
    origin, target = np.zeros((2, 20, 20), dtype=bool)
    origin[5:12, 5:12] = target[8, 12] = True
    model, rng = BooleanDisks(0.05, [2.5, 4.5]), np.random.default_rng(1)
    share = np.mean([(model.grow(origin, seed=rng) & target).any() for _ in range(1500)])
    assert model.growth_hitting(origin, target) == pytest.approx(share, abs=0.04)
    # By equation 9 a single pixel could be hit no more often than this.
    assert share > 5 * (1 - np.exp(-0.05))

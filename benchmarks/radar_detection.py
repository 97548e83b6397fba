"""Finding cells in simulated images, beside pysteps' blob detection and tobac.

Each peer's settings, and a factor on its widths, are tuned for each kind of scene on training
images. bayesrain runs with its defaults throughout.
"""

import contextlib
import io
import warnings
from itertools import product

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from bayesrain.compute import Compute
from bayesrain.io.radar import read_radar
from bayesrain.radar.tracking.frames import find_cells
from benchmarks._tables import write_row

SIZE, CELLS, TRAINING, TESTS = 128, 30, 3, 12
HALF = np.sqrt(2 * np.log(2))
# Every profile falls to a half at the same distance, which defines a cell's true width.
PROFILES = [
    lambda r: np.exp(-(r**2) / 2),
    lambda r: 0.5 ** ((r / HALF) ** 4),  # flat-topped
    lambda r: 0.5 ** ((r / HALF) ** 1.2),  # cusped
    lambda r: (1 + (np.sqrt(2) - 1) * (r / HALF) ** 2) ** -2,  # heavy-tailed
]
# Additive noise in mm/h, multiplicative noise, its correlation length, and widespread rain in mm/h.
SCENES = {
    "light noise": (0.3, 0.05, 0.0, 0.0),
    "heavy noise": (1.5, 0.2, 0.0, 0.0),
    "correlated noise": (0.3, 0.2, 1.0, 0.0),
    "widespread rain": (0.3, 0.1, 0.0, 4.0),
}


def scene(seed, additive, multiplicative, correlation, widespread):
    """An image in mm/h, and its cells' (x, y, width). Cells fall at random, so many overlap."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:SIZE, :SIZE]
    image = widespread * 0.5 * (1 + np.tanh((x - SIZE / 2 + 15 * np.sin(y / 20)) / 15))
    cells = np.column_stack([rng.uniform(4, SIZE - 5, (CELLS, 2)), rng.uniform(1.5, 4.5, CELLS)])
    for cx, cy, width in cells:
        stretch, angle = np.sqrt(rng.choice([1, rng.uniform(1, 2.5)])), rng.uniform(0, np.pi)
        turned = ((x - cx) + 1j * (y - cy)) * np.exp(-1j * angle) / width
        profile = PROFILES[rng.choice(4, p=[0.55, 0.15, 0.15, 0.15])]
        shape = profile(np.hypot(turned.real / stretch, turned.imag * stretch))
        image = image + rng.lognormal(np.log(15), 0.6) * shape
    rough = ndimage.gaussian_filter(rng.normal(size=image.shape), correlation)
    image *= np.exp(multiplicative * rough / rough.std())
    return np.maximum(image + additive * rng.normal(size=image.shape), 0), cells


def as_array(image):
    coords = {"time": [np.datetime64("2020-01-01", "ns")], "y": range(SIZE), "x": range(SIZE)}
    return xr.DataArray(image[None], coords, ("time", "y", "x"))


def with_bayesrain(image):
    rain = read_radar(as_array(image), units="mm/h", pixel_size=1, step=5)
    return find_cells(rain, compute=Compute(workers=1)).cells[["x", "y", "radius"]].to_numpy()


def with_pysteps(image, threshold, min_sigma, overlap):
    with contextlib.redirect_stdout(io.StringIO()):
        from pysteps.feature import blob
    settings = {"threshold": threshold, "min_sigma": min_sigma, "overlap": overlap}
    return blob.detection(image, max_sigma=6, num_sigma=12, return_sigmas=True, **settings)


def with_tobac(image, lowest, smoothing, pixels):
    import tobac

    features = tobac.feature_detection_multithreshold(
        as_array(image),
        dxy=1000,
        threshold=list(lowest * 1.3 ** np.arange(10)),
        position_threshold="weighted_diff",
        sigma_threshold=smoothing,
        n_min_threshold=pixels,
    )
    # The area above a feature's own threshold is what tobac knows of its size.
    return np.column_stack([features.hdim_2, features.hdim_1, np.sqrt(features.num / np.pi)])


PEERS = {
    "pysteps": (with_pysteps, list(product([0.75, 1.5, 2.5], [1.2, 1.8], [0.5, 0.9]))),
    "tobac": (with_tobac, list(product([2.5, 4, 6], [0.5, 1.0], [2, 5]))),
}


def score(method, scenes, width_factor=1.0):
    """F1, and median errors of the cells matched one to one within a true width of the truth."""
    distances, ratios, count = [], [], 0
    for image, truth in scenes:
        found = method(image).astype(float)
        apart = np.linalg.norm(truth[:, None, :2] - found[None, :, :2], axis=-1)
        near = apart < truth[:, 2:]
        i, j = linear_sum_assignment(np.where(near, apart, 1e6))
        i, j = i[near[i, j]], j[near[i, j]]
        distances += list(apart[i, j])
        ratios += list(found[j, 2] / truth[i, 2])
        count += len(found) + len(truth)
    return {
        "f1": 2 * len(distances) / count,
        "position_px": np.median(distances),
        "width_error": np.median(np.abs(np.log(width_factor * np.array(ratios)))),
        "width_ratio": np.median(ratios),
    }


def tuned_score(method, grid, training, tests):
    methods = [lambda image, settings=settings: method(image, *settings) for settings in grid]
    scores = [score(candidate, training) for candidate in methods]
    best = np.argmax([result["f1"] for result in scores])
    return score(methods[best], tests, 1 / scores[best]["width_ratio"])


TITLES = {
    "f1": f"F1: {', '.join(['bayesrain', *PEERS])}",
    "position_px": "Position error",
    "width_error": "Width error",
}


def main():
    warnings.simplefilter("ignore")
    for index, (name, settings) in enumerate(SCENES.items()):
        scenes = [scene([1, index, k], *settings) for k in range(TRAINING + TESTS)]
        training, tests = scenes[:TRAINING], scenes[TRAINING:]
        peers = (tuned_score(method, grid, training, tests) for method, grid in PEERS.values())
        scores = [score(with_bayesrain, tests), *peers]
        row = {
            title: ", ".join(f"{own[key]:.2f}" for own in scores) for key, title in TITLES.items()
        }
        write_row("radar-detection", {"Scene": name.capitalize(), **row})


if __name__ == "__main__":
    main()

"""Fitting cells beside dense least squares and at ten times the size, and the whole command."""

import time

import numpy as np
from scipy import optimize

from bayesrain.compute import Compute
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.field.simulate.rain import simulate_radar
from bayesrain.radar.tracking.frames import find_cells
from bayesrain.radar.tracking.gaussians import render
from bayesrain.radar.tracking.solver import Frame, least_squares
from bayesrain.radar.tracking.tracks import track_cells
from benchmarks._measure import ROOT, data_folder, paired

SIZE, CELLS = 256, 50
RADOLAN = ["radolan", "--units", "mm", "--pixel-size", 1]
RECORDS = {
    "one hour": [*RADOLAN, "--start", "2018-05-13T16:00", "--end", "2018-05-13T16:55"],
    "radolan": [*RADOLAN, "--start", "2018-05-15", "--end", "2018-05-16"],
    "melbourne": ["melbourne"],
    "opera": ["opera", "--lonlat-box", 5, 44, 14, 50],
}


def dense_fit(image, start):
    """SciPy's trust-region method at its best: with the exact Jacobian, and our tolerance."""
    y, x = np.mgrid[:SIZE, :SIZE].reshape(2, -1, 1)

    def parts(flat):
        log_peak, cx, cy, log_radius, e1, e2 = flat.reshape(-1, 6).T
        dx, dy, scale, c = x - cx, y - cy, np.exp(-2 * log_radius), np.sqrt(1 + e1**2 + e2**2)
        along_x, along_y = (c - e1) * dx - e2 * dy, (c + e1) * dy - e2 * dx
        form = dx * along_x + dy * along_y
        rain = np.exp(log_peak - np.minimum(scale * form / 2, 60))
        return rain, scale, dx, dy, along_x, along_y, form, e1 / c, e2 / c

    def jacobian(flat):
        rain, scale, dx, dy, along_x, along_y, form, c1, c2 = parts(flat)
        round_ = dx**2 + dy**2
        slopes = [
            along_x,
            along_y,
            form,
            (dx**2 - dy**2 - c1 * round_) / 2,
            dx * dy - c2 * round_ / 2,
        ]
        return np.stack([rain, *(rain * scale * s for s in slopes)], axis=-1).reshape(len(x), -1)

    def residual(flat):
        return parts(flat)[0].sum(axis=1) - image.ravel()

    return (
        2 * optimize.least_squares(residual, start.ravel(), jacobian, ftol=1e-4, x_scale="jac").cost
    )


def timed(work, *arguments):
    began = time.process_time()
    result = work(*arguments)
    return time.process_time() - began, result


def against_dense():
    rng = np.random.default_rng(0)
    truth = rng.uniform([2, 8, 8, 0.7, -0.4, -0.4], [3.5, 247, 247, 1.6, 0.4, 0.4], (CELLS, 6))
    image = render(truth, (SIZE, SIZE)) + rng.normal(0, 0.5, (SIZE, SIZE))
    start = truth + rng.normal(0, [0.15, 0.5, 0.5, 0.1, 0.1, 0.1], truth.shape)
    ours = min(timed(lambda: least_squares(Frame.of(image), start))[0] for _ in range(4))
    loss = (least_squares(Frame.of(image), start)[1] ** 2).sum()
    dense, dense_loss = timed(dense_fit, image, start)
    print(f"{SIZE} x {SIZE}, {CELLS} cells: {ours * 1e3:.1f} ms, dense {dense:.1f} s")
    print(f"  {dense / ours:.0f} times faster; sums of squares {loss:.1f} and {dense_loss:.1f}")


def growth():
    field = LeCamField.wgr(cell_rate=5e-5, cell_intensity=0.25, cell_radius=2.0, decay_rate=0.06)
    seconds = {}
    for name, frames, side in (
        ("warm", 1, 128),
        ("base", 4, 128),
        ("frames", 40, 128),
        ("area", 4, 405),
    ):
        rain = simulate_radar(field, frames=frames, shape=(side, side), seed=1)
        began = time.process_time()
        track_cells(find_cells(rain, compute=Compute(workers=1)))
        seconds[name] = time.process_time() - began
    for name in "frames", "area":
        print(f"Ten times the {name}: {seconds[name] / seconds['base']:.1f} times the time")


def whole_command(data):
    """From file to report, on one worker. A first run fills the compilers' caches."""
    for name in ["one hour", *RECORDS]:
        folder, *options = RECORDS[name]
        (cost,) = paired([ROOT], ["radar", data / "radar" / folder, *options])
        print(f"{name}: {cost.processor_seconds:.0f} s and {cost.peak_gb:.2f} GB")


if __name__ == "__main__":
    # First, since a command's peak memory starts from that of this process, which the rest swell.
    if (data := data_folder()) is not None:
        whole_command(data.resolve())
    against_dense()
    growth()

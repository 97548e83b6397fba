"""The peak memory of `bayesrain simulate` on a grid, for 100 years and for 1,000.

    python -m benchmarks.simulate_memory [FIT.nc [KM]]

With no fit, it uses the tests' made-up one: 15 storms a year over 10 x 10 km.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks._measure import run_command
from tests.design.conftest import made_up_fit


def main(fit=None, spacing=0.5):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "rain.nc"
        if fit is None:
            made_up_fit().save(fit := Path(folder) / "fit.nc")
        options = ["--grid", spacing, "--workers", 1, "--quiet", "--overwrite", "--out", out]
        # Compiling the simulator has a peak of its own.
        run_command(["simulate", fit, "--years", 1, *options])
        peaks = []
        for years in 100, 1000:
            seconds, peak = run_command(["simulate", fit, "--years", years, *options])
            size = out.stat().st_size / 1e9
            print(f"{years:5} years{seconds:7.0f} s{peak:7.2f} GB at peak{size:7.2f} GB written")
            peaks.append(peak)
    print(f"Ratio of the peaks: {peaks[1] / peaks[0]:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The default field on four radar records: `radar_fields.py DATA OUT [RECORD ...]`.

Writes each record's fit and checks. Prints how it does on what it was not fitted to, and its
simulated spells over the real ones.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrain as br
from bayesrain.io.output import atomic_folder, write_csv
from bayesrain.radar import SpellModel
from bayesrain.radar.record import clean_frames

RADOLAN = {"units": "mm", "pixel_size": 1}
RECORDS = {
    "radolan": ("radolan", RADOLAN | {"start": "2018-05-15", "end": "2018-05-16"}),
    "melbourne": ("melbourne", {}),
    "opera": ("opera", {"lonlat_box": (5, 44, 14, 50)}),
    "radolan_13_may": ("radolan", RADOLAN | {"start": "2018-05-13", "end": "2018-05-13"}),
}
#: Simulations of a record, shared between its wet spells.
SIMULATIONS = 24


def score(fit, checks):
    """Checks are passed within wide bands, so the typical miss stands beside them."""
    unseen = checks[checks.index.str.startswith(("unused_", "scale_", "held_out_"))]
    unseen = unseen.dropna(subset="predicted")
    return {
        "converged": fit.convergence().ok,
        "misfit": fit.summary().loc["misfit", "median"],
        "checks": len(unseen),
        "passed": int(unseen["passed"].sum()),
        "with_power": int(unseen["has_power"].sum()),
        "mean_log_miss": np.log(unseen["ratio"]).abs().mean(),
    }


def amounts(frames, step):
    """Of one spell, at the pixels that have data throughout."""
    rain = frames[:, np.isfinite(frames).all(axis=0)]
    sums = np.cumsum([0 * rain[0], *rain], axis=0, dtype=float)
    width = min(len(rain), round(120 / step))
    return {
        "mean": rain.mean(dtype=float),
        "two_hour_variance": ((sums[width:] - sums[:-width]) / width).var(),
        "largest_total": step * sums[-1].max(),
        "peak": rain.max(),
    }


def simulated_over_real(fit, rain):
    """The ratio of the means over wet spells, and the worst error in a spell's reported rain."""
    spells, real, made, errors = fit.spells().query("role == 'fitted'"), [], [], []
    for spell in spells.itertuples():
        own = rain.sel(time=slice(spell.start, spell.end))
        errors.append(abs(spell.observed_rain / float(own.mean()) - 1))
        frames = clean_frames(own)
        real.append(amounts(frames, rain.step))
        for k in range(max(3, SIMULATIONS // len(spells))):
            images = fit.simulate(len(frames), seed=100 * spell.Index + k, spell=spell.Index)
            made.append(amounts(images.values + 0 * frames, rain.step))
    ratios = pd.DataFrame(made).mean() / pd.DataFrame(real).mean()
    return {"spells": len(spells), "reported_rain_error": max(errors), **ratios}


def main(data, out, names):
    compute, rows = br.Compute(progress=True), {}
    with atomic_folder(out) as folder:
        for name in names:
            rain = br.read_radar(data / "radar" / RECORDS[name][0], **RECORDS[name][1]).load()
            fit = SpellModel().fit(rain, seed=1, compute=compute)
            fit.save(folder / f"{name}.nc")
            checks = fit.check(compute=compute)
            write_csv(checks.reset_index(), folder / f"{name}_checks.csv")
            rows[name] = score(fit, checks) | simulated_over_real(fit, rain)
    print(pd.DataFrame(rows).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:] or list(RECORDS))

"""Two days of showers in the DWD's RADOLAN-YW composite: `radolan.py DATA OUT`.

Writes the report, the spells, what cells explain each afternoon, and four aging functions compared.
"""

import sys
from pathlib import Path

import pandas as pd

from bayesrain.compute import Compute
from bayesrain.io.output import atomic_folder, write_csv
from bayesrain.io.radar import read_radar
from bayesrain.radar.aging.model import AgingModel
from bayesrain.radar.model import RadarModel
from bayesrain.report.radar import radar_report


def main(data, out):
    compute = Compute(progress=True)
    rain = read_radar(
        data / "radar" / "radolan", units="mm", pixel_size=1, start="2018-05-15", end="2018-05-16"
    )
    with atomic_folder(out) as folder:
        fit = RadarModel().fit(rain, seed=1, compute=compute)
        fit.save(folder / "fit.nc")
        report = radar_report(fit, fit.check(compute=compute))
        (folder / "report.html").write_text(report, encoding="utf-8")

        write_csv(fit.table("spells"), folder / "spells.csv")

        frames = fit.table("frames").set_index("time").between_time("12:00", "18:00")
        frames["parameters_per_wet_pixel"] = frames["parameters"] / frames["wet_pixels"]
        columns = ["cells", "variance_explained", "with_background", "parameters_per_wet_pixel"]
        afternoons = frames[columns].groupby(frames.index.date).median().reset_index(names="day")
        write_csv(afternoons, folder / "afternoons.csv")

        fits = {"weibull": fit.aging} | {
            name: AgingModel(name).fit(fit.tracks, seed=1, compute=compute)
            for name in ("exponential", "pareto", "piecewise")
        }
        lives = pd.DataFrame(
            {"aging": name, **each.summary().loc["cell_lifetime", ["median", "low", "high"]]}
            | {"checks_failed": (~each.check()["passed"]).sum()}
            for name, each in fits.items()
        )
        write_csv(lives, folder / "lifetimes.csv")
    print(afternoons.to_string(index=False), lives.to_string(index=False), sep="\n\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))

"""Storm fits and design rainfall, from file to report, beside those of an earlier commit.

    BAYESRAIN_DATA=FOLDER python -m benchmarks.release [COMMIT] [options of bayesrain fit]

Each commit fits its own default model, unless the options name one, with its compiled code cached.
NETWORKS may list some of the networks, with commas.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import pandas as pd
import shapely

from benchmarks._measure import RELEASE, ROOT, at_once, checkout_of, data_folder

NETWORKS = "singapore,phoenix,philadelphia,franconia"
DESIGNED = ("singapore", "phoenix")
FRANCONIA_YEARS = ("2015", "2016", "2017")
WARM_UP = {"fit": ["--draws", 10, "--simulations", 10_000], "design": ["--simulations", 1000]}


def gauge_files(data, name, scratch):
    """The arguments that name a network's files."""
    folder = data.resolve() / "gauges" / name
    files = sorted(folder.glob("rain*"))
    if name == "franconia":
        rows = pd.read_csv(files[0], dtype=str, keep_default_na=False)
        files = [scratch / "rain.csv"]
        rows[rows["time"].str.startswith(FRANCONIA_YEARS)].to_csv(files[0], index=False)
    return [*files, "--gauges", folder / "gauges.csv"]


def four_catchments(gauge_list, path):
    """The quarters of the box that holds the middle half of the gauges."""
    gauges = pd.read_csv(gauge_list).rename(columns={"longitude": "lon", "latitude": "lat"})
    xs, ys = gauges[["lon", "lat"]].quantile([0.25, 0.5, 0.75]).to_numpy().T
    boxes = [shapely.box(xs[i], ys[j], xs[i + 1], ys[j + 1]) for i in (0, 1) for j in (0, 1)]
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": box.__geo_interface__}
        for name, box in zip("ABCD", boxes, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def show(label, now, then):
    print(
        f"{label}: {now.processor_seconds:.0f} s and {now.peak_gb:.1f} GB now, "
        f"{then.processor_seconds:.0f} s and {then.peak_gb:.1f} GB before; "
        f"ratio {now.processor_seconds / then.processor_seconds:.2f}",
        flush=True,
    )


def compare(name, files, earlier, options, scratch, *, first):
    """The `first` network also warms the caches."""
    checkouts = {"now": ROOT, "then": earlier}

    def both(arguments, label):
        """`arguments` depend on the commit."""
        return at_once(
            [
                (checkout, [*arguments(key), "--out", scratch / f"{label}-{key}"])
                for key, checkout in checkouts.items()
            ]
        )

    fit, reuse = ["fit", *files, *options], {"now": ["--reuse", scratch / "learned"], "then": []}
    if first:
        both(lambda _: [*fit, *WARM_UP["fit"]], "warm-fit")
    now, then = both(lambda key: [*fit, *reuse[key]], "fit")
    show(f"{name}, first fit", now, then)
    (again,) = at_once([(ROOT, [*fit, *reuse["now"], "--seed", 1, "--out", scratch / "again"])])
    show(f"{name}, second fit", again, then)
    if name in DESIGNED:
        areas = ["--catchment", four_catchments(files[-1], scratch / "areas.geojson")]
        design = {key: ["design", scratch / f"fit-{key}" / "fit.nc", *areas] for key in checkouts}
        both(lambda key: [*design[key], *WARM_UP["design"]], "warm-design")
        show(f"{name}, design for four catchments", *both(design.get, "design"))


def main(data, commit=RELEASE, *options):
    for number, name in enumerate(os.environ.get("NETWORKS", NETWORKS).split(",")):
        with tempfile.TemporaryDirectory() as folder:
            files = gauge_files(data, name, scratch := Path(folder))
            compare(name, files, checkout_of(commit), options, scratch, first=not number)


if __name__ == "__main__":
    if (data := data_folder()) is None:
        print("Skipped: BAYESRAIN_DATA is not set.")
    else:
        main(data, *sys.argv[1:])

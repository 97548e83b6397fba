"""Areas against two ensembles' counts: python case_studies/areas_mogreps.py DATA OUT

Pixels 20 km apart stand in for stations, whose probabilities are counted from the members. The
truth for a square is the share of members that pass the threshold anywhere in it.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

import bayesrain as br
from bayesrain.io.output import write_csv

ENSEMBLES = {
    "England": ("12members_20171116/input.nc", "rainfall_rate"),
    "Scotland": ("scotland_20260211/raw_ens_precip_rate_scotland.nc", "lwe_precipitation_rate"),
}
THRESHOLDS = {"six": [0.1, 1, 2, 5, 7, 10], "nine": [0.1, 0.2, 0.3, 0.5, 0.7, 1, 2, 3, 5]}
PIXEL_KM, SPACING, SIDES = 2, 10, (10, 20, 30, 40, 60)


def read_members(data, name):
    """Rates in mm/h, by member, row and column."""
    file, variable = ENSEMBLES[name]
    with xr.open_dataset(data / "probabilities/mogreps" / file) as ensemble:
        return ensemble[variable].values * 3.6e6


def compare(members, thresholds, offset=SPACING // 2):
    """A row for each square and threshold: the model's, the members' and its wettest station's."""
    _, height, width = members.shape
    rows, columns = np.mgrid[offset:height:SPACING, offset:width:SPACING].reshape(2, -1)
    given = (members[:, rows, columns, None] > thresholds).mean(axis=0)
    x, y = PIXEL_KM * (columns + 0.5), PIXEL_KM * (rows + 0.5)
    coords = {"threshold": thresholds, "x": ("station", x), "y": ("station", y)}
    data = xr.Dataset({"probability": (("station", "threshold"), given)}, coords)
    squares, known = {}, []
    for side in SIDES:
        # The stride shares no factor with the spacing, so squares lie every way among stations.
        size, stride = side // PIXEL_KM, 7 if width < 200 else 17
        for row, column in product(*(range(5, n - size - 4, stride) for n in (height, width))):
            square = shapely.box(*PIXEL_KM * np.array([column, row, column + size, row + size]))
            squares[f"{side} {row} {column}"] = square
            peaks = members[:, row : row + size, column : column + size].max(axis=(1, 2))
            station = given[shapely.intersects_xy(square, x, y)].max(axis=0, initial=0)
            counted = (peaks[:, None] > thresholds).mean(axis=0)
            known.append(pd.DataFrame({"side_km": side, "members": counted, "station": station}))
    fit = br.AreaModel().fit(data, seed=1)
    table = fit.area_probabilities(squares, thresholds=thresholds)
    radius = fit.summary().loc["cell_radius", "median"]
    return table.join(pd.concat(known, ignore_index=True)).assign(radius_km=radius)


def main(data, out):
    cases = [(name, kind, SPACING // 2) for name, kind in product(ENSEMBLES, THRESHOLDS)]
    # With only 100 stations, much depends on which pixels they are.
    cases += [("England", "six", offset) for offset in (2, 8)]
    biases = {}
    for case in cases:
        name, kind, offset = case
        table = compare(read_members(data, name), THRESHOLDS[kind], offset)
        errors = table.assign(error=table["probability"] - table["members"])
        biases[case] = errors.pivot_table("error", "side_km", "threshold_mm")
        print(
            f"{name}, {kind} thresholds, offset {offset}: radius {table['radius_km'][0]:.1f} km; "
            f"{(table['probability'] < table['station'] - 1e-9).sum()} of {len(table)} below a "
            f"station; root mean square error {(errors['error'] ** 2).mean() ** 0.5:.3f}; bias\n"
            f"{biases[case].round(3)}",
            flush=True,
        )
    table = pd.concat(biases, names=["ensemble", "thresholds", "offset"]).rename(columns=str)
    write_csv(table.reset_index(), out / "mogreps_bias.csv", overwrite=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))

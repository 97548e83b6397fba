"""Made-up networks and storms with a known truth, for the demo, benchmarks and validation."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import qmc

from bayesrain.compute import Compute
from bayesrain.io.output import write_csv
from bayesrain.storms.ensemble import StormRule, each_rain, make_storms
from bayesrain.storms.simulate import StormSource
from bayesrain.storms.spec import Spec, read_model

#: Medians near Table 2 of Jacobs et al. (1988), for the model "poisson".
WALNUT_GULCH = {
    "cell_density": 0.035,
    "cell_intensity": 0.25,
    "cell_radius": 2.1,
    "decay_rate": 0.12,
    "birth_rate": 0.0066,
    "jitter_variance": 0.1,
    "cell_density_spread": 0.7,
    "cell_intensity_spread": 0.7,
    "cell_radius_spread": 0.3,
    "decay_rate_spread": 0.3,
    "birth_rate_spread": 0.4,
    "correlation[cell_density:cell_intensity]": 0.3,
}


def walnut_gulch_network(gauges: int = 93, seed: int = 0) -> xr.Dataset:
    """Gauges spread over 20 by 8 km, with 5-minute steps and 0.254 mm tips, as one dry storm."""
    x, y = (qmc.Halton(2, rng=seed).random(gauges) * [20, 8]).T.round(3)
    names = [f"G{number + 1:03d}" for number in range(gauges)]
    layout = xr.Dataset(coords={"gauge": names, "x": ("gauge", x), "y": ("gauge", y)})
    rule = StormRule(5.0, 0.254, 120.0, 1.0, 2, 10.0)
    return make_storms([np.zeros((1, gauges))], layout, rule)


def as_draw(spec: Spec, truth: Mapping[str, float]) -> xr.Dataset:
    """Population parameters, named as in a summary, in the form of one posterior draw."""
    draw = xr.Dataset({name: value for name, value in truth.items() if "[" not in name})
    if spec.correlated:
        draw["correlation"] = ("pair", [truth.get(f"correlation[{p}]", 0.0) for p in spec.pairs])
    return draw.expand_dims(["chain", "draw"])


def true_storms(
    spec: Spec, truth: Mapping[str, float], network: xr.Dataset, count: int, seed: int
) -> xr.Dataset:
    """`count` detected storms from a known population."""
    return StormSource.of(spec, network, as_draw(spec, truth)).simulate(
        count, seed, Compute(workers=1)
    )


def as_tables(storms: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A wide table of rain, with a dry gap after each storm, and the table of its gauges."""
    rule = StormRule.of(storms)
    dry = np.zeros((2 * rule.gap_steps, storms.sizes["gauge"]))
    rain = pd.DataFrame(
        np.concatenate([piece for storm in each_rain(storms) for piece in (storm, dry)]).round(3),
        columns=storms["gauge"].values,
    )
    step = pd.Timedelta(minutes=rule.step_minutes)
    rain.insert(0, "time", pd.date_range("2020-07-01", periods=len(rain), freq=step))
    places = {
        "gauge": storms["gauge"].values,
        "x_km": storms["x"].values,
        "y_km": storms["y"].values,
    }
    return rain, pd.DataFrame(places)


def example_files(
    folder: str | Path, *, storms: int, gauges: int = 93, seed: int
) -> tuple[Path, Path]:
    """Write a record of `WALNUT_GULCH` storms; returns the paths of its rain and its gauges."""
    spec, paths = (
        Spec.of(read_model("poisson")),
        (Path(folder, "rain.csv"), Path(folder, "gauges.csv")),
    )
    tables = as_tables(true_storms(spec, WALNUT_GULCH, walnut_gulch_network(gauges), storms, seed))
    for table, path in zip(tables, paths, strict=True):
        write_csv(table, path)
    return paths

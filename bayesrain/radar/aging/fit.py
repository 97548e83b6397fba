"""A fitted aging function."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import binom

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.inference.checks import check_table, predictive_check
from bayesrain.inference.fit import Fit
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.radar.draws import pick_draws
from bayesrain.radar.field.aging import named_aging
from bayesrain.radar.field.features.catalogue import AGES

#: No chance of death is nearer than this to 0 or 1.
SUREST = 1e-12
# In steps, the ages at which the aging function is checked.
_CHECKED = np.array([2, *AGES, 24])


def _level_and_shape(chosen: Mapping[str, Any], draw: Mapping[Any, Any]) -> tuple[str, Any]:
    level = "late_lifetime" if chosen["aging"] == "piecewise" else "cell_lifetime"
    return level, draw.get("aging_shape", draw.get("hazard_ratio"))


def predict_deaths(
    chosen: Mapping[str, Any], table: xr.Dataset, posterior: xr.Dataset, seed: int
) -> tuple[Floats, Floats]:
    """By draw and age, summed over storms: the log density of a life table's deaths, and a
    replicate of them. `chosen` are the model's settings."""
    stacked = posterior.stack(sample=("chain", "draw"))
    draws = {name: values.values[..., None, None] for name, values in stacked.items()}
    level, shape = _level_and_shape(chosen, draws)
    shape = shape * draws["shape_bias"] if "shape_bias" in draws else shape
    ages, at_risk, deaths = (table[name].values for name in ("age", "at_risk", "deaths"))
    densities, replicates = np.zeros((2, stacked.sizes["sample"], len(ages)))
    rng = np.random.default_rng(seed)
    for storm, own in enumerate(draws[f"storm_{level}"] * draws.get("lifetime_bias", 1.0)):
        aging = named_aging(chosen["aging"], own, shape, chosen["edges"])
        chance = aging.death_by_frame(ages[0], len(ages)).clip(SUREST, 1 - SUREST)
        densities += binom.logpmf(deaths[storm], at_risk[storm], chance)
        replicates += rng.binomial(at_risk[storm], chance)
    return densities, replicates


class AgingFit(Fit):
    """An aging function that varies between storms; see `AgingModel`."""

    kind = "radar_aging"

    def curves(self) -> tuple[Floats, Floats]:
        """Nelson-Aalen by age: as observed, and as each draw gives it for the cells at risk."""
        table, chosen = self.group("life_table"), self.settings["aging"]
        replicates = predict_deaths(chosen, table, self.group("posterior"), self.seed)[1]
        deaths, at_risk = (table[name].values.sum(axis=0) for name in ("deaths", "at_risk"))
        return np.cumsum(deaths / at_risk.clip(1)), np.cumsum(replicates / at_risk.clip(1), axis=1)

    def check(self, *, compute: Compute | None = None) -> pd.DataFrame:
        """The Nelson-Aalen estimate against the model's, at ages that cells reach."""
        table, (observed, drawn), checks = self.group("life_table"), self.curves(), []
        for index in np.intersect1d(np.flatnonzero(table["at_risk"].any("storm")), _CHECKED - 1):
            age = f"{table['age'].values[index]:g}"
            name, label = f"aging_{age}min", f"aging function at {age} minutes"
            checks.append(predictive_check(name, label, observed[index], drawn[:, index]))
        return check_table(checks)

    def simulate(self, storms: int, *, seed: int = 0, cells: int = 100) -> xr.DataArray:
        """Lives in minutes (storm, cell) in new storms."""
        chosen, rng, lives = self.settings["aging"], np.random.default_rng(spawn_seeds(seed, 1)), []
        for draw in pick_draws(self, storms, seed):
            level, shape = _level_and_shape(chosen, draw)
            own = draw[level] * rng.lognormal(0, draw["cell_lifetime_spread"])
            aging = named_aging(chosen["aging"], own, shape, chosen["edges"])
            lives.append(aging.sample(cells, rng))
        return xr.DataArray(np.array(lives), dims=("storm", "cell"), attrs={"units": "min"})

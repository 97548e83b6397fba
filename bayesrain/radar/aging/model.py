"""A posterior for the aging function, which varies between storms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc_extras.prior import Prior

from bayesrain.arrays import Ints
from bayesrain.compute import Compute
from bayesrain.errors import require_known
from bayesrain.inference.groups import draw_prior, observation_groups
from bayesrain.inference.model import Model
from bayesrain.inference.priors import PriorLike, overlay_priors, priors_as_data
from bayesrain.inference.sample import Sampling, sample, with_groups
from bayesrain.radar.aging.fit import SUREST, AgingFit, predict_deaths
from bayesrain.radar.aging.tracking_errors import tracking_errors
from bayesrain.radar.draws import LENGTHS, NUTS
from bayesrain.radar.field.aging import named_aging
from bayesrain.radar.field.named import PARAMETERS
from bayesrain.radar.tracking.lives import aging_curve, observed_lives, risk_by_age
from bayesrain.radar.tracking.tracks import Tracks

_STORM_GAP, _STORM_LENGTH = pd.Timedelta(hours=1), pd.Timedelta(hours=3)
_USUAL_SPREAD = 0.25
_TRACKING = ("tracking_error", "tracking_doubt")
_SHAPE_PRIORS = {
    "exponential": {},
    "weibull": {"aging_shape": PARAMETERS["duration_shape"].prior},
    "pareto": {"aging_shape": PARAMETERS["duration_tail"].prior},
    "piecewise": {"hazard_ratio": Prior("LogNormal", mu=0.0, sigma=1.0, dims="piece")},
}


def _storms(lives: pd.DataFrame) -> Ints:
    """Spells of births with no gap of an hour, cut into equal parts of at most three hours."""
    if "storm" in lives:
        return np.asarray(pd.factorize(lives["storm"], sort=True)[0])
    start = lives["start"].reset_index(drop=True).sort_values()
    spell = (start.diff() > _STORM_GAP).cumsum()
    since = start - start.groupby(spell).transform("min")
    length = since.groupby(spell).transform("max") + pd.Timedelta(seconds=1)
    part = np.floor(since / length * np.ceil(length / _STORM_LENGTH))
    return np.asarray(start.groupby([spell, part]).ngroup().sort_index())


class AgingModel(Model[Tracks, AgingFit]):
    """Lives seen frame by frame, with a mean that is log-normal between storms.

    In each storm and at each age, the cells that die in the next step are binomial among those at
    risk. Storms are spells of at most three hours, unless the tracks' table has a `storm` column.
    Tracked lives differ from true ones by factors, `lifetime_bias` and for Weibull aging
    `shape_bias`, whose priors follow from how crowded the cells are.

    Parameters
    ----------
    aging
        "exponential", "weibull", "pareto" or "piecewise", whose hazard changes at the quartiles
        of the deaths.
    min_frames
        A track counts from this sighting on, and the likelihood is conditional on that. The default
        leaves out cells seen once, which are often noise. For tobac, give at least its `stubs`.
    correct_tracking
        Allow for those factors. Without it, and for tobac's tracks, lives are as tracked.
    priors
        Replace the default priors: `cell_lifetime` (`late_lifetime`, the inverse of the last
        hazard, if piecewise), `cell_lifetime_spread`, and `aging_shape` or `hazard_ratio`.
    """

    def __init__(
        self,
        aging: str = "weibull",
        *,
        min_frames: int = 2,
        correct_tracking: bool = True,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        require_known([aging], _SHAPE_PRIORS, "aging function")
        self.aging, self.min_frames, self.correct_tracking = aging, min_frames, correct_tracking
        self._level = "late_lifetime" if aging == "piecewise" else "cell_lifetime"
        defaults = {
            self._level: PARAMETERS["cell_duration"].prior,
            "cell_lifetime_spread": Prior("LogNormal", mu=float(np.log(_USUAL_SPREAD)), sigma=0.6),
        }
        self.priors = overlay_priors(defaults | _SHAPE_PRIORS[aging], priors)

    def __repr__(self) -> str:
        return f"AgingModel({self.aging!r})"

    def life_table(self, tracks: Tracks, *, ages: int | None = None) -> xr.Dataset:
        """The cells `at_risk` and their `deaths`, by storm and age (minutes), for `ages` steps."""
        lives = observed_lives(tracks, self.min_frames)
        storms = _storms(lives)
        count = ages or int(max(self.min_frames + 1, lives["exit"].max() if len(lives) else 0))
        counts = np.zeros((2, storms.max(initial=0) + 1, count), int)
        for storm in np.unique(storms):
            counts[:, storm] = np.sum(risk_by_age(lives[storms == storm], count), axis=1)
        return xr.Dataset(
            {"at_risk": (("storm", "age"), counts[0]), "deaths": (("storm", "age"), counts[1])},
            {"storm": np.arange(counts.shape[1]), "age": tracks.step * np.arange(1, count + 1)},
        )

    def _edges(self, table: xr.Dataset) -> list[float]:
        if self.aging != "piecewise":
            return []
        ages, deaths = table["age"].values, table["deaths"].sum("storm").values.cumsum()
        index = np.searchsorted(deaths, deaths[-1] * np.array([0.25, 0.5, 0.75]))
        return list(map(float, np.unique(ages[index.clip(self.min_frames)])))

    def observe(self, tracks: Tracks) -> xr.Dataset:
        """The `life_table` with all else that a fit needs: the logs of the `tracking_error` and
        their `tracking_doubt`, and by age Nelson-Aalen's `aging`, `low`, `high` and `printed`."""
        table, frames = self.life_table(tracks), self.min_frames
        # Only the cells of `find_cells` have a radius.
        if self.correct_tracking and "radius" in tracks.cells:
            error, doubt = tracking_errors(tracks.cells)
            table = table.assign(tracking_error=("bias", error), tracking_doubt=("bias", doubt))
        curves = aging_curve(tracks, min_frames=frames)[["aging", "low", "high"]]
        if "began" in tracks.table:
            curves["printed"] = aging_curve(tracks, method="printed", min_frames=frames)["aging"]
        return table.assign(curves.reindex(table["age"].values).rename_axis("age").to_xarray())

    def data(self, table: xr.Dataset) -> dict[str, Any]:
        """The contents of the model's `pm.Data` for a `life_table`."""
        # A storm with many deaths knows its own lifetime and is best centred; one with few is not.
        evidence = table["deaths"].sum("age").values * _USUAL_SPREAD**2
        return {
            "ages": np.append(0.0, table["age"].values),
            "at_risk": table["at_risk"].values,
            "observed_deaths": table["deaths"].values,
            "centring": evidence / (1 + evidence),
            **{name: np.asarray(table.get(name, np.zeros(2))) for name in _TRACKING},
        }

    def build(self, tracks: Tracks | xr.Dataset) -> pm.Model:
        """The PyMC model for tracks, or for their `life_table`."""
        table = self.observe(tracks) if isinstance(tracks, Tracks) else tracks
        edges = self._edges(table)
        pieces = {"piece": [f"under {edge:g} min" for edge in edges]} if edges else {}
        coords = {name: table[name].values for name in ("storm", "age")}
        with pm.Model(coords=coords | pieces) as model:
            data = {name: pm.Data(name, value) for name, value in self.data(table).items()}
            values = {name: prior.create_variable(name) for name, prior in self.priors.items()}
            error = data["tracking_error"] + data["tracking_doubt"] * pm.Normal("bias_raw", shape=2)
            bias = pm.Deterministic("lifetime_bias", pt.exp(error[0]))
            level, spread = pt.log(values[self._level]) + error[0], values["cell_lifetime_spread"]
            centring = data["centring"]
            raw = pm.Normal("storm_raw", centring * level, spread**centring, dims="storm")
            tracked = pt.exp(level + spread ** (1 - centring) * (raw - centring * level))
            pm.Deterministic(f"storm_{self._level}", tracked / bias, dims="storm")
            shape = values.get("aging_shape", values.get("hazard_ratio"))
            if self.aging == "weibull":
                shape = shape * pm.Deterministic("shape_bias", pt.exp(error[1]))
            if self.aging == "piecewise":
                median = named_aging(self.aging, values[self._level] * bias, shape, edges)
                pm.Deterministic("cell_lifetime", median.lifetime / bias)
            aging = named_aging(self.aging, tracked[:, None, None], shape, edges)
            chance = aging.death_between(data["ages"]).clip(SUREST, 1 - SUREST)
            observed = data["observed_deaths"]
            pm.Binomial("deaths", data["at_risk"], chance, observed=observed, dims=("storm", "age"))
        return model

    def start(self, table: xr.Dataset) -> dict[str, Any]:
        """Starting values from Nelson-Aalen: the mean life is a step over its mean increment."""
        at_risk, deaths = (float(table[name].sum()) for name in ("at_risk", "deaths"))
        life = float(table["age"][0]) * (at_risk + 5) / (deaths + 1)
        return {
            self._level: life / np.exp(self.data(table)["tracking_error"][0]),
            "bias_raw": np.zeros(2),
            "cell_lifetime_spread": _USUAL_SPREAD,
            "aging_shape": 3.0 if self.aging == "pareto" else 1.0,
            "hazard_ratio": np.ones(len(self._edges(table))),
            "storm_raw": self.data(table)["centring"] * np.log(life),
        }

    def prior_predictive(
        self, tracks: Tracks, /, count: int = 1000, *, seed: int = 0, compute: Compute | None = None
    ) -> xr.Dataset:
        """The `deaths` by storm and age among the cells at risk, under draws of the prior."""
        return draw_prior(self.build(tracks), [*self.priors, "deaths"], count, seed)

    def _fit(self, tracks: Tracks, sampling: Sampling) -> AgingFit:
        table, seed = self.observe(tracks), sampling.seed
        aging = {"aging": self.aging, "min_frames": self.min_frames, "edges": self._edges(table)}
        settings = {"aging": aging, "aging_priors": priors_as_data(self.priors)}
        names = ["cell_lifetime", *self.priors]
        names += ["lifetime_bias"] if "tracking_doubt" in table else []
        graph = self.build(table)
        trace = sample(graph, sampling.with_defaults(**LENGTHS), start=self.start(table), **NUTS)
        # ArviZ gets the deaths at each age summed over storms, which keeps a fit small.
        posterior, reached = trace["posterior"].to_dataset(), table["at_risk"].values.any(axis=0)
        predicted = predict_deaths(aging, table, posterior, seed)
        own = observation_groups(table["deaths"].sum("storm"), *predicted, posterior)
        own = {name: group.isel(age=reached) for name, group in own.items()}
        return AgingFit.assemble(
            with_groups(graph, trace, parameters=names, own=own, seed=seed),
            {"life_table": table},
            settings=settings,
            units={name: "min" if name.endswith("lifetime") else "" for name in names},
            seed=seed,
        )

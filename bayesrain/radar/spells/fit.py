"""A fitted field for each spell of a record."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.checks import check_table
from bayesrain.inference.diagnostics import INTERVAL
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.radar.draws import pick_draws
from bayesrain.radar.field.checks import judge_features, judge_held_out
from bayesrain.radar.field.fit import FieldFit
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.spells.few_areas import Faintest
from bayesrain.radar.spells.parameters import AREA_PARAMETERS, area_field, natural
from bayesrain.radar.spells.pooling import pooled_features

#: The draws of a record's fields on which a check rests.
CHECKED_DRAWS = 100


class SpellFit(FieldFit):
    """A field of rain areas for each spell, and their population; see `SpellModel`."""

    kind = "radar_spells"

    def spells(self) -> pd.DataFrame:
        """One row to a spell: its `start`, `end`, `role` and `observed_rain` (mm/min), then each
        parameter's posterior median and the `_low` and `_high` ends of its 90% interval."""
        table = self.group("spells")[["start", "end", "role", "observed_rain"]].to_dataframe()
        posterior, columns = self.group("posterior"), {}
        for name in self._names:
            ends = posterior[f"spell_{name}"].quantile([0.5, *INTERVAL], ["chain", "draw"])
            for suffix, end in zip(("", "_low", "_high"), ends, strict=True):
                columns[name + suffix] = end.to_series().rename_axis("spell")
        return table.join(pd.DataFrame(columns))

    @cached_property
    def _names(self) -> list[str]:
        return list(self.group("posterior")["parameter"].values)

    def _new_spell(self, draw: dict[str, Any], rng: np.random.Generator) -> LeCamField:
        centre = [AREA_PARAMETERS[name].free(draw[name]) for name in self._names]
        faintest = Faintest(**self.settings["faintest"])
        return area_field(natural(faintest.wet_spell(np.array(centre), draw["spell_spread"], rng)))

    def fields(self, count: int, *, seed: int = 0, spell: int | None = None) -> list[LeCamField]:
        """Posterior draws of the field of a new wet spell, or of a `spell` of the record."""
        draws, rng = pick_draws(self, count, seed), np.random.default_rng(spawn_seeds(seed, 2)[1])
        if spell is None:
            return [self._new_spell(draw, rng) for draw in draws]
        wet = self.group("posterior")["wet_spell"].values.tolist()
        if spell not in wet:
            raise InputError(f"Spell {spell} has no field. The wet spells are {wet}.")
        index = wet.index(spell)
        return [area_field({n: draw[f"spell_{n}"][index] for n in self._names}) for draw in draws]

    def check(self, *, compute: Compute | None = None) -> pd.DataFrame:
        """The whole record's features, other scales and held-out time, against the model."""
        spells, features, seed = self.group("spells"), self.group("features"), self.seed
        given = spells.attrs, features, seed, compute or Compute()
        by_spell = [
            self.fields(CHECKED_DRAWS, seed=seed, spell=k)
            if role == "fitted"
            else [None] * CHECKED_DRAWS
            for k, role in enumerate(spells["role"].values)
        ]
        records = list(zip(*by_spell, strict=True))
        predicted = pooled_features(records, spells["weight"].values, *given)
        checks = list(judge_features(features, *predicted, seed))
        if "held_out" in self.idata.children:
            held = self.group("held_out")
            drawn = [
                [None if np.isnan(free).any() else area_field(natural(free)) for free in record]
                for record in held["free"].values
            ]
            predicted = pooled_features(drawn, held["weight"].values, *given)
            checks += judge_held_out(features, *predicted, seed)
        return check_table(checks)

    def simulate(
        self,
        frames: int,
        *,
        seed: int = 0,
        shape: tuple[int, int] | None = None,
        spell: int | None = None,
    ) -> xr.DataArray:
        """Images of a new wet spell, or of one like a `spell` of the record, from one draw.

        The posterior puts part of a very wet spell's rain down to chance. One like it is given as
        many rain areas as bring, on average, the rain that was observed.
        """
        field = self.fields(1, seed=seed, spell=spell)[0]
        if spell is not None and self.settings.get("keeps_observed_rain"):
            scale = float(self.group("spells")["observed_rain"][spell]) / field.mean()
            field = replace(field, cell_rate=scale * field.cell_rate)
        return self._images(field, frames, seed, shape)

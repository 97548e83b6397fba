"""A fitted field for each spell of a record."""

from collections.abc import Iterator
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
from bayesrain.radar.field.checks import Spells, spell_checks
from bayesrain.radar.field.fit import FieldFit
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.field.named import AREA_PARAMETERS, area_field
from bayesrain.radar.spells.few_areas import Faintest
from bayesrain.radar.spells.linear import natural


class SpellFit(FieldFit):
    """A field of rain areas for each spell, and their population; see `SpellModel`."""

    kind = "radar_spells"

    def spells(self) -> pd.DataFrame:
        """One row to a spell: its `start`, `end`, `role` and `observed_rain` (mm/min), then each
        parameter's posterior median and the `_low` and `_high` ends of its 90% interval."""
        spells, posterior = self.group("spells"), self.group("posterior")
        table = spells[["start", "end", "role"]].to_dataframe()
        columns = {"observed_rain": spells["observed"].sel(feature="mean").to_series()}
        for name in AREA_PARAMETERS:
            ends = posterior[f"spell_{name}"].quantile([0.5, *INTERVAL], ["chain", "draw"])
            for suffix, end in zip(("", "_low", "_high"), ends, strict=True):
                columns[name + suffix] = end.to_series().rename_axis("spell")
        return table.join(pd.DataFrame(columns))

    def _new_spell(self, draw: dict[str, Any], rng: np.random.Generator) -> LeCamField:
        centre = [parameter.free(draw[name]) for name, parameter in AREA_PARAMETERS.items()]
        faintest = Faintest(**self.settings["faintest"])
        return area_field(natural(faintest.wet_spell(np.array(centre), draw["spell_spread"], rng)))

    @staticmethod
    def _own_spell(draw: dict[str, Any], index: int) -> LeCamField:
        return area_field({name: float(draw[f"spell_{name}"][index]) for name in AREA_PARAMETERS})

    def fields(self, count: int, *, seed: int = 0, spell: int | None = None) -> list[LeCamField]:
        """Posterior draws of the field of a new wet spell, or of a `spell` of the record."""
        draws, rng = pick_draws(self, count, seed), np.random.default_rng(spawn_seeds(seed, 2)[1])
        if spell is None:
            return [self._new_spell(draw, rng) for draw in draws]
        wet = self.group("posterior")["wet_spell"].values.tolist()
        if spell not in wet:
            raise InputError(f"Spell {spell} has no field. The wet spells are {wet}.")
        return [self._own_spell(draw, wet.index(spell)) for draw in draws]

    def _records(self, count: int) -> Iterator[Spells]:
        """Draws of all the spells. One that was held out is drawn anew, and may be dry."""
        spells, rng = self.group("spells"), np.random.default_rng(spawn_seeds(self.seed, 2)[1])
        fitted, seen = spells["role"].values == "fitted", spells["fitted_weight"].values > 0
        unseen = np.flatnonzero(~seen & (spells["held_weight"].values > 0))
        wet = self.group("posterior")["wet_spell"].values.tolist()
        for draw in pick_draws(self, count, self.seed):
            record = [
                self._own_spell(draw, wet.index(k)) if f else None for k, f in enumerate(fitted)
            ]
            for k in unseen[rng.random(len(unseen)) < fitted.sum() / seen.sum()]:
                record[k] = self._new_spell(draw, rng)
            yield record

    def check(self, *, compute: Compute | None = None) -> pd.DataFrame:
        """The whole record's features, other scales and held-out time, against the model."""
        groups = self.group("spells"), self.group("features")
        records = list(self._records(100))
        return check_table(spell_checks(records, *groups, self.seed, compute or Compute()))

    def simulate(
        self,
        frames: int,
        *,
        seed: int = 0,
        shape: tuple[int, int] = (128, 128),
        spell: int | None = None,
    ) -> xr.DataArray:
        """Images of a new wet spell, or of one like a `spell` of the record, from one draw."""
        return self._images(self.fields(1, seed=seed, spell=spell)[0], frames, seed, shape)

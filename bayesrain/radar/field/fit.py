"""A fitted stationary field."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.compute import Compute
from bayesrain.inference.checks import check_table
from bayesrain.inference.fit import Fit
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.radar.draws import pick_draws
from bayesrain.radar.field.checks import field_checks
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.field.named import FieldChoice
from bayesrain.radar.field.simulate.rain import simulate_radar


class FieldFit(Fit):
    """A stationary field fitted to primary features; see `FieldModel`."""

    kind = "radar_field"

    @property
    def classical(self) -> pd.Series:
        """The classical solution."""
        return self.group("classical").to_dataarray().to_series()

    def fields(self, count: int, *, seed: int = 0) -> list[LeCamField]:
        """Fields drawn from the posterior."""
        return [
            FieldChoice(**self.settings["field"]).build(draw)
            for draw in pick_draws(self, count, seed)
        ]

    def check(self, *, compute: Compute | None = None) -> pd.DataFrame:
        """Fitted and unused features, other scales and held-out time, against the model."""
        fields, features = self.fields(200, seed=self.seed), self.group("features")
        return check_table(field_checks(fields, features, self.seed, compute or Compute()))

    def simulate(
        self, frames: int, *, seed: int = 0, shape: tuple[int, int] = (128, 128)
    ) -> xr.DataArray:
        """Images from one posterior draw, with the record's step and pixels (1 km for gauges)."""
        return self._images(self.fields(1, seed=seed)[0], frames, seed, shape)

    def _images(
        self, field: LeCamField, frames: int, seed: int, shape: tuple[int, int]
    ) -> xr.DataArray:
        seen = self.group("features").attrs
        return simulate_radar(
            field,
            frames=frames,
            shape=shape,
            seed=spawn_seeds(seed, 1)[0],
            pixel_size=float(np.mean(seen["pixel"])) or 1.0,
            step=seen["step"],
            interval=seen["interval"],
        )

"""From storms' parameters to their cells, by way of the model's parts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesrain.arrays import Floats
from bayesrain.cells.parts.part import CORE, Part
from bayesrain.cells.storm import CELL, Storms, storm_array
from bayesrain.errors import InputError
from bayesrain.jit import kernel
from bayesrain.storms.record.observe import Network, affordable_cells, record_cells
from bayesrain.storms.spec import Spec


@kernel
def _record_all(
    storms: Storms, factors: Floats, network: Network, normals: Floats, rng: np.random.Generator
) -> list[Floats]:
    records = []
    for i, storm in enumerate(storms):
        cells = affordable_cells(storm, network.xs, network.ys, rng)
        records.append(record_cells(storm, cells, network, factors[i], normals, rng)[0].copy())
    return records


@dataclass(frozen=True)
class StormBatch:
    """Some storms as the simulator takes them, with the values that they were made from."""

    storms: Storms
    values: dict[str, Floats]
    #: The parts that change cells once they are drawn.
    changers: list[Part]

    @classmethod
    def of(cls, spec: Spec, logs: Floats, rng: np.random.Generator) -> Self:
        """From (storm, parameter) logarithms. Headings are uniform, unless a part sets them."""
        given = spec.values(np.exp(logs.T))
        values = {name: np.broadcast_to(value, len(logs)) for name, value in given.items()}
        fields = {parameter.name: values[parameter.name] for parameter in CORE}
        fields["heading"] = rng.uniform(0, 2 * np.pi, len(logs))
        for part in spec.components:
            fields |= part.simulate(values, rng)
        changers = [p for p in spec.components if type(p).change_cells is not Part.change_cells]
        return cls(storm_array(fields), values, changers)

    def cells(self, row: int, xs: Floats, ys: Floats, rng: np.random.Generator) -> Floats:
        """Draw the cells of one storm that can rain on these points, as `draw_cells` gives them."""
        cells = affordable_cells(self.storms[row], xs, ys, rng)
        for part in self.changers:
            own = {name: value[row] for name, value in self.values.items()}
            changed = part.change_cells(cells.ravel().view(CELL), own, rng)
            if getattr(changed, "dtype", None) != CELL:
                raise InputError(f"change_cells of {part.name!r} must return an array of cells.")
            cells = np.ascontiguousarray(changed).view(float).reshape(-1, cells.shape[1])
            if not np.isfinite(cells).all() or (cells[:, 2] <= 0).any() or (cells[:, 4] < 0).any():
                raise InputError(
                    f"change_cells of {part.name!r} gave a value that is not finite, "
                    "a radius of zero or less, or a negative intensity."
                )
        return cells

    def record(
        self, network: Network, factors: Floats, normals: Floats, rng: np.random.Generator
    ) -> list[Floats]:
        """What `record_cells` gives for the storms, each with its own row of `factors`."""
        if not self.changers:
            # With nothing to do in Python between the steps, the loop runs free of its lock.
            return _record_all(self.storms, factors, network, normals, rng)
        records = []
        for row, own in enumerate(factors):
            cells = self.cells(row, network.xs, network.ys, rng)
            records.append(record_cells(self.storms[row], cells, network, own, normals, rng)[0])
        return records

"""The course in time of a storm, as tips and the storm rule cut it. Times are in minutes."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bayesrain.arrays import Tensor
from bayesrain.cells import ops
from bayesrain.cells.parts.part import Values
from bayesrain.cells.storm_cells import StormCells
from bayesrain.storms.likelihood.per_storm.forecasts.geometry import Geometry
from bayesrain.storms.likelihood.per_storm.forecasts.totals import Field, Forecast, Totals


class Spell(NamedTuple):
    """The wettest run of wet steps."""

    duration: Forecast
    #: Its share of the storm's rain.
    share: Tensor


def _tips_to_be_seen(overlap: Tensor, network: Geometry) -> Tensor:
    """How many tips it takes to make one step wet, if two fall in one step with this chance."""
    return network.coincidence * overlap ** (1 / network.wet_gauges - 1)


@dataclass(frozen=True, eq=False)
class Timing:
    """When a storm's cells rain."""

    cells: StormCells
    network: Geometry
    slowness: Tensor
    lateness: Tensor
    #: The standard deviation of the times of birth, and the shape of their gamma law.
    births: Tensor
    shape: Tensor
    #: The chance that two drops at a gauge fall in one step: from one cell, and from two.
    within: Tensor
    between: Tensor

    @classmethod
    def of(cls, cells: StormCells, values: Values, network: Geometry) -> Self:
        """`values` adds the sweep and late births, of which `cells` know nothing."""
        slowness, lateness = (values.get(n, 0.0) for n in ("sweep_slowness", "birth_lateness"))
        shape = 1.0 if cells.birth_shape is None else cells.birth_shape
        births = ops.sqrt(cells.births.variance * (1 + lateness**2))
        # A width is one over the integral of a squared density. These are exact for exponential
        # and for Gaussian births, whose widths add to a cell's plainly and in quadrature.
        born = np.sqrt(4 * np.pi) * births * shape**2 / (shape**2 + np.sqrt(np.pi) - 1)
        life, blur = 2 * cells.fading.mean_age, slowness * cells.cell_radius
        squared = born**2 + life**2 + 2 * born * life / shape + 4 * np.pi * blur**2
        steps = ops.sqrt(squared) / network.step
        between = 1 / ops.sqrt(1 + steps + steps**2)
        within = cells.step_overlap(network.step, 0)
        return cls(cells, network, slowness, lateness, births, shape, within, between)

    def overlap(self, own: Tensor) -> Tensor:
        """The same chance for any two drops, of which the share `own` come from one cell."""
        return own * self.within + (1 - own) * self.between

    def spell(self, single: Field, depth: Tensor) -> Spell:
        """Wet steps are Poisson events, and the spell is their range, up to the first dry gap.

        `single` is the field of single cells, and `depth` the network's mean total.
        """
        network, fading = self.network, self.cells.fading
        tips = network.gauges * depth / network.tip
        count = ops.sqrt(single.mean * depth) / single.scale
        # A small cell is seen only if it reaches a second gauge.
        reach = 1 - 1 / (network.gauges * single.common) * (1 - 1e-6)
        needed = _tips_to_be_seen(self.within * reach, network)
        size = tips / count / needed
        # Cells that are seen on their own, and the drizzle of the others, seen by coincidence.
        alone, drizzle = count * ops.log1p(np.exp(-np.euler_gamma) * size), 1 / (1 + size)
        # However many tips a cell gives one gauge in one step, they make only one gauge wet.
        heap = np.exp(-np.euler_gamma) * tips / count * self.within * (1 - reach)
        scattered = tips * drizzle * ops.log1p(heap) / heap
        events = ops.sqrt(alone**2 + (scattered / _tips_to_be_seen(self.between, network)) ** 2)

        last_life = fading.quantile(1 - drizzle) / 2
        whole_life = fading.quantile(tips / (tips + needed))
        # The next event is within the gap with about this chance for each that is still to come.
        bridged = -ops.expm1(-(network.gap + last_life) / self.births)
        left = (np.euler_gamma - ops.log(bridged)) / bridged
        lost = left - np.euler_gamma * (1 - drizzle)
        # A storm whose spell holds under half of its rain is not detected.
        share = 1 - lost / (events + 2 * lost) * events / (events + 1)

        # The range of the births, in units of an exponential tail and of a Gaussian one.
        linked, tail = -ops.expm1(-events / left), ops.log1p(events / left)
        bell = 2 * (ops.sqrt(1 + 2 * tail) - 1)
        born = tail * (1 + self.lateness) / self.cells.birth_rate
        born += bell * self.births * (1 - 1 / ops.sqrt(self.shape))
        swept = (self.slowness * bell) ** 2 * (network.extent**2 + self.cells.cell_radius**2)
        span = ops.sqrt(born**2 + swept) / linked
        long = ops.sqrt(span**2 + whole_life**2 + 2 * span * last_life) + network.step
        # The last birth is Gumbel. With no second event, the storm is one cell's life.
        gumbel = (span / long) ** 2 / (1 + 6 * (tail / linked / np.pi) ** 2)
        short = ops.log1p(whole_life / network.step)
        longer = ops.log(long / network.step) - gumbel / 2 - short
        ends = (fading.age_variance + network.step**2 / 6) / long**2
        variance = linked * (gumbel + (1 - linked) * longer**2) + ends
        return Spell(Forecast(short + linked * longer, variance), share)

    def peakiness(self, overlap: Tensor, own: Tensor, totals: Totals) -> Forecast:
        """The summary `peakiness`, if true rain has this `overlap`."""
        tips = totals.depth / self.network.tip
        square = tips**2 * (1 + totals.variation)
        # Rounding adds 1/6 to each wet step's square, or in drizzle 1 for each tip.
        rounding = 1 / (1 / tips + 2 * overlap / totals.wet)
        steps = overlap * square + rounding
        centre = ops.log(steps / (square + totals.wet / 6))
        # By chance cells coincide in time, or one of them outweighs the rest.
        chance = self.within * self.between + own * (self.within - self.between) ** 2
        variance = chance * (1 - own) * (own / overlap) ** 2 / 2
        # One cell's overlap depends on where in a step it is born, and drizzle's on its depth.
        phase, drizzle = (own * self.within) ** 2 / 18, (rounding / steps) ** 2 * totals.doubt
        return Forecast(centre, variance + phase + drizzle + 1 / (self.network.gauges * tips))

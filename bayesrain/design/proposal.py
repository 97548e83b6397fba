"""A proposal that leans toward large storms, in their season and in their normal noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp

from bayesrain.arrays import Floats, Ints
from bayesrain.design.arrivals import MONTH_DAYS, Arrivals

#: Ordinary storms keep this share of the tries. It bounds every weight, whatever the rest do.
_ORDINARY_SHARE = 0.3
#: Each kind of extreme gets a component at each of these multiples of its mean noise.
_REACHES = np.array([0.75, 1.35])
# No effort goes on depths that more than this share of the storms reach.
_COMMON = 0.1
# At worst, so many storms are simulated for each that counts toward the rarest depth.
_DILUTION = 20


@dataclass(frozen=True)
class Proposal:
    """A mixture over slots and noise. A slot is a month, with the covariates of a real storm."""

    months: Ints
    like: Ints
    #: The storms in a year that each slot stands for.
    rates: Floats
    #: (component, slot) chances, and (component, noise) means. The first component is ordinary.
    chances: Floats
    means: Floats
    #: Tries that would weigh less than this, beside an ordinary one, are thinned until they do not.
    #: They lie far beyond any depth that is asked for, and cost the most to simulate.
    least_weight: float = 0.0

    @classmethod
    def ordinary(
        cls, arrivals: Arrivals, rates: Floats, covariates: Floats, size: int, most: int
    ) -> Self:
        """Noise of `size` that leans nowhere, at monthly `rates` a day; `most` slots a month."""
        slots = []
        for month in np.flatnonzero(arrivals.covered):
            like = arrivals.like(int(month))
            count = min(len(like), most) if covariates.size else 1
            like = like[np.argsort(covariates[like, -1:].sum(axis=1), kind="stable")]
            chosen = like[((np.arange(count) + 0.5) * len(like) / count).astype(int)]
            slots += [(month, each, rates[month] * MONTH_DAYS[month] / count) for each in chosen]
        months, like, yearly = map(np.array, zip(*slots, strict=True))
        # A dry month needs its share of the tries too, to learn how many of its storms are seen.
        chances = (yearly / yearly.sum() + 1 / len(slots)) / 2
        return cls(months, like, yearly, chances[None], np.zeros((1, size)))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
        """The components, slots and noise of those of `count` tries that outlast the thinning."""
        picks = rng.choice(self.chances.size, count, p=self.chances.ravel())
        components, slots = np.divmod(picks, len(self.months))
        noise = self.means[components] + rng.standard_normal((count, self.means.shape[1]))
        kept = self._weights(slots, noise) >= self.least_weight * rng.random(count)
        return components[kept], slots[kept], noise[kept]

    def _weights(self, slots: Ints, noise: Floats) -> Floats:
        """The ordinary density over the mixture's."""
        logs = noise @ self.means.T - (self.means**2).sum(axis=1) / 2
        chances = self.chances / self.chances[0] * self.chances[0].sum()
        return np.asarray(np.exp(-logsumexp(logs + np.log(chances.T[slots]), axis=1)))

    def tries(self, slots: Ints, noise: Floats) -> Floats:
        """How many tries each storm stands for, with those that were thinned away."""
        return np.asarray(np.maximum(self.least_weight / self._weights(slots, noise), 1))

    def storm_rates(self, slots: Ints, noise: Floats) -> Floats:
        """The storms a year that each of a set of detected storms stands for."""
        weights = np.maximum(self._weights(slots, noise), self.least_weight)
        # Dividing by the sum also divides by the chance of detection, which is never computed.
        return np.asarray(self.rates[slots] * weights / np.bincount(slots, weights)[slots])

    def toward(self, slots: Ints, noise: Floats, peaks: Floats, period: float) -> Self:
        """A cross-entropy step from detected storms, with (storm, kind of extreme) `peaks`.

        Equal effort goes on each tenfold of rarity, up to a return `period` in years.
        """
        shares = self.storm_rates(slots, noise) / self.rates.sum()
        ordinary = self.chances[0] / self.chances[0].sum()
        # Few storms cannot show where much rarer ones lie.
        rarest = max(1 / (period * self.rates.sum()), 5 * np.quantile(shares, 0.02))
        chances, means = [], []
        for depths in peaks.T:
            order = np.argsort(-depths, kind="stable")
            passed, effort = np.cumsum(shares[order]), np.empty(len(order))
            effort[order] = shares[order] / np.maximum(passed, rarest)
            effort[order[1:][passed[:-1] > _COMMON]] = 0
            effort /= effort.sum()
            by_month = np.bincount(self.months[slots], effort, 12) / np.bincount(
                self.months, None, 12
            ).clip(1)
            chances += [0.7 * by_month[self.months] + 0.3 * ordinary] * len(_REACHES)
            means += list(np.outer(_REACHES, effort @ noise))
        leaning = (1 - _ORDINARY_SHARE) * np.array(chances) / len(chances)
        return replace(
            self,
            chances=np.vstack([_ORDINARY_SHARE * ordinary, leaning]),
            means=np.vstack([self.means[0], *means]),
            least_weight=min(_DILUTION / (period * float(self.rates.sum())), _COMMON),
        )

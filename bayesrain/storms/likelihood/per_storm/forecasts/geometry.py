"""All that the moments need to know of a network, as a few numbers, so one graph serves any."""

import math
from typing import NamedTuple, Self

import numpy as np

from bayesrain.arrays import Floats, Ints, Tensor
from bayesrain.storms.record.observe import Network
from bayesrain.storms.record.recorded import Pairs


def _two_point_rule(distances: Floats) -> list[float]:
    """Two distances, and the weight of the first, with the same first three moments."""
    mean, spread = distances.mean(), distances.std()
    skew = np.mean((distances - mean) ** 3) / spread**3 if spread > 1e-6 else 0.0
    low, high = skew / 2 + np.array([-1, 1]) * np.sqrt(1 + skew**2 / 4)
    return [mean + spread * low, mean + spread * high, high / (high - low)]


class Band(NamedTuple):
    """The pairs of gauges in one range of distance."""

    #: Their share of all pairs.
    share: Tensor
    #: A mean over them is taken at two distances, in km, and the first has this weight.
    shorter: Tensor
    longer: Tensor
    weight: Tensor


class Sample(NamedTuple):
    """How well the pairs of one variogram stand for the whole network."""

    #: How many of them report in a storm.
    pairs: Tensor
    #: A field's mean over their gauges differs from that over all. The variance of the difference
    #: is `alone` times the field's own, plus the other three times its covariance in each band.
    alone: Tensor
    near: Tensor
    far: Tensor
    rest: Tensor


class Geometry(NamedTuple):
    """A network and its storm rule. Units are km, minutes and mm."""

    step: Tensor
    tip: Tensor
    gap: Tensor
    min_depth: Tensor
    #: The least mean total that the rule can pass, even with no `min_depth`.
    threshold: Tensor
    wet_gauges: Tensor
    #: The `wet_gauges`-th root of their factorial.
    coincidence: Tensor
    #: How many gauges report in a storm.
    gauges: Tensor
    #: Their standard deviation along a direction.
    extent: Tensor
    #: The pairs of the near variogram, of the far one, and the rest.
    bands: tuple[Band, ...]
    samples: tuple[Sample, ...]

    @classmethod
    def read(cls, numbers: Tensor) -> Self:
        """From the numbers or scalar tensors that `geometry` lays out."""
        each = iter(numbers)
        plain = [next(each) for _ in cls._fields[:-2]]
        bands = tuple(Band(*(next(each) for _ in Band._fields)) for _ in range(3))
        samples = tuple(Sample(*(next(each) for _ in Sample._fields)) for _ in range(2))
        return cls._make([*plain, bands, samples])


def geometry(network: Network) -> Floats:
    """The `Geometry` of a network of three gauges or more, as one array."""
    size, reporting, wet = len(network.xs), network.reporting.mean(), network.min_wet_gauges
    classes, (first, second) = Pairs.of(network).classes, np.triu_indices(size, 1)

    def apart(one: Ints, other: Ints) -> Floats:
        # Gauges in one place are still two gauges, each with its own jitter.
        return np.maximum(np.hypot(*(v[one] - v[other] for v in (network.xs, network.ys))), 1e-3)

    every, members = apart(first, second), [apart(*pairs) for pairs in classes]
    band = np.searchsorted([distances.max() for distances in members], every)
    members.append(every[every >= members[1].max()])
    numbers = [
        network.step, network.tip, network.gap_steps * network.step, network.min_depth,
        max(network.min_depth, wet * network.tip / (size * reporting)),
        wet, math.exp(math.lgamma(wet + 1) / wet), max(size * reporting, 2),
        np.sqrt((network.xs.var() + network.ys.var()) / 2),
    ]  # fmt: skip
    for number, distances in enumerate(members):
        numbers += [np.mean(band == number), *_two_point_rule(distances)]
    for pairs in classes:
        uneven = np.bincount(np.concatenate(pairs), minlength=size) / (2 * len(pairs[0])) - 1 / size
        between = np.bincount(band, 2 * uneven[first] * uneven[second], minlength=3)
        numbers += [len(pairs[0]) * reporting**2, uneven @ uneven / reporting, *between]
    return np.array(numbers)

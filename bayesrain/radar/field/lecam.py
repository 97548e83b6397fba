"""Stationary Le Cam fields and their moments, by Campbell's theorem (Phelan, section 2).

Units are km, minutes and mm. Parameters may be numbers, which give numbers, or scalar tensors,
which give a PyTensor graph. Time lags, pixels and intervals are numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesrain.arrays import Floats, Tensor
from bayesrain.cells import ops
from bayesrain.cells.parameters import checked
from bayesrain.errors import InputError
from bayesrain.radar.field.aging import Aging, ExponentialAging
from bayesrain.radar.field.births import Clusters, NeymanScott, RainAreas
from bayesrain.radar.field.integrals import (
    across_pixels,
    between,
    beyond,
    gauss_legendre,
    laplace_sum,
)
from bayesrain.radar.field.marks import (
    DISK,
    GAUSSIAN,
    FixedMark,
    GammaMark,
    Kernel,
    Mark,
    overlap_mixture,
)

type Pixel = float | tuple[float, float]

_POSITIVE = (
    "cell_rate",
    "cell_intensity",
    "cell_radius",
    "decay_rate",
    "growth_time",
    "speed_shape",
    "noise",
)
_SPEED_SCORES = np.linspace(-7.5, 3.5, 32)


def pixel_sides(pixel: Pixel) -> Floats:
    """A pixel's width and height, from one number or two."""
    return np.broadcast_to(checked("pixel", pixel, 0, or_equal=True), 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class LeCamField:
    """Rain intensity as a sum of moving cells, born at random for ever and everywhere.

    Parameters
    ----------
    cell_rate
        Births per km² per minute (c).
    cell_intensity, cell_radius
        The mean central intensity at birth (mm/min) and the mean radius (km).
    kernel, intensities, radii
        The cells' shape, and how intensity and radius vary about their means.
    decay_rate, growth_time
        A cell fades as exp(-decay_rate · age). With a growth time (minutes) it starts from nothing,
        by a further factor 1 - exp(-age / growth_time).
    aging
        The law of a cell's life. Without it cells only fade.
    velocity, speed_shape
        The mean velocity (km/min). With a shape, speeds along it are gamma, one to a cluster.
    births
        `NeymanScott` or `BartlettLewis` clusters; Poisson by default.
    areas
        `RainAreas`, to which Neyman-Scott clusters are confined.
    noise
        The relative error of a measurement, log-normal and new at each pixel and frame. It enters
        simulations and features. The moments below are of the rain itself.
    """

    cell_rate: Tensor
    cell_intensity: Tensor
    cell_radius: Tensor
    kernel: Kernel = GAUSSIAN
    intensities: Mark = field(default_factory=GammaMark)
    radii: Mark = field(default_factory=FixedMark)
    decay_rate: Tensor = None
    growth_time: Tensor = None
    aging: Aging | None = None
    velocity: tuple[Tensor, Tensor] = (0.0, 0.0)
    speed_shape: Tensor = None
    births: Clusters | None = None
    areas: RainAreas | None = None
    noise: Tensor = None

    def __post_init__(self) -> None:
        for name in _POSITIVE:
            if getattr(self, name) is not None:
                checked(name, getattr(self, name), 0)
        for component in self.velocity:
            checked("velocity", component)
        if self.decay_rate is None and self.aging is None:
            raise InputError(
                "Cells must fade or die: give a decay_rate, an aging function or both."
            )
        if self.aging is not None and not (self.growth_time is None and self.areas is None):
            raise InputError("Cells that grow, or lie in rain areas, only fade: give no aging.")
        if self.areas and not (isinstance(self.births, NeymanScott) and self.speed_shape is None):
            raise InputError("Rain areas need NeymanScott births, and one speed for all cells.")

    @classmethod
    def wgr(cls, *, decay_rate: Tensor, **parameters: Any) -> Self:
        """The model of Waymire, Gupta and Rodriguez-Iturbe (1984): Gaussian cells that fade."""
        return cls(decay_rate=decay_rate, **parameters)

    @classmethod
    def random_disks(cls, *, aging: Aging, **parameters: Any) -> Self:
        """Cox and Isham's (1988) disks, of exponential radius and intensity.

        With `ExponentialAging` and a `speed_shape` this is Phelan's seven-parameter model (eq. 4).
        """
        return cls(aging=aging, **{"kernel": DISK, "radii": GammaMark(), **parameters})

    @property
    def _fading(self) -> Tensor:
        return 0.0 if self.decay_rate is None else self.decay_rate

    @property
    def _dying(self) -> Tensor:
        return 0.0 if self.aging is None else 1 / self.aging.lifetime

    @property
    def _memoryless(self) -> bool:
        return self.aging is None or isinstance(self.aging, ExponentialAging)

    def _alive(self, age: Tensor, power: int = 1) -> Tensor:
        """The mean of a power of a cell's intensity at an age, as a share of that at birth."""
        hazard = 0.0 if self.aging is None else self.aging.cumulative_hazard(age)
        return ops.exp(-power * self._fading * age - hazard)

    def _over_ages(
        self, function: Callable[[Tensor], Tensor], start: Tensor = 0.0, power: int = 1
    ) -> Tensor:
        """∫ function(age) from `start` on, in pieces between the hazard's jumps."""
        kinks: Sequence[float] = () if self.aging is None else self.aging.kinks
        total = 0.0
        for kink in kinks:
            stop = ops.maximum(start, kink)
            total, start = total + between(function, start, stop), stop
        return total + beyond(function, start, 1 / (power * self._fading + self._dying))

    def _exposure(self, power: int) -> Tensor:
        """∫ over age of the mean of a power of a cell's intensity."""
        if not self._memoryless:
            return self._over_ages(lambda age: self._alive(age, power), power=power)
        fall = power * self._fading + self._dying
        total = 1 / fall
        for k in range(1, 1 if self.growth_time is None else power + 1):
            total = total * k / (k + fall * self.growth_time)
        return total

    @property
    def _memories(self) -> list[Tensor]:
        """A memoryless cell's mean course is that of a sum of exponential times of these means."""
        fall = self._fading + self._dying
        growth = [] if self.growth_time is None else [1 / (fall + 1 / self.growth_time)]
        return [1 / fall, *growth]

    def _persistence(self, lag: Floats) -> Tensor:
        """∫ over age of the mean of a cell's intensity times its intensity `lag` later."""
        if self._memoryless:
            shape = laplace_sum(lag, self._memories) / laplace_sum(np.zeros(()), self._memories)
            return self._exposure(2) * shape
        lag = lag[..., None]
        return self._over_ages(
            lambda age: self._alive(age) * ops.exp(-self._fading * (age - lag)), lag, 2
        )

    def _shared_persistence(self, lag: Floats, durations: list[Tensor]) -> Tensor:
        """The same for two cells whose births are a sum of Laplace times apart."""
        if self._memoryless:
            return self._exposure(1) ** 2 * laplace_sum(lag, [*self._memories, *durations])
        lag, (duration,) = lag[..., None], durations

        def integrand(gap: Tensor) -> Tensor:
            both = self._over_ages(lambda age: self._alive(age) * self._alive(age + gap[..., None]))
            laplace = ops.exp(-abs(gap - lag) / duration) + ops.exp(-(gap + lag) / duration)
            return both * laplace / (2 * duration)

        scale = 1 / (1 / duration + self._fading + self._dying)
        return between(integrand, 0.0, lag) + beyond(integrand, lag, scale)

    @property
    def heading(self) -> tuple[Tensor, Tensor]:
        """The unit vector along the motion, or to the east if there is none."""
        vx, vy = self.velocity[0] + 1e-12, self.velocity[1]
        speed = ops.sqrt(vx**2 + vy**2)
        return vx / speed, vy / speed

    def _speeds(self) -> tuple[Tensor, Tensor]:
        """Speeds as multiples of the mean, and their weights."""
        if self.speed_shape is None:
            return np.ones(1), np.ones(1)
        logs = _SPEED_SCORES / ops.sqrt(self.speed_shape)
        weights = ops.exp(self.speed_shape * (logs - ops.expm1(logs)))
        return ops.exp(logs), weights / weights.sum()

    def cumulant(self, order: int) -> Tensor:
        """A cumulant of the intensity at a point. Beyond the first it needs Poisson births."""
        if order > 1 and self.births is not None:
            raise InputError("Higher cumulants are for Poisson births; use covariance or simulate.")
        area = self.kernel.integral(order) * self.radii.moment(2) * self.cell_radius**2
        strength = self.intensities.moment(order) * self.cell_intensity**order
        return self.cell_rate * area * strength * self._exposure(order)

    def mean(self) -> Tensor:
        """The mean intensity in mm/min, which is also that over any pixel and interval."""
        return self.cumulant(1)

    def covariance(
        self,
        dx: Tensor = 0.0,
        dy: Tensor = 0.0,
        lag: ArrayLike = 0.0,
        *,
        pixel: Pixel = 0.0,
        interval: float = 0.0,
    ) -> Tensor:
        """The covariance of intensity here and now with that (dx, dy) away and `lag` later.

        With a `pixel` (km) or an `interval` (minutes), each intensity is a mean over that.
        """
        dx, dy, lag = (ops.as_float(value)[..., None] for value in (dx, dy, lag))
        shares = np.ones(1)
        if checked("interval", interval, 0, or_equal=True) > 0:
            # The time between points of two intervals is triangular about their lag.
            nodes, weights = gauss_legendre(int(np.clip(interval, 4, 48)))
            lag = lag + interval * np.concatenate([-nodes, nodes])
            shares = np.tile(weights * (1 - nodes), 2)
        speeds, chances = self._speeds()
        sides = pixel_sides(pixel)
        x, y = (
            (offset[..., None] - lag[..., None] * speeds * velocity)[..., None]
            for offset, velocity in zip((dx, dy), self.velocity, strict=True)
        )

        def overlap(x: Tensor, y: Tensor, scatter: Sequence[Tensor] | None = None) -> Tensor:
            """A cell's with itself, or that of two whose offset has the variances `scatter`."""
            mixture = overlap_mixture(self.kernel, self.radii, same_cell=scatter is None)
            terms, own = (part * self.cell_radius**2 for part in mixture)
            for offset, added, side in zip((x, y), scatter or (0, 0), sides, strict=True):
                widened = own + added
                terms = terms * across_pixels(offset, widened, side) * ops.sqrt(own / widened)
            return (terms.sum(axis=-1) * chances).sum(axis=-1)

        total = self.intensities.moment(2) * overlap(x, y) * self._persistence(abs(lag))
        if (births := self.births) is not None:
            scatter, durations = 2 * births.cluster_radius**2, [births.cluster_duration]
            together = births.partners * self._shared_persistence(abs(lag), durations)
            total = (total + together * overlap(x, y, [scatter] * 2)) * births.strengths.moment(2)
            if (areas := self.areas) is not None:
                # Pixels are taken to lie along the motion, which matters only if they are huge.
                east, north = self.heading
                turned = x * east + y * north, y * east - x * north
                shared = overlap(*turned, [scatter + 2 * own for own in areas.variances])
                together = self._shared_persistence(abs(lag), [*durations, areas.area_duration])
                total += births.cells_per_cluster * areas.clusters_per_area * together * shared
        return self.cell_rate * self.cell_intensity**2 * (total * shares).sum(axis=-1)

    def dry_probability(self, *, pixel: Pixel = 0.0, interval: float = 0.0) -> Tensor:
        """The chance of no rain at all on a pixel during an interval; at a point by default.

        It is 0 unless cells are bounded and die. With clusters it is for a point and an instant.
        """
        if self.aging is None or not self.kernel.bounded:
            return 0.0 * self.cell_rate
        (width, height), radius = pixel_sides(pixel), self.kernel.reach * self.cell_radius
        if self.births is not None:
            if width or height or interval:
                raise InputError(
                    "With clusters, simulate the dry chance of a pixel or an interval."
                )
            return ops.exp(-self.cell_rate * self._cluster_cover(self.births, radius))
        area = np.pi * self.radii.moment(2) * radius**2 + 2 * radius * (width + height)
        exposure = (area + width * height) * (self.aging.lifetime + interval)
        if interval:
            vx, vy = self.velocity
            swept = (
                2 * radius * ops.sqrt(vx**2 + vy**2 + 1e-30) + height * abs(vx) + width * abs(vy)
            )
            exposure += swept * self.aging.lifetime * interval
        return ops.exp(-self.cell_rate * exposure)

    def _cluster_cover(self, births: Clusters, radius: Tensor) -> Tensor:
        """The volume of space and time in which a cluster's origin wets a point, per cell."""
        sizes, chances = self.radii.nodes(24)
        nodes, weights = gauss_legendre(48)
        far = 5 * births.cluster_radius + radius * float(self.radii.quantile(np.array(1 - 1e-5)))
        distance = (far * nodes**2)[:, None, None]
        # The Gaussian's mass in a disk, as a sum over the disk's chords.
        angles, spans = gauss_legendre(24)
        edge, scale = radius * sizes[:, None], np.sqrt(2) * births.cluster_radius
        top = ops.minimum(edge, 4 * scale)
        y = top * np.sin(np.pi / 2 * angles)
        half = ops.sqrt(edge**2 - y**2)
        chords = ops.erf((distance + half) / scale) - ops.erf((distance - half) / scale)
        density = ops.exp(-((y / scale) ** 2)) / scale * top * np.cos(np.pi / 2 * angles)
        cover = (
            np.sqrt(np.pi) / 2 * ((chords * density * spans).sum(axis=-1) * chances).sum(axis=-1)
        )
        wet = beyond(
            lambda age: births.wet_chance(cover[:, None], lambda a: self._alive(a, 0), age),
            0.0,
            births.cluster_duration + 1 / self._dying,
        )
        return 4 * np.pi * far**2 * (wet * nodes**3 * weights).sum() / births.cells_per_cluster

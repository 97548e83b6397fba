"""What each feature is: a function of the means of a few terms (Phelan, section 3.I)."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrain.arrays import Floats
from bayesrain.radar.field.features.layout import Layout
from bayesrain.radar.record import MM_PER_HOUR

#: Rain below the first is dry, the second is the level that is crossed, and the third is extreme.
DRY, LEVEL, EXTREME = 0.1 * MM_PER_HOUR, 5 * MM_PER_HOUR, 20 * MM_PER_HOUR
#: Frames that are averaged for the coarser scales, and ages in frames of the aging features.
WINDOWS, AGES = (3, 12), (3, 6, 12)

type Means = Mapping[str, Floats]


@dataclass(frozen=True)
class Feature:
    """`value` takes the means of the record's terms. `label` is its name in a sentence."""

    label: str
    unit: str
    value: Callable[[Means], Floats]


def site_terms(rain: Floats) -> Iterator[tuple[str, Floats]]:
    """The terms of each site's own series (frame, site), by the frame that they start at."""

    def flag(condition: np.ndarray, like: Floats) -> Floats:
        return np.asarray(condition + 0 * like)

    now, then = rain[:-1], rain[1:]
    yield from {"rain": rain, "square": rain**2, "cube": rain * rain**2}.items()
    yield "dry", flag(rain < DRY, rain)
    yield "extreme", flag(rain > EXTREME, rain)
    yield "wetting", flag((now < DRY) & (then >= DRY), now + then)
    yield "crossing", flag((now < LEVEL) & (then >= LEVEL), now + then)
    for width in WINDOWS:
        count = max(0, len(rain) - width + 1)
        total, peak = rain[:count].copy(), rain[:count]
        for k in range(1, width):
            total += rain[k : k + count]
            peak = np.maximum(peak, rain[k : k + count])
        yield f"square_{width}", (total / width) ** 2
        yield f"dry_{width}", flag(peak < DRY, peak)
    yield "peak", peak * (peak >= DRY)


def site_features(step: float) -> dict[str, Feature]:
    """The features of `site_terms`, by name."""

    def variance(m: Means, term: str = "square") -> Floats:
        return m[term] - m["rain"] ** 2

    def skewness(m: Means) -> Floats:
        return (m["cube"] - 3 * m["rain"] * variance(m) - m["rain"] ** 3) / variance(m) ** 1.5

    long = WINDOWS[-1]
    features = {
        "mean": Feature("mean rain", "mm/min", lambda m: m["rain"]),
        "variance": Feature("variance", "(mm/min)²", variance),
        "skewness": Feature("skewness", "", skewness),
        "dry_fraction": Feature("share of time under 0.1 mm/h", "", lambda m: m["dry"]),
        "dry_spell": Feature("mean dry spell", "min", lambda m: step * m["dry"] / m["wetting"]),
        "crossings": Feature("rate of rises past 5 mm/h", "1/min", lambda m: m["crossing"] / step),
        "extreme_fraction": Feature("share of time over 20 mm/h", "", lambda m: m["extreme"]),
        "wet_maximum": Feature(
            f"mean peak of a wet {long * step:g} minutes",
            "mm/min",
            lambda m: m["peak"] / (1 - m[f"dry_{long}"]),
        ),
    }

    def at_scale(width: int) -> dict[str, Feature]:
        span = f"{width * step:g}"
        return {
            f"variance_{span}min": Feature(
                f"variance of {span}-minute means",
                "(mm/min)²",
                lambda m: variance(m, f"square_{width}"),
            ),
            f"dry_fraction_{span}min": Feature(
                f"share of dry {span}-minute periods", "", lambda m: m[f"dry_{width}"]
            ),
        }

    return features | {name: item for width in WINDOWS for name, item in at_scale(width).items()}


def link(names: np.ndarray, values: Floats, *, inverse: bool = False) -> Floats:
    """Features on a scale where errors are relative and nearly normal: the log of each, or of its
    complement for correlations and dry shares. `names` run along the last axis."""
    flipped = np.array([str(name).startswith(("correlation", "dry_fraction")) for name in names])
    with np.errstate(all="ignore"):
        if inverse:
            return np.where(flipped, -np.expm1(values), np.exp(values))
        return np.asarray(np.log(np.where(flipped, 1 - values, values)))


def catalogue(layout: Layout, with_aging: bool) -> tuple[dict[str, Feature], pd.DataFrame]:
    """All features, and the covariances whose weighted sum is the model's value of each."""
    features, step = site_features(layout.step), layout.step
    rows: list[tuple[str, float, float, float, int, float]] = [("variance", 0, 0, 0, 1, 1.0)]
    for width in WINDOWS:
        # The mean of several frames has the mean of all their covariances as its variance.
        name = f"variance_{width * step:g}min"
        weights = [(2 - (k == 0)) * (width - k) / width**2 for k in range(width)]
        rows += [(name, 0, 0, k * step, 1, w) for k, w in enumerate(weights)]

    def correlation(name: str, steps: int) -> Feature:
        place = f"towards the {name}" if name.isalpha() else f"at {name.replace('km', ' km')}"
        after = f"after {steps * step:g} minutes"
        words = after if name.endswith("min") else f"{after} {place}" if steps else place
        return Feature(
            f"correlation {words}",
            "",
            lambda m: 1 - m[f"gap_{name}"] / (m[f"both_{name}"] - 2 * m["rain"] ** 2),
        )

    def aging(age: int) -> Feature:
        label = f"Nelson-Aalen aging at {age * step:g} minutes"
        return Feature(label, "", lambda m: np.sum([m[f"death_{k}"] for k in range(2, age + 1)], 0))

    for lag in layout.lags:
        name = f"correlation_{lag.name}"
        features[name] = correlation(lag.name, lag.steps)
        rows += [(name, x, y, lag.steps * step, 1, w) for x, y, w in lag.offsets]
    if layout.squares is not None:
        scale = int(np.sqrt(len(layout.squares)))
        size = f"{scale * layout.pixel.mean():.3g}"
        label = f"variance of {size} km pixels"
        features[f"variance_{size}km"] = Feature(
            label, "(mm/min)²", lambda m: m["square_coarse"] - m["rain"] ** 2
        )
        rows.append((f"variance_{size}km", 0, 0, 0, scale, 1.0))
    if with_aging:
        features |= {f"aging_{age * step:g}min": aging(age) for age in AGES}
    terms = pd.DataFrame(rows, columns=["of", "dx", "dy", "lag", "scale", "weight"])
    return features, terms.rename_axis("term").add_prefix("term_")

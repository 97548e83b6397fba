"""The unit of the values, where nothing states it."""

from dataclasses import replace

import numpy as np

from bayesrain.arrays import Floats
from bayesrain.errors import InputError
from bayesrain.io.gauges import units
from bayesrain.io.gauges.layout import Layout
from bayesrain.io.gauges.series import Series
from bayesrain.io.questions import Answer, Question


def with_unit(group: list[Series], layout: Layout, is_given: bool) -> Layout:
    """The layout with a unit or a tip, unless it is a plain table with amounts like mm."""
    first, unit = group[0], units.unit_in(layout.units or "")
    if unit and unit.per_seconds and layout.values != "depths":
        raise InputError(f"{first.source}: {layout.values} values cannot be in {unit.name}.")
    rated = units.names_rate(first.heading)
    amounts = amounts_of(group, layout.values == "cumulative")
    whole = _are_multiples(amounts, 1)
    if (layout.tip and whole) or not len(amounts):
        return layout
    # "Rain rate (mm)" gives half of its unit, and "Tips (0.2 mm)" not that of its values.
    is_half = (rated or (whole and units.names_count(first.heading))) and not is_given
    if unit and (unit.per_seconds or not is_half):
        return replace(layout, tip=None)
    if layout.tip:
        raise InputError(f"{first.place} holds fractions, so it counts no tips. Leave out --tip.")

    step = min(each.step or each.stamps.usual_gap for each in group)
    hours, least = min(max(step / 3600, 0.25), 24), amounts.min()
    tiny = amounts.max() < 0.1 and least < 0.005
    faint = bool(np.quantile(amounts, 0.999) < 3 * hours**0.4)
    hundredths = _are_multiples(amounts, 0.01) and not _are_multiples(amounts, 0.05)
    counted = whole and (units.names_count(first.heading) or layout.values != "depths")
    # Small amounts with few digits may be inches. Under a word for rain, where no gauge's name
    # shows the package's own table, hundredths may be too, and whole numbers tenths of a mm.
    odd = bool(
        faint and least < (0.095 if first.heading else 0.045) and _are_multiples(amounts, 0.001)
    )
    if first.heading:
        odd |= faint and hundredths
        odd |= (whole and len(amounts) > 10) or is_like_rate(amounts, step)
    if first.plain and not (rated or counted or tiny or odd or set(first.hints) - {"mm"}):
        return layout

    # Where a provider says that its values are depths, it only leaves open inches or mm.
    are_depths = first.layout.values == "depths" and not first.plain
    inches = faint and (least < (0.105 if are_depths else 0.095) or hundredths)
    depths = [*first.hints, *["m"] * bool(tiny), *["in"] * bool(inches), "mm", "in"]
    depths = [unit.name] if unit else [*dict.fromkeys(depths + ["0.1mm", "0.01in"] * whole)]
    may_be_rate = layout.values == "depths" and (rated or (hours < 24 and not are_depths))
    rates = [f"{each}/h" for each in depths if each[0] != "0" and (rated or hours != 1)]
    rates = [*rates, "mm/day"] * may_be_rate
    depths.sort(key=lambda each: not (are_depths and whole and each == "0.01in"))
    ordered = rates + depths if rated or is_like_rate(amounts, step) else depths + rates
    answers: list[Answer] = [{"units": each} for each in ordered]
    tips: list[Answer] = [{"tip": size} for size in (0.2, 0.1, 0.254)]
    raise Question(
        f"{first.place}: what is the unit? The amounts go from {least:.3g} to {amounts.max():.4g}."
        + " For a count of tips, give the mm in one." * whole,
        tips + answers[:1] if counted else answers + tips[:1] * whole,
    )


def _are_multiples(amounts: Floats, size: float) -> bool:
    return np.allclose(amounts, np.round(amounts / size) * size, rtol=0, atol=size / 1000)


def is_like_rate(amounts: Floats, step: float) -> bool:
    """Whether the least amount is what one tip in a step would be, in mm an hour."""
    least = amounts.min(initial=np.inf)
    return bool(least > 1.1 and round(least * step / 3600, 3) in (0.1, 0.2, 0.25, 0.254))


def amounts_of(group: list[Series], is_total: bool) -> Floats:
    steps = (np.diff(s.readings()[0]) if is_total else s.values for s in group)
    return np.concatenate([each[each > 1e-6] for each in steps]).astype(float).round(6)

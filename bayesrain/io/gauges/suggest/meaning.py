"""What the values mean: their kind, their unit, and what a time with no row is.

Each is said by the user, by a provider or by a heading, or is asked. A plain table, which holds
nothing but times, gauges and rain, is taken to be depths in mm unless its values speak against it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrain.arrays import Bools, Floats
from bayesrain.errors import InputError
from bayesrain.io.gauges import headings, overlaps, units
from bayesrain.io.gauges.headings import mentions
from bayesrain.io.gauges.layout import Layout
from bayesrain.io.gauges.pace import Pace, find_paces
from bayesrain.io.gauges.series import Account, Series, duration, grouped
from bayesrain.io.questions import Answer, Question
from bayesrain.io.tables.dates import DAY

#: Codes for missing that no gauge records in a step. Anything negative is missing too.
_CODES = (99.9, 99.99, 999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 9999.99, 32767, 65535, 99999)
_FILL_VALUES_FROM = 999_999
#: Gauges and rows enough to judge some series by.
_GAUGES, _ROWS = 30, 500_000


def settle(series: list[Series], options: Layout, account: Account) -> list[Series]:
    """The series, each with a layout that leaves nothing open and with NaN for missing."""
    given, result = options.meaning(), {}
    if given.units and not units.unit_in(given.units):
        raise InputError(f"Unknown --units {given.units!r}. Try mm, cm, m, in, 0.1mm or mm/h.")
    all_marked = all(each.layout.units for each in series)
    for group in grouped(series, lambda each: (each.heading, each.layout, each.plain)):
        first, layout = group[0], group[0].layout.under(given)
        # Where only some files state a unit, the option is for the others.
        if first.layout.units and given.units:
            if not all_marked:
                layout = replace(layout, units=first.layout.units)
            elif units.unit_in(first.layout.units) != units.unit_in(given.units):
                account.doubt(f"It says {first.layout.units}, but --units wins.", first.name)
        clean = [_without_codes(s, account) for s in _with_dry_blanks(group, layout, account)]
        layout = _with_kind(clean, layout, account)
        if layout.values != "cumulative":
            clean = [_blank(each, _is_code(each.values), account) for each in clean]
        layout = _with_unit(clean, layout, bool(given.units))
        if layout.values == "cumulative" and layout.tip and layout.wraps_at is None:
            _require_no_wrap(clean)
        for old, new in zip(group, clean, strict=True):
            result[old] = overlaps.one_per_period(replace(new, layout=layout), account)
            account.say_of(old.source, _told(layout))
    series = [result[each] for each in series]
    paces = find_paces(series)
    for group in grouped(series, lambda each: (each.heading, each.layout)):
        if group[0].layout.values == "depths":
            _require_absent(group, [paces[each.stamps] for each in group])
    return [replace(each, pace=paces[each.stamps]) for each in series]


def _told(layout: Layout) -> str:
    unit = f"tips of {layout.tip:g} mm" if layout.tip else layout.units or "mm, as in a plain table"
    kinds = {"cumulative": " The values are running totals.", "tips": " Each row is a tip."}
    return (
        f"Rain is in {unit}{f', times {layout.scale:g}' if layout.scale else ''}."
        + kinds.get(layout.values or "", "")
        + " Times mark the start of an interval, and were moved to its end."
        * (layout.stamps == "start" and layout.values == "depths")
        + " A time with no row is dry." * (layout.absent == "dry")
    )


def _with_dry_blanks(group: list[Series], layout: Layout, account: Account) -> list[Series]:
    """A table with rain and empty cells, but not one zero, may leave its dry cells empty."""
    if layout.absent == "missing" or any((each.values == 0).any() for each in group):
        return group
    blank = np.concatenate([np.isnan(each.values) for each in group]).mean()
    if not 0.3 < blank < 1 or layout.values == "cumulative":
        return group
    if mentions(group[0].heading, headings.RUNNING_TOTAL) and layout.values is None:
        return group
    if layout.absent is None:
        text = f"{group[0].place} holds no zero, and {blank:.0%} of its cells are empty. Was it "
        raise Question(text + "dry then?", [{"absent": "dry"}, {"absent": "missing"}])
    account.say_of(group[0].source, "It holds no zero, so its empty cells are dry.")
    return [replace(s, values=np.where(np.isnan(s.values), 0, s.values)) for s in group]


def _is_code(values: Floats) -> Bools:
    coded = values > 99
    coded[coded] = np.isin(values[coded].astype(np.float32), np.array(_CODES, np.float32))
    return coded


def _without_codes(series: Series, account: Account) -> Series:
    """A running total may pass through a code honestly, but then other values lie near it."""
    values = series.values
    coded, suspect = (values < 0) | (values >= _FILL_VALUES_FROM), _is_code(values)
    for code in np.unique(values[suspect]):
        if not ((values < code) & (values > 0.9 * code)).any():
            coded |= values == code
    return _blank(series, coded, account)


def _blank(series: Series, coded: Bools, account: Account) -> Series:
    if not coded.any():
        return series
    for code in [code for code in np.unique(series.values[coded]) if np.isfinite(code)][:3]:
        name = f"{code:g}" if abs(code) > 50 else "A negative value"
        account.say(f"{name} means missing.", series.gauge)
    return replace(series, values=np.where(coded, np.nan, series.values))


def _moves(group: list[Series]) -> pd.Series:
    """Counts of readings, by how each compares with those before it."""
    counts = []
    for each in group[:_GAUGES]:
        values, times = (own[:_ROWS] for own in each.readings())
        before, after = values[:-1], values[1:]
        peaks = pd.Series(after).groupby(np.cumsum(after < before / 2)).cummax()
        own = {"readings": after >= 0, "wet": after > 0, "rises": after > before}
        # A weighing gauge's total flickers, so only a fall by a tenth or more counts.
        own |= {"falls": after < 0.9 * before, "sags": after < 0.8 * peaks.to_numpy()}
        own |= {"stays": (after == before) & (after > 0), "seconds": np.diff(times)[before > 0]}
        counts.append({name: marks.sum() for name, marks in own.items()})
    return pd.DataFrame(counts).sum()


def _with_kind(group: list[Series], layout: Layout, account: Account) -> Layout:
    """Rain ebbs, but a running total holds its level for hours, until it is reset."""
    first, unit = group[0], units.unit_in(layout.units or "")
    if layout.values or layout.period or (unit and unit.per_seconds):
        return replace(layout, values=layout.values or "depths")
    n, named = _moves(group), first.plain and not first.heading.partition("(")[0].strip("_/m ")
    like_total = mentions(first.heading, headings.TOTAL)
    holds = n.sags <= n.wet / 10 and n.falls <= min(n.seconds / (4 * 3600), n.wet / 3)
    if holds and like_total and n.rises > 2 * n.falls and n.stays + n.rises >= 12:
        return replace(layout, values="cumulative")
    never_dry = n.wet == n.readings > 1 and n.rises + n.stays >= 2 * n.falls and not named
    may_run = (holds and n.wet >= (12 if first.plain and not like_total else 3)) or never_dry
    uniform = may_run and all(len(np.unique(s.values[s.values > 0])) < 2 for s in group[:_GAUGES])
    if may_run and named and (uniform or n.stays < n.rises < 100 * len(group[:_GAUGES])):
        doubt = "The values never ebb, which was taken as a design storm. If they are running "
        account.doubt(doubt + "totals, give --values cumulative.", first.name)
        may_run = False
    period, seen = units.period_in(first.heading), None
    step = min(each.stamps.usual_gap for each in group)
    if not may_run:
        seen = next(filter(None, map(overlaps.shown_period, group[:3])), None)
    period = seen or (period if period and period > 1.5 * step else None)
    if not (may_run or period or (n.wet and "cumul" in first.heading.lower())):
        return replace(layout, values="depths")

    answers: list[Answer] = [{"values": "depths"}]
    answers.insert(
        int(not may_run or n.rises + n.stays <= max(4 * n.falls, len(group))),
        {"values": "cumulative"},
    )
    if unit and not seen and not may_run:
        first_if_like = _is_like_rate(_amounts(group, False) * unit.mm, step)
        answers.insert(0 if first_if_like else 2, {"units": f"{unit.name}/h"})
    if period and not may_run:
        answers.insert(0 if seen or n.wet < 20 else 3, {"period": _typed(period)})
    if may_run and n.stays == n.readings and find_paces([first])[first.stamps].steadiness < 0.5:
        answers.insert(0, {"values": "tips"})
    raise Question(
        f"{first.place}: is each value the rain since the row before (depths), a running total "
        "(cumulative), an intensity, or the total of a period longer than the step between rows?",
        answers,
    )


def _typed(seconds: int) -> str:
    return duration(seconds).replace(" ", "")


def _with_unit(group: list[Series], layout: Layout, is_given: bool) -> Layout:
    """The layout with a unit or a tip, unless it is a plain table with amounts like mm."""
    first, unit = group[0], units.unit_in(layout.units or "")
    if unit and unit.per_seconds and layout.values != "depths":
        raise InputError(f"{first.source}: {layout.values} values cannot be in {unit.name}.")
    # A heading like "Rain rate (mm)" gives only half of its unit.
    rated = units.names_rate(first.heading)
    is_half = rated and unit and not unit.per_seconds and not is_given
    if unit and not is_half and not layout.tip:
        return layout
    amounts = _amounts(group, layout.values == "cumulative")
    whole = _are_multiples(amounts, 1)
    if (layout.tip and whole) or not len(amounts):
        return layout
    if unit and not is_half:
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
    odd = bool(faint and least < 0.095 and _are_multiples(amounts, 0.001))
    if first.heading:
        odd |= faint and hundredths
        odd |= (whole and len(amounts) > 10) or _is_like_rate(amounts, step)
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
    ordered = rates + depths if rated or _is_like_rate(amounts, step) else depths + rates
    answers: list[Answer] = [{"units": each} for each in ordered]
    tips: list[Answer] = [{"tip": size} for size in (0.2, 0.1, 0.254)]
    raise Question(
        f"{first.place}: what is the unit? The amounts go from {least:.3g} to {amounts.max():.4g}."
        + " For a count of tips, give the mm in one." * whole,
        tips + answers[:1] if counted else answers + tips[:1] * whole,
    )


def _are_multiples(amounts: Floats, size: float) -> bool:
    return np.allclose(amounts, np.round(amounts / size) * size, rtol=0, atol=size / 1000)


def _is_like_rate(amounts: Floats, step: float) -> bool:
    """Whether the least amount is what one tip in a step would be, in mm an hour."""
    least = amounts.min(initial=np.inf)
    return bool(least > 1.1 and round(least * step / 3600, 3) in (0.1, 0.2, 0.25, 0.254))


def _amounts(group: list[Series], is_total: bool) -> Floats:
    steps = (np.diff(s.readings()[0]) if is_total else s.values for s in group[:_GAUGES])
    return np.concatenate([each[each > 1e-6] for each in steps]).astype(float).round(6)


def _require_no_wrap(group: list[Series]) -> None:
    """A count of tips that falls from near a power of two may have gone round."""
    counts = group[0].readings()[0]
    change, size = np.diff(counts), 2 ** int(np.log2(counts.max(initial=1)) + 1)
    falls = np.flatnonzero((change < 0) & (counts[:-1] < size - 1))
    if size >= 128 and len(falls) and (change[falls] + size <= 5 * change.max()).all():
        text = f"the count falls from {counts[falls[0]]:g} to {counts[falls[0] + 1]:g}"
        text += f". Does it go round at {size}, or was it reset?"
        raise Question(f"{group[0].place}: {text}", [{"wraps_at": size}, {"wraps_at": 0}])


def _require_absent(group: list[Series], paces: list[Pace]) -> None:
    """Ask what absent rows mean if there are many, or if the rows seem to come with the rain."""
    first, layout = group[0], group[0].layout
    if layout.absent or layout.dry_within or first.even:
        return
    sample = list(zip(group, paces, strict=True))[:_GAUGES]
    gaps = np.concatenate([pace.absent for _, pace in sample])
    values = np.concatenate([each.values[each.stamps.order][1:] for each, _ in sample])
    wet, breaks = values > 0, gaps > 0
    if not breaks.any() or not wet.any():
        return
    covered = sum(pace.step * len(pace.absent) for _, pace in sample)
    many = gaps[gaps < 7 * DAY].sum() > covered and breaks.sum() > 2
    resumes_wet = breaks.sum() > 2 and wet[breaks].mean() > max(0.5, 0.3 + wet.mean() / 2)
    beat = paces[0].beat
    # A table of wet rows may close with a zero, to show how long the gauge ran.
    if not (many or resumes_wet or beat or np.sum(values == 0) <= len(sample) < wet.sum()):
        return
    answers: list[Answer] = [{"absent": "dry"}, {"absent": "missing"}]
    if beat:
        answers.insert(0, {"dry_within": _typed(beat)})
    elif np.mean(wet[breaks]) < 0.2:
        answers.reverse()
    if wet.all() and (np.diff(first.readings()[1]) == 0).any():
        # As depths, tips that share their minute would count once.
        answers = [{"values": "tips"}]
    elif paces[0].ends is None and not beat:
        answers.insert(0, {"values": "tips"})
    share = gaps.sum() / (gaps.sum() + covered)
    text = f"{share:.0%} of the time has no row. Was it dry then, or is it unknown?"
    raise Question(f"{first.place}: {text}", answers)

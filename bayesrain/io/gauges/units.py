"""The unit of rain that a heading, a caption or an option names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from bayesrain.io.gauges.layout import Layout
from bayesrain.io.tables import words

_LENGTHS = {
    "mm": (1.0, r"mm|millimet(?:er|re)s?|(?:kg|l) ?/? ?m ?[\^*]*-?[2²]"),
    "cm": (10.0, r"cm|centimet(?:er|re)s?"),
    # A bare "in" is a unit only where it ends the heading or stands in brackets.
    "in": (25.4, r"inch(?:es)?|in(?=\.? *(?:$|[)\](/]|per |hr?\b|tot\b))"),
}
_PERIODS = {"s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400}
_PERIODS |= {"second": 1, "minute": 60, "day": 86400}
_PERIOD = "|".join(_PERIODS)
_RATE = re.compile(
    rf" ?(?:/|per ) ?(\d*) ?({_PERIOD})s?\b|[ .]?({_PERIOD}) ?[\^*]*(?:-1|⁻¹)| ?p?(hr?)\b"
)
_FRACTIONS = {
    r"(?:0[.,]1|1/10|(?:tenth|zehntel|tiende|dixi[eè]me|d[eé]cim[aoi])s?(?: of| d[ei])?)": 0.1,
    r"(?:0[.,]01|1/100|hundredths?(?: of)?)": 0.01,
}
#: In "in kymmenesosa mm", the word that is not understood may be a fraction.
_QUALIFIED = re.compile(r"(?i)\b(in|en|em) (?!in |total )[^\W\d]+ (of |d[ei] )?(mm|millim)")


@dataclass(frozen=True)
class Unit:
    """A depth, or a depth in some time."""

    name: str
    mm: float
    #: For a rate, the seconds in its unit of time.
    per_seconds: int | None = None


@lru_cache(maxsize=1024)
def unit_in(label: str) -> Unit | None:
    """The unit in a text like "Rain_mm_Tot", "precip (in)", "0.1 mm" or "mm/h", if it has one."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|_", " ", label).lower()
    text = re.sub(r"rain(in|mm)\b", r"rain \1", text).replace("mmday", "mm/day")
    if re.search(r"^(m|met(er|re)s?)$|[(\[]m[)\]]", text):
        return Unit("m", 1000.0)
    text = re.sub(r"(yy|dd|hh)\W?mm|mm\W?(dd|yy|ss)", "", text)
    for base, (mm, spelling) in _LENGTHS.items():
        name = base
        match = re.search(rf"(?<![a-z])(?:{spelling})(?=p?hr?\b|[^a-z]|$)", text)
        if match is None:
            continue
        for fraction, share in _FRACTIONS.items():
            if re.search(rf"(?<![\w.]){fraction}(?: an?)? ?$", text[: match.start()]):
                name, mm = f"{share:g}{name}", mm * share
        if size := re.fullmatch(r"(\d[\d.]*(?:e[-+]?\d+)?) ?", text[: match.start()]):
            name, mm = f"{size[1]}{base}", _LENGTHS[base][0] * float(size[1])
        if rate := _RATE.match(text, match.end()):
            period = rate[2] or rate[3] or rate[4]
            seconds = max(int(rate[1] or 1), 1) * _PERIODS[period]
            return Unit(f"{name}/{rate[1] or ''}{period.replace('hr', 'h')}", mm, seconds)
        return Unit(name, mm)
    return None


def in_mm(layout: Layout) -> float:
    """The mm that a value of 1 stands for; for a rate, in its own unit of time."""
    unit = unit_in(layout.units or "mm")
    return (layout.tip or (unit.mm if unit else 1)) * (layout.scale or 1)


def in_titles(lines: Sequence[str]) -> set[str]:
    """The units of depth that some lines above a header name. Metres there are a height."""
    return {unit.name for line in lines if (unit := unit_in(line.rstrip(',;\t" ')))} - {"m"}


def stated(heading: str, titles: Sequence[str]) -> str | None:
    """The unit that a heading names, or else the only one in the titles that speak of rain."""
    if unit := unit_in(heading):
        return None if unit.mm == 1 and _QUALIFIED.search(heading) else unit.name
    about_rain = [t for t in titles if re.search(r"(?i)rain|precip|units?\b|values|data|depth", t)]
    named = in_titles(about_rain)
    # A title such as "tips of 0.2 mm" gives the unit of a tip, and not of the values.
    sized = any(re.search(r"(?i)\d ?(mm|in)|\btips?\b", title) for title in about_rain)
    sized |= named == {"mm"} and any(map(_QUALIFIED.search, about_rain))
    return named.pop() if len(named) == 1 and not sized and not names_count(heading) else None


def without_unit(heading: str) -> str:
    """A gauge's name, from a heading like "Mill Lane (mm)" or "Mill Lane/mm"."""
    # "Weir/In" is an inlet.
    slashed = r"\s*/\s*(0[.,]0?1 ?)?(mm|cm|(?-i:in)|inch(es)?)(/\w+)?"
    match = re.fullmatch(rf"(.+?)(\s*[(\[].*[)\]]|_mm|_in|_inch(es)?|{slashed})", heading, re.I)
    return match[1] if match and unit_in(match[2]) else heading


def period_in(heading: str) -> int | None:
    """The seconds that a heading like "rain_1h" or "Hourly precipitation" says a value covers."""
    text = re.sub(r"hourly|(?:last|past|one) hour", " 1 h ", " ".join(words(heading)))
    text = re.sub(r"daily|today", " 24 h ", text)
    match = re.search(r"\b0?([1-9]\d*) (min|h|hr|hour|minute|d|day)s?\b", text)
    return int(match[1]) * _PERIODS[match[2]] if match else None


def names_rate(heading: str) -> bool:
    """Whether a heading speaks of an intensity."""
    return any(re.search("^(rain)?rate(in|mm)?$|intensi[td]", word) for word in words(heading))


def names_count(heading: str) -> bool:
    """Whether a heading speaks of tips, and not of a depth."""
    counted = {"tip", "tips", "count", "counts", "event", "events", "pulse", "pulses", "clicks"}
    return not counted.isdisjoint(words(heading))

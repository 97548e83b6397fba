"""Numbers as people write them: decimal commas, thousands marks, and words for missing."""

import re

import numpy as np
import pandas as pd

from bayesrain.arrays import Bools, Floats

MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)
MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none", "nd", "n.d.", "m", "missing"}
    | {"nodata", "no data", "-", "--", "---", "–", "—", ".", "?", "*", "**", "***", "<na>", "\\n"}
    | {"#n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"}
)
NUMBER = re.compile(r"[-+−]?(\d+([.,' \xa0\u202f]\d{3})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")

_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# One mark before three digits can be either a decimal mark or a thousands mark.
_EITHER = r"[-+]?[1-9][0-9]{0,2}%s[0-9]{3}"
_DECIMAL = r"[-+]?[0-9]*(%s[0-9]{3})*%s[0-9]+([eE][-+]?[0-9]+)?"


def decimal_marks(texts: pd.Index) -> set[str]:
    """The marks, of point and comma, that some cell can only be using as a decimal mark."""
    marks = set()
    for mark, other in ((".", ","), (",", ".")):
        decimal = texts.str.fullmatch(_DECIMAL % (f"[{other} ]", f"[{mark}]"))
        if (decimal & ~texts.str.fullmatch(_EITHER % f"[{mark}]")).any():
            marks.add(mark)
    return marks


def parse_numbers(texts: pd.Index, decimal: str | None) -> tuple[Floats, Bools]:
    """Convert stripped texts. Returns the values, NaN where unreadable, and which are ambiguous.

    `decimal` is the table's decimal mark, or None where its cells leave that open.
    """
    values, ambiguous = np.full(len(texts), np.nan), np.zeros(len(texts), dtype=bool)
    for index, text in enumerate(texts.tolist()):
        if decimal != "," and _PLAIN.fullmatch(text):
            values[index] = float(text)
        elif decimal is None and re.fullmatch(_EITHER % ",", text):
            ambiguous[index] = True
        elif NUMBER.fullmatch(text):
            values[index] = _with_marks(text, decimal)
    return np.where(np.isfinite(values), values, np.nan), ambiguous


def _with_marks(text: str, decimal: str | None) -> float:
    text = re.sub(r"['\s]", "", text).replace("−", "-")
    marks = re.findall(r"[.,]", text)
    if not marks:
        return float(text)
    if marks.count(marks[-1]) > 1 or (
        marks[-1] != decimal and re.fullmatch(_EITHER % "[.,]", text)
    ):
        grouped = re.fullmatch(r"[-+]?\d+([.,]\d{3})*", text)
        return float(re.sub(r"[.,]", "", text)) if grouped else np.nan
    whole, _, fraction = text.rpartition(marks[-1])
    return float(f"{re.sub(r'[.,]', '', whole)}.{fraction}")

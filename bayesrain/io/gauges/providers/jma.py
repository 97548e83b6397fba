"""The Japan Meteorological Agency's download of past observations, for one station or several.

Three rows head each column: its station, its element, and whether it is a value or a flag.
"""

import re
from dataclasses import replace

from bayesrain.errors import InputError
from bayesrain.io.gauges.layout import Layout
from bayesrain.io.gauges.series import Contents
from bayesrain.io.gauges.table import read_table
from bayesrain.io.tables import Sheet, headers, parse_table

_RAIN, _QUALITY = "降水量", "品質情報"
_TIME = ("年月日時", "年月日", "年", "月", "日", "時")
#: 8 is normal and 5 nearly so. Below are too few readings, doubtful, missing and not observed.
_BAD = ("4", "2", "1", "0")


def read(sheet: Sheet, layout: Layout, contents: Contents) -> None:
    """Read each station's rain. A time ends its hour, and a date names its day."""
    # A value that is nearly normal has a bracket after it, if quality has no column of its own.
    sheet = replace(sheet, content=re.sub(rb"(?<=[\d-]) ?\)", b"", sheet.content))
    lines = headers.first_lines(sheet.content)
    delimiter = sheet.delimiter or headers.find_delimiter(lines)
    rows = [headers.split(line, delimiter) for line in lines]
    top = next((n for n, row in enumerate(rows) if row and row[0] in _TIME), 0)
    data = next((n for n in range(top + 1, len(rows)) if rows[n] and rows[n][0]), len(rows))
    names = [
        " ".join(filter(None, [station * (element not in _TIME), element, *more]))
        for station, element, *more in zip(*filter(any, rows[top - 1 : data]), strict=False)
    ]
    table = parse_table(replace(sheet, header_line=data, names=tuple(names), delimiter=delimiter))
    times = [name for name in names if name in _TIME]
    stamps = "end" if any("時" in name for name in times) else "start"
    columns = [name for name in names if name.split()[-1].startswith(_RAIN)]
    if not columns:
        raise InputError(f"{sheet.source} has no rain. Download it with {_RAIN}.")
    for rain in [name for name in columns if name in layout.rain_column] or columns:
        quality = f"{rain} {_QUALITY}"
        own = Layout(time_column=times, stamps=stamps, bad_flag=[f"{quality}={n}" for n in _BAD])
        cells = {name: table.cells[name] for name in (*times, rain, quality) if name in names}
        own = replace(own.under(layout), rain_column=(rain,))
        read_table(replace(table, cells=cells, preamble=()), own, contents, name=rain.split()[0])

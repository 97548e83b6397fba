"""From paths to series: finding the files, and handing each to the reader of its format."""

import glob
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from bayesrain.errors import InputError
from bayesrain.io import limits
from bayesrain.io.gauges import netcdf, providers, stations
from bayesrain.io.gauges.series import Contents
from bayesrain.io.gauges.suggest import columns
from bayesrain.io.gauges.suggest.times import NoTimes
from bayesrain.io.read_options import ReadOptions
from bayesrain.io.tables import Sheet, Table, parse_table
from bayesrain.io.tables.decoding import read_sheets, sheets_of, unpack
from bayesrain.io.tables.structured import frame_sheet

type Paths = str | PathLike[str] | Iterable[str | PathLike[str]]
type Data = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
type GaugeList = str | PathLike[str] | pd.DataFrame

_ENDINGS = {".csv", ".tsv", ".txt", ".dat", ".pre", ".rdb", ".dly", ".nc", ".nc4", ".xlsx"}
_ENDINGS |= {".xlsm", ".parquet", ".geojson", ".zip", ".gz", ".bz2", ".xz"}


def read_files(rain: Paths | Data, gauges: GaugeList | None, options: ReadOptions) -> Contents:
    """The series in some files, or in an object in memory, and the tables that place them."""
    contents = Contents()
    if gauges is not None:
        contents.gauge_list = _read_gauge_list(gauges, options)
        for note in contents.gauge_list.notes:
            contents.account.say_of(contents.gauge_list.source, note)
    if isinstance(rain, xr.DataArray | xr.Dataset):
        data = rain.to_dataset(name=rain.name or "rain") if isinstance(rain, xr.DataArray) else rain
        netcdf.read_dataset(data, Path("The dataset"), "rain", options, contents)
    elif isinstance(rain, pd.DataFrame | pd.Series):
        _read_sheet(frame_sheet(rain, "The table", "rain"), options, contents)
    else:
        _read_paths(_find_files(rain), options, contents)
    return contents


def _find_files(rain: Paths) -> dict[Path, bool]:
    """Each file once, with whether it was only found in a folder, and so may not be rain."""
    files: dict[Path, bool] = {}
    paths = [Path(rain)] if isinstance(rain, str | PathLike) else [Path(each) for each in rain]
    for path in paths:
        if path.is_dir():
            inside = [each for each in sorted(path.iterdir()) if each.suffix.lower() in _ENDINGS]
            files |= {each: True for each in inside if not each.name.startswith((".", "~"))}
        else:
            # Windows shells leave wildcards to the program.
            matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
            files |= dict.fromkeys([Path(match) for match in matches] or [path], False)
    if not files:
        raise InputError("There are no rain files to read. Name a file, or a folder that has some.")
    return files


def _read_gauge_list(gauges: GaugeList, options: ReadOptions) -> Table:
    """The table of gauges: in a workbook, the first sheet with coordinates."""
    if isinstance(gauges, pd.DataFrame):
        return parse_table(frame_sheet(gauges, "The table of gauges", "gauges"))
    sheets = read_sheets(Path(gauges), encoding=options.encoding) or [Sheet(str(gauges), "", b"")]
    tables = (parse_table(sheet) for sheet in sheets)
    return next(filter(stations.coordinate_columns, tables), None) or parse_table(sheets[0])


def _read_paths(paths: dict[Path, bool], options: ReadOptions, contents: Contents) -> None:
    listed = contents.gauge_list and Path(contents.gauge_list.source).resolve()
    for path, found in paths.items():
        if len(paths) > 1 and path.resolve() == listed:
            continue
        content = limits.read_bytes(path)
        if content.startswith(netcdf.MAGIC):
            netcdf.read_netcdf(path, options, contents)
            continue
        sheets = list(_sheets(content, str(path), options))
        optional, alone = found or len(sheets) > 1, len(paths) == len(sheets) == 1
        for sheet in sheets:
            if optional and not re.search(rb"\d.*\n.*\d", sheet.content[:100_000]):
                contents.account.say_of(sheet.source, "It holds no data, and was passed over.")
                continue
            try:
                _read_sheet(sheet, options, contents)
            except NoTimes:
                if not alone and stations.coordinate_columns(table := parse_table(sheet)):
                    contents.stations.append(table)
                elif optional:
                    contents.account.say_of(sheet.source, "It has no times, and was passed over.")
                else:
                    raise
    if not contents.series:
        raise InputError(f"{next(iter(paths))} holds no table of times and rain.")


def _sheets(content: bytes, source: str, options: ReadOptions) -> Iterator[Sheet]:
    members = unpack(content, source)
    # An agency's archive holds the station's history too, in tables that have dates.
    known = {name: own for name, own in members.items() if providers.recognise(own)}
    for name, own in (known or members).items():
        yield from sheets_of(own, name, options.encoding or providers.encoding_of(own))


def _read_sheet(sheet: Sheet, options: ReadOptions, contents: Contents) -> None:
    line = sheet.header_line if options.header_line is None else options.header_line
    widths = tuple(map(int, options.widths))
    sheet = replace(sheet, header_line=line, names=tuple(options.columns), widths=widths)
    if provider := providers.choose(sheet, options):
        contents.account.say_of(sheet.source, f"Its format is {provider.title}.")
        provider.read(sheet, provider.layout.under(options), contents)
    else:
        columns.read_unknown(parse_table(sheet), options, contents)

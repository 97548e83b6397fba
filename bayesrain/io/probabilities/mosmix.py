"""DWD's MOSMIX point forecasts, streamed from KML or KMZ one station at a time."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, iterparse

from bayesrain.arrays import Floats
from bayesrain.errors import InputError
from bayesrain.io import limits
from bayesrain.io.coordinates import WGS84
from bayesrain.io.probabilities.point_forecast import MAX_PROBABILITIES, PointForecast

#: By the hours of accumulation: the threshold, in mm, of each element of MetElementDefinition.xml.
ELEMENTS = {
    1: {"R101": 0.1, "R102": 0.2, "R103": 0.3, "R105": 0.5, "R107": 0.7, "R110": 1.0}
    | {"R120": 2.0, "R130": 3.0, "R150": 5.0, "RR1o1": 10.0, "RR1w1": 15.0, "RR1u1": 25.0},
    6: {"R600": 0.0, "R602": 0.2, "R610": 1.0, "R650": 5.0},
    12: {"Rh00": 0.0, "Rh02": 0.2, "Rh10": 1.0, "Rh50": 5.0},
    24: {"Rd00": 0.0, "Rd02": 0.2, "Rd10": 1.0, "Rd50": 5.0},
}


@contextmanager
def _open(path: Path) -> Iterator[IO[bytes]]:
    what = f"{path}: decompressed size in bytes"
    if not zipfile.is_zipfile(path):
        limits.require_within(path.stat().st_size, limits.MAX_BYTES, what, "Split the file.")
        with path.open("rb") as stream:
            yield stream
        return
    with zipfile.ZipFile(path) as archive:
        found = [each for each in archive.infolist() if each.filename.lower().endswith(".kml")]
        if len(found) != 1:
            raise InputError(f"{path} holds {len(found)} KML files. Give a KMZ with exactly one.")
        # zipfile never yields more than a member's stated size.
        limits.require_within(found[0].file_size, limits.MAX_BYTES, what, "Split the file.")
        with archive.open(found[0]) as stream:
            yield stream


def _elements(path: Path) -> Iterator[tuple[str, Element]]:
    """Each element as it ends, by its plain name. It is then dropped, so memory stays small."""
    parents: list[Element] = []
    try:
        with _open(path) as stream:
            for event, element in iterparse(stream, ("start", "end"), forbid_dtd=True):
                if event == "start":
                    parents.append(element)
                    what = f"{path}: depth of nesting"
                    limits.require_within(len(parents), limits.MAX_NESTING, what, "Is it MOSMIX?")
                    continue
                parents.pop()
                name = element.tag.rpartition("}")[2]
                yield name, element
                if parents and name != "value":
                    parents[-1].remove(element)
    except DefusedXmlException:
        raise InputError(f"{path} declares a DTD or entities, which MOSMIX never does.") from None
    except (
        ParseError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        LookupError,
    ) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Fetch it again.") from None


def _percentages(text: str, undefined: str, steps: int, place: str) -> Floats:
    try:
        values = np.array(["nan" if word == undefined else word for word in text.split()], float)
    except ValueError as error:
        raise InputError(f"{place}: {error}. Fetch the file again.") from None
    if len(values) != steps or ((values < 0) | (values > 100)).any():
        raise InputError(f"{place} must hold {steps} percentages, one a time step. Fetch it again.")
    return np.asarray(values / 100)


def read_mosmix(path: Path, hours: int = 1) -> PointForecast:
    """The probabilities for rain over the `hours` that end at each time step."""
    if hours not in ELEMENTS:
        raise InputError(f"MOSMIX gives rain over 1, 6, 12 or 24 hours, not {hours}.")
    wanted = list(ELEMENTS[hours])
    steps: list[str] = []
    stations: dict[str, tuple[float, float, Floats]] = {}
    seen: set[str] = set()
    undefined, station, position = "-", "", ""
    series: dict[str, str] = {}
    for name, element in _elements(path):
        text = (element.text or "").strip()
        if name == "TimeStep":
            steps.append(text)
        elif name == "DefaultUndefSign":
            undefined = text
        elif name == "name":
            station = text
        elif name == "coordinates":
            position = text
        elif name == "Forecast":
            code = next((v for key, v in element.items() if key.endswith("elementName")), "")
            seen.add(code)
            if code in wanted:
                series[code] = "".join(element.itertext())
        elif name == "Placemark":
            size = (len(stations) + 1) * len(steps) * len(wanted)
            limits.require_within(size, MAX_PROBABILITIES, f"{path}: values", "Split the file.")
            place = f"{path}, station {station!r}"
            values = np.full((len(steps), len(wanted)), np.nan, dtype="float32")
            for code, numbers in series.items():
                column = _percentages(numbers, undefined, len(steps), f"{place}, {code}")
                values[:, wanted.index(code)] = column
            label = station if station not in stations else f"{station} ({len(stations) + 1})"
            stations[label] = (*_lon_lat(position, place), values)
            station, position, series = "", "", {}

    times = pd.to_datetime(steps, utc=True, errors="coerce", format="ISO8601").tz_localize(None)
    if not stations or not steps or times.hasnans:
        raise InputError(f"{path} is not a MOSMIX forecast: it lacks stations or valid time steps.")
    if not seen & set(wanted):
        others = [str(period) for period, codes in ELEMENTS.items() if seen & codes.keys()]
        cure = f", or --hours {' or '.join(others)}" if others else ""
        raise InputError(
            f"{path} has no probabilities of rain over {hours} h ({', '.join(wanted)}); MOSMIX_S "
            f"files have no hourly ones. Use a MOSMIX_L file{cure}."
        )
    lon, lat, blocks = zip(*stations.values(), strict=True)
    return PointForecast(
        np.stack(blocks, axis=1),
        times.to_numpy("datetime64[ns]"),
        list(stations),
        np.array(list(ELEMENTS[hours].values())),
        np.array(lon),
        np.array(lat),
        WGS84,
        [f"Amounts are for the {hours} h that end at each time, in UTC."],
    )


def _lon_lat(text: str, place: str) -> tuple[float, float]:
    try:
        lon, lat = map(float, text.split(",")[:2])
    except ValueError:
        lon = lat = np.nan
    if not (abs(lon) <= 360 and abs(lat) <= 90):
        raise InputError(f"{place}: {text[:60]!r} is not a longitude and latitude. Fetch it again.")
    return lon, lat

"""The list of providers, and how a file is told to be one of theirs."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from bayesrain.errors import InputError, require_known
from bayesrain.io.gauges.layout import Layout
from bayesrain.io.gauges.providers import agencies, breakpoints, daily, jma, loggers, noaa, usgs
from bayesrain.io.gauges.series import Contents
from bayesrain.io.gauges.table import read_table
from bayesrain.io.tables import Sheet, parse_table

#: The --format of the general reader.
GENERAL = "table"
_HEAD_BYTES = 30_000
#: The encoding that a provider publishes in, by some words that all its files hold.
_ENCODINGS = {"ダウンロードした時刻": "cp932", "PRECIPITAÇÃO TOTAL, HORÁRIO": "cp1252"}


def _as_it_is(sheet: Sheet, layout: Layout, contents: Contents) -> object:
    return read_table(parse_table(sheet), layout, contents)


@dataclass(frozen=True)
class Provider:
    """One kind of file."""

    #: Completes "Its format is ...".
    title: str
    #: A pattern that only this provider's files match near their top, in any case. It is
    #: tried on stripped lines whose quotes, delimiters and spaces have become single spaces.
    signature: str
    #: What the provider's documentation says. The user's options go above it.
    layout: Layout
    #: Adds the series of one file to the contents.
    read: Callable[[Sheet, Layout, Contents], object] = _as_it_is


def _preset(
    units: str | None, timezone: str | None = None, **more: str | tuple[str, ...]
) -> Layout:
    return Layout(**{"units": units, "timezone": timezone, "values": "depths"} | more)  # type: ignore[arg-type]


def _refused(title: str, signature: str, cure: str) -> Provider:
    def refuse(sheet: Sheet, layout: Layout, contents: Contents) -> None:
        raise InputError(f"{sheet.source} holds {title}, which are not read. {cure}")

    return Provider(title, signature, Layout(), refuse)


_NOAA = _preset(None, gauge_column="STATION", time_column="DATE", absent="dry")
_SWMM_LINE = r"^\S+ \d{4}( \d\d?){4} "

PROVIDERS = {
    "alert": Provider(
        "an ALERT log",
        r"\A(\d+ [01]?\d [0-3]?\d \d{4}( \d\d?){3} \d+\.\d\d\n){3}",
        Layout(gauge_column="sensor", rain_column="total", date_order="mdy"),
        loggers.alert,
    ),
    "asos": Provider(
        "the Iowa Environmental Mesonet's, for airports",
        r"^station (station_name )?valid .*\bp01[im]\b",
        _preset(None, gauge_column="station", time_column="valid", period="1h", trace="0.0001"),
        agencies.asos,
    ),
    "bom": Provider(
        "the Bureau of Meteorology's daily rain, for the 24 hours to 9:00",
        r"^Product code Bureau of Meteorology station number Year Month Day Rainfall amount",
        _preset(
            "mm",
            gauge_column="Bureau of Meteorology station number",
            time_column="Year,Month,Day",
            rain_column="Rainfall amount",
            absent="missing",
        ),
        daily.bom,
    ),
    "cemaden": Provider(
        "CEMADEN's, in which up to an hour between rows is dry",
        r"^municipio codEstacao .*datahora valorMedida",
        _preset(
            "mm",
            "UTC",
            gauge_column="codEstacao",
            time_column="datahora",
            rain_column="valorMedida",
            dry_within="1h",
        ),
        agencies.cemaden,
    ),
    "dwd": Provider(
        "the Deutscher Wetterdienst's",
        r"^STATIONS_ID MESS_DATUM.* (RS_01|RS_05|RWS_10|R1)\b",
        _preset("mm", "UTC", gauge_column="STATIONS_ID", absent="missing"),
        agencies.dwd,
    ),
    "ea": Provider(
        "the Environment Agency's",
        r"^(measure dateTime|dateTime measure) .*\n.*environment\.data\.gov\.uk/.*/measures/",
        _preset(
            "mm",
            "UTC",
            time_column="dateTime",
            rain_column="value",
            bad_flag=("quality=Suspect", "quality=Missing", "completeness=Incomplete"),
        ),
        agencies.environment_agency,
    ),
    "ghcn_daily": Provider(
        "GHCN-Daily, whose dates were taken as the ends of their days",
        r"\A[A-Z]{2}\w{9}\d{6}[A-Z]{2}\w\w[ -]|^[A-Z]{2}\w{9} \d{8} PRCP \d"
        r"|\ASTATION (NAME )?.*DATE .*\bPRCP\b.*\n(GHCND:)?[A-Z]{2}\w{9} ",
        _preset(None, gauge_column="STATION", time_column="DATE", absent="missing"),
        daily.ghcn,
    ),
    "gsdr": Provider(
        "GSDR's", r"\AStation ID:(.*\n)+?Start datetime:", _preset(None), agencies.gsdr
    ),
    "hobo": Provider(
        "a HOBO logger's count of tips",
        r"^# Date Time .* Event (units )?\(LGR",
        Layout(values="cumulative", wraps_at=0),
        loggers.hobo,
    ),
    "inmet": Provider(
        "INMET's",
        r"^CODIGO \(WMO\):(.*\n)+?Data .*Hora .*PRECIPITA",
        _preset("mm", "UTC"),
        agencies.inmet,
    ),
    "isd": _refused(
        "NOAA's raw ISD reports",
        r"\A\d{4}\w{6}\d{17}\w[-+]\d{5}[-+]\d{6}",
        "Their AA1 groups of rain overlap. Download the station's Local Climatological Data.",
    ),
    "jma": Provider(
        "the Japan Meteorological Agency's",
        r"\Aダウンロードした時刻",
        _preset("mm", "UTC+9", trace="--", missing=("*]", "×", "///", "#", "*#")),
        jma.read,
    ),
    "kineros": Provider(
        "a KINEROS2 event",
        r"^BEGIN\b.*\n(.*\n){0,12}?TIME ",
        _preset(None, absent="dry"),
        breakpoints.kineros,
    ),
    "knmi": Provider(
        "KNMI's hourly data",
        r"^(# ?)?STN YYYYMMDD HH? ",
        _preset("0.1mm", "UTC", gauge_column="STN", rain_column="RH", trace="-1"),
        agencies.knmi,
    ),
    "metar": _refused(
        "raw METAR reports",
        r"\A(.* (5-MIN|METAR|SPECI) |METAR |SPECI )?[A-Z]{4} \d{6}Z .*KT\b",
        "Download the station as a table, with p01i, from the Iowa Environmental Mesonet.",
    ),
    "noaa": Provider("NOAA's", r"^STATION .*\bDATE .*\b(HPCP|QPCP)\b", _NOAA, noaa.download),
    "noaa_coop": Provider(
        "NOAA's cooperative hourly or 15-minute rain",
        r"^(STATION|StnID) .* (HR00|0000)Val (HR00|0000)MF",
        # An accumulation over several steps, and any check that failed.
        _preset("0.01in", stamps="start", bad_flag=("MF=a", "MF=.", "MF=A", "QF=*")),
        noaa.cooperative,
    ),
    "noaa_days": Provider(
        "NOAA's by day",
        r"^\d{6} .*(HPCP|QPCP) H[IT] \d{4} \d\d \d\d \d{4} ",
        _NOAA.under(Layout(units="0.01in")),
        noaa.by_day,
    ),
    "noaa_lcd": Provider(
        "NOAA's Local Climatological Data",
        r"^STATION .*DATE .*REPORT_TYPE .*HourlyPrecipitation\b",
        _preset(
            None,
            gauge_column="STATION",
            time_column="DATE",
            rain_column="HourlyPrecipitation",
            period="1h",
            missing="*s",
        ),
        noaa.local_climate,
    ),
    "smhi": Provider(
        "SMHI's",
        r"^Datum Tid \(UTC\) Nederbördsmängd",
        _preset("mm", "UTC", time_column="Datum,Tid", rain_column="Nederbördsmängd"),
        agencies.smhi,
    ),
    "swmm": Provider(
        "SWMM's, whose unit stands in the model's own input file",
        # The same columns with runs of zeros may be an ordinary table, whose times are ends.
        rf"\A(?![\s\S]*({_SWMM_LINE}[0.]+\n){{3}})(\D.*\n|\n){{0,5}}?({_SWMM_LINE}[\d.]+\n){{3}}",
        Layout(gauge_column="station", rain_column="rain", stamps="start", absent="dry"),
        loggers.swmm,
    ),
    "uscrn": Provider(
        "the US Climate Reference Network's",
        r"\A\s*\d{4,5}( \d{8} \d{1,4}){2}( \S+){18}",
        _preset("mm", "UTC", gauge_column="WBANNO", time_column="UTC_DATE,UTC_TIME"),
        agencies.uscrn,
    ),
    "usda": Provider(
        "USDA breakpoints",
        r"^(?=.*\bGage\b)(?=.*\bDate\b)(?=.*\bTime\b)(?=.*\bDuration\b)(?=.*\bDepth\b)",
        _preset(None, time_column="Date,Time", absent="dry"),
        breakpoints.usda,
    ),
    "usgs": Provider(
        "the US Geological Survey's RDB",
        r"^agency_cd site_no datetime",
        Layout(units="in", gauge_column="site_no", time_column="datetime", missing=usgs.NO_VALUE),
        usgs.rdb,
    ),
    "usgs_api": Provider(
        "that of the US Geological Survey's Water Data API",
        r"\A(?=.*\bmonitoring_location_id\b)(?=.*\bparameter_code\b)(?=.*\bvalue\b)",
        Layout(gauge_column="monitoring_location_id", time_column="time", rain_column="value"),
        usgs.water_data,
    ),
}


def recognise(content: bytes) -> Provider | None:
    """The provider whose signature a file bears, however it was saved again."""
    head = re.sub(r'[ \t",;|]+', " ", content[:_HEAD_BYTES].decode("utf-8-sig", "ignore"))
    head = "\n".join(line.strip() for line in head.split("\n"))
    return next((p for p in PROVIDERS.values() if re.search(p.signature, head, re.M | re.I)), None)


def encoding_of(content: bytes) -> str | None:
    """The encoding of a file that is as its provider publishes it, if that is not UTF-8."""
    head = content[:_HEAD_BYTES]
    return next((name for text, name in _ENCODINGS.items() if text.encode(name) in head), None)


def choose(sheet: Sheet, options: Layout) -> Provider | None:
    """The provider that is named, or else recognised; None for the general reader."""
    if options.format:
        require_known([options.format], [*PROVIDERS, GENERAL], "--format")
        return PROVIDERS.get(options.format)
    return None if options.columns or options.widths or options.start else recognise(sheet.content)

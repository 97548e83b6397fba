"""`bayesrain areas`: warnings for areas from probabilities at points."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesrain.cli.options import (
    Accumulation,
    Draws,
    GridUnits,
    GridVariable,
    Out,
    Overwrite,
    Quiet,
    Scheduler,
    Seed,
    Workers,
)
from bayesrain.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from bayesrain.areas.forecast import AreaForecast
    from bayesrain.areas.model import AreaModel
    from bayesrain.io.polygons import Areas

# The width of a central 90% interval, in standard deviations.
_NINETY_PERCENT = 3.29


def _option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, show_default=False)


def command(
    probabilities: Annotated[
        Path, Argument(metavar="PROBABILITIES", help="A table, MOSMIX KML or KMZ, or a grid.")
    ],
    areas: Annotated[Path, _option("FILE", "Polygons: GeoJSON, a shapefile or a GeoPackage.")],
    out: Out,
    radius: Annotated[float | None, _option("KM", "Fix the rain cells' radius.")] = None,
    radius_range: Annotated[
        tuple[float, float] | None,
        _option("LOW HIGH", "The radius's 90% prior range in km [5 19]."),
    ] = None,
    members: Annotated[
        int | None, _option("N", "The ensemble's size, if the probabilities are counts, or 0.")
    ] = None,
    paper: Annotated[
        bool, Option("--paper", "--fast", help="The paper's gamma tails and simulation.")
    ] = False,
    thresholds: Annotated[str | None, _option("MM,MM", "To report [0 and those given].")] = None,
    time: Annotated[list[str] | None, _option("TIME", "Only this time; may be repeated.")] = None,
    first: Annotated[int | None, Option(metavar="N", min=1, help="Only the first N times.")] = None,
    name_property: Annotated[str | None, _option("KEY", "What names an area [name].")] = None,
    reach: Annotated[float | None, _option("KM", "How far a station holds [50 to 100].")] = None,
    skip_outside: Annotated[
        bool, Option("--skip-outside", help="Leave out areas beyond the stations' reach.")
    ] = False,
    response_shape: Annotated[
        float | None, _option("P", "With --paper: a cell falls as (1 - d²/r²)^P [1].")
    ] = None,
    scaling: Annotated[
        str | None, _option("NAME", "With --paper: the distribution of cells' heights [gamma].")
    ] = None,
    simulations: Annotated[int | None, _option("N", "Per time [400; 5000 with --paper].")] = None,
    percent: Annotated[
        bool | None, Option("--percent/--fraction", help="What a table holds, if it is unclear.")
    ] = None,
    crs: Annotated[str | None, _option("EPSG", "The system of a table's x and y.")] = None,
    encoding: Annotated[str | None, _option("NAME", "A table's text encoding.")] = None,
    date_order: Annotated[str | None, _option("ORDER", "dmy, mdy or ymd.")] = None,
    hours: Annotated[int, _option("H", "MOSMIX's period: [1], 6, 12 or 24.")] = 1,
    variable: GridVariable = None,
    units: GridUnits = None,
    accumulation: Accumulation = "auto",
    draws: Draws = 1000,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Find the chance that rain exceeds thresholds anywhere in each area."""
    from bayesrain.areas.field import DEFAULT_RADIUS, CellShape
    from bayesrain.areas.forecast import forecast_areas
    from bayesrain.cli.run import results_folder, tell
    from bayesrain.io.output import refuse_to_replace
    from bayesrain.io.polygons import read_areas
    from bayesrain.io.probabilities import read_probabilities

    refuse_to_replace(out, overwrite)
    if radius_range and (radius is not None or not 0 < radius_range[0] < radius_range[1]):
        raise InputError("--radius-range takes a low and a higher km, without --radius.")
    shape: dict[str, Any] = {"response_shape": response_shape, "scaling": scaling}
    shape = {name: value for name, value in shape.items() if value is not None}
    if shape and not paper:
        raise InputError("--response-shape and --scaling belong to the paper's chain: add --paper.")
    if paper and (radius_range or members is not None):
        raise InputError("--radius-range and --members belong to the posterior: leave out --paper.")
    model = (
        CellShape(radius=DEFAULT_RADIUS if radius is None else radius, **shape)
        if paper
        else _model(radius, radius_range, members)
    )
    levels = _numbers(thresholds)
    polygons = read_areas(areas, name_property=name_property)
    data = read_probabilities(
        probabilities,
        near=polygons,
        crs=crs,
        percent=percent,
        encoding=encoding,
        date_order=date_order,
        hours=hours,
        variable=variable,
        units=units,
        accumulation=accumulation,
    )
    data = _select(data, time, first)
    notes = [*data.attrs["notes"].splitlines(), *polygons.notes]
    for line in (_account(data, len(polygons.shapes)), *notes):
        tell(line)

    with results_folder(
        out, overwrite=overwrite, workers=workers, scheduler=scheduler, quiet=quiet
    ) as (folder, compute):
        forecast = forecast_areas(
            data,
            polygons,
            model,
            seed=seed,
            thresholds=levels,
            simulations=simulations,
            draws=draws,
            reach=reach,
            skip_outside=skip_outside,
            compute=compute,
        )
        for line in forecast.notes:
            tell(line)
        _write(folder, forecast, polygons, [*forecast.notes, *notes])


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--thresholds takes mm such as 0,0.5,10, not {text!r}.") from None


def _select(data: xr.Dataset, times: list[str] | None, first: int | None) -> xr.Dataset:
    import pandas as pd

    if "time" not in data.dims:
        if times:
            raise InputError(f"{data.attrs['source']} gives no times. Leave out --time.")
        return data
    have = data.indexes["time"]
    stamps = pd.to_datetime(times or [], utc=True, errors="coerce", format="ISO8601")
    asked = stamps.tz_localize(None)
    for text, moment in zip(times or [], asked, strict=True):
        if moment not in have:
            raise InputError(
                f"{data.attrs['source']} has no time {text!r}. Give --time from "
                f"{have[0]:%Y-%m-%dT%H:%M} to {have[-1]:%Y-%m-%dT%H:%M}."
            )
    return (data.isel(time=have.isin(asked)) if times else data).isel(time=slice(first))


def _account(data: xr.Dataset, areas: int) -> str:
    stations, times = data.sizes["station"], data.sizes.get("time", 1)
    levels = ", ".join(f"{level:g}" for level in data["threshold"].values)
    return f"Stations: {stations}. Areas: {areas}. Times: {times}. Thresholds: {levels} mm."


def _model(
    radius: float | None, span: tuple[float, float] | None, members: int | None
) -> AreaModel:
    from bayesrain.areas.model import AreaModel

    priors = {}
    if span:
        low, high = map(math.log, span)
        spread = (high - low) / _NINETY_PERCENT
        priors["cell_radius"] = {"dist": "LogNormal", "mu": (low + high) / 2, "sigma": spread}
    return AreaModel(radius=radius, members=members, priors=priors)


def _write(folder: Path, forecast: AreaForecast, polygons: Areas, notes: list[str]) -> None:
    from bayesrain.cli.run import tell, write_fit
    from bayesrain.io.output import write_csv
    from bayesrain.report.areas import areas_report, headline
    from bayesrain.report.areas.geojson import areas_geojson

    table = forecast.table()
    write_csv(table.drop(columns="monte_carlo_error"), folder / "areas.csv")
    write_csv(table.drop(columns=["probability", "low", "high"]), folder / "monte_carlo.csv")
    write_csv(forecast.scores(), folder / "scores.csv")
    (folder / "areas.geojson").write_text(areas_geojson(forecast, polygons), encoding="utf-8")
    if forecast.fit is None:
        (folder / "report.html").write_text(areas_report(forecast, None, notes), encoding="utf-8")
        tell(headline(forecast))
    else:
        checks = forecast.fit.check()
        write_fit(folder, forecast.fit, checks, areas_report(forecast, checks, notes))

"""`bayesrain simulate`: new storms, or whole years, from a fit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import bayesrain as br
from bayesrain.cli import options
from bayesrain.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_SWMM_SUFFIXES = (".dat", ".txt")


def command(
    fit: Annotated[Path, Argument(metavar="FIT", help="The fit.nc of `bayesrain fit` or `radar`.")],
    out: Annotated[Path, Option(metavar="FILE", help="CF NetCDF (.nc) or SWMM rain file (.dat).")],
    storms: Annotated[int | None, Option(metavar="N", min=1, help="This many storms.")] = None,
    years: Annotated[
        int | None, Option(metavar="N", min=1, help="This many years, with the record's seasons.")
    ] = None,
    points: Annotated[
        Path | None, Option(metavar="FILE", help="At these names with lon and lat, or x and y.")
    ] = None,
    catchment: Annotated[
        Path | None, Option(metavar="FILE", help="The mean over each of these polygons.")
    ] = None,
    grid: Annotated[
        float | None, Option(metavar="KM", help="On a grid over the network, or the --catchment.")
    ] = None,
    duration: Annotated[
        float | None,
        Option(metavar="MIN", help="Make the --storms design storms for the --catchment."),
    ] = None,
    aep: Annotated[
        float | None, Option(metavar="P", help="Their annual exceedance probability, such as 0.01.")
    ] = None,
    return_period: Annotated[
        float | None, Option(metavar="YEARS", help="Or their return period.")
    ] = None,
    simulations: Annotated[
        int | None,
        Option(metavar="N", help="Storms that fix the amounts of years or design storms."),
    ] = None,
    warming: options.Warming = 0.0,
    hms: Annotated[
        bool, Option("--hms", help="Write the --grid for HEC-HMS: in UTM, with every dry step.")
    ] = False,
    jitter: Annotated[
        bool | None,
        Option("--jitter/--no-jitter", help="Noise from point to point [only at --points]."),
    ] = None,
    crs: options.PointsCrs = None,
    xy_units: options.PointsUnits = None,
    name_property: options.CatchmentName = None,
    spell: Annotated[
        int | None, Option(metavar="K", help="Of a radar fit: storms like this row of spells.csv.")
    ] = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Simulate storms, whole years or design storms: by default, as the gauges would see them."""
    for_swmm = out.suffix.lower() in _SWMM_SUFFIXES
    if not for_swmm and out.suffix.lower() not in (".nc", ".nc4"):
        raise InputError(f"{out}: end the name with .nc for NetCDF, or with .dat for SWMM.")
    if for_swmm and grid is not None:
        raise InputError("SWMM takes no --grid. Use --catchment or --points, or write NetCDF.")
    if hms and grid is None:
        raise InputError("--hms writes a grid. Give the side of its cells, such as --grid 2.")
    if (storms is None) == (years is None):
        raise InputError("Give either --storms N or --years N.")
    designed = any(value is not None for value in (duration, aep, return_period))
    if designed and (None in (storms, catchment, duration) or points or jitter is not None):
        raise InputError(
            "Design storms need --storms N, --catchment, --duration, and --aep or --return-period. "
            "They take neither --years, --points nor --jitter."
        )

    from bayesrain.io.netcdf_parts import write_parts
    from bayesrain.io.output import atomic_file, atomic_files, refuse_to_replace
    from bayesrain.io.read_options import ReadOptions
    from bayesrain.io.swmm import gages_path, write_swmm

    drawing = out.with_suffix(".hyetographs.png")
    for path in (out, *[gages_path(out)] * for_swmm, *[drawing] * designed):
        refuse_to_replace(path, overwrite)
    reading = ReadOptions(crs=crs, xy_units=xy_units)
    areas = br.read_areas(catchment, name_property=name_property) if catchment else None

    from bayesrain.cli.run import tell
    from bayesrain.design.export import rain_in_parts
    from bayesrain.design.export_hms import for_hms
    from bayesrain.design.fits import storm_fit
    from bayesrain.design.places import places_of, read_points
    from bayesrain.report.design.figures import hyetograph_figure
    from bayesrain.report.page import png_bytes

    opened = br.load(fit)
    compute = br.Compute(workers=workers, scheduler=scheduler, progress=not quiet)
    if opened.kind in ("radar", "radar_field", "radar_spells"):
        from bayesrain.radar.export import write_spells

        if not storms or any((for_swmm, points, catchment, grid, warming, jitter is not None)):
            raise InputError(
                "A radar fit gives --storms N spells on its own grid, as NetCDF. "
                "It takes no places or --warming."
            )
        tell(write_spells(opened, out, storms, spell, seed, overwrite, compute))
        return
    if spell is not None:
        raise InputError("--spell is for the fit.nc that `bayesrain radar` wrote.")
    fitted = storm_fit(opened)
    source: Iterable[xr.Dataset]
    patterns = None
    if storms and areas and duration is not None:
        patterns = br.design_storms(
            fitted,
            areas,
            duration=duration,
            annual_probability=aep,
            return_period=return_period,
            storms=storms,
            grid=grid,
            utm=hms,
            warming=warming,
            simulations=simulations,
            seed=seed,
            compute=compute,
        )
        source = [patterns]
    else:
        sites = read_points(points, fitted.storms.attrs.get("crs"), reading) if points else None
        places = places_of(fitted.storms, sites, areas, grid, utm=hms)
        source = rain_in_parts(
            fitted, places, storms, years, jitter, warming, simulations, seed, compute
        )
    depths, notes, totals = list[float](), list[str](), list[float]()

    def parts() -> Iterator[xr.Dataset]:
        for part in source:
            depths.extend(part["depth"].values.reshape(part.sizes["storm"], -1).mean(axis=1))
            totals.append(part["rain"].values.sum(axis=0, dtype=float).mean())
            notes[:] = part.attrs["comment"].splitlines()
            yield part

    if for_swmm:
        write_swmm(parts(), out, overwrite=overwrite)
    else:
        with atomic_files(out, overwrite=overwrite) as (draft,):
            if hms:
                write_parts(for_hms(parts()), draft, ["time"])
            else:
                write_parts(parts(), draft, ["time", "storm"])
    # The first line is of the gaps between storms, which a file for HEC-HMS does not have.
    for note in (*(areas.notes if areas else ()), *notes[hms:]):
        tell(note)
    yearly = f" and {sum(totals) / years:.0f} mm a year" if years else ""
    tell(f"{out} holds {len(depths):,} storms: {sum(depths) / len(depths):.3g} mm each{yearly}.")
    if patterns is not None:
        with atomic_file(drawing, overwrite=overwrite) as draft:
            draft.write_bytes(png_bytes(hyetograph_figure(patterns)))
        tell(f"{drawing} shows the catchment's average rain through each storm.")
    if for_swmm:
        tell(f"Paste {gages_path(out)} into the SWMM input file.")

"""`bayesrain fit`: from gauge files to a posterior and its report."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bayesrain.cli.gauge_options import GaugeFiles, StormOptions, expand_options
from bayesrain.cli.options import (
    Out,
    Overwrite,
    Quiet,
    Scheduler,
    Seed,
    Simulations,
    StormDraws,
    Workers,
)

# The daily totals share the table of gauges, and so these.
_PLACE_OPTIONS = ("gauges", "crs", "xy_units", "hemisphere")


@expand_options
def command(
    files: GaugeFiles,
    out: Out,
    rule: StormOptions,
    model: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="A named model or a TOML file [storm_types]."),
    ] = None,
    likelihood: Annotated[
        str | None,
        Option(
            metavar="NAME", help="simulated, or matched, which is the default below five gauges."
        ),
    ] = None,
    covariate: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="Add season, or a column of --covariate-file. May be repeated."
        ),
    ] = None,
    covariate_file: Annotated[
        Path | None, Option(metavar="FILE", help="A table of times and covariates.")
    ] = None,
    daily: Annotated[
        Path | None, Option(metavar="FILE", help="Long daily totals, for design and simulate.")
    ] = None,
    daily_layout: Annotated[
        str | None, Option(metavar="FILE", help="Their layout, from `inspect --save-layout`.")
    ] = None,
    seed: Seed = 0,
    draws: StormDraws = None,
    simulations: Simulations = None,
    reuse: Annotated[
        Path | None,
        Option(metavar="DIR", help="Keep the likelihood here, or go on from the one kept here."),
    ] = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Find the storms in a gauge record, fit a storm model and write a report."""
    from bayesrain.cli.run import results_folder, tell, write_fit
    from bayesrain.design.daily import attach_daily
    from bayesrain.io.covariates import attach_covariates
    from bayesrain.storms.ensemble import require_enough

    with results_folder(
        out, overwrite=overwrite, workers=workers, scheduler=scheduler, quiet=quiet
    ) as (folder, compute):
        storms, flags = rule.find(files.read())
        require_enough(storms)
        if daily is not None:
            places = {name: getattr(files, name) for name in _PLACE_OPTIONS}
            totals = GaugeFiles(rain=[daily], layout=daily_layout, **places)
            storms = attach_daily(storms, totals.read(require_positions=False))
        gauges = storms.sizes["gauge"]
        tell(f"Found {storms.sizes['storm']} storms on {gauges} gauge{'s' * (gauges > 1)}.")

        # Bad input is refused before these slow imports.
        from bayesrain.report.storms import storm_report
        from bayesrain.report.storms.priors import results_on_prior
        from bayesrain.storms.model import StormModel

        chosen = StormModel(model, likelihood=likelihood, covariates=covariate)
        if covariate_file is not None:
            columns = [name for name in chosen.covariates if name != "season"]
            storms = attach_covariates(
                storms,
                covariate_file,
                columns,
                date_order=files.date_order,
                encoding=files.encoding,
            )
        fit = chosen.fit(
            storms, seed=seed, draws=draws, simulations=simulations, reuse=reuse, compute=compute
        )
        if reuse is not None:
            reused = fit.sampling["reused"]
            tell(f"The likelihood was {'taken from' if reused else 'learned afresh, for'} {reuse}.")
        write_fit(folder, fit, fit.check(), storm_report(fit, flags=flags))
        for sentence in results_on_prior(fit):
            tell(sentence)

"""`bayesrain demo`: the whole analysis on a simulated record whose truth is known."""

from typing import Annotated

from typer import Option

from bayesrain.cli.options import Out, Overwrite, Quiet, Seed, Simulations, StormDraws, Workers


def command(
    out: Out,
    storms: Annotated[int, Option(min=10, help="Storms in the record.")] = 80,
    seed: Seed = 0,
    draws: StormDraws = None,
    simulations: Simulations = 60_000,
    overwrite: Overwrite = False,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Simulate a record of two types of storm, fit it, and set the truth beside the posterior."""
    from bayesrain.cli.run import results_folder, tell, write_fit
    from bayesrain.io.gauges import read_gauges
    from bayesrain.io.output import write_csv
    from bayesrain.report.storms import storm_report
    from bayesrain.storms.model import StormModel
    from bayesrain.storms.record.separation import find_storms
    from bayesrain.storms.synthetic import TWO_TYPES, example_files, true_summary

    with results_folder(out, overwrite=overwrite, workers=workers, scheduler=None, quiet=quiet) as (
        folder,
        compute,
    ):
        with compute.bar("Simulating a record"):
            rain, gauges = example_files(
                folder, storms=storms, gauges=40, seed=seed, model="storm_types"
            )
        found = find_storms(read_gauges(rain, gauges=gauges))
        # The made-up storms follow one another within weeks, so they have no season.
        fit = StormModel(covariates=[]).fit(
            found, seed=seed, draws=draws, simulations=simulations, compute=compute
        )
        truth = true_summary(fit.model, TWO_TYPES, found)
        write_fit(folder, fit, fit.check(), storm_report(fit, truth=truth))
        beside = fit.summary()[["median", "low", "high"]]
        beside.insert(0, "truth", [truth[name] for name in beside.index])
        write_csv(beside.reset_index(), folder / "truth.csv")
        tell(
            beside.filter(
                regex=r"^(mean_depth|cell_radius|peak_rate|widespread)", axis=0
            ).to_string(float_format="{:.3g}".format)
        )

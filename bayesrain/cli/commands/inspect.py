"""`bayesrain inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from bayesrain.cli.gauge_options import GaugeFiles, expand_options


@expand_options
def command(
    files: GaugeFiles,
    csv: Annotated[bool, typer.Option("--csv", help="Print the table of gauges as CSV.")] = False,
    save_layout: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the options for the next download's --layout."),
    ] = None,
) -> None:
    """Say how gauge files were understood, and which gauges look faulty."""
    record = files.read(require_positions=False, tell=csv)

    from bayesrain.io.gauges.read import with_layout_file
    from bayesrain.io.gauges.series import DOUBT
    from bayesrain.io.output import atomic_file, csv_text
    from bayesrain.storms.record import quality

    if save_layout:
        with atomic_file(save_layout) as draft:
            draft.write_text(with_layout_file(files).to_toml(), encoding="utf-8")
    flags = quality.inspect_gauges(record)
    table = quality.gauge_table(record, flags)
    if csv:
        typer.echo(csv_text(table), nl=False)
        return
    faults = quality.describe_flags(flags)
    verdict = "Faults, and what `bayesrain fit` does with them:"
    if not faults:
        doubts = DOUBT in record.attrs["account"]
        verdict = f"See the lines marked {DOUBT[:-1]} above." if doubts else "No fault was found."
    parts = [record.attrs["account"], table.to_string(index=False, na_rep="-"), verdict]
    typer.echo("\n  ".join(["\n\n".join(parts), *faults]))

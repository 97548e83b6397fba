"""The options of every command that reads gauges, spelled once and quick to import.

A command decorated with `expand_options` takes a `GaugeFiles`, and perhaps a `StormOptions`, and
the command line shows their fields in that parameter's place.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

from bayesrain.io.gauges.layout import option
from bayesrain.io.read_options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, kw_only=True)
class GaugeFiles(ReadOptions):
    """The rain files, the table of gauges, and how to read them."""

    rain: Annotated[list[Path], typer.Argument(metavar="RAIN", help="Rain files or folders.")]
    gauges: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Gauge names with lon and lat, or x and y.")
    ] = None

    def read(self, *, require_positions: bool = True, tell: bool = True) -> xr.Dataset:
        """Read the record, and say on standard error what was understood."""
        from bayesrain.io.gauges import read_gauges

        record = read_gauges(**asdict(self), require_positions=require_positions)
        if tell:
            typer.echo(record.attrs["account"], err=True)
        return record


@dataclass(frozen=True, kw_only=True)
class StormOptions:
    """What counts as a storm, and whether faulty gauges take part."""

    dry_gap: str = option("TIME", "A storm ends after this long with no wet step.", "2h")
    min_depth: float = option("MM", "The least mean total of a storm.", 1.0)
    min_wet_gauges: int | None = option(
        "N", "A step is wet when this many gauges record rain [2, or 1 of two gauges or one].", None
    )
    cloudburst: float | None = option(
        "MM", "So much in an hour at any one gauge is a storm too [10].", None
    )
    drop_flagged: Annotated[
        bool | None,
        typer.Option(
            "--drop-flagged/--keep-flagged",
            help="Leave out faulty gauges and spells [fit drops them; storms keeps them].",
            show_default=False,
        ),
    ] = None

    def find(self, record: xr.Dataset, *, drop: bool = True) -> tuple[xr.Dataset, pd.DataFrame]:
        """The storms and the table of flags, which are also told. `drop` is the default."""
        from bayesrain.storms.record import quality
        from bayesrain.storms.record.separation import find_storms

        if drop if self.drop_flagged is None else self.drop_flagged:
            record, flags = quality.drop_faulty(record)
            heading = "Faulty gauges (--keep-flagged keeps them):"
        else:
            flags = quality.inspect_gauges(record).assign(action="kept")
            heading = "Faulty gauges (--drop-flagged leaves them out):"
        if len(flags):
            typer.echo("\n  ".join([heading, *quality.describe_flags(flags)]), err=True)
        rule = self.dry_gap, self.min_depth, self.min_wet_gauges
        return find_storms(record, *rule, cloudburst=self.cloudburst), flags


def _parameters(group: Any) -> list[inspect.Parameter]:
    hints = get_type_hints(group, include_extras=True)
    parameters = []
    # The files come before the options that they inherit.
    for each in sorted(fields(group), key=lambda each: each.name not in ("rain", "gauges")):
        hint, default = hints[each.name], inspect.signature(group).parameters[each.name].default
        if default == ():
            hint, default = list[str] | None, None
        if each.metadata:
            hint = Annotated[
                hint, typer.Option(f"--{each.name.replace('_', '-')}", **each.metadata)
            ]
        kind = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(each.name, kind, default=default, annotation=hint))
    return parameters


def expand_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass that `command` takes, and gather them again."""
    hints = get_type_hints(command, include_extras=True)
    groups: dict[str, Any] = {name: hint for name, hint in hints.items() if is_dataclass(hint)}
    parameters = []
    for name, own in inspect.signature(command).parameters.items():
        plain = own.replace(kind=own.KEYWORD_ONLY, annotation=hints[name])
        parameters += _parameters(groups[name]) if name in groups else [plain]

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{each.name: given.pop(each.name) for each in fields(group)})
        command(**given)

    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {each.name: each.annotation for each in parameters}
    return expanded

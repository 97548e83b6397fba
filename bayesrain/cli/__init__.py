"""The `bayesrain` command: thin wrappers over the Python interface."""

import atexit
import gc
import os
import pkgutil
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from bayesrain import __version__
from bayesrain.cli import commands
from bayesrain.errors import InputError


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayesrain {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Bayesian inference on point-process rainfall models."""


def build_app() -> typer.Typer:
    """Gather the modules of `bayesrain.cli.commands` into one application."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits 2, and a failure of the system 1, with one message."""
    # Batch systems stop a job with this signal. Exiting normally clears away unfinished drafts.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if arguments is None:
        # Importing and compiling make millions of objects that last. The process is ours, so it
        # can search them for garbage less often, and not at all as it ends.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        build_app()(arguments, prog_name="bayesrain")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        place = f"{error.filename}: " if error.filename else ""
        typer.echo(f"Error: {place}{cause}. Earlier results are untouched.", err=True)
        sys.exit(1)

"""What every long command does around its work: guard the output, resume, save and tell."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import typer

from bayesrain.cli.app import RUNNING
from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.checks import misses, tally
from bayesrain.inference.fit import Fit
from bayesrain.io.claims import hidden
from bayesrain.io.output import atomic_folder, write_csv

#: The last line of a report begins so, and names the command and the files that it wrote.
_STAMP = "<!-- bayesrain"


def tell(message: str) -> None:
    """Say something on standard error."""
    typer.echo(message, err=True)


def _earlier_run(out: Path) -> list[str]:
    """The command whose results are in `out`, and then its files; nothing if no report says."""
    if not (report := out / "report.html").is_file():
        return []
    last = report.read_text(encoding="utf-8", errors="replace").rpartition("\n")[2]
    return last.split()[2:-1] if last.startswith(_STAMP) else []


@contextmanager
def results_folder(
    out: Path, *, overwrite: bool, workers: int | None, scheduler: str | None, quiet: bool
) -> Iterator[tuple[Path, Compute]]:
    """Yield a draft of the folder `out`, and a Compute whose stages outlive an interruption."""
    stages, command = hidden(out.resolve(), "stages"), RUNNING.get()
    earlier, *replaced = _earlier_run(out) or [command]
    if overwrite and earlier != command:
        raise InputError(
            f"{out} holds the results of `bayesrain {earlier}`, whose report this command would "
            "replace. Give another --out."
        )
    with atomic_folder(out, overwrite=overwrite) as draft:
        yield draft, Compute(workers=workers, scheduler=scheduler, progress=not quiet, cache=stages)
        written = sorted(quote(path.name) for path in draft.iterdir())
        for report in draft.glob("report.html"):
            with report.open("a", encoding="utf-8") as file:
                file.write(f"\n{_STAMP} {command} {' '.join(written)} -->")
    # What only the earlier run wrote would pass for this one's.
    for path in out.iterdir():
        if quote(path.name) in set(replaced) - set(written):
            path.unlink()
    shutil.rmtree(stages, ignore_errors=True)
    tell(f"Results are in {out}")


def write_fit(folder: Path, fit: Fit, checks: pd.DataFrame, report: str) -> None:
    """Write the four files of a fit, and say how it went, convergence first."""
    fit.save(folder / "fit.nc")
    write_csv(fit.summary().reset_index(), folder / "summary.csv")
    write_csv(checks.reset_index(), folder / "checks.csv")
    (folder / "report.html").write_text(report, encoding="utf-8")
    tell(str(fit.convergence()))
    tell(tally(checks))
    for message in misses(checks)["message"]:
        tell(f"  - {message}")

"""Fixtures that all the tests share."""

import gc
import os
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from bayesrain.cli import main

ROOT = Path(__file__).parents[1]

# As the command does: compiling makes millions of objects that last.
gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data, which the project cannot ship."""
    folder = Path(os.environ.get("BAYESRAIN_DATA") or ROOT / "data")
    if not folder.is_dir():
        pytest.skip("needs real data: set BAYESRAIN_DATA to its folder")
    return folder


@pytest.fixture
def cli(capsys):
    """Run a command in this process; returns its exit code, output and messages."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def few_replicates(monkeypatch):
    """For tests that fit storms and judge no check. The usual 100 take a third of a short fit."""
    monkeypatch.setattr("bayesrain.storms.fit.replicate_count", lambda _: 6)


@pytest.fixture
def browser(tmp_path):
    """Open a page in headless Chromium; returns the document as the browser built it."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs Chromium on PATH")

    def open_page(path):
        flags = [
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            f"--user-data-dir={tmp_path / 'chromium'}",
        ]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags.append("--no-sandbox")
        command = [program, *flags, "--dump-dom", Path(path).resolve().as_uri()]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    return open_page

"""Runs that share a folder, are killed, fill the disk, or have nowhere to keep a cache."""

import base64
import errno
import os
import re
import subprocess
import sys
import time
import tomllib
from itertools import chain
from pathlib import Path

import numba
import numpy as np
import psutil
import pytest
import xarray as xr
from packaging.requirements import Requirement

from bayesrain import InputError, caches
from bayesrain.cli.run import results_folder
from bayesrain.io.grids import cf
from bayesrain.io.output import atomic_file, atomic_files, atomic_folder
from bayesrain.report import page

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and locks")
ROOT = Path(__file__).parents[1]


def python(script, *arguments, **variables):
    """Start a script that imports this copy of the package."""
    unset = ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME", "PYTENSOR_FLAGS")
    environment = {key: value for key, value in os.environ.items() if key not in unset}
    environment |= {"PYTHONPATH": str(ROOT)} | {key: str(value) for key, value in variables.items()}
    command = [sys.executable, "-c", script, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def test_a_second_run_into_one_folder_is_refused_until_the_first_ends(tmp_path):
    out = tmp_path / "out"
    with atomic_folder(out) as draft:
        (draft / "a").write_text("first")
        with pytest.raises(InputError, match="Another run"), atomic_folder(out, overwrite=True):
            pass
    assert (out / "a").read_text() == "first"
    with atomic_folder(out, overwrite=True) as draft:
        (draft / "a").write_text("second")
    assert (out / "a").read_text() == "second" and list(tmp_path.iterdir()) == [out]


def test_without_locks_the_later_run_still_replaces_nothing(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_locks)
    out = tmp_path / "out"
    with pytest.raises(InputError, match="already holds"), atomic_folder(out) as slow:
        (slow / "a").write_text("slow")
        with atomic_folder(out) as quick:
            (quick / "a").write_text("quick")
    assert (out / "a").read_text() == "quick" and list(tmp_path.iterdir()) == [out]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(InputError, match="already holds"), atomic_file(tmp_path / "a") as draft:
        draft.write_text("slow")
        (tmp_path / "a").write_text("quick")
    assert (tmp_path / "a").read_text() == "quick"


def test_a_draft_left_by_a_power_cut_is_cleared_and_not_published(tmp_path):
    (tmp_path / ".a.nc.draft/results").mkdir(parents=True)
    (tmp_path / ".a.nc.draft/results/half").touch()
    with atomic_files(tmp_path / "a.nc") as (draft,):
        draft.write_text("whole")
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


def test_a_folder_that_exists_holds_its_own_draft_so_no_copy_crosses_volumes(tmp_path):
    with atomic_folder(tmp_path) as draft:
        assert draft.is_relative_to(tmp_path)
        (draft / "a").touch()
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def fake_command(monkeypatch, name, *files, fail=None):
    def command(given: Path, out: Path):
        with results_folder(out, overwrite=True, workers=1, scheduler=None, quiet=True) as (to, _):
            for file in files:
                (to / file).write_text(name)
            if fail:
                fail()

    monkeypatch.setattr(f"bayesrain.cli.commands.{name}.command", command)


def test_overwrite_replaces_only_the_same_commands_report(tmp_path, monkeypatch, cli):
    fake_command(monkeypatch, "fit", "report.html")
    fake_command(monkeypatch, "design", "report.html")
    assert cli("fit", "x", tmp_path).code == cli("fit", "x", tmp_path).code == 0
    run = cli("design", "x", tmp_path)
    assert run.code == 2 and "results of `bayesrain fit`" in run.err
    assert (tmp_path / "report.html").read_text().startswith("fit")


def test_overwrite_removes_the_earlier_runs_other_files_and_no_more(tmp_path, monkeypatch, cli):
    (tmp_path / "paper.csv").write_text("mine")
    fake_command(monkeypatch, "fronts", "report.html", "areas.csv", "two words.csv")
    assert cli("fronts", "x", tmp_path).code == 0
    fake_command(monkeypatch, "fronts", "report.html", fail=lambda: (tmp_path / "x").read_text())
    assert cli("fronts", "x", tmp_path).code == 1 and (tmp_path / "areas.csv").exists()
    fake_command(monkeypatch, "fronts", "report.html")
    assert cli("fronts", "x", tmp_path).code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["paper.csv", "report.html"]


@pytest.mark.parametrize("given", ["areas.geojson", "."])
def test_overwrite_never_replaces_an_input(tmp_path, monkeypatch, cli, given):
    (tmp_path / "areas.geojson").write_text("mine")
    fake_command(monkeypatch, "areas", "a.csv", "areas.geojson")
    run = cli("areas", tmp_path / given, tmp_path)
    assert run.code == 2 and "is an input" in run.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("name", "file"),
    [("areas", "areas.geojson"), ("fit", "summary.csv"), ("fronts", "forecast.nc")],
)
def test_a_clash_with_an_input_is_refused_before_the_work(tmp_path, monkeypatch, cli, name, file):
    (tmp_path / file).write_text("mine")
    fake_command(monkeypatch, name, file, fail=lambda: pytest.fail("The work was done."))
    run = cli(name, tmp_path / file, tmp_path)
    assert run.code == 2 and "is an input" in run.err


def test_ctrl_c_inside_compiled_code_gives_no_traceback(tmp_path, monkeypatch, cli):
    def as_numba_does():
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    fake_command(monkeypatch, "fit", "fit.nc", fail=as_numba_does)
    assert cli("fit", "x", tmp_path).code == 130 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("quiet", [False, True])
def test_a_command_says_once_that_it_is_compiling(monkeypatch, cli, quiet):
    kernels = [numba.njit(lambda: 1), numba.njit(lambda: 2)]

    def command(quiet: bool = False):
        assert [each() for each in kernels] == [1, 2]

    monkeypatch.setattr("bayesrain.cli.commands.fit.command", command)
    assert cli("fit", *["--quiet"] * quiet).err.count("Compiling") == (not quiet)
    assert cli("fit").err == ""


LOST_INTERRUPT = """
import time, bayesrain.cli.commands.fit as fit
from bayesrain.cli import main

class Interrupted:
    def __del__(self):
        raise SystemExit  # As the handler of a batch system's stop does.

def command():
    Interrupted()
    for _ in range(500):
        time.sleep(0.01)

fit.command = command
main()
"""


def test_a_stop_that_lands_in_a_finaliser_still_stops_the_run():
    with python(LOST_INTERRUPT, "fit") as run:
        assert run.communicate() == ("", "") and run.returncode == 143


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [v for key, v in project["optional-dependencies"].items() if key != "dev"]
    needs = map(Requirement, chain(project["dependencies"], *extras))
    declared = {name.replace("-", "_") for need in needs for name in (need.name, *need.extras)}
    declared |= {"bayesrain", "PIL", "skimage", "sklearn", *sys.stdlib_module_names}
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "bayesrain").rglob("*.py"))
    found = re.findall(r"^ *(?:import (\w+)[\w., ]*$|from (\w+)[\w.]* import )", sources, re.M)
    assert {plain or source for plain, source in found} <= declared


KILLED = """
import os, sys, time
from pathlib import Path
from bayesrain.compute import Compute
from bayesrain.io.output import atomic_folder

def work(marks):
    (Path(marks) / str(os.getpid())).touch()
    time.sleep(300)

with atomic_folder(sys.argv[1]) as draft:
    (draft / "half").touch()
    Compute(workers=2).map(work, [sys.argv[2]] * 2, "", threads=False)
"""


def test_workers_end_with_a_killed_run_and_the_next_clears_its_draft(tmp_path):
    marks = tmp_path / "marks"
    marks.mkdir()

    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    with python(KILLED, tmp_path / "out", marks) as run:
        try:
            assert eventually(lambda: len(list(marks.iterdir())) == 2)
            family = psutil.Process(run.pid).children(recursive=True)
            assert len(list(tmp_path.iterdir())) == 2
        finally:
            run.kill()
        eventually(lambda: not any(map(lives, family)), 30)
        survivors = list(filter(lives, family))
        for survivor in survivors:
            survivor.kill()
    assert not survivors
    with atomic_folder(tmp_path / "out"):
        pass
    assert sorted(tmp_path.rglob("[!0-9]*")) == [marks, tmp_path / "out"]


FULL_DISK = """
import resource, signal, sys
from pathlib import Path
import numpy as np, xarray as xr
from bayesrain.io.netcdf_parts import write_parts
from bayesrain.io.output import atomic_files

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))
rng = np.random.default_rng(0)
parts = (xr.Dataset({"rain": (("time", "x"), rng.random((100, 100)))}) for _ in range(50))
try:
    with atomic_files(Path(sys.argv[1])) as (draft,):
        write_parts(parts, draft, ["time"])
except OSError as error:
    print(error.errno)
"""


def test_a_disk_that_fills_under_a_growing_file_is_an_error_and_leaves_nothing(tmp_path):
    with python(FULL_DISK, tmp_path / "rain.nc") as run:
        assert run.communicate() == (f"{errno.EFBIG}\n", "")
    assert run.returncode == 0 and not list(tmp_path.iterdir())


READ_ONLY = """
import sys
from contextlib import suppress
sys.path.insert(0, sys.argv[1])
if sys.argv[2] == "command":
    from bayesrain.cli import main
    with suppress(SystemExit):
        main(["--version"])
    import matplotlib.figure, pytensor
else:
    import os, bayesrain
    assert "NUMBA_CACHE_DIR" not in os.environ, "importing changes nothing"
    bayesrain.Compute
from kernels import double
print(double(21))
"""


@pytest.mark.parametrize("entry", ["command", "python"])
def test_a_read_only_install_with_no_home(tmp_path, entry):
    # A file in the way stops even root, whom permissions do not.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "kernels.py").write_text(
        "from bayesrain.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
    )
    with python(READ_ONLY, tmp_path, entry, HOME=os.devnull, TMPDIR=tmp_path) as run:
        out, err = run.communicate()
    assert out.split()[-1:] == ["42"], err
    assert "Matplotlib created a temporary" not in err
    assert any(tmp_path.glob("bayesrain-*/numba/*/*.nbi"))


def test_a_cache_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    shared = tmp_path / f"bayesrain-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(os, "environ", {"HOME": os.devnull, "MPLCONFIGDIR": "mine"})
    caches.use_writable_caches()
    assert Path(os.environ["NUMBA_CACHE_DIR"]).parent not in (shared, tmp_path)
    assert os.environ["MPLCONFIGDIR"] == "mine"


@pytest.mark.parametrize("name", ["東京", "กรุงเทพ", "मुंबई"])
def test_names_in_other_scripts_reach_the_reader_as_text(name):
    figure, axis = page.new_figure()
    axis.barh([name, "Zürich"], [1, 2])
    kind, content = page.picture(figure, "").uri.split(",")
    assert "svg" in kind and f">{name}</text>" in base64.b64decode(content).decode()


def test_other_figures_stay_png():
    figure, axis = page.new_figure()
    axis.set_title("Zürich, Αθήνα, Москва")
    assert page.picture(figure, "").uri.startswith("data:image/png")


def test_a_fault_of_xarray_is_not_called_a_damaged_file(tmp_path, monkeypatch):
    xr.Dataset({"a": ("x", np.ones(2))}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    monkeypatch.setattr(xr, "open_dataset", lambda source: None)
    with pytest.raises(TypeError, match="unexpected keyword"), cf.open_netcdf(tmp_path / "a.nc"):
        pass


@pytest.mark.parametrize(
    ("name", "broken"),
    [
        ("xarray", "2025.7.1"),
        ("typer", "0.18.0"),
        ("numba", "0.61.2"),
        ("cftime", "1.6.3"),
        ("numpy", "2.0.0"),
    ],
)
def test_versions_that_are_known_to_fail_are_not_admitted(name, broken):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {each.name: each.specifier for each in map(Requirement, project["dependencies"])}
    assert broken not in declared[name]

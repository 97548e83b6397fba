import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from bayesrain import Compute


def test_a_stage_resumes_and_is_rebuilt_when_changed_or_damaged(tmp_path):
    calls = []

    def make():
        calls.append(1)
        return xr.DataTree(xr.Dataset({"a": ("i", [1.0, 2.0])}))

    compute = Compute(cache=tmp_path)
    first = compute.stage("s", np.arange(3), make)
    assert compute.stage("s", np.arange(3), make).identical(first)
    assert len(calls) == 1
    next(tmp_path.iterdir()).write_bytes(b"damaged")
    assert compute.stage("s", np.arange(3), make).identical(first)
    compute.stage("s", np.arange(4), make)
    assert len(calls) == 3


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_real_cluster_gives_the_local_result_though_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    home, marker = os.getpid(), tmp_path / "killed"

    def task(seed):
        if seed == 5 and os.getpid() != home and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.random.default_rng(seed).random()

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", silence_logs=50, **options) as cluster:
        remote = Compute(scheduler=cluster.scheduler_address).map(task, range(12), "")
    assert marker.exists()
    assert remote == Compute(workers=1).map(task, range(12), "")
    assert remote == Compute(workers=3).map(task, range(12), "")


def test_help_imports_nothing_heavy():
    script = "import sys, bayesrain.cli as c; c.build_app(); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "typer" in run.stdout.split()
    assert not {"numpy", "pandas", "pymc"} & set(run.stdout.split())


def test_threads_never_meet_a_half_imported_jax(tmp_path):
    (tmp_path / "jax.py").write_text("import time\ntime.sleep(0.5)\nArray = 'whole'\n")
    script = """
import importlib.util, sys
from bayesrain import Compute
spec = importlib.util.spec_from_file_location("jax", "jax.py")
spec.loader = importlib.util.LazyLoader(spec.loader)
jax = sys.modules["jax"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(jax)
print(*Compute(workers=2).map(lambda _: jax.Array, range(2), ""))
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert run.stdout.split() == ["whole", "whole"], run.stderr

"""`bayesrain areas` by the paper's chain, and forecasts of many times."""

import json
import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from bayesrain import Compute
from bayesrain.areas import forecast as forecasting
from bayesrain.areas.field import CellShape
from bayesrain.areas.forecast import forecast_areas
from bayesrain.io.probabilities import read_probabilities

pytestmark = pytest.mark.xdist_group("areas")
TOWN = {"town": shapely.box(0, 0, 5, 5)}


@pytest.fixture
def run(cli, tmp_path, write_boxes):
    def run_paper(table, *options, boxes=None):
        table.to_csv(tmp_path / "p.csv", index=False)
        areas = write_boxes(tmp_path / "a.json", boxes or {"town": (10, 50, 10.1, 50.1)})
        inputs = (tmp_path / "p.csv", "--areas", areas, "--out", tmp_path / "out")
        return cli("areas", *inputs, "--paper", "--simulations", 500, "--quiet", *options)

    return run_paper


def hours(table, count):
    stamps = pd.date_range("2024-05-01", periods=count, freq="h")
    return pd.concat(
        table.assign(time=stamp, probability=table.probability * step / count)
        for step, stamp in enumerate(stamps)
    )


@pytest.fixture
def many(tmp_path, long_table):
    hours(long_table, 20).to_csv(tmp_path / "many.csv", index=False)
    return read_probabilities(tmp_path / "many.csv")


def test_outputs_agree_and_names_stay_text(run, long_table, tmp_path):
    name = "=1+1 <script>$\\x$"
    assert run(long_table, boxes={name: (10, 50, 10.1, 50.1)}).code == 0
    table = pd.read_csv(tmp_path / "out/areas.csv")
    assert list(table) == ["area", "threshold_mm", "probability", "low", "high"]
    assert table["threshold_mm"].tolist() == [0, 0.1, 0.5, 1, 3]
    assert set(table["area"]) == {f"'{name}"}
    properties = json.loads((tmp_path / "out/areas.geojson").read_text())["features"][0][
        "properties"
    ]
    assert properties["name"] == name
    assert properties["probability_0.5mm"] == table["probability"][2] > 0.4 * np.exp(-0.5)
    page = (tmp_path / "out/report.html").read_text()
    assert "<script>$" not in page
    assert "&lt;script&gt;$" in page
    assert "--overwrite" in run(long_table).err


def test_many_times_with_a_dry_one(run, long_table, tmp_path):
    assert run(hours(long_table, 5), "--first", 3, "--thresholds", "0.5").code == 0
    table = pd.read_csv(tmp_path / "out/areas.csv")
    assert table["time"].is_unique
    assert 0 == table["probability"][0] < table["probability"][1] < table["probability"][2]


@pytest.mark.parametrize("value", [0, 1])
def test_certain_forecasts(run, long_table, tmp_path, value):
    assert run(long_table.assign(probability=value)).code == 0
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out/areas.csv")["probability"], value, atol=0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "'far' is outside the stations' reach"),
        (("--radius", -1), "radius must be"),
        (("--members", 12), "leave out --paper"),
        (("--thresholds", "a"), "--thresholds"),
        (("--time", "2024-01-01"), "gives no times"),
    ],
)
def test_bad_input_leaves_nothing(run, long_table, tmp_path, options, message):
    result = run(
        long_table, *options, boxes={"near": (10, 50, 10.1, 50.1), "far": (50, 10, 51, 11)}
    )
    assert result.code == 2
    assert message in result.err
    assert not (tmp_path / "out").exists()


def test_an_area_is_blank_when_its_stations_are_missing(many):
    data = many.isel(time=[5, 6], station=[0, 5])
    data["probability"][0, 0] = np.nan
    home = {"home": shapely.Point(data["x"][0], data["y"][0])}
    found = forecast_areas(data, home, CellShape(), seed=1, reach=10, thresholds=[0])
    assert found.table()["probability"].isna().tolist() == [True, False]


def test_a_run_resumes_and_mends_a_damaged_stage(many, tmp_path, monkeypatch):
    options = {
        "seed": 1,
        "simulations": 100,
        "compute": Compute(workers=1, cache=tmp_path / "kept"),
    }
    whole = forecast_areas(many, TOWN, CellShape(), **options)
    min((tmp_path / "kept").iterdir()).write_bytes(b"damaged")
    calls, prepare = [], forecasting.prepare
    monkeypatch.setattr(forecasting, "prepare", lambda data: calls.append(1) or prepare(data))
    xr.testing.assert_equal(
        forecast_areas(many, TOWN, CellShape(), **options).results, whole.results
    )
    assert 0 < len(calls) <= 8


def test_a_cluster_that_loses_a_worker_gives_the_same_result(many):
    distributed = pytest.importorskip("distributed")
    options = {"seed": 1, "simulations": 100}
    local = forecast_areas(many, TOWN, CellShape(), **options)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0", host="127.0.0.1"
        ) as cluster,
    ):
        killed = []

        def kill_a_busy_worker():
            for _ in range(3000):
                if busy := [w for w in cluster.scheduler.workers.values() if w.processing]:
                    killed.append(cluster.workers[busy[0].name].pid)
                    os.kill(killed[0], signal.SIGKILL)
                    return
                time.sleep(0.01)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        compute = Compute(scheduler=cluster.scheduler_address)
        remote = forecast_areas(many, TOWN, CellShape(), **options, compute=compute)
        killer.join()
    assert killed
    xr.testing.assert_equal(remote.results, local.results)

"""Made-up files that are laid out like agencies' own, and real ones where they are at hand."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesrain import InputError, read_gauges

CASES = Path(__file__).parent / "cases"


@pytest.mark.parametrize("name", sorted(folder.name for folder in CASES.iterdir()))
def test_case(name, monkeypatch, answers, cli):
    """A case reads at once, or `asks` one message whose first answers give what is `expected`."""
    monkeypatch.chdir(CASES / name)
    case = json.loads(Path("case.json").read_text(encoding="utf-8"))
    if "fault" in case:
        assert re.search(case["fault"], cli("inspect", *case["args"]).out)
        return
    rain, *flags = case["args"]
    options = {k[2:].replace("-", "_"): v for k, v in zip(flags[::2], flags[1::2], strict=True)}
    options |= {"tip": float(options["tip"])} if "tip" in options else {}
    if "message" in case:
        with pytest.raises(InputError, match=case["message"]):
            read_gauges(rain, **options)
        return
    options |= answers(rain, **options) if case.get("asks") else {}
    record = read_gauges(rain, require_positions=False, **options)
    found = {
        "total_mm": pytest.approx(record["rain"].sum("time").to_pandas().to_dict(), rel=1e-4),
        "step_minutes": record.attrs["step_minutes"],
        "first_end": str(record["time"].values[0])[:19],
        "wettest_end": str(record["rain"].sum("gauge").idxmax().values)[:19],
        "missing": record["rain"].isnull().sum(),
    }
    assert case["expected"] == {key: found[key] for key in case["expected"]}


def rows(gauge, time, mm):
    return pd.DataFrame({"gauge": gauge, "time": time, "mm": mm})


def cemaden(path):
    t = pd.read_csv(path, sep=";", decimal=",")
    return rows(t["codEstacao"], pd.to_datetime(t["datahora"]).dt.ceil("10min"), t["valorMedida"])


def crn(path):
    t = pd.read_csv(path, sep=r"\s+", header=None, dtype={0: str, 1: str, 2: str})
    return rows(t[0], pd.to_datetime(t[1] + t[2], format="%Y%m%d%H%M"), t[9])


def dwd(path):
    t = pd.read_csv(path, sep=";")
    return rows(
        "5992", pd.to_datetime(t["MESS_DATUM"].astype(str), format="%Y%m%d%H%M"), t["RWS_10"]
    )


def ea(path):
    t = pd.read_csv(path)
    return rows(path.stem, pd.to_datetime(t["dateTime"]), t["value"])


def gsdr(path):
    mm = np.loadtxt(path, skiprows=21)
    # This copy has had faults put in, and five hours of 999 are among them.
    return rows(path.stem, pd.date_range("2006", periods=len(mm), freq="h"), mm).query("mm < 999")


def hpd(path):
    t = pd.read_csv(path, sep=r"\s+", skiprows=2, names=range(5), dtype={1: str})
    return rows(t[0], pd.to_datetime(t[1] + " " + t[2]), t[3] * 25.4)


def hpd_wide(path):
    found = [
        (pd.Timestamp(line[18:28]) + pd.Timedelta(hours=n + 1), int(line[34 + 16 * n :][:6]))
        for line in path.read_text().splitlines()[2:]
        for n in range(24)
    ]
    times, hundredths = zip(*found, strict=True)
    return rows("310301", times, np.array(hundredths) * 0.254)


def iem(path):
    t = pd.read_csv(path, parse_dates=["valid"]).loc[lambda t: t["valid"].dt.minute == 51]
    return rows("JFK", t["valid"], pd.to_numeric(t["p01i"].replace("T", "0"), "coerce") * 25.4)


def inmet(path):
    t = pd.read_csv(path, sep=";", decimal=",", skiprows=8, encoding="latin-1")
    time = pd.to_datetime(t["Data"] + t["Hora UTC"], format="%Y/%m/%d%H%M UTC")
    return rows(path.stem.split("_")[4], time, t.iloc[:, 2])


def knmi(path):
    t = pd.read_csv(path, skiprows=31, skipinitialspace=True)
    time = pd.to_datetime(t["YYYYMMDD"].astype(str)) + pd.to_timedelta(t["HH"], "h")
    return rows("260", time, t["RH"].clip(0) / 10)


def swmm(path):
    parts = ["year", "month", "day", "hour", "minute"]
    t = pd.read_csv(path, sep=r"\s+", names=["gauge", *parts, "in"], dtype={"gauge": str})
    return rows(t["gauge"], pd.to_datetime(t[parts]) + pd.Timedelta("1h"), t["in"] * 25.4)


def usgs(path):
    t = pd.read_csv(path, sep="\t", comment="#", dtype=str)[1:]
    lag = pd.to_timedelta(t["tz_cd"].map({"EST": 5, "EDT": 4}), "h")
    return rows(
        t["site_no"], pd.to_datetime(t["datetime"]) + lag, t["22_00045"].astype(float) * 25.4
    )


@pytest.mark.parametrize(
    "plain", [cemaden, crn, dwd, ea, gsdr, hpd, hpd_wide, iem, inmet, knmi, swmm, usgs]
)
def test_real_files_agree_with_a_plain_reading_at_every_step(real_data, plain):
    folder = real_data / "formats/gauges" / plain.__name__
    if not folder.is_dir():
        pytest.skip(f"needs a provider's own files in {folder}")
    record = read_gauges(folder, **({"units": "in"} if plain in (swmm, hpd) else {}))
    found = record["rain"].to_series().dropna()
    table = pd.concat(map(plain, folder.iterdir())).query("mm >= 0")
    expected = table.groupby(["time", "gauge"])["mm"].sum()
    np.testing.assert_allclose(found.reindex(expected.index), expected, atol=1e-4)
    others = found.drop(expected.index)
    assert (others == 0).all() if plain in (cemaden, hpd, hpd_wide, swmm) else others.empty

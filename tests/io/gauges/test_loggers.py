"""Tip logs, running totals, Campbell tables and breakpoints."""

import numpy as np
import pandas as pd
import pytest

from bayesrain import InputError, read_gauges
from bayesrain.io.gauges.counters import rises


@pytest.fixture
def tips(net):
    """Gauge A1's tips, each at its own second within its step."""
    rng = np.random.default_rng(2)
    counts = (net.rain["A1"] / 0.2).round().astype(int)
    early = np.concatenate([rng.choice(300, count, replace=False) for count in counts])
    return (counts.index.repeat(counts) - pd.to_timedelta(early, "s")).sort_values()


def wet_steps(record):
    return record["rain"].to_pandas().iloc[:, 0].loc[lambda mm: mm > 0].astype(float).round(4)


def assert_is_a1(record, net):
    assert wet_steps(record).to_dict() == net.rain["A1"].loc[lambda mm: mm > 0].to_dict()
    assert not record["rain"].isnull().any()


def hobo(tips, spelling):
    rows = [f"{n + 2},{time:{spelling}},{n + 1}.00," for n, time in enumerate(tips)]
    return "\r\n".join(
        [
            '\ufeff"Plot Title: A1"',
            '"#","Date Time, GMT-05:00","Event, units (LGR S/N: 1, SEN S/N: 1)","Host Connected"',
            f"1,{tips[0] - pd.Timedelta('3h'):{spelling}},0.00,",
            *rows,
            f"999,{tips[-1] + pd.Timedelta('9s'):{spelling}},,Logged",
        ]
    )


def test_two_downloads_of_a_hobo_logger(net, write, tips):
    files = [
        write("first.csv", hobo(tips[:30], "%m/%d/%y %I:%M:%S %p")),
        write("second.csv", hobo(tips, "%y-%m-%d %H:%M:%S")),
    ]
    with pytest.raises(InputError, match="--tip"):
        read_gauges(files)
    record = read_gauges(files, net.gauges, tip=0.2)
    assert_is_a1(record, net)
    assert record["gauge"].item() == "A1" and record.attrs["time_zone"] == "UTC-05:00"


@pytest.mark.parametrize("to_the_minute", [False, True])
def test_lists_of_tips(net, write, tips, to_the_minute, answers):
    table = pd.DataFrame({"time": tips.ceil("min") if to_the_minute else tips})
    assert_is_a1(read_gauges(write("times.csv", table), tip=0.2), net)
    assert_is_a1(read_gauges(write("bare.csv", table, header=False), tip=0.2), net)
    path = write("depths.csv", table.assign(gauge="A1", mm=0.2))
    assert_is_a1(read_gauges(path, **answers(path)), net)


def test_running_totals_at_each_step(net, write):
    days = net.rain.index.normalize()
    totals = net.rain.fillna(0).groupby(days).cumsum().round(1)
    totals = totals.add([500, 0, 20]).where(pd.Series(days == days[0], totals.index), totals)
    record = net.check(
        write("rain.csv", totals.to_csv()), expected=net.rain.fillna(0)[1:], values="cumulative"
    )
    assert "Resets of the running total: 3." in record.attrs["account"]


def test_rain_in_a_gap_of_a_running_total_is_missing(net, write):
    totals = net.rain.fillna(0).cumsum().round(1)
    expected = net.rain.fillna(0)
    expected.iloc[70:76] = np.nan
    path = write("rain.csv", totals.drop(totals.index[70:75]).to_csv())
    assert (
        "unknown times"
        in net.check(path, expected=expected[1:], values="cumulative").attrs["account"]
    )


@pytest.mark.parametrize(
    ("totals", "rain"),
    [
        ([30, 31, 0.2, 0.4], [1, 0.2, 0.2]),
        ([30, 0, 30.2], [0, 0.2]),
        ([30, 29.9, 30, 30.5], [0, 0, 0.5]),
        ([300, 90, 91], [np.nan, 1]),
        ([300, 0, 0, 0, 300, 301], [0, 0, 0, 0, 1]),
        ([300, 240, 240, 302], [np.nan] * 3),
        ([100, 97, 98, 99, 100], [0, 0, 0, 0]),
        ([30, 500, 30.2], [0, 0.2]),
        ([4, 0, 1, 3, 6], [0, 1, 2, 3]),
    ],
    ids=["reset", "dropout", "flicker", "drained", "dip", "wet dip", "sag", "spike", "refill"],
)
def test_counter_faults(totals, rain):
    np.testing.assert_allclose(rises(np.array(totals, dtype=float))[0], rain)


def test_a_logger_that_falls_silent(write):
    times = pd.date_range("2020-01-01", periods=200, freq="21599s").delete(slice(100, 140))
    rows = [f"77,{t:%m,%d,%Y,%H,%M,%S},{n // 10 * 0.04:.2f}\n" for n, t in enumerate(times)]
    rain = read_gauges(write("77.txt", "".join(rows)), units="in")["rain"].sel(gauge="77")
    assert rain.sel(time="2020-01-30").isnull().all() and (rain.sel(time="2020-01-02") == 0).all()
    assert rain.sum() == pytest.approx(14 * 1.016)


def test_campbell_toa5(net, write):
    head = (
        '"TOA5","B2","CR1000","1","OS","CPU:a.CR1","2","Five"\n'
        '"TIMESTAMP","RECORD","AirTC_Avg","Rain_Tot","WS_ms"\n'
        '"TS","RN","Deg C","inch","meters/second"\n"","","Avg","Tot","Smp"\n'
    )
    inches = (net.rain["B2"] / 25.4).astype(object).fillna('"NAN"')
    rows = [f'"{time}",{n},9.5,{value},2\n' for n, (time, value) in enumerate(inches.items())]
    net.check(write("logger.dat", head + "".join(rows)), expected=net.rain[["B2"]])


USDA = """#Breakpoint Data sorted by gage, depth in inches.
#Gage 2 was turned off 7/3/1990 and was turned back on 7/5/1990.
#Gage,Date,Time,Duration,Depth,Time_Est,Rainfall_Rate,Rainfall_Est
2,7/1/1990,23:52,0,0.00,N,3.0,N
2,7/1/1990,23:52,10,0.50,N,1.2,N
2,7/1/1990,23:52,15,0.60,N,0.0,N
2,7/9/1990,10:00,0,0.00,N,1.2,N
2,7/9/1990,10:00,5,0.10,N,0.0,N
"""


def test_usda_breakpoints(write):
    listed = write("list.csv", "gage,lon,lat\nRG001,-110,31\nRG002,-110.1,31.1\n")
    record = read_gauges(write("usda.csv", USDA), listed)
    assert record["gauge"].item() == "RG002"
    np.testing.assert_allclose(wet_steps(record) / 25.4, [0.15, 0.25, 0.16, 0.04, 0.1], rtol=1e-5)
    assert wet_steps(record).index[0] == pd.Timestamp("1990-07-01 23:55")
    rain = record["rain"]
    assert rain.sel(time="1990-07-04").isnull().all() and (rain.sel(time="1990-07-07") == 0).all()


def test_where_chooses_among_usda_breakpoints(write):
    other = "3,7/2/1990,10:00,0,0.00,N,1.2,N\n3,7/2/1990,10:00,5,0.30,N,0.0,N\n"
    record = read_gauges(write("usda.csv", USDA + other), where="Gage=3", require_positions=False)
    assert record["gauge"].values.tolist() == ["3"]
    assert record["rain"].sum() == pytest.approx(0.3 * 25.4)


KINEROS = """! Event of 7/9/90, times relative to 10:00
BEGIN GAGE 1
  X = 1000.0, Y = 0
  N = 3
  TIME DEPTH !(in)
  0 0.0
  5 0.0
  15 1.0
END
BEGIN GAGE 2
  X = 11000.0, Y = 0, N = 2
  TIME INTENSITY ! (in/hr)
  0 1.2
  5 0.0
END
"""


def test_kineros(write):
    record = read_gauges(write("storm.pre", KINEROS)).sel(time=slice("1990-07-09 10:05", None))
    np.testing.assert_allclose(record["rain"].T / 25.4, [[0, 0.5, 0.5], [0.1, 0, 0]], rtol=1e-5)
    np.testing.assert_allclose(record["x"], [0.3048, 3.3528])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (KINEROS[:-12], "cut short"),
        (KINEROS.replace("N = 3", "N = 4"), "3 rows, but N = 4"),
        (KINEROS.replace("  5 0.0\n  15", "  5 2.0\n  15"), "go down"),
        (USDA.replace("0.60", "0.40"), "line 6.*less than earlier"),
    ],
    ids=["cut", "count", "falling", "usda falling"],
)
def test_faulty_breakpoints(write, text, message):
    with pytest.raises(InputError, match=message):
        read_gauges(write("storm.txt", text))

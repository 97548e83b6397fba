"""Seeded property tests: the record depends on the rain, and not on how it was written down."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesrain import InputError, read_gauges

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=15)
SEEDS = st.integers(0, 2**32 - 1)


def read(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rain.csv")
        path.write_bytes(content)
        return read_gauges(path, require_positions=False, **options)["rain"].to_pandas()


@seeded
@given(
    seed=SEEDS,
    minutes=st.sampled_from([1, 5, 6, 15, 60]),
    long=st.booleans(),
    unit=st.sampled_from([("mm", 1), ("in", 25.4), ("cm", 10)]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "|."]),
    dates=st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"]),
    missing=st.sampled_from(["", "NaN", "-99"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Rain of 2020\n\n", "# a; b, c\n"]),
)
def test_any_spelling_in_any_order(
    seed, minutes, long, unit, marks, dates, missing, encoding, title
):
    rng = np.random.default_rng(seed)
    values = rng.poisson(0.7, (40, 3)) * 0.254
    values[rng.random(values.shape) < 0.1] = np.nan
    times = pd.date_range("2020-02-28 23:30", periods=40, freq=f"{minutes}min", name="time")
    rain = pd.DataFrame(values, times, ["Étang", "b 2", "17"])
    table = (rain / unit[1]).reset_index()
    if long:
        table = table.melt("time", var_name="gauge", value_name=f"rain ({unit[0]})")
    else:
        table = table.rename(columns={name: f"{name} ({unit[0]})" for name in rain})
    table = pd.concat([table, table[:5]]).sample(frac=1, random_state=rng)
    text = table[rng.permutation(table.columns)].to_csv(
        index=False, sep=marks[0], decimal=marks[1], date_format=dates, na_rep=missing
    )
    found = read((title + text).encode(encoding), encoding=encoding)
    np.testing.assert_array_equal(found.index, times)
    np.testing.assert_allclose(found[rain.columns], rain, atol=1e-5)


@seeded
@given(seed=SEEDS, step=st.sampled_from(["1min", "5min", "1h"]), capacity=st.integers(25, 200))
def test_a_counter_that_wraps_loses_no_tip(seed, step, capacity):
    seconds = np.cumsum(np.random.default_rng(seed).integers(1, 4000, 150))
    times = pd.Timestamp("2020-06-01") + pd.to_timedelta(seconds, "s")
    counts = pd.DataFrame({"time": times, "counter": np.arange(150) % capacity + 1})
    found = read(counts.to_csv(index=False).encode(), tip=0.2, step=step).iloc[:, 0]
    expected = times[1:].ceil(step).value_counts().reindex(found.index, fill_value=0) * 0.2
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert round(found.sum() / 0.2) == 149


ROWS = [f"2020-01-13 10:{5 * n:02},G{g},{n * g % 3 / 5}" for n in range(6) for g in (1, 2)]


@settings(seeded, max_examples=30)
@given(seed=SEEDS)
def test_damage_gives_a_record_or_a_message(seed):
    rng = np.random.default_rng(seed)
    content = bytearray("\n".join(["time,gauge,rain", *ROWS]).encode())
    for at in rng.integers(0, len(content) - 20, 2):
        content[at : at + rng.integers(6)] = rng.choice(list(b',;"\n#-.:/ 09e\xff'), 2).tolist()
    with contextlib.suppress(InputError):
        rain = read(bytes(content))
        assert rain.index.is_monotonic_increasing and not (rain < 0).any(axis=None)

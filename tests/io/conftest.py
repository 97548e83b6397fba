"""A small made-up network, and ways to write and read it."""

import ast
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bayesrain import InputError, read_gauges


@pytest.fixture
def write(tmp_path):
    """Write text, bytes or a DataFrame to a new file."""

    def to_file(name, content, **csv_options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False, **csv_options)
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return to_file


@pytest.fixture
def answers():
    """The options in the one message that stops a reading."""

    def first_answers(*files, **options):
        with pytest.raises(InputError, match="In Python: ") as stop:
            read_gauges(*files, require_positions=False, **options)
        call = ast.parse(f"f({str(stop.value).rpartition('In Python: ')[2]})", mode="eval")
        return {each.arg: ast.literal_eval(each.value) for each in call.body.keywords}

    return first_answers


@pytest.fixture
def net(write):
    """Three gauges for 12.5 hours across midnight, with a storm and one missing value."""
    times = pd.date_range("2021-03-13 18:05", periods=150, freq="5min", name="time")
    tips = np.zeros((150, 3))
    tips[60:90] = np.random.default_rng(0).poisson(2, (30, 3))
    tips[5, 1] = np.nan
    rain = pd.DataFrame((tips * 0.2).round(1), times, ["A1", "B2", "C3"])
    places = pd.DataFrame({"gauge": rain.columns, "lon": [4.9, 5, 4.95], "lat": [52, 52, 52.1]})
    wide, gauges = rain.reset_index(), write("gauges.csv", places)

    def check(files, listed=gauges, expected=rain, **options):
        """Read files and compare them with the network's rain."""
        record = read_gauges(files, listed, **options)
        found = record["rain"].to_pandas()
        assert sorted(found.columns) == sorted(expected.columns)
        np.testing.assert_array_equal(found.index, expected.index)
        np.testing.assert_allclose(found[expected.columns], expected, atol=1e-4)
        return record

    long = wide.melt("time", var_name="gauge", value_name="rain").dropna()
    return SimpleNamespace(
        rain=rain, wide=wide, long=long, places=places, gauges=gauges, check=check
    )

"""Faults in long records of one gauge or a few, where there is little to compare with."""

import numpy as np
import pytest

import bayesrain as br

YEAR = 8760


def faults(record):
    return br.inspect_gauges(record)[["gauge", "flag", "action"]].values.tolist()


@pytest.mark.parametrize("gauges", [1, 2, 3, 4])
@pytest.mark.parametrize("season", [(4,) * 12, (0,) * 6 + (12,) * 3 + (0,) * 3, (0.5,) * 12])
def test_good_records_are_left_alone_in_any_climate(hourly, gauges, season):
    assert faults(hourly(gauges, 6, season, seed=gauges)) == []


@pytest.mark.parametrize(("gauges", "dead"), [(2, 1), (3, 1), (4, 1), (4, 2)])
def test_dead_gauges_are_left_out(hourly, gauges, dead):
    record = hourly(gauges)
    record["rain"][:, :dead] = 0
    assert faults(record) == [[f"G{i}", "stuck", "left out"] for i in range(dead)]


@pytest.mark.parametrize("gauges", [1, 2, 5])
def test_years_of_zeros_at_every_gauge_are_missing(hourly, gauges):
    record = hourly(gauges, storms_a_month=(8,) * 12)
    record["rain"][YEAR:] = 0
    clean = br.drop_faulty(record)[0]["rain"]
    assert clean[YEAR:].isnull().all() and clean.sum() == pytest.approx(record["rain"].sum())
    assert clean.count() > 0.95 * YEAR * gauges


def test_a_dry_season_that_is_seen_once_is_no_outage(hourly):
    assert faults(hourly(1, 1, (15,) * 4 + (0,) * 8)) == []


@pytest.mark.parametrize("gauges", [3, 4, 7])
def test_one_gauge_far_too_wet_does_not_condemn_the_rest(hourly, gauges):
    record = hourly(gauges, 1)
    record["rain"][:, 0] *= 4
    assert faults(record) == [["G0", "disagrees", "left out"]]


@pytest.mark.parametrize("scale", [0.1 / 0.254, 0.5, 2])
@pytest.mark.parametrize(("gauges", "years"), [(3, 2), (5, 2), (5, 12)])
def test_a_spell_with_the_wrong_tip_is_missing(hourly, gauges, years, scale):
    record, spell = hourly(gauges, years), slice(YEAR // 2, 3 * YEAR // 2)
    record["rain"][spell, 2] *= scale
    missing = br.drop_faulty(record)[0]["rain"].isnull()
    assert missing[spell, 2].mean() > 0.8 and missing.sum() < 1.2 * YEAR


def test_a_lone_gauges_wrong_tip_is_told_from_a_new_gauge(hourly):
    record = hourly(1, 5, (8,) * 12)
    rain = record["rain"].values
    rain[YEAR : 2 * YEAR] *= 0.1 / 0.254
    rain[-YEAR:, 0] = np.diff(np.floor(rain[-YEAR:, 0].cumsum()), prepend=0)
    flags = br.inspect_gauges(record)
    assert flags["flag"].tolist() == ["stray"] and flags["end"].dt.year.tolist() == [2018]


@pytest.mark.parametrize(("burst", "found"), [([90], 1), ([40], 0), ([8, 90, 15], 0)])
def test_a_lone_gauges_spike_is_told_from_a_cloudburst(hourly, burst, found):
    record = hourly(1)
    record["rain"][100:103, 0] = [5, 25, 5]
    record["rain"][5000:5030] = 0
    record["rain"][5010 : 5010 + len(burst), 0] = burst
    assert faults(record) == [["G0", "spiking", "set to missing"]] * found


@pytest.mark.parametrize("ends", [(11.8, 0.6), (0.2, 11.8), (11.8, 0)])
def test_a_gap_filled_by_a_ramp_is_missing_again(hourly, ends):
    record = hourly(1, 1)
    record["rain"][5000:5040] = 0
    before = record["rain"].sum()
    record["rain"][5005:5032, 0] = np.linspace(*ends, 27).round(2)
    clean, flags = br.drop_faulty(record)
    assert flags["flag"].tolist() == ["filled"]
    assert clean["rain"].sum() - before == pytest.approx(11.8, abs=0.01)


def test_smooth_rain_is_no_ramp(hourly):
    record = hourly(1, 1)
    record["rain"][5000:5060, 0] = 12 * 0.93 ** np.arange(60)
    assert faults(record) == []

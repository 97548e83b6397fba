from types import SimpleNamespace

import numpy as np
import pytest

from bayesrain.inference.checks import check_table, predictive_check
from bayesrain.inference.diagnostics import Convergence
from bayesrain.report.common import by_subject, verdict

NARROW, WIDE = np.linspace(10, 20, 201), np.geomspace(1, 100, 201)
CONVERGED = SimpleNamespace(convergence=lambda: Convergence(1.0, 1000, 0.0))


def test_the_band_that_is_printed_is_the_band_that_is_tested():
    for observed in np.linspace(9.9, 20.1, 500):
        check = predictive_check("d", "depth", observed, NARROW)
        assert (check.low, check.high) == pytest.approx((10.05, 19.95))
        assert check.passed == (check.low <= observed <= check.high)
        assert f"({check.low:.3g} to {check.high:.3g})" in check.message


@pytest.mark.parametrize(
    ("observed", "finding", "miss"),
    [
        (12, "agrees with the depth", "25% too high"),
        (5, "overstates the depth", "3.0 times too high"),
        (25, "understates the depth", "40% too low"),
        (-1, "overstates the depth", "16 mm too high"),
    ],
)
def test_a_message_gives_the_way_and_size_of_a_miss(observed, finding, miss):
    message = predictive_check("d", "depth", observed, NARROW, "mm").message
    assert finding in message
    assert message.endswith(f"is {miss}.")


def test_a_pass_in_a_wide_band_is_called_powerless_and_its_miss_reaches_the_verdict():
    sharp = predictive_check("mean", "mean", 15, NARROW)
    blunt = predictive_check("variance", "variance", 34, WIDE)
    assert blunt.passed and not blunt.has_power and sharp.has_power
    assert verdict(CONVERGED, check_table([sharp])).level == "good"
    judged = verdict(CONVERGED, check_table([sharp, blunt]))
    assert judged.level == "caution"
    assert "1 had no power" in judged.headline
    assert ["3.4 times too low" in point for point in judged.points] == [True]


def test_checks_that_cannot_judge_do_not_make_a_good_verdict():
    assert verdict(CONVERGED, check_table([predictive_check("d", "", 1, [])])).level == "caution"


def test_each_subject_is_right_untested_or_has_its_worst_miss():
    cases = {"a": (15, NARROW), "b": (11, WIDE), "c1": (21, NARROW), "c2": (40, NARROW)}
    checks = check_table(predictive_check(name, name, *case) for name, case in cases.items())
    assert by_subject(checks, {"amounts": "a", "peaks": "b", "dry weather": "c."}) == [
        "The model reproduces: amounts.",
        "The checks had little power on: peaks.",
        f"Dry weather (2 of 2 checks fail). {checks['message']['c2']}",
    ]

"""Heavy rain at a single gauge, which the storm rule keeps however dry the others are."""

import numpy as np

from bayesrain.arrays import Bools, Floats, Ints
from bayesrain.jit import kernel


@kernel
def cloudburst_steps(rain: Floats, slots: Ints, step_minutes: float, depth: float) -> Bools:
    """The rows in which it rains at a gauge that catches `depth` mm within an hour.

    `rain` is (row, gauge) mm with no NaN, and `slots` numbers each row's step.
    """
    window = max(round(60 / step_minutes), 1)
    found, totals, oldest = np.zeros(len(rain), np.bool_), np.zeros(rain.shape[1]), 0
    # The margin keeps single-precision rounding from deciding a tie.
    least = depth * (1 - 1e-6)
    for row in range(len(rain)):
        while slots[oldest] <= slots[row] - window:
            for gauge in range(len(totals)):
                totals[gauge] -= rain[oldest, gauge]
            oldest += 1
        for gauge in range(len(totals)):
            totals[gauge] += rain[row, gauge]
            if totals[gauge] >= least:
                for earlier in range(oldest, row + 1):
                    found[earlier] |= rain[earlier, gauge] > 0
    return found

"""How well the model gives back the point probabilities that it was fitted to."""

import numpy as np
import pandas as pd

from bayesrain.arrays import Floats


def point_scores(given: Floats, modelled: Floats, thresholds: Floats) -> pd.DataFrame:
    """The paper's three scores for each threshold, which is the arrays' last axis (section 4)."""
    rows = []
    for index, threshold in enumerate(thresholds):
        pairs = pd.DataFrame(
            {"given": given[..., index].ravel(), "model": modelled[..., index].ravel()}
        )
        pairs = pairs.dropna()
        difference = pairs["model"] - pairs["given"]
        varies = len(pairs) > 1 and (pairs.std() > 1e-12).all()
        correlation = pairs["given"].corr(pairs["model"]) if varies else np.nan
        rows.append((threshold, difference.mean(), correlation, (difference**2).mean()))
    columns = ["threshold_mm", "bias", "correlation", "mean_squared_difference"]
    return pd.DataFrame(rows, columns=columns)

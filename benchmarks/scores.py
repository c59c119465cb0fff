"""The score of estimates of a known Te."""

import numpy as np


def score(te, estimate, low, high):
    """Accuracy and coverage. The interval score (Gneiting & Raftery 2007) charges for width and for misses."""
    estimate, low, high = (np.log(np.clip(np.nan_to_num(x, nan=1e3), 1e3, 300e3) / te) for x in (estimate, low, high))
    return {
        "median": float(np.exp(np.median(estimate))),
        "rms_log": float(np.sqrt(np.mean(estimate**2))),
        "coverage": float(np.mean((low <= 0) & (high >= 0))),
        "interval_score": float(np.mean(high - low + 40 * (np.maximum(low, 0) + np.maximum(-high, 0)))),
    }

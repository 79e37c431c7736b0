"""The mean of a figure over seeds, with Student's confidence interval."""

import math
import statistics
from collections.abc import Iterable
from typing import NamedTuple

from scipy.special import stdtrit

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    n: int
    mean: float = math.nan
    std: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan


def estimate(values: Iterable[float]) -> Estimate:
    """Of the values that are known. One value has no spread, and so no interval."""
    known = [float(value) for value in values if math.isfinite(value)]
    n = len(known)
    if n < 2:
        return Estimate(n, *known)
    mean, std = statistics.mean(known), statistics.stdev(known)
    half_width = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2)) * std / math.sqrt(n)
    return Estimate(n, mean, std, mean - half_width, mean + half_width)

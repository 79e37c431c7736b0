"""The mean of a metric over seeds, with Student's confidence interval."""

import math
import statistics
from collections.abc import Iterable
from typing import NamedTuple

from scipy.special import stdtrit

CONFIDENCE = 0.95
"""The customary level. The manual states it."""


class Estimate(NamedTuple):
    """The mean of `n` values, their sample standard deviation, and the interval. NaN if unknown."""

    n: int
    mean: float = math.nan
    std: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan


def estimate(values: Iterable[float]) -> Estimate:
    """Estimate the mean from the finite values. One value has no spread, and so no interval.

    The interval is mean ± t × std / √n, where t is the (1 + CONFIDENCE) / 2 quantile of Student's
    distribution with n − 1 degrees of freedom. SciPy calls that quantile function `stdtrit`.
    """
    known = [float(value) for value in values if math.isfinite(value)]
    n = len(known)
    if n < 2:
        return Estimate(n, *known)
    mean, std = statistics.mean(known), statistics.stdev(known)
    half_width = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2)) * std / math.sqrt(n)
    return Estimate(n, mean, std, mean - half_width, mean + half_width)

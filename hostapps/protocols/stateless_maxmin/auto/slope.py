"""Estimating the present slope of a running total that grows a packet at a time.

Such a total is a staircase around a straight line. Its *ripple* is how far it strays from the line.
An EWMA of its increments would pass some ripple on to every rate, or else be slow. A line fitted to
all the samples since the slope last changed follows a large change quickly, and grows exact while
nothing changes.

    total |               _/
          |             _/     the fit takes the newest samples that
          |   ___...---/       lie within the ripple of one line
          +------------|----|--> time
"""

import math
from collections import deque
from itertools import islice
from statistics import linear_regression

JITTER_S = 0.03
"""The variation in delay that callers allow for in the ripple. With less, a queue that comes and
goes would be read as a slope. With more, a true slope would take longer to show."""
_MAX_SAMPLES = 80
"""4 s at a router's pace of sampling. More would resolve a smaller slope, for more state."""
_MIN_SAMPLES = 8
"""A new slope must last this long, 0.4 s, or it may be only a change in some queue's delay."""
_ROUNDING_ERROR = 1e-9
"""Added to the ripple, so that samples on an exact line count as such when the ripple is zero."""


class SlopeEstimator:
    """A least-squares fit to the newest samples that lie on one line.

    Attributes:
        slope: The total's growth per second; 0 if that is too small to tell from the ripple.
    """

    def __init__(self) -> None:
        self.slope = 0.0
        self._times_s: deque[float] = deque(maxlen=_MAX_SAMPLES)
        self._totals: deque[float] = deque(maxlen=_MAX_SAMPLES)

    def sample(self, total: float, ripple: float, now: float) -> None:
        """Add a sample and update `slope`. `ripple` is in the unit of `total`."""
        self._times_s.append(now)
        self._totals.append(total)
        if max(self._totals) - min(self._totals) <= ripple / 2:
            self.slope = 0.0
        elif (count := self._straight_samples(ripple + _ROUNDING_ERROR)) >= _MIN_SAMPLES:
            # The oldest quarter is left out: it may be from before the slope changed.
            ages_s, rises = zip(*self._newest(count - count // 4), strict=True)
            slope = linear_regression(ages_s, rises).slope
            self.slope = slope if abs(slope) * ages_s[-1] > ripple / 2 else 0.0

    def _newest(self, count: int) -> list[tuple[float, float]]:
        """The age of each of the newest samples, and how much the total has risen since."""
        now, total = self._times_s[-1], self._totals[-1]
        samples = zip(reversed(self._times_s), reversed(self._totals), strict=True)
        return [(now - time_s, total - then) for time_s, then in islice(samples, count)]

    def _straight_samples(self, ripple: float) -> int:
        """How many of the newest samples lie within `ripple` of one line through the newest."""
        min_slope, max_slope = -math.inf, math.inf
        for count, (age_s, rise) in enumerate(self._newest(_MAX_SAMPLES)):
            if age_s > 0:
                min_slope = max(min_slope, (rise - ripple) / age_s)
                max_slope = min(max_slope, (rise + ripple) / age_s)
                if min_slope > max_slope:
                    return count
        return len(self._times_s)

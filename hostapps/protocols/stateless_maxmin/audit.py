"""Finding out how far a counter is off, from the packets that it should describe."""

import math
from collections import deque
from itertools import islice
from statistics import linear_regression

_SAMPLES = 80
_LEAST_SAMPLES = 8
"""A bend must last this long, or it may be only a change in some queue's delay."""
_MEMORY_S = 1.0
JITTER_S = 0.03


class Trend:
    """The present slope of a total that grows a packet at a time.

    It is fitted to as many of the newest samples as lie on one line, so it follows a large
    change at once, and grows exact while nothing changes. A slope lost in the ripple is 0.
    """

    def __init__(self) -> None:
        self.slope = 0.0
        self._times_s: deque[float] = deque(maxlen=_SAMPLES)
        self._totals: deque[float] = deque(maxlen=_SAMPLES)

    def sample(self, total: float, ripple: float, now: float) -> None:
        """`ripple` is how far the total can stray from its line."""
        self._times_s.append(now)
        self._totals.append(total)
        if max(self._totals) - min(self._totals) <= ripple / 2:
            self.slope = 0.0
        elif (count := self._straight_samples(ripple + 1e-9)) >= _LEAST_SAMPLES:
            # The oldest of them may be from before a bend.
            ages_s, rises = zip(*self._newest(count - count // 4), strict=True)
            slope = linear_regression(ages_s, rises).slope
            self.slope = slope if abs(slope) * ages_s[-1] > ripple / 2 else 0.0

    def _newest(self, count: int) -> list[tuple[float, float]]:
        """Ages, and how much the total has risen since."""
        now, total = self._times_s[-1], self._totals[-1]
        samples = zip(reversed(self._times_s), reversed(self._totals), strict=True)
        return [(now - time_s, total - then) for time_s, then in islice(samples, count)]

    def _straight_samples(self, ripple: float) -> int:
        """How many of the newest samples lie within `ripple` of one line through the newest."""
        lowest, highest = -math.inf, math.inf
        for count, (age_s, rise) in enumerate(self._newest(_SAMPLES)):
            if age_s > 0:
                lowest = max(lowest, (rise - ripple) / age_s)
                highest = min(highest, (rise + ripple) / age_s)
                if lowest > highest:
                    return count
        return len(self._times_s)


class AuditedSum:
    """A sum over sessions, such as their number or their rates, with no record of its terms.

    Sessions declare changes to their terms, which keeps the sum exact until a declaration is
    lost or a session vanishes. So each packet also vouches for its session's term over the time
    since the packet before it. The balance of what was vouched for against what was declared
    stays level while the sum is right. Otherwise its slope is the error.
    """

    def __init__(self) -> None:
        self.value = 0.0
        """The declared sum, corrected."""
        self._declared = 0.0
        self._error = Trend()
        self._balance = 0.0
        self._balanced_s = 0.0
        self._unvouched = 0.0
        self._audited_s = 0.0

    def declare(self, change: float, now: float) -> None:
        self._balance -= self._declared * (now - self._balanced_s)
        self._balanced_s = now
        self._declared += change
        self.value = self._declared + self._error.slope

    def vouch(self, term: float, span_s: float) -> None:
        self._balance += term * span_s
        self._unvouched += term * span_s * min(span_s, _MEMORY_S) / _MEMORY_S

    def audit(self, now: float) -> None:
        self.declare(0.0, now)
        # The balance ripples by one packet of each session, and by the jitter of their delays.
        ripple = self._unvouched + JITTER_S * max(self.value, self._declared, 0.0)
        self._unvouched *= max(0.0, 1 - (now - self._audited_s) / _MEMORY_S)
        self._audited_s = now
        self._error.sample(self._balance, ripple, now)
        self.value = self._declared + self._error.slope

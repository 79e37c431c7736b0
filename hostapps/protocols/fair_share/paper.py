"""The published one-bit scheme (Yousefi'zadeh, Fazel and Jafarkhani, Section III-A).

Each link marks at random, the more often the smaller its share. The marks of all links add up,
so a receiver's estimate is near the least share only if the power N is large, and then nearly
every packet is marked, or none.
"""

import math
from collections import deque

from hostapps.protocols.fair_share.options import FairShareOptions


def marking_probability(share_mbps: float, options: FairShareOptions) -> float:
    """The intermediate node's algorithm."""
    if share_mbps <= 0:
        return 1.0
    log_b, log_c = _coefficients(options)
    phi = (log_c - math.log(share_mbps)) / log_b  # Eq. 14, with λ = 1 / share
    return -math.expm1(-(min(max(phi, 0.0), 2.0) ** options.power))


class MarkCounter:
    """The end node's algorithm, over the latest packets."""

    def __init__(self, options: FairShareOptions) -> None:
        self._options = options
        self._marks: deque[bool] = deque()
        self._marked = 0

    def observe(self, threshold_mbps: float, marked: bool) -> None:
        self._marks.append(marked)
        self._marked += marked
        if len(self._marks) > self._options.window:
            self._marked -= self._marks.popleft()

    @property
    def share_mbps(self) -> float:
        options, count = self._options, len(self._marks)
        # Half a packet keeps the logarithms finite when all packets are marked, or none.
        unmarked = min(max(count - self._marked, 0.5), count - 0.5) / count if count else 0.5
        theta = math.pow(-math.log(unmarked), 1 / options.power)  # Eq. 19
        log_b, log_c = _coefficients(options)
        log_share = min(log_c - theta * log_b, math.log(options.max_share))
        return max(math.exp(log_share), options.min_share)


def _coefficients(options: FairShareOptions) -> tuple[float, float]:
    """ln b and ln C."""
    log_b = math.log(options.max_share / options.min_share) / (2 * options.epsilon)  # Eq. 16
    return log_b, math.log(options.max_share) + (1 - options.epsilon) * log_b  # Eq. 17

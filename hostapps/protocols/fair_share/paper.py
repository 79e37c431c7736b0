"""`tuning: paper`: the one-bit scheme of Yousefi'zadeh, Fazel and Jafarkhani, Section III-A.

A link maps a session's share to a number φ near 1, which is larger for a smaller share (Eq. 14). It
marks the session's packets at random, with probability 1 − exp(−φ^N). The power N is a constant.
The fraction of packets that cross a whole path unmarked is then exp(−Σ φ^N) (Eqs. 18 and 19). For a
large N the largest φ dominates that sum, so a receiver can solve for that φ, and then for its
share.

The estimate is near the least share only if N is large, and then nearly every packet is marked,
or none. With a small N the links of a path add up, and the estimate is too low.
"""

import math
from collections import deque

from hostapps.protocols.fair_share.options import FairShareOptions

_MAX_PHI = 2.0
"""Keeps φ^N within a float for N up to 1,000. Shares in range have φ below 1 + ε (Eq. 15)."""


def marking_probability(share_mbps: float, options: FairShareOptions) -> float:
    """The paper's intermediate node algorithm: how often a link marks a session's packets."""
    if share_mbps <= 0:
        return 1.0
    log_b, log_c = _coefficients(options)
    phi = (log_c - math.log(share_mbps)) / log_b  # Eq. 14, with λ = 1 / share
    return -math.expm1(-(min(max(phi, 0.0), _MAX_PHI) ** options.power))


class MarkRateEstimator:
    """The paper's end node algorithm: the least share, from the marks in a sliding window."""

    def __init__(self, options: FairShareOptions) -> None:
        self._options = options
        self._marks: deque[bool] = deque()
        self._marked = 0

    def observe(self, threshold_mbps: float, marked: bool) -> None:
        """Count a packet. The threshold is unused: only `auto`'s estimator needs it."""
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
    """ln b and ln C, the constants that map the range of shares onto φ from 1 − ε to 1 + ε."""
    log_b = math.log(options.max_share / options.min_share) / (2 * options.epsilon)  # Eq. 16
    return log_b, math.log(options.max_share) + (1 - options.epsilon) * log_b  # Eq. 17

"""One bit that carries the exact minimum.

Each packet holds a threshold, and a link marks it if the session's share there is lower. So a
packet arrives unmarked just when the least share on its way is at least its threshold. The source
moves the threshold from packet to packet, and a receiver moves its estimate to any threshold
whose mark contradicts it.
"""

import math
from collections.abc import Sequence
from random import Random

_NEAREST, _COARSE, _FARTHEST = 0.002, 0.3, 3.0
"""Distances between a threshold and a single-rate session's rate, as logarithms."""
_JUST_BELOW = 1 - 1e-5


class ThresholdTracker:
    """A receiver's estimate of its least share."""

    def __init__(self, guess_mbps: float) -> None:
        self.share_mbps = guess_mbps

    def observe(self, threshold_mbps: float, marked: bool) -> None:
        if marked:
            self.share_mbps = min(self.share_mbps, threshold_mbps * _JUST_BELOW)
        else:
            self.share_mbps = max(self.share_mbps, threshold_mbps)


class Thresholds:
    """The source's choice of thresholds, spread evenly by an irrational stride."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self._turn = random.random()
        self._nearest = _COARSE

    def refocus(self, before_mbps: float, after_mbps: float) -> None:
        """After each round: spend no packets on fine distances while the rate moves far."""
        stride = abs(math.log(after_mbps / before_mbps)) if before_mbps and after_mbps else math.inf
        self._nearest = min(max(stride / 8, self._nearest / 2, _NEAREST), _COARSE)

    def around(self, rate_mbps: float) -> float:
        """Single-rate: every order of distance from the rate, either way, is as likely."""
        side = 2 * self._next() - 1
        distance = self._nearest * (_FARTHEST / self._nearest) ** abs(side)
        return rate_mbps * math.exp(math.copysign(distance, side))

    def above(self, label_mbps: float) -> float:
        """Multirate: only those faster than its label get a packet, so it asks above that.

        Of any receiver's packets, one in 200 then asks within each 1% of its rate, however
        many receivers there are and however their rates differ.
        """
        return label_mbps / max(self._next(), 0.02)

    def among(self, rates_mbps: Sequence[float]) -> float:
        """Replicated media: only the streams' rates matter, and the first ones given most."""
        return rates_mbps[int(self._next() ** 2 * len(rates_mbps))]

    def below(self, demand_mbps: float) -> float:
        """Pilots, which also reach those who get no data: anywhere up to the demand."""
        return demand_mbps * self._random.random() ** 3

    def _next(self) -> float:
        self._turn = (self._turn + math.sqrt(2)) % 1
        return self._turn

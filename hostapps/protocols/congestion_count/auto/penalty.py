"""A price as a penalty, price / K, in the byte or in the ECN bits; and the pace of feedback."""

import math

from hostapps.protocols.congestion_count.packets import FORMAT, RATE
from hostapps.units import mbps
from hostapps.wire import CE, FRAME_OVERHEAD_BYTES

BYTE_STEPS = 100
"""The byte counts hundredths, so it holds a price of up to 2.55 K."""
LAGS_PER_RESPONSE = 2.5
"""A loop corrects an error over this many of its delays, which leaves it well damped."""
LONGEST_LAG_S = 8.0

_MOST_MARKED = 5 / 6
"""Eq. 12's cap, at about the same price."""
_LONGEST_WINDOW_S = 1.0
_RATE_PACKET_MBIT = mbps(FORMAT.up_bytes[RATE] + FRAME_OVERHEAD_BYTES, 1)
_STEADY_SHARE, _MOVING_SHARE = 0.01, 0.05
_MOVE, _MOVING_S = 0.25, 0.75
_SHORTEST_GAP_S, _LONGEST_GAP_S = 0.025, 0.25


def mark_probability(penalty: float) -> float:
    """Sec. VI-D with θ = 1/2, for a penalty that need not be whole."""
    return 1 - math.exp2(-penalty)


class PriceReader:
    """The price that arriving packets tell: at once by the byte, or from many marks.

    Marks are spread evenly, so their noise is of high frequency, and two short averages in a
    row remove it far better than one long one. Each spans `window` packets.
    """

    def __init__(self, feedback: str, window: int) -> None:
        self.price = 0.0
        self.window = window if feedback == "ecn" else 0
        self.lag_s = 0.0
        """How old the marks behind `price` are, on average."""
        self._marked = [0.0, 0.0]
        self._octaves: list[float] = []
        self._read_s = 0.0

    def read(self, penalty: int, ecn: int, scale: float, now: float) -> float:
        if not self.window:
            self.price = penalty * scale / BYTE_STEPS
            return self.price
        if not self._octaves:
            self._octaves, self._read_s = [math.log2(scale)] * 2, now
        gap_s, self._read_s = now - self._read_s, now
        # Sparse packets must not keep an old price alive for long.
        gain = min(0.25, max(1 / self.window, gap_s / _LONGEST_WINDOW_S))
        self.lag_s = (1 - gain) * (self.lag_s + 2 * gap_s)
        for stages, value in (self._marked, ecn == CE), (self._octaves, math.log2(scale)):
            stages[0] += gain * (value - stages[0])
            stages[1] += gain * (stages[0] - stages[1])
        penalty_estimate = -math.log2(1 - min(self._marked[1], _MOST_MARKED))  # Eq. 12
        self.price = penalty_estimate * math.exp2(self._octaves[1])
        return self.price


class Pace:
    """The gap between rate packets. They take 1% of the rate, or half of what `utilization`
    leaves free if that is more, and 5% while the rate is moving fast.
    """

    def __init__(self, utilization: float) -> None:
        self._steady_share = min(max(_STEADY_SHARE, (1 - utilization) / 2), _MOVING_SHARE)
        self.gap_s = _SHORTEST_GAP_S
        self._anchor_mbps = 0.0
        self._moved_s = -math.inf

    def has_moved(self, rate_mbps: float) -> bool:
        return abs(rate_mbps - self._anchor_mbps) > _MOVE * self._anchor_mbps

    def sent(self, rate_mbps: float, now: float) -> None:
        if self.has_moved(rate_mbps):
            self._anchor_mbps, self._moved_s = rate_mbps, now
        share = _MOVING_SHARE if now - self._moved_s < _MOVING_S else self._steady_share
        gap_s = _RATE_PACKET_MBIT / (share * rate_mbps) if rate_mbps else math.inf
        self.gap_s = max(_SHORTEST_GAP_S, min(gap_s, _LONGEST_GAP_S))


def age_s(echo_us: int, clock_us: float) -> float:
    """How far an echo lies behind the source's clock, which wraps. Zero is no echo."""
    age_us = (clock_us - echo_us) % 2**32
    return min(age_us / 1e6, LONGEST_LAG_S) if echo_us and age_us < 2**31 else 0.0


def echo_us(clock_us: float, age_s: float) -> int:
    return int(clock_us - age_s * 1e6) % 2**32

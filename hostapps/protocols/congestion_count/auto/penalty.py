"""How a price travels as a penalty, price / K: in the penalty byte, or in the ECN bits."""

import math

from hostapps.wire import CE

BYTE_STEPS = 100
"""The byte counts hundredths of K, so it holds a price of up to 2.55 K."""

_MAX_MARKED_SHARE = 5 / 6
"""Eq. 12 is infinite if all packets are marked. This caps it at 2.58 K, about as the byte does."""
_MAX_WINDOW_S = 0.5
"""Where packets are sparse, an average spans only this time. A longer one has less noise, but a
slow session would then take tens of seconds to follow a change."""
_GAP_EWMA_GAIN = 1 / 8
"""Smooths the gap between packets, as TCP does its RTT. Weighing each mark by its own gap would
undo the even spread of the marks, since queues and thinning make the gaps uneven."""
_MAX_EWMA_GAIN = 0.25
"""However sparse the packets, an average spans four. One mark alone says little of a price."""


def mark_probability(penalty: float) -> float:
    """The share of packets to mark: Sec. VI-D with θ = 1/2, for a penalty of any real value."""
    return 1 - math.exp2(-penalty)


class PriceEstimator:
    """Recovers the price from arriving packets: from each one's byte, or from many ECN marks.

    Marks are spread evenly, so their noise is of high frequency, and two short EWMAs in series
    remove it far better than one long one. Each spans `window_packets`. K passes through the same
    filter, so that the marks are scaled by the K with which they were made.
    """

    def __init__(self, feedback: str, window_packets: int) -> None:
        self.price = 0.0
        self.uses_ecn = feedback == "ecn"
        self.lag_s = 0.0
        """The filter's delay: the mean age of the marks behind `price`."""
        self._window_packets = window_packets
        # Each holds the outputs of the first and the second EWMA.
        self._marked_share = [0.0, 0.0]
        self._log_scale: list[float] = []
        self._read_s = self._mean_gap_s = 0.0

    def read(self, penalty: int, ecn: int, scale: float, now: float) -> float:
        """Take one packet's penalty byte, ECN bits and K, and return the new estimate."""
        if not self.uses_ecn:
            self.price = penalty * scale / BYTE_STEPS
            return self.price
        if not self._log_scale:
            self._log_scale, self._read_s = [math.log2(scale)] * 2, now
        gap_s, self._read_s = now - self._read_s, now
        self._mean_gap_s += _GAP_EWMA_GAIN * (min(gap_s, _MAX_WINDOW_S) - self._mean_gap_s)
        gain = min(_MAX_EWMA_GAIN, max(1 / self._window_packets, self._mean_gap_s / _MAX_WINDOW_S))
        self.lag_s = (1 - gain) * (self.lag_s + 2 * gap_s)  # Both stages have aged by the gap.
        for stages, value in (self._marked_share, ecn == CE), (self._log_scale, math.log2(scale)):
            stages[0] += gain * (value - stages[0])
            stages[1] += gain * (stages[0] - stages[1])
        penalty_estimate = -math.log2(1 - min(self._marked_share[1], _MAX_MARKED_SHARE))  # Eq. 12
        self.price = penalty_estimate * math.exp2(self._log_scale[1])
        return self.price

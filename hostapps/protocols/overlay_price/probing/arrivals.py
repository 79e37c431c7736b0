"""What a receiver can tell from the stream alone: whether it stands in a queue, and its rate."""

import math
from typing import NamedTuple

from hostapps.units import mbps

_WINDOW_S = 0.25
_WINDOW_PACKETS = 20
_LONGEST_WINDOW_S = 1.0
_STANDING_S = 0.02
_STANDING_FRAMES = 3
_ALWAYS_STANDING_S = 0.06
_LONG_QUEUE_S = 0.08
_GROWTH = 0.99
_FAST_GROWTH = 0.88
_GROWING_WINDOWS = 3
"""A probe also leaves a queue, but one that soon stops growing and drains by itself."""
_SHORT_QUEUE_S = 0.002
_OVERFLOW_LOSS = 0.03
"""With this much loss even a short queue counts, since the link may allow no longer one."""
_IDLE_DELAY_LIFE_S = 60.0
"""Two clocks drift apart, so the delay of an empty path is learned anew."""
_STALL_S = 0.012
_STALL_GAPS = 1.6
"""A gap this much longer than those before is taken for a stall of some machine on the way."""
_WRAP = 1 << 32


class Arrivals(NamedTuple):
    """One window of a stream. The queue is the shortest wait of any packet in it."""

    queue_s: float
    sent_mbps: float
    delivered_mbps: float
    lost_share: float

    @property
    def is_sound(self) -> bool:
        return min(self) >= 0 and self.sent_mbps > 0 < self.delivered_mbps and sum(self) < math.inf


class ArrivalWatch:
    def __init__(self) -> None:
        self._first: tuple[int, int, float] | None = None
        """The sequence number, sending time and arrival of the packet that opened the window."""
        self._sent_s = 0.0
        """That sending time on the sender's clock, unwrapped."""
        self._growing_windows = 0
        self._packets = 0
        self._bytes = 0
        self._least_delay_s = math.inf
        self._idle_delays_s = [math.inf, math.inf]
        self._idle_renewed_s = 0.0
        self._last_s = self._longest_gap_s = 0.0
        self._usual_gap_s = math.inf

    def take(
        self, sequence: int, sent_us: int, frame_bytes: int, arrived_s: float
    ) -> Arrivals | None:
        """Note a packet. At the end of a window, sum it up."""
        if self._first is None:
            self._first = sequence, sent_us, arrived_s
            self._idle_delays_s[1] = self._idle_renewed_s = self._last_s = arrived_s
            return None
        first_sequence, first_us, first_arrived_s = self._first
        sent_packets = (sequence - first_sequence) % _WRAP
        if sent_packets > _WRAP // 2:
            return None  # It was overtaken, and belongs to an earlier window.
        sending_s = (sent_us - first_us) % _WRAP / 1e6
        if arrived_s - self._last_s > self._longest_gap_s:
            self._longest_gap_s = arrived_s - self._last_s
        self._last_s = arrived_s
        self._packets += 1
        self._bytes += frame_bytes
        self._least_delay_s = min(self._least_delay_s, arrived_s - self._sent_s - sending_s)
        span_s = arrived_s - first_arrived_s
        if span_s < (_WINDOW_S if self._packets >= _WINDOW_PACKETS else _LONGEST_WINDOW_S):
            return None

        queue_s = self._least_delay_s - self._idle_delay_s(arrived_s)
        delivered_mbps = mbps(self._bytes, span_s)
        sent_mbps = mbps(self._bytes * sent_packets / self._packets, max(sending_s, 1e-6))
        standing_s = _STANDING_S + _STANDING_FRAMES * span_s / self._packets
        overflows = sent_packets - self._packets > max(1, _OVERFLOW_LOSS * sent_packets)
        lost_share = max(0.0, 1 - self._packets / max(1, sent_packets))
        self._first = sequence, sent_us, arrived_s
        self._sent_s += sending_s
        self._packets = self._bytes = 0
        self._least_delay_s = math.inf
        if self._has_stalled():
            return None
        if queue_s < (_SHORT_QUEUE_S if overflows else min(standing_s, _ALWAYS_STANDING_S)):
            self._growing_windows = 0
        elif overflows or queue_s > _LONG_QUEUE_S or delivered_mbps < _FAST_GROWTH * sent_mbps:
            self._growing_windows = _GROWING_WINDOWS
        elif self._growing_windows < _GROWING_WINDOWS:
            is_growing = delivered_mbps < _GROWTH * sent_mbps
            self._growing_windows = self._growing_windows + 1 if is_growing else 0
        return Arrivals(queue_s, sent_mbps, delivered_mbps, lost_share)

    @property
    def is_alarmed(self) -> bool:
        """Whether the stream stands in a queue. Once true, it stays so until that has drained."""
        return self._growing_windows == _GROWING_WINDOWS

    def _has_stalled(self) -> bool:
        """End the window's count of gaps. Gaps that recur are the stream's own, and no stall."""
        longest_s, self._longest_gap_s = self._longest_gap_s, 0.0
        has_stalled = longest_s > _STALL_S + _STALL_GAPS * self._usual_gap_s
        self._usual_gap_s = min(longest_s, _STALL_S + 2 * _STALL_GAPS * self._usual_gap_s)
        return has_stalled

    def _idle_delay_s(self, now: float) -> float:
        idle = self._idle_delays_s
        if now > self._idle_renewed_s + _IDLE_DELAY_LIFE_S:
            idle[:] = idle[1], math.inf
            self._idle_renewed_s = now
        idle[1] = min(idle[1], self._least_delay_s)
        return min(idle)

"""What a receiver can tell from the stream alone.

Each packet states when it was sent and at what rate. Packets are judged in *windows* of 0.1 s:

    queue     = the least one-way delay in the window - the least ever seen - the jitter
    slope     = how fast the mean one-way delay rises, in seconds a second
    arrived   = the stated rate × (1 - slope)

The two hosts' clocks need not agree, as only differences count. Counting bytes would give the same
rate, but to within a packet only, which is 10% of a slow flow's window. So bytes are counted only
if packets are dropped or the slope is steep. Random loss is not held against the rate.
"""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from statistics import median_low
from typing import NamedTuple

from hostapps.units import mbps

_WINDOW_S = 0.1
_WINDOW_PACKETS = 4
_MAX_WINDOW_S = 0.5
"""A window waits for that many packets, since one alone may be late by chance, but no longer."""
LONG_QUEUE_S = 0.045
"""Longer than any target. A queue like this is reported unsmoothed, and its losses are drops."""
_NO_QUEUE_S = 0.005
"""Even the shortest queue holds this much before it drops, so other loss is random."""
_QUEUE_WEIGHT = 0.6
"""Of the EWMA of a short queue. More lets the packets of other flows show as swings."""
_QUEUE_STEP_S, _QUEUE_STEP_SHARE, _QUEUE_STEP_GAPS = 0.002, 0.15, 0.08
"""The reported queue moves only by more than the sum of this time, this share of itself, and this
share of the gap between packets. Each move costs messages, which a slow flow can least afford."""
_FLAT_SLOPE, _FLAT_SLOPE_PER_GAP_S = 0.003, 0.2
"""For the same reason, a slope below this counts as 0."""
_COUNTED_SLOPE = 0.08
"""At a steeper slope the formula's error exceeds that of counting bytes."""
_UNDERSTATED_FACTOR = 1.3
"""So it does if the count is this much higher: a relay is passing on a queue that drains."""
_OVERLOAD_SLOPE = 0.3
"""A deep queue that fills this fast is an overload, although its first drop is seconds away."""
_COUNT_MEMORY_PACKETS = 6
"""A counted rate is an EWMA over this many packets more than the window has."""
_COUNT_SIGMAS = 2
"""The EWMA starts afresh when a count is further off than this many times its Poisson error."""
_LOSS_MEMORY_PACKETS = 500
_MAX_USUAL_LOSS = 0.1
"""The path's random loss is averaged over that many packets. More than this is never random."""
_IDLE_S, _UNSEEN_LOSSES = 0.003, 2
"""RED and CoDel drop at short queues, which looks like random loss. So the usual loss is at most
twice that of windows whose mean wait was below this time, plus this many packets for chance."""
_LOSS_SLACK = 0.02
_SURPLUS_PACKETS, _SURPLUS_PER_USUAL_LOSS = 3, 30
"""Loss above twice the usual plus the slack adds up, and is congestion beyond this many packets.
At 5% of random loss that is 4.5 packets, which chance seldom reaches."""
IDLE_SAMPLES = 7
"""The markers that measure a new route's delay and jitter."""
_JITTER_FACTOR = 2.0
"""Jitter delays a dense stream more than a lone marker, as packets cannot overtake each other."""
_MAX_JITTER_S = 0.018
"""More would hide a queue until it overflows, and may come from markers that met each other."""
_WRAP = 1 << 32
_REORDER_PACKETS = 64
"""A packet up to this far behind was overtaken. One further off means a restart of the sender."""


def jitter_s(idle_delays_s: Collection[float]) -> float:
    """How much more than the least delay a path may take without any queue."""
    return min(_MAX_JITTER_S, _JITTER_FACTOR * (median_low(idle_delays_s) - min(idle_delays_s)))


class Arrivals(NamedTuple):
    """One window's result. It also goes to the sender, as the receiver's heartbeat."""

    sent_mbps: float = 0.0
    """The rate at which the window's packets were sent. 0 until a window has ended."""
    arrived_mbps: float = 0.0
    queue_s: float = 0.0
    is_overloaded: int = False
    """Whether a queue on the way is overflowing, or soon will."""


@dataclass(slots=True)
class _Window:
    opened_s: float
    opened_sent_s: float
    packets: int = 0
    lost: int = 0
    least_delay_s: float = math.inf
    # Sums over the packets, for their means.
    sum_delay_s: float = 0.0
    sum_arrival_s: float = 0.0
    sum_total_bytes: float = 0.0
    sum_mbps: float = 0.0


@dataclass(slots=True)
class _Losses:
    """Counts over about the last `_LOSS_MEMORY_PACKETS` packets."""

    lost: float = 0.0
    sent: float = 1.0

    def add(self, lost: float, sent: int) -> None:
        kept = min(1.0, _LOSS_MEMORY_PACKETS / (self.sent + sent))
        self.lost, self.sent = kept * (self.lost + lost), kept * (self.sent + sent)


class _LossDetector:
    """Tells congestion from random loss, by a cumulative sum (CUSUM) of the surplus loss."""

    def __init__(self) -> None:
        self.usual = self._surplus = 0.0
        self._calm, self._idle = _Losses(), _Losses()

    def is_congested(self, lost: int, sent: int, least_wait_s: float, mean_wait_s: float) -> bool:
        threshold = _SURPLUS_PACKETS + _SURPLUS_PER_USUAL_LOSS * self.usual
        surplus = self._surplus + lost - sent * (2 * self.usual + _LOSS_SLACK)
        self._surplus = max(0.0, min(surplus, threshold + 1) - (0 if lost else 0.5))
        is_congested = surplus > threshold
        counted = min(lost, 1 + 2 * self.usual * sent)  # A burst teaches no more than that.
        if least_wait_s < (_NO_QUEUE_S if is_congested else LONG_QUEUE_S):
            self._calm.add(counted, sent)
        if mean_wait_s < _IDLE_S:
            self._idle.add(counted, sent)
        most = (2 * self._idle.lost + _UNSEEN_LOSSES) / self._idle.sent
        self.usual = min(_MAX_USUAL_LOSS, self._calm.lost / self._calm.sent, most)
        return is_congested


class ArrivalMeter:
    """Measures one stream at its receiver. `arrivals` is the latest result."""

    def __init__(self) -> None:
        self.arrivals = Arrivals()
        self._sequence = self._sent_us = -1
        self._sent_s = 0.0
        """The sender's clock, without its wrapping."""
        self._base_s = math.inf
        """The least one-way delay, which includes the offset between the clocks."""
        self._idle_delays_s: deque[float] = deque(maxlen=IDLE_SAMPLES)
        self._jitter_s = 0.0
        self._total_bytes = 0
        self._window = _Window(0.0, 0.0)
        self._last: _Window | None = None
        self._loss = _LossDetector()
        self._mean_delay_s = self._queue_s = self._counted_mbps = 0.0
        """EWMAs."""

    @property
    def random_loss(self) -> float:
        """The share of packets that the path loses without any congestion."""
        return self._loss.usual

    def take_marker(self, sent_us: int, arrived_s: float) -> None:
        """Learn the path's delay before the stream starts, as its first packet may meet a queue."""
        if self._sequence < 0:
            self._advance_clock(sent_us)
            self._idle_delays_s.append(arrived_s - self._sent_s)
            self._base_s = min(self._idle_delays_s)
            self._jitter_s = jitter_s(self._idle_delays_s)

    def take(
        self, sequence: int, sent_us: int, rate_mbps: float, frame_bytes: int, arrived_s: float
    ) -> bool:
        """Note a data packet, and say whether it has ended a window."""
        step, is_first = (sequence - self._sequence) % _WRAP, self._sequence < 0
        if not is_first and (step == 0 or step > _WRAP - _REORDER_PACKETS):
            return False
        self._sequence = sequence
        is_in_order = self._advance_clock(sent_us)
        delay_s = arrived_s - self._sent_s
        if is_first or step > _WRAP // 2 or not is_in_order:
            self._base_s = min(delay_s, self._base_s) if is_first else delay_s
            self._last, self._window = None, _Window(arrived_s, self._sent_s)
            return False
        window = self._window
        self._total_bytes += frame_bytes
        window.packets += 1
        window.lost += step - 1
        window.sum_delay_s += delay_s
        window.sum_arrival_s += arrived_s
        window.sum_total_bytes += self._total_bytes
        window.sum_mbps += rate_mbps
        if delay_s < window.least_delay_s:
            window.least_delay_s = delay_s
        min_span_s = _WINDOW_S if window.packets >= _WINDOW_PACKETS else _MAX_WINDOW_S
        if arrived_s - window.opened_s < min_span_s:
            return False
        self._judge(window, self._last or window, frame_bytes)
        self._last, self._window = window, _Window(arrived_s, self._sent_s)
        return True

    def _advance_clock(self, sent_us: int) -> bool:
        """Move the sender's clock on to a time stamp, and say whether that was forwards."""
        gap_us, self._sent_us = (sent_us - self._sent_us) % _WRAP, sent_us
        self._sent_s += gap_us / 1e6
        return gap_us < _WRAP // 2

    def _judge(self, window: _Window, last: _Window, frame_bytes: int) -> None:
        packets, sent = window.packets, window.packets + window.lost
        gap_s = max(1e-6, self._sent_s - window.opened_sent_s) / sent
        # A relay that is itself starved sends less than it states.
        sent_mbps = min(window.sum_mbps / packets, mbps(frame_bytes, gap_s) * (1 + 2 / sent))
        self._base_s = min(self._base_s, window.least_delay_s)
        queue_s = max(0.0, window.least_delay_s - self._base_s - self._jitter_s)
        is_long = queue_s > LONG_QUEUE_S
        has_lost = window.lost + last.lost > 0
        mean_queue_s = window.sum_delay_s / packets - self._base_s - self._jitter_s
        is_lossy = self._loss.is_congested(window.lost, sent, queue_s, mean_queue_s) and has_lost

        span_s = window.sum_arrival_s / packets - last.sum_arrival_s / last.packets
        if last is window:
            self._mean_delay_s = window.sum_delay_s / packets
        slope = (window.sum_delay_s / packets - self._mean_delay_s) / (_WINDOW_S + span_s)
        self._mean_delay_s += slope * span_s
        is_flat = abs(slope) < _FLAT_SLOPE + _FLAT_SLOPE_PER_GAP_S * gap_s
        arrived_mbps = sent_mbps * (1 if is_flat else max(0.5, min(1.5, 1 - slope)))
        if (is_lossy or is_long) and span_s > 0:
            span_bytes = window.sum_total_bytes / packets - last.sum_total_bytes / last.packets
            self._count(mbps(span_bytes, span_s) / (1 - self._loss.usual), packets)
            is_understated = self._counted_mbps > _UNDERSTATED_FACTOR * arrived_mbps
            if has_lost or is_understated or abs(slope) > _COUNTED_SLOPE:
                arrived_mbps = self._counted_mbps
        else:
            self._counted_mbps = 0.0

        self._queue_s += (1 if is_long else _QUEUE_WEIGHT) * (queue_s - self._queue_s)
        shown_s = self.arrivals.queue_s
        step_s = _QUEUE_STEP_S + _QUEUE_STEP_SHARE * shown_s
        if abs(self._queue_s - shown_s) > step_s + _QUEUE_STEP_GAPS * min(gap_s, _WINDOW_S):
            shown_s = self._queue_s
        is_overloaded = is_lossy or (is_long and slope > _OVERLOAD_SLOPE)
        self.arrivals = Arrivals(sent_mbps, arrived_mbps, shown_s, is_overloaded)

    def _count(self, rate_mbps: float, packets: int) -> None:
        factor = 1 + _COUNT_SIGMAS / math.sqrt(packets)
        is_near = self._counted_mbps / factor < rate_mbps < self._counted_mbps * factor
        weight = packets / (packets + _COUNT_MEMORY_PACKETS) if is_near else 1.0
        self._counted_mbps += weight * (rate_mbps - self._counted_mbps)

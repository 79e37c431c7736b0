"""How a link's capacity is enforced: a drop-tail queue that drains through a token bucket.

                 drop-tail queue          token bucket
    frames ──►  [ | | | | | | | ]  ──►  (rate, burst)  ──►  loss and delay
                dropped when full

Tokens flow into the bucket at the link's rate, up to a depth called the burst. A frame leaves as
soon as the balance is not negative, and is charged its size. This is how Linux's HTB works.

The kernel's queues on Mininet, `queue.Queue` and the routers' `TokenBucketShaper` all take their
sizes from here, so a link behaves alike in all three.
"""

import math
import operator
from collections.abc import Sequence

from hostapps.agent import LinkCounters
from hostapps.units import bytes_per_s, mbps
from topologies.entries.link import Link
from topologies.entries.trace import Trace

_BURST_S = 0.004
"""The bucket's depth, as time at the link's rate.

The kernel's timers fire late. A shallower bucket would overflow meanwhile, and a busy link would
fall short of its rate. A deeper one would let longer bursts through faster than the capacity.
"""
_DEFAULT_QUEUE_S = 0.1
"""The usual rule sizes a queue to one round-trip time, and this is a typical wide-area RTT."""
_MIN_QUEUE_PACKETS = 32
"""On a slow link 100 ms is only a few frames, and any short burst would overflow the queue."""


def burst_bytes(capacity_mbps: float, frame_bytes: int) -> int:
    """The depth of a link's token bucket, which is at least one frame."""
    return max(frame_bytes, math.ceil(bytes_per_s(capacity_mbps) * _BURST_S))


def queue_packets(link: Link, frame_bytes: int) -> int:
    """The length of a direction's queue, in packets.

    A length given as a time counts full frames at the initial capacity, or at the mean of a trace.
    """
    if isinstance(link.queue, int):
        return link.queue
    capacity_mbps = (
        link.trace.mean_mbps(0, link.trace.period_s) if link.trace else link.capacity_mbps
    )
    if link.queue is None:
        frames = bytes_per_s(capacity_mbps) * _DEFAULT_QUEUE_S / frame_bytes
        return max(_MIN_QUEUE_PACKETS, math.ceil(frames))
    return link.queue.packets(capacity_mbps, frame_bytes)


def add_counters(first: Sequence[int], second: Sequence[int]) -> LinkCounters:
    """The counters of a link that has two queues, one in user space and one in the kernel."""
    return LinkCounters(*map(operator.add, first, second))


class TokenBucket:
    """A token bucket that starts full. Its balance is kept as a time, so it needs no refilling.

    `ready_s` is the time at which the balance is zero. At time t the bucket therefore holds
    min(rate × (t − ready_s), burst) bytes, and a frame may leave if t ≥ `ready_s`.
    """

    def __init__(self, frame_bytes: int, min_burst_s: float = 0.0) -> None:
        """`frame_bytes` is the size of a full frame. Call `set_rate` before `consume`."""
        self.ready_s = -math.inf
        self._frame_bytes = frame_bytes
        self._min_burst_s = min_burst_s

    def set_rate(self, rate_mbps: float) -> None:
        """Set the rate, which must be above 0, and the burst that goes with it."""
        self._s_per_byte = 1 / bytes_per_s(rate_mbps)
        burst_s = burst_bytes(rate_mbps, self._frame_bytes) * self._s_per_byte
        self._burst_s = max(burst_s, self._min_burst_s)

    def consume(self, size_bytes: int, leaves_s: float) -> None:
        """Charge for a frame that leaves at `leaves_s`, which is not before `ready_s`."""
        ready_s, ready_if_full_s = self.ready_s, leaves_s - self._burst_s
        if ready_s < ready_if_full_s:  # The bucket has overflowed. `max` would cost a call.
            ready_s = ready_if_full_s
        self.ready_s = ready_s + size_bytes * self._s_per_byte


class TraceBucket:
    """A token bucket whose rate follows a trace, from `zero_s` on the caller's clock.

    Its balance is kept as a place in the trace: the megabits of it that have been spent.
    """

    def __init__(self, trace: Trace, frame_bytes: int, zero_s: float) -> None:
        self.ready_s = zero_s
        self._trace = trace
        self._zero_s = zero_s
        self._spent_megabits = 0.0
        self._burst_megabits = mbps(burst_bytes(trace.mean_mbps(0, trace.period_s), frame_bytes), 1)

    def consume(self, size_bytes: int, leaves_s: float) -> None:
        """Charge for a frame that leaves at `leaves_s`, which is not before `ready_s`."""
        earned_megabits = self._trace.megabits_until(leaves_s - self._zero_s)
        spent_megabits = max(self._spent_megabits, earned_megabits - self._burst_megabits)
        self._spent_megabits = spent_megabits + mbps(size_bytes, 1)
        self.ready_s = self._zero_s + self._trace.time_for_s(self._spent_megabits)

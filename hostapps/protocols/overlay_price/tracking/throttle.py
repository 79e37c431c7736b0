"""Trims a flow's rate by the queues that it meets, within one round trip and without prices.

Inputs: the receiver's `Arrivals`, and the sum of the targets of the route's priced links.
State:  the *held* rate, which is what has lately arrived.
Update: with excess = queue - targets,

            droop = 1 - excess / 1 s                         within ±10%
            limit = held × (1 + 0.4 × (1 - excess / long)²)  while the excess is not long
                    held × (1 - (excess - long) / 1 s)       otherwise, or on overflow
            sent  = min(the rate that prices give × droop, limit)

The droop holds the queues at their targets, much as generators hold a grid's frequency. A link's
queue grows by load / capacity - 1, so an excess decays with a time constant of 1 s, which is
stable for any feedback delay below 1.5 s. Prices, which take seconds, stay out of this loop.

The limit is all that restrains a flow on links whose capacity is not yet known. It lets the rate
grow by 40% a round trip, and then holds a long queue until `blame.py` has found the link.
"""

import math
from typing import NamedTuple

from hostapps.protocols.overlay_price.tracking.arrivals import Arrivals
from hostapps.units import mbps

_DROOP_S = 1.0
"""Over twice the feedback delay of a wide-area path. Less makes the queues ring."""
_MAX_DROOP = 0.1
"""A greater overload is for the limit and the prices."""
_LONG_S, _LONG_GAPS, _MAX_GAP_S = 0.04, 2, 0.03
"""A long excess: this time, plus this many gaps between packets for the larger targets of slow
links. It is enough for markers to find, and below the usual queue's length of 100 ms."""
_GROWTH = 0.4
"""More finds a fast link sooner, and overloads it further until the first report of its queue."""
_MAX_DRAIN = 0.5
"""A slower stream would leave too few packets to measure."""
_MIN_OVERFLOW_DRAIN = 0.03
"""A queue that overflows before it is long must be given room too, or it drops the markers."""
_START_FRAMES_PER_S = 40
"""A new flow's limit, 0.5 Mbit/s at full size. Below it, a flow may double in one step."""
_MIN_FRAMES_PER_S = 6
"""A starved flow may always return to this. It is also the start on a route that trains could not
measure, which may be because it is very slow."""
_MEMORY_S = 1.4
"""How slowly the held rate and the ceiling follow a fall, so that a brief drain is soon undone."""
_STUCK_EXCESS_S, _STUCK_FACTOR, _STUCK_S, _STUCK_FALL = 0.01, 1.25, 3.0, 0.1
"""An excess above the first is no queue of ours if it stays within the factor for this time, while
the rate falls by this share. The route's delay has risen, or a clock drifts, so it is discounted.
Without the fall, flows would discount real queues, which would creep up until they overflow."""


class FlowState(NamedTuple):
    """The start of an FRR: what the sender and the delegates need beside the paper's report."""

    send_mbps: float
    """The rate to send at. The paper's rule asks for the maximum whenever a price falls to 0, and
    that flood would crowd out the control messages."""
    sent_mbps: float = 0.0
    arrived_mbps: float = 0.0
    queue_s: float = 0.0
    target_s: float = 0.0
    """The sum of the targets on the flow's route."""
    is_overloaded: int = False


def padding_factor(target_s: float, utilization: float) -> float:
    """What a flow puts on its links, as a multiple of its rate.

    A link can be measured only while it is full. So while one on the route has a target, the sender
    fills the room that `utilization` leaves with padding.
    """
    return 1 / utilization if target_s else 1.0


class Throttle:
    """One flow's droop and limit.

    Attributes:
        ceiling_mbps: The most that prices should plan for. It follows the limit down slowly.
        queue_s: The flow's wait in queues, less what has been discounted.
    """

    def __init__(self, frame_bytes: int) -> None:
        self._frame_bytes = frame_bytes
        self._start_mbps = mbps(_START_FRAMES_PER_S * frame_bytes, 1)
        self._min_mbps = mbps(_MIN_FRAMES_PER_S * frame_bytes, 1)
        self.ceiling_mbps = self._limit_mbps = self._start_mbps
        self.queue_s = self._discount_s = 0.0
        self._held_mbps = self._drain = 0.0
        self._droop = 1.0
        self._updated_s = math.inf
        self._stuck = 0.0, math.inf
        """An excess, and since when the flow has had about that."""
        self._unqueued_mbps = 0.0
        """What arrived before the flow had any excess, or in its last overload."""

    def start_at(self, rate_mbps: float) -> None:
        """Start from what trains have measured on the route, which is 0 if they have failed."""
        self.ceiling_mbps = self._limit_mbps = self._held_mbps = rate_mbps or self._min_mbps

    def allows_mbps(self, rate_mbps: float) -> float:
        return min(rate_mbps * self._droop, self._limit_mbps)

    def update(self, arrivals: Arrivals, target_s: float, pace: float, now: float) -> None:
        """Take one step of the update law."""
        decay = math.exp(min(0.0, self._updated_s - now) / (_MEMORY_S * pace))
        self._updated_s = now
        if not arrivals.arrived_mbps:
            return
        excess_s = self._excess_s(arrivals, target_s, pace, now)
        self._droop = 1 - max(-_MAX_DROOP, min(_MAX_DROOP, excess_s / (_DROOP_S * pace)))

        held_mbps = max(arrivals.arrived_mbps, decay * self._held_mbps)
        if arrivals.is_overloaded:  # Less what the drain took, or drains would compound.
            held_mbps = min(held_mbps, arrivals.arrived_mbps / (1 - self._drain))
        self._held_mbps, self._drain = held_mbps, 0.0
        long_s = _LONG_S + _LONG_GAPS * min(mbps(self._frame_bytes, 1) / held_mbps, _MAX_GAP_S)
        if arrivals.is_overloaded or excess_s > long_s:
            drain = min(_MAX_DRAIN, (excess_s - long_s) / (_DROOP_S * pace))
            self._drain = max(drain, _MIN_OVERFLOW_DRAIN * bool(arrivals.is_overloaded))
            self._limit_mbps = held_mbps * (1 - self._drain)
        else:
            room = (1 - max(0.0, excess_s) / long_s) ** 2
            slow_start_mbps = max(self._min_mbps, min(2 * held_mbps, self._start_mbps))
            self._limit_mbps = max(held_mbps * (1 + _GROWTH * room), slow_start_mbps * room)
        self.ceiling_mbps = max(self._limit_mbps, decay * self.ceiling_mbps)

    def _excess_s(self, arrivals: Arrivals, target_s: float, pace: float, now: float) -> float:
        self._discount_s = min(self._discount_s, arrivals.queue_s)
        self.queue_s = arrivals.queue_s - self._discount_s
        excess_s = self.queue_s - target_s
        stuck_s, since_s = self._stuck
        has_fallen = arrivals.sent_mbps < (1 - _STUCK_FALL) * self._unqueued_mbps
        if excess_s < _STUCK_EXCESS_S or arrivals.is_overloaded:
            self._stuck, self._unqueued_mbps = (excess_s, now), arrivals.arrived_mbps
        elif not stuck_s / _STUCK_FACTOR < excess_s < stuck_s * _STUCK_FACTOR:
            self._stuck = excess_s, now
        elif now > since_s + _STUCK_S * pace and has_fallen:
            self._discount_s = arrivals.queue_s  # Targets too, which a false link may claim.
        return excess_s

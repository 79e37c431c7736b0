"""What a link carries, from the reports of its flows."""

import math
from collections.abc import Collection
from typing import NamedTuple

from hostapps.protocols.overlay_price.tracking.throttle import FlowState

_MIN_OVERLOAD, _MIN_STEP = 0.2, 0.3
"""`CrossTraffic`'s line needs that overload, and then a rate that is less by this share."""
_OVERLOAD_NOISE, _MIN_OVERLOAD_STEP = 0.03, 0.1
"""The second overload must still be clear of the noise, and this far below the first."""
_MIN_RATIO, _MAX_RATIO = 2.5, 10.0
"""Of the physical to the free capacity. Late reports after a plain cut can feign less, and more
would magnify the noise."""
_LIFE_S = 30.0
"""A physical capacity is forgotten after this, so that a wrong one does no lasting harm."""
_MAX_CORRECTION = 3
"""No correction divides the load by more."""
MEAN_S = 0.6
"""The memory of a congested link's mean load. The flows' reports are up to 0.3 s apart."""
_FALL_SHARE = 0.25
"""A load this far below that mean starts it afresh: reports from before the cut were in it."""
_DRAINING_SHARE, _PEAK_S, _DRAINING_WEIGHT = 0.6, 1.5, 0.5
"""A queue below this share of its peak, which fades in this time, is draining. The link may be idle
before the reports say so, and so a lower load has only this weight."""


class Flows(NamedTuple):
    """A link's flows taken together. An excess is a flow's wait beyond its route's targets."""

    sent_mbps: float
    arrived_mbps: float
    least_queue_s: float
    most_queue_s: float
    least_excess_s: float
    mean_excess_s: float
    most_excess_s: float
    overloaded_share: float

    @classmethod
    def of(cls, flows: Collection[FlowState]) -> "Flows":
        arrived_mbps = sum(flow.arrived_mbps for flow in flows)
        excesses_s = [flow.queue_s - flow.target_s for flow in flows]
        return cls(
            sum(flow.sent_mbps for flow in flows),
            arrived_mbps,
            min(flow.queue_s for flow in flows),
            max(flow.queue_s for flow in flows),
            min(excesses_s),
            sum((flow.queue_s - flow.target_s) * flow.arrived_mbps for flow in flows)
            / arrived_mbps,
            max(excesses_s),
            sum(flow.arrived_mbps for flow in flows if flow.is_overloaded) / arrived_mbps,
        )


class CongestedLoad:
    """The mean load of a link while its flows meet a long queue."""

    def __init__(self) -> None:
        self._mean_mbps = self._span_s = self._peak_s = 0.0

    def reset(self) -> None:
        self._span_s = self._peak_s = 0.0

    def mean_mbps(
        self, load_mbps: float, queue_s: float, is_corrected: bool, elapsed_s: float
    ) -> float:
        """Take one more load. One corrected for cross traffic is too noisy to start anew."""
        self._peak_s = max(queue_s, self._peak_s * (1 - elapsed_s / _PEAK_S))
        is_draining = queue_s < _DRAINING_SHARE * self._peak_s
        if load_mbps < (1 - _FALL_SHARE) * self._mean_mbps and not (is_corrected or is_draining):
            self._span_s = 0.0
        self._span_s = min(self._span_s + elapsed_s, MEAN_S)
        weight = _DRAINING_WEIGHT if is_draining and load_mbps < self._mean_mbps else 1.0
        self._mean_mbps += (
            weight * min(1.0, elapsed_s / self._span_s) * (load_mbps - self._mean_mbps)
        )
        return self._mean_mbps


class CrossTraffic:
    """Corrects the load for traffic that does not yield, as the TOPP method does.

    A queue thins all traffic alike, so more of ours arrives than there is room for. The overload,
    sent / arrived - 1, equals (sent - free capacity) / physical capacity. Two points of that line,
    from the flows' backing off, give the physical capacity. Then every point gives the free one.
    """

    def __init__(self) -> None:
        self.physical_mbps = 0.0
        """0 unless it is far above what the flows get."""
        self._worst = 0.0, 0.0
        self._until_s = -math.inf

    def load_mbps(self, flows: Flows, is_congested: bool, now: float) -> float:
        overload = flows.sent_mbps / flows.arrived_mbps - 1
        self._worst = max(self._worst, (overload, flows.sent_mbps)) if is_congested else (0.0, 0.0)
        worst, worst_mbps = self._worst
        step_mbps = worst_mbps - flows.sent_mbps
        is_apart = step_mbps > _MIN_STEP * worst_mbps and (
            _OVERLOAD_NOISE < overload < worst - _MIN_OVERLOAD_STEP
        )
        if worst > _MIN_OVERLOAD and is_apart:
            physical_mbps = min(worst_mbps, step_mbps / (worst - overload))
            self.physical_mbps = physical_mbps * (physical_mbps > _MIN_RATIO * flows.arrived_mbps)
            self._until_s = now + _LIFE_S
        if now > self._until_s:
            self.physical_mbps = 0.0
        self.physical_mbps = min(self.physical_mbps, _MAX_RATIO * flows.arrived_mbps)
        if self.physical_mbps < flows.arrived_mbps:
            return flows.arrived_mbps
        return max(
            flows.arrived_mbps / _MAX_CORRECTION, flows.sent_mbps - self.physical_mbps * overload
        )

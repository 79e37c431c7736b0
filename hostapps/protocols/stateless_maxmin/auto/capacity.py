"""How much of a link the sessions can have, under `tuning: auto`.

    free    = measured capacity − cross traffic
    planned = utilization × free                            what the link divides among sessions
    data    = free − control packets − draining the queue   what their data can really have

Where `data` is less than the load, `link.py` has all sessions slow down by the same share.
"""

from collections import deque

from hostapps.multicast import LinkMonitor
from hostapps.protocols.stateless_maxmin.auto.slope import JITTER_S, SlopeEstimator
from hostapps.units import bytes_per_s, mbps

_BACKLOG_SAMPLES = 10
"""The standing queue is the least backlog in this many samples, 0.5 s, so a burst is not one."""
# The target queue is the longer of these two. A queue within it is not drained: that keeps a full
# link busy, and lets the router measure the capacity without filler packets.
_TARGET_QUEUE_FRAMES = 4
_TARGET_QUEUE_S = 0.02
_DRAIN_S = 2.0
"""The time in which to drain a standing queue. It is longer than the second that a new rate may
take to reach every session, or the draining would overshoot."""
_MAX_DRAIN_SHARE = 0.1
"""Draining takes at most this share of the free capacity, so a long queue stalls no session."""
_MIN_DATA_SHARE = 0.5
"""Data keeps this share of the free capacity, so that a burst of control packets cannot stop it."""
# The count of cross traffic may be off by this many frames, since it is a difference of counters.
# On a shared link, the neighbour's packets also look like cross traffic until they arrive.
_RIPPLE_FRAMES = 2
_SHARED_RIPPLE_FRAMES = 4


class AvailableCapacity:
    """Measures what one link has for the sessions."""

    def __init__(self, monitor: LinkMonitor, utilization: float, shared: bool) -> None:
        self.planned_mbps = utilization * monitor.capacity_mbps
        """The capacity to divide (the paper's αC): utilization × (capacity − cross traffic)."""
        self.data_mbps = self.planned_mbps
        """What is left for data beside control packets and the draining of a standing queue."""
        self.monitor = monitor
        self._utilization = utilization
        self._shared = shared
        self._cross_bytes = SlopeEstimator()
        self._backlogs_bytes = deque([0], maxlen=_BACKLOG_SAMPLES)

    def measure(self, now: float) -> None:
        """Update both rates, after the monitor has been sampled."""
        monitor = self.monitor
        capacity_bytes_per_s = bytes_per_s(monitor.capacity_mbps)
        ripple_bytes = _RIPPLE_FRAMES * monitor.frame_bytes + JITTER_S * abs(
            self._cross_bytes.slope
        )
        if self._shared:
            ripple_bytes += (
                _SHARED_RIPPLE_FRAMES * monitor.frame_bytes + JITTER_S * capacity_bytes_per_s
            )
        self._cross_bytes.sample(monitor.other_bytes, ripple_bytes, now)
        cross_mbps = mbps(max(0.0, self._cross_bytes.slope), 1.0)
        free_mbps = max(0.0, monitor.capacity_mbps - cross_mbps)
        self.planned_mbps = self._utilization * free_mbps

        self._backlogs_bytes.append(monitor.backlog_bytes)
        target_bytes = max(
            _TARGET_QUEUE_FRAMES * monitor.frame_bytes, _TARGET_QUEUE_S * capacity_bytes_per_s
        )
        excess_bytes = max(0.0, min(self._backlogs_bytes) - target_bytes)
        drain_mbps = min(mbps(excess_bytes, _DRAIN_S), _MAX_DRAIN_SHARE * free_mbps)
        self.data_mbps = max(
            _MIN_DATA_SHARE * free_mbps, free_mbps - monitor.control_mbps - drain_mbps
        )

"""How much of a link the sessions can have, under `tuning: auto`."""

from collections import deque

from hostapps.multicast import LinkMonitor, Thinner
from hostapps.protocols.stateless_maxmin.audit import JITTER_S, Trend
from hostapps.units import bytes_per_s, mbps

_RECENT_SAMPLES = 10
_SPARED_FRAMES, _SPARED_S = 4, 0.02
"""A queue this short stays: it keeps a full link busy, and the capacity gauge needs no filler."""
_DRAIN_S, _MOST_DRAIN = 2.0, 0.1
_OVERLOAD = 2.5
"""A queue this many times longer is cut back by shedding data."""


class Room:
    def __init__(self, monitor: LinkMonitor, utilization: float, shared: bool) -> None:
        self.planned_mbps = utilization * monitor.capacity_mbps
        """αC, where C is the present capacity less cross traffic."""
        self.data_mbps = self.planned_mbps
        """What is left for data beside control packets and the draining of a standing queue."""
        self._monitor = monitor
        self._utilization = utilization
        self._shared = shared
        self._cross_bytes = Trend()
        self._backlogs_bytes = deque([0], maxlen=_RECENT_SAMPLES)
        self._shedder = Thinner(monitor.frame_bytes)
        self._is_overloaded = False

    def admits(self, packet: bytearray, now: float) -> bool:
        """Shed data under overload. A full queue would drop the rate packets that end it."""
        return not self._is_overloaded or self._shedder.admits(packet, now)

    def measure(self, now: float) -> None:
        monitor = self._monitor
        monitor.sample(now)
        capacity_bytes_per_s = bytes_per_s(monitor.capacity_mbps)
        ripple_bytes = 2 * monitor.frame_bytes + JITTER_S * abs(self._cross_bytes.slope)
        if self._shared:  # The neighbour's packets look like cross traffic until they arrive.
            ripple_bytes += 4 * monitor.frame_bytes + JITTER_S * capacity_bytes_per_s
        self._cross_bytes.sample(monitor.other_bytes, ripple_bytes, now)
        cross_mbps = mbps(max(0.0, self._cross_bytes.slope), 1.0)
        free_mbps = max(0.0, monitor.capacity_mbps - cross_mbps)
        self.planned_mbps = self._utilization * free_mbps

        earlier_bytes = self._backlogs_bytes[-1]
        self._backlogs_bytes.append(monitor.backlog_bytes)
        spared_bytes = max(_SPARED_FRAMES * monitor.frame_bytes, _SPARED_S * capacity_bytes_per_s)
        excess_bytes = max(0.0, min(self._backlogs_bytes) - spared_bytes)
        drain_mbps = min(mbps(excess_bytes, _DRAIN_S), _MOST_DRAIN * free_mbps)
        self.data_mbps = max(free_mbps / 2, free_mbps - monitor.control_mbps - drain_mbps)

        self._is_overloaded = min(earlier_bytes, monitor.backlog_bytes) > _OVERLOAD * spared_bytes
        self._shedder.set_rate(free_mbps / 2, now)

"""A link under `tuning: auto`: its price, and what protects it until the price takes effect.

A price takes time to form and to be read. Meanwhile the link sends each source a ceiling on its
next rate. At the optimum every ceiling lies above the session's rate, and so has no effect.

The link's load is the sum of the rates that sources state in their packets. Unlike a count of the
few packets in one update interval, that sum has no sampling noise.
"""

from collections.abc import Collection

from hostapps.multicast import LinkMonitor
from hostapps.protocols.tree_rem.auto.price import OVERLOAD_RATIO, PriceController
from hostapps.protocols.tree_rem.auto.tcp import TcpDetector, tcp_session
from hostapps.protocols.tree_rem.packets import SourceState

FULL_LINK_GROWTH = 1.25
"""The factor by which a rate may grow in one step on a full link. At 1, a session could never
gain on the others. A higher factor allows a larger overload before the price acts."""
_BUSY_FRACTION = 0.75
"""A link counts as busy once its load is this fraction of the available capacity. The value is well
under 1, because the load of a link with a price swings to both sides of its capacity."""
BUSY_HOLD_S = 2.0
"""A link stays busy this long, so that a dip in load does not change the other links' gains."""


class LinkPrice:
    """One link's price, which counts TCP as a session while TCP is detected."""

    def __init__(self, utilization: float) -> None:
        self.price = 0.0
        self._utilization = utilization
        self._tcp = TcpDetector()
        self._controller = PriceController()

    @property
    def has_tcp(self) -> bool:
        """Whether other traffic counts as a session. If not, the sessions give way to it."""
        return self._tcp.detected

    def update(self, link: LinkMonitor, sessions: Collection[SourceState]) -> None:
        """Take one step, after `link` has been sampled."""
        self._tcp.observe(link, sessions)
        if self._tcp.detected:
            sessions = [*sessions, tcp_session(self._controller.integral, link.capacity_mbps)]
        self.price = self._controller.step(sessions, self._available_mbps(link), link.interval_s)

    def ceiling_mbps(
        self, link: LinkMonitor, sessions: Collection[SourceState], rate_mbps: float
    ) -> float:
        """The highest rate that a session now at `rate_mbps` may take as its next step.

        That is the greatest of three rates: its own plus an equal part of the spare capacity; an
        equal part of the whole link; and, unless the link is overloaded, its own times
        `FULL_LINK_GROWTH`.
        """
        available_mbps = self._available_mbps(link)
        load_mbps = _load_mbps(sessions)
        growth = FULL_LINK_GROWTH if load_mbps < OVERLOAD_RATIO * available_mbps else 1.0
        spare_mbps = (available_mbps - load_mbps) / len(sessions)
        return max(growth * rate_mbps, rate_mbps + spare_mbps, available_mbps / len(sessions))

    def _available_mbps(self, link: LinkMonitor) -> float:
        """The capacity to fill. Other traffic comes off it, unless that counts as a session."""
        return self._utilization * link.capacity_mbps if self._tcp.detected else link.available_mbps


def is_busy(link: LinkMonitor, sessions: Collection[SourceState]) -> bool:
    """Whether the link is near enough to full that it may have a price."""
    return _load_mbps(sessions) > _BUSY_FRACTION * link.available_mbps


def _load_mbps(sessions: Collection[SourceState]) -> float:
    return sum(session.rate_mbps for session in sessions)

"""Sharing a link with TCP, which the routers cannot mark and so cannot price.

Left to itself, a price gives way to all other traffic, and TCP takes whatever is given until the
sessions starve. So a link watches whether other traffic grows into the capacity that it leaves. If
so, it counts that traffic as the paper does: one unicast session with u(x) = −1/x (Section 7).

The detector judges windows of about a second, and has two states with hysteresis between them:

    not detected -> detected   The queue stands, and in two windows the other traffic has grown,
                               or has filled the link with every session at its minimum.
    detected -> not detected   The other traffic or the sessions stop, or for three windows in a
                               row the link is underused or overloaded, which TCP would not allow.
"""

import math
from collections.abc import Collection

from hostapps.multicast import LinkMonitor
from hostapps.protocols.tree_rem.packets import SourceState
from hostapps.units import bytes_per_s, mbps

# A window lasts both this long and this many frame times. A shorter one would detect TCP sooner,
# but measure its rate from too few round trips or too few packets.
_WINDOW_S = 1.0
_WINDOW_FRAMES = 50
_STANDING_QUEUE_FRAMES = 2
"""The queue stands if it never falls below this. A single frame may wait on any link."""
# Other traffic has grown only if it rose by more than both this fraction of the capacity and this
# many frames in a window. Constant traffic varies by a few frames from one window to the next.
_MIN_GROWTH_FRACTION = 0.02
_MIN_GROWTH_FRAMES = 3
_WINDOWS_TO_DETECT = 2
"""One is too few: constant traffic also grows once, when it starts."""
_WINDOWS_TO_CLEAR = 3
"""Gives the sessions and TCP time to reach their new rates after a detection."""
_MIN_OTHER_FRACTION = 0.01
"""Other traffic under this fraction of the capacity counts as none."""
# With TCP on a link, all arrivals together lie between these fractions of its capacity: TCP fills
# what is free, and backs off at loss. The margins allow for its sawtooth.
_MIN_FULL_FRACTION = 0.93
_MAX_FULL_FRACTION = 1.08


def tcp_session(price: float, capacity_mbps: float) -> SourceState:
    """The session that stands for TCP, at the rate where 1/x² equals the link's price."""
    rate_mbps = min(capacity_mbps, price**-0.5) if price else capacity_mbps
    return SourceState(0, rate_mbps, price_unit=rate_mbps**-2, alpha=2.0)


class TcpDetector:
    """Decides whether the traffic of no session on one link behaves like a greedy TCP flow."""

    def __init__(self) -> None:
        self.detected = False
        self._evidence = 0  # Windows that speak for the other state.
        self._previous_fraction = math.inf
        self._begin_window(0)

    def observe(self, link: LinkMonitor, sessions: Collection[SourceState]) -> None:
        """Add the sample that `link` has just made, and judge the window if it is complete."""
        self._elapsed_s += link.interval_s
        self._data_bytes += bytes_per_s(link.data_mbps) * link.interval_s
        self._queue_stood &= link.backlog_bytes >= _STANDING_QUEUE_FRAMES * link.frame_bytes
        frames = bytes_per_s(link.capacity_mbps) * self._elapsed_s / link.frame_bytes
        if self._elapsed_s < _WINDOW_S or frames < _WINDOW_FRAMES:
            return
        other_bytes = link.other_bytes - self._other_bytes_before
        other_fraction = mbps(other_bytes, self._elapsed_s) / link.capacity_mbps
        data_fraction = mbps(self._data_bytes, self._elapsed_s) / link.capacity_mbps
        if other_fraction < _MIN_OTHER_FRACTION or not sessions:
            self._enter_state(False)
        elif self.detected:
            # Traffic that neither fills the link nor yields to loss is not a greedy TCP flow.
            fits = _MIN_FULL_FRACTION < other_fraction + data_fraction < _MAX_FULL_FRACTION
            self._evidence = 0 if fits else self._evidence + 1
        elif self._queue_stood:
            grew = other_fraction - self._previous_fraction > max(
                _MIN_GROWTH_FRACTION, _MIN_GROWTH_FRAMES / frames
            )
            priced_out = all(session.rate_mbps <= session.min_mbps for session in sessions)
            self._evidence += grew or (
                priced_out and other_fraction + data_fraction < _MAX_FULL_FRACTION
            )
            self._previous_fraction = other_fraction
        else:
            self._enter_state(False)
        if self._evidence >= (_WINDOWS_TO_CLEAR if self.detected else _WINDOWS_TO_DETECT):
            self._enter_state(not self.detected)
        self._begin_window(link.other_bytes)

    def _enter_state(self, detected: bool) -> None:
        self.detected = detected
        self._evidence = 0
        self._previous_fraction = math.inf

    def _begin_window(self, other_bytes: int) -> None:
        self._elapsed_s = self._data_bytes = 0.0
        self._other_bytes_before = other_bytes
        self._queue_stood = True

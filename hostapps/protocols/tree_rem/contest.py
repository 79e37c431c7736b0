"""Sharing a link with TCP, which the routers cannot mark and so cannot price.

Left to itself, a price gives way to all other traffic, and TCP takes whatever is given until the
sessions starve. So a link watches whether other traffic grows into the room that it leaves. If
so, it counts that traffic as the paper does: one unicast session with u(x) = −1/x (Section 7).
"""

import math
from collections.abc import Collection

from hostapps.multicast import LinkMonitor
from hostapps.protocols.tree_rem.packets import Notice
from hostapps.units import bytes_per_s, mbps

_WINDOW_S, _WINDOW_FRAMES = 1.0, 50
_STANDING_FRAMES = 2
_GROWTH, _GROWTH_FRAMES = 0.02, 3
"""A rise must exceed both this share of the capacity and the noise of a few frames."""
_SIGNS_TO_BEGIN, _SIGNS_TO_END = 2, 3
_LEAST_SHARE = 0.01
_UNDERUSED, _OVERLOADED = 0.93, 1.08


def tcp_session(price: float, capacity_mbps: float) -> Notice:
    """The session that stands for TCP, at the rate where 1/x² equals the link's price."""
    rate_mbps = min(capacity_mbps, price**-0.5) if price else capacity_mbps
    return Notice(0, rate_mbps, price_unit=rate_mbps**-2, alpha=2.0)


class Contest:
    """Judges one link's other traffic, about once a second."""

    def __init__(self) -> None:
        self.is_on = False
        self._signs = 0
        self._previous_share = math.inf
        self._begin_window(0)

    def observe(self, link: LinkMonitor, sessions: Collection[Notice]) -> None:
        """Take the sample that `link` has just made."""
        self._elapsed_s += link.interval_s
        self._data_bytes += bytes_per_s(link.data_mbps) * link.interval_s
        self._standing &= link.backlog_bytes >= _STANDING_FRAMES * link.frame_bytes
        frames = bytes_per_s(link.capacity_mbps) * self._elapsed_s / link.frame_bytes
        if self._elapsed_s < _WINDOW_S or frames < _WINDOW_FRAMES:
            return
        other_bytes = link.other_bytes - self._other_bytes_before
        other_share = mbps(other_bytes, self._elapsed_s) / link.capacity_mbps
        data_share = mbps(self._data_bytes, self._elapsed_s) / link.capacity_mbps
        if other_share < _LEAST_SHARE or not sessions:
            self._settle(False)
        elif self.is_on:
            # Traffic that neither fills its share nor yields to loss is not a greedy TCP flow.
            fits = _UNDERUSED < other_share + data_share < _OVERLOADED
            self._signs = 0 if fits else self._signs + 1
        elif self._standing:
            grew = other_share - self._previous_share > max(_GROWTH, _GROWTH_FRAMES / frames)
            priced_out = all(session.rate_mbps <= session.min_mbps for session in sessions)
            self._signs += grew or (priced_out and other_share + data_share < _OVERLOADED)
            self._previous_share = other_share
        else:
            self._settle(False)
        if self._signs >= (_SIGNS_TO_END if self.is_on else _SIGNS_TO_BEGIN):
            self._settle(not self.is_on)
        self._begin_window(link.other_bytes)

    def _settle(self, is_on: bool) -> None:
        self.is_on, self._signs, self._previous_share = is_on, 0, math.inf

    def _begin_window(self, other_bytes: int) -> None:
        self._elapsed_s = self._data_bytes = 0.0
        self._other_bytes_before = other_bytes
        self._standing = True

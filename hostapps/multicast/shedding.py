"""Shedding: dropping data ahead of an overloaded link, so that its queue stays short.

A sender slows down one round trip after an overload begins, at the earliest. Meanwhile the queue
would fill, and delay or drop the very packets that tell the sender. So at each sample of the link:

    the backlog is above the threshold:   data is let in at 3/4 of the queue's drain rate
    below it, but data is still shed:     data is let in at the capacity
    otherwise:                            all data is let in

Without the second rule, a large overload would refill the queue before the next sample. Where
the sessions yield to cross traffic, both rates shrink by that traffic's share of the link.
The drain rate is read from the queue's counters, so the first rule holds even before the router has
noticed a cut in capacity. Control packets are never shed.
"""

from hostapps.multicast.thinning import Thinner
from hostapps.units import bytes_per_s
from hostapps.wire import ETHERNET_BYTES

_THRESHOLD_S = 0.05
_THRESHOLD_FRAMES = 6
"""The threshold is the longer of the two. It lies well above the backlog that a healthy link has,
from a capacity trial (10 ms or 2 frames) and from packets of several sessions that arrive together.
A higher threshold would only delay the feedback more."""
_ADMITTED_SHARE = 0.75
"""The other quarter drains the queue. A smaller share would drain it sooner, but would also shed
from sessions that take no more than their part of a link whose queue TCP keeps long."""
_MIN_DATA_SHARE = 0.05
"""Data keeps this share of a link that cross traffic fills, since data carries the signals that
slow its sender."""


class Shedder:
    """Chooses the data packets to drop ahead of one link's queue.

    Attributes:
        shed_bytes: The frames that were shed since the last sample.
    """

    def __init__(self, frame_bytes: int) -> None:
        self.shed_bytes = 0
        self._frame_bytes = frame_bytes
        self._is_active = False
        self._policer = Thinner(frame_bytes)

    def update(
        self,
        backlog_bytes: int,
        drained_mbps: float,
        capacity_mbps: float,
        ceded_mbps: float,
        now: float,
    ) -> None:
        """Take a sample of the link.

        Args:
            backlog_bytes: The queue now.
            drained_mbps: The rate at which the link has sent since the last sample.
            capacity_mbps: The router's estimate.
            ceded_mbps: The cross traffic that the sessions make room for.
            now: The time.
        """
        is_long = backlog_bytes > max(
            _THRESHOLD_FRAMES * self._frame_bytes, _THRESHOLD_S * bytes_per_s(capacity_mbps)
        )
        self._is_active = is_long or (backlog_bytes > 0 and self.shed_bytes > 0)
        data_share = max(_MIN_DATA_SHARE, 1 - ceded_mbps / capacity_mbps)
        link_mbps = _ADMITTED_SHARE * drained_mbps if is_long else capacity_mbps
        self._policer.set_rate(data_share * link_mbps, now)
        self.shed_bytes = 0

    def sheds(self, packet: bytes | bytearray, now: float) -> bool:
        """Whether to drop this data packet. Ask once for each."""
        if not self._is_active or self._policer.admits(packet, now):
            return False
        self.shed_bytes += len(packet) + ETHERNET_BYTES
        return True

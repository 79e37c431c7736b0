"""The links that flows compete for, and the merging of Sec. V-A.

Traceroute does not tell whether a link's two directions share one capacity, as on Wi-Fi. So where
flows cross a link both ways, there are three channels: each direction, and both together. Each
gets a delegate, and only those that really fill come to have a price.
"""

import zlib
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from hostapps.protocols.overlay_price.notices import Channel, Crossing, Flow, Hop


class MergedLink(NamedTuple):
    """Channels that carry the same flows, and so act as the narrowest of them."""

    number: int
    """A hash of the first channel, so that all servers agree on it, and it outlasts a join."""
    channels: tuple[Channel, ...]
    flows: tuple[Flow, ...]

    def crossings(self, flow: Flow, used: Collection[Hop]) -> tuple[Crossing, ...]:
        """Where one of the link's flows crosses each channel. `used` has the hops of all flows."""
        return tuple(
            Crossing(
                flow.hops.index(hop if hop in flow.hops else hop[::-1]),
                not is_both_ways,
                is_both_ways or hop[::-1] not in used,
            )
            for hop, is_both_ways in self.channels
        )


def merge(flows: Sequence[Flow], is_shared: Callable[[Hop], bool] | None) -> list[MergedLink]:
    """Merge the flows' channels. Only a fluid simulation can say which links are shared."""
    used = {hop for flow in flows for hop in flow.hops}
    users: dict[Channel, list[int]] = {}
    for index, flow in enumerate(flows):
        for hop in flow.hops:
            if not (is_shared and is_shared(hop)):
                users.setdefault(Channel(hop), []).append(index)
            if is_shared(hop) if is_shared else hop[::-1] in used:
                users.setdefault(Channel(min(hop, hop[::-1]), True), []).append(index)
    merged: dict[tuple[int, ...], list[Channel]] = {}
    for channel, indices in users.items():
        merged.setdefault(tuple(indices), []).append(channel)
    links: dict[int, MergedLink] = {}
    for crossing, channels in merged.items():
        number = zlib.crc32(repr(tuple(channels[0])).encode())
        while number in links:
            number = (number + 1) % (1 << 32)
        links[number] = MergedLink(number, tuple(channels), tuple(flows[i] for i in crossing))
    return list(links.values())

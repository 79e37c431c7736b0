"""The links that flows compete for, and the merging of Sec. V-A.

Traceroute does not tell whether a link's two directions share one capacity, as on Wi-Fi. So where
flows cross a link both ways, there are three channels: each direction, and both together. They
have one delegate, which finds out which of them are real (`tracking/duplex.py`).
"""

import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hostapps.protocols.overlay_price.notices import Channel, Flow, Hop, physical


class MergedLink(NamedTuple):
    """Channels that carry the same flows, and so act as the narrowest of them."""

    number: int
    """A hash of the first channel, so that all servers agree on it, and it outlasts a join."""
    channels: tuple[Channel, ...]
    flows: tuple[Flow, ...]
    all_flows: tuple[Flow, ...]
    """With those that cross the same physical links the other way."""

    def hops(self, flow: Flow) -> tuple[int, ...]:
        """Where one of the link's flows crosses each channel, counted along its route."""
        return tuple(
            flow.hops.index(hop if hop in flow.hops else hop[::-1]) for hop, _ in self.channels
        )


def merge(flows: Sequence[Flow], is_shared: Callable[[Hop], bool] | None) -> list[MergedLink]:
    """Merge the flows' channels. Only a fluid simulation can say which links are shared."""
    users: dict[Hop, tuple[int, ...]] = {}
    for index, flow in enumerate(flows):
        for hop in flow.hops:
            users[hop] = (*users.get(hop, ()), index)
    merged: dict[tuple[tuple[int, ...], tuple[tuple[int, ...], ...]], list[Channel]] = {}
    for hop, ours in users.items():
        theirs = users.get(hop[::-1], ())
        both, both_ways = tuple(sorted(ours + theirs)), Channel(physical(hop), True)
        if is_shared:
            channel, indices = (both_ways, both) if is_shared(hop) else (Channel(hop), ours)
            if not (channel.is_both_ways and theirs and hop != channel.hop):
                merged.setdefault((indices, (indices,)), []).append(channel)
            continue
        # The three channels of a link merge only along with each other, to keep one delegate.
        ways = tuple(sorted((ours, theirs)))
        merged.setdefault((ours, ways), []).append(Channel(hop))
        if theirs and hop == both_ways.hop:
            merged.setdefault((both, ways), []).append(both_ways)
    links: dict[int, MergedLink] = {}
    for (indices, ways), channels in merged.items():
        number = zlib.crc32(repr(tuple(channels[0])).encode())
        while number in links:
            number = (number + 1) % (1 << 32)
        all_flows = tuple(flows[i] for way in ways for i in way)
        links[number] = MergedLink(
            number, tuple(channels), tuple(flows[i] for i in indices), all_flows
        )
    return list(links.values())

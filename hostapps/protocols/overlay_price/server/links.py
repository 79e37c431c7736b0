"""What the server has learned of physical links, and the merging of Sec. V-A."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import median

from hostapps.protocols.overlay_price.notices import Capacity, Duplex, Hop
from hostapps.protocols.overlay_price.server.tree import Flow

_FIRST_GUESS_MBPS = 1.0


@dataclass
class MergedLink:
    """Channels that carry the same flows, and so act as the narrowest of them."""

    channels: list[Hop]
    ttls: dict[Flow, int]
    """Each flow on the link, with the TTL that takes a packet just past it."""


def physical(hop: Hop) -> Hop:
    """The same name for both directions of a link."""
    return hop if hop[0] < hop[1] else (hop[1], hop[0])


def merge(flows: Iterable[Flow], channel_of: Callable[[Hop], Hop]) -> list[MergedLink]:
    users: dict[Hop, dict[Flow, int]] = {}
    for flow in flows:
        for ttl, hop in enumerate(flow.hops, 1):
            users.setdefault(channel_of(hop), {})[flow] = ttl
    merged: dict[tuple[Flow, ...], MergedLink] = {}
    for channel, ttls in users.items():
        link = merged.setdefault(tuple(ttls), MergedLink([], dict(ttls)))
        link.channels.append(channel)
        for flow, ttl in ttls.items():
            link.ttls[flow] = max(link.ttls[flow], ttl)
    return list(merged.values())


class LinkMap:
    def __init__(self) -> None:
        self.capacities: dict[Hop, Capacity] = {}
        """By channel."""
        self._duplexes: dict[Hop, Duplex] = {}
        self._certain: set[Hop] = set()

    def duplex(self, hop: Hop) -> Duplex:
        return self._duplexes.get(physical(hop), Duplex.UNKNOWN)

    def channel(self, hop: Hop) -> Hop:
        return physical(hop) if self.duplex(hop) == Duplex.SHARED else hop

    def learn_duplex(self, hop: Hop, duplex: Duplex, *, is_certain: bool = False) -> bool:
        """Say whether this changes the channels.

        Only a quiet network gives certainty. Among streams, two full directions can pass for one
        shared queue, so there `full` overrules `shared`.
        """
        old = self.duplex(hop)
        if duplex == Duplex.UNKNOWN or physical(hop) in self._certain:
            return False
        if is_certain or duplex == Duplex.FULL:
            self._certain.add(physical(hop))
        if duplex == old:
            return False
        self._duplexes[physical(hop)] = duplex
        if Duplex.SHARED not in (old, duplex):
            return False
        directions = (hop, (hop[1], hop[0]))
        known = [self.capacities.pop(way) for way in directions if way in self.capacities]
        if known:
            total_mbps = sum(capacity.mbps for capacity in known)
            least_mbps = max(max(known).mbps, total_mbps / 1.5)
            least_mbps /= 1 if duplex == Duplex.SHARED else 2
            for way in directions:
                self.capacities[self.channel(way)] = Capacity(least_mbps, False)
        return True

    def capacity(self, hop: Hop) -> Capacity:
        return self.capacities.get(self.channel(hop), Capacity(0.0, False))

    def learn_at_least(self, hop: Hop, passed_mbps: float) -> None:
        known = self.capacity(hop)
        if not known.exact and passed_mbps > known.mbps:
            self.capacities[self.channel(hop)] = Capacity(passed_mbps, False)

    def typical_mbps(self) -> float:
        known_mbps = [capacity.mbps for capacity in self.capacities.values() if capacity.mbps]
        return float(f"{median(known_mbps or [_FIRST_GUESS_MBPS]):.1g}")

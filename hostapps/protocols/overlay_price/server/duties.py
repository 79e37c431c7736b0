"""Flow owners and link delegates (Sec. V-B), as an assignment for each host."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from hostapps.agent import Address
from hostapps.protocols.overlay_price.notices import (
    Assignment,
    Delegation,
    Duplex,
    Hop,
    LinkFlow,
    Ownership,
    Receiving,
    RouteHop,
    Sending,
)
from hostapps.protocols.overlay_price.server.links import LinkMap, MergedLink, merge
from hostapps.protocols.overlay_price.server.tree import Flow


class Duties:
    def __init__(self, links: LinkMap, sender_owns: bool) -> None:
        self._links = links
        self._sender_owns = sender_owns
        self._numbers: dict[Hop, int] = {}
        """A merged link's number follows its first channel, so that its price lives on."""
        self._delegates: dict[int, Address] = {}
        self.merged: list[MergedLink] = []

    def owner(self, flow: Flow) -> Address:
        """O_f."""
        return flow.sender if self._sender_owns else flow.receiver

    def choose_delegate(
        self, link: MergedLink, present: Address = 0, burdens: Counter[Address] | None = None
    ) -> Address:
        """D_l. Where the two rules leave a choice, change little and spread the work."""
        owners = Counter(self.owner(flow) for flow in link.ttls)  # Rule 1: C(l) of Eq. 31
        attached = {  # Rule 2: hosts whose access link this is
            host
            for flow in link.ttls
            for host, hop in ((flow.sender, flow.hops[0]), (flow.receiver, flow.hops[-1]))
            if self._links.channel(hop) in link.channels
        }
        load = burdens or Counter()
        return min(owners, key=lambda h: (h not in attached, h != present, -owners[h], load[h], h))

    def assign(self, flows: Sequence[Flow]) -> dict[Address, Assignment]:
        links = self._links
        self.merged = merge(flows, links.channel)
        guess_mbps = links.typical_mbps()
        speakers: dict[Hop, tuple[int, Address]] = {}
        burdens: Counter[Address] = Counter()
        delegations = defaultdict(list)
        for link in self.merged:
            number = self._numbers.setdefault(link.channels[0], len(self._numbers) + 1)
            delegate = self.choose_delegate(link, self._delegates.get(number, 0), burdens)
            self._delegates[number] = delegate
            burdens[delegate] += 1
            speakers.update((channel, (number, delegate)) for channel in link.channels)
            channels = tuple((c, links.duplex(c), links.capacities.get(c)) for c in link.channels)
            link_flows = tuple(
                LinkFlow(
                    flow.number,
                    flow.join.session,
                    self.owner(flow),
                    flow.sender,
                    flow.receiver,
                    flow.destination,
                    ttl,
                )
                for flow, ttl in link.ttls.items()
            )
            delegations[delegate].append(Delegation(number, channels, link_flows, guess_mbps))

        children = defaultdict(list)
        for flow in flows:
            children[flow.parent].append(flow)
        sendings, receivings, ownerships = defaultdict(list), defaultdict(list), defaultdict(list)
        for flow in flows:
            session = flow.join.session
            route = tuple(
                RouteHop(hop, links.duplex(hop) == Duplex.SHARED, *speakers[links.channel(hop)])
                for hop in flow.hops
            )
            sendings[flow.sender].append(
                Sending(flow.number, session, flow.receiver, flow.destination, route)
            )
            receivings[flow.receiver].append(Receiving(session, flow.sender))
            relatives = [flow.parent, *children[flow]] if flow.parent else children[flow]
            listeners = {flow.sender, *(route_hop.delegate for route_hop in route)}
            listeners.update(map(self.owner, relatives))  # Eq. 30
            monitored_peers = {flow.sender, flow.receiver, self.owner(flow.parent or flow)}
            ownerships[self.owner(flow)].append(
                Ownership(
                    flow.number,
                    session,
                    flow.receiver,
                    flow.join.preference,
                    tuple(sorted(monitored_peers - {self.owner(flow)})),
                    tuple(dict.fromkeys(route_hop.link for route_hop in route)),
                    flow.parent.number if flow.parent else None,
                    tuple(child.number for child in children[flow]),
                    tuple(sorted(listeners)),
                )
            )
        return {
            host: Assignment(
                tuple(sendings[host]),
                tuple(receivings[host]),
                tuple(ownerships[host]),
                tuple(delegations[host]),
            )
            for host in sorted({*sendings, *receivings})
        }

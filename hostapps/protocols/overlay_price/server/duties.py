"""Flow owners and link delegates (Sec. V-B), as an assignment for each host.

Delegates follow from the flows of all sessions and from nothing else. So servers that know the same
flows name the same delegate for a link, with no need to agree on it.
"""

import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from hostapps.agent import Address
from hostapps.protocols.overlay_price.notices import (
    Assignment,
    Delegation,
    Flow,
    Join,
    LinkFlow,
    Ownership,
    Receiving,
    RouteLink,
    Sending,
    physical,
)
from hostapps.protocols.overlay_price.server.links import MergedLink

OwnFlows = Mapping[Flow, tuple[Join, Sending]]
"""A server's own flows, each with its receiver's `Join` and its sender's duty."""


class Duties:
    """The rules for duties. `sender_owns` says which end of a flow is its owner."""

    def __init__(self, sender_owns: bool) -> None:
        self._sender_owns = sender_owns

    def owner(self, flow: Flow) -> Address:
        """O_f."""
        return flow.sender if self._sender_owns else flow.receiver

    def delegate(self, link: MergedLink) -> Address:
        """D_l: an owner of one of the link's flows (rule 1), on its own access link (rule 2).

        Where that leaves a choice, only the oldest flows count, so that a join moves no delegate
        and loses nothing that it has measured. The owner of most of them needs the fewest messages.
        A hash breaks ties, which spreads the work.
        """
        hops = {physical(channel.hop) for channel in link.channels}
        attached = {
            host
            for flow in link.all_flows
            for host, hop in ((flow.sender, flow.hops[0]), (flow.receiver, flow.hops[-1]))
            if physical(hop) in hops
        }
        flows = [flow for flow in link.all_flows if self.owner(flow) in attached] or link.all_flows
        oldest = min(flow.generation for flow in flows)
        owners = Counter(self.owner(flow) for flow in flows if flow.generation == oldest)
        return min(owners, key=lambda host: (-owners[host], zlib.crc32(host.to_bytes(4))))

    def assign(self, own: OwnFlows, links: Sequence[MergedLink]) -> dict[Address, Assignment]:
        """The duties in a server's own sessions. `links` are merged over all sessions."""
        numbers = {flow.number for flow in own}
        routes: dict[int, list[RouteLink]] = defaultdict(list)
        delegations = defaultdict(list)
        delegates: dict[Address, dict[int, Address]] = defaultdict(dict)
        for link in links:
            delegate = self.delegate(link)
            for flow in link.flows:
                routes[flow.number].append(RouteLink(link.number, delegate, link.hops(flow)))
            if any(self.owner(f) == delegate for f in link.all_flows if f.number in numbers):
                owned = tuple(LinkFlow(f.number, self.owner(f), f.sender) for f in link.flows)
                delegations[delegate].append(Delegation(link.number, link.channels, owned))
                delegates[delegate][link.number] = delegate

        feeding = {(join.session, flow.receiver): flow for flow, (join, _) in own.items()}
        leaving = defaultdict(list)
        for flow, (join, _) in own.items():
            leaving[join.session, flow.sender].append(flow)
        sendings, receivings, ownerships = defaultdict(list), defaultdict(list), defaultdict(list)
        owners: dict[Address, dict[int, Address]] = defaultdict(dict)
        for flow, (join, sending) in own.items():
            session, owner = join.session, self.owner(flow)
            route = {link.link: link.delegate for link in routes[flow.number]}
            parent, children = feeding.get((session, flow.sender)), leaving[session, flow.receiver]
            relatives = {f.number: self.owner(f) for f in (parent, *children) if f}  # Eq. 30
            sendings[flow.sender].append(sending._replace(links=tuple(sorted(routes[flow.number]))))
            receivings[flow.receiver].append(Receiving(session, flow.sender))
            owners[flow.sender][flow.number] = owners[owner][flow.number] = owner
            owners[owner].update(relatives)
            delegates[owner].update(route)
            ownerships[owner].append(
                Ownership(
                    flow.number,
                    session,
                    flow.receiver,
                    join.preference,
                    tuple(
                        sorted({flow.sender, flow.receiver, self.owner(parent or flow)} - {owner})
                    ),
                    tuple(sorted(route)),
                    parent.number if parent else None,
                    tuple(child.number for child in children),
                    tuple(sorted({flow.sender, *route.values(), *relatives.values()})),
                )
            )
        return {
            host: Assignment(
                tuple(sendings[host]),
                tuple(receivings[host]),
                tuple(ownerships[host]),
                tuple(sorted(delegations[host])),
                tuple(sorted(owners[host].items())),
                tuple(sorted(delegates[host].items())),
            )
            for host in sorted({*sendings, *receivings})
        }

"""A session's members, and who streams from whom."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from hostapps.agent import Address
from hostapps.protocols.overlay_price.notices import Hop, Join
from hostapps.trees import subtree

Way = tuple[Address, Address]
"""A sender and a destination."""


@dataclass(eq=False)
class Flow:
    """A member, and the flow that brings it the stream."""

    number: int
    receiver: Address
    join: Join
    sender: Address = 0
    """0 until the member has a parent."""
    destination: Address = 0
    """The receiver, or its pinned address."""
    hops: tuple[Hop, ...] = ()
    """Empty until the sender has traced the route."""
    round_trip_s: float = 0.0
    ranking: tuple[Address, ...] | None = None
    is_ranking: bool = False
    parent: "Flow | None" = None
    failed: set[Way] = field(default_factory=set)
    """Ways that a trace could not follow."""
    waiting_since_s: float | None = None
    """When the server began to look for the route that the flow lacks."""


class Tree:
    def __init__(self, source: Address) -> None:
        self.source = source
        self.flows: dict[Address, Flow] = {}
        """By receiver."""

    def attach(self) -> Iterator[tuple[Flow, tuple[Address, ...]]]:
        """Give members their parents, and name those who must first rank some candidates."""
        for flow in self.flows.values():
            if flow.join.parents:
                ways = (way for way in self.ways(flow) if way not in flow.failed)
                self._set_way(flow, *next(ways, (0, 0)))
            elif flow.failed or (flow.sender != self.source and flow.sender not in self.flows):
                flow.failed.clear()
                self._set_way(flow, 0, 0)
        yield from self._attach_to_nearest()
        for flow in self.flows.values():
            flow.parent = self.flows.get(flow.sender)

    def ways(self, flow: Flow) -> Iterator[Way]:
        """The ways to a member with given parents, best first."""
        for parent in dict.fromkeys((*flow.join.parents, self.source)):
            if parent == self.source or (parent in self.flows and not self._is_below(parent, flow)):
                if flow.join.pinned_address and parent == flow.join.parents[0]:
                    yield parent, flow.join.pinned_address
                yield parent, flow.receiver

    def children(self) -> dict[Address, list[Address]]:
        children: dict[Address, list[Address]] = {}
        for flow in self.flows.values():
            if flow.sender:
                children.setdefault(flow.sender, []).append(flow.receiver)
        return children

    def routed(self) -> list[Flow]:
        """The flows that are traced all the way from the source."""
        traced = {
            sender: [host for host in hosts if self.flows[host].hops]
            for sender, hosts in self.children().items()
        }
        return [self.flows[host] for host in sorted(subtree(self.source, traced)[1:])]

    def _attach_to_nearest(self) -> Iterator[tuple[Flow, tuple[Address, ...]]]:
        """Sec. VI-A. Members who come together measure at once, but choose one after another."""
        waiting = [flow for _, flow in sorted(self.flows.items()) if not flow.sender]
        waiting = [flow for flow in waiting if not flow.join.parents]
        if not waiting or any(flow.is_ranking for flow in waiting):
            return
        children = self.children()
        degrees = Counter(
            end for parent in children for c in children[parent] for end in (parent, c)
        )
        reached = dict.fromkeys(subtree(self.source, children))
        is_blocked = False
        for flow in waiting:
            limit = flow.join.max_degree or len(self.flows) + 1
            choices = (m for m in flow.ranking or () if m in reached and degrees[m] < limit)
            parent = 0 if is_blocked else next(choices, 0)
            if flow.ranking == () and not is_blocked:
                parent = next(member for member in reached if degrees[member] < limit)
            if parent:
                self._set_way(flow, parent, flow.receiver)
                flow.ranking = None
                degrees.update((parent, flow.receiver))
            elif not is_blocked or flow.ranking is None:
                is_blocked = flow.is_ranking = True
                candidates = tuple(member for member in reached if degrees[member] < limit)
                yield flow, candidates
            reached.update(dict.fromkeys(subtree(flow.receiver, children)))

    def _is_below(self, member: Address, flow: Flow) -> bool:
        """Hosts that are started by hand can name each other as parents."""
        while member in self.flows and member != flow.receiver:
            member = self.flows[member].sender
        return member == flow.receiver

    @staticmethod
    def _set_way(flow: Flow, sender: Address, destination: Address) -> None:
        if (sender, destination) != (flow.sender, flow.destination):
            flow.sender, flow.destination, flow.hops = sender, destination, ()

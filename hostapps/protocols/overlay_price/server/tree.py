"""A session's members, and who streams from whom."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from hostapps.agent import Address
from hostapps.protocols.overlay_price.notices import Hop, Join, Rank
from hostapps.trees import subtree


@dataclass(eq=False)
class Flow:
    """A member, and the flow that brings it the stream."""

    number: int
    receiver: Address
    join: Join
    sender: Address = 0
    """0 until the member has a parent."""
    hops: tuple[Hop, ...] = ()
    """Empty until the sender has traced the route."""
    round_trip_s: float = 0.0
    ranking: tuple[Address, ...] | None = None
    is_ranking: bool = False
    parent: "Flow | None" = None

    @property
    def destination(self) -> Address:
        is_pinned = self.join.parents[:1] == (self.sender,)
        return (is_pinned and self.join.pinned_address) or self.receiver


class Tree:
    def __init__(self, source: Address) -> None:
        self.source = source
        self.flows: dict[Address, Flow] = {}
        """By receiver."""

    def attach(self) -> Iterator[tuple[Address, Rank]]:
        """Give members their parents, and name those who must first measure latencies."""
        for flow in self.flows.values():
            if flow.join.parents:
                present = (parent for parent in flow.join.parents if parent in self.flows)
                parent = next(present, self.source)
                self._set_sender(flow, self.source if self._is_below(parent, flow) else parent)
            elif flow.sender != self.source and flow.sender not in self.flows:
                self._set_sender(flow, 0)
        yield from self._attach_to_nearest()
        for flow in self.flows.values():
            flow.parent = self.flows.get(flow.sender)

    def _attach_to_nearest(self) -> Iterator[tuple[Address, Rank]]:
        """Sec. VI-A. Members who come together measure at once, but choose one after another."""
        waiting = [flow for _, flow in sorted(self.flows.items()) if not flow.sender]
        if not waiting or any(flow.is_ranking for flow in waiting):
            return
        children: dict[Address, list[Address]] = {}
        degrees: Counter[Address] = Counter()
        for flow in self.flows.values():
            if flow.sender:
                children.setdefault(flow.sender, []).append(flow.receiver)
                degrees.update((flow.sender, flow.receiver))
        reached = dict.fromkeys(subtree(self.source, children))
        is_blocked = False
        for flow in waiting:
            limit = flow.join.max_degree or len(self.flows) + 1
            choices = (m for m in flow.ranking or () if m in reached and degrees[m] < limit)
            parent = 0 if is_blocked else next(choices, 0)
            if flow.ranking == () and not is_blocked:
                parent = next(member for member in reached if degrees[member] < limit)
            if parent:
                self._set_sender(flow, parent)
                flow.ranking = None
                degrees.update((parent, flow.receiver))
            elif not is_blocked or flow.ranking is None:
                is_blocked = flow.is_ranking = True
                candidates = tuple(member for member in reached if degrees[member] < limit)
                yield flow.receiver, Rank(flow.join.session, candidates)
            reached.update(dict.fromkeys(subtree(flow.receiver, children)))

    def _is_below(self, member: Address, flow: Flow) -> bool:
        """Hosts that are started by hand can name each other as parents."""
        while member in self.flows and member != flow.receiver:
            member = self.flows[member].sender
        return member == flow.receiver

    @staticmethod
    def _set_sender(flow: Flow, sender: Address) -> None:
        if sender != flow.sender:
            flow.sender, flow.hops = sender, ()

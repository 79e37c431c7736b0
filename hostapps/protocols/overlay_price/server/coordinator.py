"""The server's course after any change: attach members, trace new flows, probe, assign."""

from functools import partial
from itertools import count, pairwise, takewhile

from hostapps.agent import Address, HostIO
from hostapps.protocols.overlay_price.mailbox import Mailbox
from hostapps.protocols.overlay_price.notices import (
    Assignment,
    Capacity,
    Dropped,
    Duplex,
    DuplexSeen,
    Join,
    Leave,
    Measured,
    Notice,
    Probed,
    Rank,
    Ranking,
    Silent,
    Trace,
    Traced,
)
from hostapps.protocols.overlay_price.options import OverlayOptions
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.probing.latency import ping_gaps_s
from hostapps.protocols.overlay_price.server.duties import Duties
from hostapps.protocols.overlay_price.server.links import LinkMap
from hostapps.protocols.overlay_price.server.survey import Survey
from hostapps.protocols.overlay_price.server.tree import Flow, Tree, Way
from hostapps.trees import subtree

_GATHER_FIRST_S = 0.5
_GATHER_S = 0.03
"""The wait for members who come or go together."""
_STRAGGLER_S = 3.0
"""The longest that one member's search for a route may hold up a change for the others."""
_WATCH_S = 1.0
_ABSENCE_S = 20.0
"""A host that acknowledges nothing for this long is gone, though nobody has missed it."""


class Server:
    def __init__(self, io: HostIO, options: OverlayOptions, peers: Peers, mailbox: Mailbox) -> None:
        self._io = io
        self._options = options
        self._peers = peers
        self._mailbox = mailbox
        self._links = LinkMap()
        self._duties = Duties(self._links, sender_owns=options.owner == "sender")
        self._trees: dict[int, Tree] = {}
        self._numbers = count(1)
        self._tracing: dict[Way, list[Flow]] = {}
        self._survey: Survey | None = None
        self._assigned: dict[Address, Assignment] = {}
        self._is_streaming = False
        self._has_streamed = False
        self._is_surveyed = False
        self._advance_at_s: float | None = None

    def take(self, notice: Notice, peer: Address, now: float) -> None:
        match notice:
            case Join():
                self._admit(notice, peer, now)
            case Leave(session) if session in self._trees:
                self._trees[session].flows.pop(peer, None)
                self._members_changed(now)
            case Ranking(session, nearest) if session in self._trees:
                if flow := self._trees[session].flows.get(peer):
                    flow.ranking, flow.is_ranking = nearest, False
                    self._advance_soon(0.0, now)
            case Traced():
                self._take_route(notice, peer, now)
            case Probed() if self._survey:
                self._survey.take(notice, now)
            case Measured(capacities):
                self._links.capacities.update((self._links.channel(h), c) for h, c in capacities)
            case DuplexSeen(hop, duplex):
                # With flows one way only nothing changes, and the delegate can finish measuring.
                is_two_way = any(hop[::-1] in flow.hops for flow in self._flows())
                if self._links.learn_duplex(hop, duplex) and is_two_way:
                    self._advance_soon(0.0, now)
            case Silent(session, host) if session in self._trees:
                self._doubt(self._trees[session], peer, host, now)

    def parent_of(self, host: Address) -> Address:
        flows = (tree.flows[host] for tree in self._trees.values() if host in tree.flows)
        return next((flow.sender for flow in flows if flow.hops), 0)

    def watch(self, now: float) -> None:
        """Keep a dead host from holding up the set-up of others, and try failed ways again."""
        for tree in self._trees.values():
            for flow in list(tree.flows.values()):
                if self._mailbox.unanswered_s(flow.receiver, now) > _ABSENCE_S:
                    self._drop_unless_there(flow, False, now)
                elif flow.failed and flow.join.parents:
                    for way in takewhile(flow.failed.__contains__, tree.ways(flow)):
                        self._trace(flow, way, now)
                if not flow.hops and self._is_streaming:
                    self._advance_soon(0.0, now)
        self._io.call_at(now + _WATCH_S, self.watch)

    def _flows(self) -> list[Flow]:
        return [flow for tree in self._trees.values() for _, flow in sorted(tree.flows.items())]

    def _admit(self, join: Join, peer: Address, now: float) -> None:
        tree = self._trees.setdefault(join.session, Tree(join.source))
        if peer == tree.source:
            return
        # A member that joins again has restarted or was dropped, and has lost what it knew.
        self._assigned.pop(peer, None)
        self._tracing = {way: flows for way, flows in self._tracing.items() if way[0] != peer}
        for flow in tree.flows.values():
            if flow.sender == peer:
                flow.hops = ()
        tree.flows[peer] = Flow(next(self._numbers), peer, join)
        survey = self._survey
        self._members_changed(now)
        if survey:
            self._survey = survey
            survey.cut_short()

    def _doubt(self, tree: Tree, sender: Address, host: Address, now: float) -> None:
        """A member is dead, or its route has failed. Those below it may be cut off as well."""
        if host in tree.flows and tree.flows[host].sender == sender:
            tree.flows[host].hops = ()
            for member in subtree(host, tree.children()):
                self._peers.call_anew(member, now)
            self._advance_soon(0.0, now)

    def _drop_unless_there(self, flow: Flow, is_there: bool, now: float) -> None:
        tree = self._trees[flow.join.session]
        if not is_there and tree.flows.get(flow.receiver) is flow:
            del tree.flows[flow.receiver]
            self._mailbox.post(Dropped(flow.join.session), flow.receiver, now)
            self._members_changed(now)

    def _members_changed(self, now: float) -> None:
        self._survey = None
        self._is_surveyed = False
        self._advance_soon(_GATHER_S if self._is_streaming else _GATHER_FIRST_S, now)

    def _trace(self, flow: Flow, way: Way, now: float) -> None:
        tracing = self._tracing.setdefault(way, [])
        if flow not in tracing:
            tracing.append(flow)
            self._mailbox.post(Trace(way[1], self._is_streaming), way[0], now)

    def _take_route(self, traced: Traced, sender: Address, now: float) -> None:
        way = sender, traced.destination
        for flow in self._tracing.pop(way, []):
            is_in_use = way == (flow.sender, flow.destination)
            if not traced.nodes and not is_in_use:
                continue
            self._advance_soon(0.0, now)
            if not traced.nodes:
                flow.failed.add(way)
                continue
            flow.failed.discard(way)
            if not is_in_use:
                continue
            # A router that never answers gets a name of its own, outside any real network.
            routers = [node or 0xF0000000 + next(self._numbers) for node in traced.nodes[:-1]]
            flow.hops = tuple(pairwise([sender, *routers, flow.receiver]))
            if not self._options.addresses_name_nodes:
                flow.hops = tuple((0, far) for _, far in flow.hops)
            flow.round_trip_s = traced.round_trip_s

    def _advance_soon(self, delay_s: float, now: float) -> None:
        """Many notices can come at once, and one pass over the members serves them all."""
        due_s = now + max(delay_s, 0.002)
        if self._advance_at_s is None or (delay_s and not self._is_streaming):
            self._advance_at_s = due_s
            self._io.call_at(due_s, self._advance)

    def _advance(self, now: float) -> None:
        if self._advance_at_s is None or now < self._advance_at_s:
            return
        self._advance_at_s = None
        rankers = [ranker for tree in self._trees.values() for ranker in tree.attach()]
        gaps_s = ping_gaps_s([len(candidates) for _, candidates in rankers])
        for (flow, candidates), gap_s in zip(rankers, gaps_s, strict=True):
            self._mailbox.post(Rank(flow.join.session, candidates, gap_s), flow.receiver, now)
        if self._seek_routes(now) or self._survey:
            return
        flows = [flow for tree in self._trees.values() for flow in tree.routed()]
        is_known = all(self._links.capacity(hop).mbps for flow in flows for hop in flow.hops)
        if self._io.fluid:
            self._ask_link_model(flows)
        elif not (self._is_streaming or self._is_surveyed or (is_known and self._has_streamed)):
            # Once streams run, trains would disturb them; then they are the probe themselves.
            post, done = self._mailbox.post, self._finish_survey
            self._survey = Survey(flows, self._links, self._duties, post, self._numbers, done)
            self._survey.advance(now)
            return
        self._assign(flows, now)

    def _seek_routes(self, now: float) -> bool:
        """Have the missing routes traced, and say whether to wait for them."""
        is_waiting = False
        for flow in self._flows():
            if flow.hops:
                flow.waiting_since_s = None
                continue
            if flow.waiting_since_s is None:
                flow.waiting_since_s = now
            if self._is_streaming:
                # Only a member that the server can reach gets a new route.
                self._peers.call(flow.receiver, now, partial(self._drop_unless_there, flow))
            if flow.sender:
                self._trace(flow, (flow.sender, flow.destination), now)
            is_waiting |= not self._is_streaming or now < flow.waiting_since_s + _STRAGGLER_S
        return is_waiting

    def _finish_survey(self, now: float) -> None:
        self._is_surveyed = self._survey is not None and self._survey.is_whole
        self._survey = None
        self._advance_soon(0.0, now)

    def _ask_link_model(self, flows: list[Flow]) -> None:
        assert self._io.fluid
        for hop in (hop for flow in flows for hop in flow.hops):
            if self._links.channel(hop) not in self._links.capacities:
                available_mbps, is_shared = self._io.fluid.measure(hop)
                self._links.learn_duplex(hop, Duplex.SHARED if is_shared else Duplex.FULL)
                self._links.capacities[self._links.channel(hop)] = Capacity(available_mbps, True)

    def _assign(self, flows: list[Flow], now: float) -> None:
        assignments = self._duties.assign(flows)
        for host in sorted({*assignments, *self._assigned}):
            assignment = assignments.get(host, Assignment())
            if assignment != self._assigned.get(host):
                self._mailbox.post(assignment, host, now)
        self._assigned = assignments
        self._is_streaming = bool(flows)
        self._has_streamed |= self._is_streaming
        merged = self._duties.merged
        self._io.report("links_in_use", sum(len(link.channels) for link in merged))
        self._io.report("links_after_merging", len(merged))

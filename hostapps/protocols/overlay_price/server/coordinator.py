"""The server's course after any change: attach members, have new ways traced, assign duties.

A server builds the trees of its own sessions only, and tells the other servers its flows. Each then
merges links and names delegates over the flows of all, so a link that sessions share has one price.
The flows of a server that is gone do not count, so each side of a partition carries on alone.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, zip_longest

from hostapps.agent import Address, Datagram, HostConfig, HostIO
from hostapps.protocols.overlay_price import notices
from hostapps.protocols.overlay_price.mailbox import Mailbox
from hostapps.protocols.overlay_price.notices import (
    Assignment,
    Flow,
    Join,
    Leave,
    Notice,
    Rank,
    Ranking,
    Rejoin,
    Sending,
    Silent,
    Trace,
    Traced,
)
from hostapps.protocols.overlay_price.options import OverlayOptions
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, DIGEST
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.probing.latency import ping_gaps_s
from hostapps.protocols.overlay_price.server.duties import Duties, OwnFlows
from hostapps.protocols.overlay_price.server.links import merge
from hostapps.protocols.overlay_price.server.tree import Member, Tree, Way
from hostapps.wire import DEFAULT_TTL

_FIRST_GATHER_S = 0.5
"""The first tree is built when nobody has joined for this long, which allows for a lost `Join`."""
_GATHER_S = 0.005
"""Later, one pass over the members serves all the notices that arrive within this time."""
_WATCH_S = 1.0
"""How often failed ways are tried again, and so about how long a mended link goes unnoticed."""
_MAX_TRACES = 8
"""The ways to one suspect that are tried at once. More would load the links near it."""
_MAX_HOLD_S = 3.0
"""The longest that one member's search for a new parent holds up a change for the others."""
_ANSWER_S = 15.0
"""An order has failed if its answer is this late."""
_FORGET_S = 30.0
"""A member that is cut off and silent for this long is forgotten. It can always join again."""
_QUIET_S_PER_SERVER = 0.5
"""Another server is pinged after a silence of this for each server, which bounds the pings."""
_FLOWS_PER_SESSION = 1 << 16


class Server:
    """The server of the sessions that this host is the source of."""

    def __init__(
        self, io: HostIO, config: HostConfig, options: OverlayOptions, peers: Peers, mail: Mailbox
    ) -> None:
        self.is_running = False
        """False during the set-up, when members come together and no stream is waiting."""
        self._io = io
        self._options = options
        self._peers = peers
        self._mailbox = mail
        self._duties = Duties(options.owner == "sender")
        self._trees = {s.session: Tree(config.address, bool(io.fluid)) for s in config.sources}
        self._foreign: dict[Address, tuple[Flow, ...]] = {
            server: () for server in config.overlay_sources if server != config.address
        }
        """The flows of each other server."""
        self._gone: set[Address] = set()
        self._own: OwnFlows = {}
        self._all_flows: list[Flow] = []
        self._assigned: dict[Address, Assignment] = {}
        """What each host was last sent, unless that was no duty at all."""
        self._unsure: set[Address] = set()
        """The hosts that may hold something else."""
        # From a random start, so that members do not take a restarted server's flows for old ones.
        self._serial = io.random.randrange(_FLOWS_PER_SESSION)
        self._held_since_s = math.inf
        self._advance_at_s = math.inf

    @property
    def has_members(self) -> bool:
        return any(tree.members for tree in self._trees.values())

    def take(self, notice: Notice, peer: Address, now: float) -> None:
        """Act on a notice. A host can speak only for itself and its own flows."""
        match notice:
            case Join(session) if session in self._trees and peer != self._trees[session].source:
                self._admit(notice, peer, now)
            case Leave(session) if session in self._trees:
                self._trees[session].members.pop(peer, None)
                self._unsure.add(peer)
            case Ranking(session, nearest) if member := self._member(session, peer):
                if member.ranking_due_s is not None:
                    member.ranking, member.ranking_due_s = nearest, None
                    member.is_suspect = not nearest
            case Traced():
                self._take_route(notice, peer, now)
            case Silent(session, host):
                for sender, receiver in ((peer, host), (host, peer)):
                    member = self._member(session, receiver)
                    if member and member.way and member.way.sender == sender:
                        member.routes.clear()  # They may cross the link that has failed.
                        member.fail(member.way)
            case Assignment() if peer in self._foreign:
                self._foreign[peer] = notice.flows
        self._advance_soon(now)

    def on_digest(self, datagram: Datagram, now: float) -> None:
        """Compare a host's state with the server's. The digest also shows that it is alive."""
        (digest,), peer = DIGEST.unpack_from(datagram.payload, BODY_OFFSET), datagram.source
        members = [tree.members[peer] for tree in self._trees.values() if peer in tree.members]
        for member in members:
            self._revive(member, now)
        expected = notices.digest((m.join for m in members), self._assigned.get(peer, Assignment()))
        if digest != expected and not self._mailbox.is_busy(peer):
            self._mailbox.post(Rejoin(), peer, now)
            self._unsure.add(peer)
            self._advance_soon(now)

    def helper_for(self, host: Address) -> Address:
        """A member's parent, or the server of another session's member. 0 if there is neither."""
        members = (tree.members[host] for tree in self._trees.values() if host in tree.members)
        helpers = [member.way.sender for member in members if member.way]
        helpers += (s for s, flows in self._foreign.items() for f in flows if f.receiver == host)
        return next(iter(helpers), 0)

    def watch(self, now: float) -> None:
        """Periodically: give up on orders and members, retry failed ways, check other servers."""
        for tree in self._trees.values():
            reached = set(tree.reached())
            for host, member in list(tree.members.items()):
                member.tracing = {w: s for w, s in member.tracing.items() if now < s + _ANSWER_S}
                if member.ranking_due_s is not None and (
                    now > member.ranking_due_s + _ANSWER_S
                    or (member.routes and self._peers.is_doubted(host, now))
                ):  # An orphan that the server cannot reach is searched for instead.
                    member.ranking_due_s, member.is_suspect = None, True
                if not member.is_cut_off:
                    member.heard_s = now
                elif now > member.heard_s + _FORGET_S:
                    del tree.members[host]
                    self._assigned.pop(host, None)
                elif now > member.heard_s + _WATCH_S:  # If it returns, it starts afresh.
                    member.flow = self._new_flow(member.join.session)
                if member.is_suspect and member.way:
                    for way in tree.ways_to_retry(member, reached)[:_MAX_TRACES]:
                        self._trace(member, way, now)
                if member.way not in member.routes:
                    self._advance_soon(now)
        quiet_s = _QUIET_S_PER_SERVER * (len(self._foreign) + 1)
        gone = {s for s, fs in self._foreign.items() if fs and self._peers.is_gone(s, quiet_s, now)}
        if gone != self._gone:
            self._gone = gone
            self._advance_soon(now)
        self._io.call_at(now + _WATCH_S, self.watch)

    def _member(self, session: int, host: Address) -> Member | None:
        return self._trees[session].members.get(host) if session in self._trees else None

    def _members(self) -> Iterator[Member]:
        return (member for tree in self._trees.values() for member in tree.members.values())

    def _admit(self, join: Join, peer: Address, now: float) -> None:
        members = self._trees[join.session].members
        if peer in members and members[peer].join == join:  # It has restarted, or was asked to.
            self._unsure.add(peer)
            self._revive(members[peer], now)
            return
        members[peer] = Member(peer, self._new_flow(join.session), join, heard_s=now)
        if not self.is_running:
            self._advance_at_s = math.inf
            self._advance_soon(now, _FIRST_GATHER_S)

    def _new_flow(self, session: int) -> int:
        taken = {
            member.flow % _FLOWS_PER_SESSION for member in self._trees[session].members.values()
        }
        serials = ((self._serial + step) % _FLOWS_PER_SESSION for step in range(1, len(taken) + 2))
        self._serial = next((serial for serial in serials if serial not in taken), 0)
        return session * _FLOWS_PER_SESSION + self._serial

    def _revive(self, member: Member, now: float) -> None:
        """A member that is cut off has spoken, so some way to it may work again."""
        member.heard_s = now
        if member.is_cut_off and not member.tracing:
            member.failed.clear()
            self._advance_soon(now)

    def _trace(self, member: Member, way: Way, now: float) -> None:
        if way not in member.tracing:
            member.tracing[way] = now
            self._mailbox.post(Trace(way.destination, self.is_running), way.sender, now)

    def _take_route(self, traced: Traced, sender: Address, now: float) -> None:
        """A report that nobody ordered may only reveal hidden routers. Any other is checked."""
        way = Way(sender, traced.destination)
        for member in self._members():
            was_ordered = member.tracing.pop(way, None) is not None
            pairs = zip_longest(member.routes.get(way, ()), traced.routers or (), fillvalue=0)
            if not was_ordered and any(old not in (0, new) for old, new in pairs):
                self._trace(member, way, now)
            elif traced.routers is not None and (was_ordered or way in member.routes):
                member.routes[way] = traced.routers
                member.rtts_s.setdefault(way, []).append(traced.rtt_s)
                member.failed.discard(way)
            elif was_ordered and (member.is_suspect or way == member.way):
                member.fail(way)

    def _advance_soon(self, now: float, delay_s: float = _GATHER_S) -> None:
        if self._advance_at_s == math.inf:
            self._advance_at_s = now + delay_s
            self._io.call_at(self._advance_at_s, self._advance)

    def _advance(self, now: float) -> None:
        if now < self._advance_at_s:
            return
        self._advance_at_s = math.inf
        rankers = [ranker for tree in self._trees.values() for ranker in tree.attach()]
        gaps_s = ping_gaps_s([len(candidates) for _, candidates in rankers])
        for (member, candidates), gap_s in zip(rankers, gaps_s, strict=True):
            member.ranking_due_s = now + gap_s * len(candidates)
            self._mailbox.post(Rank(member.join.session, candidates, gap_s), member.address, now)
        for tree in self._trees.values():
            reached = dict.fromkeys(tree.reached())
            for member in tree.members.values():
                if member.is_suspect or member.way not in member.routes:
                    busy = sum(way.sender in reached for way in member.tracing)
                    for way in tree.untried_ways(member, reached)[: max(0, _MAX_TRACES - busy)]:
                        self._trace(member, way, now)
        if not self._should_hold(now):
            self._own = self._routed_flows()
            self._assign(now)

    def _should_hold(self, now: float) -> bool:
        """Whether to wait for routes: for all in the set-up, and later for those of running flows.

        An assignment without a flow would end it and all below it, and their prices would be lost.
        """
        running = {flow.number for flow in self._own}
        if not any(
            not (m.is_suspect or m.way in m.routes) and (m.flow in running or not self.is_running)
            for m in self._members()
        ):
            self._held_since_s = math.inf
            return False
        self._held_since_s = min(self._held_since_s, now)
        return now < self._held_since_s + (_MAX_HOLD_S if self.is_running else _ANSWER_S)

    def _routed_flows(self) -> OwnFlows:
        """The flows that are traced all the way from their source."""
        generations = {(flow.number, flow.sender): flow.generation for flow in self._own}
        newest = max((flow.generation for flow in self._all_flows), default=0)
        young = min(newest + 1, (1 << 32) - 1) if self.is_running else 0
        flows = {}
        for session, tree in self._trees.items():
            for host in sorted(tree.reached(traced_only=True)[1:]):
                member = tree.members[host]
                assert member.way
                sender, destination = member.way
                answers = member.routes[member.way]
                routers = {ttl: router for ttl, router in enumerate(answers, 1) if router}
                hops = tuple(pairwise([sender, *routers.values(), host]))
                duty = Sending(member.flow, session, host, destination, (*routers, DEFAULT_TTL))
                if not self._options.addresses_name_nodes:
                    hops = tuple((0, far) for _, far in hops)
                generation = generations.get((member.flow, sender), young)
                flows[Flow(generation, member.flow, sender, host, hops)] = member.join, duty
        return flows

    def _assign(self, now: float) -> None:
        """Send each host its duties, if they have changed. A member that is cut off must wait."""
        foreign = (f for s, flows in self._foreign.items() if s not in self._gone for f in flows)
        flows = sorted([*self._own, *foreign])
        if flows == self._all_flows and not self._unsure:
            return
        self._all_flows = flows
        fluid = self._io.fluid
        links = merge(flows, (lambda hop: fluid.measure(hop)[1]) if fluid else None)
        assignments = self._duties.assign(self._own, links)
        for server in self._foreign:
            duties = assignments.get(server, Assignment())
            assignments[server] = duties._replace(flows=tuple(self._own))
        cut_off = {member.address for member in self._members() if member.is_cut_off}
        for host in sorted({*assignments, *(self._assigned.keys() - cut_off), *self._unsure}):
            assignment = assignments.get(host, Assignment())
            if assignment != self._assigned.pop(host, Assignment()) or host in self._unsure:
                self._mailbox.post(assignment, host, now)
            if any(assignment):
                self._assigned[host] = assignment
        self._unsure.clear()
        self._io.report("links_in_use", sum(len(link.channels) for link in links))
        self._io.report("links_after_merging", len(links))

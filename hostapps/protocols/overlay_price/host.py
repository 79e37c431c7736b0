"""The overlay's host agent, which builds the parts and passes packets and timers to them.

The package's docstring has a map of the parts. Every host has them all, except that only a source
runs a server. A host has two periodic timers: one for prices and rates, and one for liveness.
"""

import struct
from collections.abc import Callable, Collection
from functools import partial

from hostapps import wire
from hostapps.agent import Address, Datagram, HostAgent, HostConfig, HostIO, Subscription
from hostapps.protocols.overlay_price import notices
from hostapps.protocols.overlay_price.delegates import Delegates
from hostapps.protocols.overlay_price.exchange import Exchange
from hostapps.protocols.overlay_price.mailbox import Mailbox
from hostapps.protocols.overlay_price.membership import Membership
from hostapps.protocols.overlay_price.notices import Assignment, Notice, Rank, Rejoin, Trace
from hostapps.protocols.overlay_price.options import OverlayOptions
from hostapps.protocols.overlay_price.owners import Owners
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, MAX_CONTROL_BYTES, Kind
from hostapps.protocols.overlay_price.peers import Peers, slowness
from hostapps.protocols.overlay_price.probing.prober import Prober
from hostapps.protocols.overlay_price.relay import CONTENT_OFFSET
from hostapps.protocols.overlay_price.server import Server
from hostapps.protocols.overlay_price.streams import Streams
from hostapps.protocols.overlay_price.tracking.scans import Scanner

_LIVENESS_CHECK_S = 0.2
"""How often a host looks for quiet peers and expired records.
A crash is seen up to this much later."""
_JITTER_SHARE = 0.2
"""Each update comes late by a random time of up to this share of the interval. Strictly periodic
messages can meet a full queue at the same point of its cycle every time."""
_JOIN_WAIT_S = 1.0
"""A source that has no member by then is ready. A longer wait would delay every such run."""


class OverlayHost(HostAgent[OverlayOptions]):
    """An end host: source or member, and owner or delegate of whatever the server assigns."""

    generates_streams = True
    """Whether a source generates its packets. False where an application supplies the content."""

    def __init__(self, config: HostConfig, options: OverlayOptions, io: HostIO) -> None:
        super().__init__(config, options, io)
        notices.prepare()
        max_bytes = min(MAX_CONTROL_BYTES, config.frame_bytes - wire.FRAME_OVERHEAD_BYTES)
        # The paper's rule floods a link whenever its price falls to 0, and pings are lost there.
        expects_floods = options.tuning == "paper"
        self._peers = peers = Peers(io, config, expects_floods, self._helper_for, self._dispatch)
        self._mailbox = Mailbox(io, peers, max_bytes, self._on_notice)
        self._prober = prober = Prober(io, peers, self._mailbox)
        self._scanner = Scanner(io, peers, prober.markers, self._end_set_up)
        # Streams and exchange call each other, so the first looks the second up only when needed.
        self.streams = Streams(
            io,
            config,
            peers,
            options.owner == "sender",
            lambda *args: self._exchange.take_piggyback(*args),
        )
        self._exchange: Exchange = Exchange(
            io, peers, options, config.address, max_bytes, self.streams.follow
        )
        self._delegates = Delegates(io, config, peers, self._exchange, options.fixed_step)
        self._owners = Owners(io, config, peers, self._exchange, self.streams, options.fixed_step)
        self._membership = Membership(io, config, peers, self._mailbox)
        self._server = Server(io, config, options, peers, self._mailbox) if config.sources else None
        for source in config.sources:
            relay = self.streams.relays[source.session]
            if self.generates_streams:
                relay.is_generator, relay.fed_mbps = True, source.line_rate_mbps
        self._duties = Assignment()
        self._is_setting_up = False
        self._handlers: dict[int, Callable[[Datagram, float], None]] = {
            Kind.DATA: self._on_data,
            Kind.UPDATE: self._on_update,
            Kind.MARKER: self._on_marker,
            Kind.MARKER_ANSWER: prober.markers.on_answer,
            Kind.NOTICE: self._mailbox.on_part,
            Kind.NOTICE_ACK: self._mailbox.on_acknowledgement,
            Kind.ARRIVALS: self.streams.on_arrivals,
            Kind.SCAN: self._scanner.on_order,
            Kind.FINDING: self._delegates.on_finding,
            Kind.PING: peers.on_ping,
            Kind.PONG: peers.on_pong,
            Kind.DETOUR: peers.on_detour,
        }
        if self._server:
            self._handlers[Kind.DIGEST] = self._server.on_digest

    def set_up(self, now: float) -> None:
        """Join the sessions that start with the run. `_end_set_up` says when the host is ready."""
        self._scanner.set_up(self.config.frame_bytes, now)
        if self._server:
            self._server.watch(now)
        for subscription in self.config.subscriptions:
            if subscription.from_start:
                self.join(subscription, now)
        self._is_setting_up = True
        self.io.call_at(now + (_JOIN_WAIT_S if self._server else 0), self._end_set_up)

    def start(self, now: float) -> None:
        """Start both timers at a random phase, so that hosts do not act in step."""
        self._scanner.start(now)
        self._owners.start()
        if self._server:
            self._server.is_running = True
        latest_s = (1 - _JITTER_SHARE) * self.options.interval_s
        self._update_at(now + self.io.random.uniform(0, latest_s))
        self.io.call_at(now + self.io.random.uniform(0, _LIVENESS_CHECK_S), self._check_liveness)

    def join(self, subscription: Subscription, now: float) -> None:
        self._membership.join(subscription, now)

    def leave(self, subscription: Subscription, now: float) -> None:
        self._membership.leave(subscription.session, now)

    def receive(self, datagram: Datagram, now: float) -> None:
        self._peers.hear(datagram.source, now)
        self._dispatch(datagram, now)

    def _dispatch(self, datagram: Datagram, now: float) -> None:
        """Pass a packet, which came directly or by a detour, to the handler of its kind."""
        handler = self._handlers.get(datagram.payload[0])
        if handler is None:
            self.io.count("dropped_malformed")
            return
        try:
            handler(datagram, now)
        except struct.error:
            self.io.count("dropped_truncated")

    def expired(self, quoted: Datagram, now: float) -> None:
        self._prober.tracer.on_expired(quoted, now)

    def _on_data(self, datagram: Datagram, now: float) -> None:
        if record_bytes := self.streams.on_data(datagram, not self.generates_streams, now):
            self._exchange.take_records(
                datagram, CONTENT_OFFSET, CONTENT_OFFSET + record_bytes, now
            )

    def _on_marker(self, datagram: Datagram, now: float) -> None:
        self._prober.markers.on_marker(datagram, now)
        self.streams.on_marker(datagram)

    def _on_update(self, datagram: Datagram, now: float) -> None:
        self._exchange.take_records(datagram, BODY_OFFSET, len(datagram.payload), now)

    def _on_notice(self, notice: Notice, peer: Address, now: float) -> None:
        """Obey an order if a server gave it. All other notices are for this host's own server."""
        if not isinstance(notice, Assignment | Rejoin | Rank | Trace):
            if self._server:
                self._server.take(notice, peer, now)
        elif not self._membership.may_order(peer, notice):
            self.io.count("dropped_unauthorized")
        elif isinstance(notice, Assignment):
            if self._server:
                self._server.take(notice, peer, now)
            self._assign(self._membership.take(notice, peer), now)
        elif isinstance(notice, Rejoin):
            self._membership.rejoin(peer, now)
        else:
            self._prober.take(notice, peer, now)

    def _assign(self, assignment: Assignment, now: float) -> None:
        """Take up the duties that all servers together have given."""
        if assignment == self._duties:
            return
        if assignment.owners and dict(assignment.owners).keys().isdisjoint(
            dict(self._duties.owners)
        ):
            self._assign(Assignment(), now)  # All flows are new, so the old prices mean nothing.
        self._duties = assignment
        self.streams.assign(assignment, now)
        self._delegates.assign(assignment.delegations)
        self._owners.assign(assignment.ownerships)
        self._exchange.assign(assignment)
        self._scanner.assign(assignment.sendings, now)
        self._end_set_up(now)

    def _end_set_up(self, now: float) -> None:
        """Be ready if the host has its parents and children, and its trains have ended."""
        has_parents = self._membership.joins.keys() <= self.streams.senders.keys()
        has_children = self._duties.sendings or not (self._server and self._server.has_members)
        if self._is_setting_up and has_parents and has_children and not self._scanner.unmeasured:
            self._is_setting_up = False
            self.io.ready()

    def _update_at(self, due_s: float) -> None:
        late_s = self.io.random.uniform(0, _JITTER_SHARE * self.options.interval_s)
        self.io.call_at(due_s + late_s, partial(self._update, due_s))

    def _update(self, due_s: float, now: float) -> None:
        """Update prices and rates, send the results, and set the timer for the next interval."""
        self._delegates.update(now)
        self._owners.update(now)
        if not self.io.fluid:
            offers = self._exchange.offers.values()
            self._peers.slowness = slowness(min((o.capacity_mbps for o in offers), default=0.0))
        interval_s = self.options.interval_s
        if self.options.tuning == "auto":
            interval_s *= self._peers.slowness
        piggyback_peers: Collection[Address] = ()
        if self.options.piggyback:
            # A longer wait than half an interval would make the records a round late.
            piggyback_peers = self.streams.children_served_within(interval_s / 2)
        self._exchange.flush(piggyback_peers, now)
        self._update_at(max(now, due_s + interval_s))

    def _check_liveness(self, now: float) -> None:
        for silent in self.streams.check_liveness(now):
            self._membership.tell_server(silent, now)
        self._membership.refresh(now)
        self._exchange.expire(now)
        self.io.call_at(now + _LIVENESS_CHECK_S, self._check_liveness)

    def _helper_for(self, peer: Address) -> Address:
        """The host that should know a way to a peer that does not answer, or 0."""
        helper = self._server.helper_for(peer) if self._server else 0
        return helper or self._membership.helper_for(peer)

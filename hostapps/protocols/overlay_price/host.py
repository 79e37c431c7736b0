"""The overlay's host agent, which builds the parts and passes packets and timers to them.

The package's docstring has a map of the parts. Every host has them all, except that only one runs
the server. A host has two periodic timers: one for prices and rates, and one for liveness.
"""

import struct
from collections.abc import Callable, Collection

from hostapps import wire
from hostapps.agent import Address, Datagram, HostAgent, HostConfig, HostIO, Subscription
from hostapps.protocols.overlay_price import notices
from hostapps.protocols.overlay_price.adaptation import Adaptation
from hostapps.protocols.overlay_price.exchange import Exchange
from hostapps.protocols.overlay_price.mailbox import Mailbox
from hostapps.protocols.overlay_price.notices import Assignment, Dropped, Join, Leave, Notice
from hostapps.protocols.overlay_price.options import OverlayOptions
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, MAX_CONTROL_BYTES, Kind
from hostapps.protocols.overlay_price.peers import Peers, slowness
from hostapps.protocols.overlay_price.preferences import preference_of
from hostapps.protocols.overlay_price.probing.prober import Prober
from hostapps.protocols.overlay_price.probing.tracking import ModelTracker, Tracker
from hostapps.protocols.overlay_price.relay import CONTENT_OFFSET
from hostapps.protocols.overlay_price.server import Server
from hostapps.protocols.overlay_price.streams import Streams

_LIVENESS_CHECK_S = 0.2
"""How often a host looks for quiet peers and expired records.
A crash is seen up to this much later."""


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
        self._peers = peers = Peers(io, config, expects_floods, self._parent_of, self._dispatch)
        self._mailbox = Mailbox(io, peers, max_bytes, self._on_notice)
        self._prober = prober = Prober(io, peers, self._mailbox, config.frame_bytes)
        # Streams and exchange call each other, so the first looks the second up only when needed.
        self.streams = Streams(
            io, config, peers, prober.paths, lambda *args: self._exchange.take_piggyback(*args)
        )
        self._exchange: Exchange = Exchange(
            io, peers, options, config.address, max_bytes, self.streams.set_rate
        )
        tracker = ModelTracker if io.fluid else Tracker
        self._adaptation = Adaptation(
            io,
            peers,
            self._exchange,
            options.fixed_step,
            lambda: tracker(io, config, peers, prober.run_trains, self._tell_server),
        )
        is_server = config.address == config.server
        self._server = Server(io, options, peers, self._mailbox) if is_server else None
        for source in config.sources:
            self.streams.relays[source.session].is_generator = self.generates_streams
        self._joined: dict[int, Join] = {}
        """The `Join` of each session that the host is in, to send again if it is dropped."""
        self._is_setting_up = False
        self._handlers: dict[int, Callable[[Datagram, float], None]] = {
            Kind.DATA: self._on_data,
            Kind.UPDATE: self._on_update,
            Kind.MARKER: prober.markers.on_marker,
            Kind.MARKER_ANSWER: prober.markers.on_answer,
            Kind.START: prober.on_start,
            Kind.NOTICE: self._mailbox.on_part,
            Kind.NOTICE_ACK: self._mailbox.on_acknowledgement,
            Kind.ALARM: self.streams.on_alarm,
            Kind.ARRIVAL_REQUEST: self.streams.arrival_reporter.on_request,
            Kind.ARRIVAL_REPORT: self._adaptation.on_arrival_report,
            Kind.QUEUE_REPORT: self._adaptation.on_queue_report,
            Kind.PING: peers.on_ping,
            Kind.PONG: peers.on_pong,
            Kind.DETOUR: peers.on_detour,
        }

    def set_up(self, now: float) -> None:
        """Join the sessions that start with the run. The host is ready when each has a parent."""
        if self._server:
            self._server.watch(now)
        for subscription in self.config.subscriptions:
            if subscription.from_start:
                self.join(subscription, now)
        self._is_setting_up = bool(self._joined)
        if not self._is_setting_up:
            self.io.ready()

    def start(self, now: float) -> None:
        """Start both timers at a random phase, so that hosts do not act in step."""
        self.io.call_at(now + self.io.random.uniform(0, self.options.interval_s), self._update)
        self.io.call_at(now + self.io.random.uniform(0, _LIVENESS_CHECK_S), self._check_liveness)

    def join(self, subscription: Subscription, now: float) -> None:
        if subscription.session not in self._joined:
            self._joined[subscription.session] = join = Join(
                subscription.session,
                subscription.source,
                subscription.parents,
                subscription.max_degree,
                subscription.pinned_address,
                preference_of(subscription),
            )
            self._tell_server(join, now)

    def leave(self, subscription: Subscription, now: float) -> None:
        self._joined.pop(subscription.session, None)
        self._tell_server(Leave(subscription.session), now)

    def receive(self, datagram: Datagram, now: float) -> None:
        self._peers.heard_s[datagram.source] = now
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
        self._prober.markers.on_expired(quoted, now)

    def _on_data(self, datagram: Datagram, now: float) -> None:
        if record_bytes := self.streams.on_data(datagram, not self.generates_streams, now):
            self._exchange.take_records(
                datagram, CONTENT_OFFSET, CONTENT_OFFSET + record_bytes, now
            )

    def _on_update(self, datagram: Datagram, now: float) -> None:
        self._exchange.take_records(datagram, BODY_OFFSET, len(datagram.payload), now)

    def _on_notice(self, notice: Notice, peer: Address, now: float) -> None:
        match notice:
            case Assignment() if peer == self.config.server:
                self._assign(notice, now)
            case Dropped(session) if session in self._joined:
                self._tell_server(self._joined[session], now)
            case _:
                self._prober.take(notice, peer, now)
                if self._server:
                    self._server.take(notice, peer, now)

    def _assign(self, assignment: Assignment, now: float) -> None:
        """Take new duties. They may follow a failure, so every peer is checked again."""
        self._peers.distrust()
        self.streams.assign(assignment, now)
        self._adaptation.assign(assignment)
        if self._is_setting_up and self._joined.keys() <= self.streams.senders.keys():
            self._is_setting_up = False
            self.io.ready()

    def _update(self, now: float) -> None:
        """Update prices and rates, send the results, and set the timer for the next interval."""
        self._adaptation.update(now)
        if not self.io.fluid:
            min_capacity_mbps = min(self._exchange.capacity_mbps.values(), default=0.0)
            self._peers.slowness = slowness(min_capacity_mbps)
        interval_s = self.options.interval_s
        if self.options.tuning == "auto":
            interval_s *= self._peers.slowness
        piggyback_peers: Collection[Address] = ()
        if self.options.piggyback:
            # A longer wait than half an interval would make the records a round late.
            piggyback_peers = self.streams.children_served_within(interval_s / 2)
        self._exchange.flush(piggyback_peers, now)
        self.io.call_at(now + interval_s, self._update)

    def _check_liveness(self, now: float) -> None:
        for silent in self.streams.check_liveness(now):
            self._tell_server(silent, now)
        self._adaptation.expire(now)
        self.io.call_at(now + _LIVENESS_CHECK_S, self._check_liveness)

    def _parent_of(self, host: Address) -> Address:
        """The parent to send a detour through, or 0. Only the server knows other hosts' parents."""
        if self._server:
            return self._server.parent_of(host)
        parents = self.streams.senders.values()
        return next((parent for parent in parents if not self._peers.is_lost(parent)), 0)

    def _tell_server(self, notice: Notice, now: float) -> None:
        self._mailbox.post(notice, self.config.server, now)

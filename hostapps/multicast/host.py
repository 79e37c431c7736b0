"""The ends of multicast sessions: one `Sender` or `Receiver` for each, inside one host agent."""

from functools import partial
from typing import Any, ClassVar, Generic

from hostapps import wire
from hostapps.agent import (
    Datagram,
    HostAgent,
    HostConfig,
    HostIO,
    OptionsT,
    Source,
    Subscription,
    Timer,
)
from hostapps.multicast.format import JOIN, LEAVE, Format, Refusal
from hostapps.multicast.membership import Reporter
from hostapps.multicast.source import PacedSource

_DATA = int(wire.Kind.DATA)


class _End(Generic[OptionsT]):
    def __init__(self, host: HostAgent[OptionsT], session: int) -> None:
        self.config = host.config
        self.options = host.options
        self.io = host.io
        self.session = session
        self.active = True

    def start(self, now: float) -> None:
        """The first call after construction."""

    def stop(self, now: float) -> None:
        """The last call. Timers end here, and a later join makes a new object."""

    def send(self, payload: bytes) -> None:
        """Send a control packet along the tree: down from a sender, up from a receiver."""
        self.io.send(payload, wire.group_address(self.session))

    def call_at(self, time_s: float, timer: Timer) -> None:
        """Like `io.call_at`, but the timer does not fire after `stop`."""
        self.io.call_at(time_s, partial(self._fire, timer))

    def _fire(self, timer: Timer, now: float) -> None:
        if self.active:
            timer(now)


class Sender(_End[OptionsT]):
    """A session's source. It exists only while the session has members."""

    def __init__(self, host: HostAgent[OptionsT], source: Source) -> None:
        super().__init__(host, source.session)
        self.source = source
        self.stream = PacedSource(self.io, source, self.config.frame_bytes, self.data_fields)

    def data_fields(self, layer: int, now: float) -> bytes:
        """The protocol's own layer for the next data packet."""
        return b""

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        """A control packet arrived, merged by the router on this node."""


class Receiver(_End[OptionsT]):
    """A member of a session, from its join to its leave."""

    def __init__(self, host: HostAgent[OptionsT], subscription: Subscription) -> None:
        super().__init__(host, subscription.session)
        self.subscription = subscription

    def on_data(self, datagram: Datagram, now: float) -> None:
        """Stream data arrived. The protocol's layer is at `format.DATA_FIELDS_OFFSET`."""

    def on_control(self, datagram: Datagram, now: float) -> None:
        """A control packet arrived from upstream."""


class MulticastHost(HostAgent[OptionsT]):
    """Keeps memberships, checks packets and hands them to the session's sender or receiver."""

    format: ClassVar[Format] = Format()
    sender_class: ClassVar[type[Sender[Any]]] = Sender
    receiver_class: ClassVar[type[Receiver[Any]]] = Receiver

    def __init__(self, config: HostConfig, options: OptionsT, io: HostIO) -> None:
        super().__init__(config, options, io)
        self.senders: dict[int, Sender[OptionsT]] = {}
        self.receivers: dict[int, Receiver[OptionsT]] = {}
        self._sources = {source.session: source for source in config.sources}
        self._subscribed = {subscription.session for subscription in config.subscriptions}
        self._data_bytes = self.format.down_bytes[_DATA]
        self._reporter = Reporter(io, self._send_report)

    def join(self, subscription: Subscription, now: float) -> None:
        self._reporter.join(subscription.session, now)
        receiver = self.receivers[subscription.session] = self.receiver_class(self, subscription)
        receiver.start(now)

    def leave(self, subscription: Subscription, now: float) -> None:
        if receiver := self.receivers.pop(subscription.session, None):
            receiver.stop(now)
            receiver.active = False
            self._reporter.leave(subscription.session, now)

    def receive(self, datagram: Datagram, now: float) -> None:
        payload = datagram.payload
        if len(payload) < wire.HEADER.size:
            return self.io.count(Refusal.TRUNCATED)
        kind, _, session = wire.HEADER.unpack_from(payload)
        receiver = self.receivers.get(session)
        if receiver and kind == _DATA and len(payload) >= self._data_bytes:
            return receiver.on_data(datagram, now)
        if session in self._sources:
            least = self.format.up_bytes.get(kind)
        else:
            least = self.format.down_bytes.get(kind) if session in self._subscribed else None
        if least is None:
            if kind != wire.Kind.PROBE:
                self.io.count(Refusal.FOREIGN)
        elif len(payload) < least:
            self.io.count(Refusal.TRUNCATED)
        elif session in self._sources:
            self._to_sender(kind, session, datagram, now)
        elif receiver:
            receiver.on_control(datagram, now)
        return None

    def _to_sender(self, kind: int, session: int, datagram: Datagram, now: float) -> None:
        # Reports come from the router on this node, which times out silent members itself.
        sender = self.senders.get(session)
        if sender is None:
            if kind == JOIN:
                sender = self.senders[session] = self.sender_class(self, self._sources[session])
                sender.start(now)
        elif kind == LEAVE:
            del self.senders[session]
            sender.stop(now)
            sender.active = False
            sender.stream.set_layer_rates((), now)
        elif kind != JOIN:
            sender.on_feedback(datagram, now)

    def _send_report(self, session: int, payload: bytes) -> None:
        self.io.send(payload, wire.group_address(session))

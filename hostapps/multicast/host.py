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


class _Endpoint(Generic[OptionsT]):
    """What a `Sender` and a `Receiver` have in common."""

    def __init__(self, host: HostAgent[OptionsT], session: int) -> None:
        self.config = host.config
        self.options = host.options
        self.io = host.io
        self.session = session
        self.active = True

    def start(self, now: float) -> None:
        """Called once, before any packet. Set up state and the first timers here."""

    def stop(self, now: float) -> None:
        """Called once, last. It may still send. A later join makes a new object."""

    def send(self, payload: bytes) -> None:
        """Send a control packet from `Format.pack`: down from a sender, up from a receiver."""
        self.io.send(payload, wire.group_address(self.session))

    def call_at(self, time_s: float, timer: Timer) -> None:
        """Call `timer(now)` once at `time_s`, unless this object has been stopped by then."""
        self.io.call_at(time_s, partial(self._fire, timer))

    def _fire(self, timer: Timer, now: float) -> None:
        if self.active:
            timer(now)


class Sender(_Endpoint[OptionsT]):
    """A session's source. Override `start` and `on_feedback`, and set the rate of `stream`.

    The host makes one when the session gets its first member, and stops it and its stream when the
    last has gone. It sends no data until `self.stream.set_rate(rate_mbps, now)` is called.

    Attributes:
        stream: The `PacedSource` that sends the data packets.
        source: The `Source`, with the session's delivery and layers.
        session: The session's number.
        config: The `HostConfig`.
        options: The protocol's `Options`.
        io: The `HostIO`, for reports and random numbers.
        active: False once it has been stopped.
    """

    def __init__(self, host: HostAgent[OptionsT], source: Source) -> None:
        super().__init__(host, source.session)
        self.source = source
        self.stream = PacedSource(self.io, source, self.config.frame_bytes, self.data_fields)

    def data_fields(self, layer: int, now: float) -> bytes:
        """Called for each data packet that is sent. Override it if the `Format` has a `data` layer.

        Args:
            layer: The layer of the stream that the packet belongs to; 0 is the base.
            now: The time of sending.

        Returns:
            The bytes of the `Format`'s `data` layer for this packet.
        """
        return b""

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        """Called for each control packet that the router on this node passes up.

        Its kind is `datagram.payload[0]`, and `Format.unpack(datagram.payload)` gives its values.
        """


class Receiver(_Endpoint[OptionsT]):
    """A member of a session. Override `start`, `on_data` and `on_control`, and `send` feedback.

    The host makes one at a join and stops it at the leave, and sends the membership reports itself.

    Attributes:
        subscription: The `Subscription`, with the receiver's utility and range of rates.
        session: The session's number.
        config: The `HostConfig`.
        options: The protocol's `Options`.
        io: The `HostIO`, for reports and random numbers.
        active: False once it has been stopped.
    """

    def __init__(self, host: HostAgent[OptionsT], subscription: Subscription) -> None:
        super().__init__(host, subscription.session)
        self.subscription = subscription

    def on_data(self, datagram: Datagram, now: float) -> None:
        """Called for each data packet that arrives.

        `datagram.ecn` shows a router's mark. The `Format`'s `data` layer starts at
        `hostapps.multicast.format.DATA_FIELDS_OFFSET` in `datagram.payload`.
        """

    def on_control(self, datagram: Datagram, now: float) -> None:
        """Called for each control packet that arrives from upstream.

        Its kind is `datagram.payload[0]`, and `Format.unpack(datagram.payload)` gives its values.
        """


class MulticastHost(HostAgent[OptionsT]):
    """A host agent that holds a `Sender` or a `Receiver` for each of its sessions.

    It sends membership reports, drops and counts malformed packets, and hands the others to the
    session's sender or receiver. A subclass usually sets only the first three attributes.

    Attributes:
        format: The protocol's `Format`.
        sender_class: The protocol's subclass of `Sender`.
        receiver_class: The protocol's subclass of `Receiver`.
        senders: The live senders, by session.
        receivers: The live receivers, by session.
    """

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
        """Report the join upstream, then make and start the session's receiver."""
        self._reporter.join(subscription.session, now)
        receiver = self.receivers[subscription.session] = self.receiver_class(self, subscription)
        receiver.start(now)

    def leave(self, subscription: Subscription, now: float) -> None:
        """Stop the session's receiver, then report the leave upstream."""
        if receiver := self.receivers.pop(subscription.session, None):
            receiver.stop(now)
            receiver.active = False
            self._reporter.leave(subscription.session, now)

    def receive(self, datagram: Datagram, now: float) -> None:
        """Check a packet against `format`, and pass it to its session's sender or receiver."""
        payload = datagram.payload
        if len(payload) < wire.HEADER.size:
            return self.io.count(Refusal.TRUNCATED)
        kind, _, session = wire.HEADER.unpack_from(payload)
        receiver = self.receivers.get(session)
        if receiver and kind == _DATA and len(payload) >= self._data_bytes:
            return receiver.on_data(datagram, now)
        if session in self._sources:
            min_bytes = self.format.up_bytes.get(kind)
        else:
            min_bytes = self.format.down_bytes.get(kind) if session in self._subscribed else None
        if min_bytes is None:
            if kind != wire.Kind.PROBE:
                self.io.count(Refusal.FOREIGN)
        elif len(payload) < min_bytes:
            self.io.count(Refusal.TRUNCATED)
        elif session in self._sources:
            self._to_sender(kind, session, datagram, now)
        elif receiver:
            receiver.on_control(datagram, now)
        return None

    def _to_sender(self, kind: int, session: int, datagram: Datagram, now: float) -> None:
        """Start the session's sender on a join, stop it on a leave, and pass it all else."""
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

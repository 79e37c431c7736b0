"""One overlay host on real sockets, with an application's layers on local UDP ports.

    encoder --> 127.0.0.1:layer port --> source ==> receiver --> 127.0.0.1:layer port --> player
                                                       ==> its children

The host is `overlay-price`'s own agent inside a `Node`, as in the harness. What differs is that its
stream comes from the local ports, and that packets between hosts (==>) are authenticated.
"""

import contextlib
import secrets
import socket
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from ipaddress import IPv4Address
from typing import ClassVar

from hostapps import wire
from hostapps.agent import Address, Datagram, HostConfig, HostIO, Source, Subscription
from hostapps.node import Membership, Node, NodePlan
from hostapps.protocols.overlay_price import PROTOCOL
from hostapps.protocols.overlay_price.host import OverlayHost
from hostapps.protocols.overlay_price.options import OverlayOptions
from hostapps.protocols.overlay_price.relay import CONTENT_OFFSET
from hostapps.sockets import Loop, SocketBackend
from hostapps.sockets.socket_pool import BUFFER_BYTES
from hostapps.standalone.authentication import TRAILER, Authenticator
from hostapps.units import mbps
from hostapps.utility import AlphaFair, Utility

_SESSION = 1
_LOOPBACK = "127.0.0.1"
_FRAME_BYTES = 1400
"""About the frame of seven MPEG-TS packets, the usual datagram. It sizes the token buckets."""
_MAX_UDP_PAYLOAD_BYTES = 65535 - wire.PAYLOAD_OFFSET
"""IPv4's longest packet, less the IP and UDP headers."""
_MAX_CONTENT_BYTES = _MAX_UDP_PAYLOAD_BYTES - CONTENT_OFFSET - TRAILER.size
_MAX_DEGREE = 4
"""Tree neighbours of a host. More makes a shallower tree, but splits its uplink more ways."""
_IP_MTU_DISCOVER, _IP_PMTUDISC_DONT = 10, 0  # linux/in.h
_STATUS_PERIOD_S = 1.0
_LINGER_S = 0.3
"""How long the host runs on after its leave, to finish telling the server. It delays the exit."""
_TRAILER_PLACEHOLDER = bytes(TRAILER.size)
"""Stands in for the trailer while a data packet is inside the node, so that the node's rates count
the frame as it is on the wire."""


@dataclass(frozen=True)
class Settings:
    """How to run one host. It is the source if `address` is `server`, and else a receiver.

    Attributes:
        address: This host's address. The app binds only there, and to 127.0.0.1 for the layers.
        server: The source's address.
        key: The secret that authenticates packets, the same on all hosts. Use 16 bytes or more.
        layer_ports: UDP ports on 127.0.0.1, base layer first. The source reads the layers from
            them, and a receiver writes to them. A receiver without any only relays.
        port: The UDP port of all hosts.
        parent: The host to stream from. By default, the nearest member with fewer than 4 tree
            neighbours.
        utility: What a rate is worth to this receiver; by default its logarithm.
        min_mbps: The lowest rate that this receiver accepts.
        max_mbps: The highest rate that it wants.
    """

    address: IPv4Address
    server: IPv4Address
    key: bytes = field(repr=False)
    layer_ports: tuple[int, ...] = ()
    port: int = wire.PORT
    parent: IPv4Address | None = None
    utility: Utility = field(default_factory=AlphaFair)
    min_mbps: float = 0.0
    max_mbps: float = 100.0


@dataclass(frozen=True)
class Status:
    """What a host reports each second.

    Attributes:
        time_s: The time since it started.
        parent: The host that it streams from. None for the source, and until it has joined.
        children: How many hosts it streams to.
        measured_mbps: The rate of the stream that arrived since the last status.
        refused: How many packets so far were `not_authentic`, and how many `replayed`.
    """

    time_s: float
    parent: IPv4Address | None
    children: int
    measured_mbps: float
    refused: dict[str, int]


class _Options(OverlayOptions):
    """A real router answers from each interface's own address, so an address names no node."""

    addresses_name_nodes: ClassVar[bool] = False


class _SigningBackend(SocketBackend):
    """Signs every datagram that the node sends."""

    authenticator: Authenticator

    def send_datagram(self, payload: bytes, address: Address, ttl: int, ecn: int) -> None:
        if payload[0] == wire.Kind.DATA:
            payload = payload[: -TRAILER.size]
        super().send_datagram(self.authenticator.sign(payload, address), address, ttl, ecn)

    def allow_fragments(self) -> None:
        """Let routers fragment what exceeds a link's MTU.

        The application chooses its datagrams' size. Path MTU discovery would lose them all behind a
        router that sends no ICMP. Control packets fit an MTU of 1,280 bytes.
        """
        self._socket.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _IP_PMTUDISC_DONT)

    def send_signed(self, packet: bytes, address: Address) -> None:
        """Send a packet that already has its trailer."""
        super().send_datagram(packet, address, wire.DEFAULT_TTL, wire.NOT_ECT)


class _Host(OverlayHost):
    """An overlay host that relays the application's packets, and generates none itself."""

    generates_streams = False


class _App:
    """Sits between the sockets and the node: verifies what arrives, and serves local ports."""

    def __init__(self, settings: Settings, loop: Loop, sockets: contextlib.ExitStack) -> None:
        self._settings = settings
        self._loop = loop
        address, server = int(settings.address), int(settings.server)
        backend = _SigningBackend(loop, address=address, port=settings.port)
        sockets.callback(backend.close)
        backend.allow_fragments()
        self._authenticator = backend.authenticator = Authenticator(
            settings.key, address, backend.send_signed
        )
        self._subscription = Subscription(
            _SESSION,
            "overlay",
            server,
            settings.utility,
            settings.min_mbps,
            settings.max_mbps,
            parents=(int(settings.parent),) if settings.parent else (),
            max_degree=_MAX_DEGREE,
        )
        config = HostConfig(address, server, frame_bytes=_FRAME_BYTES)
        plan = NodePlan(address, secrets.randbits(64), _FRAME_BYTES)
        if address == server:
            plan = replace(plan, host=replace(config, sources=(Source(_SESSION, "overlay"),)))
            for layer, port in enumerate(settings.layer_ports):
                layer_socket = sockets.enter_context(_local_socket(port))
                loop.watch(layer_socket, partial(self._read_layer, layer_socket, layer))
        else:
            config = replace(config, subscriptions=(self._subscription,))
            plan = replace(plan, host=config, memberships=(Membership(_SESSION, 0.0, None),))
            self._player_socket = sockets.enter_context(_local_socket(0))
        protocol = replace(PROTOCOL, host=self._make_host)
        self._node = Node(plan, protocol, _Options(), backend)
        backend.attach(self)
        self._started_s = self._counted_s = loop.now()
        self._counted_bytes = 0
        self._node.set_up(self._started_s)
        self._node.start(self._started_s)

    def _make_host(self, config: HostConfig, options: OverlayOptions, io: HostIO) -> _Host:
        self._host = _Host(config, options, io)
        return self._host

    def on_datagram(self, datagram: Datagram, now: float) -> None:
        payload = self._authenticator.verify(datagram.payload, datagram.source)
        if payload is None:
            return
        if payload[0] == wire.Kind.DATA:
            self._write_layer(payload, datagram.source)
            payload += _TRAILER_PLACEHOLDER
        self._node.on_datagram(datagram._replace(payload=payload), now)

    def on_expired(self, quoted: Datagram, now: float) -> None:
        self._node.on_expired(quoted, now)

    def on_packet(self, packet: bytes, port: Address, now: float) -> None:
        raise AssertionError("an overlay host has no router ports")

    def status(self, now: float) -> Status:
        """The host's status, with the rate since the last call."""
        total_bytes = self._node.received_bytes.get(_SESSION, 0)
        measured_mbps = mbps(total_bytes - self._counted_bytes, now - self._counted_s)
        self._counted_bytes, self._counted_s = total_bytes, now
        streams = self._host.streams
        parent = streams.senders.get(_SESSION)
        return Status(
            now - self._started_s,
            IPv4Address(parent) if parent else None,
            len(streams.relays[_SESSION].branches),
            measured_mbps,
            dict(self._authenticator.refused),
        )

    def leave(self, now: float) -> None:
        if self._node.plan.memberships:
            self._host.leave(self._subscription, now)

    def _read_layer(self, layer_socket: socket.socket, layer: int, now: float) -> None:
        """At the source, pass one packet from the application into the overlay."""
        relay, layers = self._host.streams.relays[_SESSION], len(self._settings.layer_ports)
        with contextlib.suppress(BlockingIOError):
            content = layer_socket.recv(_MAX_UDP_PAYLOAD_BYTES)
            if len(content) <= _MAX_CONTENT_BYTES:
                relay.forward(content + _TRAILER_PLACEHOLDER, layer, layers, now)

    def _write_layer(self, payload: bytes, sender: Address) -> None:
        """At a receiver, pass a data packet's content to the application, if the parent sent it."""
        ports, layer = self._settings.layer_ports, payload[1]
        if layer < len(ports) and sender == self._host.streams.senders.get(_SESSION):
            with contextlib.suppress(OSError):  # The player may not be listening yet.
                self._player_socket.sendto(payload[CONTENT_OFFSET:], (_LOOPBACK, ports[layer]))


def serve(
    settings: Settings,
    *,
    duration_s: float | None = None,
    on_status: Callable[[Status], None] = lambda status: None,
) -> None:
    """Run one overlay host until the time is up or Ctrl-C, then tell the server that it leaves.

    Args:
        settings: The host's addresses, key, layers and utility.
        duration_s: How long to take part; by default, until Ctrl-C.
        on_status: Called each second with a `Status`.

    Raises:
        OSError: If the host's address or one of its ports cannot be bound.
    """
    loop = Loop()

    def report_status(now: float) -> None:
        on_status(app.status(now))
        loop.call_at(now + _STATUS_PERIOD_S, report_status)

    with contextlib.ExitStack() as sockets:
        app = _App(settings, loop, sockets)
        loop.call_at(loop.now() + _STATUS_PERIOD_S, report_status)
        if duration_s is not None:
            loop.call_at(loop.now() + duration_s, lambda now: loop.stop())
        with contextlib.suppress(KeyboardInterrupt):
            loop.run()
        app.leave(loop.now())
        loop.call_at(loop.now() + _LINGER_S, lambda now: loop.stop())
        loop.run()


def _local_socket(port: int) -> socket.socket:
    local = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    local.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
    try:
        local.bind((_LOOPBACK, port))
    except OSError as error:
        local.close()
        raise OSError(f"cannot use {_LOOPBACK}:{port}: {error.strerror}") from None
    return local

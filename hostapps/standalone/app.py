"""One overlay host on real sockets, with an application's layers on local UDP ports."""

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
from hostapps.protocols.overlay_price.relay import CONTENT
from hostapps.sockets import Loop, SocketBackend
from hostapps.standalone.sealing import SEAL, Sealer
from hostapps.units import mbps
from hostapps.utility import AlphaFair, Utility

_SESSION = 1
_LOOPBACK = "127.0.0.1"
_FRAME_BYTES = 1400
"""For probes; small enough for most tunnels."""
_LARGEST_CONTENT_BYTES = 65507 - CONTENT - SEAL.size
_MAX_DEGREE = 4
_STATUS_S = 1.0
_LEAVING_S = 0.3
_ROOM_FOR_SEAL = bytes(SEAL.size)
"""Ends the content of every data packet, so that rates count whole frames."""


@dataclass(frozen=True)
class Settings:
    """The host whose `address` is `server` is the source. All others receive."""

    address: IPv4Address
    server: IPv4Address
    key: bytes = field(repr=False)
    layer_ports: tuple[int, ...] = ()
    """UDP ports on 127.0.0.1, base layer first: read by the source, written by a receiver."""
    port: int = wire.PORT
    parent: IPv4Address | None = None
    """By default, the nearest member with room."""
    utility: Utility = field(default_factory=AlphaFair)
    min_mbps: float = 0.0
    max_mbps: float = 100.0


@dataclass(frozen=True)
class Status:
    time_s: float
    parent: IPv4Address | None
    children: int
    measured_mbps: float
    """What arrived in the last second."""
    refused: dict[str, int]
    """Packets so far that were `not_authentic` or `replayed`."""


class _Options(OverlayOptions):
    addresses_name_nodes: ClassVar[bool] = False


class _SealedBackend(SocketBackend):
    sealer: Sealer

    def send_datagram(self, payload: bytes, address: Address, ttl: int, ecn: int) -> None:
        if payload[0] == wire.Kind.DATA:
            payload = payload[: -SEAL.size]
        super().send_datagram(self.sealer.seal(payload, address), address, ttl, ecn)

    def send_sealed(self, packet: bytes, address: Address) -> None:
        super().send_datagram(packet, address, wire.DEFAULT_TTL, wire.NOT_ECT)


class _Host(OverlayHost):
    makes_up_streams = False


class _App:
    def __init__(self, settings: Settings, loop: Loop, sockets: contextlib.ExitStack) -> None:
        self._settings = settings
        self._loop = loop
        address, server = int(settings.address), int(settings.server)
        backend = _SealedBackend(loop, address=address, port=settings.port)
        sockets.callback(backend.close)
        self._sealer = backend.sealer = Sealer(settings.key, address, backend.send_sealed)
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
                inlet = sockets.enter_context(_local_socket(port))
                loop.watch(inlet, partial(self._take_layer, inlet, layer))
        else:
            config = replace(config, subscriptions=(self._subscription,))
            plan = replace(plan, host=config, memberships=(Membership(_SESSION, 0.0, None),))
            self._outlet = sockets.enter_context(_local_socket(0))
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
        if datagram.payload[:1] == bytes([wire.Kind.CROSS_TRAFFIC]):
            return  # Probe load from a host without the right to raw sockets.
        payload = self._sealer.open(datagram.payload, datagram.source)
        if payload is None:
            return
        if payload[0] == wire.Kind.DATA:
            self._hand_over(payload, datagram.source)
            payload += _ROOM_FOR_SEAL
        self._node.on_datagram(datagram._replace(payload=payload), now)

    def on_expired(self, quoted: Datagram, now: float) -> None:
        self._node.on_expired(quoted, now)

    def on_packet(self, packet: bytes, port: Address, now: float) -> None:
        raise AssertionError("an overlay host has no router ports")

    def status(self, now: float) -> Status:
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
            dict(self._sealer.refused),
        )

    def leave(self, now: float) -> None:
        if self._node.plan.memberships:
            self._host.leave(self._subscription, now)

    def _take_layer(self, inlet: socket.socket, layer: int, now: float) -> None:
        relay, layers = self._host.streams.relays[_SESSION], len(self._settings.layer_ports)
        with contextlib.suppress(BlockingIOError):
            content = inlet.recv(65535)
            if len(content) <= _LARGEST_CONTENT_BYTES:
                relay.forward(content + _ROOM_FOR_SEAL, layer, layers, now)

    def _hand_over(self, payload: bytes, sender: Address) -> None:
        ports, layer = self._settings.layer_ports, payload[1]
        if layer < len(ports) and sender == self._host.streams.senders.get(_SESSION):
            with contextlib.suppress(OSError):  # The player may not be listening yet.
                self._outlet.sendto(payload[CONTENT:], (_LOOPBACK, ports[layer]))


def serve(
    settings: Settings,
    *,
    duration_s: float | None = None,
    on_status: Callable[[Status], None] = lambda status: None,
) -> None:
    """Take part until the time is up or Ctrl-C, then leave. `on_status` is called each second."""
    loop = Loop()

    def tell(now: float) -> None:
        on_status(app.status(now))
        loop.call_at(now + _STATUS_S, tell)

    with contextlib.ExitStack() as sockets:
        app = _App(settings, loop, sockets)
        loop.call_at(loop.now() + _STATUS_S, tell)
        if duration_s is not None:
            loop.call_at(loop.now() + duration_s, lambda now: loop.stop())
        with contextlib.suppress(KeyboardInterrupt):
            loop.run()
        app.leave(loop.now())
        loop.call_at(loop.now() + _LEAVING_S, lambda now: loop.stop())
        loop.run()


def _local_socket(port: int) -> socket.socket:
    local = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    local.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    try:
        local.bind((_LOOPBACK, port))
    except OSError as error:
        local.close()
        raise OSError(f"cannot use {_LOOPBACK}:{port}: {error.strerror}") from None
    return local

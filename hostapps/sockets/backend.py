"""`hostapps.node.Backend` on real sockets.

    UDP socket       a host's datagrams, in and out; its error queue holds ICMP answers (ip(7))
    raw IP sockets   probe filler, and datagrams for which the UDP socket has no room
    packet sockets   multicast, beneath the kernel's forwarding: see `ports.py`

*Filler* is a packet that only loads a link for a probe. A *port* is a link to a neighbour, except
in the argument `port` of `SocketBackend`, which is a UDP port.

A packet's time of arrival is the kernel's time stamp, so it does not include the wait for this
process to read it.
"""

import contextlib
import errno
import socket
import struct
import typing
from collections.abc import Callable
from functools import lru_cache

from hostapps import wire
from hostapps.agent import Address, Datagram, LinkCounters, Timer, make_datagram
from hostapps.sockets.loop import GRACE_S, Loop
from hostapps.sockets.ports import Arrival, MulticastPorts
from hostapps.sockets.socket_pool import (
    BUFFER_BYTES,
    LOST_IN_NETWORK,
    EnterNamespace,
    SocketPool,
    open_raw_socket,
)

# From Linux's headers. They are spelled out so that the module can be imported on any system.
_IP_RECVERR = 11  # linux/in.h
_IP_RECVTOS = 13
_SO_TIMESTAMPNS = 35  # asm-generic/socket.h
_SO_MEMINFO = 55
_MSG_ERRQUEUE = 0x2000  # bits/socket.h
_MEMINFO = struct.Struct("32xI")  # SK_MEMINFO_DROPS, of linux/sock_diag.h
_TIMESPEC = struct.Struct("ll")  # seconds, nanoseconds
_INT = struct.Struct("i")
_EXTENDED_ERROR = struct.Struct("!4xBBB13xI")
"""sock_extended_err (linux/errqueue.h): origin, type, code; then the address that sent it."""
_TTL_EXCEEDED = (2, 11, 0)  # SO_EE_ORIGIN_ICMP, time exceeded, in transit

_IP_ICMP = struct.Struct("!BBHIBBHIIHHHH")
"""An IPv4 header, then ICMP's type and code, its checksum, and two unused words."""
_ICMP_NET_UNREACHABLE = 0x0300  # Type 3, code 0 (RFC 792).
_MAX_DATAGRAM_BYTES = 65535
"""No IPv4 packet is longer."""
_ANCILLARY_BYTES = 256
"""Ample room for a packet's time stamp, type of service and ICMP error."""
_MAX_READS = 512
"""Packets read in one go. More would save wake-ups under a flood, but hold up the timers."""
_MAX_SEND_TRIES = 8
"""Each ICMP error that arrives can fail one try. If this many fail, the cause is something else."""

_dotted = lru_cache(maxsize=4096)(wire.dotted)


class Listener(typing.Protocol):
    """The part of a `Node` that takes packets."""

    def on_datagram(self, datagram: Datagram, now: float) -> None: ...

    def on_expired(self, quoted: Datagram, now: float) -> None: ...

    def on_packet(self, packet: bytes, port: Address, now: float) -> None: ...


class SocketBackend:
    """One node's sockets.

    Args:
        loop: Serves the sockets and the node's timers.
        address: The address to bind to; 0 for all of the node's.
        port: The UDP port, of this node and of all others.
        on_ready: Called when the node has finished its set-up.
        ports: The node's links for multicast. Routers and multicast receivers have them.
        is_router: If true, multicast goes to the listener's `on_packet`; if not, to `on_datagram`.
        enter_namespace: Enters the node's network namespace, for sockets that are opened later.
    """

    def __init__(
        self,
        loop: Loop,
        *,
        address: Address = 0,
        port: int = wire.PORT,
        on_ready: Callable[[], None] = lambda: None,
        ports: MulticastPorts | None = None,
        is_router: bool = False,
        enter_namespace: EnterNamespace = contextlib.nullcontext,
    ) -> None:
        self._loop = loop
        self._address = address
        self._udp_port = port
        self._on_ready = on_ready
        self._multicast_ports = ports
        self._is_router = is_router
        self._enter_namespace = enter_namespace
        self._sources: dict[Address, Address] = {}
        """The source address that the kernel uses towards each destination."""
        self.now = loop.now
        self.send_packet = ports.send if ports else _no_ports
        self._received = 0
        self._unsent = 0
        self._listener: Listener | None = None
        self._errors_pending = False
        self._socket = _open_udp(address, port)
        self._raw: SocketPool | None = None
        self._udp_filler: socket.socket | None = None
        try:
            self._raw = SocketPool(open_raw_socket, enter_namespace)
        except PermissionError:
            self._udp_filler = _open_udp(address, 0)
            self._udp_filler.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 0)

    def attach(self, listener: Listener) -> None:
        """Pass what arrives to `listener` from now on."""
        self._listener = listener
        self._loop.watch(self._socket, self._receive)
        if self._multicast_ports:
            self._multicast_ports.listen(self._to_router if self._is_router else self._to_host)

    def fileno(self) -> int:
        return self._socket.fileno()

    def received_packets(self) -> int:
        return self._received + (self._multicast_ports.received if self._multicast_ports else 0)

    def dropped_packets(self) -> int:
        """Packets lost in this node's own sockets, and not on a link."""
        memory = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
        dropped: int = _MEMINFO.unpack(memory)[0] + self._unsent
        dropped += self._raw.dropped if self._raw else 0
        return dropped + (self._multicast_ports.dropped() if self._multicast_ports else 0)

    def close(self) -> None:
        if self._listener:
            self._loop.unwatch(self._socket)
            self._listener = None
        for opened in (self._socket, self._raw, self._udp_filler):
            if opened:
                opened.close()

    # The `Backend` of a node.

    def call_at(self, time_s: float, timer: Timer) -> None:
        self._loop.call_at(time_s, timer)

    def ready(self) -> None:
        self._on_ready()

    def send_datagram(self, payload: bytes, address: Address, ttl: int, ecn: int) -> None:
        """Send UDP. A packet that has no route is lost without an error, as in a network."""
        destination = (_dotted(address), self._udp_port)
        for _ in range(_MAX_SEND_TRIES):
            try:
                if ttl == wire.DEFAULT_TTL and not ecn:
                    self._socket.sendto(payload, destination)
                else:
                    self._socket.sendmsg((payload,), _ip_fields(ttl, ecn), 0, destination)
            except BlockingIOError:
                self._send_raw(payload, address, ttl, ecn)
            except OSError as error:
                if error.errno == errno.ENOBUFS:
                    return  # The first link's queue dropped it.
                # An ICMP error about an earlier packet fails the next call, once.
                self._errors_pending = True
                failure = error
                continue
            return
        if failure.errno == errno.EMSGSIZE or failure.errno == errno.EINVAL:
            raise failure

    def send_filler(self, frame_bytes: int, address: Address, ttl: int) -> None:
        """Send filler as an ICMP error, which no router answers.

        Without the right to raw sockets the filler is UDP, and routers do answer it.
        """
        if self._raw:
            packet = _icmp_filler(frame_bytes, self._address, address, ttl)
            self._raw.send(packet, (_dotted(address), 0))
        elif self._udp_filler:
            payload = wire.padding_payload(wire.Kind.CROSS_TRAFFIC, frame_bytes)
            destination = (_dotted(address), self._udp_port)
            try:
                self._udp_filler.sendmsg((payload,), _ip_fields(ttl, 0), 0, destination)
            except OSError as error:
                self._unsent += error.errno not in LOST_IN_NETWORK

    def link_counters(self, port: Address) -> LinkCounters:
        assert self._multicast_ports, "this node has no links for multicast"
        return self._multicast_ports.counters(port)

    def _send_raw(self, payload: bytes, address: Address, ttl: int, ecn: int) -> None:
        """Send a datagram by a raw socket, as the UDP socket is full. `socket_pool.py` says why."""
        if self._raw is None:
            self._unsent += 1
            return
        if not self._address and address not in self._sources:
            with self._enter_namespace():
                self._sources[address] = _source_towards(address)
        source = self._address or self._sources[address]
        packet = wire.build_packet(source, address, payload, ttl, ecn)
        if self._udp_port != wire.PORT:
            udp = struct.pack(
                "!4H", self._udp_port, self._udp_port, wire.UDP_BYTES + len(payload), 0
            )
            packet = packet[: wire.IP_BYTES] + udp + payload
        try:
            self._raw.send(packet, (_dotted(address), 0))
        except OSError:  # Larger than the link allows, and raw sockets do not fragment.
            self._unsent += 1

    def _to_router(self, arrivals: list[Arrival]) -> None:
        assert self._listener
        on_packet, clock = self._listener.on_packet, self._loop.now
        for _, packet, port in arrivals:
            on_packet(packet, port, clock())

    def _to_host(self, arrivals: list[Arrival]) -> None:
        assert self._listener
        on_datagram, clock = self._listener.on_datagram, self._loop.now
        for arrived_s, packet, _ in arrivals:
            on_datagram(make_datagram((*wire.parse_packet(packet), arrived_s)), clock())

    def _receive(self, now: float) -> None:
        """Pass on the datagrams that wait, and then any ICMP errors."""
        assert self._listener
        receive, on_datagram, clock = (
            self._socket.recvmsg,
            self._listener.on_datagram,
            self._loop.now,
        )
        offset_s, slowdown = self._loop.clock.wall_offset_s(), self._loop.clock.slowdown
        for count in range(_MAX_READS):
            try:
                payload, ancillary, _, sender = receive(_MAX_DATAGRAM_BYTES, _ANCILLARY_BYTES)
            except BlockingIOError:
                # If there was no datagram at all, the error queue is what woke the loop.
                self._errors_pending |= count == 0
                break
            except OSError:
                self._errors_pending = True
                continue
            # The kernel puts the socket's own message first, then IP's.
            (_, _, stamp), (_, _, type_of_service) = ancillary
            now = clock()
            arrived_s = _arrival_s(stamp, offset_s, slowdown, now)
            if now - arrived_s > GRACE_S:
                self._loop.lag.record(arrived_s, now)
            self._received += 1
            source = int.from_bytes(socket.inet_aton(sender[0]))
            ecn = type_of_service[0] & wire.ECN_MASK
            on_datagram(make_datagram((payload, source, ecn, arrived_s)), now)
        if self._errors_pending:
            self._receive_errors(self._listener, offset_s)

    def _receive_errors(self, listener: Listener, offset_s: float) -> None:
        """Read the socket's error queue, and pass on the time-exceeded answers in it."""
        for _ in range(_MAX_READS):
            try:
                quoted, ancillary, _, _ = self._socket.recvmsg(
                    _MAX_DATAGRAM_BYTES, _ANCILLARY_BYTES, _MSG_ERRQUEUE
                )
            except BlockingIOError:
                self._errors_pending = False
                return
            messages = {(level, kind): data for level, kind, data in ancillary}
            *cause, router = _EXTENDED_ERROR.unpack_from(messages[socket.IPPROTO_IP, _IP_RECVERR])
            if tuple(cause) == _TTL_EXCEEDED:
                now = self.now()
                stamp = messages[socket.SOL_SOCKET, _SO_TIMESTAMPNS]
                arrived_s = _arrival_s(stamp, offset_s, self._loop.clock.slowdown, now)
                listener.on_expired(Datagram(quoted, router, wire.NOT_ECT, arrived_s), now)


def _no_ports(port: Address, packet: bytes) -> None:
    raise TypeError("this node has no links for multicast")


def _open_udp(address: Address, udp_port: int) -> socket.socket:
    """A bound UDP socket that reports each packet's time stamp and ECN bits, and ICMP errors."""
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    for level, option, value in (
        (socket.SOL_SOCKET, socket.SO_SNDBUF, BUFFER_BYTES),
        (socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES),
        (socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1),
        (socket.IPPROTO_IP, _IP_RECVERR, 1),
        (socket.IPPROTO_IP, _IP_RECVTOS, 1),
        (socket.IPPROTO_IP, socket.IP_TTL, wire.DEFAULT_TTL),
        (socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, wire.DEFAULT_TTL),
        (socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0),
    ):
        udp.setsockopt(level, option, value)
    try:
        udp.bind((wire.dotted(address), udp_port))
    except OSError:
        udp.close()
        raise
    return udp


def _arrival_s(stamp: bytes, offset_s: float, slowdown: float, now: float) -> float:
    """A kernel time stamp on the loop's clock, and never later than `now`."""
    seconds, nanoseconds = _TIMESPEC.unpack(stamp)
    arrived_s: float = (seconds - offset_s + nanoseconds * 1e-9) / slowdown
    return min(arrived_s, now)


@lru_cache(maxsize=1024)
def _ip_fields(ttl: int, ecn: int) -> tuple[tuple[int, int, bytes], ...]:
    """The ancillary data that sets one packet's TTL and ECN bits."""
    return (
        (socket.IPPROTO_IP, socket.IP_TTL, _INT.pack(ttl)),
        (socket.IPPROTO_IP, socket.IP_TOS, _INT.pack(ecn)),
    )


def _source_towards(address: Address) -> Address:
    """The address that the kernel sends from. Connecting a UDP socket sends nothing."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        with contextlib.suppress(OSError):
            udp.connect((wire.dotted(address), wire.PORT))
        return int.from_bytes(socket.inet_aton(udp.getsockname()[0]))


@lru_cache(maxsize=64)
def _icmp_filler(frame_bytes: int, source: Address, destination: Address, ttl: int) -> bytes:
    """An ICMP error that quotes nothing. No node may answer an ICMP error (RFC 1122, 3.2.2)."""
    ip_bytes = frame_bytes - wire.ETHERNET_BYTES
    version = wire.IPV4_WITHOUT_OPTIONS
    # The kernel fills in the IP checksum (raw(7)). ICMP's checksum is that of a single word, as the
    # rest of the message is zeros.
    ip = (version, 0, ip_bytes, 0, ttl, socket.IPPROTO_ICMP, 0, source, destination)
    icmp = (_ICMP_NET_UNREACHABLE, 0xFFFF - _ICMP_NET_UNREACHABLE, 0, 0)
    return _IP_ICMP.pack(*ip, *icmp).ljust(ip_bytes, b"\0")

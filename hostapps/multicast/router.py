"""A multicast router with hooks for a rate-control protocol."""

import struct
from typing import ClassVar

from hostapps import wire
from hostapps.agent import LOCAL, Address, OptionsT, RouterAgent, RouterConfig, RouterIO
from hostapps.multicast.format import JOIN, LEAVE, Format, Refusal
from hostapps.multicast.load import LinkMonitor
from hostapps.multicast.membership import REFRESH_S, ForwardingTable, Reporter
from hostapps.multicast.patch import decrement_ttl
from hostapps.wire import ETHERNET_BYTES, PAYLOAD_OFFSET, PORT

Ports = tuple[Address, ...]

# Version, length, fragment, TTL, protocol and group; the UDP port; `Header`'s kind and session.
_HEADERS = struct.Struct("!BxH2xHBB6xI2xH4xBxH")
_IPV4_WITHOUT_OPTIONS = 0x45
_FRAGMENT_BITS = 0x3FFF
_UDP = 17
_GROUP_ZERO = wire.group_address(0)
_DATA = int(wire.Kind.DATA)
_PROBE = int(wire.Kind.PROBE)


class MulticastRouter(RouterAgent[OptionsT]):
    """Checks packets, keeps the forwarding table and copies each packet to its branches.

    Hooks get a packet that is as long as `format` demands, with its TTL already lowered. They
    may patch it in place between calls of `send`, which copies it.
    """

    format: ClassVar[Format] = Format()

    def __init__(self, config: RouterConfig, options: OptionsT, io: RouterIO) -> None:
        super().__init__(config, options, io)
        self.table = ForwardingTable()
        self.links = {port: LinkMonitor(io, config, port) for port in config.ports}
        """A monitor for every port but `LOCAL`. Each measures only when it is sampled."""
        self._reporter = Reporter(io, self.send_upstream)
        self._shared = {p: self.links[p] for p, link in config.ports.items() if link.shared}
        self._upstream = dict(config.upstream)
        self._down_bytes = self.format.down_bytes

    # For a protocol to override.

    def on_data(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        """Stream data arrived from upstream, for the branches at `ports`."""
        for port in ports:
            self.send(port, packet)

    def on_control(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        """A control packet arrived from upstream, for the branches at `ports`."""
        for port in ports:
            self.send(port, packet)

    def on_feedback(self, session: int, packet: bytearray, port: Address, now: float) -> None:
        """A control packet arrived from the branch at `port`."""
        self.send(self.config.upstream[session], packet)

    def on_branch_added(self, session: int, port: Address, now: float) -> None:
        """The table has gained a branch."""

    def on_branch_removed(self, session: int, port: Address, now: float) -> None:
        """The table has lost a branch, which left or fell silent."""

    # For a protocol to call.

    def branches(self, session: int) -> Ports:
        """The ports with members below. `LOCAL` is one if this node's host is a member."""
        return self.table.branches.get(session, ())

    def send(self, port: Address, packet: bytes | bytearray) -> None:
        """Forward an IP packet, and count it as an arrival for the link."""
        if port != LOCAL:
            if packet[PAYLOAD_OFFSET] == _DATA:
                self.links[port].data_bytes += len(packet) + ETHERNET_BYTES
            else:
                self.links[port].control_bytes += len(packet) + ETHERNET_BYTES
        self.io.forward(port, bytes(packet))

    def send_payload(self, session: int, port: Address, payload: bytes) -> None:
        """Send a control packet of this router's own."""
        group = wire.group_address(session)
        packet = wire.build_packet(self.config.address, group, payload, wire.DEFAULT_TTL, 0)
        self.send(port, packet)

    def send_upstream(self, session: int, payload: bytes) -> None:
        self.send_payload(session, self.config.upstream[session], payload)

    # Called by the node. A subclass that overrides `start` calls this one too.

    def start(self, now: float) -> None:
        self._expire(now)

    def receive(self, packet: bytes, port: Address, now: float) -> None:
        size = len(packet)
        if size < _HEADERS.size:
            return self.io.count(Refusal.TRUNCATED)
        version, length, fragment, ttl, protocol, group, udp_port, kind, session = (
            _HEADERS.unpack_from(packet)
        )
        if (
            version != _IPV4_WITHOUT_OPTIONS
            or protocol != _UDP
            or udp_port != PORT
            or fragment & _FRAGMENT_BITS
            or group != _GROUP_ZERO + session
        ):
            return self.io.count(Refusal.FOREIGN)
        if port in self._shared:
            self._shared[port].count_inbound(kind == _DATA, size + ETHERNET_BYTES)
        upstream = self._upstream.get(session)
        least = (self._down_bytes if port == upstream else self.format.up_bytes).get(kind)
        if upstream is None or least is None:
            # A neighbour's probe has done its work by crossing the link.
            return None if kind == _PROBE else self.io.count(Refusal.FOREIGN)
        if not PAYLOAD_OFFSET + least <= length <= size:
            return self.io.count(Refusal.TRUNCATED)
        if ttl <= 1:
            return self.io.count(Refusal.OUT_OF_RANGE)

        copy = bytearray(packet if length == size else packet[:length])
        decrement_ttl(copy)
        if port != upstream:
            self._from_below(kind, session, copy, port, now)
        elif ports := self.table.branches.get(session):
            if kind == _DATA:
                self.on_data(session, copy, ports, now)
            else:
                self.on_control(session, copy, ports, now)
        return None

    def _from_below(
        self, kind: int, session: int, packet: bytearray, port: Address, now: float
    ) -> None:
        if port != LOCAL and port not in self.links:
            self.io.count(Refusal.FOREIGN)
        elif kind == JOIN:
            if self.table.add(session, port, now):
                if len(self.branches(session)) == 1:
                    self._reporter.join(session, now)
                self.on_branch_added(session, port, now)
        elif kind == LEAVE:
            self._remove_branch(session, port, now)
        elif self.table.refresh(session, port, now):
            self.on_feedback(session, packet, port, now)

    def _remove_branch(self, session: int, port: Address, now: float) -> None:
        if self.table.remove(session, port):
            # The protocol goes first, so that its last word upstream still finds a branch there.
            self.on_branch_removed(session, port, now)
            if not self.branches(session):
                self._reporter.leave(session, now)

    def _expire(self, now: float) -> None:
        for session, port in self.table.silent(now):
            self._remove_branch(session, port, now)
        self.io.call_at(now + REFRESH_S / 2, self._expire)

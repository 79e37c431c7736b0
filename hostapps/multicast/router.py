"""A multicast router with hooks for a rate-control protocol."""

import struct
from typing import ClassVar

from hostapps import wire
from hostapps.agent import LOCAL, Address, OptionsT, RouterAgent, RouterConfig, RouterIO
from hostapps.multicast.format import JOIN, LEAVE, Format, Refusal
from hostapps.multicast.link_monitor import LinkMonitor
from hostapps.multicast.membership import REFRESH_S, ForwardingTable, Reporter
from hostapps.multicast.patch import decrement_ttl
from hostapps.wire import (
    ETHERNET_BYTES,
    IP_PROTOCOL_UDP,
    IPV4_WITHOUT_OPTIONS,
    PAYLOAD_OFFSET,
    PORT,
)

Ports = tuple[Address, ...]

# Version, length, fragment, TTL, protocol and group; the UDP port; `Header`'s kind and session.
_HEADERS = struct.Struct("!BxH2xHBB6xI2xH4xBxH")
_FRAGMENT_BITS = 0x3FFF
"""IPv4's "more fragments" flag and fragment offset, which are all 0 in a whole packet."""
_EXPIRY_CHECK_S = REFRESH_S / 2
"""A silent branch outlives `HOLD_S` by at most this."""
_GROUP_ZERO = wire.group_address(0)
_DATA = int(wire.Kind.DATA)
_PROBE = int(wire.Kind.PROBE)


class MulticastRouter(RouterAgent[OptionsT]):
    """A router agent that keeps the forwarding table and copies packets to their branches.

    As it stands it passes everything on. A protocol overrides the `on_` hooks to measure, mark,
    thin or merge. A port is a neighbour's address, or `LOCAL` for the host on this node; a branch
    is a port with members behind it.

    A hook gets a whole IP packet that is as long as `format` demands, with its TTL already lowered.
    It may patch the packet in place between calls of `send`, which copies it. A packet that it does
    not send is dropped.

    Attributes:
        format: The protocol's `Format`. Set it in the subclass.
        links: A `LinkMonitor` for every port but `LOCAL`. Each measures only when it is sampled.
        table: The forwarding table, which `branches` reads.
        config: The `RouterConfig`.
        options: The protocol's `Options`.
        io: The `RouterIO`, for timers, reports and random numbers.
    """

    format: ClassVar[Format] = Format()

    def __init__(self, config: RouterConfig, options: OptionsT, io: RouterIO) -> None:
        super().__init__(config, options, io)
        self.table = ForwardingTable()
        self.links = {port: LinkMonitor(io, config, port) for port in config.ports}
        self._reporter = Reporter(io, self.send_upstream)
        self._shared = {p: self.links[p] for p, link in config.ports.items() if link.shared}
        self._upstream = dict(config.upstream)
        self._down_bytes = self.format.down_bytes

    # For a protocol to override.

    def on_data(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        """Called for stream data from upstream. By default it goes to every branch in `ports`."""
        for port in ports:
            self.send(port, packet)

    def on_control(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        """Called for control from upstream. By default it goes to every branch in `ports`."""
        for port in ports:
            self.send(port, packet)

    def on_feedback(self, session: int, packet: bytearray, port: Address, now: float) -> None:
        """Called for a control packet from the branch at `port`. By default it goes upstream.

        Joins and leaves do not come here, nor does feedback from a port that is not a branch.
        """
        self.send(self.config.upstream[session], packet)

    def on_branch_added(self, session: int, port: Address, now: float) -> None:
        """Called when `port` has become a branch of the session. `branches` includes it."""

    def on_branch_removed(self, session: int, port: Address, now: float) -> None:
        """Called when the branch at `port` has left or expired. `branches` no longer has it."""

    # For a protocol to call.

    def branches(self, session: int) -> Ports:
        """The ports with members below. `LOCAL` is one if this node's host is a member."""
        return self.table.branches.get(session, ())

    def send(self, port: Address, packet: bytes | bytearray) -> None:
        """Send a copy of an IP packet out of `port`. Unlike `io.forward`, it counts as load."""
        if port != LOCAL:
            if packet[PAYLOAD_OFFSET] == _DATA:
                self.links[port].data_bytes += len(packet) + ETHERNET_BYTES
            else:
                self.links[port].control_bytes += len(packet) + ETHERNET_BYTES
        self.io.forward(port, bytes(packet))

    def send_payload(self, session: int, port: Address, payload: bytes) -> None:
        """Send a new control packet, whose payload comes from `Format.pack`, out of `port`."""
        group = wire.group_address(session)
        packet = wire.build_packet(
            self.config.address, group, payload, wire.DEFAULT_TTL, wire.NOT_ECT
        )
        self.send(port, packet)

    def send_upstream(self, session: int, payload: bytes) -> None:
        """Like `send_payload`, out of the port towards the session's source."""
        self.send_payload(session, self.config.upstream[session], payload)

    # Called by the node.

    def start(self, now: float) -> None:
        """Begin to expire silent branches. An override must call `super().start(now)`."""
        self._expire(now)

    def receive(self, packet: bytes, port: Address, now: float) -> None:
        """Pass a packet to the table or to a hook, or count and drop it if it is malformed."""
        size = len(packet)
        if size < _HEADERS.size:
            return self.io.count(Refusal.TRUNCATED)
        version, length, fragment, ttl, protocol, group, udp_port, kind, session = (
            _HEADERS.unpack_from(packet)
        )
        if (
            version != IPV4_WITHOUT_OPTIONS
            or protocol != IP_PROTOCOL_UDP
            or udp_port != PORT
            or fragment & _FRAGMENT_BITS
            or group != _GROUP_ZERO + session
        ):
            return self.io.count(Refusal.FOREIGN)
        if port in self._shared:
            self._shared[port].count_inbound(kind == _DATA, size + ETHERNET_BYTES)
        upstream = self._upstream.get(session)
        min_bytes = (self._down_bytes if port == upstream else self.format.up_bytes).get(kind)
        if upstream is None or min_bytes is None:
            # The filler of a neighbour's capacity trial is meant to end here.
            return None if kind == _PROBE else self.io.count(Refusal.FOREIGN)
        if not PAYLOAD_OFFSET + min_bytes <= length <= size:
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
        """Handle a join, a leave or feedback."""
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
            # The protocol goes first, so that any feedback that it sends reaches the upstream
            # router before the leave does.
            self.on_branch_removed(session, port, now)
            if not self.branches(session):
                self._reporter.leave(session, now)

    def _expire(self, now: float) -> None:
        """Remove the branches that have fallen silent, and set a timer to look again."""
        for session, port in self.table.silent(now):
            self._remove_branch(session, port, now)
        self.io.call_at(now + _EXPIRY_CHECK_S, self._expire)

"""What both tunings' routers share: making and closing junctions, and forwarding data.

Joins and leaves move a tree's forks, and so the ends of its segments. A segment is split or spliced
only as a forward rate packet passes, since only that packet knows the session's status on the links
below. At one router, a session is therefore in one of three states:

    passing    No state. Data and rate packets go on by the only branch.
    forking    A second branch has joined. Data still follows the first alone, until the next
               forward rate packet makes the junction.
    junction   The session has a `Junction`. A forward rate packet that finds only one branch
               closes it, except at the source or where the saturation vector is full.

A shared (half-duplex) link has one capacity for both directions, so the router at its lower end
also counts the sessions that arrive by it.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from hostapps.agent import LOCAL, Address, RouterConfig, RouterIO
from hostapps.multicast import MulticastRouter, Refusal
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.packets import (
    FORMAT,
    MAX_MBPS,
    MAX_SPAN_S,
    STALE,
    VECTOR_BITS,
    WITHDRAW,
    Label,
    Rate,
    Saturation,
    read_message,
)
from hostapps.protocols.stateless_maxmin.segments import Junction, Link
from hostapps.wire import ETHERNET_BYTES, PAYLOAD_OFFSET

_LABEL = FORMAT.fields(Saturation)
_POINTER = FORMAT.field(Saturation, "pointer")
_FLAGS = FORMAT.field(Saturation, "flags")

LinkT = TypeVar("LinkT", bound=Link)


class SegmentRouter(MulticastRouter[MaxMinOptions], ABC, Generic[LinkT]):
    """A router whose subclass supplies one tuning's links, junctions and rate packets.

    Attributes:
        forward_kind: The packet kind of the tuning's forward rate packets.
        backward_kind: That of its backward ones.
        records: The record of the link at each port.
        junctions: By session, for those that start or fork here.
    """

    format = FORMAT
    forward_kind: int
    backward_kind: int

    def __init__(self, config: RouterConfig, options: MaxMinOptions, io: RouterIO) -> None:
        super().__init__(config, options, io)
        self.records = {port: self.make_link(port) for port in config.ports}
        self.junctions: dict[int, Junction[Any]] = {}
        self._forking: dict[int, Address | None] = {}
        """Sessions about to get a junction, with the branch that their segment still follows."""

    @abstractmethod
    def make_link(self, port: Address) -> LinkT: ...

    @abstractmethod
    def make_junction(self, session: int) -> Junction[Any]: ...

    @abstractmethod
    def send_forward(self, session: int, port: Address, forward: Any, now: float) -> Any:
        """Put a forward rate packet through the link's process, send it, and return it."""

    @abstractmethod
    def count_inbound_forward(self, link: LinkT, forward: Any, now: float) -> None:
        """Count a forward rate packet that came over a shared link, as its sender has done."""

    def on_fork(self, session: int) -> None:
        """Called when a session begins to wait for the forward packet that makes its junction."""

    def report_link(self, port: Address, control_mbps: float, unsaturated: int) -> None:
        """Record a link's ψ and γ in the run's reports."""
        link = self.config.address, port
        self.io.report("link_control_mbps", control_mbps, link=link)
        self.io.report("unsaturated_sessions", unsaturated, link=link)

    def on_branch_added(self, session: int, port: Address, now: float) -> None:
        ports = self.branches(session)
        if port != LOCAL:
            self.records[port].add_session(now)
        if len(ports) == 1 and (shared := self._shared_upstream_link(session)):
            shared.add_session(now)
        if junction := self.junctions.get(session):
            junction.add(port, now)
        elif len(ports) > 1 and session not in self._forking:
            self._forking[session] = ports[0]
            self.on_fork(session)

    def on_branch_removed(self, session: int, port: Address, now: float) -> None:
        junction = self.junctions.get(session)
        if junction:
            if port != LOCAL:
                self.records[port].withdraw(junction.branches[port].label.as_rate(), 0, now)
            junction.remove(port, now)
        elif self._forking.get(session) == port:
            self._forking[session] = None
        if port != LOCAL:
            self.records[port].prune(now)
        if not self.branches(session):
            self._forking.pop(session, None)
            if junction:
                del self.junctions[session]
                self._withdraw_upstream(session, junction.withdrawal(), now)
            if shared := self._shared_upstream_link(session):
                shared.prune(now)

    def on_control(
        self, session: int, packet: bytearray, ports: tuple[Address, ...], now: float
    ) -> None:
        """Handle a forward rate packet, first making or closing the junction if that is due."""
        forward = read_message(self.forward_kind, packet, self.io, PAYLOAD_OFFSET)
        if forward is None:
            return
        if forward.pointer and (shared := self._shared_upstream_link(session)):
            self.count_inbound_forward(shared, forward, now)
        # A full vector also ends a segment, so a path may be of any length.
        ends_here = (
            len(ports) > 1
            or self.config.upstream[session] == LOCAL
            or forward.pointer == VECTOR_BITS
        )
        junction = self.junctions.get(session)
        if junction and not ends_here:
            forward = self.junctions.pop(session).splice_segments(forward, now)
            junction = None
        elif not junction and (ends_here or session in self._forking):
            junction = self.junctions[session] = self.make_junction(session)
            followed = self._forking.pop(session, ports[0])
            for port in ports:
                if port == followed:
                    junction.split_segment(port, forward, now)
                else:
                    junction.add(port, now)
        if junction:
            junction.on_forward(forward, now)
        else:
            self.send_forward(session, ports[0], forward, now)

    def on_feedback(self, session: int, packet: bytearray, port: Address, now: float) -> None:
        """Give a backward rate packet or a withdrawal to the junction, or pass it upstream."""
        is_leaving = packet[PAYLOAD_OFFSET] == WITHDRAW
        kind = WITHDRAW if is_leaving else self.backward_kind
        message = read_message(kind, packet, self.io, PAYLOAD_OFFSET)
        if message is None:
            return
        if junction := self.junctions.get(session):
            if not is_leaving:  # A junction withdraws a branch itself, when that is pruned.
                junction.on_backward(message, port, now)
        elif is_leaving:
            if port != LOCAL:
                message = message._replace(pointer=max(0, message.pointer - 1))
                self.records[port].withdraw(message, message.pointer, now)
            if len(self.branches(session)) == 1:
                self._withdraw_upstream(session, message, now)
        else:
            self.send(self.config.upstream[session], packet)

    def on_data(
        self, session: int, packet: bytearray, ports: tuple[Address, ...], now: float
    ) -> None:
        """Pass a data packet on. A junction thins and relabels the stream for each branch."""
        label = Label._make(_LABEL.read(packet))
        pointer, _, _, rate_mbps, span_s, layers_mbps = label
        if not (
            0 <= rate_mbps <= MAX_MBPS and 0 <= span_s <= MAX_SPAN_S and pointer <= VECTOR_BITS
        ):
            self.io.count(Refusal.OUT_OF_RANGE)
            return
        if pointer and (shared := self._shared_upstream_link(session)):
            shared.on_data(label, pointer - 1, len(packet) + ETHERNET_BYTES, now)
        junction = self.junctions.get(session)
        if junction is None:
            port = self._forking.get(session, ports[0])
            if port is not None and pointer < VECTOR_BITS:
                self._send_data(port, packet, label, now)
            return
        junction.on_data(label, now)
        for port, branch in junction.branches.items():
            if branch.admits(packet, layers_mbps, now):
                _, flags, vector, rate_mbps, _, _ = branch.label
                own = Label(0, flags, vector, rate_mbps, branch.take_span_s(now), layers_mbps)
                _LABEL.write(packet, *own)
                self._send_data(port, packet, own, now)

    def _send_data(self, port: Address, packet: bytearray, label: Label, now: float) -> None:
        """Let the link count a data packet, advance the packet's pointer, and send it."""
        if port != LOCAL:
            link = self.records[port]
            if link.on_data(label, label.pointer, len(packet) + ETHERNET_BYTES, now):
                _FLAGS.write(packet, label.flags | STALE)
            if not link.admits(packet, now):
                return
            _POINTER.write(packet, label.pointer + 1)
        self.send(port, packet)

    def _withdraw_upstream(self, session: int, last: Rate, now: float) -> None:
        if shared := self._shared_upstream_link(session):
            shared.withdraw(last, max(0, last.pointer - 1), now)
        if self.config.upstream[session] != LOCAL:
            self.send_upstream(session, FORMAT.pack(WITHDRAW, session, *last))

    def _shared_upstream_link(self, session: int) -> LinkT | None:
        """The link that a session arrives by, if its capacity serves both directions."""
        port = self.config.upstream[session]
        return self.records[port] if port != LOCAL and self.config.ports[port].shared else None

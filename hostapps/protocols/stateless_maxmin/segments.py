"""What both tunings' routers share: where segments begin and end, and the way of the data.

A router keeps one `Link` for each port, however many sessions cross it, and a `Junction` only for
a session that starts or forks at it. Joins and leaves move the forks. A segment is cut or joined
as a forward rate packet passes, since only that packet knows the state of the links below.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from hostapps.agent import LOCAL, Address, RouterConfig, RouterIO
from hostapps.multicast import MulticastRouter, Refusal, Thinner
from hostapps.protocols.stateless_maxmin import messages
from hostapps.protocols.stateless_maxmin.messages import (
    FORMAT,
    LONGEST_SPAN_S,
    MOST_MBPS,
    STALE,
    VECTOR_BITS,
    WITHDRAW,
    Label,
    Rate,
    Saturation,
)
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.wire import ETHERNET_BYTES, PAYLOAD_OFFSET

_LABEL = FORMAT.fields(Saturation)
_POINTER = FORMAT.field(Saturation, "pointer")
_FLAGS = FORMAT.field(Saturation, "flags")

LAYER_SLACK = 1.005
"""A rate this close under a whole number of layers still gets them."""


class Link(ABC):
    """A link's record. `index` is the link's place in a packet's saturation vector."""

    @abstractmethod
    def add_session(self, now: float) -> None:
        """The link has joined a session's tree."""

    @abstractmethod
    def withdraw(self, last: Rate, index: int, now: float) -> None:
        """A session says that it is leaving, and how it stood."""

    @abstractmethod
    def prune(self, now: float) -> None:
        """The link is off a session's tree, whether or not the session said so."""

    @abstractmethod
    def on_data(self, label: Label, index: int, frame_bytes: int, now: float) -> bool:
        """Count a data packet, and say whether its rate is out of date."""

    def admits(self, packet: bytearray, now: float) -> bool:
        """Whether to queue a data packet."""
        return True


class Branch:
    """The head of a segment: what a junction keeps for one of its links."""

    def __init__(self, frame_bytes: int) -> None:
        self.label = Label()
        self.thinner = Thinner(frame_bytes)
        self._sent_s: float | None = None

    def admits(self, packet: bytearray, layers_mbps: float, now: float) -> bool:
        fits = layers_mbps <= self.label.rate_mbps * LAYER_SLACK
        return fits and self.thinner.admits(packet, now)

    def take_span_s(self, now: float) -> float:
        span_s = 0.0 if self._sent_s is None else max(0.0, now - self._sent_s)
        self._sent_s = now
        return min(span_s, LONGEST_SPAN_S)


BranchT = TypeVar("BranchT", bound=Branch)


class Junction(ABC, Generic[BranchT]):
    """One session at one node: the end of the segment above, and the heads of those below."""

    def __init__(self) -> None:
        self.branches: dict[Address, BranchT] = {}

    @abstractmethod
    def inherit(self, port: Address, forward: Any, now: float) -> None:
        """Take over the rest of the segment that `forward` was travelling."""

    @abstractmethod
    def hand_back(self, forward: Any, now: float) -> Any:
        """Close, and return `forward` as it must go on down the only branch."""

    @abstractmethod
    def add(self, port: Address, now: float) -> None: ...

    @abstractmethod
    def remove(self, port: Address, now: float) -> None: ...

    @abstractmethod
    def last_word(self) -> Rate:
        """How the session stands on the segment above."""

    @abstractmethod
    def on_forward(self, forward: Any, now: float) -> None: ...

    @abstractmethod
    def on_backward(self, backward: Any, port: Address, now: float) -> None: ...

    def on_data(self, label: Label, now: float) -> None:
        """A data packet has reached the end of the segment above."""


LinkT = TypeVar("LinkT", bound=Link)


class SegmentRouter(MulticastRouter[MaxMinOptions], ABC, Generic[LinkT]):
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
    def overhear(self, link: LinkT, forward: Any, now: float) -> None:
        """Repeat the bookkeeping that the far end of a shared link did for a forward packet."""

    def on_fork(self, session: int) -> None:
        """A session has begun to wait for the forward rate packet that makes its junction."""

    def report_link(self, port: Address, control_mbps: float, unsaturated: int) -> None:
        link = self.config.address, port
        self.io.report("link_control_mbps", control_mbps, link=link)
        self.io.report("unsaturated_sessions", unsaturated, link=link)

    def on_branch_added(self, session: int, port: Address, now: float) -> None:
        ports = self.branches(session)
        if port != LOCAL:
            self.records[port].add_session(now)
        if len(ports) == 1 and (shared := self._shared_above(session)):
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
                self.records[port].withdraw(Rate(*junction.branches[port].label[:4]), 0, now)
            junction.remove(port, now)
        elif self._forking.get(session) == port:
            self._forking[session] = None
        if port != LOCAL:
            self.records[port].prune(now)
        if not self.branches(session):
            self._forking.pop(session, None)
            if junction:
                del self.junctions[session]
                self._withdraw_above(session, junction.last_word(), now)
            if shared := self._shared_above(session):
                shared.prune(now)

    def on_control(
        self, session: int, packet: bytearray, ports: tuple[Address, ...], now: float
    ) -> None:
        forward = messages.read(self.forward_kind, packet, self.io, PAYLOAD_OFFSET)
        if forward is None:
            return
        if forward.pointer and (shared := self._shared_above(session)):
            self.overhear(shared, forward, now)
        # A full vector also ends a segment, so a path may be of any length.
        ends_here = (
            len(ports) > 1
            or self.config.upstream[session] == LOCAL
            or forward.pointer == VECTOR_BITS
        )
        junction = self.junctions.get(session)
        if junction and not ends_here:
            forward = self.junctions.pop(session).hand_back(forward, now)
            junction = None
        elif not junction and (ends_here or session in self._forking):
            junction = self.junctions[session] = self.make_junction(session)
            followed = self._forking.pop(session, ports[0])
            for port in ports:
                if port == followed:
                    junction.inherit(port, forward, now)
                else:
                    junction.add(port, now)
        if junction:
            junction.on_forward(forward, now)
        else:
            self.send_forward(session, ports[0], forward, now)

    def on_feedback(self, session: int, packet: bytearray, port: Address, now: float) -> None:
        is_leaving = packet[PAYLOAD_OFFSET] == WITHDRAW
        kind = WITHDRAW if is_leaving else self.backward_kind
        message = messages.read(kind, packet, self.io, PAYLOAD_OFFSET)
        if message is None:
            return
        if junction := self.junctions.get(session):
            if not is_leaving:  # A junction knows how its own branches stand.
                junction.on_backward(message, port, now)
        elif is_leaving:
            if port != LOCAL:
                message = message._replace(pointer=max(0, message.pointer - 1))
                self.records[port].withdraw(message, message.pointer, now)
            if len(self.branches(session)) == 1:
                self._withdraw_above(session, message, now)
        else:
            self.send(self.config.upstream[session], packet)

    def on_data(
        self, session: int, packet: bytearray, ports: tuple[Address, ...], now: float
    ) -> None:
        label = Label._make(_LABEL.read(packet))
        pointer, _, _, rate_mbps, span_s, layers_mbps = label
        if not (
            0 <= rate_mbps <= MOST_MBPS and 0 <= span_s <= LONGEST_SPAN_S and pointer <= VECTOR_BITS
        ):
            self.io.count(Refusal.OUT_OF_RANGE)
            return
        if pointer and (shared := self._shared_above(session)):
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
        if port != LOCAL:
            link = self.records[port]
            if link.on_data(label, label.pointer, len(packet) + ETHERNET_BYTES, now):
                _FLAGS.write(packet, label.flags | STALE)
            if not link.admits(packet, now):
                return
            _POINTER.write(packet, label.pointer + 1)
        self.send(port, packet)

    def _withdraw_above(self, session: int, last: Rate, now: float) -> None:
        if shared := self._shared_above(session):
            shared.withdraw(last, max(0, last.pointer - 1), now)
        if self.config.upstream[session] != LOCAL:
            self.send_upstream(session, FORMAT.pack(WITHDRAW, session, *last))

    def _shared_above(self, session: int) -> LinkT | None:
        """The link that a session arrives by, if its capacity serves both directions."""
        port = self.config.upstream[session]
        return self.records[port] if port != LOCAL and self.config.ports[port].shared else None

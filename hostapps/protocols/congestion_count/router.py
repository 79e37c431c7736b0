"""What routers do under both tunings: find junctions, thin their branches and watch the load.

Each port has a `Link`, which adds its penalty to the packets that leave by it. Where a session
has one branch, that is all, and rate packets pass upstream unchanged. Where it has several, a
`Junction` splits the arriving penalty among them and merges their rate packets.

Beside its junctions and the forwarding table, a router keeps state for a session only with
`load: reported`: the session's rate on each link.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from random import Random
from typing import Generic, TypeVar

from hostapps import wire
from hostapps.agent import LOCAL, Address, RouterConfig, RouterIO
from hostapps.multicast import LinkMonitor, MulticastRouter, Refusal, Thinner
from hostapps.multicast.router import Ports
from hostapps.protocols.congestion_count.hosts import max_silence_s
from hostapps.protocols.congestion_count.options import CountOptions
from hostapps.protocols.congestion_count.packets import CONGESTION, FORMAT, RATE, Request
from hostapps.wire import PAYLOAD_OFFSET

_CONGESTION_PACKET_END = PAYLOAD_OFFSET + FORMAT.down_bytes[CONGESTION]


class Link(ABC):
    """The paper's link algorithm (Sec. VI-B), for one port."""

    def __init__(self, monitor: LinkMonitor, options: CountOptions, random: Random) -> None:
        self.monitor = monitor
        self.random = random
        self.options = options
        self.reported_mbps: dict[int, float] = {}
        """Each session's rate; empty unless `load: reported`."""

    @property
    def load_mbps(self) -> float:
        """The sessions' total rate on the link, as measured or as reported (Sec. VI-C)."""
        if self.options.load == "reported":
            return sum(self.reported_mbps.values())
        return self.monitor.data_mbps

    @property
    def is_limiting(self) -> bool:
        """Whether the link is known to hold back a session, which has its capacity tried often."""
        return False

    @abstractmethod
    def update(self) -> float:
        """Act on a new sample of the monitor, and return the link's price."""

    @abstractmethod
    def charge(self, packet: bytearray) -> None:
        """Add the link's penalty to a packet."""


LinkT = TypeVar("LinkT", bound=Link)


class Child:
    """One branch of a junction: its latest request, and the thinner that holds it to that."""

    def __init__(self, frame_bytes: int) -> None:
        self.thinner = Thinner(frame_bytes)
        self.request: Request | None = None
        self.last_sent_s = -math.inf


class Junction(ABC, Generic[LinkT]):
    """The paper's junction algorithm (Sec. VI-B), for one session.

    A junction is made when a second branch joins. The first branch is the incumbent until its next
    rate packet arrives, since the router has kept no record of its rate. Meanwhile it keeps the
    whole stream, and the newcomer's low request must not replace its own upstream.
    """

    def __init__(
        self,
        incumbent: Address,
        router: "CountRouter[LinkT]",
        send_upstream: Callable[[Request], None],
    ) -> None:
        self.options = router.options
        self.io = router.io
        self.frame_bytes = router.config.frame_bytes
        self.children = {incumbent: Child(self.frame_bytes)}
        self.incumbent: Address | None = incumbent
        self.children[incumbent].thinner.set_rate(math.inf, 0.0)
        self.send_upstream = send_upstream

    def add(self, port: Address) -> None:
        self.children[port] = Child(self.frame_bytes)

    def remove(self, port: Address) -> None:
        del self.children[port]
        if port == self.incumbent:
            self.incumbent = None

    def on_request(self, port: Address, request: Request, now: float) -> None:
        """Thin a child's stream to the rate, or the layers, that it asks for."""
        child = self.children[port]
        child.request = request
        if request.layers:
            child.thinner.set_layers(request.layers - 1)
        else:
            child.thinner.set_rate(request.rate_mbps, now)
        if port == self.incumbent:
            self.incumbent = None

    @abstractmethod
    def take_penalty(self, packet: bytearray, now: float) -> None:
        """Read the penalty of a packet from the parent."""

    @abstractmethod
    def pass_penalty(self, port: Address, link: LinkT | None, packet: bytearray) -> None:
        """Write a child's part of that penalty, and its link's, into its copy of the packet."""


class CountRouter(MulticastRouter[CountOptions], ABC, Generic[LinkT]):
    """A router. Each tuning supplies its link and junction classes, and how often links update."""

    format = FORMAT
    link_class: type[LinkT]
    junction_class: type[Junction[LinkT]]

    def __init__(self, config: RouterConfig, options: CountOptions, io: RouterIO) -> None:
        super().__init__(config, options, io)
        self.junctions: dict[int, Junction[LinkT]] = {}
        self.used_links: dict[Address, LinkT] = {}
        """The links that have had a branch, and shared links that have brought a session."""
        self._max_silence_s = max_silence_s(options)
        self._sheds = options.tuning == "auto"
        self._shared_ports = {port for port, link in config.ports.items() if link.shared}

    def start(self, now: float) -> None:
        super().start(now)
        self.update_links(now)

    @abstractmethod
    def next_interval_s(self) -> float:
        """The time until the links' next update."""

    def update_links(self, now: float) -> None:
        """Sample each link's load, update and report its price, and set the timer again."""
        for port, link in self.used_links.items():
            link.monitor.sample(now, is_limiting=link.is_limiting, yields=True)
            price = link.update()
            # On a shared link, an end that only receives has no price of its own to show.
            if not link.monitor.data_mbps == link.monitor.inbound_data_mbps > 0:
                self.io.report("link_price", price, link=(self.config.address, port))
        self.io.call_at(now + self.next_interval_s(), self.update_links)

    def on_data(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        """Forward a data or congestion packet, with each branch's penalty written into it."""
        if self._shared_ports and (upstream := self.config.upstream[session]) in self._shared_ports:
            self.on_shared_link(self.used_links[upstream], packet)
        is_data = packet[PAYLOAD_OFFSET] != CONGESTION
        junction = self.junctions.get(session)
        if junction is None:
            port = ports[0]
            if port != LOCAL:
                link = self.used_links[port]
                if self._sheds and is_data and link.monitor.sheds(packet, now):
                    return None
                link.charge(packet)
            return self.send(port, packet)
        junction.take_penalty(packet, now)
        # The parent's congestion packets are already a full silence apart. With the same limit
        # here, one that came slightly early would be dropped.
        max_silence_s = self._max_silence_s if is_data else self._max_silence_s / 2
        for port, child in junction.children.items():
            if is_data and child.thinner.admits(packet, now):
                copy = packet
            elif now - child.last_sent_s > max_silence_s:
                copy = self._congestion_packet(session, packet)
            else:
                continue
            out_link = self.used_links.get(port)
            if self._sheds and out_link and copy is packet and out_link.monitor.sheds(copy, now):
                continue
            child.last_sent_s = now
            junction.pass_penalty(port, out_link, copy)
            self.send(port, copy)
        return None

    def on_shared_link(self, link: LinkT, packet: bytearray) -> None:
        """A hook for a packet that arrived over a shared link, already charged by the other end."""

    def on_control(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        if packet[PAYLOAD_OFFSET] == CONGESTION:
            self.on_data(session, packet, ports, now)

    def on_feedback(self, session: int, packet: bytearray, port: Address, now: float) -> None:
        request = Request(*FORMAT.unpack(packet, PAYLOAD_OFFSET))
        if not request.in_range:
            return self.io.count(Refusal.OUT_OF_RANGE)
        self._note_rate(session, port, request.rate_mbps)
        if junction := self.junctions.get(session):
            return junction.on_request(port, request, now)
        self._note_rate(session, self.config.upstream[session], request.rate_mbps)
        return super().on_feedback(session, packet, port, now)

    def on_branch_added(self, session: int, port: Address, now: float) -> None:
        upstream = self.config.upstream[session]
        if port != LOCAL:
            self._use_link(port)
        if upstream != LOCAL and self.config.ports[upstream].shared:
            self._use_link(upstream)
        branches = self.branches(session)
        if len(branches) == 2:
            self.junctions[session] = self.junction_class(
                branches[0], self, lambda request: self._send_request(session, request)
            )
        if len(branches) >= 2:
            self.junctions[session].add(port)

    def on_branch_removed(self, session: int, port: Address, now: float) -> None:
        branches = self.branches(session)
        if junction := self.junctions.get(session):
            junction.remove(port)
            if len(branches) == 1:
                del self.junctions[session]
        for gone in (port,) if branches else (port, self.config.upstream[session]):
            if gone in self.used_links:
                self.used_links[gone].reported_mbps.pop(session, None)

    def _use_link(self, port: Address) -> None:
        if port not in self.used_links:
            self.used_links[port] = self.link_class(self.links[port], self.options, self.io.random)

    def _send_request(self, session: int, request: Request) -> None:
        self._note_rate(session, self.config.upstream[session], request.rate_mbps)
        self.send_upstream(session, FORMAT.pack(RATE, session, *request))

    def _note_rate(self, session: int, port: Address, rate_mbps: float) -> None:
        """With `load: reported`, record a session's rate on a link whose capacity it uses."""
        if self.options.load == "reported" and port != LOCAL:
            inbound = port == self.config.upstream[session]
            if not inbound or self.config.ports[port].shared:
                self.used_links[port].reported_mbps[session] = rate_mbps

    def _congestion_packet(self, session: int, packet: bytearray) -> bytearray:
        """A congestion packet with the timestamp and penalty fields of `packet`."""
        fields = packet[PAYLOAD_OFFSET + wire.HEADER.size : _CONGESTION_PACKET_END]
        payload = wire.HEADER.pack(CONGESTION, 0, session) + fields
        group = wire.group_address(session)
        return bytearray(
            wire.build_packet(self.config.address, group, payload, wire.DEFAULT_TTL, wire.ECT)
        )

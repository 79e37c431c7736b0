"""One node's agents, wired to whatever carries its packets.

    engine --> Node --> host agent, router agent     packets that arrive; start, join, leave
    Backend <-- Node <-- host agent, router agent    packets to send; timers

An engine gives a `Node` a `Backend` and calls it when packets arrive. All that must be the same in
every engine is here: the meter, which counts the stream bytes that reach a receiver; the stamps
that measure delay and loss; the counts of control and probe traffic; joins and leaves; cross
traffic; and the passing of packets between a host agent and the router agent on its own node.
"""

import typing
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import NamedTuple

from hostapps import wire
from hostapps.agent import (
    LOCAL,
    Address,
    Datagram,
    FluidIO,
    HostConfig,
    LinkCounters,
    Options,
    Protocol,
    RouterConfig,
    Timer,
)
from hostapps.meter import Meter
from hostapps.pacing import Pacer
from hostapps.stamps import Stamper, StampPlan, Transit
from hostapps.wire import DEFAULT_TTL, ETHERNET_BYTES, FRAME_OVERHEAD_BYTES, PAYLOAD_OFFSET

_DATA = int(wire.Kind.DATA)
_CROSS_TRAFFIC = int(wire.Kind.CROSS_TRAFFIC)
_CONTROL = int(wire.Kind.CONTROL)
_HEADER_BYTES = wire.HEADER.size
_MIN_PACKET_BYTES = PAYLOAD_OFFSET + _HEADER_BYTES
_SESSION_AT = PAYLOAD_OFFSET + wire.HEADER.offsets["session"]


class Backend(typing.Protocol):
    """A node's sockets and clock, real or simulated. Most methods serve the agents' `io`."""

    def now(self) -> float: ...

    def call_at(self, time_s: float, timer: Timer) -> None: ...

    def send_datagram(self, payload: bytes, address: Address, ttl: int, ecn: int) -> None:
        """Send UDP from the node's address. A group's packets leave by `NodePlan.upstream`."""

    def send_filler(self, frame_bytes: int, address: Address, ttl: int) -> None: ...

    def send_packet(self, port: Address, packet: bytes) -> None:
        """Put an IP packet on the link to a neighbour."""

    def link_counters(self, port: Address) -> LinkCounters: ...

    def ready(self) -> None:
        """The node has finished its set-up, the preparation before the run's time 0."""


class Membership(NamedTuple):
    """When a host joins and leaves a session, from the run's time 0. None: it never leaves."""

    session: int
    join_s: float
    leave_s: float | None


class CrossFlow(NamedTuple):
    """Constant-rate UDP that belongs to no session. Times count from the run's time 0."""

    destination: Address
    rate_mbps: float
    start_s: float
    stop_s: float | None


class ControlFaults(NamedTuple):
    """What the scenario does to each control packet as it is sent.

    It is lost with probability `loss`, or else sent twice with probability `duplication`. Each copy
    is delayed by a uniform time of up to `jitter_s`.
    """

    loss: float = 0.0
    duplication: float = 0.0
    jitter_s: float = 0.0


@dataclass(frozen=True)
class NodePlan:
    """What runs on a node, and when. Agents see only `host` and `router`."""

    address: Address
    seed: int
    frame_bytes: int
    host: HostConfig | None = None
    router: RouterConfig | None = None
    upstream: Mapping[int, Address] = field(default_factory=dict)
    """Without a router agent: the neighbour from which each multicast session arrives."""
    memberships: tuple[Membership, ...] = ()
    cross_flows: tuple[CrossFlow, ...] = ()
    control_faults: ControlFaults = field(default_factory=ControlFaults)
    stamps: StampPlan | None = None
    """None where nodes share no clock, as on real machines. Frames then get no stamps."""


class Reading(NamedTuple):
    """One value from a node. A session or host that does not apply is 0, and a link is None."""

    metric: str
    session: int
    host: Address
    link: tuple[Address, Address] | None
    value: float


class Node:
    """The `HostIO` and `RouterIO` of a node's agents.

    The engine calls `set_up`, then `start` once every node is ready, and `readings` and
    `transits` at each sample.

    It passes UDP to `on_datagram`, and group packets to `on_packet` if there is a router.
    """

    def __init__(
        self,
        plan: NodePlan,
        protocol: Protocol,
        options: Options,
        backend: Backend,
        fluid: FluidIO | None = None,
    ) -> None:
        self.plan = plan
        self.fluid = fluid
        self.random = Random(f"{plan.seed}/{plan.address}")
        self.counts: Counter[str] = Counter()
        """Totals by metric. `start` moves the totals from before time 0 to `set_up_counts`."""
        self.set_up_counts: Counter[str] = Counter()
        self._meter = Meter(plan.host.subscriptions if plan.host else (), plan.frame_bytes)
        self.received_bytes = self._meter.received_bytes
        self._layers = self._meter.layers
        self._backend = backend
        self._host_stamper, self._router_stamper = self._make_stampers()
        # A generator of its own, so that control faults do not shift the agents' random numbers.
        self._fault_random = Random(f"{plan.seed}/{plan.address}/loss").random
        self._reported: dict[tuple[str, int, Address, tuple[Address, Address] | None], float] = {}
        self._overhead_bytes = {"control_bytes": 0, "probe_bytes": 0}
        """The totals as last reported. `readings` reports one only when it has changed."""
        self._early_packets: list[tuple[bytes, Address]] | None = []
        """Packets for the router that arrived before `start`; None after it."""
        self.host = protocol.host(plan.host, options, self) if plan.host else None
        self.router = None
        if plan.router and protocol.router:
            self.router = protocol.router(plan.router, options, self)

    def _make_stampers(self) -> tuple[Stamper | None, Stamper | None]:
        """A stamper for the host agent's UDP payloads, and one for the router agent's packets."""
        plan = self.plan
        if plan.stamps is None:
            return None, None
        sources = {source.session for source in plan.host.sources} if plan.host else set()
        random = Random(f"{plan.seed}/{plan.address}/stamps")
        make = partial(Stamper, plan.stamps, sources, clock=self._backend.now, random=random)
        return make(0, on_transit=self._meter.add_transit), make(PAYLOAD_OFFSET)

    # Called by the engine.

    def set_up(self, now: float) -> None:
        """Let the host agent prepare. The backend's `ready` is called when it has finished."""
        if self.host:
            self.host.set_up(now)
        else:
            self.ready()

    def start(self, now: float) -> None:
        """Begin the run; `now` is its time 0 on this node's clock."""
        self.set_up_counts = self.counts.copy()
        self.counts.clear()
        for stamper in filter(None, (self._host_stamper, self._router_stamper)):
            stamper.zero_s = now
        if self.router:
            self.router.start(now)
        if self.host:
            self.host.start(now)
            subscriptions = {entry.session: entry for entry in self.host.config.subscriptions}
            for session, join_s, leave_s in self.plan.memberships:
                self.call_at(now + join_s, partial(self.host.join, subscriptions[session]))
                if leave_s is not None:
                    self.call_at(now + leave_s, partial(self.host.leave, subscriptions[session]))
        for flow in self.plan.cross_flows:
            self._start_cross_flow(flow, now)
        early_packets, self._early_packets = self._early_packets or [], None
        for packet, port in early_packets:
            self.on_packet(packet, port, now)

    def on_datagram(self, datagram: Datagram, now: float) -> None:
        """Meter a UDP packet if it is stream data, and pass it to the host agent."""
        payload, source, ecn, arrived_s = datagram
        if len(payload) < _HEADER_BYTES:
            self.count("dropped_truncated")
            return
        if self.host is None or (kind := payload[0]) == _CROSS_TRAFFIC:
            return
        if kind == _DATA:
            session = payload[2] * 256 + payload[3]  # `Header.session`, without a call to unpack.
            if session in self.received_bytes:
                self.received_bytes[session] += len(payload) + FRAME_OVERHEAD_BYTES
                if session in self._layers:
                    self._layers[session].arrived_s[payload[1]] = now
            if self._host_stamper:
                as_sent = self._host_stamper.incoming(payload, session, source, arrived_s)
                if as_sent is not payload:
                    datagram = Datagram(as_sent, source, ecn, arrived_s)
        self.host.receive(datagram, now)

    def on_expired(self, quoted: Datagram, now: float) -> None:
        """Pass an ICMP time-exceeded answer to the host agent."""
        if self.host:
            self.host.expired(quoted, now)

    def on_packet(self, packet: bytes, port: Address, now: float) -> None:
        """Pass an IP packet for a session's group to the router agent."""
        if len(packet) < _MIN_PACKET_BYTES:
            self.count("dropped_truncated")
        elif self._early_packets is not None:
            # A real neighbour can start a moment sooner, and a router's `start` must come first.
            self._early_packets.append((packet, port))
        elif self.router:
            if packet[PAYLOAD_OFFSET] == _DATA and self._router_stamper:
                session = packet[_SESSION_AT] * 256 + packet[_SESSION_AT + 1]
                packet = self._router_stamper.incoming(packet, session, port, now)
            self.router.receive(packet, port, now)

    def readings(self) -> list[Reading]:
        """The meter's totals, and the latest of each value reported since the last call."""
        for metric, reported in self._overhead_bytes.items():
            if (total := self.counts[metric]) != reported:
                self._overhead_bytes[metric] = self._reported[metric, 0, 0, None] = total
        for session, top in self._meter.take_layer_changes(self._backend.now()).items():
            self._reported["top_layer", session, self.plan.address, None] = top
        readings = [
            Reading("received_bytes", session, self.plan.address, None, total)
            for session, total in self.received_bytes.items()
        ]
        readings += [Reading(*key, value) for key, value in self._reported.items()]
        self._reported.clear()
        return readings

    def transits(self) -> list[Transit]:
        """The delays and losses that stamps have shown since the last call."""
        return self._meter.take_transits()

    # Called by agents. `HostIO` and `RouterIO` describe these.

    def call_at(self, time_s: float, timer: Timer) -> None:
        self._backend.call_at(time_s, timer)

    def report(
        self,
        metric: str,
        value: float,
        *,
        session: int = 0,
        host: Address = 0,
        link: tuple[Address, Address] | None = None,
    ) -> None:
        if metric == "received_bytes":
            raise ValueError("only the meter reports received_bytes")
        self._reported[metric, session, host, link] = value

    def report_rate(self, session: int, rate_mbps: float, host: Address = 0) -> None:
        self._reported["requested_mbps", session, host, None] = rate_mbps

    def count(self, metric: str, amount: int = 1) -> None:
        self.counts[metric] += amount

    def ready(self) -> None:
        self._backend.ready()

    def send(
        self, payload: bytes, address: Address, *, ttl: int = DEFAULT_TTL, ecn: int = 0
    ) -> None:
        if self.router and wire.is_multicast(address):
            packet = wire.build_packet(self.plan.address, address, payload, ttl, ecn)
            self.router.receive(packet, LOCAL, self._backend.now())
        elif payload[0] == _DATA:
            if self._host_stamper:
                payload = self._host_stamper.outgoing(payload, address)
            self._backend.send_datagram(payload, address, ttl, ecn)
        else:
            send = partial(self._backend.send_datagram, payload, address, ttl, ecn)
            self._send_overhead(payload[0], len(payload) + FRAME_OVERHEAD_BYTES, send)

    def send_filler(self, frame_bytes: int, address: Address, ttl: int) -> None:
        self._count_probe(frame_bytes)
        self._backend.send_filler(frame_bytes, address, ttl)

    def forward(self, port: Address, packet: bytes) -> None:
        kind = packet[PAYLOAD_OFFSET]
        if kind == _DATA and self._router_stamper:
            packet = self._router_stamper.outgoing(packet, port)
        if port == LOCAL:
            # By a timer, so that neither agent is entered again while it is still running.
            now = self._backend.now()
            self.call_at(now, partial(self.on_datagram, Datagram(*wire.parse_packet(packet), now)))
        elif kind == _DATA:
            self._backend.send_packet(port, packet)
        else:
            send = partial(self._backend.send_packet, port, packet)
            self._send_overhead(kind, len(packet) + ETHERNET_BYTES, send)

    def shed(self, port: Address, packet: bytes | bytearray) -> None:
        self.counts["shed_packets"] += 1
        if self._router_stamper:
            self._router_stamper.dropped(packet[_SESSION_AT] * 256 + packet[_SESSION_AT + 1], port)

    def link_counters(self, port: Address) -> LinkCounters:
        return self._backend.link_counters(port)

    def _count_probe(self, frame_bytes: int) -> None:
        self.counts["probe_packets"] += 1
        self.counts["probe_bytes"] += frame_bytes

    def _send_overhead(self, kind: int, frame_bytes: int, send: Callable[[], None]) -> None:
        """Count a packet that is not stream data, and send it as the control faults allow."""
        if kind < _CONTROL:
            self._count_probe(frame_bytes)
            send()
            return
        self.counts["control_packets"] += 1
        self.counts["control_bytes"] += frame_bytes
        loss, duplication, jitter_s = self.plan.control_faults
        if loss and self._fault_random() < loss:
            return
        for _ in range(2 if duplication and self._fault_random() < duplication else 1):
            if jitter_s:
                self.call_at(
                    self._backend.now() + self._fault_random() * jitter_s, lambda now: send()
                )
            else:
                send()

    def _start_cross_flow(self, flow: CrossFlow, now: float) -> None:
        payload = wire.padding_payload(wire.Kind.CROSS_TRAFFIC, self.plan.frame_bytes)

        def emit(now: float) -> None:
            self._backend.send_datagram(payload, flow.destination, DEFAULT_TTL, wire.NOT_ECT)

        pacer = Pacer(self.call_at, self.plan.frame_bytes, emit)
        self.call_at(now + flow.start_s, partial(pacer.set_rate, flow.rate_mbps))
        if flow.stop_s is not None:
            self.call_at(now + flow.stop_s, partial(pacer.set_rate, 0.0))

"""IP forwarding over simulated links, and each node's simulated sockets and timers.

A unicast frame follows its route from queue to queue, and no agent sees it on the way. A multicast
packet crosses one link, and the agent at the far end decides where it goes next.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from operator import call
from random import Random
from typing import NamedTuple

from emulation.engines.sim.clock import Clock
from emulation.engines.sim.link import DropTailQueue
from emulation.planning.deployment import Deployment
from hostapps import wire
from hostapps.agent import Address, Datagram, FluidIO, LinkCounters, Timer, make_datagram
from hostapps.node import Node, NodePlan
from hostapps.wire import ETHERNET_BYTES, FRAME_OVERHEAD_BYTES, PAYLOAD_OFFSET
from topologies.routing.routes import Channel, Route

_TIMER_JITTER_S = 50e-6
"""Timers fire late by a random time of up to this, as real ones do.

Without it, periodic senders lock into phase and a full queue starves one of them.
"""
_MAX_ICMP_FRAME_BYTES = ETHERNET_BYTES + 576
"""An ICMP error quotes as much of the packet as fits in 576 bytes of IP (RFC 1812, 4.3.2.3)."""

OnArrival = Callable[[float], None]
"""Called with the time at which a frame reaches the end of its path."""


class Path(NamedTuple):
    """A route with the queue of each hop, and its total delay and probability of loss."""

    route: Route
    queues: list[DropTailQueue]
    delay_s: float
    loss: float

    @classmethod
    def over(cls, route: Route, queues: list[DropTailQueue]) -> "Path":
        loss = 1 - math.prod([1 - queue.loss for queue in queues])
        return cls(route, queues, sum([queue.delay_s for queue in queues]), loss)

    def truncated(self, ttl: int) -> "Path":
        """The part of the path that a packet with this TTL travels."""
        return Path.over(self.route[: ttl + 1], self.queues[:ttl])


class Network:
    """The links and routes. Queues and paths are made on first use, as most may never be used."""

    def __init__(self, deployment: Deployment, clock: Clock, is_fluid: bool) -> None:
        self.is_fluid = is_fluid
        self.deployment = deployment
        self.clock = clock
        self.random = Random(deployment.scenario.seed)
        self.queues: dict[Channel, DropTailQueue] = {}
        """The channels that have been used."""
        self.failed: set[DropTailQueue] = set()
        self.backends: dict[Address, SimBackend] = {}
        """By every address of theirs, pinned ones included."""
        self._paths: dict[tuple[str, Address], Path] = {}

    def queue(self, a: str, b: str) -> DropTailQueue:
        """The queue from `a` to its neighbour `b`. A shared link has one for both directions."""
        routes = self.deployment.routes
        channel = routes.channel(a, b)
        if channel not in self.queues:
            frame_bytes = self.deployment.scenario.frame_bytes
            self.queues[channel] = DropTailQueue(
                channel, routes.links[a][b], frame_bytes, self.random
            )
        return self.queues[channel]

    def set_capacity(self, a: str, b: str, capacity_mbps: float) -> None:
        queue = self.queue(a, b)
        queue.set_capacity(capacity_mbps)
        (self.failed.discard if capacity_mbps else self.failed.add)(queue)

    def path(self, sender: str, destination: Address) -> Path:
        """The path to an address. If there is none, a path that loses every frame."""
        path = self._paths.get((sender, destination))
        if path is None:
            try:
                route = self.deployment.route(sender, destination)
            except LookupError:  # No node has the address, or none in reach.
                return Path((sender,), [], 0.0, loss=1.0)
            path = Path.over(route, [self.queue(a, b) for a, b in pairwise(route)])
            self._paths[sender, destination] = path
        return path

    def transmit(self, path: Path, frame_bytes: int, arrive: OnArrival | None) -> None:
        """Take a frame through the queues in turn, and call `arrive` if it gets through.

        In a fluid run the frame skips the queues, and meets only the path's delay and loss.
        """
        clock = self.clock
        if path.queues and not self.is_fluid:
            self._hop((path.queues, 0, frame_bytes, arrive), clock.now)
        elif self.failed and not self.failed.isdisjoint(path.queues):
            return
        elif arrive and not (path.loss and self.random.random() < path.loss):
            clock.schedule(clock.now + path.delay_s, call, arrive)

    def _hop(
        self, frame: tuple[list[DropTailQueue], int, int, OnArrival | None], now: float
    ) -> None:
        """Offer a frame to the queue at its index, and schedule its next hop or its arrival."""
        queues, index, frame_bytes, arrive = frame
        arrives_s = queues[index].transmit(frame_bytes, now)
        if arrives_s is None:
            return
        if index + 1 < len(queues):
            self.clock.schedule(arrives_s, self._hop, (queues, index + 1, frame_bytes, arrive))
        elif arrive:
            self.clock.schedule(arrives_s, call, arrive)


class SimBackend:
    """The simulated sockets and timers of a node that runs agents: its `hostapps.node.Backend`.

    After a crash `is_alive` is false, and the node's agents get no more packets or timers.
    """

    def __init__(
        self,
        name: str,
        plan: NodePlan,
        network: Network,
        make_fluid_io: Callable[["SimBackend"], FluidIO | None],
    ) -> None:
        self.name = name
        self.plan = plan
        self.is_ready = False
        self.is_alive = True
        self._network = network
        self._clock = network.clock
        self._jitter = network.random.random
        self._ports: dict[Address, tuple[DropTailQueue, SimBackend | None]] = {}
        self._filler_paths: dict[tuple[Address, int], Path] = {}
        deployment = network.deployment
        self.node = Node(plan, deployment.protocol, deployment.options, self, make_fluid_io(self))

    def now(self) -> float:
        return self._clock.now

    def call_at(self, time_s: float, timer: Timer) -> None:
        clock = self._clock
        due_s = time_s if time_s > clock.now else clock.now
        clock.schedule(due_s + self._jitter() * _TIMER_JITTER_S, self._fire, timer)

    def ready(self) -> None:
        self.is_ready = True

    def send_datagram(self, payload: bytes, address: Address, ttl: int, ecn: int) -> None:
        source = self.plan.address
        if wire.is_multicast(address):
            port = self.plan.upstream[address - wire.group_address(0)]
            self.send_packet(port, wire.build_packet(source, address, payload, ttl, ecn))
            return
        network = self._network
        path = network.path(self.name, address)
        frame_bytes = len(payload) + FRAME_OVERHEAD_BYTES
        if ttl < len(path.queues):
            expire = partial(self._send_time_exceeded, payload, path.route[ttl])
            network.transmit(path.truncated(ttl), frame_bytes, expire)
        else:
            target = network.backends.get(address)
            arrive = partial(target.receive_datagram, payload, source, ecn) if target else None
            network.transmit(path, frame_bytes, arrive)

    def send_filler(self, frame_bytes: int, address: Address, ttl: int) -> None:
        if (address, ttl) not in self._filler_paths:
            self._filler_paths[address, ttl] = self._network.path(self.name, address).truncated(ttl)
        self._network.transmit(self._filler_paths[address, ttl], frame_bytes, None)

    def send_packet(self, port: Address, packet: bytes) -> None:
        queue, neighbour = self._ports.get(port) or self._open_port(port)
        arrives_s = queue.transmit(len(packet) + ETHERNET_BYTES, self._clock.now)
        if arrives_s is not None and neighbour:
            self._clock.schedule(arrives_s, neighbour.receive_packet, (packet, self.plan.address))

    def link_counters(self, port: Address) -> LinkCounters:
        queue, _ = self._ports.get(port) or self._open_port(port)
        return queue.counters(self._clock.now)

    def receive_datagram(self, payload: bytes, source: Address, ecn: int, now: float) -> None:
        if self.is_alive:
            self.node.on_datagram(make_datagram((payload, source, ecn, now)), now)

    def receive_packet(self, arrival: tuple[bytes, Address], now: float) -> None:
        """Hand a multicast packet to the node's router agent, or without one to its host agent."""
        if not self.is_alive:
            return
        packet, port = arrival
        if self.node.router is None:
            payload, source, ecn = wire.parse_packet(packet)
            self.node.on_datagram(make_datagram((payload, source, ecn, now)), now)
        else:
            self.node.on_packet(packet, port, now)

    def _fire(self, timer: Timer, now: float) -> None:
        if self.is_alive:
            timer(now)

    def _open_port(self, port: Address) -> tuple[DropTailQueue, "SimBackend | None"]:
        """Look up the queue to a neighbour and that neighbour's backend, and remember them."""
        network = self._network
        queue = network.queue(self.name, network.deployment.names[port])
        self._ports[port] = queue, network.backends.get(port)
        return self._ports[port]

    def _send_time_exceeded(self, payload: bytes, router: str, now: float) -> None:
        """Answer for the router at which a TTL ran out, with an ICMP error that quotes it."""
        router_address = self._network.deployment.addresses[router]

        def arrive(now: float) -> None:
            if self.is_alive:
                self.node.on_expired(Datagram(payload, router_address, 0, now), now)

        path = self._network.path(router, self.plan.address)
        frame_bytes = FRAME_OVERHEAD_BYTES + PAYLOAD_OFFSET + len(payload)
        self._network.transmit(path, min(frame_bytes, _MAX_ICMP_FRAME_BYTES), arrive)

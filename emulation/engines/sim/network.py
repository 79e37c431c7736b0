"""IP forwarding over simulated links, and each node's view of it."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from operator import call
from random import Random
from typing import NamedTuple

from emulation.engines.sim.clock import Clock
from emulation.engines.sim.link import Queue
from emulation.planning.deployment import Deployment
from hostapps import wire
from hostapps.agent import Address, Datagram, FluidIO, LinkCounters, Timer, datagram_of
from hostapps.node import Node, NodePlan
from hostapps.wire import ETHERNET_BYTES, FRAME_OVERHEAD_BYTES, PAYLOAD_OFFSET
from topologies.routing.routes import Channel, Route

_TIMER_JITTER_S = 50e-6
"""Without it, periodic senders lock into phase and a full queue starves one of them."""
_MAX_ICMP_FRAME_BYTES = ETHERNET_BYTES + 576

Arrival = Callable[[float], None]


class Path(NamedTuple):
    route: Route
    queues: list[Queue]
    delay_s: float
    loss: float

    @classmethod
    def over(cls, route: Route, queues: list[Queue]) -> "Path":
        loss = 1 - math.prod([1 - queue.loss for queue in queues])
        return cls(route, queues, sum([queue.delay_s for queue in queues]), loss)

    def cut(self, ttl: int) -> "Path":
        return Path.over(self.route[: ttl + 1], self.queues[:ttl])


class Network:
    def __init__(self, deployment: Deployment, clock: Clock, is_fluid: bool) -> None:
        self.is_fluid = is_fluid
        self.deployment = deployment
        self.clock = clock
        self.random = Random(deployment.scenario.seed)
        self.queues: dict[Channel, Queue] = {}
        """The channels that have been used."""
        self.failed: set[Queue] = set()
        self.stations: dict[Address, Station] = {}
        """By every address of theirs, pinned ones included."""
        self._paths: dict[tuple[str, Address], Path] = {}

    def queue(self, a: str, b: str) -> Queue:
        routes = self.deployment.routes
        channel = routes.channel(a, b)
        if channel not in self.queues:
            frame_bytes = self.deployment.scenario.frame_bytes
            self.queues[channel] = Queue(channel, routes.links[a][b], frame_bytes, self.random)
        return self.queues[channel]

    def set_capacity(self, a: str, b: str, capacity_mbps: float) -> None:
        queue = self.queue(a, b)
        queue.set_capacity(capacity_mbps)
        (self.failed.discard if capacity_mbps else self.failed.add)(queue)

    def path(self, sender: str, destination: Address) -> Path:
        path = self._paths.get((sender, destination))
        if path is None:
            try:
                route = self.deployment.route(sender, destination)
            except LookupError:  # No node has the address, or none in reach.
                return Path((sender,), [], 0.0, loss=1.0)
            path = Path.over(route, [self.queue(a, b) for a, b in pairwise(route)])
            self._paths[sender, destination] = path
        return path

    def carry(self, path: Path, frame_bytes: int, arrive: Arrival | None) -> None:
        """Take a frame through the queues in turn, and call `arrive` if it gets through."""
        clock = self.clock
        if path.queues and not self.is_fluid:
            self._hop((path.queues, 0, frame_bytes, arrive), clock.now)
        elif self.failed and not self.failed.isdisjoint(path.queues):
            return
        elif arrive and not (path.loss and self.random.random() < path.loss):
            clock.schedule(clock.now + path.delay_s, call, arrive)

    def _hop(self, frame: tuple[list[Queue], int, int, Arrival | None], now: float) -> None:
        queues, index, frame_bytes, arrive = frame
        arrives_s = queues[index].transmit(frame_bytes, now)
        if arrives_s is None:
            return
        if index + 1 < len(queues):
            self.clock.schedule(arrives_s, self._hop, (queues, index + 1, frame_bytes, arrive))
        elif arrive:
            self.clock.schedule(arrives_s, call, arrive)


class Station:
    """A node that runs agents: its `Backend`."""

    def __init__(
        self,
        name: str,
        plan: NodePlan,
        network: Network,
        fluid_port: Callable[["Station"], FluidIO | None],
    ) -> None:
        self.name = name
        self.plan = plan
        self.is_ready = False
        self.is_alive = True
        self._network = network
        self._clock = network.clock
        self._jitter = network.random.random
        self._ports: dict[Address, tuple[Queue, Station | None]] = {}
        self._filler_paths: dict[tuple[Address, int], Path] = {}
        deployment = network.deployment
        self.node = Node(plan, deployment.protocol, deployment.options, self, fluid_port(self))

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
            expire = partial(self._expire, payload, path.route[ttl])
            network.carry(path.cut(ttl), frame_bytes, expire)
        else:
            target = network.stations.get(address)
            arrive = partial(target.take, payload, source, ecn) if target else None
            network.carry(path, frame_bytes, arrive)

    def send_filler(self, frame_bytes: int, address: Address, ttl: int) -> None:
        if (address, ttl) not in self._filler_paths:
            self._filler_paths[address, ttl] = self._network.path(self.name, address).cut(ttl)
        self._network.carry(self._filler_paths[address, ttl], frame_bytes, None)

    def send_packet(self, port: Address, packet: bytes) -> None:
        queue, neighbour = self._ports.get(port) or self._open(port)
        arrives_s = queue.transmit(len(packet) + ETHERNET_BYTES, self._clock.now)
        if arrives_s is not None and neighbour:
            self._clock.schedule(arrives_s, neighbour.take_packet, (packet, self.plan.address))

    def link_counters(self, port: Address) -> LinkCounters:
        queue, _ = self._ports.get(port) or self._open(port)
        return queue.counters(self._clock.now)

    def take(self, payload: bytes, source: Address, ecn: int, now: float) -> None:
        if self.is_alive:
            self.node.on_datagram(datagram_of((payload, source, ecn, now)), now)

    def take_packet(self, arrival: tuple[bytes, Address], now: float) -> None:
        if not self.is_alive:
            return
        packet, port = arrival
        if self.node.router is None:
            payload, source, ecn = wire.parse_packet(packet)
            self.node.on_datagram(datagram_of((payload, source, ecn, now)), now)
        else:
            self.node.on_packet(packet, port, now)

    def _fire(self, timer: Timer, now: float) -> None:
        if self.is_alive:
            timer(now)

    def _open(self, port: Address) -> tuple[Queue, "Station | None"]:
        network = self._network
        queue = network.queue(self.name, network.deployment.names[port])
        self._ports[port] = queue, network.stations.get(port)
        return self._ports[port]

    def _expire(self, payload: bytes, router: str, now: float) -> None:
        """The router sends ICMP time exceeded, which quotes the packet."""
        router_address = self._network.deployment.addresses[router]

        def arrive(now: float) -> None:
            if self.is_alive:
                self.node.on_expired(Datagram(payload, router_address, 0, now), now)

        path = self._network.path(router, self.plan.address)
        frame_bytes = FRAME_OVERHEAD_BYTES + PAYLOAD_OFFSET + len(payload)
        self._network.carry(path, min(frame_bytes, _MAX_ICMP_FRAME_BYTES), arrive)

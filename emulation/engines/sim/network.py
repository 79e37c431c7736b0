"""IP forwarding over simulated links, and each node's simulated sockets and timers.

A unicast frame follows its route from queue to queue, and no agent sees it on the way. A multicast
packet crosses one link, and the agent at the far end decides where it goes next.

A path is *plain* if its links only queue and delay. Datagrams on it take a quicker way through the
code. A *port* is a node's link to a neighbour, named by the neighbour's address.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from heapq import heappush
from itertools import pairwise
from random import Random

from emulation.engines.links.direction import Direction
from emulation.engines.links.queue import Queue
from emulation.engines.sim.clock import Clock
from emulation.planning.deployment import Deployment
from hostapps import wire
from hostapps.agent import Address, Datagram, FluidIO, LinkCounters, Timer, make_datagram
from hostapps.multicast.patch import get_ecn, mark
from hostapps.node import Node, NodePlan
from hostapps.wire import ETHERNET_BYTES, FRAME_OVERHEAD_BYTES, PAYLOAD_OFFSET
from topologies.model.changes import Hop, LinkChange
from topologies.routing.routes import Channel, Route

_TIMER_JITTER_S = 50e-6
"""Timers fire late by a random time of up to this, as real ones do.

Without it, periodic senders fall into step and a full queue starves one of them.
"""
_MAX_ICMP_FRAME_BYTES = ETHERNET_BYTES + 576
"""An ICMP error quotes as much of the packet as fits in 576 bytes of IP (RFC 1812, 4.3.2.3)."""

OnArrival = Callable[[int, float], None]
"""Called with a frame's ECN bits, and the time at which it reaches the end of its path."""
_Frame = tuple[list[Direction], int, int, int, OnArrival | None]
"""A frame on its way: hops, index of the next hop, size in bytes, ECN bits, and `OnArrival`."""
_Receive = Callable[[tuple[bytes, Address, int], float], None]
_PlainFrame = tuple[list[Direction], int, int, _Receive, tuple[bytes, Address, int]]
"""A datagram on a plain path: hops, index, size, `_Receive`, and (payload, source, ECN bits)."""


@dataclass(frozen=True, slots=True)
class Path:
    """A route, the hops of it that a frame travels, and their total delay and loss."""

    route: Route
    hops: list[Direction]
    delay_s: float
    loss: float


class Network:
    """The links and routes. They are made on first use, as most may never be used."""

    def __init__(self, deployment: Deployment, clock: Clock, is_fluid: bool) -> None:
        self.is_fluid = is_fluid
        self.deployment = deployment
        self.clock = clock
        self.random = Random(deployment.scenario.seed)
        self.queues: dict[Channel, Queue] = {}
        """The channels that have been used."""
        self.backends: dict[Address, SimBackend] = {}
        """Each node's backend, under each of the node's addresses."""
        self._directions: dict[Hop, Direction] = {}
        changes = deployment.timeline.link_changes
        self.changing_hops = {change.hop for change in changes if change.sets_propagation}
        """The hops whose delay, jitter or loss may change during the run."""
        self._failed: set[Direction] = set()
        self._paths: dict[tuple[str, Address, int], Path] = {}

    def queue(self, a: str, b: str) -> Queue:
        """The queue from `a` to its neighbour `b`. A shared link has one for both directions."""
        routes = self.deployment.routes
        channel = routes.channel(a, b)
        if channel not in self.queues:
            frame_bytes = self.deployment.scenario.frame_bytes
            self.queues[channel] = Queue(channel, routes.links[a][b], frame_bytes, self.random)
        return self.queues[channel]

    def direction(self, a: str, b: str) -> Direction:
        if (a, b) not in self._directions:
            link = self.deployment.routes.links[a][b]
            self._directions[a, b] = Direction(link, self.queue(a, b), self.random)
        return self._directions[a, b]

    def apply(self, change: LinkChange) -> None:
        direction, capacity_mbps = self.direction(*change.hop), change.link.capacity_mbps
        if change.sets_capacity:
            self.queue(*change.hop).set_capacity(capacity_mbps)
            (self._failed.discard if capacity_mbps else self._failed.add)(direction)
        if change.sets_propagation:
            direction.set_propagation(change.link)
            self._paths.clear()

    def path(self, sender: str, destination: Address, ttl: int = wire.DEFAULT_TTL) -> Path:
        """The path to an address, as far as a TTL lasts. With no route, it loses every frame."""
        path = self._paths.get((sender, destination, ttl))
        if path is None:
            try:
                route = self.deployment.route(sender, destination)
            except LookupError:  # No node has the address, or none in reach.
                return Path((sender,), [], 0.0, loss=1.0)
            hops = [self.direction(a, b) for a, b in pairwise(route)][:ttl]
            delay_s = sum([hop.delay_s for hop in hops])
            loss = 1 - math.prod([1 - hop.loss for hop in hops])
            path = self._paths[sender, destination, ttl] = Path(route, hops, delay_s, loss)
        return path

    def is_plain(self, path: Path) -> bool:
        """Whether a path's hops do nothing but queue and delay, throughout the run."""
        links = self.deployment.routes.links
        return (
            bool(path.hops)
            and not self.is_fluid
            and not any(
                links[a][b].loss
                or links[a][b].jitter_s
                or links[a][b].ecn
                or (a, b) in self.changing_hops
                for a, b in pairwise(path.route)
            )
        )

    def transmit(self, path: Path, frame_bytes: int, ecn: int, arrive: OnArrival | None) -> None:
        """Take a frame over the hops in turn, and call `arrive` if it gets through.

        In a fluid run the frame skips the queues, and meets only the path's delay and loss.
        """
        clock = self.clock
        if path.hops and not self.is_fluid:
            self._hop((path.hops, 0, frame_bytes, ecn, arrive), clock.now)
        elif self._failed and not self._failed.isdisjoint(path.hops):
            return
        elif arrive and not (path.loss and self.random.random() < path.loss):
            clock.schedule(clock.now + path.delay_s, arrive, ecn)

    def _hop(self, frame: _Frame, now: float) -> None:
        """Offer a frame to the hop at its index, and schedule its next hop or its arrival."""
        hops, index, frame_bytes, ecn, arrive = frame
        hop = hops[index]
        arrives_s = hop.transmit(frame_bytes, now, ecn != 0)
        if arrives_s is None:
            return
        if ecn and hop.queue and hop.queue.has_marked:
            ecn = wire.CE
        if index + 1 < len(hops):
            self.clock.schedule(arrives_s, self._hop, (hops, index + 1, frame_bytes, ecn, arrive))
        elif arrive:
            self.clock.schedule(arrives_s, arrive, ecn)

    def plain_hop(self, frame: _PlainFrame, now: float) -> None:
        """`_hop` for a datagram on a plain path, with fewer calls. Most frames take this way."""
        hops, index, frame_bytes, receive, datagram = frame
        hop, clock = hops[index], self.clock
        if (leaves_s := hop.admit(frame_bytes, now, False)) is None:
            return
        arrives_s = leaves_s + hop.delay_s
        if index + 1 < len(hops):
            frame = hops, index + 1, frame_bytes, receive, datagram
            heappush(clock.pending, (arrives_s, next(clock.order), self.plain_hop, frame))
        else:
            heappush(clock.pending, (arrives_s, next(clock.order), receive, datagram))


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
        self._ports: dict[Address, tuple[Direction, Queue, SimBackend | None]] = {}
        self._known: set[Address] = set()
        self._plain_paths: dict[Address, tuple[list[Direction], _Receive]] = {}
        """The hops and the receiver for each of the `_known` addresses whose path is plain."""
        deployment = network.deployment
        self.node = Node(plan, deployment.protocol, deployment.options, self, make_fluid_io(self))

    def now(self) -> float:
        return self._clock.now

    def call_at(self, time_s: float, timer: Timer) -> None:
        clock = self._clock
        due_s = time_s if time_s > clock.now else clock.now
        due_s += self._jitter() * _TIMER_JITTER_S
        heappush(clock.pending, (due_s, next(clock.order), self._fire, timer))

    def ready(self) -> None:
        self.is_ready = True

    def send_datagram(self, payload: bytes, address: Address, ttl: int, ecn: int) -> None:
        source, frame_bytes = self.plan.address, len(payload) + FRAME_OVERHEAD_BYTES
        if ttl == wire.DEFAULT_TTL and address in self._plain_paths:
            hops, receive = self._plain_paths[address]
            frame = hops, 0, frame_bytes, receive, (payload, source, ecn)
            self._network.plain_hop(frame, self._clock.now)
            return
        if wire.is_multicast(address):
            port = self.plan.upstream[address - wire.group_address(0)]
            self.send_packet(port, wire.build_packet(source, address, payload, ttl, ecn))
            return
        network = self._network
        path = network.path(self.name, address, ttl)
        arrive: OnArrival | None = None
        if ttl < len(path.route) - 1:
            arrive = partial(self._send_time_exceeded, payload, path.route[ttl])
        elif target := network.backends.get(address):
            arrive = partial(target.receive_datagram, payload, source)
            if ttl == wire.DEFAULT_TTL and address not in self._known:
                self._known.add(address)
                if network.is_plain(path):
                    self._plain_paths[address] = path.hops, target.receive_plain
        network.transmit(path, frame_bytes, ecn, arrive)

    def send_filler(self, frame_bytes: int, address: Address, ttl: int) -> None:
        network = self._network
        network.transmit(network.path(self.name, address, ttl), frame_bytes, wire.NOT_ECT, None)

    def send_packet(self, port: Address, packet: bytes) -> None:
        direction, queue, neighbour = self._ports.get(port) or self._open_port(port)
        is_ect = queue.can_mark and get_ecn(packet) != wire.NOT_ECT
        arrives_s = direction.transmit(len(packet) + ETHERNET_BYTES, self._clock.now, is_ect)
        if arrives_s is not None and neighbour:
            if is_ect and queue.has_marked:
                mark(marked := bytearray(packet))
                packet = bytes(marked)
            self._clock.schedule(arrives_s, neighbour.receive_packet, (packet, self.plan.address))

    def link_counters(self, port: Address) -> LinkCounters:
        _, queue, _ = self._ports.get(port) or self._open_port(port)
        return queue.counters(self._clock.now)

    def receive_datagram(self, payload: bytes, source: Address, ecn: int, now: float) -> None:
        if self.is_alive:
            self.node.on_datagram(make_datagram((payload, source, ecn, now)), now)

    def receive_plain(self, datagram: tuple[bytes, Address, int], now: float) -> None:
        if self.is_alive:
            payload, source, ecn = datagram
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

    def _open_port(self, port: Address) -> tuple[Direction, Queue, "SimBackend | None"]:
        """Look up the link to a neighbour and that neighbour's backend, and remember them."""
        network = self._network
        hop = self.name, network.deployment.names[port]
        self._ports[port] = network.direction(*hop), network.queue(*hop), network.backends.get(port)
        return self._ports[port]

    def _send_time_exceeded(self, payload: bytes, router: str, ecn: int, now: float) -> None:
        """Answer for the router at which a TTL ran out, with an ICMP error that quotes it."""
        router_address = self._network.deployment.addresses[router]

        def arrive(ecn: int, now: float) -> None:
            if self.is_alive:
                self.node.on_expired(Datagram(payload, router_address, 0, now), now)

        path = self._network.path(router, self.plan.address)
        frame_bytes = FRAME_OVERHEAD_BYTES + PAYLOAD_OFFSET + len(payload)
        self._network.transmit(path, min(frame_bytes, _MAX_ICMP_FRAME_BYTES), wire.NOT_ECT, arrive)

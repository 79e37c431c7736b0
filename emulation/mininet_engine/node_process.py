"""The process of one node: its sockets, its agents, and its samples.

It says `opened`, is told `set_up`, says `ready`, is told `start`, and says `sample` until its
last, which it follows with `finished`.
"""

import math
import os
import socket
import sys
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle

from emulation.deployment import Deployment
from emulation.engine import sample_times_s
from emulation.mininet_engine import linux
from emulation.mininet_engine.layout import Layout
from emulation.mininet_engine.verdict import Health
from emulation.mininet_engine.workers import processor_times_s
from hostapps.agent import Address, Datagram
from hostapps.node import Node
from hostapps.sockets import Loop, SocketBackend
from hostapps.sockets.netlink import QueueReader
from hostapps.sockets.ports import Attachment, MulticastPorts
from hostapps.units import bytes_per_s

_SLICE_S = 0.0005
_WAKINGS_PER_CORE = 3000
_SHORTEST_BATCH_S, _LONGEST_BATCH_S = 0.002, 0.004
_TURN_S = 0.0005
_LONGEST_SHIFT_S = 0.05
_RING_S = 0.1
"""A node's ring holds what its links can bring in this time."""
_FEWEST_SLOTS, _MOST_SLOTS = 512, 4096


def run_node(
    layout: Layout,
    name: str,
    namespace: linux.NetworkNamespace,
    crash_s: float,
    has_delay_line: bool,
    supervisor: Connection,
) -> None:
    """A node with a finite `crash_s` falls silent after its sample at that time."""
    deployment = layout.deployment
    plan = deployment.plans[name]
    place = list(deployment.plans).index(name)
    times_s = [t for t in sample_times_of(deployment, place) if t <= crash_s]
    linux.wake_promptly(_SLICE_S)
    loop = Loop(batch_s=_batch_s(len(deployment.plans)))
    on_a_tree = plan.router or plan.upstream
    ports = _open_ports(layout, name, namespace, loop, has_delay_line) if on_a_tree else None
    namespace.enter()
    say_ready = partial(supervisor.send, ("ready",))
    backend = SocketBackend(loop, on_ready=say_ready, ports=ports, is_router=bool(plan.router))
    node = Node(plan, deployment.protocol, deployment.options, backend)

    def sample(zero_s: float, index: int, now: float) -> None:
        readings = [tuple(reading) for reading in node.readings()]
        packets = (backend.received_packets(), backend.dropped_packets())
        health = Health(loop.lag.behind_s, *packets, *processor_times_s())
        supervisor.send(("sample", now, readings, tuple(health)))
        if index + 1 < len(times_s):
            loop.call_at(zero_s + times_s[index + 1], partial(sample, zero_s, index + 1))
        else:
            loop.stop()

    def start(zero_s: float) -> None:
        node.start(zero_s)
        backend.attach(node)
        loop.call_at(zero_s, partial(sample, zero_s, 0))

    gate = _StartingGate(node, start)

    def obey(now: float) -> None:
        order, *arguments = supervisor.recv()
        if order == "set_up":
            node.set_up(now)
            backend.attach(gate)  # What quicker nodes have sent has waited in the sockets.
        else:
            gate.zero_s = arguments[0]
            loop.call_at(gate.zero_s, gate.start_if_due)

    loop.watch(supervisor, obey)
    supervisor.send(("opened",))
    loop.run()
    sys.stdout.flush()
    supervisor.send(("finished", node.set_up_counts, node.counts))
    if math.isfinite(crash_s):
        send_handle(supervisor, backend.fileno(), os.getppid())
        supervisor.recv()  # Until it is killed.
    else:
        loop.run()  # Others may not have taken their last sample yet.


class _StartingGate:
    """Starts a node before it sees a packet from after time 0, even if its timer is late."""

    def __init__(self, node: Node, start: Callable[[float], None]) -> None:
        self.zero_s = math.inf
        self._node = node
        self._start = start

    def start_if_due(self, now: float) -> None:
        if now >= self.zero_s:
            zero_s, self.zero_s = self.zero_s, math.inf
            self._start(zero_s)

    def on_datagram(self, datagram: Datagram, now: float) -> None:
        self.start_if_due(now)
        self._node.on_datagram(datagram, now)

    def on_expired(self, quoted: Datagram, now: float) -> None:
        self.start_if_due(now)
        self._node.on_expired(quoted, now)

    def on_packet(self, packet: bytes, port: Address, now: float) -> None:
        self.start_if_due(now)
        self._node.on_packet(packet, port, now)


def _batch_s(node_count: int) -> float:
    """How long a busy node lets packets gather: longer where many nodes share few cores."""
    affordable_s = node_count / (_WAKINGS_PER_CORE * len(os.sched_getaffinity(0)))
    return min(max(affordable_s, _SHORTEST_BATCH_S), _LONGEST_BATCH_S)


def sample_times_of(deployment: Deployment, place: int) -> list[float]:
    """The run's sample times for the node at `place` among the plans.

    Nodes take turns, as a hundred that woke together would hold up the packets. The start,
    middle and end of a phase decide the measured rates, and are the same for all.
    """
    phases = deployment.timeline.phases()
    exact_s = {round(t, 6) for start, end in phases for t in (start, (start + end) / 2, end)}
    shift_s = place * _TURN_S % _LONGEST_SHIFT_S
    times_s = sample_times_s(deployment)
    shifted_s = [
        time_s if time_s in exact_s else min(time_s + shift_s, (time_s + next_s) / 2)
        for time_s, next_s in pairwise(times_s)
    ]
    return [*shifted_s, times_s[-1]]


def _open_ports(
    layout: Layout, name: str, namespace: linux.NetworkNamespace, loop: Loop, has_delay_line: bool
) -> MulticastPorts:
    """Called in the middle namespace, where the queues of shared links are."""
    deployment = layout.deployment
    shared_queues = QueueReader()
    with namespace.entered():
        own_queues = QueueReader()
    links = deployment.routes.links[name]
    express = {c.link.between for c in layout.cables if c.express and has_delay_line}
    attachments = {}
    for neighbour, interface in layout.interfaces[name].items():
        queue = layout.queues[deployment.routes.channel(name, neighbour)]
        if queue.node is None:
            counters = partial(shared_queues.read, socket.if_nametoindex(queue.interface))
        else:
            with namespace.entered():
                counters = partial(own_queues.read, socket.if_nametoindex(queue.interface))
        delay_s = links[neighbour].delay_s if links[neighbour].between in express else 0.0
        attachments[deployment.addresses[neighbour]] = Attachment(interface, counters, delay_s)
    inflow = bytes_per_s(sum(links[peer].capacity_mbps for peer in layout.interfaces[name]))
    frames = int(inflow * _RING_S / deployment.scenario.frame_bytes)
    slots = min(max(1 << frames.bit_length(), _FEWEST_SLOTS), _MOST_SLOTS)
    with namespace.entered():
        return MulticastPorts(loop, attachments, layout.largest_frame_bytes, slots)

"""The process of one node: its sockets, its agents, and its samples.

It says `opened`, is told `set_up`, says `ready`, is told `start`, and says `sample` until its
last, which it follows with `finished`.
"""

import gc
import math
import os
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
from emulation.mininet_engine.node_links import NodeLinks
from emulation.mininet_engine.verdict import Health
from emulation.mininet_engine.workers import processor_times_s
from hostapps.agent import Address, Datagram
from hostapps.node import Node
from hostapps.sockets import Loop, SocketBackend

_SLICE_S, _GATED_SLICE_S = 0.0005, 0.003
_SOURCE_NICENESS = 2
_YOUNG_OBJECTS = 50_000
"""A batch of packets would set off the garbage collector, which finds nothing in them."""
_TURN_S = 0.0005
_LONGEST_SHIFT_S = 0.05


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
    if layout.gated and plan.host and plan.host.sources:
        # Short of time, a source should send less. A router that drops hides load from the links.
        os.nice(_SOURCE_NICENESS)
    linux.wake_promptly(_GATED_SLICE_S if layout.gated else _SLICE_S)
    gc.set_threshold(_YOUNG_OBJECTS)
    loop = Loop(layout.batching)
    on_a_tree = plan.router or plan.upstream
    links = NodeLinks(layout, name, namespace, loop, has_delay_line) if on_a_tree else None
    ports = links.ports if links else None
    namespace.enter()
    say_ready = partial(supervisor.send, ("ready",))
    backend = SocketBackend(loop, on_ready=say_ready, ports=ports, is_router=bool(plan.router))
    node = Node(plan, deployment.protocol, deployment.options, backend)

    def sample(zero_s: float, index: int, now: float) -> None:
        readings = [tuple(reading) for reading in node.readings()]
        packets = (backend.received_packets(), backend.dropped_packets())
        health = Health(loop.lag.behind_s, *packets, *processor_times_s())
        supervisor.send(("sample", now, readings, tuple(health), links.held() if links else {}))
        if index + 1 < len(times_s):
            loop.call_at(zero_s + times_s[index + 1], partial(sample, zero_s, index + 1))
        else:
            loop.stop()

    def start(zero_s: float) -> None:
        if links:
            links.start(zero_s)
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

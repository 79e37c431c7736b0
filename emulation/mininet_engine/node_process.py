"""The process of one node: its sockets, its agents, and its samples.

It says `opened`, is told `set_up`, says `ready`, is told `start`, and says `sample` until its
last, which it follows with `finished`.
"""

import os
import socket
import sys
from collections import Counter
from collections.abc import Sequence
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle

from emulation.mininet_engine import linux
from emulation.mininet_engine.layout import Layout
from emulation.mininet_engine.verdict import Health
from emulation.mininet_engine.workers import processor_times_s
from hostapps import wire
from hostapps.node import Node
from hostapps.sockets import Loop, SocketBackend
from hostapps.sockets.netlink import QueueReader
from hostapps.sockets.ports import Attachment, RouterPorts

_SLICE_S = 0.0005


def run_node(
    layout: Layout,
    name: str,
    namespace: linux.NetworkNamespace,
    times_s: Sequence[float],
    crashes: bool,
    supervisor: Connection,
) -> None:
    """Sample at `times_s`. A node that `crashes` falls silent after the last."""
    deployment = layout.deployment
    plan = deployment.plans[name]
    linux.wake_promptly(_SLICE_S)
    loop = Loop(batch_when_busy=True)
    ports = _open_ports(layout, name, namespace, loop) if plan.router else None
    namespace.enter()
    backend = SocketBackend(loop, on_ready=lambda: supervisor.send(("ready",)), router_ports=ports)
    for session, above in plan.upstream.items():
        interface = layout.interfaces[name][deployment.names[above]]
        backend.join_group(wire.group_address(session), interface)
    node = Node(plan, deployment.protocol, deployment.options, backend)
    backend.attach(node)
    set_up_counts: Counter[str] = Counter()

    def sample(zero_s: float, index: int, now: float) -> None:
        readings = [tuple(reading) for reading in node.readings()]
        packets = (backend.received_packets(), backend.dropped_packets())
        health = Health(loop.lag.behind_s, *packets, *processor_times_s())
        supervisor.send(("sample", now, readings, tuple(health)))
        if index + 1 < len(times_s):
            loop.call_at(zero_s + times_s[index + 1], partial(sample, zero_s, index + 1))
        else:
            loop.stop()

    def start(zero_s: float, now: float) -> None:
        set_up_counts.update(node.counts)
        node.counts.clear()
        node.start(zero_s)
        loop.call_at(zero_s, partial(sample, zero_s, 0))

    def obey(now: float) -> None:
        order, *arguments = supervisor.recv()
        if order == "set_up":
            node.set_up(now)
        else:
            loop.call_at(arguments[0], partial(start, arguments[0]))

    loop.watch(supervisor, obey)
    supervisor.send(("opened",))
    loop.run()
    sys.stdout.flush()
    supervisor.send(("finished", set_up_counts, node.counts))
    if crashes:
        send_handle(supervisor, backend.fileno(), os.getppid())
        supervisor.recv()  # Until it is killed.
    else:
        loop.run()  # Others may not have taken their last sample yet.


def _open_ports(
    layout: Layout, name: str, namespace: linux.NetworkNamespace, loop: Loop
) -> RouterPorts:
    """Called in the middle namespace, where the queues of shared links are."""
    deployment = layout.deployment
    shared_queues = QueueReader()
    with namespace.entered():
        own_queues = QueueReader()
    attachments = {}
    for neighbour, interface in layout.interfaces[name].items():
        queue = layout.queues[deployment.routes.channel(name, neighbour)]
        if queue.node is None:
            counters = partial(shared_queues.read, socket.if_nametoindex(queue.interface))
        else:
            with namespace.entered():
                counters = partial(own_queues.read, socket.if_nametoindex(queue.interface))
        attachments[deployment.addresses[neighbour]] = Attachment(interface, counters)
    with namespace.entered():
        return RouterPorts(loop, attachments, layout.largest_frame_bytes)

"""The process that runs the agents of one node, or of several in a large run.

An *agent* is a protocol's code on one node. The *supervisor* is the run's main process, which forks
this one. `zero_s` is the reading of the run's `Clock` at its time 0. The messages are:

supervisor                  this process
    ◄── opened ──           its sockets are open
    ── set_up ──►
    ◄── ready ──            once for each node, when its agents have finished their set-up
    ── start ──►            with `zero_s`
    ◄── sample ──           at each sample time: `_HostedNode.sample`, and `ProcessStats`
    ── news ──►             in a live run, before a change or the end: see `live_node`
    ◄── finished ──         after the last sample: the totals of what the nodes counted
"""

import faulthandler
import gc
import math
import os
import sys
import traceback
from collections import Counter
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle

from emulation.engines.interface import sample_times_s
from emulation.engines.mininet import linux
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.network.line_memory import LineMemory
from emulation.engines.mininet.process.live_node import follow_news
from emulation.engines.mininet.process.node_links import NodeLinks
from emulation.engines.mininet.process.workers import processor_times_s
from emulation.engines.mininet.verdict import ProcessStats
from emulation.errors import RunError
from emulation.planning.deployment import Deployment
from hostapps.agent import Address, Datagram
from hostapps.node import Node
from hostapps.sockets import Loop, SocketBackend

_SLICE_S = 0.0005
"""The time slice to ask of the scheduler. With a short one, a node runs soon after it wakes."""
_HEAVY_SLICE_S = 0.003
"""The slice in a run with many nodes or packets: longer, so a batch of work is seldom preempted."""
_GC_THRESHOLD = 50_000
"""New objects before the garbage collector runs.

At Python's default, every batch of packets would start it, and it would find nothing to free.
"""
_STAGGER_S = 0.003
"""Each process samples this much later than the one before, which has finished by then."""
_MAX_STAGGER_S = 0.05
"""Those delays are taken modulo this, which is half the usual time between samples."""


def run_nodes(
    layout: Layout,
    process_index: int,
    namespaces: Mapping[str, linux.NetworkNamespace],
    crash_s: float,
    line_memory: LineMemory,
    has_netem: bool,
    supervisor: Connection,
) -> None:
    """Run the nodes that have these namespaces until the process is killed.

    A finite `crash_s` means that there is one node, which is to crash at that time. It takes a last
    sample then, hands its UDP socket to the supervisor, and waits to be killed. The supervisor
    keeps the socket open, or the kernel would reveal the crash to every sender by ICMP.
    """
    faulthandler.enable()
    linux.wake_promptly(_HEAVY_SLICE_S if layout.workload.is_heavy else _SLICE_S)
    gc.set_threshold(_GC_THRESHOLD)
    times_s = [
        t for t in staggered_sample_times_s(layout.deployment, process_index) if t <= crash_s
    ]
    loop = Loop(layout.workload.batching, layout.slowdown)
    try:
        hosted = [
            _HostedNode(layout, name, namespace, loop, line_memory, has_netem, supervisor)
            for name, namespace in namespaces.items()
        ]
        if len(hosted) == 1:
            namespaces[hosted[0].name].enter()  # For an agent that opens sockets of its own.
        _serve(hosted, times_s, loop, supervisor)
        if math.isfinite(crash_s):
            send_handle(supervisor, hosted[0].backend.fileno(), os.getppid())
            supervisor.recv()  # Until it is killed.
        else:
            loop.run()  # Keep serving packets: other processes may still have a sample to take.
    except (Exception, SystemExit) as error:
        if loop.owner is None:  # `owner` is the node whose code was running, if any.
            raise
        raise RunError(f"node {loop.owner!r} failed:\n{traceback.format_exc().rstrip()}") from error


def _serve(
    hosted: list["_HostedNode"], times_s: list[float], loop: Loop, supervisor: Connection
) -> None:
    """Follow the supervisor's commands, and return after the last sample."""

    def sample(zero_s: float, index: int, now: float) -> None:
        samples = [each.sample() for each in hosted]
        received = sum(each.backend.received_packets() for each in hosted)
        dropped = sum(each.backend.dropped_packets() for each in hosted)
        stats = ProcessStats(loop.lag.behind_s, received, dropped, *processor_times_s())
        supervisor.send(("sample", now, samples, tuple(stats)))
        if index + 1 < len(times_s):
            loop.call_at(zero_s + times_s[index + 1], partial(sample, zero_s, index + 1))
        else:
            loop.stop()

    def on_command(now: float) -> None:
        command, *arguments = supervisor.recv()
        if command == "news":
            follow_news(hosted[0].node, times_s, *arguments)
            return
        for each in hosted:
            loop.owner = each.name
            if command == "set_up":
                each.set_up(now)
            else:
                each.start_at(*arguments)
        loop.owner = None
        if command == "start":
            loop.call_at(arguments[0], partial(sample, arguments[0], 0))

    loop.owner = None
    loop.watch(supervisor, on_command)
    supervisor.send(("opened",))
    loop.run()
    sys.stdout.flush()
    nodes = [each.node for each in hosted]
    set_up_counts = sum((node.set_up_counts for node in nodes), Counter[str]())
    supervisor.send(("finished", set_up_counts, sum((n.counts for n in nodes), Counter[str]())))


class _HostedNode:
    """One node of this process, with its sockets.

    Until the node has started, its packets pass through the `on_` methods here. The timer for time
    0 may fire late, so a packet that comes after time 0 starts the node first. No agent then gets
    stream data before its `start`.
    """

    def __init__(
        self,
        layout: Layout,
        name: str,
        namespace: linux.NetworkNamespace,
        loop: Loop,
        line_memory: LineMemory,
        has_netem: bool,
        supervisor: Connection,
    ) -> None:
        deployment = layout.deployment
        plan = deployment.plans[name]
        self.name = loop.owner = name
        self._loop = loop
        self._zero_s = math.inf
        """When to start the node. Infinite until that is known, and again once it has started."""
        self._links = None
        if plan.router or plan.upstream:
            self._links = NodeLinks(layout, name, namespace, loop, line_memory, has_netem)
        with namespace.entered():
            self.backend = SocketBackend(
                loop,
                on_ready=partial(supervisor.send, ("ready", name)),
                ports=self._links.ports if self._links else None,
                is_router=plan.router is not None,
                enter_namespace=namespace.entered,
            )
        self.node = Node(plan, deployment.protocol, deployment.options, self.backend)

    def set_up(self, now: float) -> None:
        self.node.set_up(now)
        self.backend.attach(self)  # Packets that came earlier have waited in the sockets.

    def start_at(self, zero_s: float) -> None:
        self._zero_s = zero_s
        self._loop.call_at(zero_s, self._start_if_due)

    def sample(self) -> tuple[object, ...]:
        """The node's name, readings, measured delays and losses, and shapers' counters."""
        readings = [tuple(reading) for reading in self.node.readings()]
        transits = [tuple(transit) for transit in self.node.transits()]
        return self.name, readings, transits, self._links.shaper_counters() if self._links else {}

    def on_datagram(self, datagram: Datagram, now: float) -> None:
        self._start_if_due(now)
        self.node.on_datagram(datagram, now)

    def on_expired(self, quoted: Datagram, now: float) -> None:
        self._start_if_due(now)
        self.node.on_expired(quoted, now)

    def on_packet(self, packet: bytes, port: Address, now: float) -> None:
        self._start_if_due(now)
        self.node.on_packet(packet, port, now)

    def _start_if_due(self, now: float) -> None:
        if now >= self._zero_s:
            zero_s, self._zero_s = self._zero_s, math.inf
            if self._links:
                self._links.start(zero_s)
            self.node.start(zero_s)
            self.backend.attach(self.node)


def staggered_sample_times_s(deployment: Deployment, process_index: int) -> list[float]:
    """The run's sample times, shifted by an offset that is different for each process.

    Many processes that woke together would hold up the packets. Measured rates are computed from
    the samples at the start, middle and end of a phase, so those times are not shifted.
    """
    phases = deployment.timeline.phases()
    exact_s = {round(t, 6) for start, end in phases for t in (start, (start + end) / 2, end)}
    shift_s = process_index * _STAGGER_S % _MAX_STAGGER_S
    times_s = sample_times_s(deployment)
    shifted_s = [
        time_s if time_s in exact_s else min(time_s + shift_s, (time_s + next_s) / 2)
        for time_s, next_s in pairwise(times_s)
    ]
    return [*shifted_s, times_s[-1]]

"""The process of one node, or of several where there are many: sockets, agents and samples.

It says `opened`, is told `set_up`, says `ready` for each node, is told `start`, and says `sample`
until its last, which it follows with `finished`.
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
from emulation.engines.mininet.process.node_links import NodeLinks
from emulation.engines.mininet.process.workers import processor_times_s
from emulation.engines.mininet.verdict import Health
from emulation.errors import RunError
from emulation.planning.deployment import Deployment
from hostapps.agent import Address, Datagram
from hostapps.node import Node
from hostapps.sockets import Loop, SocketBackend

_SLICE_S, _HEAVY_SLICE_S = 0.0005, 0.003
_YOUNG_OBJECTS = 50_000
"""A batch of packets would set off the garbage collector, which finds nothing in them."""
_TURN_S = 0.003
_LONGEST_SHIFT_S = 0.05


def run_nodes(
    layout: Layout,
    place: int,
    namespaces: Mapping[str, linux.NetworkNamespace],
    crash_s: float,
    has_delay_line: bool,
    supervisor: Connection,
) -> None:
    """With a finite `crash_s` there is one node, which falls silent after its sample then."""
    faulthandler.enable()
    linux.wake_promptly(_HEAVY_SLICE_S if layout.workload.is_heavy else _SLICE_S)
    gc.set_threshold(_YOUNG_OBJECTS)
    times_s = [t for t in sample_times_of(layout.deployment, place) if t <= crash_s]
    loop = Loop(layout.workload.batching)
    try:
        stations = [
            _Station(layout, name, namespace, loop, has_delay_line, supervisor)
            for name, namespace in namespaces.items()
        ]
        if len(stations) == 1:
            namespaces[stations[0].name].enter()  # For an agent that opens sockets of its own.
        _serve(stations, times_s, loop, supervisor)
        if math.isfinite(crash_s):
            send_handle(supervisor, stations[0].backend.fileno(), os.getppid())
            supervisor.recv()  # Until it is killed.
        else:
            loop.run()  # Others may not have taken their last sample yet.
    except (Exception, SystemExit) as error:
        if loop.owner is None:
            raise
        raise RunError(f"node {loop.owner!r} failed:\n{traceback.format_exc().rstrip()}") from error


def _serve(
    stations: list["_Station"], times_s: list[float], loop: Loop, supervisor: Connection
) -> None:
    def sample(zero_s: float, index: int, now: float) -> None:
        samples = [station.sample() for station in stations]
        received = sum(station.backend.received_packets() for station in stations)
        dropped = sum(station.backend.dropped_packets() for station in stations)
        health = Health(loop.lag.behind_s, received, dropped, *processor_times_s())
        supervisor.send(("sample", now, samples, tuple(health)))
        if index + 1 < len(times_s):
            loop.call_at(zero_s + times_s[index + 1], partial(sample, zero_s, index + 1))
        else:
            loop.stop()

    def obey(now: float) -> None:
        order, *arguments = supervisor.recv()
        for station in stations:
            loop.owner = station.name
            if order == "set_up":
                station.set_up(now)
            else:
                station.start_at(*arguments)
        loop.owner = None
        if order == "start":
            loop.call_at(arguments[0], partial(sample, arguments[0], 0))

    loop.owner = None
    loop.watch(supervisor, obey)
    supervisor.send(("opened",))
    loop.run()
    sys.stdout.flush()
    nodes = [station.node for station in stations]
    set_up_counts = sum((node.set_up_counts for node in nodes), Counter[str]())
    supervisor.send(("finished", set_up_counts, sum((n.counts for n in nodes), Counter[str]())))


class _Station:
    """One node. It starts before it sees a packet from after time 0, even if its timer is late."""

    def __init__(
        self,
        layout: Layout,
        name: str,
        namespace: linux.NetworkNamespace,
        loop: Loop,
        has_delay_line: bool,
        supervisor: Connection,
    ) -> None:
        deployment = layout.deployment
        plan = deployment.plans[name]
        self.name = loop.owner = name
        self._loop = loop
        self._zero_s = math.inf
        self._links = None
        if plan.router or plan.upstream:
            self._links = NodeLinks(layout, name, namespace, loop, has_delay_line)
        with namespace.entered():
            self.backend = SocketBackend(
                loop,
                on_ready=partial(supervisor.send, ("ready", name)),
                ports=self._links.ports if self._links else None,
                is_router=plan.router is not None,
                at_home=namespace.entered,
            )
        self.node = Node(plan, deployment.protocol, deployment.options, self.backend)

    def set_up(self, now: float) -> None:
        self.node.set_up(now)
        self.backend.attach(self)  # What quicker nodes have sent has waited in the sockets.

    def start_at(self, zero_s: float) -> None:
        self._zero_s = zero_s
        self._loop.call_at(zero_s, self._start_if_due)

    def sample(self) -> tuple[object, ...]:
        readings = [tuple(reading) for reading in self.node.readings()]
        return self.name, readings, self._links.held() if self._links else {}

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


def sample_times_of(deployment: Deployment, place: int) -> list[float]:
    """The run's sample times for the process at `place`.

    Processes take turns, as many that woke together would hold up the packets. The start, middle
    and end of a phase decide the measured rates, and are the same for all.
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

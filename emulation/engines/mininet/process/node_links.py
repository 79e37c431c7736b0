"""A node's links for multicast, with the delay and the queues that the layout leaves to it."""

import socket
from collections.abc import Callable
from functools import partial

from emulation.engines.mininet import linux
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.process.shaper import Gate, combined
from hostapps.agent import LinkCounters
from hostapps.sockets import Loop
from hostapps.sockets.netlink import QueueReader
from hostapps.sockets.ports import Attachment, MulticastPorts
from hostapps.units import bytes_per_s
from topologies.routing.routes import Channel

_RING_S = 0.1
"""A node's ring holds what its links can bring in this time."""
_FEWEST_SLOTS, _MOST_SLOTS = 512, 4096


class NodeLinks:
    """Made in the middle namespace, where the queues of shared links are."""

    def __init__(
        self,
        layout: Layout,
        name: str,
        namespace: linux.NetworkNamespace,
        loop: Loop,
        has_delay_line: bool,
    ) -> None:
        self._loop = loop
        self._scenario = scenario = layout.deployment.scenario
        self._gates: dict[Channel, Gate] = {}
        deployment = layout.deployment
        shared_queues = QueueReader()
        with namespace.entered():
            own_queues = QueueReader()
        batch_s = layout.workload.batching.packets_s
        attachments = {}
        inflow_mbps = 0.0
        for neighbour, interface in layout.interfaces[name].items():
            cable = layout.cable_between[name, neighbour]
            queue = layout.queues[deployment.routes.channel(name, neighbour)]
            if queue.node is None:
                counters = partial(shared_queues.read, socket.if_nametoindex(queue.interface))
            else:
                with namespace.entered():
                    counters = partial(own_queues.read, socket.if_nametoindex(queue.interface))
            delay_s = cable.link.delay_s if cable.express and has_delay_line else 0.0
            attachment = Attachment(interface, counters, delay_s)
            if queue.gated:
                gate = Gate(loop, cable.link, scenario.frame_bytes, batch_s)
                self._gates[name, neighbour] = gate
                both = partial(_with_gate, gate, counters)
                attachment = Attachment(interface, both, delay_s, gate.in_front_of)
            attachments[deployment.addresses[neighbour]] = attachment
            inflow_mbps += cable.link.capacity_mbps
        frames = int(bytes_per_s(inflow_mbps) * _RING_S / scenario.frame_bytes)
        slots = min(max(1 << frames.bit_length(), _FEWEST_SLOTS), _MOST_SLOTS)
        with namespace.entered():
            self.ports = MulticastPorts(
                loop, attachments, layout.largest_frame_bytes, slots, namespace.entered
            )

    def start(self, zero_s: float) -> None:
        for event in self._scenario.events:
            for channel in (event.link, event.link[::-1]) if event.link else ():
                # At 0 the gate need not act, as tc refuses all.
                if channel in self._gates and event.capacity_mbps:
                    change = partial(self._gates[channel].set_capacity, event.capacity_mbps)
                    self._loop.call_at(zero_s + event.at_s, change)

    def held(self) -> dict[Channel, tuple[int, ...]]:
        return {channel: tuple(gate.held()) for channel, gate in self._gates.items()}


def _with_gate(gate: Gate, read_tc: Callable[[], LinkCounters]) -> LinkCounters:
    return combined(gate.held(), read_tc())  # The gate first, as it lets out what is due.

"""Connects a node's multicast sockets to its links.

Two parts of a link may be emulated in the node's own process, where the layout says so: the delay
of incoming multicast that has bypassed the delay line, and a `TokenBucketShaper` for what goes out.
"""

import socket
from collections.abc import Callable
from functools import partial

from emulation.engines.links.shaping import add_counters
from emulation.engines.mininet import linux
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.network.line_memory import LineMemory
from emulation.engines.mininet.process.shaper import TokenBucketShaper
from hostapps.agent import LinkCounters
from hostapps.sockets import Loop
from hostapps.sockets.netlink import QueueReader
from hostapps.sockets.ports import Attachment, MulticastPorts
from hostapps.units import bytes_per_s
from topologies.routing.routes import Channel

_RING_S = 0.1
"""A node's ring, its buffer of received frames, holds what its links can bring in this time."""
_MIN_SLOTS = 512
"""Room for bursts, even on slow links."""
_MAX_SLOTS = 4096
"""Bounds the memory, as every node has a ring."""


class NodeLinks:
    """A node's `MulticastPorts`, with each link's counters, delay and shaper.

    It must be made in the middle namespace, where the queues of shared links are.
    """

    def __init__(
        self,
        layout: Layout,
        name: str,
        namespace: linux.NetworkNamespace,
        loop: Loop,
        line_memory: LineMemory,
        has_netem: bool,
    ) -> None:
        self._loop = loop
        self._changes = layout.deployment.timeline.link_changes
        scenario = layout.deployment.scenario
        self._shapers: dict[Channel, TokenBucketShaper] = {}
        deployment = layout.deployment
        shared_queues = QueueReader()
        with namespace.entered():
            own_queues = QueueReader()
        batch_s = layout.workload.batching.packet_wait_s
        attachments = {}
        inflow_mbps = 0.0
        for neighbour, interface in layout.interfaces[name].items():
            link = layout.link_between[name, neighbour]
            outward, inward = (
                deployment.routes.links[name][neighbour],
                deployment.routes.links[neighbour][name],
            )
            channel = deployment.routes.channel(name, neighbour)
            if (queue := layout.queues.get(channel)) is None:
                counters = partial(line_memory.counters, channel)
            elif queue.node is None:
                counters = partial(shared_queues.read, socket.if_nametoindex(queue.interface))
            else:
                with namespace.entered():
                    counters = partial(own_queues.read, socket.if_nametoindex(queue.interface))
            delay_s = inward.delay_s if link.multicast_bypass and not has_netem else 0.0
            attachment = Attachment(interface, counters, delay_s)
            if queue and queue.has_user_shaper:
                shaper = TokenBucketShaper(loop, outward, scenario.frame_bytes, batch_s)
                self._shapers[name, neighbour] = shaper
                total = partial(_total_counters, shaper, counters)
                attachment = Attachment(interface, total, delay_s, shaper.attach)
            attachments[deployment.addresses[neighbour]] = attachment
            inflow_mbps += inward.capacity_mbps
        frames = int(bytes_per_s(inflow_mbps) * _RING_S / scenario.frame_bytes)
        slots = min(max(1 << frames.bit_length(), _MIN_SLOTS), _MAX_SLOTS)
        with namespace.entered():
            self.ports = MulticastPorts(
                loop, attachments, layout.largest_frame_bytes, slots, namespace.entered
            )

    def start(self, zero_s: float) -> None:
        """Schedule the shapers' changes of capacity. `zero_s` is the run's time 0 on the clock."""
        for at_s, hop, link, sets_capacity, _ in self._changes:
            # A failed link is left to tc, which then drops every frame.
            if hop in self._shapers and sets_capacity and link.capacity_mbps:
                change = partial(self._shapers[hop].set_capacity, link.capacity_mbps)
                self._loop.call_at(zero_s + at_s, change)

    def shaper_counters(self) -> dict[Channel, tuple[int, ...]]:
        return {channel: tuple(shaper.counters()) for channel, shaper in self._shapers.items()}


def _total_counters(shaper: TokenBucketShaper, read_tc: Callable[[], LinkCounters]) -> LinkCounters:
    # Read the shaper first: that releases the frames that are due, which tc then counts.
    return add_counters(shaper.counters(), read_tc())

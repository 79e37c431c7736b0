"""The links that `delay_line` emulates: which they are, and how they change through a run."""

import math
import socket
from collections import deque
from functools import partial
from random import Random

from emulation.engines.links.direction import Direction
from emulation.engines.links.queue import Queue
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.network.line_memory import LineMemory
from hostapps.sockets.socket_pool import SocketPool, open_link_socket
from topologies.model.changes import Hop, LinkChange


class LineLinks:
    """Each direction that the delay line serves, with the socket by which its frames leave."""

    def __init__(
        self, layout: Layout, memory: LineMemory, has_netem: bool, has_events: bool
    ) -> None:
        scenario, routes = layout.deployment.scenario, layout.deployment.routes
        self._memory = memory
        self.queues = {
            (a, b): Queue(
                (a, b), routes.links[a][b], scenario.frame_bytes, Random(f"{scenario.seed}/{n}")
            )
            for n, (a, b) in enumerate(layout.line_queues)
        }
        self.by_interface: dict[int, tuple[Direction, SocketPool]] = {}
        """By the index of the interface where a direction's frames come in."""
        self._by_hop: dict[Hop, Direction] = {}
        for link in layout.links:
            for near, far in link.directions() if link.uses_delay_line(has_netem) else ():
                a, b = near.node, far.node
                queue, random = (
                    self.queues.get(routes.channel(a, b)),
                    Random(f"{scenario.seed}/{near.middle}"),
                )
                self._by_hop[a, b] = direction = Direction(routes.links[a][b], queue, random)
                sender = SocketPool(partial(open_link_socket, far.middle))
                self.by_interface[socket.if_nametoindex(near.middle)] = direction, sender
        self.min_delay_s = min(
            values.delay_s - values.jitter_s
            for hop in self._by_hop
            for values in layout.values_of(hop)
        )
        changes = layout.deployment.timeline.link_changes if has_events else ()
        self._changes = deque(change for change in changes if change.hop in self._by_hop)
        self._has_started = False

    def advance(self, now: float) -> float:
        """Make the changes that are due by `now`. Returns the time of the next.

        Until time 0 is known, the next change could come at any time.
        """
        zero_s = self._memory.zero_s
        if now < zero_s:
            return zero_s if math.isfinite(zero_s) else now
        if not self._has_started:
            self._has_started = True
            for queue in self.queues.values():
                queue.start_trace(zero_s)
        while self._changes and zero_s + self._changes[0].at_s <= now:
            self._apply(self._changes.popleft())
        return zero_s + self._changes[0].at_s if self._changes else math.inf

    def publish_counters(self, now: float) -> None:
        for queue in self.queues.values():
            self._memory.write(queue.sample(now))

    def _apply(self, change: LinkChange) -> None:
        direction = self._by_hop[change.hop]
        direction.set_propagation(change.link)
        if change.sets_capacity and direction.queue:
            direction.queue.set_capacity(change.link.capacity_mbps)

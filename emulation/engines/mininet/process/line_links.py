"""The links that `delay_line` emulates: which they are, and how they change through a run."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from random import Random

from emulation.engines.links.direction import Direction
from emulation.engines.links.queue import Queue
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.network.line_memory import LineMemory
from hostapps.sockets.socket_pool import open_link_socket
from topologies.model.changes import Hop, LinkChange


@dataclass(frozen=True)
class Lane:
    """One direction of a link in the delay line."""

    constant_delay_s: float | None
    """Its delay, if it does nothing else to frames. They need not pass through `direction` then."""
    direction: Direction
    in_flight: deque[tuple[float, bytes]]
    """Its frames in order, each with the time at which it is due."""
    exit_interface: str

    @cached_property
    def send(self) -> Callable[[bytes], object]:
        """The socket is opened only if it is used, as closing one takes milliseconds."""
        sender = open_link_socket(self.exit_interface)
        sender.setblocking(False)
        return sender.send


class LineLinks:
    """The directions that one of the delay line's processes serves. `share` is its number."""

    def __init__(
        self, layout: Layout, memory: LineMemory, has_netem: bool, has_events: bool, share: int = 0
    ) -> None:
        scenario, routes = layout.deployment.scenario, layout.deployment.routes
        self.share = share
        self._memory = memory
        self.queues = {
            (a, b): Queue(
                (a, b), routes.links[a][b], scenario.frame_bytes, Random(f"{scenario.seed}/{n}")
            )
            for n, (a, b) in enumerate(layout.line_queues)
            if layout.line_share((a, b)) == share
        }
        self.by_interface: dict[int, Lane] = {}
        """By the index of the interface where a direction's frames come in."""
        self._by_hop: dict[Hop, Direction] = {}
        for link in layout.links:
            for near, far in link.directions() if link.uses_delay_line(has_netem) else ():
                if layout.line_share(hop := (near.node, far.node)) != share:
                    continue
                first, *later = layout.values_of(hop)
                queue = self.queues.get(routes.channel(*hop))
                random = Random(f"{scenario.seed}/{near.middle}")
                self._by_hop[hop] = direction = Direction(first, queue, random)
                delay_s = None if queue or later or first.loss or first.jitter_s else first.delay_s
                self.by_interface[layout.middle_index(hop)] = Lane(
                    delay_s, direction, deque(), far.middle
                )
        values = (each for hop in self._by_hop for each in layout.values_of(hop))
        self.min_delay_s = min((each.delay_s - each.jitter_s for each in values), default=math.inf)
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

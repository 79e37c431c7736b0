"""Finds the overlay member with the least delay from a node, without looking at every member.

`routes.py` defines the core and gateways. Each node keeps a heap of the members whose path to the
core passes it, nearest first. A query reads the heaps on its own path to the core. It then reads
those of the core, one hop further out at a time, until all nodes at one hop count are farther than
the best member found.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from heapq import heappop, heappush
from itertools import count

from topologies.routing.routes import DELAY_DIGITS, Routes, mean_delay_s

_RESOLUTION_S = 10.0**-DELAY_DIGITS
"""Slack in pruning the search, so that rounding cannot hide a member that ties with the best."""

_Candidate = tuple[float, int, str]
"""A delay, a member's place in the order of arrival, and the member."""


class NearestMemberIndex:
    """The members that can take a child. Of equally near ones, the first added wins."""

    def __init__(self, routes: Routes, has_room: Callable[[str], bool]) -> None:
        """`has_room` says if a member can take a child. A full one is dropped for good."""
        self._routes = routes
        self._has_room = has_room
        self._heaps: dict[str, list[_Candidate]] = defaultdict(list)
        self._order = count()

    def add(self, members: Iterable[str]) -> None:
        for member in members:
            order = next(self._order)
            for node, delay_s in self._path_to_core(member):
                heappush(self._heaps[node], (round(delay_s, DELAY_DIGITS), order, member))

    def nearest_to(self, origin: str) -> str:
        """The nearest member with room. Raises `LookupError` if none is in reach."""
        path = list(self._path_to_core(origin))
        best = self._best(path, 0.0, (math.inf, -1, ""))
        gateway, to_gateway_s = path[-1]
        for level in self._routes.core_delays_by_hops(gateway):
            if to_gateway_s + min(level.values()) > best[0] + _RESOLUTION_S:
                break
            best = self._best(level.items(), to_gateway_s, best)
        if best[0] == math.inf:
            raise LookupError(f"no member with room is in reach of {origin!r}")
        return best[2]

    def _best(
        self, nodes: Iterable[tuple[str, float]], offset_s: float, best: _Candidate
    ) -> _Candidate:
        """The nearest of `best` and the members at the top of these nodes' heaps.

        Each node comes with a delay, which with `offset_s` added is its delay from the origin.
        """
        for node, to_node_s in nodes:
            if offset_s + to_node_s > best[0] + _RESOLUTION_S:
                continue
            heap = self._heaps.get(node)
            while heap and not self._has_room(heap[0][2]):
                heappop(heap)
            if heap:
                beyond_s, order, member = heap[0]
                delay_s = round(offset_s + to_node_s + beyond_s, DELAY_DIGITS)
                best = min(best, (delay_s, order, member))
        return best

    def _path_to_core(self, node: str) -> Iterator[tuple[str, float]]:
        """Yield each node from this one to its gateway, with the delay to there."""
        delay_s = 0.0
        for nearer in self._routes.path_to_core(node):
            if nearer != node:
                delay_s += mean_delay_s(self._routes.links, node, nearer)
            yield (node := nearer), delay_s

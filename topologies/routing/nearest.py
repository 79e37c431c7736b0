"""The member with the least delay from a node, found without a look at every member."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from heapq import heappop, heappush
from itertools import count

from topologies.routing.routes import Routes

_DIGITS = 12
"""Of a second. Delays that agree this far are equal, in whatever order they were added up."""
_RESOLUTION_S = 10.0**-_DIGITS

_Candidate = tuple[float, int, str]
"""A delay, a member's place in the order of arrival, and the member."""


class Nearest:
    """Of equally near members, the one that was added first wins.

    Every node keeps a heap of the members whose way into the core passes it. A search reads the
    heaps on its own way in, and then those of the core, outwards until no nearer one can follow.
    """

    def __init__(self, routes: Routes, has_room: Callable[[str], bool]) -> None:
        """A member that has once been without room is not offered again."""
        self._routes = routes
        self._has_room = has_room
        self._below: dict[str, list[_Candidate]] = defaultdict(list)
        self._order = count()

    def add(self, members: Iterable[str]) -> None:
        for member in members:
            order = next(self._order)
            for node, delay_s in self._way_in(member):
                heappush(self._below[node], (round(delay_s, _DIGITS), order, member))

    def to(self, origin: str) -> str:
        """Raises `LookupError` if no member in reach has room."""
        way = list(self._way_in(origin))
        best = self._best(way, 0.0, (math.inf, -1, ""))
        gate, to_gate_s = way[-1]
        for ring in self._routes.outward(gate):
            if to_gate_s + min(ring.values()) > best[0] + _RESOLUTION_S:
                break
            best = self._best(ring.items(), to_gate_s, best)
        if best[0] == math.inf:
            raise LookupError(f"no member with room is in reach of {origin!r}")
        return best[2]

    def _best(
        self, places: Iterable[tuple[str, float]], before_s: float, best: _Candidate
    ) -> _Candidate:
        for node, to_node_s in places:
            if before_s + to_node_s > best[0] + _RESOLUTION_S:
                continue
            heap = self._below.get(node)
            while heap and not self._has_room(heap[0][2]):
                heappop(heap)
            if heap:
                beyond_s, order, member = heap[0]
                best = min(best, (round(before_s + to_node_s + beyond_s, _DIGITS), order, member))
        return best

    def _way_in(self, node: str) -> Iterator[tuple[str, float]]:
        delay_s = 0.0
        for nearer in self._routes.way_in(node):
            if nearer != node:
                delay_s += self._routes.links[node][nearer].delay_s
            yield (node := nearer), delay_s

"""Fewest-hop routes, found on demand.

Ties are broken by a fixed pseudo-random weight on each link, taken from the names of its ends.
That makes every shortest route unique in practice, so routes are symmetric, the routes from one
node form a tree, hop-by-hop forwarding follows them, and the order of links in a file does not
matter.

A table of all routes would be too large, so the network is split in two. Removing leaves until none
is left gives the *core* (the 2-core of the graph). The removed nodes form trees, each of which
hangs from one node of the core, its *gateway*. In a network without cycles the core is one node.

    h1 ─┐       ┌── b ──┐
        r ───── a       d ─── h3      core: a, b, c, d
    h2 ─┘       └── c ──┘             gateways: a for r, h1 and h2; d for h3

A route climbs from the sender to its gateway, crosses the core, and descends to the receiver. Only
the crossing needs a search. It is breadth-first from both gateways at once, and each gateway's
search is kept for later routes.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import count, pairwise

from topologies.entries.link import Link

Route = tuple[str, ...]
"""The nodes from a sender to a receiver, both included."""
Channel = tuple[str, str]
"""What one capacity applies to: a direction of a link, as (from, to).

A link of shared duplex is one channel for both directions, named by the link's `between`.
"""

DELAY_DIGITS = 12
"""Delays are rounded to picoseconds, so that the order of adding them up cannot break a tie."""
_TIE_WEIGHT_BYTES = 7
"""Enough that two routes all but never weigh the same. Changing it would change the routes."""


class NoRouteError(LookupError):
    """No chain of links joins two nodes."""


class _BreadthFirstSearch:
    """A search of the core from one root, which goes only as far as it is asked to.

    Level n holds the nodes that are n hops from the root.
    """

    def __init__(self, root: str, core: Mapping[str, list[tuple[str, int]]]) -> None:
        self.next_hops = {root: root}
        """For each node found so far, its neighbour on the route to the root."""
        self.levels = [{root: 0}]
        """By hop count, each node with the tie weight of its route."""
        self.uses = 0
        """How many routes have searched from this root because their answer was not yet known."""
        self._core = core
        self._delays_s = [{root: 0.0}]

    def level(self, hops: int) -> dict[str, int]:
        """The nodes this many hops away, with their tie weights. Empty past the farthest."""
        while len(self.levels) <= hops:
            next_hops, level = self.next_hops, dict[str, int]()
            for node, weight in self.levels[-1].items():
                for neighbour, tie in self._core[node]:
                    if neighbour not in next_hops or (
                        neighbour in level and weight + tie < level[neighbour]
                    ):
                        level[neighbour] = weight + tie
                        next_hops[neighbour] = node
            self.levels.append(level)
        return self.levels[hops]

    def delays_to_s(self, links: Mapping[str, Mapping[str, Link]]) -> Iterator[dict[str, float]]:
        """Yield each level in turn, as its nodes with the delays of their routes to the root."""
        for hops in count():
            if hops == len(self._delays_s):
                inner_s = self._delays_s[-1]
                edges = ((node, self.next_hops[node]) for node in self.level(hops))
                self._delays_s.append({a: inner_s[b] + mean_delay_s(links, a, b) for a, b in edges})
            if not self._delays_s[hops]:
                return
            yield self._delays_s[hops]

    def expansion_cost(self, hops: int) -> float:
        """The work of finding the level after this one, amortized over the search's uses.

        So a search that many routes share, such as a source's, is the one that gets extended.
        """
        return 0 if hops + 1 < len(self.levels) else len(self.levels[hops]) / self.uses

    def path_from(self, node: str) -> list[str]:
        """The nodes from one that the search has found to the root."""
        path = [node]
        while (nearer := self.next_hops[node]) != node:
            path.append(node := nearer)
        return path


class Routes:
    """The routes of a network. They are static: a failed link does not change them."""

    def __init__(self, links: Iterable[Link]) -> None:
        self.links: dict[str, dict[str, Link]] = {}
        """Each node's links, by neighbour, with the values of the direction that leaves it."""
        self._shared: dict[Channel, Channel] = {}
        """The channel for the reverse direction of each link of shared duplex."""
        for link in links:
            a, b = link.between
            if link.duplex == "shared":
                self._shared[b, a] = link.between
            self.links.setdefault(a, {})[b] = link.seen_from(a)
            self.links.setdefault(b, {})[a] = link.seen_from(b)
        self._towards_core = self._prune_leaves()
        self._core = {
            node: [
                (neighbour, _tie_weight(node, neighbour))
                for neighbour in neighbours
                if neighbour not in self._towards_core
            ]
            for node, neighbours in self.links.items()
            if node not in self._towards_core
        }
        """Each node of the core, with its neighbours there and the tie weights of those links."""
        self._searches: dict[str, _BreadthFirstSearch] = {}
        self._gateways: dict[str, tuple[str, float]] = {}

    def route(self, sender: str, receiver: str) -> Route:
        """The route with the fewest hops. Raises `NoRouteError` if there is none."""
        up, down = self.path_to_core(sender), self.path_to_core(receiver)
        if up[-1] == down[-1]:  # In one tree, the route turns at the lowest common ancestor.
            while len(up) > 1 and len(down) > 1 and up[-2] == down[-2]:
                up.pop()
                down.pop()
        elif across := self._across_core(up[-1], down[-1]):
            up += across[1:]
        else:
            raise NoRouteError(f"no route from {sender!r} to {receiver!r}")
        return (*up, *down[-2::-1])

    def next_hops_to(self, receiver: str) -> dict[str, str]:
        """Each node's neighbour on its route to `receiver`, for all other nodes that have one.

        For the routes from many nodes, this is far quicker than a call of `route` for each.
        """
        path = self.path_to_core(receiver)
        search = _BreadthFirstSearch(path[-1], self._core)  # Not kept, as it covers the whole core.
        search.level(len(self._core))
        next_hops = search.next_hops
        for node, nearer in reversed(self._towards_core.items()):  # From the core outwards.
            if nearer in next_hops:
                next_hops[node] = nearer
        next_hops.update((b, a) for a, b in pairwise(path))
        del next_hops[receiver]
        return next_hops

    def channel(self, a: str, b: str) -> Channel:
        """The channel that carries packets from `a` to its neighbour `b`."""
        return self._shared.get((a, b), (a, b))

    def channels(self, route: Route) -> list[Channel]:
        """The channel of each hop of a route, in order."""
        if not self._shared:
            return list(pairwise(route))
        return [self._shared.get(hop, hop) for hop in pairwise(route)]

    def delay_s(self, route: Route) -> float:
        """A route's one-way propagation delay, taken as half of its round trip."""
        return sum(mean_delay_s(self.links, a, b) for a, b in pairwise(route))

    def delays_to_s(self, origin: str, targets: Iterable[str]) -> list[float]:
        """The one-way delay to each of many targets, without building each route."""
        gateway, to_gateway_s = self._gateway(origin)
        # This search covers the whole core. Caching one for each origin would fill the memory.
        levels = _BreadthFirstSearch(gateway, self._core).delays_to_s(self.links)
        across_core_s = {node: delay_s for level in levels for node, delay_s in level.items()}
        delays = []
        for target in targets:
            far_gateway, from_gateway_s = self._gateway(target)
            if far_gateway != gateway and far_gateway in across_core_s:
                delay_s = to_gateway_s + across_core_s[far_gateway] + from_gateway_s
            else:
                delay_s = self.delay_s(self.route(origin, target))
            delays.append(round(delay_s, DELAY_DIGITS))
        return delays

    def path_to_core(self, node: str) -> list[str]:
        """The nodes from this one to its gateway. A node of the core is its own gateway."""
        path, towards_core = [node], self._towards_core
        while node in towards_core:
            path.append(node := towards_core[node])
        return path

    def core_delays_by_hops(self, gateway: str) -> Iterator[dict[str, float]]:
        """The nodes of the core at 0, 1, 2... hops from a gateway, each with the delay to it."""
        return self._search(gateway).delays_to_s(self.links)

    def _gateway(self, node: str) -> tuple[str, float]:
        """A node's gateway, and the delay to there."""
        if node not in self._gateways:
            path = self.path_to_core(node)
            self._gateways[node] = path[-1], self.delay_s(tuple(path))
        return self._gateways[node]

    def _prune_leaves(self) -> dict[str, str]:
        """Remove leaves until only the core is left. Returns each one's next hop to the core."""
        towards_core: dict[str, str] = {}
        degree = {node: len(neighbours) for node, neighbours in self.links.items()}
        leaves = [node for node, count in degree.items() if count == 1]
        for leaf in leaves:
            if degree[leaf] == 1:
                towards_core[leaf] = neighbour = next(
                    p for p in self.links[leaf] if p not in towards_core
                )
                degree[neighbour] -= 1
                if degree[neighbour] == 1:
                    leaves.append(neighbour)
        return towards_core

    def _search(self, gateway: str) -> _BreadthFirstSearch:
        if gateway not in self._searches:
            self._searches[gateway] = _BreadthFirstSearch(gateway, self._core)
        return self._searches[gateway]

    def _across_core(self, start: str, end: str) -> list[str]:
        """The route between two gateways, by bidirectional search. Empty if there is none."""
        near, far = self._search(start), self._search(end)
        if start in far.next_hops:
            return far.path_from(start)
        if end in near.next_hops:
            return near.path_from(end)[::-1]
        near.uses += 1
        far.uses += 1
        near_hops = far_hops = 0
        while (near_level := near.level(near_hops)) and (far_level := far.level(far_hops)):
            if met := near_level.keys() & far_level.keys():
                _, middle = min((near_level[node] + far_level[node], node) for node in met)
                return near.path_from(middle)[:0:-1] + far.path_from(middle)
            if near.expansion_cost(near_hops) <= far.expansion_cost(far_hops):
                near_hops += 1
            else:
                far_hops += 1
        return []


def _tie_weight(a: str, b: str) -> int:
    """A link's pseudo-random weight, the same in both directions and in every process."""
    ends = "\0".join(sorted((a, b))).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(ends, digest_size=_TIE_WEIGHT_BYTES).digest())


def mean_delay_s(links: Mapping[str, Mapping[str, Link]], a: str, b: str) -> float:
    """Half of a link's round-trip time. Nearness is judged by it, as that is what a ping finds."""
    return (links[a][b].delay_s + links[b][a].delay_s) / 2

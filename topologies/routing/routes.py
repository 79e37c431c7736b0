"""Fewest-hop routes.

Ties are broken by a fixed pseudo-random weight on each link, taken from the names of its ends.
That makes every shortest route unique, so routes are symmetric, the routes from one node form a
tree, hop-by-hop forwarding follows them, and the order of links in a file does not matter.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import count, pairwise

from topologies.entries.link import Link

Route = tuple[str, ...]
"""The nodes from a sender to a receiver, both included."""
Channel = tuple[str, str]
"""What one capacity applies to: a direction of a link, or a shared link under its `between`."""


class NoRouteError(LookupError):
    pass


class _Search:
    """The routes to one node of the core, found a hop count at a time and only when asked for."""

    def __init__(self, root: str, core: Mapping[str, list[tuple[str, int]]]) -> None:
        self.next_hops = {root: root}
        self.rings = [{root: 0}]
        """By hop count, each node with the tie weight of its route."""
        self.uses = 0
        self._core = core
        self._delays_s = [{root: 0.0}]

    def ring(self, hops: int) -> dict[str, int]:
        """Empty beyond the last."""
        while len(self.rings) <= hops:
            next_hops, ring = self.next_hops, dict[str, int]()
            for node, weight in self.rings[-1].items():
                for peer, tie in self._core[node]:
                    if peer not in next_hops or (peer in ring and weight + tie < ring[peer]):
                        ring[peer] = weight + tie
                        next_hops[peer] = node
            self.rings.append(ring)
        return self.rings[hops]

    def delays_s(self, links: Mapping[str, Mapping[str, Link]]) -> Iterator[dict[str, float]]:
        """By hop count, each node with the delay of its route."""
        for hops in count():
            if hops == len(self._delays_s):
                inner_s = self._delays_s[-1]
                edges = ((node, self.next_hops[node]) for node in self.ring(hops))
                self._delays_s.append({a: inner_s[b] + links[a][b].delay_s for a, b in edges})
            if not self._delays_s[hops]:
                return
            yield self._delays_s[hops]

    def cost(self, hops: int) -> float:
        """Of going a hop further, shared among the routes that may gain by it."""
        return 0 if hops + 1 < len(self.rings) else len(self.rings[hops]) / self.uses

    def way_from(self, node: str) -> list[str]:
        way = [node]
        while (nearer := self.next_hops[node]) != node:
            way.append(node := nearer)
        return way


class Routes:
    def __init__(self, links: Iterable[Link]) -> None:
        self.links: dict[str, dict[str, Link]] = {}
        """Each node's links, by neighbour."""
        self._shared: dict[Channel, Channel] = {}
        for link in links:
            a, b = link.between
            if link.duplex == "shared":
                self._shared[b, a] = link.between
            self.links.setdefault(a, {})[b] = link
            self.links.setdefault(b, {})[a] = link
        self._inward = self._peel_trees()
        self._core = {
            node: [(peer, _tie_weight(node, peer)) for peer in peers if peer not in self._inward]
            for node, peers in self.links.items()
            if node not in self._inward
        }
        self._searches: dict[str, _Search] = {}
        self._gates: dict[str, tuple[str, float]] = {}

    def route(self, sender: str, receiver: str) -> Route:
        up, down = self.way_in(sender), self.way_in(receiver)
        if up[-1] == down[-1]:
            while len(up) > 1 and len(down) > 1 and up[-2] == down[-2]:
                up.pop()
                down.pop()
        elif across := self._across_core(up[-1], down[-1]):
            up += across[1:]
        else:
            raise NoRouteError(f"no route from {sender!r} to {receiver!r}")
        return (*up, *down[-2::-1])

    def channel(self, a: str, b: str) -> Channel:
        """The channel that carries packets from `a` to its neighbour `b`."""
        return self._shared.get((a, b), (a, b))

    def channels(self, route: Route) -> list[Channel]:
        if not self._shared:
            return list(pairwise(route))
        return [self._shared.get(hop, hop) for hop in pairwise(route)]

    def delay_s(self, route: Route) -> float:
        return sum(self.links[a][b].delay_s for a, b in pairwise(route))

    def delays_s(self, origin: str, targets: Iterable[str]) -> list[float]:
        """The one-way delay to each of many targets, without building each route."""
        gate, to_gate_s = self._gate(origin)
        # A whole search for each origin would be too much to keep.
        rings = _Search(gate, self._core).delays_s(self.links)
        reach_s = {node: delay_s for ring in rings for node, delay_s in ring.items()}
        delays = []
        for target in targets:
            far_gate, from_gate_s = self._gate(target)
            if far_gate != gate and far_gate in reach_s:
                delays.append(round(to_gate_s + reach_s[far_gate] + from_gate_s, 12))
            else:
                delays.append(round(self.delay_s(self.route(origin, target)), 12))
        return delays

    def way_in(self, node: str) -> list[str]:
        """The nodes from this one to its gate: where its routes enter the core, which has cycles.

        In a network without cycles, one node is the core.
        """
        way, inward = [node], self._inward
        while node in inward:
            way.append(node := inward[node])
        return way

    def outward(self, gate: str) -> Iterator[dict[str, float]]:
        """The nodes of the core at 0, 1, 2... hops from a gate, each with the delay to it."""
        return self._search(gate).delays_s(self.links)

    def _gate(self, node: str) -> tuple[str, float]:
        """A node's gate, and the delay to there."""
        if node not in self._gates:
            way = self.way_in(node)
            self._gates[node] = way[-1], self.delay_s(tuple(way))
        return self._gates[node]

    def _peel_trees(self) -> dict[str, str]:
        """Each node on no cycle, with its neighbour towards the core. Searches skip these."""
        inward: dict[str, str] = {}
        degree = {node: len(peers) for node, peers in self.links.items()}
        leaves = [node for node, count in degree.items() if count == 1]
        for leaf in leaves:
            if degree[leaf] == 1:
                inward[leaf] = peer = next(p for p in self.links[leaf] if p not in inward)
                degree[peer] -= 1
                if degree[peer] == 1:
                    leaves.append(peer)
        return inward

    def _search(self, gate: str) -> _Search:
        if gate not in self._searches:
            self._searches[gate] = _Search(gate, self._core)
        return self._searches[gate]

    def _across_core(self, start: str, end: str) -> list[str]:
        """Search from both ends until they meet; empty if they never do."""
        near, far = self._search(start), self._search(end)
        if start in far.next_hops:
            return far.way_from(start)
        if end in near.next_hops:
            return near.way_from(end)[::-1]
        near.uses += 1
        far.uses += 1
        near_hops = far_hops = 0
        while (near_ring := near.ring(near_hops)) and (far_ring := far.ring(far_hops)):
            if met := near_ring.keys() & far_ring.keys():
                _, middle = min((near_ring[node] + far_ring[node], node) for node in met)
                return near.way_from(middle)[:0:-1] + far.way_from(middle)
            if near.cost(near_hops) <= far.cost(far_hops):
                near_hops += 1
            else:
                far_hops += 1
        return []


def _tie_weight(a: str, b: str) -> int:
    ends = "\0".join(sorted((a, b))).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(ends, digest_size=7).digest())

"""Fewest-hop routes.

Ties are broken by a fixed pseudo-random weight on each link, taken from the names of its ends.
That makes every shortest route unique, so routes are symmetric, the routes from one node form a
tree, hop-by-hop forwarding follows them, and the order of links in a file does not matter.
"""

import hashlib
from collections.abc import Iterable
from itertools import pairwise

from topologies.scenario import Link

Route = tuple[str, ...]
"""The nodes from a sender to a receiver, both included."""
Channel = tuple[str, str]
"""What one capacity applies to: a direction of a link, or a shared link under its `between`."""


class NoRouteError(LookupError):
    pass


class Routes:
    def __init__(self, links: Iterable[Link]) -> None:
        self.links: dict[str, dict[str, Link]] = {}
        """Each node's links, by neighbour."""
        for link in links:
            a, b = link.between
            self.links.setdefault(a, {})[b] = link
            self.links.setdefault(b, {})[a] = link
        self._inward = self._peel_trees()
        self._core = {
            node: [(peer, _tie_weight(node, peer)) for peer in peers if peer not in self._inward]
            for node, peers in self.links.items()
            if node not in self._inward
        }
        self._next_hops: dict[str, dict[str, str]] = {}
        self._gates: dict[str, tuple[str, float]] = {}

    def route(self, sender: str, receiver: str) -> Route:
        up, down = self._way_in(sender), self._way_in(receiver)
        if up[-1] == down[-1]:
            while len(up) > 1 and len(down) > 1 and up[-2] == down[-2]:
                up.pop()
                down.pop()
        else:
            next_hops = self._towards(down[-1])
            if up[-1] not in next_hops:
                raise NoRouteError(f"no route from {sender!r} to {receiver!r}")
            while up[-1] != down[-1]:
                up.append(next_hops[up[-1]])
        return (*up, *down[-2::-1])

    def channel(self, a: str, b: str) -> Channel:
        """The channel that carries packets from `a` to its neighbour `b`."""
        link = self.links[a][b]
        return link.between if link.duplex == "shared" else (a, b)

    def channels(self, route: Route) -> list[Channel]:
        return [self.channel(a, b) for a, b in pairwise(route)]

    def delay_s(self, route: Route) -> float:
        return sum(self.links[a][b].delay_s for a, b in pairwise(route))

    def delays_s(self, origin: str, targets: Iterable[str]) -> list[float]:
        """The one-way delay to each of many targets, without building each route."""
        gate, to_gate_s = self._gate(origin)
        reach_s = {gate: to_gate_s}
        for node, nearer in self._towards(gate).items():
            if node != gate:
                reach_s[node] = reach_s[nearer] + self.links[node][nearer].delay_s
        delays = []
        for target in targets:
            far_gate, from_gate_s = self._gate(target)
            if far_gate != gate and far_gate in reach_s:
                delays.append(round(reach_s[far_gate] + from_gate_s, 12))
            else:
                delays.append(round(self.delay_s(self.route(origin, target)), 12))
        return delays

    def _gate(self, node: str) -> tuple[str, float]:
        """Where a node's routes enter the core, and the delay to there."""
        if node not in self._gates:
            way = self._way_in(node)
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

    def _way_in(self, node: str) -> list[str]:
        way = [node]
        while way[-1] in self._inward:
            way.append(self._inward[way[-1]])
        return way

    def _towards(self, target: str) -> dict[str, str]:
        """Each core node's next hop to `target`, found one hop count at a time."""
        if target not in self._next_hops:
            next_hops = {target: target}
            ring = {target: 0}
            while ring:
                best: dict[str, tuple[int, str]] = {}
                for node, weight in ring.items():
                    for peer, tie in self._core[node]:
                        if peer not in next_hops and (
                            peer not in best or weight + tie < best[peer][0]
                        ):
                            best[peer] = (weight + tie, node)
                next_hops.update((peer, node) for peer, (_, node) in best.items())
                ring = {peer: weight for peer, (weight, _) in best.items()}
            self._next_hops[target] = next_hops
        return self._next_hops[target]


def _tie_weight(a: str, b: str) -> int:
    ends = "\0".join(sorted((a, b))).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(ends, digest_size=7).digest())

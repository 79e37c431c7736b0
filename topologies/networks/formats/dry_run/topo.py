# ruff: noqa: N802, N803 (the names are Mininet's)
"""Stand-ins for Mininet's `Topo`, and for the topologies that come with Mininet."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

from .util import irange, natural

_Options = dict[str, Any]


class MultiGraph:
    """The options of each node, and of each link as `edge[one end][other end][key]`."""

    def __init__(self) -> None:
        self.node: dict[str, _Options] = {}
        self.edge: dict[str, dict[str, dict[Any, _Options]]] = {}

    def add_node(self, node: str, attr_dict: _Options | None = None, **attrs: Any) -> None:
        self.node[node] = (attr_dict or {}) | attrs

    def add_edge(
        self, src: str, dst: str, key: Any = None, attr_dict: _Options | None = None, **attrs: Any
    ) -> Any:
        for end in src, dst:
            self.node.setdefault(end, {})
            self.edge.setdefault(end, {})
        parallel = self.edge[dst][src] = self.edge[src].setdefault(dst, {})
        if key is None:
            key = 1 + max((k for k in parallel if isinstance(k, int)), default=0)
        parallel[key] = (attr_dict or {}) | attrs
        return key

    def nodes(self, data: bool = False) -> Iterable[Any]:
        return self.node.items() if data else self.node.keys()

    def edges(self, data: bool = False, keys: bool = False) -> list[tuple[Any, ...]]:
        return [
            (a, b, *[key] * keys, *[options] * data)
            for a, neighbours in self.edge.items()
            for b, parallel in neighbours.items()
            if a <= b
            for key, options in parallel.items()
        ]

    def convertTo(self, cls: Callable[[], Any], data: bool = False, keys: bool = False) -> Any:
        graph = cls()
        graph.add_nodes_from(self.nodes(data))
        graph.add_edges_from(self.edges(data or keys, keys))
        return graph

    def __getitem__(self, node: str) -> dict[str, dict[Any, _Options]]:
        return self.edge[node]

    def __len__(self) -> int:
        return len(self.node)

    edges_iter = edges


class Topo:
    """The names and options of nodes and links.

    `hopts`, `sopts` and `lopts` are the options of hosts, switches and links that state none.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.g = MultiGraph()
        self.hopts, self.sopts, self.lopts = (options.pop(f"{kind}opts", {}) for kind in "hsl")
        self.ports: dict[str, dict[int, tuple[str, int]]] = {}
        self.build(*arguments, **options)

    def build(self, *arguments: Any, **options: Any) -> None:
        pass

    def addNode(self, name: str, **opts: Any) -> str:
        self.g.add_node(name, opts)
        return name

    def addHost(self, name: str, **opts: Any) -> str:
        return self.addNode(name, **(opts or self.hopts or {}))

    def addSwitch(self, name: str, **opts: Any) -> str:
        return self.addNode(name, isSwitch=True, **(opts or self.sopts or {}))

    def addLink(
        self,
        node1: str,
        node2: str,
        port1: int | None = None,
        port2: int | None = None,
        key: Any = None,
        **opts: Any,
    ) -> Any:
        port1, port2 = self.addPort(node1, node2, port1, port2)
        ends = {"node1": node1, "node2": node2, "port1": port1, "port2": port2}
        return self.g.add_edge(node1, node2, key, {**(opts or self.lopts or {}), **ends})

    def addPort(
        self, src: str, dst: str, sport: int | None = None, dport: int | None = None
    ) -> tuple[int, int]:
        def next_port(node: str) -> int:
            if node not in self.g.node:
                raise KeyError(f"a link names the node {node!r}, which was not added")
            return len(self.ports.get(node, ())) + self.isSwitch(node)  # A switch starts at 1.

        sport = next_port(src) if sport is None else sport
        dport = next_port(dst) if dport is None else dport
        self.ports.setdefault(src, {})[sport] = dst, dport
        self.ports.setdefault(dst, {})[dport] = src, sport
        return sport, dport

    def port(self, src: str, dst: str) -> Any:
        pairs = [(own, far) for own, (node, far) in self.ports[src].items() if node == dst]
        return pairs[0] if len(pairs) == 1 else pairs

    def isSwitch(self, n: str) -> bool:
        return bool(self.g.node[n].get("isSwitch"))

    def nodes(self, sort: bool = True) -> list[str]:
        return self.sorted(self.g.node) if sort else list(self.g.node)

    def switches(self, sort: bool = True) -> list[str]:
        return [node for node in self.nodes(sort) if self.isSwitch(node)]

    def hosts(self, sort: bool = True) -> list[str]:
        return [node for node in self.nodes(sort) if not self.isSwitch(node)]

    def links(
        self, sort: bool = False, withKeys: bool = False, withInfo: bool = False
    ) -> list[tuple[Any, ...]]:
        links = [
            (info["node1"], info["node2"], *[key] * withKeys, *[info] * withInfo)
            for _, _, key, info in self.g.edges(data=True, keys=True)
        ]
        if sort:
            links.sort(key=lambda link: [natural(part) for part in link[: 2 + withKeys]])
        return links

    def iterLinks(self, withKeys: bool = False, withInfo: bool = False) -> Iterable[Any]:
        return iter(self.links(False, withKeys, withInfo))

    def linkInfo(self, src: str, dst: str, key: Any = None) -> _Options:
        return self.g[src][dst][min(self.g[src][dst]) if key is None else key]

    def setlinkInfo(self, src: str, dst: str, info: _Options, key: Any = None) -> None:
        self.g[src][dst][min(self.g[src][dst]) if key is None else key] = info

    def nodeInfo(self, name: str) -> _Options:
        return self.g.node[name]

    def setNodeInfo(self, name: str, info: _Options) -> None:
        self.g.node[name] = info

    def convertTo(self, cls: Callable[[], Any], data: bool = True, keys: bool = True) -> Any:
        return self.g.convertTo(cls, data, keys)

    @staticmethod
    def sorted(items: Iterable[str]) -> list[str]:
        return sorted(items, key=natural)


class SingleSwitchTopo(Topo):
    """`k` hosts on one switch."""

    def build(self, k: int = 2, **_: Any) -> None:
        self.k, switch = k, self.addSwitch("s1")
        for number in irange(1, k):
            self.addLink(self.addHost(f"h{number}"), switch)


class LinearTopo(Topo):
    """A row of `k` switches, with `n` hosts on each."""

    def build(self, k: int = 2, n: int = 1, **_: Any) -> None:
        self.k, self.n = k, n
        for place in irange(1, k):
            switch = self.addSwitch(f"s{place}")
            for number in irange(1, n):
                self.addLink(self.addHost(f"h{place}" if n == 1 else f"h{number}{switch}"), switch)
            if place > 1:
                self.addLink(switch, f"s{place - 1}")


class TreeTopo(Topo):
    """`depth` levels of switches, with hosts as leaves. Both are numbered depth first."""

    def build(self, depth: int = 1, fanout: int = 2) -> None:
        self.hostNum = self.switchNum = 1
        self.addTree(depth, fanout)

    def addTree(self, depth: int, fanout: int) -> str:
        if depth <= 0:
            self.hostNum += 1
            return self.addHost(f"h{self.hostNum - 1}")
        switch = self.addSwitch(f"s{self.switchNum}")
        self.switchNum += 1
        for _ in range(fanout):
            self.addLink(switch, self.addTree(depth - 1, fanout))
        return switch


class TorusTopo(Topo):
    """A grid of `x` by `y` switches whose edges wrap around, with `n` hosts on each."""

    def build(self, x: int, y: int, n: int = 1) -> None:
        places = list(product(irange(1, x), irange(1, y)))
        for i, j in places:
            switch = self.addSwitch(f"s{i}x{j}")
            for number in irange(1, n):
                self.addLink(self.addHost(f"h{i}x{j}" + f"x{number}" * (n > 1)), switch)
        for i, j in places:
            self.addLink(f"s{i}x{j}", f"s{i}x{j % y + 1}")
            self.addLink(f"s{i}x{j}", f"s{i % x + 1}x{j}")

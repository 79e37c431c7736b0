# ruff: noqa: N802, N803, N815 (the names are Mininet's)
"""The stand-in for the class `Mininet`: it holds nodes and links, and never starts them."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

from .nodes import Controller, Host, Intf, Link, Node, OVSSwitch, TCIntf
from .util import do_nothing, ip_add, net_parse

_Maker = Callable[..., Any]


class Mininet:
    """A network. The process that runs a script sets `on_create` and `on_start`."""

    on_create: ClassVar[Callable[["Mininet"], object]] = do_nothing
    on_start: ClassVar[Callable[["Mininet"], object]] = do_nothing

    def __init__(
        self,
        topo: Any = None,
        switch: _Maker = OVSSwitch,
        host: _Maker = Host,
        controller: Any = Controller,
        link: _Maker = Link,
        intf: _Maker | None = Intf,
        build: bool = True,
        *_: Any,
        ipBase: str = "10.0.0.0/8",
        **options: Any,
    ) -> None:
        vars(self).update(options)
        self.topo, self.switch, self.host, self.controller = topo, switch, host, controller
        self.link, self.intf, self.ipBase = link, intf, ipBase
        self.ipBaseNum, self.prefixLen = net_parse(ipBase)
        self.nextIP, self.built = 1, False
        self.hosts: list[Node] = []
        self.switches: list[Node] = []
        self.controllers: list[Node] = []
        self.links: list[Link] = []
        self.terms: list[object] = []
        self.nameToNode: dict[str, Node] = {}
        self.on_create()
        if topo is not None and build:
            self.build()

    def _add(self, nodes: list[Node], node: Any) -> Any:
        nodes.append(node)
        self.nameToNode[node.name] = node
        return node

    def addHost(self, name: str, cls: _Maker | None = None, **params: Any) -> Any:
        ip = f"{ip_add(self.nextIP, self.prefixLen, self.ipBaseNum)}/{self.prefixLen}"
        self.nextIP += 1
        return self._add(self.hosts, (cls or self.host)(name, **{"ip": ip} | params))

    def addSwitch(self, name: str, cls: _Maker | None = None, **params: Any) -> Any:
        switch = (cls or self.switch)(name, **params)
        switch.on_start = lambda: Mininet.start(self)
        return self._add(self.switches, switch)

    def addController(self, name: Any = "c0", controller: Any = None, **params: Any) -> Any:
        # A script's own controller class is not called, as it cannot change the links.
        made = name if isinstance(name, Node) else Controller(str(name), **params)
        return self._add(self.controllers, made)

    def addNAT(self, name: str = "nat0", connect: Any = True, **params: Any) -> Any:
        nat = self.addHost(name, cls=Node, **params)
        if connect:
            self.addLink(nat, connect if isinstance(connect, Node) else self.switches[0])
        return nat

    def addLink(
        self,
        node1: Node | str,
        node2: Node | str,
        port1: int | None = None,
        port2: int | None = None,
        cls: _Maker | None = None,
        **params: Any,
    ) -> Link:
        ends = [end if isinstance(end, Node) else self[end] for end in (node1, node2)]
        given = {"port1": port1, "port2": port2, "intf": self.intf}
        options = {key: value for key, value in given.items() if value is not None} | params
        self.links.append((cls or self.link)(*ends, **options))
        return self.links[-1]

    def linksBetween(self, node1: Node, node2: Node) -> list[Link]:
        return [k for k in self.links if {k.intf1.node, k.intf2.node} == {node1, node2}]

    def delLink(self, link: Link) -> None:
        link.delete()
        self.links.remove(link)

    def delLinkBetween(
        self, node1: Node, node2: Node, index: int = 0, allLinks: bool = False
    ) -> list[Link]:
        links = self.linksBetween(node1, node2)
        for link in (chosen := links if allLinks else [links[index]]):
            self.delLink(link)
        return chosen

    def delNode(self, node: Node, nodes: object = None) -> None:
        for link in {intf.link for intf in node.ports if intf.link}:
            link.delete()
        for kind in self.hosts, self.switches, self.controllers:
            kind[:] = [other for other in kind if other is not node]
        del self.nameToNode[node.name]

    def buildFromTopo(self, topo: Any) -> None:
        if self.controller and not self.controllers:
            self.controllers.append(Controller("c0"))
            self.nameToNode["c0"] = self.controllers[0]
        for name in topo.hosts():
            self.addHost(name, **topo.nodeInfo(name))
        for name in topo.switches():
            self.addSwitch(name, **topo.nodeInfo(name))
        for *_, options in topo.links(sort=True, withInfo=True):
            self.addLink(**options)

    def build(self) -> None:
        if self.topo is not None:
            self.buildFromTopo(self.topo)
        self.built = True

    def start(self, *_: Any, **__: Any) -> None:
        if not self.built:
            self.build()
        # Open vSwitch clears tc when it starts, so Mininet applies each port's first options again.
        for switch in self.switches:
            for intf in switch.ports if isinstance(switch, OVSSwitch) else ():
                if isinstance(intf, TCIntf):
                    intf.config(**intf.params)
        self.on_start()

    def get(self, *names: str) -> Any:
        return self[names[0]] if len(names) == 1 else [self[name] for name in names]

    def keys(self) -> list[str]:
        return list(self)

    def values(self) -> list[Node]:
        return [*self.hosts, *self.switches, *self.controllers]

    def items(self) -> list[tuple[str, Node]]:
        return [(node.name, node) for node in self.values()]

    def __getitem__(self, name: str) -> Node:
        if name not in self.nameToNode:
            raise KeyError(f"the network has no node {name!r}")
        return self.nameToNode[name]

    def __delitem__(self, name: str) -> None:
        self.delNode(self[name])

    def __iter__(self) -> Iterator[str]:
        return (node.name for node in self.values())

    def __contains__(self, name: str) -> bool:
        return name in self.nameToNode

    def __len__(self) -> int:
        return len(self.values())

    getNodeByName = get
    delHost = delSwitch = delController = delNode
    # These need a running network, so a script that gets to one has built all of it.
    run = interact = waitConnected = iperf = ping = pingAll = pingPair = start
    pingFull = pingAllFull = pingPairFull = start
    init = stop = configHosts = staticArp = startTerms = configLinkStatus = do_nothing

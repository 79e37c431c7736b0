# ruff: noqa: N802, N803, N815 (the names are Mininet's)
"""Stand-ins for Mininet's nodes, interfaces and links.

A link hands its options to its two interfaces as Mininet's does. So a script's own link class,
whether a subclass or a `partial`, needs no special case.
"""

import itertools
from collections.abc import Callable
from typing import Any

from .util import do_nothing, mac_text

_serial_numbers = itertools.count(1)


class Intf:
    """An interface. Unless it is a `TCIntf`, it ignores `bw` and the other options for tc."""

    def __init__(
        self,
        name: str,
        node: Any = None,
        port: int | None = None,
        link: Any = None,
        mac: str | None = None,
        **params: Any,
    ) -> None:
        self.name, self.node, self.link, self.params = name, node, link, params
        self.ip: str | None = None
        self.mac = mac or mac_text(next(_serial_numbers))
        if node is not None:
            node.addIntf(self, port=port)
        self.config(**params)

    def config(self, *_: Any, **params: Any) -> dict[str, Any]:
        if isinstance(params.get("ip"), str):
            self.setIP(params["ip"])
        return {}

    def setIP(self, ipstr: str, prefixLen: int | None = None) -> None:
        self.ip = ipstr.partition("/")[0]

    def IP(self) -> str | None:
        return self.ip

    def MAC(self) -> str:
        return self.mac

    def rename(self, newname: str) -> None:
        self.node.nameToIntf[newname] = self.node.nameToIntf.pop(self.name)
        self.name = newname

    def delete(self) -> None:
        self.node.delIntf(self)
        self.link = None

    def __str__(self) -> str:
        return self.name

    cmd = ifconfig = setMAC = isUp = updateIP = updateMAC = updateAddr = tc = do_nothing


class TCIntf(Intf):
    """An interface that tc shapes. `shaping` holds the options that are in force."""

    on_config: Callable[[], object] = do_nothing
    """The process that runs a script sets this, to learn which of its lines took effect."""

    def config(
        self, bw: Any = None, delay: Any = None, jitter: Any = None, loss: Any = None, **params: Any
    ) -> dict[str, Any]:
        # A later call replaces all of the shaping, unless it gives tc nothing to do.
        uses_tc = bw is not None or delay or loss or params.get("max_queue_size") is not None
        if uses_tc or not hasattr(self, "shaping"):
            self.shaping = {"bw": bw, "delay": delay, "jitter": jitter, "loss": loss, **params}
        TCIntf.on_config()
        return Intf.config(self, **params)


class Link:
    """A pair of interfaces. `serial_number` gives the order in which links were made."""

    def __init__(
        self,
        node1: "Node",
        node2: "Node",
        port1: int | None = None,
        port2: int | None = None,
        intfName1: str | None = None,
        intfName2: str | None = None,
        addr1: str | None = None,
        addr2: str | None = None,
        intf: Callable[..., Intf] = Intf,
        cls1: Callable[..., Intf] | None = None,
        cls2: Callable[..., Intf] | None = None,
        params1: dict[str, Any] | None = None,
        params2: dict[str, Any] | None = None,
        fast: bool = True,
        **params: Any,
    ) -> None:
        def interface(node: Node, port: Any, name: Any, mac: Any, cls: Any, own: Any) -> Any:
            options = {**(own or {}), **params}  # The link's options win over one end's own.
            stated_port = options.pop("port", node.newPort() if port is None else port)
            port = stated_port if port is None else port
            name = name or self.intfName(node, port)
            return (cls or intf)(name=name, node=node, link=self, mac=mac, port=port, **options)

        self.serial_number = next(_serial_numbers)
        self.intf1 = interface(node1, port1, intfName1, addr1, cls1, params1)
        self.intf2 = interface(node2, port2, intfName2, addr2, cls2, params2)

    def intfName(self, node: "Node", n: int) -> str:
        return f"{node.name}-eth{n}"

    def delete(self) -> None:
        self.intf1.delete()
        self.intf2.delete()

    def __str__(self) -> str:
        return f"{self.intf1}<->{self.intf2}"


class TCLink(Link):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        options = {"cls1": TCIntf, "cls2": TCIntf, **options}
        Link.__init__(self, *arguments, **options)


class Node:
    """A node. Commands on it do nothing, and have no output."""

    portBase = 0
    pid = lastPid = 0
    waiting = False

    def __init__(self, name: str, *_: Any, inNamespace: bool = True, **params: Any) -> None:
        self.name, self.inNamespace, self.params = name, inNamespace, params
        self.privateDirs = params.get("privateDirs", [])
        self.intfs: dict[int, Intf] = {}
        self.ports: dict[Intf, int] = {}
        self.nameToIntf: dict[str, Intf] = {}

    def newPort(self) -> int:
        return max(self.intfs, default=self.portBase - 1) + 1

    def addIntf(self, intf: Intf, port: int | None = None, **_: Any) -> None:
        self.ports[intf] = self.newPort() if port is None else port
        self.intfs[self.ports[intf]] = self.nameToIntf[intf.name] = intf

    def delIntf(self, intf: Intf) -> None:
        del self.intfs[self.ports.pop(intf)], self.nameToIntf[intf.name]

    def intfList(self) -> list[Intf]:
        return [self.intfs[port] for port in sorted(self.intfs)]

    def intfNames(self) -> list[str]:
        return [intf.name for intf in self.intfList()]

    def defaultIntf(self) -> Intf | None:
        return self.intfs[min(self.intfs)] if self.intfs else None

    def intf(self, intf: Intf | str | None = None) -> Intf | None:
        return self.nameToIntf[intf] if isinstance(intf, str) else intf or self.defaultIntf()

    def connectionsTo(self, node: "Node") -> list[tuple[Intf, Intf]]:
        """Each interface of this node that leads to `node`, with the interface at the far end."""
        ends = [
            (own, own.link.intf2 if own.link.intf1 is own else own.link.intf1)
            for own in self.intfList()
            if own.link
        ]
        return [(own, far) for own, far in ends if far.node is node]

    def linkTo(self, node: "Node", link: Callable[..., Link] = Link) -> Link:
        return link(self, node)

    def setIP(self, ip: str, prefixLen: int = 8, intf: Intf | str | None = None, **_: Any) -> None:
        if found := self.intf(intf):
            found.setIP(ip)

    def IP(self, intf: Intf | str | None = None) -> str:
        found = self.intf(intf)
        return (found and found.ip) or str(self.params.get("ip")).partition("/")[0]

    def MAC(self, intf: Intf | str | None = None) -> str | None:
        found = self.intf(intf)
        return found.mac if found else None

    def config(self, *_: Any, **__: Any) -> dict[str, Any]:
        return {}

    def pexec(self, *_: Any, **__: Any) -> tuple[str, str, int]:
        return "", "", 0

    def __str__(self) -> str:
        return str(self.name)

    popen: Any = do_nothing
    """In a script's process, `modules.py` has this give a process that ends at once."""
    cmd = cmdPrint = sendCmd = sendInt = waitOutput = monitor = stop = terminate = do_nothing
    setMAC = setARP = setHostRoute = setDefaultRoute = configDefault = setParam = do_nothing
    setup = checkSetup = setCPUFrac = setCPUs = do_nothing


class Host(Node):
    pass


class Switch(Node):
    portBase = 1
    on_start: Callable[[], None] | None = None
    """Starts its network. The scripts that MiniEdit writes start each switch, not the network."""

    def __init__(self, name: str, dpid: str | None = None, *_: Any, **params: Any) -> None:
        Node.__init__(self, name, **params)
        self.dpid, self.opts = dpid or "", params.get("opts", "")
        self.listenPort = params.get("listenPort")

    def start(self, *_: Any, **__: Any) -> None:
        if self.on_start:
            self.on_start()

    dpctl = vsctl = attach = detach = do_nothing


class OVSSwitch(Switch):
    pass


class Controller(Node):
    def __init__(self, name: str, *_: Any, ip: str = "127.0.0.1", **params: Any) -> None:
        Node.__init__(self, name, ip=ip, **params)
        self.ip, self.port = ip, params.get("port") or 6653  # OpenFlow's port

    start = checkListening = isAvailable = do_nothing

"""Which nodes and links to build, what they are called, and each node's routes. No I/O."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import IPv4Address, summarize_address_range
from itertools import pairwise
from typing import NamedTuple

from emulation.engines.mininet.workload import plan_workload
from emulation.planning.deployment import Deployment
from hostapps import wire
from hostapps.agent import Address
from topologies.entries.link import Link
from topologies.routing.routes import Channel, NoRouteError, Route

_SAFE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,31}")
# Mininet's command line would take a node of one of these names for its own command.
_RESERVED = (
    "dpctl dump eof exit gterm help intfs iperf iperfudp link links localhost net nodes noecho "
    "pingall pingallfull pingpair pingpairfull ports px py quit sh source switch time x xterm"
)
_ETHERNET_MTU = 1500


class End(NamedTuple):
    """One end of a link: its node's interface, and the one that faces it in the middle."""

    node: str
    interface: str
    middle: str


class Queue(NamedTuple):
    """Where a channel is shaped: in a node, or with `node` None in the middle."""

    node: str | None
    interface: str
    gated: bool = False
    """Whether the node's process holds what has to wait: see `gates`."""


@dataclass(frozen=True)
class Cable:
    """A link as built. A plain one is a veth pair from node to node.

    One with delay, loss or a shared capacity is two pairs that meet in the middle, which is the
    run's own network namespace. That way delay always follows the shaper, in both directions.
    """

    link: Link
    ends: tuple[End, End]
    shared_interface: str
    express: bool
    """Whether multicast may skip a delay line, and wait out the delay at the far end instead."""

    @property
    def shared(self) -> bool:
        return self.link.duplex == "shared"

    @property
    def impaired(self) -> bool:
        return self.link.delay_s > 0 or self.link.loss > 0

    @property
    def plain(self) -> bool:
        return not (self.shared or self.impaired)

    def directions(self) -> tuple[tuple[End, End], tuple[End, End]]:
        return self.ends, (self.ends[1], self.ends[0])


class Layout:
    """The part of a network that traffic among `deployment.plans` and `also` can use.

    The links in `watched` are built even if nothing can.
    """

    def __init__(
        self, deployment: Deployment, also: Iterable[str] = (), watched: Iterable[Channel] = ()
    ) -> None:
        self.deployment = deployment
        scenario = deployment.scenario
        self.mtu = max(_ETHERNET_MTU, scenario.frame_bytes - wire.ETHERNET_BYTES)
        self.largest_frame_bytes = self.mtu + wire.ETHERNET_BYTES
        self._also = set(also)
        self._watched = {hop for a, b in watched for hop in ((a, b), (b, a))}
        used = self._used_hops(self._also) | self._watched
        self.interfaces: dict[str, dict[str, str]] = {node: {} for node in deployment.plans}
        """Each node's interface to each neighbour."""
        self.cables = [
            self._cable(number, link)
            for number, link in enumerate(scenario.links)
            if link.between in used
        ]
        self.nodes = [node for node in deployment.addresses if node in self.interfaces]
        self.cable_between = {(a.node, b.node): c for c in self.cables for a, b in c.directions()}
        has_other_traffic = bool(self._also or scenario.cross_traffic)
        self.workload = plan_workload(deployment, has_other_traffic)
        self.queues = self._queues()
        self.own_addresses: dict[str, list[Address]] = {}
        for address, node in deployment.names.items():
            self.own_addresses.setdefault(node, []).append(address)
        span = (IPv4Address(min(deployment.names) - 1), IPv4Address(max(deployment.names)))
        self.prefixes = [str(prefix) for prefix in summarize_address_range(*span)]
        """The nodes' addresses and no more, so that a packet to any other goes nowhere."""
        self.labels = safe_labels(list(deployment.addresses))
        """What Mininet and `/etc/hosts` call each node."""

    def next_hops(self) -> dict[str, dict[Address, str | None]]:
        """The next node to every address, or None where the way was not built.

        A node with one link needs no table, and has an empty one.
        """
        tables: dict[str, dict[Address, str | None]] = {node: {} for node in self.nodes}
        forks = [node for node in self.nodes if len(self.interfaces[node]) > 1]
        for address, owner in self.deployment.names.items():
            if owner not in tables:
                continue
            known: dict[str, str | None] = {owner: owner}
            for node in forks:
                if node not in known:
                    known[node] = None
                    for here, there in reversed(list(pairwise(self._route(node, address)))):
                        built = there in self.interfaces.get(here, ()) and known[there] is not None
                        known[here] = there if built else None
                if node != owner:
                    tables[node][address] = known[node]
        return tables

    def _queues(self) -> dict[Channel, Queue]:
        plans = self.deployment.plans
        routers = {node for node, plan in plans.items() if plan.router and self.workload.gated}
        queues = {}
        for cable in self.cables:
            if cable.shared:
                queues[cable.link.between] = Queue(None, cable.shared_interface)
            for near, far in () if cable.shared else cable.directions():
                queues[near.node, far.node] = Queue(near.node, near.interface, near.node in routers)
        return queues

    def _route(self, node: str, address: Address) -> Route:
        try:
            return self.deployment.route(node, address)
        except NoRouteError:
            return ()

    def _used_hops(self, also: set[str]) -> set[tuple[str, str]]:
        deployment = self.deployment
        links = deployment.scenario.links
        # Routers on a pinned route answer traceroute, so they too need their way to the hosts.
        ends = also | set(deployment.plans) | {n for pin in deployment.pins for n in pin.route}
        if len(ends) == len(deployment.addresses):
            return {link.between for link in links}
        hops = {hop for pin in deployment.pins for hop in pairwise(pin.route)}
        for node, plan in deployment.plans.items():
            above = (plan.router.upstream if plan.router else plan.upstream).values()
            hops.update((node, deployment.names[port]) for port in above if port)
        remaining = sorted(ends)
        while remaining:  # Routes are symmetric, so one direction of each pair is enough.
            target = deployment.addresses[remaining.pop()]
            for node in remaining:
                hops.update(pairwise(self._route(node, target)))
        return hops | {(b, a) for a, b in hops}

    def _cable(self, number: int, link: Link) -> Cable:
        def end(node: str, neighbour: str, side: str) -> End:
            own = self.interfaces.setdefault(node, {})
            own[neighbour] = f"eth{len(own)}"
            return End(node, own[neighbour], f"link{number}{side}")

        a, b = link.between
        # Only where nothing but the nodes' own processes can see that a packet has come early.
        unseen = link.between not in self._watched and self._also.isdisjoint(link.between)
        only_delays = link.delay_s > 0 and not link.loss and link.duplex == "full"
        express = unseen and only_delays and self.deployment.protocol.router is not None
        return Cable(link, (end(a, b, "a"), end(b, a, "b")), f"link{number}", express)


def safe_labels(nodes: list[str]) -> dict[str, str]:
    """A node's own name where that is one plain word, else `n` and its place in the list."""
    taken = set(_RESERVED.split())
    labels = {}
    for node in nodes:
        if _SAFE_NAME.fullmatch(node) and node.lower() not in taken:
            labels[node] = node
            taken.add(node.lower())
    for number, node in enumerate(nodes, 1):
        if node not in labels:
            labels[node] = f"n{number}"
            while labels[node] in taken:
                labels[node] += "x"
    return {node: labels[node] for node in nodes}


def mac_address(address: Address) -> str:
    """A node has one on all its links, as it has one IP address."""
    return (b"\x02\x00" + address.to_bytes(4)).hex(":")

"""The plan of a network: which nodes and links to build, their names, and each node's routes.

It is plain data with no I/O. The user's process makes it, and sends it to the *supervisor*, the
process that builds the network inside the run's namespaces.

The *middle* is the run's own network namespace, through which links may pass. The *delay line* is a
process there that delays, loses and queues frames where the kernel's tc and netem cannot. A *hop*
is one direction of a link. A *channel* is what one queue serves: a hop, or both hops of a *shared*
link, whose directions draw on one capacity.
"""

import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, summarize_address_range
from itertools import pairwise
from typing import NamedTuple

from emulation.engines.mininet.workload import plan_workload
from emulation.planning.deployment import Deployment
from hostapps import wire
from hostapps.agent import Address
from topologies.entries.link import Link
from topologies.model.changes import Hop
from topologies.routing.routes import Channel

_SAFE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,31}")
"""A node name that can stand as it is in Mininet's command line and in /etc/hosts."""
# Mininet's command line would take a node of one of these names for its own command.
_RESERVED = (
    "dpctl dump eof exit gterm help intfs iperf iperfudp link links localhost net nodes noecho "
    "pingall pingallfull pingpair pingpairfull ports px py quit sh source switch time x xterm"
)
_ETHERNET_MTU = 1500
_FILES_PER_NODE = 6
"""Its namespace, two sockets for unicast, a ring and two queue readers; ports are counted apart."""
_SPARE_FILES = 64
"""For pipes, scripts, programs, and the sockets that long queues need."""
_FIRST_MIDDLE_INDEX = 1 << 20
"""Above the indexes that the kernel gives to the middle's other interfaces."""


class LinkEnd(NamedTuple):
    """One end of a link."""

    node: str
    interface: str
    middle: str
    """The peer of `interface` in the middle namespace. A direct link does not use it."""


class QueueLocation(NamedTuple):
    """The interface that holds a channel's queue: in a node, or with `node` None in the middle."""

    node: str | None
    interface: str
    has_user_shaper: bool = False
    """Whether the node's process shapes the channel in front of tc: see `process.shaper`."""


@dataclass(frozen=True)
class EmulatedLink:
    """A scenario's link, `spec`, with the interfaces that make it.

    A direct link is one veth pair from node to node. A link that is shared or `is_impaired` is two
    pairs that meet in the middle namespace. That way, in both directions, a frame is delayed only
    after it has passed the link's queue and rate limit.
    """

    spec: Link
    number: int
    """Its place among the scenario's links."""
    ends: tuple[LinkEnd, LinkEnd]
    shared_interface: str
    """The ifb (a virtual device) in the middle that holds the queue, if the link is shared."""
    is_impaired: bool
    """Whether it ever has delay or loss, or has a queue in the delay line."""
    has_line_queue: bool
    """Whether the delay line keeps one of its queues, and so serves it even if netem exists."""
    multicast_bypass: bool
    """Whether multicast may bypass the delay line, and wait in the receiving process instead."""

    @property
    def is_shared(self) -> bool:
        return self.spec.duplex == "shared"

    @property
    def is_direct(self) -> bool:
        return not (self.is_shared or self.is_impaired)

    def uses_delay_line(self, has_netem: bool) -> bool:
        return self.has_line_queue or (self.is_impaired and not has_netem)

    def directions(self) -> tuple[tuple[LinkEnd, LinkEnd], tuple[LinkEnd, LinkEnd]]:
        """The sending and the receiving end, for each of the two directions."""
        return self.ends, (self.ends[1], self.ends[0])


class Layout:
    """The part of a scenario's network that the run's traffic can use.

    That is the routes among the nodes that run agents and `extra_nodes`, which run other programs.
    The links in `captured_links` are built even if no traffic can use them. `slowdown` is the
    factor by which time is slowed down. Only `tc_commands` and each process's `Clock` apply it, so
    all other rates and times are the scenario's own.
    """

    def __init__(
        self,
        deployment: Deployment,
        extra_nodes: Iterable[str] = (),
        captured_links: Iterable[Channel] = (),
        slowdown: float = 1,
    ) -> None:
        self.deployment = deployment
        self.slowdown = slowdown
        scenario = deployment.scenario
        self.mtu = max(_ETHERNET_MTU, scenario.frame_bytes - wire.ETHERNET_BYTES)
        self.largest_frame_bytes = self.mtu + wire.ETHERNET_BYTES
        self._extra_nodes = set(extra_nodes)
        self._captured_hops = {hop for a, b in captured_links for hop in ((a, b), (b, a))}
        used = self._used_hops(self._extra_nodes) | self._captured_hops
        self.interfaces: dict[str, dict[str, str]] = {node: {} for node in deployment.plans}
        """Each node's interface to each neighbour."""
        self._links_after_events: dict[Hop, list[Link]] = {}
        """For each hop whose delay or loss changes, its `Link` after each such event."""
        for change in deployment.timeline.link_changes:
            if change.sets_propagation:
                self._links_after_events.setdefault(change.hop, []).append(change.link)
        self.line_queues = self._line_queues(used)
        """The channels whose queue the delay line keeps. tc keeps those in `queues`."""
        self.links = [
            self._plan_link(number, link)
            for number, link in enumerate(scenario.links)
            if link.between in used
        ]
        self.nodes = [node for node in deployment.addresses if node in self.interfaces]
        self.link_between = {
            (a.node, b.node): link for link in self.links for a, b in link.directions()
        }
        has_other_traffic = bool(self._extra_nodes or scenario.cross_traffic)
        self.workload = plan_workload(deployment, has_other_traffic, slowdown)
        self.queues = self._queues()
        self.own_addresses: dict[str, list[Address]] = {}
        for address, node in deployment.names.items():
            self.own_addresses.setdefault(node, []).append(address)
        # Starting one lower, at 10.0.0.0, aligns the range, so that it takes fewer prefixes.
        span = (IPv4Address(min(deployment.names) - 1), IPv4Address(max(deployment.names)))
        self.prefixes = [str(prefix) for prefix in summarize_address_range(*span)]
        """CIDR prefixes that cover the nodes' addresses. A packet to any other has no route."""
        self.labels = safe_labels(list(deployment.addresses))
        """What Mininet and `/etc/hosts` call each node."""

    def next_hops(self) -> dict[str, dict[Address, str | None]]:
        """Each node's routing table: the next node to every address.

        The next node is None where some of the route was not built. A node with one link needs no
        table, and has an empty one.
        """
        tables: dict[str, dict[Address, str | None]] = {node: {} for node in self.nodes}
        branching = [node for node in self.nodes if len(self.interfaces[node]) > 1]
        for address, owner in self.deployment.names.items():
            if owner not in tables:
                continue
            towards = self.deployment.next_hops_to(address)
            next_node: dict[str, str | None] = {owner: owner}
            for node in branching:
                # Walk back from where the answer is known: a hop is of use only if all after it
                # were built.
                for here, there in reversed(_hops_until(node, towards, next_node)):
                    built = there in self.interfaces.get(here, ()) and next_node[there] is not None
                    next_node[here] = there if built else None
                if node != owner:
                    tables[node][address] = next_node.get(node)
        return tables

    def _queues(self) -> dict[Channel, QueueLocation]:
        plans = self.deployment.plans
        routers = {
            node for node, plan in plans.items() if plan.router and self.workload.has_user_shaper
        }
        queues = {}
        for link in self.links:
            if link.is_shared:
                queues[link.spec.between] = QueueLocation(None, link.shared_interface)
            for near, far in () if link.is_shared else link.directions():
                queues[near.node, far.node] = QueueLocation(
                    near.node, near.interface, near.node in routers
                )
        return {channel: at for channel, at in queues.items() if channel not in self.line_queues}

    def _line_queues(self, used: set[Hop]) -> list[Channel]:
        """The channels whose queue the delay line keeps, because tc cannot be relied on for it.

        Many kernels lack RED and CoDel, and HTB cannot take the rate of 0 that a trace may have.
        A TCP flow's first link is included if it is the flow's bottleneck: Linux's TCP would keep a
        tc queue on its own host nearly empty, where a real bottleneck has a queue that fills.
        """
        routes = self.deployment.routes
        channels = [
            routes.channel(a, b)
            for a, links in routes.links.items()
            for b, link in links.items()
            if link.trace or link.aqm != "drop-tail"
        ]
        for flow in self.deployment.scenario.tcp_flows:
            route = routes.route(flow.source, flow.destination)
            first_mbps, *others_mbps = (
                routes.links[a][b].capacity_mbps for a, b in pairwise(route)
            )
            if first_mbps <= min(others_mbps, default=first_mbps):
                channels.append(routes.channel(*route[:2]))
        return [c for c in dict.fromkeys(channels) if c in used or c[::-1] in used]

    def values_of(self, hop: Hop) -> list[Link]:
        """A hop's `Link` at the start, and after each event that changes its delay or loss."""
        return [
            self.deployment.routes.links[hop[0]][hop[1]],
            *self._links_after_events.get(hop, ()),
        ]

    def open_files(self) -> int:
        """How many descriptors the process that holds the most will need, with some to spare."""
        # The supervisor has each node's namespace and queue reader, and a socket to each process.
        supervisor = 2 * len(self.nodes) + len(self.workload.processes)
        delay_line = 2 * len(self.links)
        has_ports = self.deployment.protocol.router is not None
        nodes = max(
            sum(_FILES_PER_NODE + has_ports * len(self.interfaces[node]) for node in process)
            for process in self.workload.processes
        )
        return max(supervisor, delay_line, nodes) + _SPARE_FILES

    def line_share(self, hop: Hop) -> int:
        """Which of the delay line's processes would serve a hop."""
        return self.workload.line_shares.get(self.deployment.routes.channel(*hop), 0)

    def middle_index(self, hop: Hop) -> int:
        """The index of the interface on which a hop's frames enter the middle.

        Divided by the number of the delay line's processes, it leaves the hop's `line_share`. So
        each process can pick its own frames with a short packet filter.
        """
        link = self.link_between[hop]
        serial = _FIRST_MIDDLE_INDEX + 2 * link.number + link.spec.between.index(hop[0])
        return serial * self.workload.line_processes + self.line_share(hop)

    def _used_hops(self, extra_nodes: set[str]) -> set[tuple[str, str]]:
        """Both directions of every link on a route, a route given by `via`, or a multicast tree."""
        deployment = self.deployment
        links = deployment.scenario.links
        # A pin is a route that the scenario fixes with `via`. Its routers answer traceroute, so
        # they too need routes to the hosts.
        ends = (
            extra_nodes | set(deployment.plans) | {n for pin in deployment.pins for n in pin.route}
        )
        if len(ends) == len(deployment.addresses):
            return {link.between for link in links}
        hops = {hop for pin in deployment.pins for hop in pairwise(pin.route)}
        for node, plan in deployment.plans.items():
            upstream_ports = (plan.router.upstream if plan.router else plan.upstream).values()
            hops.update((node, deployment.names[port]) for port in upstream_ports if port)
        remaining = sorted(ends)
        while remaining:  # Routes are symmetric, so one direction of each pair is enough.
            towards = deployment.routes.next_hops_to(remaining.pop())
            passed: set[str] = set()
            for node in remaining:
                new_hops = _hops_until(node, towards, passed)
                hops.update(new_hops)
                passed.update(here for here, _ in new_hops)
        return hops | {(b, a) for a, b in hops}

    def _plan_link(self, number: int, link: Link) -> EmulatedLink:
        """Name a link's interfaces, and enter them in `interfaces`."""

        def end(node: str, neighbour: str, side: str) -> LinkEnd:
            own = self.interfaces.setdefault(node, {})
            own[neighbour] = f"eth{len(own)}"
            return LinkEnd(node, own[neighbour], f"link{number}{side}")

        a, b = link.between
        # A packet that bypasses the delay line arrives early, which a capture or command would see.
        observed = link.between in self._captured_hops or not self._extra_nodes.isdisjoint((a, b))
        values = [*self.values_of((a, b)), *self.values_of((b, a))]
        has_line_queue = (a, b) in self.line_queues or (b, a) in self.line_queues
        is_impaired = has_line_queue or any(each.delay_s or each.loss for each in values)
        # Two values are one for each direction, so no event changes the delay or loss.
        is_steady = len(values) == 2 and not any(each.loss or each.jitter_s for each in values)
        only_delays = is_impaired and is_steady and not has_line_queue and link.duplex == "full"
        bypass = only_delays and not observed and self.deployment.protocol.router is not None
        ends = end(a, b, "a"), end(b, a, "b")
        return EmulatedLink(
            link, number, ends, f"link{number}", is_impaired, has_line_queue, bypass
        )


def _hops_until(node: str, next_hops: Mapping[str, str], known: Container[str]) -> list[Hop]:
    """The hops of a node's route, as far as its end or the first node that is `known`."""
    hops = []
    while node in next_hops and node not in known:
        hops.append((node, node := next_hops[node]))
    return hops


def safe_labels(nodes: list[str]) -> dict[str, str]:
    """A distinct, safe label for each node: its own name if possible, else `n` and its number."""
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
    """The MAC address of all a node's interfaces: 02:00 (locally assigned) and its IP address."""
    return (b"\x02\x00" + address.to_bytes(4)).hex(":")

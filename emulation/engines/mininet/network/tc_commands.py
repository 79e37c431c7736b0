"""The lines for `ip -batch` and `tc -batch` that build a layout. Nothing here runs them.

They hold only numbers and generated names, never a user's text.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Literal

from emulation.engines import shaping
from emulation.engines.mininet.network.layout import Cable, End, Layout, Queue, mac_address
from hostapps import wire
from hostapps.agent import Address
from hostapps.wire import dotted
from topologies.entries.link import Link

Impairment = Literal["seeded netem", "netem", "delay line"]
"""What delays and loses packets. netem takes a seed from Linux and iproute2 6.6 on."""

_EVERY_PACKET = "protocol all u32 match u32 0 0 action mirred egress redirect dev"
_MULTICAST = "protocol ip u32 match ip dst 224.0.0.0/4 action mirred egress redirect dev"
_NETEM_LIMIT_PACKETS = 10_000_000  # It holds what is in flight, and must never be the queue.

_BEHIND_GATE = 16
"""How much deeper tc's bucket is than a gate's, whose batches it must let through."""

NO_IPV6 = {"ipv6/conf/all/disable_ipv6": 1, "ipv6/conf/default/disable_ipv6": 1}
NODE_SETTINGS = {
    "ipv4/ip_forward": 1,
    "ipv4/ip_default_ttl": wire.DEFAULT_TTL,
    "ipv4/icmp_ratelimit": 0,
    "ipv4/icmp_ratemask": 0,
} | {
    f"ipv4/conf/{interfaces}/{name}": value
    for interfaces in ("all", "default")
    for name, value in (
        ("rp_filter", 0),
        ("accept_local", 1),
        ("send_redirects", 0),
        ("accept_redirects", 0),
    )
}
"""Under /proc/sys/net. Each belongs to one network namespace."""


def middle_ip(layout: Layout, namespaces: Mapping[str, str]) -> list[str]:
    """Create every interface, given the path of each node's namespace."""
    # One segment at a time, or TCP would put 64 kB in the queue as a single packet.
    common = f"mtu {layout.mtu} gso_max_segs 1 numtxqueues 1 numrxqueues 1"

    def in_node(end: End) -> str:
        mac = mac_address(layout.deployment.addresses[end.node])
        return f"name {end.interface} address {mac} {common} netns {namespaces[end.node]}"

    lines = []
    for cable in layout.cables:
        if cable.plain:
            a, b = cable.ends
            lines.append(f"link add {in_node(a)} type veth peer {in_node(b)}")
            continue
        for end in cable.ends:
            lines.append(f"link add name {end.middle} up {common} type veth peer {in_node(end)}")
        if cable.shared:
            lines.append(f"link add name {cable.shared_interface} up mtu {layout.mtu} type ifb")
    return lines


def middle_tc(layout: Layout, impairment: Impairment) -> list[str]:
    scenario = layout.deployment.scenario
    lines = []
    for number, cable in enumerate(layout.cables):
        if cable.shared:
            lines += shaper(layout.queues[cable.link.between], cable.link, scenario.frame_bytes)
        if cable.impaired and impairment == "delay line":
            for end in cable.ends if cable.shared else ():
                lines += share_ingress(end.middle, cable.shared_interface)
            for near, far in cable.directions() if cable.express else ():
                lines.append(f"qdisc add dev {near.middle} clsact")
                lines.append(f"filter add dev {near.middle} ingress {_MULTICAST} {far.middle}")
        elif not cable.plain:
            lines += _across_middle(cable)
            for side, end in enumerate(cable.ends if cable.impaired else ()):
                seed = (scenario.seed << 32 | number << 1 | side) % (1 << 63)
                seeded = impairment == "seeded netem"
                lines.append(netem(end.middle, cable.link, seed if seeded else None))
    return lines


def share_ingress(interface: str, shared_interface: str) -> list[str]:
    """An ifb hands a packet back where it took it, so the delay line reads it after shaping."""
    return [
        f"qdisc add dev {interface} clsact",
        f"filter add dev {interface} ingress {_EVERY_PACKET} {shared_interface}",
    ]


def _across_middle(cable: Cable) -> list[str]:
    """In at one side and out at the other: first through any ifb, then through any netem."""
    lines = []
    for near, far in cable.directions():
        lines.append(f"qdisc add dev {near.middle} clsact")
        lines.append(f"filter add dev {near.middle} ingress {_EVERY_PACKET} {far.middle}")
        if cable.shared:
            lines.append(
                f"filter add dev {near.middle} egress {_EVERY_PACKET} {cable.shared_interface}"
            )
    return lines


def netem(interface: str, link: Link, seed: int | None) -> str:
    line = f"qdisc add dev {interface} root netem limit {_NETEM_LIMIT_PACKETS}"
    line += f" delay {round(link.delay_s * 1e6)}us"
    if link.loss:
        line += f" loss random {link.loss * 100:.7f}%"
    return line if seed is None else f"{line} seed {seed}"


def shaper(queue: Queue, link: Link, frame_bytes: int) -> list[str]:
    return [
        f"qdisc add dev {queue.interface} root handle 1: htb default 1",
        _rate("add", queue, link.capacity_mbps, frame_bytes),
        _room("add", queue, shaping.queue_packets(link, frame_bytes)),
    ]


def new_capacity(queue: Queue, link: Link, capacity_mbps: float, frame_bytes: int) -> list[str]:
    """A failed link is a queue with no room, so its ends' routes and sockets stay as they are."""
    if not capacity_mbps:
        return [_room("change", queue, 0)]
    return [
        _rate("change", queue, capacity_mbps, frame_bytes),
        _room("change", queue, shaping.queue_packets(link, frame_bytes)),
    ]


def _room(verb: Literal["add", "change"], queue: Queue, limit_packets: int) -> str:
    return f"qdisc {verb} dev {queue.interface} parent 1:1 handle 10: pfifo limit {limit_packets}"


def _rate(
    verb: Literal["add", "change"], queue: Queue, capacity_mbps: float, frame_bytes: int
) -> str:
    bits = round(capacity_mbps * 1e6)
    burst = shaping.burst_bytes(capacity_mbps, frame_bytes) * (_BEHIND_GATE if queue.gated else 1)
    return (
        f"class {verb} dev {queue.interface} parent 1: classid 1:1 htb rate {bits}bit "
        f"ceil {bits}bit burst {burst} cburst {burst} quantum {frame_bytes}"
    )


def node_tc(layout: Layout, node: str) -> list[str]:
    links = layout.deployment.routes.links[node]
    frame_bytes = layout.deployment.scenario.frame_bytes
    return [
        line
        for neighbour in layout.interfaces[node]
        if links[neighbour].duplex == "full"
        for line in shaper(layout.queues[node, neighbour], links[neighbour], frame_bytes)
    ]


def node_ip(layout: Layout, node: str, next_hops: Mapping[Address, str | None]) -> list[str]:
    """Addresses, neighbours and routes. The lines can be run again, as after a link was down."""
    deployment = layout.deployment
    interfaces = layout.interfaces[node]
    own = dotted(deployment.addresses[node])
    lines = ["link set lo up"]
    lines += [f"address replace {dotted(a)}/32 dev lo" for a in layout.own_addresses[node]]
    for neighbour, interface in interfaces.items():
        address = deployment.addresses[neighbour]
        lines += [
            f"link set {interface} up",
            f"address replace {own}/32 dev {interface}",
            f"neighbour replace {dotted(address)} lladdr {mac_address(address)} "
            f"dev {interface} nud permanent",
        ]

    def route(destination: str, neighbour: str | None) -> str:
        if neighbour is None:
            return f"route replace unreachable {destination}"
        gateway = dotted(deployment.addresses[neighbour])
        way = f"via {gateway} dev {interfaces[neighbour]} onlink src {own}"
        return f"route replace {destination} {way}"

    # The most used way needs no line for each address, which keeps large networks quick.
    ways = Counter(next_hops.values() or interfaces)
    usual = max(ways, key=ways.__getitem__, default=None)
    lines += [route(prefix, usual) for prefix in layout.prefixes]
    lines += [route(dotted(address), way) for address, way in next_hops.items() if way != usual]
    if plan := deployment.plans.get(node):
        for session, above in plan.upstream.items():
            group, interface = wire.group_address(session), interfaces[deployment.names[above]]
            lines.append(f"route replace {dotted(group)} dev {interface} src {own}")
    return lines

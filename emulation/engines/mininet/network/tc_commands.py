"""The lines for `ip -batch` and `tc -batch` that build a layout. Nothing here runs them.

Every queue that tc keeps has the same tree of queueing disciplines:

    root 1:  htb
    └─ class 1:1   the token bucket: rate and burst
       └─ 10:  pfifo   the drop-tail queue

The *middle* namespace is the run's own, through which links may pass. There, filters with the
action `mirred` redirect frames from one interface to another.

In a run that is slowed down, `slowdown` divides each rate and multiplies each delay. Bursts and
queues keep their sizes.

The lines hold only numbers and generated names, never a user's text.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Literal

from emulation.engines.links import shaping
from emulation.engines.links.direction import gilbert_probabilities
from emulation.engines.mininet.network.layout import (
    EmulatedLink,
    Layout,
    LinkEnd,
    QueueLocation,
    mac_address,
)
from hostapps import wire
from hostapps.agent import Address
from hostapps.units import bytes_per_s
from hostapps.wire import dotted
from topologies.entries.link import Link
from topologies.model.changes import Hop

Impairment = Literal["seeded netem", "netem", "delay line"]
"""What delays and loses packets. netem takes a seed from Linux and iproute2 6.6 on."""

_Verb = Literal["add", "change"]

_KEEP_ORDER = "rate 100gbit"
"""With a rate, netem lets no packet leave before the one ahead of it. This rate limits nothing."""
_REDIRECT_ALL = "protocol all u32 match u32 0 0 action mirred egress redirect dev"
_REDIRECT_MULTICAST = "protocol ip u32 match ip dst 224.0.0.0/4 action mirred egress redirect dev"
_NETEM_LIMIT_PACKETS = 10_000_000
"""netem holds all packets in flight. This limit is so high that netem need never drop any."""

_USER_SHAPER_BURST_FACTOR = 16
"""How much deeper HTB's bucket is behind a user-space shaper: 64 ms in place of 4.

That shaper sends bursts of up to 16 ms, which HTB must let through without holding a packet.
"""

NO_IPV6 = {"ipv6/conf/all/disable_ipv6": 1, "ipv6/conf/default/disable_ipv6": 1}
NODE_SETTINGS = {
    "ipv4/ip_forward": 1,
    "ipv4/ip_default_ttl": wire.DEFAULT_TTL,
    # Answer every expired packet, as traceroute and probes send many in a row.
    "ipv4/icmp_ratelimit": 0,
    "ipv4/icmp_ratemask": 0,
} | {
    f"ipv4/conf/{interfaces}/{name}": value
    for interfaces in ("all", "default")
    for name, value in (
        # Accept a packet on any link, whatever its source: it may have come by a `via` route.
        ("rp_filter", 0),
        ("accept_local", 1),
        # Keep the routes as they were set.
        ("send_redirects", 0),
        ("accept_redirects", 0),
    )
}
"""Each node's sysctls, under /proc/sys/net. They apply to its network namespace alone."""
ASK_FOR_ECN = {"ipv4/tcp_ecn": 1}
"""By default Linux's TCP uses ECN only if the other end asks for it."""


def middle_ip(layout: Layout, namespaces: Mapping[str, str]) -> list[str]:
    """The `ip` lines that create every interface, given the path of each node's namespace."""
    # One segment at a time, or TCP would put 64 kB in the queue as a single packet.
    common = f"mtu {layout.mtu} gso_max_segs 1 numtxqueues 1 numrxqueues 1"

    def in_node(end: LinkEnd) -> str:
        mac = mac_address(layout.deployment.addresses[end.node])
        return f"name {end.interface} address {mac} {common} netns {namespaces[end.node]}"

    lines = []
    for link in layout.links:
        if link.is_direct:
            a, b = link.ends
            lines.append(f"link add {in_node(a)} type veth peer {in_node(b)}")
            continue
        for near, far in link.directions():
            middle = f"name {near.middle} index {layout.middle_index((near.node, far.node))} up"
            lines.append(f"link add {middle} {common} type veth peer {in_node(near)}")
        if link.is_shared and not link.has_line_queue:
            lines.append(f"link add name {link.shared_interface} up mtu {layout.mtu} type ifb")
    return lines


def middle_tc(layout: Layout, impairment: Impairment) -> list[str]:
    """The `tc` lines of the middle namespace: shared links' queues, netem, and their filters."""
    scenario = layout.deployment.scenario
    lines = []
    for link in layout.links:
        has_ifb = link.is_shared and not link.has_line_queue
        if has_ifb:
            queue = layout.queues[link.spec.between]
            lines += shaper(queue, link.spec, scenario.frame_bytes, layout.slowdown)
        if link.uses_delay_line(has_netem=impairment != "delay line"):
            for end in link.ends if has_ifb else ():
                lines += share_ingress(end.middle, link.shared_interface)
            for near, far in link.directions() if link.multicast_bypass else ():
                lines.append(f"qdisc add dev {near.middle} clsact")
                lines.append(
                    f"filter add dev {near.middle} ingress {_REDIRECT_MULTICAST} {far.middle}"
                )
        elif not link.is_direct:
            lines += _across_middle(link)
            for far, near in link.directions() if link.is_impaired else ():
                hop = near.node, far.node
                lines.append(netem_of(layout, hop, layout.values_of(hop)[0], impairment, "add"))
    return lines


def share_ingress(interface: str, shared_interface: str) -> list[str]:
    """The lines that pass all that arrives on an interface through a shared link's ifb device.

    An ifb hands a packet back where it took it, so the delay line reads it after shaping.
    """
    return [
        f"qdisc add dev {interface} clsact",
        f"filter add dev {interface} ingress {_REDIRECT_ALL} {shared_interface}",
    ]


def _across_middle(link: EmulatedLink) -> list[str]:
    """The filters that take a link's frames across the middle, by way of any ifb and then netem."""
    lines = []
    for near, far in link.directions():
        lines.append(f"qdisc add dev {near.middle} clsact")
        lines.append(f"filter add dev {near.middle} ingress {_REDIRECT_ALL} {far.middle}")
        if link.is_shared:
            lines.append(
                f"filter add dev {near.middle} egress {_REDIRECT_ALL} {link.shared_interface}"
            )
    return lines


def netem_of(layout: Layout, hop: Hop, link: Link, impairment: Impairment, verb: _Verb) -> str:
    """The line that gives one direction the delay and loss of `link`, at its far end."""
    built = layout.link_between[hop]
    side = built.spec.between.index(hop[1])
    # A seed of its own for each direction of each link, within a signed 64 bits.
    seed = (layout.deployment.scenario.seed << 32 | built.number << 1 | side) % (1 << 63)
    used_seed = seed if impairment == "seeded netem" else None
    line = netem(built.ends[side].middle, link, used_seed, verb, layout.slowdown)
    varies = link.jitter_s or len(layout.values_of(hop)) > 1
    return f"{line} {_KEEP_ORDER}" if varies else line


def netem(
    interface: str, link: Link, seed: int | None, verb: _Verb = "add", slowdown: float = 1
) -> str:
    """The line that gives all that leaves an interface the link's delay, jitter and loss."""
    line = f"qdisc {verb} dev {interface} root netem limit {_NETEM_LIMIT_PACKETS}"
    line += f" delay {round(link.delay_s * slowdown * 1e6)}us"
    if link.jitter_s:
        line += f" {round(link.jitter_s * slowdown * 1e6)}us"
    if link.loss and link.loss_burst:
        to_bad, to_good = gilbert_probabilities(link)
        line += f" loss gemodel {to_bad * 100:.7f}% {to_good * 100:.7f}% 100% 0%"
    elif link.loss:
        line += f" loss random {link.loss * 100:.7f}%"
    return line if seed is None else f"{line} seed {seed}"


def shaper(queue: QueueLocation, link: Link, frame_bytes: int, slowdown: float = 1) -> list[str]:
    """The lines that give a channel its token bucket and drop-tail queue."""
    return [
        f"qdisc add dev {queue.interface} root handle 1: htb default 1",
        _htb_class("add", queue, link.capacity_mbps, frame_bytes, slowdown),
        _pfifo("add", queue, shaping.queue_packets(link, frame_bytes)),
    ]


def new_capacity(
    queue: QueueLocation, link: Link, capacity_mbps: float, frame_bytes: int, slowdown: float = 1
) -> list[str]:
    """The lines that change a channel's capacity.

    A failed link, of capacity 0, is a queue with no room, so routes and sockets stay as they are.
    """
    if not capacity_mbps:
        return [_pfifo("change", queue, 0)]
    return [
        _htb_class("change", queue, capacity_mbps, frame_bytes, slowdown),
        _pfifo("change", queue, shaping.queue_packets(link, frame_bytes)),
    ]


def _pfifo(verb: _Verb, queue: QueueLocation, limit_packets: int) -> str:
    return f"qdisc {verb} dev {queue.interface} parent 1:1 handle 10: pfifo limit {limit_packets}"


def _htb_class(
    verb: _Verb, queue: QueueLocation, capacity_mbps: float, frame_bytes: int, slowdown: float
) -> str:
    # tc keeps whole bytes a second, and would round down.
    rate_bps = 8 * max(1, round(bytes_per_s(capacity_mbps) / slowdown))
    burst = shaping.burst_bytes(capacity_mbps, frame_bytes)
    if queue.has_user_shaper:
        burst *= _USER_SHAPER_BURST_FACTOR
    return (
        f"class {verb} dev {queue.interface} parent 1: classid 1:1 htb rate {rate_bps}bit "
        f"ceil {rate_bps}bit burst {burst} cburst {burst} quantum {frame_bytes}"
    )


def node_tc(layout: Layout, node: str) -> list[str]:
    """The `tc` lines of a node: a shaper for each channel whose queue is there."""
    links = layout.deployment.routes.links[node]
    frame_bytes = layout.deployment.scenario.frame_bytes
    return [
        line
        for neighbour in layout.interfaces[node]
        if links[neighbour].duplex == "full" and (node, neighbour) in layout.queues
        for line in shaper(
            layout.queues[node, neighbour], links[neighbour], frame_bytes, layout.slowdown
        )
    ]


def node_ip(layout: Layout, node: str, next_hops: Mapping[Address, str | None]) -> list[str]:
    """The `ip` lines of a node: its addresses, neighbours and routes.

    They can be run again, to restore the routes after a link was down.
    """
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
        via = f"via {gateway} dev {interfaces[neighbour]} onlink src {own}"
        return f"route replace {destination} {via}"

    # The commonest next hop gets the whole address range, and only exceptions get a line each.
    # That keeps the tables of a large network short.
    uses = Counter(next_hops.values() or interfaces)
    default_hop = max(uses, key=uses.__getitem__, default=None)
    lines += [route(prefix, default_hop) for prefix in layout.prefixes]
    lines += [
        route(dotted(address), hop) for address, hop in next_hops.items() if hop != default_hop
    ]
    if plan := deployment.plans.get(node):
        for session, upstream_port in plan.upstream.items():
            group = wire.group_address(session)
            interface = interfaces[deployment.names[upstream_port]]
            lines.append(f"route replace {dotted(group)} dev {interface} src {own}")
    return lines

"""The kinds of network, and where each puts its members."""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from types import MappingProxyType
from typing import Any, Self

from pydantic import Field, model_validator

from hostapps.units import Mbps, Seconds
from topologies.entries.link import Link
from topologies.errors import InputError, over_limit, suggestion
from topologies.generators import _waxman
from topologies.generators._builder import Builder
from topologies.generators._options import MOST_NODES, Count, Options, RateRange, read_options
from topologies.limits import MAX_HOPS, MAX_LINKS
from topologies.model.scenario import Scenario
from topologies.routing.routes import Routes

_MOST_ROUTER_PAIRS = 100_000_000
"""Waxman's rule weighs every pair in a domain."""


class WaxmanOptions(Options):
    routers: int = Field(default=20, ge=1, le=5000)
    links_per_router: int = Field(default=2, ge=1, le=20)
    beta: float = Field(default=0.2, ge=0.01)


class TwoLevelOptions(WaxmanOptions):
    """Cui, Xue and Nahrstedt, Sec. VI."""

    domains: int = Field(default=10, ge=1, le=1000)
    routers: int = Field(default=100, ge=1, le=5000)
    capacity: RateRange = (10.0, 100.0)
    delay: Seconds = Field(default=0.0012, ge=0)
    min: Mbps = Field(default=1.0, ge=0)
    max: Mbps | None = Field(default=35.0, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _own_capacities_drop_the_limits(cls, given: dict[str, object]) -> dict[str, object]:
        """1 to 35 Mbit/s suits the paper's capacities; on others it may not even be feasible."""
        return {"min": 0.0, "max": None} | given if "capacity" in given else given

    @model_validator(mode="after")
    def _not_too_large(self) -> Self:
        if self.domains * self.routers > MOST_NODES:
            raise ValueError(f"domains × routers is above {MOST_NODES:,}")
        if self.domains * self.routers**2 > _MOST_ROUTER_PAIRS:
            raise ValueError(f"domains × routers² is above {_MOST_ROUTER_PAIRS:,}")
        links = self.domains * self.routers * min(self.links_per_router, self.routers // 2)
        if links > MAX_LINKS:
            raise ValueError(over_limit("links", links, MAX_LINKS))
        return self


class TreeOptions(Options):
    members: Count = 8
    arity: int = Field(default=2, ge=2)


class DumbbellOptions(Options):
    members: Count = 2
    sessions: Count = 2


class ParkingLotOptions(Options):
    members: Count = 1
    sessions: int = Field(default=4, ge=1, lt=MAX_HOPS)


class PlacementOptions(Options):
    hosts: tuple[str, ...] | None = None


def _two_level(builder: Builder, options: TwoLevelOptions) -> None:
    dice = builder.shape_dice
    domains = {
        f"d{domain}": [f"d{domain}r{router}" for router in range(options.routers)]
        for domain in range(options.domains)
    }
    edges = [
        edge
        for routers in domains.values()
        for edge in _waxman.grow(routers, options.links_per_router, options.beta, dice)
    ]
    for a, b, length in _waxman.grow(list(domains), options.links_per_router, options.beta, dice):
        edges.append(_waxman.Edge(dice.pick(domains[a]), dice.pick(domains[b]), length))
    _waxman.add_links(builder, edges)
    builder.scatter_sessions([router for routers in domains.values() for router in routers])


def _flat_waxman(builder: Builder, options: WaxmanOptions) -> None:
    routers = [f"r{index}" for index in range(options.routers)]
    edges = _waxman.grow(routers, options.links_per_router, options.beta, builder.shape_dice)
    _waxman.add_links(builder, edges)
    builder.scatter_sessions(routers)


def _tree(builder: Builder, options: TreeOptions) -> None:
    """Sessions share the leaves. Sources hang from the root on links of the highest capacity."""
    sources = [
        builder.host("r0", capacity_mbps=options.capacity[1]) for _ in range(options.sessions)
    ]
    widths = [options.members]
    while widths[0] > options.arity:
        widths.insert(0, -(-widths[0] // options.arity))
    level, routers = ["r0"], 1
    for width in widths[:-1]:
        below = [f"r{routers + index}" for index in range(width)]
        for index, router in enumerate(below):
            builder.link(level[index // options.arity], router)
        level, routers = below, routers + width
    leaves = [builder.host(level[index // options.arity]) for index in range(options.members)]
    for source in sources:
        builder.session(source, leaves)


def _star(builder: Builder, options: Options) -> None:
    builder.scatter_sessions(["r0"])


def _dumbbell(builder: Builder, options: DumbbellOptions) -> None:
    narrow_mbps, wide_mbps = options.capacity
    builder.link("left", "right", capacity_mbps=narrow_mbps)
    for _ in range(options.sessions):
        _cross(builder, "left", "right", wide_mbps)


def _parking_lot(builder: Builder, options: ParkingLotOptions) -> None:
    narrow_mbps, wide_mbps = options.capacity
    routers = [f"r{index}" for index in range(max(2, options.sessions))]
    hops = list(pairwise(routers))
    for a, b in hops:
        builder.link(a, b, capacity_mbps=narrow_mbps)
    for a, b in [(routers[0], routers[-1]), *hops][: options.sessions]:
        _cross(builder, a, b, wide_mbps)


def _cross(builder: Builder, entry: str, exit_: str, access_mbps: float) -> None:
    """A session with its source on one router and its members on another."""
    source = builder.host(entry, capacity_mbps=access_mbps)
    members = range(builder.options.members)
    builder.session(source, [builder.host(exit_, capacity_mbps=access_mbps) for _ in members])


_GENERATORS: dict[str, tuple[type[Options], Callable[[Builder, Any], None], str]] = {
    "two-level": (TwoLevelOptions, _two_level, "10 domains of 100 routers, as in the Cui paper"),
    "waxman": (WaxmanOptions, _flat_waxman, "a random mesh in which short links are likelier"),
    "tree": (TreeOptions, _tree, "a k-ary tree with the members at its leaves"),
    "star": (Options, _star, "every host on one router"),
    "dumbbell": (DumbbellOptions, _dumbbell, "sessions that share one bottleneck"),
    "parking-lot": (ParkingLotOptions, _parking_lot, "one long session and a short one each hop"),
}
KINDS: Mapping[str, str] = MappingProxyType({k: entry[2] for k, entry in _GENERATORS.items()})
"""Each kind's name and summary."""


def generate(kind: str, /, **options: object) -> Scenario:
    """A network of one of the `KINDS`, with members placed. docs/generators.md lists options."""
    if kind not in _GENERATORS:
        hint = suggestion(kind, KINDS) or f"; use {', '.join(KINDS)}"
        raise InputError(f"unknown kind of network {kind!r}{hint}")
    model, build, _ = _GENERATORS[kind]
    builder = Builder(kind, read_options(model, options))
    build(builder, builder.options)
    return builder.scenario()


def place_members(links: Iterable[Link], /, **options: object) -> Scenario:
    """A scenario on a given network, with the options that all generators have.

    Sources and members are new hosts on access links, to which `capacity`, `delay` and `duplex`
    apply. With `hosts`, they are drawn from those nodes of the network instead. All lie in one
    connected part.
    """
    chosen = read_options(PlacementOptions, options)
    builder = Builder("network", chosen, links)
    if not builder.links:
        raise InputError("the network has no links")
    parts = _connected_parts(builder.links)
    if chosen.hosts is None:
        builder.scatter_sessions(max(parts, key=len))
        return builder.scenario()
    nodes = {node for part in parts for node in part}
    for host in chosen.hosts:
        if host not in nodes:
            raise InputError(f"unknown node {host!r}{suggestion(host, nodes)}", place="hosts")
    allowed = set(chosen.hosts)
    hosts = max(([node for node in part if node in allowed] for part in parts), key=len)
    if len(hosts) <= chosen.members:
        raise InputError(
            f"a source and {chosen.members} members need {chosen.members + 1} connected hosts, "
            f"and there are {len(hosts)}",
            place="members",
        )
    for _ in range(chosen.sessions):
        source, *members = builder.member_dice.deal(hosts, chosen.members + 1)
        builder.session(source, members)
    return builder.scenario()


def _connected_parts(links: Iterable[Link]) -> list[list[str]]:
    """Sorted, so that the order of links in a file does not move the members."""
    neighbours = Routes(links).links
    seen: set[str] = set()
    parts = []
    for start in neighbours:
        if start not in seen:
            seen.add(start)
            part = [start]
            for node in part:
                found = [peer for peer in neighbours[node] if peer not in seen]
                seen.update(found)
                part += found
            parts.append(sorted(part))
    return sorted(parts)

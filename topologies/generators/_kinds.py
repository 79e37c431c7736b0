"""The kinds of network, and where each puts its members."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from types import MappingProxyType
from typing import Any, Self

from pydantic import Field, model_validator

from hostapps.units import Mbps, Seconds
from topologies.errors import InputError, over_limit, suggestion
from topologies.generators import _waxman
from topologies.generators._builder import ScenarioBuilder
from topologies.generators._options import (
    MAX_GENERATED_NODES,
    Count,
    Options,
    RateRange,
    read_options,
)
from topologies.limits import MAX_HOPS, MAX_LINKS
from topologies.model.scenario import Scenario

_MAX_ROUTER_PAIRS = 100_000_000
"""Waxman's rule weighs every pair of routers in a domain, so this bounds the time taken."""
_MAX_ROUTERS = 5000
"""In one domain. The time to grow it goes with the square of this."""
_MIN_BETA = 0.01
"""Keeps the weights, which go down to exp(−1/β), far from underflowing to 0."""


class WaxmanOptions(Options):
    """A smaller `beta` favours short links more strongly: see `_waxman.grow`."""

    routers: int = Field(default=20, ge=1, le=_MAX_ROUTERS)
    links_per_router: int = Field(default=2, ge=1, le=20)
    beta: float = Field(default=0.2, ge=_MIN_BETA)


class TwoLevelOptions(WaxmanOptions):
    """The defaults are those of the experiment in Cui, Xue and Nahrstedt, Sec. VI."""

    domains: int = Field(default=10, ge=1, le=1000)
    routers: int = Field(default=100, ge=1, le=_MAX_ROUTERS)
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
        if self.domains * self.routers > MAX_GENERATED_NODES:
            raise ValueError(f"domains × routers is above {MAX_GENERATED_NODES:,}")
        if self.domains * self.routers**2 > _MAX_ROUTER_PAIRS:
            raise ValueError(f"domains × routers² is above {_MAX_ROUTER_PAIRS:,}")
        links = self.domains * self.routers * min(self.links_per_router, self.routers // 2)
        if links > MAX_LINKS:
            raise ValueError(over_limit("links", links, MAX_LINKS))
        return self


class TreeOptions(Options):
    """`arity` is the most children of a router."""

    members: Count = 8
    arity: int = Field(default=2, ge=2)


class DumbbellOptions(Options):
    """Two sessions by default, so that the bottleneck is shared."""

    members: Count = 2
    sessions: Count = 2


class ParkingLotOptions(Options):
    """The long session's route grows with `sessions`, and must stay within the largest TTL."""

    members: Count = 1
    sessions: int = Field(default=4, ge=1, lt=MAX_HOPS)


def _two_level(builder: ScenarioBuilder, options: TwoLevelOptions) -> None:
    """A Waxman graph of domains, each of which is a Waxman graph of routers."""
    rng = builder.shape_rng
    domains = {
        f"d{domain}": [f"d{domain}r{router}" for router in range(options.routers)]
        for domain in range(options.domains)
    }
    edges = [
        edge
        for routers in domains.values()
        for edge in _waxman.grow(routers, options.links_per_router, options.beta, rng)
    ]
    for a, b, length in _waxman.grow(list(domains), options.links_per_router, options.beta, rng):
        edges.append(_waxman.Edge(rng.choice(domains[a]), rng.choice(domains[b]), length))
    _waxman.add_links(builder, edges)
    builder.add_random_sessions([router for routers in domains.values() for router in routers])


def _flat_waxman(builder: ScenarioBuilder, options: WaxmanOptions) -> None:
    routers = [f"r{index}" for index in range(options.routers)]
    edges = _waxman.grow(routers, options.links_per_router, options.beta, builder.shape_rng)
    _waxman.add_links(builder, edges)
    builder.add_random_sessions(routers)


def _tree(builder: ScenarioBuilder, options: TreeOptions) -> None:
    """A k-ary tree, whose leaves all sessions share. Sources hang from its root on wide links."""
    sources = [
        builder.add_host("r0", capacity_mbps=options.capacity[1]) for _ in range(options.sessions)
    ]
    # The number of nodes on each level below the root, found from the leaves upwards.
    widths = [options.members]
    while widths[0] > options.arity:
        widths.insert(0, -(-widths[0] // options.arity))
    level, routers = ["r0"], 1
    for width in widths[:-1]:
        below = [f"r{routers + index}" for index in range(width)]
        for index, router in enumerate(below):
            builder.add_link(level[index // options.arity], router)
        level, routers = below, routers + width
    leaves = [builder.add_host(level[index // options.arity]) for index in range(options.members)]
    for source in sources:
        builder.add_session(source, leaves)


def _star(builder: ScenarioBuilder, options: Options) -> None:
    builder.add_random_sessions(["r0"])


def _dumbbell(builder: ScenarioBuilder, options: DumbbellOptions) -> None:
    """Every session crosses one narrow link.

    sources ═══ left ─── right ═══ members
    """
    narrow_mbps, wide_mbps = options.capacity
    builder.add_link("left", "right", capacity_mbps=narrow_mbps)
    for _ in range(options.sessions):
        _add_session_across(builder, "left", "right", wide_mbps)


def _parking_lot(builder: ScenarioBuilder, options: ParkingLotOptions) -> None:
    """A chain of narrow links. The first session crosses them all, and each other session one.

    r0 ───── r1 ───── r2 ───── r3
    s1 ───────────────────────►
    s2 ────► s3 ────► s4 ────►
    """
    narrow_mbps, wide_mbps = options.capacity
    routers = [f"r{index}" for index in range(max(2, options.sessions))]
    hops = list(pairwise(routers))
    for a, b in hops:
        builder.add_link(a, b, capacity_mbps=narrow_mbps)
    for a, b in [(routers[0], routers[-1]), *hops][: options.sessions]:
        _add_session_across(builder, a, b, wide_mbps)


def _add_session_across(
    builder: ScenarioBuilder, entry: str, exit_: str, access_mbps: float
) -> None:
    """A session with its source on one router and its members on another."""
    source = builder.add_host(entry, capacity_mbps=access_mbps)
    members = range(builder.options.members)
    builder.add_session(
        source, [builder.add_host(exit_, capacity_mbps=access_mbps) for _ in members]
    )


_GENERATORS: dict[str, tuple[type[Options], Callable[[ScenarioBuilder, Any], None], str]] = {
    # kind: (its options, the function that builds it, its summary)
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
    """Generate a scenario: a seeded network, with sources and members placed on it.

        >>> scenario = generate("dumbbell", sessions=3, delivery="multirate", capacity="2..10")
        >>> [session.name for session in scenario.sessions]
        ['s1', 's2', 's3']

    Args:
        kind: `"two-level"`, `"waxman"`, `"tree"`, `"star"`, `"dumbbell"` or `"parking-lot"`.
        **options: Every kind takes `seed`, `name`, `members` (in each session), `sessions`,
            `delivery`, `max_degree`, `join_interval`, `min`, `max`, `capacity` (a rate, or a range
            such as `"2Mbit..10Mbit"`), `uplink`, `delay`, `duplex`, `packet_size` and `duration`.
            `"waxman"` adds `routers`, `links_per_router` and `beta`, `"two-level"` those and
            `domains`, and `"tree"` adds `arity`. docs/reference/generators.md has their meanings
            and defaults.

    Returns:
        The `Scenario`. The same arguments give the same one on every version of Python.

    Raises:
        InputError: The kind or an option is unknown, or a value is bad.
    """
    if kind not in _GENERATORS:
        hint = suggestion(kind, KINDS) or f"; use {', '.join(KINDS)}"
        raise InputError(f"unknown kind of network {kind!r}{hint}")
    model, build, _ = _GENERATORS[kind]
    builder = ScenarioBuilder(kind, read_options(model, options))
    build(builder, builder.options)
    return builder.build()

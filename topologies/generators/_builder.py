"""Collects a generator's links and hosts, and makes a scenario of them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from topologies.entries.link import Link
from topologies.generators._options import Options
from topologies.generators._rng import Dice
from topologies.model.scenario import Scenario
from topologies.routing.routes import Routes

_FRAME_SIZES_BYTES = (1500, 3000, 6000, 9014)
_PACKET_HOPS_PER_S = 25_000
"""About half of what the user-space delay line carries on two cores."""
_SAMPLED_FLOWS = 20
_DURATION_S = 20.0


class Builder:
    def __init__(self, kind: str, options: Options, links: Iterable[Link] = ()) -> None:
        self.kind = kind
        self.options = options
        self.links = list(links)
        self.shape_dice = Dice(options.seed, "shape")
        self.member_dice = Dice(options.seed, "members")
        self._capacity_dice = Dice(options.seed, "capacities")
        self._taken = {node for link in self.links for node in link.between}
        self._next_host = 0
        self._sessions: list[tuple[str, Sequence[str]]] = []

    def link(
        self, a: str, b: str, *, capacity_mbps: float | None = None, delay_s: float | None = None
    ) -> None:
        options = self.options
        entry: dict[str, Any] = {
            "between": (a, b),
            "capacity": capacity_mbps or options.draw_capacity_mbps(self._capacity_dice),
            "delay": f"{options.delay if delay_s is None else delay_s}s",
            "duplex": options.duplex,
        }
        self.links.append(Link(**entry))

    def host(self, router: str, *, capacity_mbps: float | None = None) -> str:
        """A new host on an access link of its own."""
        while (name := f"h{self._next_host}") in self._taken:
            self._next_host += 1
        self._taken.add(name)
        self.link(router, name, capacity_mbps=capacity_mbps)
        return name

    def session(self, source: str, receivers: Sequence[str]) -> None:
        self._sessions.append((source, receivers))

    def scatter_sessions(self, routers: Sequence[str]) -> None:
        """Give every source and member a host, on a router of its own while there are enough."""
        size = self.options.members + 1
        places = self.member_dice.deal(routers, size * self.options.sessions)
        hosts = [self.host(router) for router in places]
        for first in range(0, len(hosts), size):
            self.session(hosts[first], hosts[first + 1 : first + size])

    def scenario(self) -> Scenario:
        options = self.options
        tree = {"tree": "nearest", "max_degree": options.max_degree}
        limits = {"min": options.min, "max": options.max}
        sessions = [
            {
                "name": "stream" if len(self._sessions) == 1 else f"s{number}",
                "source": source,
                "delivery": options.delivery,
                **(tree if options.delivery == "overlay" else {}),
                "receivers": [
                    {"host": host, "join": f"{options.join_s(index)}s", **limits}
                    for index, host in enumerate(hosts)
                ],
            }
            for number, (source, hosts) in enumerate(self._sessions, 1)
        ]
        last_phase_s = options.join_interval if options.members > 1 else 0.0
        duration_s = options.join_s(options.members) if last_phase_s else _DURATION_S
        keys: dict[str, Any] = {
            "name": options.name or self.kind,
            "links": self.links,
            "sessions": sessions,
            "packet_size": options.packet_size or self._frame_bytes(),
            "duration": f"{options.duration or duration_s}s",
            "seed": options.seed,
        }
        return Scenario(**keys)

    def _frame_bytes(self) -> int:
        """The smallest frames that two cores can carry. Where none will do, ordinary ones."""
        routes = Routes(self.links)
        pairs = [(source, host) for source, hosts in self._sessions for host in hosts]
        sample = pairs[:: max(1, len(pairs) // _SAMPLED_FLOWS)]
        load_mbps: Counter[tuple[str, str]] = Counter()
        for source, host in sample:
            channels = routes.channels(routes.route(source, host))
            narrowest_mbps = min(routes.links[a][b].capacity_mbps for a, b in channels)
            load_mbps.update(dict.fromkeys(channels, min(narrowest_mbps, self.options.max or 1e9)))
        hops_mbps = sum(
            min(load, routes.links[a][b].capacity_mbps) for (a, b), load in load_mbps.items()
        )
        bytes_per_s = hops_mbps * 125_000 * len(pairs) / len(sample)
        fitting = (size for size in _FRAME_SIZES_BYTES if bytes_per_s / size <= _PACKET_HOPS_PER_S)
        return next(fitting, _FRAME_SIZES_BYTES[-1 if len(pairs) <= 50 else 0])

"""Collects a generator's links and hosts, and makes a scenario of them."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from hostapps.units import bytes_per_s
from topologies.entries.link import Link, Reverse
from topologies.generators._options import Options
from topologies.generators._rng import Rng, round_to_3_digits
from topologies.limits import MAX_FRAME_BYTES
from topologies.model.scenario import Scenario
from topologies.routing.routes import Routes

_FRAME_SIZES_BYTES = (1500, 3000, 6000, MAX_FRAME_BYTES)
"""The sizes to choose from. The cost of emulation goes by packets, so larger frames lower it."""
_MAX_PACKET_HOPS_PER_S = 25_000
"""About half of what the user-space delay line carries on two cores."""
_SAMPLED_FLOWS = 20
"""About how many flows the load is estimated from, as routing them all would be slow."""
_MAX_JUMBO_FLOWS = 50
"""If no size is enough, a scenario with more flows is taken to be for `sim`, and keeps 1500."""
_DEFAULT_DURATION_S = 20.0
"""As in a scenario file."""


class ScenarioBuilder:
    """A scenario under construction, which starts with `links`.

    The network's shape, its capacities and its members each have their own random sequence, so an
    option that changes one of them leaves the others as they were.
    """

    def __init__(self, kind: str, options: Options, links: Iterable[Link] = ()) -> None:
        self.kind = kind
        self.options = options
        self.links = list(links)
        self.shape_rng = Rng(options.seed, "shape")
        self.member_rng = Rng(options.seed, "members")
        self._capacity_rng = Rng(options.seed, "capacities")
        self._taken = {node for link in self.links for node in link.between}
        self._next_host = 0
        self._access_links: dict[str, int] = {}
        """For each added host, the index of its link in `links`."""
        self._sessions: list[tuple[str, Sequence[str]]] = []

    def add_link(
        self, a: str, b: str, *, capacity_mbps: float | None = None, delay_s: float | None = None
    ) -> None:
        """Link two nodes. By default the capacity is drawn, and the delay is the option's."""
        options = self.options
        entry: dict[str, Any] = {
            "between": (a, b),
            "capacity": capacity_mbps or options.draw_capacity_mbps(self._capacity_rng),
            "delay": f"{options.delay if delay_s is None else delay_s}s",
            "duplex": options.duplex,
        }
        self.links.append(Link(**entry))

    def add_host(self, router: str, *, capacity_mbps: float | None = None) -> str:
        """Add a host on an access link to `router`, and return its name."""
        while (name := f"h{self._next_host}") in self._taken:
            self._next_host += 1
        self._taken.add(name)
        self._access_links[name] = len(self.links)
        self.add_link(router, name, capacity_mbps=capacity_mbps)
        return name

    def add_session(self, source: str, receivers: Sequence[str]) -> None:
        """Add a session, and slow its members' access links upwards if `uplink` says so."""
        self._sessions.append((source, receivers))
        for host in receivers if self.options.uplink < 1 else ():
            if (index := self._access_links.get(host)) is None:
                continue  # One of the network's own hosts, whose link stays as it is.
            link = self.links[index]
            uplink = Reverse(capacity=round_to_3_digits(self.options.uplink * link.capacity_mbps))
            self.links[index] = link.model_copy(update={"reverse": uplink})

    def add_random_sessions(self, routers: Sequence[str]) -> None:
        """Add the sessions, with a new host for each source and member, on random routers."""
        size = self.options.members + 1
        places = self.member_rng.sample(routers, size * self.options.sessions)
        hosts = [self.add_host(router) for router in places]
        for first in range(0, len(hosts), size):
            self.add_session(hosts[first], hosts[first + 1 : first + size])

    def build(self, notes: Sequence[str] = ()) -> Scenario:
        """The checked scenario of the links and sessions added so far."""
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
        duration_s = options.join_s(options.members) if last_phase_s else _DEFAULT_DURATION_S
        keys: dict[str, Any] = {
            "name": options.name or self.kind,
            "links": self.links,
            "sessions": sessions,
            "packet_size": options.packet_size or self._choose_frame_bytes(),
            "duration": f"{options.duration or duration_s}s",
            "seed": options.seed,
            **({"notes": notes} if notes else {}),
        }
        return Scenario(**keys)

    def _choose_frame_bytes(self) -> int:
        """The smallest frame size at which two cores can emulate the estimated load.

        The estimate gives each sampled flow the rate of its narrowest link, caps each link's load
        at its capacity, and scales the sum over the links up to all flows.
        """
        routes = Routes(self.links)
        pairs = [(source, host) for source, hosts in self._sessions for host in hosts]
        sample = pairs[:: max(1, len(pairs) // _SAMPLED_FLOWS)]
        load_mbps: Counter[tuple[str, str]] = Counter()
        for source, host in sample:
            channels = routes.channels(routes.route(source, host))
            narrowest_mbps = min(routes.links[a][b].capacity_mbps for a, b in channels)
            rate_mbps = min(narrowest_mbps, self.options.max or math.inf)
            load_mbps.update(dict.fromkeys(channels, rate_mbps))
        hops_mbps = sum(
            min(load, routes.links[a][b].capacity_mbps) for (a, b), load in load_mbps.items()
        )
        byte_hops_per_s = bytes_per_s(hops_mbps) * len(pairs) / len(sample)
        fitting = (
            size for size in _FRAME_SIZES_BYTES if byte_hops_per_s / size <= _MAX_PACKET_HOPS_PER_S
        )
        return next(fitting, _FRAME_SIZES_BYTES[-1 if len(pairs) <= _MAX_JUMBO_FLOWS else 0])

"""The networks that the papers describe, as scenarios.

Where a function takes `phase_s`, that is the time between changes of membership, or the whole run
if there are none.
"""

import math
from collections.abc import Callable, Sequence
from itertools import combinations, product
from random import Random
from typing import Any

from topologies import Scenario, load

Entry = dict[str, Any]
"""A link or a session, with the keys that it has in a scenario file."""

_JUMBO_FRAME_BYTES = 9014
"""An MTU of 9,000. Ten flows of up to 35 Mbit/s then make few enough packets for real time."""
_SARKAR_UTILIZATION = 0.9
"""The fraction of capacity that links plan for in Sarkar's simulations."""
_SARKAR_QUEUE_PACKETS = 2000
"""Long, because Sarkar's algorithm assumes that no rate packet is lost."""


def link(a: str, b: str, capacity_mbps: float, delay: str = "1ms") -> Entry:
    return {"between": (a, b), "capacity": capacity_mbps, "delay": delay}


def session(
    name: str, source: str, hosts: Sequence[str], delivery: str = "single-rate", **each: object
) -> Entry:
    """A session whose receivers all have the keys in `each`."""
    receivers = [{"host": host, **each} for host in hosts]
    return {"name": name, "source": source, "delivery": delivery, "receivers": receivers}


def network(links: Sequence[Entry], sessions: Sequence[Entry], **keys: object) -> Scenario:
    return Scenario.model_validate({"links": links, "sessions": sessions, **keys})


def bundled(name: str, **keys: object) -> Callable[[float], Scenario]:
    """A bundled scenario with the settings `keys`, as a function of its duration in seconds."""
    return lambda phase_s: load(name, {**keys, "duration": f"{phase_s}s"})


def ten_members(phase_s: float = 60, first: int = 1, last: int = 10) -> Scenario:
    """Cui's Fig. 5, on the star that Table IX implies.

    In both rows of that table, flows 1, 2, 5 and 6 add up to 87.31 Mbit/s, so that is the server's
    link. Flow 4 alone stops at 25.19, so that is its own. The `first` members are there from the
    start, and the rest, up to `last`, join one in each phase.
    """
    parents = [0, 0, 2, 1, 0, 0, 2, 3, 5, 3]
    capacities_mbps = {0: 87.31, 4: 25.19}
    links = [link("r", f"h{n}", capacities_mbps.get(n, 100), "1.2ms") for n in range(11)]
    members = [
        {"host": f"h{n}", "parent": f"h{parent}", "join": f"{max(0, n - first) * phase_s}s"}
        | {"min": 1, "max": 35}
        for n, parent in enumerate(parents[:last], 1)
    ]
    stream = {"name": "stream", "source": "h0", "receivers": members}
    duration = f"{(last + 1 - first) * phase_s}s"
    return network(
        links, [stream], name="ten-members", duration=duration, packet_size=_JUMBO_FRAME_BYTES
    )


def two_groups(phase_s: float, layers_mbps: Sequence[float], *, changing: bool) -> Scenario:
    """Kar's Fig. 3. A receiver's maximum is the capacity of its own link.

    With `changing`, two receivers join and two leave, as in Sec. VII.
    """
    scenario = load("two-groups")
    capacities_mbps = {each.between[1]: each.capacity_mbps for each in scenario.links}
    settings: Entry = {"sessions.*.layers": list(layers_mbps), "duration": f"{phase_s}s"}
    for group, host in ((g.name, r.host) for g in scenario.sessions for r in g.receivers):
        settings[f"sessions.{group}.receivers.{host}.max"] = capacities_mbps[host]
    if changing:  # The paper's r5 and r4 join, and r2 and r6 leave.
        changes = ["blue.receivers.h5.join", "red.receivers.h4.join"]
        changes += ["red.receivers.h2.leave", "blue.receivers.h2.leave"]
        settings |= {f"sessions.{key}": f"{n * phase_s}s" for n, key in enumerate(changes, 1)}
        settings["duration"] = f"{5 * phase_s}s"
    return load(scenario, settings)


def star(capacities_mbps: Sequence[float], unicasts: int) -> Scenario:
    """Shapiro's Fig. 5: a tree over a star, and unicast sessions to its first receivers."""
    hosts = [f"h{n}" for n in range(len(capacities_mbps))]
    links = [link("s", "r", 1000), *map(link, "r" * len(hosts), hosts, capacities_mbps)]
    sessions = [session("tree", "s", hosts, utility="min-delay")]
    sessions += [session(f"to-{h}", "s", [h], utility="min-delay") for h in hosts[:unicasts]]
    return network(links, sessions)


def crowded_leaves(phase_s: float, receivers: int) -> Scenario:
    """A two-level tree with a unicast session on every last link. All get 4 Mbit/s, 56 packets/s.

    With R receivers the tree's price is R/4, so it grows with the receivers while each link's stays
    the same.
    """
    routers = [f"r{index}" for index in range(math.isqrt(receivers))]
    hosts = {f"h{index}": routers[index % len(routers)] for index in range(receivers)}
    links = [link("s", "root", 32), *(link("root", router, 32) for router in routers)]
    links += [link(router, host, 8) for host, router in hosts.items()]
    sessions = [session("tree", "s", list(hosts), max=8)]
    sessions += [session(f"to-{host}", router, [host], max=8) for host, router in hosts.items()]
    return network(links, sessions, name="crowded-leaves", duration=f"{phase_s}s", packet_size=9000)


def ten_nodes(phase_s: float, trees: str, *, changing: bool = False) -> Scenario:
    """Sarkar's Fig. 2, whose caption implies 18 one-way links.

    `trees` lists the sessions: `a:bc` is one from node a to nodes b and c. With `changing`, one
    receiver joins and two leave, as in Fig. 6.
    """
    edges = {"ab": 8, "bc": 6, "bd": 7, "de": 5, "df": 8, "fg": 4, "fh": 6, "ci": 3, "hj": 5}
    links = [link(ends[0], ends[1], mbps, "0") for ends, mbps in edges.items()]
    sessions = [
        session(f"s{number}", tree[0], tree[2:], "multirate")
        for number, tree in enumerate(trees.split())
    ]
    if changing:
        for n, (number, change) in enumerate([(1, "join"), (5, "leave"), (4, "leave")], 1):
            sessions[number]["receivers"][-1][change] = f"{n * phase_s}s"
    duration = f"{phase_s * (4 if changing else 1)}s"
    return _sarkar_network(links, sessions, name="ten-nodes", duration=duration, packet_size=800)


def grid(phase_s: float) -> Scenario:
    """Sarkar's Fig. 5: 100 nodes, linked with probability exp(2 (1 − distance)); 84 receivers."""
    random = Random(1).random  # The one method whose sequence no Python version changes.
    points = {f"n{x}{y}": (x, y) for x, y in product(range(10), repeat=2)}
    distances = {(a, b): math.dist(points[a], points[b]) for a, b in combinations(points, 2)}
    links = [
        link(a, b, round(2 + 8 * random(), 1), f"{distance:.2f}ms")
        for (a, b), distance in distances.items()
        if random() < math.exp(2 * (1 - distance))
    ]
    sessions = []
    for number, size in enumerate([9] * 4 + [8] * 6):
        source, *hosts = sorted(points, key=lambda _: random())[: size + 1]
        sessions.append(session(f"s{number}", source, hosts, "multirate"))
    return _sarkar_network(links, sessions, name="grid", duration=f"{phase_s}s")


def _sarkar_network(links: Sequence[Entry], sessions: Sequence[Entry], **keys: object) -> Scenario:
    queued = [each | {"queue": _SARKAR_QUEUE_PACKETS} for each in links]
    return network(queued, sessions, utilization=_SARKAR_UTILIZATION, **keys)

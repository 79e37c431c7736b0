"""Random snapshots that are hard on a solver, and the definitions to hold its answers against."""

import math
from contextlib import suppress
from itertools import pairwise
from random import Random

import numpy as np

from emulation.optimum import check_minimums, solve_snapshot
from topologies.errors import InputError
from topologies.model.scenario import Choice, Scenario
from topologies.model.timeline import Timeline

DELIVERIES = ("overlay", "multirate", "single-rate")


def snapshot_of(links, sessions, **keys):
    """`links` maps "a b" to a capacity, or to more keys; `sessions` are entries of a scenario."""
    entries = [
        {"between": ends.split()} | (link if isinstance(link, dict) else {"capacity": link})
        for ends, link in links.items()
    ]
    return Timeline(Scenario(links=entries, sessions=sessions, **keys)).snapshot(0)


def session(name, source, delivery, *receivers, **keys):
    receivers = [r if isinstance(r, dict) else {"host": r} for r in receivers]
    return {"name": name, "source": source, "delivery": delivery, "receivers": receivers} | keys


def random_snapshot(
    seed, *, nodes=12, sessions=3, members=5, deliveries=DELIVERIES, spread=100, unit=1,
    alphas=(1,), bounds=False, ties=False,
):  # fmt: skip
    """With `ties`, all numbers come from a few round ones, which makes optima degenerate.

    An α of 0 stands for `log1p`. Minimum rates may be more than the links can carry.
    """
    random = Random(seed)

    def rate():
        return unit * (random.choice([1, 2, 4]) if ties else spread ** random.random())

    def receiver(host):
        alpha = random.choice(alphas)
        entry = {"utility": "alpha-fair", "alpha": alpha} if alpha else {"utility": "log1p"}
        entry |= {"host": host, "weight": 1 if ties else 4 ** random.uniform(-1, 1)}
        if bounds and random.random() < 0.2:
            entry["min"] = unit * (random.choice([0.25, 0.5, 1]) if ties else random.random() / 2)
        if bounds and random.random() < 0.2:
            entry["max"] = rate() / 2 if "min" not in entry else entry["min"] * random.randint(1, 2)
        return entry

    pairs = [(random.randrange(node), node) for node in range(1, nodes)]
    pairs += [sorted(random.sample(range(nodes), 2)) for _ in range(nodes // 5)]
    links = {
        f"n{a} n{b}": {"capacity": rate(), "duplex": random.choice(["full", "shared"])}
        for a, b in pairs
    }
    entries = []
    for number in range(sessions):
        delivery = random.choice(deliveries)
        size = members if sessions == 1 else random.randint(1, members)
        hosts = [f"n{node}" for node in random.sample(range(nodes), size + 1)]
        receivers = [receiver(host) for host in hosts[1:]]
        if delivery == "overlay":
            reach = random.choice([1, 3, size])
            for index, entry in enumerate(receivers, 1):
                entry["parent"] = hosts[random.randrange(max(0, index - reach), index)]
            random.shuffle(receivers)
        entries.append(session(f"s{number}", hosts[0], delivery, *receivers))
    return snapshot_of(links, entries)


def feasible_snapshots(how_many, **shape):
    """The first random snapshots whose minimum rates can be met."""
    snapshots = []
    for seed in range(10 * how_many):
        with suppress(InputError):
            snapshot = random_snapshot(seed, **shape)
            check_minimums(snapshot)
            snapshots.append(snapshot)
        if len(snapshots) == how_many:
            return snapshots
    raise AssertionError("too few snapshots are feasible")


def rates_of(snapshot, **objective):
    return list(solve_snapshot(snapshot, Choice(**objective)).rates_mbps.values())


def key_of(flow):
    return flow.session.name, flow.receiver.host


def linear_form(snapshot):
    """The feasible set, written without the product's model, as unknowns, A and b of A x <= b.

    The unknowns are the receivers' keys, and a (session, hop) for each hop of a multicast tree.
    """
    rows = []
    loads = {channel: {} for channel in snapshot.available_mbps}
    first = {}
    for flow in snapshot.flows:
        key, name, delivery = key_of(flow), flow.session.name, flow.session.delivery
        rows.append(({key: -1}, -flow.receiver.min_mbps))
        if flow.receiver.ceiling_mbps < math.inf:
            rows.append(({key: 1}, flow.receiver.ceiling_mbps))
        if delivery == "overlay" and flow.sender != flow.session.source:
            rows.append(({key: 1, (name, flow.sender): -1}, 0))
        if delivery == "single-rate" and first.setdefault(name, key) != key:
            rows += [({key: 1, first[name]: -1}, 0), ({key: -1, first[name]: 1}, 0)]
        for hop in pairwise(flow.route):
            load = loads[snapshot.routes.channel(*hop)]
            if delivery == "overlay":
                load[key] = load.get(key, 0) + 1
            else:
                load[name, hop] = 1
                rows.append(({key: 1, (name, hop): -1}, 0))
    rows += [(load, snapshot.available_mbps[channel]) for channel, load in loads.items()]
    keys = list(dict.fromkeys([*map(key_of, snapshot.flows), *(k for row, _ in rows for k in row)]))
    matrix = np.array([[row.get(key, 0) for key in keys] for row, _ in rows])
    return keys, matrix, np.array([limit for _, limit in rows])

"""How a run's nodes share processes and let work gather, as waking costs more than a packet."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from emulation.engines.interface import usable_cores
from emulation.engines.mininet.load import most_packets_per_s
from emulation.planning.deployment import Deployment
from hostapps.sockets.loop import GRACE_S, Batching

_LIGHT = Batching(packets_s=0.002, timers_s=0.0009, grace_s=GRACE_S)
_CROWDED = Batching(packets_s=0.004, timers_s=0.002, grace_s=0.016)
_OWN_PROCESSES_PER_CORE = 8
_MOST_NODES_IN_A_PROCESS = 64
_GATED_FROM_PACKET_HOPS = 15_000
_GATED_S_PER_PACKET_HOP = 0.25e-6
"""The batch grows with the packet-hops a second that each core may have to move."""
_LONGEST_BATCH_S = 0.008
_IDLE_NODE_PACKETS_PER_S = 300
"""A node's timers and control traffic cost about as much as this."""


class Workload(NamedTuple):
    processes: list[tuple[str, ...]]
    """The nodes of each."""
    batching: Batching
    is_heavy: bool
    """With many nodes or many packets, so that it needs all that the processors give."""
    gated: bool = False
    """Whether routers keep their links' queues themselves: see `gates`."""


def plan_workload(deployment: Deployment, has_other_traffic: bool) -> Workload:
    cores = usable_cores()
    loads = most_packets_per_s(deployment)
    packet_hops = sum(loads.values())
    # A gate sees only what its router sends.
    may_gate = deployment.protocol.router and not has_other_traffic
    if may_gate and packet_hops > _GATED_FROM_PACKET_HOPS:
        wanted_s = packet_hops / cores * _GATED_S_PER_PACKET_HOP
        batch_s = min(max(_CROWDED.packets_s, wanted_s), _LONGEST_BATCH_S)
        batching = Batching(batch_s, batch_s, max(_CROWDED.grace_s, 3 * batch_s))
        return Workload(_share(deployment, loads, cores + 1), batching, is_heavy=True, gated=True)
    if len(deployment.plans) > _OWN_PROCESSES_PER_CORE * cores:
        return Workload(_share(deployment, loads, cores), _CROWDED, is_heavy=True)
    return Workload([(node,) for node in deployment.plans], _LIGHT, is_heavy=False)


def name_process(nodes: Sequence[str]) -> str:
    if len(nodes) == 1:
        return f"node {nodes[0]!r}"
    return f"the process of node {nodes[0]!r} and {len(nodes) - 1} more"


def _share(
    deployment: Deployment, loads: Mapping[tuple[str, str], float], count: int
) -> list[tuple[str, ...]]:
    """Deal the nodes out, the busiest first, each to the process that has least to do.

    The first source, which may do long work as a server, and those that crash have their own.
    """
    scenario = deployment.scenario
    alone = {scenario.sessions[0].source, *(event.crash for event in scenario.events)}
    work = Counter({n: _IDLE_NODE_PACKETS_PER_S for n in deployment.plans if n not in alone})
    for (sender, receiver), packets_per_s in loads.items():
        for node, cost in ((sender, 2), (receiver, 1)):
            if node in work:
                work[node] += round(cost * packets_per_s)
    count = min(max(count, math.ceil(len(work) / _MOST_NODES_IN_A_PROCESS)), len(work))
    shares: list[list[str]] = [[] for _ in range(count)]
    totals = [0] * count
    for node, amount in work.most_common():
        least = totals.index(min(totals))
        shares[least].append(node)
        totals[least] += amount
    return [(node,) for node in deployment.plans if node in alone] + list(map(tuple, shares))

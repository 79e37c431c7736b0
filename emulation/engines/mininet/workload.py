"""Plans how a run's nodes share processes, and for how long a busy process lets work gather.

Waking a process costs far more than moving a packet. The larger a run, the more it therefore trades
exact timing for fewer wake-ups:

    light     one process for each node, and short batches
    crowded   many nodes: about one process for each core
    shaped    much multicast: as crowded, with long batches, and routers shape links in user space

A *batch* is the time for which packets or timers may gather before the process serves them. Crowded
and shaped runs are both called *heavy*. A *packet-hop* is one packet crossing one link.

A run that is slowed down has fewer packets in a real second, and so is less likely to be shaped.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

from emulation.engines.cores import usable_cores
from emulation.engines.mininet.load import Hop, peak_packets_per_s, useful_cores
from emulation.planning.deployment import Deployment
from hostapps.sockets.loop import GRACE_S, Batching
from topologies.routing.routes import Channel

_LIGHT = Batching(packet_wait_s=0.002, timer_wait_s=0.0009, grace_s=GRACE_S)
"""Batches well inside the 4 ms depth of a link's token bucket, which absorbs them."""
_CROWDED = _LIGHT._replace(grace_s=0.016)
"""The grace period is longer, because a node also waits for the others in its process."""
_MAX_PROCESSES_PER_CORE = 8
"""With more nodes than this for each core, switching between processes would delay them all."""
_MAX_NODES_PER_PROCESS = 64
"""Each node has several descriptors, and `select` takes only those below 1024."""
_MIN_USER_SHAPER_PACKET_HOPS = 15_000
"""From this many packet-hops a second, HTB's timer interrupts, at about 35 µs each, could take half
a core."""
_BATCH_S_PER_PACKET_HOP = 0.25e-6
"""With user-space shaping, the batch grows with the load on each core.

It is 4 ms up to 16,000 packet-hops a second for each core, and reaches 8 ms at 32,000.
"""
_MIN_BATCH_S = 0.004
"""In real time. With shorter batches, waking up would cost more than the packets."""
_MAX_BATCH_S = 0.008
"""A batch adds to the delay of every hop and makes traffic bursty, so it must not grow for ever."""
_GRACE_BATCHES = 3
"""Work waits for a batch by design, so it counts as late only after several."""
_SENDING_COST = 2
"""The work of sending a packet, where receiving one is 1: packets are read many at a time."""
_IDLE_NODE_PACKETS_PER_S = 300
"""A node's timers and control traffic cost about as much as this."""
_FRAMES_PER_LINE_PROCESS = 50_000
"""Frames a second that take about half a core in the delay line, with the kernel's work on them."""

_Item = TypeVar("_Item")


class Workload(NamedTuple):
    """How a run's nodes are spread over processes, and how those serve them."""

    processes: list[tuple[str, ...]]
    """The nodes of each process."""
    batching: Batching
    is_heavy: bool
    """Whether the run has so many nodes or packets that it needs all the processors' time."""
    has_user_shaper: bool = False
    """Whether routers shape their links in their own processes: see `process.shaper`."""
    line_shares: Mapping[Channel, int] = {}
    """Which of the delay line's processes serves a channel. The first, 0, has all not named."""

    @property
    def line_processes(self) -> int:
        return 1 + max(self.line_shares.values(), default=0)


def plan_workload(deployment: Deployment, has_other_traffic: bool, slowdown: float = 1) -> Workload:
    """Choose the kind of run. Other traffic is cross traffic, TCP flows and commands."""
    cores = usable_cores()
    loads = peak_packets_per_s(deployment)
    packet_hops_per_s = sum(loads.values()) / slowdown
    # A user-space shaper sees only what its router agent sends, so that must be all the traffic.
    can_shape = deployment.protocol.router and not has_other_traffic
    if can_shape and packet_hops_per_s > _MIN_USER_SHAPER_PACKET_HOPS:
        wanted_s = packet_hops_per_s / cores * _BATCH_S_PER_PACKET_HOP
        real_s = min(max(_MIN_BATCH_S, wanted_s), _MAX_BATCH_S)
        batch_s = max(real_s / slowdown, _LIGHT.packet_wait_s)
        batching = Batching(batch_s, batch_s, max(_CROWDED.grace_s, _GRACE_BATCHES * batch_s))
        return Workload(
            _assign_nodes(deployment, loads, cores + 1),
            batching,
            is_heavy=True,
            has_user_shaper=True,
        )
    # Most multicast bypasses the delay line, and the load of other traffic is not known here.
    is_unicast = not (deployment.protocol.router or has_other_traffic)
    shares = _share_delay_line(deployment, loads, slowdown) if is_unicast else {}
    if len(deployment.plans) > _MAX_PROCESSES_PER_CORE * cores:
        processes = _assign_nodes(deployment, loads, cores)
        return Workload(processes, _CROWDED, is_heavy=True, line_shares=shares)
    processes = [(node,) for node in deployment.plans]
    return Workload(processes, _LIGHT, is_heavy=bool(shares), line_shares=shares)


def name_process(nodes: Sequence[str]) -> str:
    """What messages call the process of these nodes."""
    if len(nodes) == 1:
        return f"node {nodes[0]!r}"
    return f"the process of node {nodes[0]!r} and {len(nodes) - 1} more"


def _assign_nodes(
    deployment: Deployment, loads: Mapping[Hop, float], count: int
) -> list[tuple[str, ...]]:
    """Spread the nodes over about `count` processes.

    Some nodes get a process of their own besides: the first source, which may do long work as a
    server, and those that are to crash, since a crash kills the process.
    """
    scenario = deployment.scenario
    alone = {scenario.sessions[0].source, *(event.crash for event in scenario.events)}
    work = Counter({n: _IDLE_NODE_PACKETS_PER_S for n in deployment.plans if n not in alone})
    for (sender, receiver), packets_per_s in loads.items():
        for node, cost in ((sender, _SENDING_COST), (receiver, 1)):
            if node in work:
                work[node] += round(cost * packets_per_s)
    groups = _spread(work, max(count, math.ceil(len(work) / _MAX_NODES_PER_PROCESS)))
    return [(node,) for node in deployment.plans if node in alone] + list(map(tuple, groups))


def _share_delay_line(
    deployment: Deployment, loads: Mapping[Hop, float], slowdown: float
) -> dict[Channel, int]:
    """Spread the channels over several processes, if one would be too busy and there are cores."""
    work: Counter[Channel] = Counter()
    for hop, packets_per_s in loads.items():
        work[deployment.routes.channel(*hop)] += round(packets_per_s / slowdown)
    count = min(math.ceil(work.total() / _FRAMES_PER_LINE_PROCESS), useful_cores())
    groups = _spread(work, max(count, 1))
    return {channel: share for share, group in enumerate(groups[1:], 1) for channel in group}


def _spread(work: Counter[_Item], count: int) -> list[list[_Item]]:
    """Divide items among up to `count` groups: the largest first, each to the least loaded."""
    groups: list[list[_Item]] = [[] for _ in range(min(count, len(work)))]
    totals = [0] * len(groups)
    for item, amount in work.most_common():
        least = totals.index(min(totals))
        groups[least].append(item)
        totals[least] += amount
    return groups

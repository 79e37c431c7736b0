"""How long a run's nodes let work gather. Waking a process costs far more than a packet does."""

import os

from emulation.deployment import Deployment
from emulation.mininet_engine.load import most_packet_hops
from hostapps.sockets.loop import GRACE_S, Batching

_SHORTEST_S, _LONGEST_S, _LONGEST_GATED_S = 0.002, 0.004, 0.008
_WAKINGS_PER_CORE = 3000
_TIMERS_S = 0.0009
_LEAST_SLACK_S = 0.003
_GATED_FROM_PACKET_HOPS = 15_000
_GATED_S_PER_PACKET_HOP = 0.25e-6
"""The batch grows with the packet-hops a second that each core may have to move."""


def plan_batching(deployment: Deployment, has_other_traffic: bool) -> tuple[Batching, bool]:
    """Also whether routers keep their links' queues themselves: see `gates`."""
    cores = len(os.sched_getaffinity(0))
    affordable_s = len(deployment.plans) / (_WAKINGS_PER_CORE * cores)
    batch_s = min(max(affordable_s, _SHORTEST_S), _LONGEST_S)
    # A gate sees only what its router sends.
    if deployment.protocol.router and not has_other_traffic:
        packet_hops = most_packet_hops(deployment)
        if packet_hops > _GATED_FROM_PACKET_HOPS:
            wanted_s = packet_hops / cores * _GATED_S_PER_PACKET_HOP
            batch_s = min(max(batch_s, wanted_s), _LONGEST_GATED_S)
            # A gate's bucket takes two batches, and a node may wait out one before it is late.
            return Batching(batch_s, batch_s, 3 * batch_s), True
    return Batching(batch_s, _TIMERS_S, max(GRACE_S, batch_s + _LEAST_SLACK_S)), False

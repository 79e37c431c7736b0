"""Whether a run asks for more packets than this machine can move."""

import os
from collections.abc import Iterable, Mapping
from itertools import pairwise

from emulation.deployment import Deployment
from hostapps.units import bytes_per_s
from topologies.timeline import Snapshot

_PACKET_HOPS_PER_CORE = 20_000
"""A second, with agents and delay line: see `python -m tests.benchmarks.packet_hops`."""
_MULTICAST_COST = 0.6
"""Of a hop, as multicast skips the delay line, and under load tc's timers."""
_MOST_USEFUL_CORES = 4
"""The delay line is one process, so more cores than this add little."""
_TCP_FRAME_BYTES = 1514
_TCP_PACKETS_PER_SEGMENT = 1.5  # Every second segment is acknowledged.


def packet_hop_limit() -> int:
    """Roughly how many packets a second can cross links, summed over all links."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
    return _PACKET_HOPS_PER_CORE * min(cores, _MOST_USEFUL_CORES)


def load_warning(
    deployment: Deployment, phases: Iterable[tuple[Snapshot, Mapping[tuple[str, str], float]]]
) -> str | None:
    """A warning if the busiest phase, at the given rates by (session, host), is too much."""
    streams = max((_stream_mbps(*phase) for phase in phases), default=0.0)
    timeline, scenario = deployment.timeline, deployment.scenario
    cross = max(sum(timeline.cross_traffic_mbps(t).values()) for t, _ in timeline.phases())
    needed = bytes_per_s(streams + cross) / scenario.frame_bytes + _tcp_packet_hops(deployment)
    limit = packet_hop_limit()
    if deployment.protocol.router and not (cross or scenario.tcp_flows):
        limit = round(limit / _MULTICAST_COST / 1000) * 1000
    if needed <= limit:
        return None
    return (
        f"this run asks for about {needed:,.0f} packet-hops a second, and a machine of this size "
        f"carries roughly {limit:,}, so it may well be marked not valid. Divide the capacities by "
        f"{-(-needed // limit):.0f}, raise packet_size, or use `--engine sim`."
    )


def most_packet_hops(deployment: Deployment) -> float:
    """A second, as if each receiver had its narrowest link to itself."""
    timeline = deployment.timeline
    most_mbps = 0.0
    for start_s, _ in timeline.phases():
        snapshot = timeline.snapshot(start_s)
        rates_mbps = {
            (flow.session.name, flow.receiver.host): min(
                flow.receiver.ceiling_mbps,
                *(snapshot.available_mbps[c] for c in snapshot.routes.channels(flow.route)),
            )
            for flow in snapshot.flows
        }
        most_mbps = max(most_mbps, _stream_mbps(snapshot, rates_mbps))
    return bytes_per_s(most_mbps) / deployment.scenario.frame_bytes


def _stream_mbps(snapshot: Snapshot, rates_mbps: Mapping[tuple[str, str], float]) -> float:
    """Summed over all hops. A multicast tree crosses a hop once, and an overlay once a flow."""
    loads: dict[tuple[object, ...], float] = {}
    for flow in snapshot.flows:
        session, host = flow.session.name, flow.receiver.host
        for hop in pairwise(flow.route):
            copy = (session, host if flow.session.delivery == "overlay" else None, hop)
            loads[copy] = max(loads.get(copy, 0.0), rates_mbps[session, host])
    return sum(loads.values())


def _tcp_packet_hops(deployment: Deployment) -> float:
    """As if each flow had its narrowest link to itself, but no link carried more than it can."""
    routes = deployment.routes
    capacities_mbps = deployment.timeline.capacities_mbps(0.0)
    loads: dict[tuple[str, str], float] = {}
    for flow in deployment.scenario.tcp_flows:
        channels = routes.channels(routes.route(flow.source, flow.destination))
        narrowest_mbps = min(capacities_mbps[channel] for channel in channels)
        for channel in channels:
            loads[channel] = min(loads.get(channel, 0.0) + narrowest_mbps, capacities_mbps[channel])
    return bytes_per_s(sum(loads.values())) / _TCP_FRAME_BYTES * _TCP_PACKETS_PER_SEGMENT

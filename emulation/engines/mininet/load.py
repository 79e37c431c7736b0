"""Estimates a run's load, to warn when it is more than this machine can carry.

A packet-hop is one packet crossing one link. Processor time goes with the number of packets and
hardly with their size, so load is counted in packet-hops a second.
"""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise

from emulation.engines.interface import usable_cores
from emulation.planning.deployment import Deployment
from hostapps.units import bytes_per_s
from topologies.model.timeline import Snapshot

_PACKET_HOPS_PER_CORE_PER_S = 20_000
"""What a core carries in a second, with agents and delay line: see the benchmark `packet_hops`."""
_MULTICAST_COST = 0.6
"""The cost of a multicast hop, where a unicast hop costs 1.

It is cheaper because it bypasses the delay line, and under load HTB's timers too.
"""
_MAX_USEFUL_CORES = 4
"""The delay line is one process, so more cores than this add little."""
_MAX_PHASES_EXAMINED = 20
"""A scenario may have a phase for each member. Evenly spaced ones are enough for an estimate."""
_TCP_FRAME_BYTES = 1514
"""A full segment at Ethernet's MTU of 1500."""
_TCP_PACKETS_PER_SEGMENT = 1.5  # Every second segment is acknowledged.

Hop = tuple[str, str]
"""A sending node and its neighbour."""


def packet_hop_limit() -> int:
    """Roughly how many packets a second can cross links, summed over all links."""
    return _PACKET_HOPS_PER_CORE_PER_S * min(usable_cores(), _MAX_USEFUL_CORES)


def load_warning(
    deployment: Deployment, phases: Iterable[tuple[Snapshot, Mapping[tuple[str, str], float]]]
) -> str | None:
    """A warning if the busiest phase needs more packet-hops than the machine carries, or None.

    Each phase comes with its receivers' expected rates in Mbit/s, by session and host.
    """
    streams_mbps = max((sum(_stream_mbps(*phase).values()) for phase in phases), default=0.0)
    timeline, scenario = deployment.timeline, deployment.scenario
    cross_mbps = max(sum(timeline.cross_traffic_mbps(t).values()) for t, _ in timeline.phases())
    needed = bytes_per_s(streams_mbps + cross_mbps) / scenario.frame_bytes
    needed += _tcp_packet_hops(deployment)
    limit = packet_hop_limit()
    if deployment.protocol.router and not (cross_mbps or scenario.tcp_flows):
        limit = round(limit / _MULTICAST_COST / 1000) * 1000
    if needed <= limit:
        return None
    return (
        f"this run asks for about {needed:,.0f} packet-hops a second, and a machine of this size "
        f"carries roughly {limit:,}, so it may well be marked not valid. Divide the capacities by "
        f"{-(-needed // limit):.0f}, raise packet_size, or use `--engine sim`."
    )


def peak_packets_per_s(deployment: Deployment) -> dict[Hop, float]:
    """An upper estimate of the streams' packet rate on each hop, in the busiest phase examined.

    It needs no optimum: each receiver is taken to have its narrowest link to itself.
    """
    timeline = deployment.timeline
    starts_s = [start_s for start_s, _ in timeline.phases()]
    busiest: dict[Hop, float] = {}
    for start_s in starts_s[:: -math.ceil(len(starts_s) / _MAX_PHASES_EXAMINED)]:
        snapshot = timeline.snapshot(start_s)
        rates_mbps = {
            (flow.session.name, flow.receiver.host): min(
                flow.receiver.ceiling_mbps,
                *(snapshot.available_mbps[c] for c in snapshot.routes.channels(flow.route)),
            )
            for flow in snapshot.flows
        }
        loads_mbps = {
            hop: min(load_mbps, snapshot.available_mbps[snapshot.routes.channel(*hop)])
            for hop, load_mbps in _stream_mbps(snapshot, rates_mbps).items()
        }
        busiest = max(busiest, loads_mbps, key=lambda loads: sum(loads.values()))
    frame_bytes = deployment.scenario.frame_bytes
    return {hop: bytes_per_s(load_mbps) / frame_bytes for hop, load_mbps in busiest.items()}


def _stream_mbps(
    snapshot: Snapshot, rates_mbps: Mapping[tuple[str, str], float]
) -> dict[Hop, float]:
    """The streams' load on each hop.

    A multicast session crosses a hop once, at the highest rate of the receivers beyond it. An
    overlay crosses it once for each flow.
    """
    copies: dict[tuple[Hop, str, str | None], float] = {}
    for flow in snapshot.flows:
        session, host = flow.session.name, flow.receiver.host
        for hop in pairwise(flow.route):
            copy = (hop, session, host if flow.session.delivery == "overlay" else None)
            copies[copy] = max(copies.get(copy, 0.0), rates_mbps[session, host])
    loads: dict[Hop, float] = {}
    for (hop, _, _), rate_mbps in copies.items():
        loads[hop] = loads.get(hop, 0.0) + rate_mbps
    return loads


def _tcp_packet_hops(deployment: Deployment) -> float:
    """The TCP flows' packet-hops a second, if each filled its narrowest link."""
    routes = deployment.routes
    capacities_mbps = deployment.timeline.capacities_mbps(0.0)
    loads: dict[tuple[str, str], float] = {}
    for flow in deployment.scenario.tcp_flows:
        channels = routes.channels(routes.route(flow.source, flow.destination))
        narrowest_mbps = min(capacities_mbps[channel] for channel in channels)
        for channel in channels:
            loads[channel] = min(loads.get(channel, 0.0) + narrowest_mbps, capacities_mbps[channel])
    return bytes_per_s(sum(loads.values())) / _TCP_FRAME_BYTES * _TCP_PACKETS_PER_SEGMENT

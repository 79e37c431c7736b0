"""Estimates the processor time that a run needs.

A packet-hop is one packet crossing one link. Processor time goes with the number of packets and
hardly with their size, so traffic is counted in packet-hops a second. The costs below are those of
the machine in docs/reference/performance.md, fitted to the runs of the benchmark `slowdown`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

from emulation.engines.cores import usable_cores
from emulation.engines.interface import samples_per_s
from emulation.planning.deployment import Deployment
from hostapps.units import bytes_per_s
from topologies.model.timeline import Snapshot

_UNICAST_HOP_S = 35e-6
"""The processor time of one packet-hop, with the agents, HTB and the delay line."""
_MULTICAST_HOP_S = 28e-6
"""Less, because multicast bypasses the delay line, and under load HTB's timers too."""
_OVERLAY_NODE_CORES = 0.004
"""What a node's timers and control traffic take, whatever its rates."""
_MULTICAST_NODE_CORES = 0.01
"""More, because routers also watch their links, and pass feedback on at every hop."""
_QUEUE_SAMPLE_S = 100e-6
"""The processor time to read one queue's counters and write them down."""
_PROBE_PACKET_S = 20e-6
"""The time in which a host sends one packet of a probe."""
_MAX_UTILIZATION = 0.7
"""The share of the cores that a run may plan to use. The rest is for bursts and overshoot."""
_MAX_USEFUL_CORES = 4
"""More are not relied on: the busiest node or link, which cannot be divided, sets the pace."""
_MAX_PHASES_EXAMINED = 20
"""A scenario may have a phase for each member. Evenly spaced ones are enough for an estimate."""
_TCP_FRAME_BYTES = 1514
"""A full segment at Ethernet's MTU of 1500."""
_TCP_PACKETS_PER_SEGMENT = 1.5  # Every second segment is acknowledged.

Hop = tuple[str, str]
"""A sending node and its neighbour."""


class Load(NamedTuple):
    """What a run's busiest phase would need in real time."""

    packet_hops_per_s: float
    cores: float
    """The processor time of all processes, in seconds a second."""
    serial_cores: float
    """The most of that which one process must do alone, in that phase or in the set-up."""

    def slowdown_on(self, cores: float, core_share: float = 1.0) -> int:
        """The least whole factor at which it fits in `cores`, if a process gets `core_share`."""
        utilization = max(self.cores / cores, self.serial_cores / core_share)
        return max(1, math.ceil(utilization / _MAX_UTILIZATION))


def useful_cores() -> int:
    return min(usable_cores(), _MAX_USEFUL_CORES)


def packet_hop_limit() -> int:
    """Roughly how many packets a second can cross links in real time, summed over all links."""
    return int(round(useful_cores() * _MAX_UTILIZATION / _UNICAST_HOP_S, -3))


def estimate_load(
    deployment: Deployment, phases: Iterable[tuple[Snapshot, Mapping[tuple[str, str], float]]]
) -> Load:
    """Each phase comes with its receivers' expected rates in Mbit/s, by session and host."""
    timeline, scenario = deployment.timeline, deployment.scenario
    packets_per_megabit = bytes_per_s(1) / scenario.frame_bytes
    busiest: dict[Hop, float] = {}
    used: set[Hop] = set()
    for phase in phases:
        loads_mbps = _stream_mbps(*phase)
        used.update(loads_mbps)
        busiest = max(busiest, loads_mbps, key=lambda loads: sum(loads.values()))
    cross_mbps = max(sum(timeline.cross_traffic_mbps(t).values()) for t, _ in timeline.phases())
    other_per_s = cross_mbps * packets_per_megabit + _tcp_packet_hops(deployment)
    packet_hops_per_s = sum(busiest.values()) * packets_per_megabit + other_per_s
    hop_s = _MULTICAST_HOP_S if deployment.protocol.router and not other_per_s else _UNICAST_HOP_S
    node_cores = _MULTICAST_NODE_CORES if deployment.protocol.router else _OVERLAY_NODE_CORES
    cores = packet_hops_per_s * hop_s + len(deployment.plans) * node_cores
    cores += 2 * len(used) * samples_per_s(deployment) * _QUEUE_SAMPLE_S

    sent_mbps: dict[str, float] = defaultdict(float)
    for (node, _), load_mbps in busiest.items():
        sent_mbps[node] += load_mbps
    sending_s = max(sent_mbps.values(), default=0.0) * hop_s
    fastest_mbps = max((deployment.routes.links[a][b].capacity_mbps for a, b in used), default=0.0)
    probing_s = deployment.protocol.probe_speed * fastest_mbps * _PROBE_PACKET_S
    return Load(packet_hops_per_s, cores, max(sending_s, probing_s) * packets_per_megabit)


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

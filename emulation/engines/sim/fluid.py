"""Streams as fluid, for overlays too large to simulate packet by packet.

Control messages stay real packets with their route's delay and loss, but meet no queue and take
no capacity. A link that is offered more than it carries thins all its flows in proportion.
"""

from collections import Counter
from collections.abc import Iterable
from functools import partial

import numpy as np
import numpy.typing as npt

from emulation.engines.interface import LinkSample
from emulation.engines.sim.link import Queue
from emulation.engines.sim.network import Network, Station
from emulation.planning.deployment import Deployment
from hostapps.agent import Address, LinkCounters
from hostapps.units import bytes_per_s
from topologies.routing.routes import Channel

STEP_S = 0.1
_MOST_PACKET_HOPS = 30e6
_MOST_RECEIVERS = 200
_TRICKLE_MBPS = 1e-9
_ROUNDS = 4
"""Of thinning and relaying in turn. Each step starts from the last one's answer."""

Floats = npt.NDArray[np.float64]
Indices = npt.NDArray[np.intp]


def is_needed(deployment: Deployment) -> bool:
    """Whether packets would take many minutes, going by an even split of each link."""
    scenario, timeline = deployment.scenario, deployment.timeline
    if sum(len(session.receivers) for session in scenario.sessions) > _MOST_RECEIVERS:
        return True
    hops = 0.0
    for start_s, end_s in timeline.phases():
        snapshot = timeline.snapshot(start_s)
        routes = [snapshot.routes.channels(flow.route) for flow in snapshot.flows]
        users = Counter(channel for route in routes for channel in route)
        for flow, route in zip(snapshot.flows, routes, strict=True):
            shares_mbps = (snapshot.available_mbps[channel] / users[channel] for channel in route)
            frames_per_s = bytes_per_s(min(flow.receiver.ceiling_mbps, *shares_mbps))
            hops += frames_per_s / scenario.frame_bytes * len(route) * (end_s - start_s)
    return hops > _MOST_PACKET_HOPS


class Fluid:
    """All streams of a run. `advance` moves them on at the rates that senders have set."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.rates_mbps: dict[tuple[int, Station, Address], float] = {}
        """By session, sender and destination."""
        self.cross_mbps: dict[Channel, float] = network.deployment.timeline.cross_traffic_mbps(0)
        self._flows: list[tuple[int, Station, Address]] = []
        self._channels: dict[Queue, int] = {}
        self._sent_bytes: Floats = np.zeros(0)
        self._dropped_bytes: Floats = np.zeros(0)
        self._passing: Floats = np.ones(0)
        self._parents: Indices = np.zeros(0, dtype=int)
        self._levels: list[Indices] = []
        self._index()

    def advance(self, time_s: float, span_s: float) -> None:
        """`time_s` is the run's time at the start of the span."""
        network = self.network
        self.cross_mbps = network.deployment.timeline.cross_traffic_mbps(time_s)
        if list(self.rates_mbps) != self._flows:
            self._index()
        if not self._flows:
            return
        allowed = np.array([rate * key[1].is_alive for key, rate in self.rates_mbps.items()])
        capacity = np.array([queue.capacity_mbps for queue in self._channels])
        cross = np.zeros(len(capacity))
        for channel, rate_mbps in self.cross_mbps.items():
            if (index := self._channels.get(network.queue(*channel))) is not None:
                cross[index] = rate_mbps
        passing = np.append(self._passing, 1.0)
        for _ in range(_ROUNDS):
            # Column k is the share of a flow that is left after k + 1 hops.
            left = np.cumprod((passing * self._unlost)[self._hops], axis=1)
            sent, received = allowed.copy(), np.append(allowed * left[:, -1], (np.inf, 0.0))
            for level in self._levels:
                sent[level] = np.minimum(allowed[level], received[self._parents[level]])
                received[level] = sent[level] * left[level, -1]
            arriving = sent[:, None] * np.hstack([np.ones((len(sent), 1)), left[:, :-1]])
            offered = np.bincount(self._hops.ravel(), arriving.ravel(), len(passing))[:-1] + cross
            passing[:-1] = capacity / np.maximum(offered, np.maximum(capacity, _TRICKLE_MBPS))
        self._passing = passing[:-1]
        step_bytes = bytes_per_s(span_s)
        self._sent_bytes += offered * self._passing * step_bytes
        self._dropped_bytes += offered * (1 - self._passing) * step_bytes
        for (session, _, _), receiver, rate_mbps in zip(
            self._flows, self._receivers, received.tolist(), strict=False
        ):
            if receiver and receiver.is_alive:
                receiver.node.received_bytes[session] += round(rate_mbps * step_bytes)

    def link_samples(self) -> list[LinkSample]:
        frames = self._dropped_bytes / self.network.deployment.scenario.frame_bytes
        sent, dropped = self._sent_bytes.astype(int).tolist(), frames.astype(int).tolist()
        return [
            LinkSample(queue.channel, LinkCounters(sent[index], 0, dropped[index]))
            for queue, index in self._channels.items()
        ]

    def _index(self) -> None:
        """Lay the flows out as arrays, level by level from the sources."""
        network = self.network
        self._flows = flows = list(self.rates_mbps)
        self._receivers = [network.stations.get(destination) for _, _, destination in flows]
        routes = [network.path(sender.name, destination).queues for _, sender, destination in flows]
        for queue in (queue for route in routes for queue in route):
            self._channels.setdefault(queue, len(self._channels))
        count = len(self._channels)
        self._hops = np.full((len(flows), max(map(len, routes), default=1)), count)
        for row, route in zip(self._hops, routes, strict=True):
            row[: len(route)] = [self._channels[queue] for queue in route]
        self._unlost = np.array([*(1 - queue.loss for queue in self._channels), 1.0])
        self._passing = np.ones(count)
        self._sent_bytes = np.pad(self._sent_bytes, (0, count - len(self._sent_bytes)))
        self._dropped_bytes = np.pad(self._dropped_bytes, (0, count - len(self._dropped_bytes)))

        from_source, from_nobody = len(flows), len(flows) + 1
        feeding = {(flow[0], self._receivers[index]): index for index, flow in enumerate(flows)}
        sessions = network.deployment.scenario.sessions
        self._parents = np.array(
            [
                from_source
                if sender.name == sessions[session - 1].source
                else feeding.get((session, sender), from_nobody)
                for session, sender, _ in flows
            ],
            dtype=int,
        )
        self._levels.clear()
        level = np.flatnonzero(self._parents >= from_source)
        while len(level):
            self._levels.append(level)
            level = np.flatnonzero(np.isin(self._parents, level))


class FluidPort:
    """One host's `FluidIO`."""

    def __init__(self, fluid: Fluid, station: Station) -> None:
        self._fluid = fluid
        self._station = station
        self._deployment = fluid.network.deployment

    def stream(self, session: int, destination: Address, rate_mbps: float) -> None:
        if rate_mbps:
            self._fluid.rates_mbps[session, self._station, destination] = rate_mbps
        else:
            self._fluid.rates_mbps.pop((session, self._station, destination), None)

    def carry(self, payload: bytes, address: Address) -> None:
        network = self._fluid.network
        if target := network.stations.get(address):
            arrive = partial(target.take, payload, self._station.plan.address, 0)
            network.carry(network.path(self._station.name, address), 0, arrive)

    def measure(self, hop: tuple[Address, Address]) -> tuple[float, bool]:
        a, b = (self._deployment.names[address] for address in hop)
        queue = self._fluid.network.queue(a, b)
        left_mbps = queue.capacity_mbps - self._fluid.cross_mbps.get(queue.channel, 0.0)
        is_shared = self._deployment.routes.links[a][b].duplex == "shared"
        return max(left_mbps, 1e-6 * queue.capacity_mbps or _TRICKLE_MBPS), is_shared

    def latencies_s(self, addresses: Iterable[Address]) -> dict[Address, float]:
        names, hosts = self._deployment.names, list(addresses)
        delays_s = self._deployment.routes.delays_s(self._station.name, [names[a] for a in hosts])
        return dict(zip(hosts, delays_s, strict=True))

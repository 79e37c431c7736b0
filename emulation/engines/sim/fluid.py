"""A fluid model of streams, for overlays too large to simulate packet by packet.

A flow is one session's stream from one host to another, and is only a rate. A channel is one
direction of a link, or both if they share one capacity. In each step of time the model looks for
rates that meet these equations:

    sent[flow]       = min(the rate that its sender set, received[the flow that feeds the sender])
    received[flow]   = sent[flow] × the product over its route of passing × (1 − loss)
    passing[channel] = min(1, capacity / all that is offered to the channel)

So a relay passes on no more than it gets, and an overloaded link thins all its flows in proportion.
Each equation depends on the others, and they are solved by fixed-point iteration.

Control messages stay real packets with their route's delay and loss, but meet no queue and take no
capacity. A fluid has no packets, so jitter, bursts of loss and AQM play no part.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np
import numpy.typing as npt

from emulation.engines.interface import LinkSample
from emulation.engines.links.direction import Direction
from emulation.engines.links.queue import Queue
from emulation.engines.sim.network import Network, SimBackend
from emulation.planning.deployment import Deployment
from hostapps.agent import Address, LinkCounters
from hostapps.units import bytes_per_s
from topologies.routing.routes import Channel

STEP_S = 0.1
"""Rates are held for at most this long. A shorter step follows the agents better, at more cost."""
_MAX_PACKET_HOPS = 30e6
"""A run of more packet-hops than this would take minutes as packets."""
_MAX_RECEIVERS = 200
"""With more receivers than this a run is fluid whatever its rates, as probing costs packets too."""
_MIN_RATE_MBPS = 1e-9
"""Replaces a failed link's capacity of 0, to avoid division by zero."""
_MIN_AVAILABLE_FRACTION = 1e-6
"""A probe reports at least this fraction of a link's capacity, even if cross traffic fills it."""
_ITERATIONS = 4
"""Fixed-point iterations in each step. Few are needed, as a step starts from the last answer."""

Floats = npt.NDArray[np.float64]
Indices = npt.NDArray[np.intp]
_Hop = TypeVar("_Hop")


def is_needed(deployment: Deployment) -> bool:
    """Whether a run is too large for packets. Rates are estimated by an even split of each link."""
    scenario, timeline = deployment.scenario, deployment.timeline
    if sum(len(session.receivers) for session in scenario.sessions) > _MAX_RECEIVERS:
        return True
    hops = 0.0
    for start_s, end_s in timeline.phases():
        snapshot = timeline.snapshot(start_s)
        routes = [snapshot.routes.channels(flow.route) for flow in snapshot.flows]
        users = Counter(channel for route in routes for channel in route)
        for flow, route in zip(snapshot.flows, routes, strict=True):
            shares_mbps = (snapshot.available_mbps[channel] / users[channel] for channel in route)
            flow_bytes_per_s = bytes_per_s(min(flow.receiver.ceiling_mbps, *shares_mbps))
            hops += flow_bytes_per_s / scenario.frame_bytes * len(route) * (end_s - start_s)
    return hops > _MAX_PACKET_HOPS


class FluidModel:
    """All streams of a run. `advance` counts their bytes at the rates that senders have set."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.rates_mbps: dict[tuple[int, SimBackend, Address], float] = {}
        """By session, sender and destination."""
        self.cross_mbps: dict[Channel, float] = network.deployment.timeline.cross_traffic_mbps(0)
        self._flows: list[tuple[int, SimBackend, Address]] = []
        """The keys of `rates_mbps` for which the arrays were built."""
        self._channels: dict[Queue, int] = {}
        """Each channel's index in the arrays."""
        self._directions: dict[Direction, int] = {}
        """The same for each direction, which has a loss of its own even on a shared link."""
        self._sent_bytes: Floats = np.zeros(0)
        self._dropped_bytes: Floats = np.zeros(0)
        self._passing: Floats = np.ones(0)
        """For each channel, the fraction of what it is offered that fits its capacity."""
        self._parents: Indices = np.zeros(0, dtype=int)
        """For each flow, the flow that feeds its sender."""
        self._levels: list[Indices] = []
        """The flows at each depth of their trees, from the sources down."""
        self._build_arrays()

    def advance(self, time_s: float, span_s: float) -> None:
        """Solve for the rates, and count the bytes that they move in `span_s` from `time_s` on."""
        network = self.network
        self.cross_mbps = network.deployment.timeline.cross_traffic_mbps(time_s)
        for channel, trace in network.deployment.timeline.traces.items():
            network.queue(*channel).capacity_mbps = trace.mean_mbps(time_s, time_s + span_s)
        if list(self.rates_mbps) != self._flows:
            self._build_arrays()
        if not self._flows:
            return
        allowed = np.array([rate * key[1].is_alive for key, rate in self.rates_mbps.items()])
        capacity = np.array([queue.capacity_mbps for queue in self._channels])
        cross = np.zeros(len(capacity))
        for channel, rate_mbps in self.cross_mbps.items():
            if (index := self._channels.get(network.queue(*channel))) is not None:
                cross[index] = rate_mbps
        passing = np.append(self._passing, 1.0)
        not_lost = np.array([*(1 - direction.loss for direction in self._directions), 1.0])[
            self._hop_directions
        ]
        for _ in range(_ITERATIONS):
            # Column k is the fraction of a flow that is left after k + 1 hops.
            surviving = np.cumprod(passing[self._hops] * not_lost, axis=1)
            sent, received = allowed.copy(), np.append(allowed * surviving[:, -1], (np.inf, 0.0))
            for level in self._levels:
                sent[level] = np.minimum(allowed[level], received[self._parents[level]])
                received[level] = sent[level] * surviving[level, -1]
            arriving = sent[:, None] * np.hstack([np.ones((len(sent), 1)), surviving[:, :-1]])
            offered = np.bincount(self._hops.ravel(), arriving.ravel(), len(passing))[:-1] + cross
            passing[:-1] = capacity / np.maximum(offered, np.maximum(capacity, _MIN_RATE_MBPS))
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
        """The counters of the channels that flows have used. Fluid has no backlog."""
        frame_bytes = self.network.deployment.scenario.frame_bytes
        frames = self._dropped_bytes / frame_bytes
        sent, dropped = self._sent_bytes.astype(int).tolist(), frames.astype(int).tolist()
        return [
            LinkSample(
                queue.channel,
                LinkCounters(sent[index], 0, dropped[index]),
                sent[index] // frame_bytes,
            )
            for queue, index in self._channels.items()
        ]

    def _build_arrays(self) -> None:
        """Build the arrays of routes, parents and levels for the present set of flows."""
        network = self.network
        self._flows = flows = list(self.rates_mbps)
        self._receivers = [network.backends.get(destination) for _, _, destination in flows]
        paths = [network.path(sender.name, destination) for _, sender, destination in flows]
        queues = [[network.queue(*hop) for hop in pairwise(path.route)] for path in paths]
        self._hops = _numbered(queues, self._channels)
        self._hop_directions = _numbered([path.hops for path in paths], self._directions)
        count = len(self._channels)
        self._passing = np.ones(count)
        self._sent_bytes = np.pad(self._sent_bytes, (0, count - len(self._sent_bytes)))
        self._dropped_bytes = np.pad(self._dropped_bytes, (0, count - len(self._dropped_bytes)))

        # Two more parents, which `advance` gives an unlimited rate and a rate of 0.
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


def _numbered(routes: Sequence[Sequence[_Hop]], numbers: dict[_Hop, int]) -> Indices:
    """A row for each route, with the numbers of its hops, which are added to `numbers` if new.

    Rows are padded with one more number, which stands for a hop that loses nothing.
    """
    for route in routes:
        for hop in route:
            numbers.setdefault(hop, len(numbers))
    rows = np.full((len(routes), max(map(len, routes), default=1)), len(numbers))
    for row, route in zip(rows, routes, strict=True):
        row[: len(route)] = [numbers[hop] for hop in route]
    return rows


class FluidHostIO:
    """One host's access to the model. `hostapps.agent.FluidIO` describes the methods."""

    def __init__(self, fluid: FluidModel, backend: SimBackend) -> None:
        self._fluid = fluid
        self._backend = backend
        self._deployment = fluid.network.deployment

    def stream(self, session: int, destination: Address, rate_mbps: float) -> None:
        if rate_mbps:
            self._fluid.rates_mbps[session, self._backend, destination] = rate_mbps
        else:
            self._fluid.rates_mbps.pop((session, self._backend, destination), None)

    def carry(self, payload: bytes, address: Address) -> None:
        network = self._fluid.network
        if target := network.backends.get(address):
            arrive = partial(target.receive_datagram, payload, self._backend.plan.address)
            network.transmit(network.path(self._backend.name, address), 0, 0, arrive)

    def measure(self, hop: tuple[Address, Address]) -> tuple[float, bool]:
        a, b = (self._deployment.names[address] for address in hop)
        queue = self._fluid.network.queue(a, b)
        available_mbps = queue.capacity_mbps - self._fluid.cross_mbps.get(queue.channel, 0.0)
        is_shared = self._deployment.routes.links[a][b].duplex == "shared"
        floor_mbps = _MIN_AVAILABLE_FRACTION * queue.capacity_mbps or _MIN_RATE_MBPS
        return max(available_mbps, floor_mbps), is_shared

    def latencies_s(self, addresses: Iterable[Address]) -> dict[Address, float]:
        names, hosts = self._deployment.names, list(addresses)
        delays_s = self._deployment.routes.delays_to_s(
            self._backend.name, [names[a] for a in hosts]
        )
        return dict(zip(hosts, delays_s, strict=True))

"""The network as it is drawn: its nodes' places, and each phase's trees and bottlenecks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from emulation.reporting.history import History
from emulation.reporting.layout import Point, place_nodes
from emulation.results.samples import Key
from topologies.routes import Channel, Route
from topologies.scenario import Link
from topologies.timeline import Snapshot

_FULL = 1 - 1e-6
_MOST_LINKS_WITH_IDLE = 120


@dataclass(frozen=True)
class Use:
    """A channel that the sessions cross."""

    load_mbps: float
    """At the optimal rates."""
    available_mbps: float
    delegate: str | None

    @property
    def is_bottleneck(self) -> bool:
        return self.load_mbps >= self.available_mbps * _FULL


@dataclass(frozen=True)
class State:
    """The network during one phase."""

    routes: Mapping[Key, Route]
    uses: Mapping[Channel, Use]
    capacities_mbps: Mapping[Channel, float]
    crashed: frozenset[str]


@dataclass(frozen=True)
class Drawing:
    places: Mapping[str, Point]
    """Between 0 and 1 each way."""
    height: float
    """The best, as a share of the width."""
    links: Sequence[Link]
    states: Sequence[State]


def draw_network(history: History, phases: Sequence[Mapping[str, Any]]) -> Drawing:
    """Of a large network, only the links that are in use in these phases or have an event."""
    scenario = history.scenario
    states = [_state(history, phase) for phase in phases]
    links = scenario.links
    if len(links) > _MOST_LINKS_WITH_IDLE:
        wanted = {frozenset(channel) for state in states for channel in state.uses}
        wanted |= {frozenset(event.link) for event in scenario.events if event.link}
        links = tuple(link for link in links if frozenset(link.between) in wanted) or links
    sources = [session.source for session in scenario.sessions]
    return Drawing(*place_nodes([link.between for link in links], sources), links, states)


def _state(history: History, phase: Mapping[str, Any]) -> State:
    timeline, start_s = history.timeline, phase["start_s"]
    rows = {(row["session"], row["host"]): row for row in phase["receivers"]}
    parents = {key: row["parent"] for key, row in rows.items() if "parent" in row}
    snapshot = timeline.snapshot(start_s, parents)
    events = timeline.scenario.events
    crashed = frozenset(event.crash for event in events if event.crash and event.at_s <= start_s)
    reports = history.samples.latest(["delegate"], ["link_from", "link_to"], phase["end_s"])
    claims = zip(
        *(reports[name].tolist() for name in ("link_from", "link_to", "node")), strict=True
    )
    delegates = {history.channel(a, b): node for a, b, node in claims if node not in crashed}
    loads_mbps = _loads_mbps(snapshot, {key: row["optimal_mbps"] for key, row in rows.items()})
    return State(
        {(flow.session.name, flow.receiver.host): flow.route for flow in snapshot.flows},
        {
            channel: Use(loads_mbps[channel], available_mbps, delegates.get(channel))
            for channel, available_mbps in snapshot.available_mbps.items()
        },
        timeline.capacities_mbps(start_s),
        crashed,
    )


def _loads_mbps(snapshot: Snapshot, rates_mbps: Mapping[Key, float]) -> Mapping[Channel, float]:
    """Overlay flows add up. Where routers copy, a hop carries its fastest receiver's rate."""
    streams: dict[tuple[Key, Channel], float] = {}
    for flow in snapshot.flows:
        key = flow.session.name, flow.receiver.host
        stream = key if flow.session.delivery == "overlay" else (key[0], "")
        for hop in pairwise(flow.route):
            streams[stream, hop] = max(streams.get((stream, hop), 0.0), rates_mbps.get(key, 0.0))
    loads_mbps = dict.fromkeys(snapshot.available_mbps, 0.0)
    for (_, hop), rate_mbps in streams.items():
        loads_mbps[snapshot.routes.channel(*hop)] += rate_mbps
    return loads_mbps

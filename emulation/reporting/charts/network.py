"""The network as it is drawn: its nodes' places, and each phase's trees and bottlenecks."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Any

from emulation.reporting.charts.history import History
from emulation.reporting.charts.placement import Point, place_nodes
from emulation.results.samples import Key
from emulation.screen import some
from topologies.entries.link import Link
from topologies.entries.session import Session
from topologies.model.scenario import Scenario
from topologies.model.timeline import Snapshot
from topologies.routing.routes import Channel, Route

_FULL = 1 - 1e-6
_MOST_LINKS_WITH_IDLE = 120
_MOST_CHANGES = 3
_NAMED_COLORS = {"blue": 0, "orange": 1, "green": 2, "red": 3}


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
    sessions: Sequence[Session]
    colors: Sequence[int]
    """Each session's place in the palette."""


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
    places, height = place_nodes([link.between for link in links], sources)
    return Drawing(places, height, links, states, scenario.sessions, _session_colors(scenario))


def changes_by_time(scenario: Scenario) -> dict[float, str]:
    """In words, what begins each phase but the first."""
    changes: dict[float | None, list[str]] = defaultdict(list)
    for event in scenario.events:
        if event.link:
            fate = f"becomes {event.capacity_mbps:g} Mbit/s" if event.capacity_mbps else "fails"
            changes[event.at_s].append(f"{' - '.join(event.link)} {fate}")
        else:
            changes[event.at_s].append(f"{event.crash} crashes")
    for session in scenario.sessions:
        for receiver in session.receivers:
            changes[receiver.join_s].append(f"{receiver.host} joins {session.name}")
            changes[receiver.leave_s].append(f"{receiver.host} leaves {session.name}")
    for kind, flows in (("cross traffic", scenario.cross_traffic), ("TCP", scenario.tcp_flows)):
        for flow in flows:
            changes[flow.start_s].append(f"{kind} to {flow.destination} starts")
            changes[flow.stop_s].append(f"{kind} to {flow.destination} stops")
    return {time_s: some(texts, _MOST_CHANGES) for time_s, texts in changes.items() if time_s}


def _session_colors(scenario: Scenario) -> list[int]:
    """A session that is named after a colour of the palette gets that one."""
    named = [_NAMED_COLORS.get(session.name.lower()) for session in scenario.sessions]
    others = (place for place in count() if place not in named)
    return [next(others) if place is None else place for place in named]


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

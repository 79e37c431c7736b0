"""The network as it is drawn: its nodes' positions, and each phase's trees and bottlenecks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Any

import numpy as np

from emulation.optimum.result import ReceiverKey
from emulation.reporting.charts.history import History
from emulation.reporting.charts.links import LinkState, link_states
from emulation.reporting.charts.placement import Point, place_nodes
from emulation.reporting.scores import is_traced
from emulation.results.folder import BY_SECOND
from emulation.results.phases import window_edges_s
from topologies.entries.link import Link
from topologies.entries.session import Session
from topologies.model.scenario import Scenario
from topologies.model.timeline import Snapshot
from topologies.routing.routes import Channel, Route

_FULL_FRACTION = 1 - 1e-6
"""A channel is full from this fraction of its capacity on, as optimal rates are not exact."""
_MAX_LINKS_WITH_IDLE = 120
"""In a larger network, links that no session uses would hide the trees, and are left out."""
_NAMED_COLORS = {"blue": 0, "orange": 1, "green": 2, "red": 3}
"""Indexes into `figures.style.COLORS`."""


@dataclass(frozen=True)
class ChannelUse:
    """The sessions' load on one channel. The page's scripts read its fields by these names.

    A channel is one direction of a link, or both if they share its capacity. Under a trace, its
    rates are means over the phase.
    """

    load_mbps: float
    """At the optimal rates."""
    available_mbps: float
    """The capacity that the sessions may use, after `utilization` and cross traffic."""
    delegate: str | None
    """In an overlay, the host that last reported being in charge of the channel's price."""
    is_bottleneck: bool
    """Whether the optimal rates fill it; under a trace, in any second."""


@dataclass(frozen=True)
class PhaseState:
    """The network during one phase."""

    routes: Mapping[ReceiverKey, Route]
    uses: Mapping[Channel, ChannelUse]
    crashed: frozenset[str]


@dataclass(frozen=True)
class NetworkDrawing:
    """All that a figure or a page needs to draw the network, with a state for each phase."""

    positions: Mapping[str, Point]
    """Between 0 and 1 each way."""
    height: float
    """The height that suits the layout, as a fraction of the width."""
    links: Sequence[Link]
    states: Sequence[PhaseState]
    link_states: Sequence[Sequence[LinkState]]
    """For each phase, in the order of `links`."""
    sessions: Sequence[Session]
    colors: Sequence[int]
    """Each session's index into the palette."""


def draw_network(history: History, phases: Sequence[Mapping[str, Any]]) -> NetworkDrawing:
    """Lay the network out, and find its state in each of these phases of the summary.

    A large network keeps only the links that are in use in these phases or have an event.
    """
    scenario = history.scenario
    states = [_phase_state(history, phase) for phase in phases]
    links = scenario.links
    if len(links) > _MAX_LINKS_WITH_IDLE:
        wanted = {frozenset(channel) for state in states for channel in state.uses}
        wanted |= {frozenset(event.link) for event in scenario.events if event.link}
        links = tuple(link for link in links if frozenset(link.between) in wanted) or links
    sources = [session.source for session in scenario.sessions]
    positions, height = place_nodes([link.between for link in links], sources)
    to_scale = {node: (x, y * height) for node, (x, y) in positions.items()}
    described = [
        list(link_states(history.timeline, links, to_scale, phase["start_s"], phase["end_s"]))
        for phase in phases
    ]
    return NetworkDrawing(
        positions, height, links, states, described, scenario.sessions, _session_colors(scenario)
    )


def _session_colors(scenario: Scenario) -> list[int]:
    """Give each session a colour. One that is named after a colour of the palette gets that one."""
    named = [_NAMED_COLORS.get(session.name.lower()) for session in scenario.sessions]
    others = (index for index in count() if index not in named)
    return [next(others) if index is None else index for index in named]


def _phase_state(history: History, phase: Mapping[str, Any]) -> PhaseState:
    """Rebuild a phase's network from the scenario and the parents that the run recorded."""
    timeline, start_s, end_s = history.timeline, phase["start_s"], phase["end_s"]
    rows = {(row["session"], row["host"]): row for row in phase["receivers"]}
    parents = {key: row["parent"] for key, row in rows.items() if "parent" in row}
    events = timeline.scenario.events
    crashed = frozenset(event.crash for event in events if event.crash and event.at_s <= start_s)
    reports = history.samples.latest(["delegate"], ["link_from", "link_to"], end_s)
    claims = zip(
        *(reports[name].tolist() for name in ("link_from", "link_to", "node")), strict=True
    )
    delegates = {history.channel(a, b): node for a, b, node in claims if node not in crashed}
    edges_s = window_edges_s(start_s, end_s).tolist() if is_traced(phase) else [start_s, end_s]
    optima = {key: row.get(BY_SECOND, [row["optimal_mbps"]]) for key, row in rows.items()}
    loads, limits = [], []  # In Mbit/s, with a row for each window and a column for each channel.
    for window, (from_s, until_s) in enumerate(pairwise(edges_s)):
        snapshot = timeline.snapshot(from_s, parents, until_s - from_s)
        rates_mbps = {key: optimum[window] for key, optimum in optima.items()}
        loads.append(list(_loads_mbps(snapshot, rates_mbps).values()))
        limits.append(list(snapshot.available_mbps.values()))
    is_full = (np.array(loads) >= np.array(limits) * _FULL_FRACTION).any(axis=0).tolist()
    means = np.average([loads, limits], axis=1, weights=np.diff(edges_s)).tolist()
    return PhaseState(
        {(flow.session.name, flow.receiver.host): flow.route for flow in snapshot.flows},
        {
            channel: ChannelUse(load, limit, delegates.get(channel), full)
            for channel, load, limit, full in zip(
                snapshot.available_mbps, *means, is_full, strict=True
            )
        },
        crashed,
    )


def _loads_mbps(
    snapshot: Snapshot, rates_mbps: Mapping[ReceiverKey, float]
) -> Mapping[Channel, float]:
    """Compute each channel's load from the receivers' rates.

    An overlay's unicast flows add up. Where routers copy, a session loads a hop with the rate of
    its fastest receiver downstream.
    """
    streams: dict[tuple[ReceiverKey, Channel], float] = {}
    for flow in snapshot.flows:
        key = flow.session.name, flow.receiver.host
        stream = key if flow.session.delivery == "overlay" else (key[0], "")
        for hop in pairwise(flow.route):
            streams[stream, hop] = max(streams.get((stream, hop), 0.0), rates_mbps.get(key, 0.0))
    loads_mbps = dict.fromkeys(snapshot.available_mbps, 0.0)
    for (_, hop), rate_mbps in streams.items():
        loads_mbps[snapshot.routes.channel(*hop)] += rate_mbps
    return loads_mbps

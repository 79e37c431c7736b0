"""A scenario through time: its phases, and who streams over what in each."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from topologies.routes import Channel, Route, Routes
from topologies.scenario import Receiver, Scenario, Session


@dataclass(frozen=True)
class Flow:
    """An active receiver and the way to it: from its overlay parent, or else from the source."""

    session: Session
    receiver: Receiver
    route: Route

    @property
    def sender(self) -> str:
        return self.route[0]


@dataclass(frozen=True)
class Snapshot:
    """All that an optimum depends on."""

    flows: tuple[Flow, ...]
    routes: Routes
    available_mbps: Mapping[Channel, float]
    """For each channel in use: utilization × (capacity − cross traffic), and at least 0."""


class Timeline:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.routes = Routes(scenario.links)

    def phases(self) -> list[tuple[float, float]]:
        """The start and end of each stretch between joins, leaves and events."""
        scenario = self.scenario
        receivers = [receiver for session in scenario.sessions for receiver in session.receivers]
        changes = [time for r in receivers for time in (r.join_s, r.leave_s)]
        changes += [time for c in scenario.cross_traffic for time in (c.start_s, c.stop_s)]
        changes += [event.at_s for event in scenario.events]
        within = {time for time in changes if time is not None and time < scenario.duration_s}
        return list(pairwise(sorted({0.0, scenario.duration_s} | within)))

    def snapshot(
        self, at_s: float, parents: Mapping[tuple[str, str], str] | None = None
    ) -> Snapshot:
        """The state at a time.

        `parents` maps (session, host) to the parent that a run's members chose by measuring.
        It replaces the prediction for sessions with `tree: nearest`.
        """
        flows = tuple(
            flow
            for session in self.scenario.sessions
            for flow in self._flows(session, at_s, parents or {})
        )
        capacities = self.capacities_mbps(at_s)
        cross = self.cross_traffic_mbps(at_s)
        available = {
            channel: self.scenario.utilization
            * max(0.0, capacities[channel] - cross.get(channel, 0.0))
            for flow in flows
            for channel in self.routes.channels(flow.route)
        }
        return Snapshot(flows, self.routes, available)

    def capacities_mbps(self, at_s: float) -> dict[Channel, float]:
        changes = [(link.between, link.capacity_mbps) for link in self.scenario.links]
        for event in sorted(self.scenario.events, key=lambda event: event.at_s):
            if event.at_s <= at_s and event.link and event.capacity_mbps is not None:
                changes.append((event.link, event.capacity_mbps))
        return {
            self.routes.channel(*ends): capacity_mbps
            for (a, b), capacity_mbps in changes
            for ends in ((a, b), (b, a))
        }

    def cross_traffic_mbps(self, at_s: float) -> dict[Channel, float]:
        load: dict[Channel, float] = {}
        crashed = self._crashed(at_s)
        for cross in self.scenario.cross_traffic:
            if _between(cross.start_s, at_s, cross.stop_s) and cross.source not in crashed:
                route = self.routes.route(cross.source, cross.destination)
                for channel in self.routes.channels(route):
                    load[channel] = load.get(channel, 0.0) + cross.rate_mbps
        return load

    def route_to(self, session: Session, receiver: Receiver, sender: str) -> Route:
        """`via` holds only from the sender that it was written for."""
        if receiver.via is not None and sender == (receiver.parent or session.source):
            return (sender, *receiver.via, receiver.host)
        return self.routes.route(sender, receiver.host)

    def _crashed(self, at_s: float) -> set[str]:
        return {e.crash for e in self.scenario.events if e.crash and e.at_s <= at_s}

    def _members(self, session: Session, at_s: float) -> list[Receiver]:
        crashed = self._crashed(at_s)
        return [
            receiver
            for receiver in session.receivers
            if _between(receiver.join_s, at_s, receiver.leave_s)
            and not crashed & {receiver.host, session.source}
        ]

    def _flows(
        self, session: Session, at_s: float, chosen: Mapping[tuple[str, str], str]
    ) -> list[Flow]:
        members = self._members(session, at_s)
        if session.delivery != "overlay":
            crashed = self._crashed(at_s)
            flows = [Flow(session, r, self.route_to(session, r, session.source)) for r in members]
            return [flow for flow in flows if crashed.isdisjoint(flow.route)]
        present = {session.source} | {receiver.host for receiver in members}
        if session.tree == "given":
            given = given_parents(session)
            parents = {r.host: r.parent or session.source for r in members}
            for host in parents:
                while parents[host] not in present:
                    parents[host] = given[parents[host]]
        elif all(chosen.get((session.name, r.host)) in present for r in members):
            parents = {r.host: chosen[session.name, r.host] for r in members}
        else:
            parents = self._nearest_parents(session, at_s)
        return [Flow(session, r, self.route_to(session, r, parents[r.host])) for r in members]

    def _nearest_parents(self, session: Session, at_s: float) -> dict[str, str]:
        """Replay the joins and leaves, as members who measure latency exactly would."""
        parents: dict[str, str] = {}
        for start_s in sorted({s for s, _ in self.phases() if s <= at_s} | {at_s}):
            hosts = [receiver.host for receiver in self._members(session, start_s)]
            present = {session.source, *hosts}
            parents = {h: p for h, p in parents.items() if h in present and p in present}
            for host in hosts:
                if host not in parents:
                    parents[host] = min(
                        open_members(session.source, parents, session.max_degree),
                        key=lambda member: self.routes.delay_s(self.routes.route(member, host)),
                    )
        return parents


def given_parents(session: Session) -> dict[str, str]:
    return {receiver.host: receiver.parent or session.source for receiver in session.receivers}


def open_members(source: str, parents: Mapping[str, str], max_degree: int | None) -> list[str]:
    """The members that the stream reaches and that have room for one more child."""
    children: dict[str, list[str]] = {}
    for host, parent in parents.items():
        children.setdefault(parent, []).append(host)
    reached = [source]
    for member in reached:
        reached += children.get(member, [])
    degree = Counter([*parents, *parents.values()])
    return [member for member in reached if max_degree is None or degree[member] < max_degree]


def _between(start_s: float, at_s: float, end_s: float | None) -> bool:
    return start_s <= at_s and (end_s is None or at_s < end_s)

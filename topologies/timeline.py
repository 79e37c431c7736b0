"""A scenario through time: its phases, and who streams over what in each."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from hostapps.trees import subtree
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
        receivers = [receiver for session in scenario.sessions for receiver in session.receivers]
        changes = [time for r in receivers for time in (r.join_s, r.leave_s)]
        changes += [time for c in scenario.cross_traffic for time in (c.start_s, c.stop_s)]
        changes += [time for f in scenario.tcp_flows for time in (f.start_s, f.stop_s)]
        changes += [event.at_s for event in scenario.events]
        self._changes_s = sorted({0.0, *(time for time in changes if time is not None)})
        self._trees: dict[str, list[dict[str, str]]] = {}
        """For a session with `tree: nearest`, each member's parent after each change so far."""

    def phases(self) -> list[tuple[float, float]]:
        """The start and end of each stretch between joins, leaves and events."""
        end_s = self.scenario.duration_s
        return list(pairwise([*(time for time in self._changes_s if time < end_s), end_s]))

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
        crashed, failed = self._crashed(at_s), self._failed(at_s)
        for cross in self.scenario.cross_traffic:
            if _between(cross.start_s, at_s, cross.stop_s) and cross.source not in crashed:
                route = self.routes.route(cross.source, cross.destination)
                for channel in self.routes.channels(route):
                    if channel in failed:
                        break
                    load[channel] = load.get(channel, 0.0) + cross.rate_mbps
        return load

    def route_to(self, session: Session, receiver: Receiver, sender: str) -> Route:
        """`via` holds only from the sender that it was written for."""
        if receiver.via is not None and sender == (receiver.parent or session.source):
            return (sender, *receiver.via, receiver.host)
        return self.routes.route(sender, receiver.host)

    def _crashed(self, at_s: float) -> set[str]:
        return {e.crash for e in self.scenario.events if e.crash and e.at_s <= at_s}

    def _failed(self, at_s: float) -> set[Channel]:
        if all(event.capacity_mbps != 0 for event in self.scenario.events):
            return set()
        return {channel for channel, mbps in self.capacities_mbps(at_s).items() if not mbps}

    def _members(self, session: Session, at_s: float) -> list[Receiver]:
        crashed, failed = self._crashed(at_s), self._failed(at_s)
        return [
            receiver
            for receiver in session.receivers
            if _between(receiver.join_s, at_s, receiver.leave_s)
            and not crashed & {receiver.host, session.source}
            and not (failed and failed & self._channels_from_source(session, receiver))
        ]

    def _channels_from_source(self, session: Session, receiver: Receiver) -> set[Channel]:
        return set(self.routes.channels(self.route_to(session, receiver, session.source)))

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
        history = self._trees.setdefault(session.name, [])
        starts_s = [start_s for start_s in self._changes_s if start_s <= at_s]
        for start_s in starts_s[len(history) :]:
            hosts = [receiver.host for receiver in self._members(session, start_s)]
            present = {session.source, *hosts}
            before = history[-1] if history else {}
            parents = {h: p for h, p in before.items() if h in present and p in present}
            self._attach(session, [host for host in hosts if host not in parents], parents)
            history.append(parents)
        return history[len(starts_s) - 1]

    def _attach(self, session: Session, hosts: list[str], parents: dict[str, str]) -> None:
        """Give each host the nearest member that the stream reaches and that has room."""
        children: dict[str, list[str]] = {}
        for host, parent in parents.items():
            children.setdefault(parent, []).append(host)
        degrees = Counter([*parents, *parents.values()])
        limit = session.max_degree or math.inf
        reached = subtree(session.source, children)
        for host in hosts:
            members = [member for member in reached if degrees[member] < limit]
            delays_s = self.routes.delays_s(host, members)
            parents[host] = members[delays_s.index(min(delays_s))]
            degrees.update((host, parents[host]))
            reached += subtree(host, children)


def given_parents(session: Session) -> dict[str, str]:
    return {receiver.host: receiver.parent or session.source for receiver in session.receivers}


def _between(start_s: float, at_s: float, end_s: float | None) -> bool:
    return start_s <= at_s and (end_s is None or at_s < end_s)

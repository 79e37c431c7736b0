"""A scenario through time: its phases, and who streams over what in each."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from topologies.entries.session import Receiver, Session
from topologies.model.scenario import Scenario
from topologies.routing.overlay_trees import Tree, TreeBuilder
from topologies.routing.routes import Channel, Route, Routes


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
        self._has_failures = any(event.capacity_mbps == 0 for event in scenario.events)
        self._trees: dict[str, list[Tree]] = {}
        """Where an overlay's tree depends on its past, the tree after each change so far."""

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
        if not self._has_failures:
            return set()
        return {channel for channel, mbps in self.capacities_mbps(at_s).items() if not mbps}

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
        members, failed = self._members(session, at_s), self._failed(at_s)
        if session.delivery != "overlay":
            crashed = self._crashed(at_s)
            flows = [Flow(session, r, self.route_to(session, r, session.source)) for r in members]
            return [
                flow
                for flow in flows
                if crashed.isdisjoint(flow.route)
                and not (failed and failed.intersection(self.routes.channels(flow.route)))
            ]
        builder, tree = self._builder(session, failed), None
        if session.tree == "nearest" and chosen:
            # A member who is cut off still names its last parent, who then cannot serve it.
            hosts = self._tree(session, at_s).keys() if failed else {r.host for r in members}
            tree = builder.adopt(hosts, {h: chosen.get((session.name, h), "") for h in hosts})
        elif session.tree == "given" and not failed:
            tree = builder.build(members, {})
        tree = self._tree(session, at_s) if tree is None else tree
        return [Flow(session, r, tree[r.host]) for r in members if r.host in tree]

    def _tree(self, session: Session, at_s: float) -> Tree:
        """Replay the changes, from the tree of the set-up, when all links still worked."""
        if session.name not in self._trees:
            first = self._builder(session, set()).build(self._members(session, 0.0), {})
            self._trees[session.name] = [first]
        history = self._trees[session.name]
        starts_s = [start_s for start_s in self._changes_s if start_s <= at_s]
        for start_s in starts_s[len(history) - 1 :]:
            builder = self._builder(session, self._failed(start_s))
            history.append(builder.build(self._members(session, start_s), history[-1]))
        return history[len(starts_s)]

    def _builder(self, session: Session, failed: set[Channel]) -> TreeBuilder:
        return TreeBuilder(session, self.scenario.sessions[0].source, self.routes, failed)


def _between(start_s: float, at_s: float, end_s: float | None) -> bool:
    return start_s <= at_s and (end_s is None or at_s < end_s)

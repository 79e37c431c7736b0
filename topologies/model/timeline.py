"""A scenario through time: its phases, and who streams over which route in each.

A *phase* is a stretch of time in which nothing changes: no receiver joins or leaves, no competing
flow starts or stops, and no event happens. Each phase has one `Snapshot`, and so one optimum. A
capacity trace starts no phases: a snapshot takes its mean over a span that the caller chooses.

A *channel* is what one capacity applies to: one direction of a link, or both if they share it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from topologies.entries.session import Receiver, Session
from topologies.model.changes import link_changes, memberships
from topologies.model.scenario import Scenario
from topologies.routing.overlay_trees import Tree, TreeBuilder
from topologies.routing.routes import Channel, Route, Routes


@dataclass(frozen=True)
class Flow:
    """An active receiver and its route: from its overlay parent, or else from the source."""

    session: Session
    receiver: Receiver
    route: Route

    @property
    def sender(self) -> str:
        return self.route[0]


class Unserved(NamedTuple):
    """A member that is owed no rate, because a crash or a failed link has cut it off."""

    session: str
    host: str
    reason: str


@dataclass(frozen=True)
class Snapshot:
    """The active flows and the capacity left for them at one time: all that an optimum needs."""

    flows: tuple[Flow, ...]
    routes: Routes
    available_mbps: Mapping[Channel, float]
    """For each channel in use: utilization × (capacity − cross traffic), and at least 0."""
    unserved: tuple[Unserved, ...] = ()


class Timeline:
    """Works out the state of a scenario's network and sessions at any time."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.routes = Routes(scenario.links)
        self.link_changes = link_changes(scenario.links, scenario.events)
        self.memberships = memberships(scenario.sessions, scenario.events)
        """By session and host, the spans for which each receiver is a member."""
        directions = {
            self.routes.channel(a, b): self.routes.links[a][b]
            for link in scenario.links
            for a, b in (link.between, link.between[::-1])
        }
        self._initial_mbps = {channel: link.capacity_mbps for channel, link in directions.items()}
        self.traces = {channel: link.trace for channel, link in directions.items() if link.trace}
        changes = [time for spans in self.memberships.values() for span in spans for time in span]
        changes += [time for c in scenario.cross_traffic for time in (c.start_s, c.stop_s)]
        changes += [time for f in scenario.tcp_flows for time in (f.start_s, f.stop_s)]
        changes += [event.at_s for event in scenario.events]
        self._changes_s = sorted({0.0, *(time for time in changes if time is not None)})
        self._has_failures = any(event.capacity_mbps == 0 for event in scenario.events)
        self._tree_history: dict[str, list[Tree]] = {}
        """By session, an overlay's tree at set-up and then after each change replayed so far."""

    def phases(self) -> list[tuple[float, float]]:
        """The start and end of each phase, in seconds."""
        end_s = self.scenario.duration_s
        return list(pairwise([*(time for time in self._changes_s if time < end_s), end_s]))

    def snapshot(
        self, at_s: float, parents: Mapping[tuple[str, str], str] | None = None, span_s: float = 1.0
    ) -> Snapshot:
        """The flows and available capacities at a time, after any change at that very time.

        `parents` maps (session, host) to the parent that the member chose in a run. Sessions with
        `tree: nearest` use these in place of the predicted parents, provided that every such parent
        is present and has a working route. A link with a trace has its mean capacity over the next
        `span_s`.
        """
        flows = tuple(
            flow
            for session in self.scenario.sessions
            for flow in self._flows(session, at_s, parents or {})
        )
        capacities = self.capacities_mbps(at_s, span_s)
        cross = self.cross_traffic_mbps(at_s)
        available = {
            channel: self.scenario.utilization
            * max(0.0, capacities[channel] - cross.get(channel, 0.0))
            for flow in flows
            for channel in self.routes.channels(flow.route)
        }
        return Snapshot(flows, self.routes, available, tuple(self._unserved(flows, at_s)))

    def capacities_mbps(self, at_s: float, span_s: float = 1.0) -> dict[Channel, float]:
        """Every channel's capacity, after the events up to a time. A failed one has 0.

        A link with a trace has its mean over the next `span_s`. A negative time is the set-up.
        """
        traces = self.traces if at_s >= 0 else {}
        traced = {
            channel: trace.mean_mbps(at_s, at_s + span_s) for channel, trace in traces.items()
        }
        return self._initial_mbps | self._changed_mbps(at_s) | traced

    def _changed_mbps(self, at_s: float) -> dict[Channel, float]:
        return {
            self.routes.channel(*change.hop): change.link.capacity_mbps
            for change in self.link_changes
            if change.sets_capacity and change.at_s <= at_s
        }

    def cross_traffic_mbps(self, at_s: float) -> dict[Channel, float]:
        """The rate of cross traffic offered to each channel that has any, at a time."""
        load: dict[Channel, float] = {}
        crashed, failed = self._crashed_nodes(at_s), self.failed_channels(at_s)
        for cross in self.scenario.cross_traffic:
            if _is_active(cross.start_s, at_s, cross.stop_s) and cross.source not in crashed:
                route = self.routes.route(cross.source, cross.destination)
                for channel in self.routes.channels(route):
                    if channel in failed:  # The traffic loads its route only up to here.
                        break
                    load[channel] = load.get(channel, 0.0) + cross.rate_mbps
        return load

    def route_to(self, session: Session, receiver: Receiver, sender: str) -> Route:
        """The route from `sender` to a receiver.

        The route follows the receiver's `via` only if `sender` is the parent or source that the
        scenario states. From any other sender, such as a new parent, it has the fewest hops.
        """
        if receiver.via is not None and sender == (receiver.parent or session.source):
            return (sender, *receiver.via, receiver.host)
        return self.routes.route(sender, receiver.host)

    def _unserved(self, flows: tuple[Flow, ...], at_s: float) -> Iterator[Unserved]:
        """Each member that has no flow, with the first obstacle on its route from the source."""
        crashed, failed = self._crashed_nodes(at_s), self.failed_channels(at_s)
        if not (crashed or failed):
            return
        served = {(flow.session.name, flow.receiver.host) for flow in flows}
        for session in self.scenario.sessions:
            for receiver in session.receivers:
                is_member = self._is_member(session, receiver, at_s)
                if is_member and (session.name, receiver.host) not in served:
                    reason = next(self._obstacles(session, receiver, crashed, failed))
                    yield Unserved(session.name, receiver.host, reason)

    def _obstacles(
        self, session: Session, receiver: Receiver, crashed: set[str], failed: set[Channel]
    ) -> Iterator[str]:
        if receiver.host in crashed:
            yield "it has crashed"
        if session.source in crashed:
            yield f"its source {session.source!r} has crashed"
        is_overlay = session.delivery == "overlay"
        route = self.route_to(session, receiver, session.source)
        for a, b in pairwise(route):
            if a in crashed and not is_overlay:  # A crashed node still forwards unicast.
                yield f"the router {a!r} has crashed"
            if self.routes.channel(a, b) in failed:
                relays = ", and no other member has a working route to it" * is_overlay
                yield f"the link from {a!r} to {b!r} has failed{relays}"

    def _crashed_nodes(self, at_s: float) -> set[str]:
        return {e.crash for e in self.scenario.events if e.crash and e.at_s <= at_s}

    def failed_channels(self, at_s: float) -> set[Channel]:
        """The channels whose capacity an event has set to 0, as of a time."""
        if not self._has_failures:
            return set()
        return {channel for channel, mbps in self._changed_mbps(at_s).items() if not mbps}

    def _is_member(self, session: Session, receiver: Receiver, at_s: float) -> bool:
        spans = self.memberships[session.name, receiver.host]
        return any(_is_active(join_s, at_s, leave_s) for join_s, leave_s in spans)

    def _present_receivers(self, session: Session, at_s: float) -> list[Receiver]:
        """The receivers that have joined and not left, unless they or the source have crashed."""
        crashed = self._crashed_nodes(at_s)
        return [
            receiver
            for receiver in session.receivers
            if self._is_member(session, receiver, at_s)
            and not crashed & {receiver.host, session.source}
        ]

    def _flows(
        self, session: Session, at_s: float, chosen: Mapping[tuple[str, str], str]
    ) -> list[Flow]:
        """The flows of a session's present receivers, without those that are cut off."""
        members, failed = self._present_receivers(session, at_s), self.failed_channels(at_s)
        if session.delivery != "overlay":
            crashed = self._crashed_nodes(at_s)
            flows = [Flow(session, r, self.route_to(session, r, session.source)) for r in members]
            return [
                flow
                for flow in flows
                if crashed.isdisjoint(flow.route)
                and not (failed and failed.intersection(self.routes.channels(flow.route)))
            ]
        builder, tree = self._builder(session, failed), None
        if session.tree == "nearest" and chosen:
            # A member that is cut off still reports its last parent. So after a failure, only
            # the members that the replay keeps in the tree count.
            hosts = (
                self._replayed_tree(session, at_s).keys() if failed else {r.host for r in members}
            )
            tree = builder.adopt(hosts, {h: chosen.get((session.name, h), "") for h in hosts})
        elif session.tree == "given" and not failed:
            tree = builder.build(members, {})  # This tree does not depend on earlier ones.
        tree = self._replayed_tree(session, at_s) if tree is None else tree
        return [Flow(session, r, tree[r.host]) for r in members if r.host in tree]

    def _replayed_tree(self, session: Session, at_s: float) -> Tree:
        """An overlay's tree at a time, found by replaying every change since set-up.

        Members keep a parent that still works, so a tree depends on those before it. At set-up all
        links work, even one that fails at time 0.
        """
        if session.name not in self._tree_history:
            first = self._builder(session, set()).build(self._present_receivers(session, 0.0), {})
            self._tree_history[session.name] = [first]
        history = self._tree_history[session.name]
        starts_s = [start_s for start_s in self._changes_s if start_s <= at_s]
        for start_s in starts_s[len(history) - 1 :]:
            builder = self._builder(session, self.failed_channels(start_s))
            history.append(builder.build(self._present_receivers(session, start_s), history[-1]))
        return history[len(starts_s)]

    def _builder(self, session: Session, failed: set[Channel]) -> TreeBuilder:
        return TreeBuilder(session, self.routes, failed)


def _is_active(start_s: float, at_s: float, end_s: float | None) -> bool:
    return start_s <= at_s and (end_s is None or at_s < end_s)

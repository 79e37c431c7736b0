"""Whether a scenario's entries fit together: names, overlay trees, routes and events."""

import typing
from functools import cached_property
from itertools import pairwise

from topologies.entries.events import CrossTraffic, Event, TcpFlow
from topologies.entries.link import Link, traces_of
from topologies.entries.session import Session
from topologies.entries.values import first_repeat
from topologies.errors import EntryError, KeyPath, over_limit, suggestion_or_list
from topologies.limits import MAX_DURATION_S, MAX_HOPS, MAX_LINKS, MAX_NODES, MAX_SAVED_STEPS
from topologies.model.changes import link_changes, memberships
from topologies.routing.routes import Route, Routes

_MAX_NEIGHBOURS_LISTED = 10
"""Keeps an error short where a node has thousands of links."""
_SECONDS_PER_DAY = 86_400


class ScenarioEntries(typing.Protocol):
    """What the checks read of a `Scenario`, whose module imports this one."""

    links: tuple[Link, ...]
    unlinked_nodes: tuple[str, ...]
    sessions: tuple[Session, ...]
    events: tuple[Event, ...]
    cross_traffic: tuple[CrossTraffic, ...]
    tcp_flows: tuple[TcpFlow, ...]
    duration_s: float

    @property
    def nodes(self) -> list[str]: ...


def check_scenario(scenario: ScenarioEntries) -> None:
    """Raise `EntryError` for the first conflict between a scenario's entries."""
    _check_size(scenario)
    if (index := first_repeat(frozenset(link.between) for link in scenario.links)) is not None:
        a, b = scenario.links[index].between
        cause = f"{a!r} and {b!r} are linked twice; one link carries both directions"
        raise EntryError(cause, "links", index, "between")
    if (index := first_repeat(session.name for session in scenario.sessions)) is not None:
        cause = f"two sessions are named {scenario.sessions[index].name!r}"
        raise EntryError(cause, "sessions", index, "name")
    graph = _Connectivity(scenario)
    for index, session in enumerate(scenario.sessions):
        _check_routes(graph, session, ("sessions", index))
    for key, flows in ("cross_traffic", scenario.cross_traffic), ("tcp_flows", scenario.tcp_flows):
        for index, flow in enumerate(flows):
            graph.check_node(flow.source, (key, index, "source"))
            graph.check_reachable(flow.source, flow.destination, (key, index, "destination"))
    _check_events(graph, scenario)


def _check_size(scenario: ScenarioEntries) -> None:
    if scenario.duration_s > MAX_DURATION_S:
        longest = f"{MAX_DURATION_S} s, which is {MAX_DURATION_S // _SECONDS_PER_DAY} days"
        raise EntryError(f"longer than the limit of {longest}", "duration")
    for what, count, limit in (
        ("links", len(scenario.links), MAX_LINKS),
        ("nodes", len(scenario.nodes) + len(scenario.unlinked_nodes), MAX_NODES),
        ("steps in the links' traces", _saved_steps(scenario.links), MAX_SAVED_STEPS),
    ):
        if count > limit:
            raise EntryError(over_limit(what, count, limit), "links")


def _saved_steps(links: tuple[Link, ...]) -> int:
    """How many steps a saved scenario holds. What all links share is written once, as a default."""
    steps = sum(len(trace.times_s) for trace in traces_of(links))
    for key in ("trace", "reverse") if steps else ():
        shared = getattr(links[0], key)
        trace = shared.trace if shared and key == "reverse" else shared
        if trace and all(getattr(link, key) == shared for link in links):
            steps -= (len(links) - 1) * len(trace.times_s)
    return steps


class _Connectivity:
    """Checks that nodes and links exist, and that one node can reach another.

    Finding routes for thousands of receivers is slow. So one breadth-first search of each connected
    component records every node's root and depth, which answer most questions without a route.
    """

    def __init__(self, scenario: ScenarioEntries) -> None:
        self._scenario = scenario
        self._neighbours: dict[str, list[str]] = {}
        for link in scenario.links:
            a, b = link.between
            self._neighbours.setdefault(a, []).append(b)
            self._neighbours.setdefault(b, []).append(a)
        self._links = {link.between for link in scenario.links}
        self._root: dict[str, str] = {}
        self._depth: dict[str, int] = {}
        for root in self._neighbours:
            if root not in self._root:
                self._search_from(root)

    def _search_from(self, root: str) -> None:
        self._root[root], self._depth[root] = root, 0
        queue = [root]
        for node in queue:
            for neighbour in self._neighbours[node]:
                if neighbour not in self._root:
                    self._root[neighbour], self._depth[neighbour] = root, self._depth[node] + 1
                    queue.append(neighbour)

    @cached_property
    def routes(self) -> Routes:
        return Routes(self._scenario.links)

    def check_node(self, node: str, path: KeyPath) -> None:
        if node in self._neighbours:
            return
        if node in self._scenario.unlinked_nodes:
            raise EntryError(f"{node!r} is unreachable: it has no link", *path)
        raise EntryError(
            f"unknown node {node!r}{suggestion_or_list(node, self._neighbours)}", *path
        )

    def check_link(self, a: str, b: str, path: KeyPath) -> None:
        self.check_node(a, path)
        self.check_node(b, path)
        if (a, b) not in self._links and (b, a) not in self._links:
            neighbours = ", ".join(self._neighbours[a][:_MAX_NEIGHBOURS_LISTED])
            raise EntryError(
                f"no link joins {a!r} and {b!r}; {a!r} has links to {neighbours}", *path
            )

    def check_reachable(self, sender: str, node: str, path: KeyPath) -> None:
        self.check_node(node, path)
        if self._root[sender] != self._root[node]:
            raise EntryError(f"{node!r} is unreachable: no links lead there from {sender!r}", *path)
        # The walk through the root bounds the route's length, so few routes need to be found.
        if self._depth[sender] + self._depth[node] > MAX_HOPS:
            _check_length(self.routes.route(sender, node), path)


def _check_routes(graph: _Connectivity, session: Session, path: KeyPath) -> None:
    """Every receiver must be reachable from the source and from its parent, by a valid route."""
    graph.check_node(session.source, (*path, "source"))
    for index, receiver in enumerate(session.receivers):
        graph.check_reachable(session.source, receiver.host, (*path, "receivers", index, "host"))
    for index, receiver in enumerate(session.receivers):
        place = (*path, "receivers", index)
        if receiver.via is not None:
            route = (receiver.parent or session.source, *receiver.via, receiver.host)
            _check_via(graph, route, (*place, "via"))
        elif receiver.parent is not None:
            graph.check_reachable(receiver.parent, receiver.host, (*place, "parent"))
    # Fewest-hop routes from one node always form a tree.
    if session.delivery != "overlay" and any(r.via is not None for r in session.receivers):
        _check_multicast_tree(graph, session, path)


def _check_via(graph: _Connectivity, route: Route, path: KeyPath) -> None:
    """A route that the user gave must follow links, and pass no node twice."""
    if (index := first_repeat(route)) is not None:
        cause = f"the route passes {route[index]!r} twice"
        if route[index] in (route[0], route[-1]):
            cause += f"; `via` lists only the nodes between {route[0]!r} and {route[-1]!r}"
        raise EntryError(cause, *path)
    for a, b in pairwise(route):
        graph.check_link(a, b, path)
    _check_length(route, path)


def _check_length(route: Route, path: KeyPath) -> None:
    if (hops := len(route) - 1) > MAX_HOPS:
        cause = f"the route from {route[0]!r} to {route[-1]!r} has {hops} hops"
        raise EntryError(f"{cause}, and an IP packet's TTL allows {MAX_HOPS}", *path)


def _check_multicast_tree(graph: _Connectivity, session: Session, path: KeyPath) -> None:
    """Routers copy a stream down a tree, so all routes must enter a node from one neighbour."""
    # For each node, the node before it, and the receiver whose route first entered it.
    upstream: dict[str, tuple[str, str]] = {}
    # Default routes go first, so that a conflict is blamed on a `via` that the user wrote.
    for index, receiver in sorted(enumerate(session.receivers), key=lambda r: r[1].via is not None):
        if receiver.via is None:
            route = graph.routes.route(session.source, receiver.host)
        else:
            route = (session.source, *receiver.via, receiver.host)
        for previous, node in pairwise(route):
            first_previous, first_host = upstream.setdefault(node, (previous, receiver.host))
            if first_previous != previous:
                cause = (
                    f"the routes of a multicast session must form a tree, but {node!r} is entered "
                    f"from {previous!r} for {receiver.host!r} and from {first_previous!r} "
                    f"for {first_host!r}"
                )
                raise EntryError(cause, *path, "receivers", index, "via")


def _check_events(graph: _Connectivity, scenario: ScenarioEntries) -> None:
    """Events must name real nodes and links, and none may repeat or contradict another."""
    for index, event in enumerate(scenario.events):
        if event.link is not None:
            graph.check_link(*event.link, ("events", index, "link"))
        if event.crash is not None:
            graph.check_node(event.crash, ("events", index, "crash"))
    crashes = (event.crash or index for index, event in enumerate(scenario.events))
    if (repeat := first_repeat(crashes)) is not None:
        raise EntryError(f"{scenario.events[repeat].crash!r} crashes twice", "events", repeat)
    link_changes(scenario.links, scenario.events)
    if any(event.leave or event.join for event in scenario.events):
        memberships(scenario.sessions, scenario.events)

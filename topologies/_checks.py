"""Whether a scenario's entries fit together: names, overlay trees, routes and events."""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import pairwise

from hostapps.units import format_rate
from topologies._limits import MAX_DURATION_S, MAX_HOPS, MAX_LINKS, MAX_NODES
from topologies.errors import EntryError, KeyPath, over_limit, suggestion, suggestion_or_list
from topologies.routes import Route, Routes
from topologies.scenario import Receiver, Scenario, Session


def check_session(session: Session) -> None:
    hosts = [receiver.host for receiver in session.receivers]
    if (index := _first_repeat(hosts)) is not None:
        cause = f"{hosts[index]!r} is a receiver of {session.name!r} twice"
        raise EntryError(cause, "receivers", index, "host")
    if session.tree == "nearest" and session.delivery != "overlay":
        raise EntryError("`tree: nearest` applies only with delivery: overlay", "tree")
    if session.max_degree is not None and session.tree != "nearest":
        raise EntryError("`max_degree` applies only with tree: nearest", "max_degree")
    members = dict.fromkeys([session.source, *hosts])
    for index, receiver in enumerate(session.receivers):
        _check_member(session, receiver, members, ("receivers", index))
    _check_no_cycle(session)


def _check_member(
    session: Session, receiver: Receiver, members: dict[str, None], path: KeyPath
) -> None:
    host, parent = receiver.host, receiver.parent
    if host == session.source:
        raise EntryError(f"{host!r} is the source, so it cannot be a receiver", *path, "host")
    if session.tree == "nearest" and (parent is not None or receiver.via is not None):
        key = "via" if parent is None else "parent"
        cause = f"with `tree: nearest` members choose their own parents, so `{key}` cannot apply"
        raise EntryError(cause, *path, key)
    if parent is not None and session.delivery != "overlay":
        cause = f"`parent` applies only to overlay delivery, not {session.delivery}; use `via`"
        raise EntryError(f"{cause} to choose a route", *path, "parent")
    if parent is not None and parent not in members:
        cause = f"the parent {parent!r} is neither the source nor a receiver of {session.name!r}"
        others = (member for member in members if member != host)
        raise EntryError(cause + suggestion(parent, others), *path, "parent")
    total_mbps = math.fsum(session.layers_mbps)
    if session.layers_mbps and receiver.min_mbps > total_mbps * (1 + 1e-9):
        cause = f"the min of {host!r} is above all layers together, {format_rate(total_mbps)}"
        raise EntryError(cause, *path, "min")


def _check_no_cycle(session: Session) -> None:
    parents = {receiver.host: receiver.parent or session.source for receiver in session.receivers}
    reached = {session.source}
    for node in parents:
        chain: dict[str, None] = {}
        while node not in reached:
            if node in chain:
                cycle = [*list(chain)[list(chain).index(node) :], node]
                cause = f"the parents form a cycle: {' -> '.join(cycle)}"
                raise EntryError(cause, "receivers", list(parents).index(node), "parent")
            chain[node] = None
            node = parents[node]
        reached.update(chain)


def check_scenario(scenario: Scenario) -> None:
    _check_size(scenario)
    if (index := _first_repeat(frozenset(link.between) for link in scenario.links)) is not None:
        a, b = scenario.links[index].between
        cause = f"{a!r} and {b!r} are linked twice; one link carries both directions"
        raise EntryError(cause, "links", index, "between")
    if (index := _first_repeat(session.name for session in scenario.sessions)) is not None:
        cause = f"two sessions are named {scenario.sessions[index].name!r}"
        raise EntryError(cause, "sessions", index, "name")
    graph = _Graph(scenario)
    for index, session in enumerate(scenario.sessions):
        _check_routes(graph, session, ("sessions", index))
    for key, flows in ("cross_traffic", scenario.cross_traffic), ("tcp_flows", scenario.tcp_flows):
        for index, flow in enumerate(flows):
            graph.check_node(flow.source, (key, index, "source"))
            graph.check_reach(flow.source, flow.destination, (key, index, "destination"))
    _check_events(graph, scenario)


def _check_size(scenario: Scenario) -> None:
    if scenario.duration_s > MAX_DURATION_S:
        limit = f"{MAX_DURATION_S} s, which is {MAX_DURATION_S // 86_400} days"
        raise EntryError(f"longer than the limit of {limit}", "duration")
    for what, count, most in (
        ("links", len(scenario.links), MAX_LINKS),
        ("nodes", len(scenario.nodes) + len(scenario.unlinked_nodes), MAX_NODES),
    ):
        if count > most:
            raise EntryError(over_limit(what, count, most), "links")


class _Graph:
    """Answers what it can from one search, as routes for thousands of receivers take long."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._peers: dict[str, list[str]] = {}
        for link in scenario.links:
            a, b = link.between
            self._peers.setdefault(a, []).append(b)
            self._peers.setdefault(b, []).append(a)
        self._links = {link.between for link in scenario.links}
        self._root: dict[str, str] = {}
        self._depth: dict[str, int] = {}
        for root in self._peers:
            if root not in self._root:
                self._search_from(root)

    def _search_from(self, root: str) -> None:
        self._root[root], self._depth[root] = root, 0
        queue = [root]
        for node in queue:
            for peer in self._peers[node]:
                if peer not in self._root:
                    self._root[peer], self._depth[peer] = root, self._depth[node] + 1
                    queue.append(peer)

    @cached_property
    def routes(self) -> Routes:
        return Routes(self._scenario.links)

    def check_node(self, node: str, path: KeyPath) -> None:
        if node in self._peers:
            return
        if node in self._scenario.unlinked_nodes:
            raise EntryError(f"{node!r} is unreachable: it has no link", *path)
        raise EntryError(f"unknown node {node!r}{suggestion_or_list(node, self._peers)}", *path)

    def check_link(self, a: str, b: str, path: KeyPath) -> None:
        self.check_node(a, path)
        self.check_node(b, path)
        if (a, b) not in self._links and (b, a) not in self._links:
            peers = ", ".join(self._peers[a][:10])
            raise EntryError(f"no link joins {a!r} and {b!r}; {a!r} has links to {peers}", *path)

    def check_reach(self, sender: str, node: str, path: KeyPath) -> None:
        self.check_node(node, path)
        if self._root[sender] != self._root[node]:
            raise EntryError(f"{node!r} is unreachable: no links lead there from {sender!r}", *path)
        if self._depth[sender] + self._depth[node] > MAX_HOPS:
            _check_length(self.routes.route(sender, node), path)


def _check_routes(graph: _Graph, session: Session, path: KeyPath) -> None:
    graph.check_node(session.source, (*path, "source"))
    for index, receiver in enumerate(session.receivers):
        graph.check_reach(session.source, receiver.host, (*path, "receivers", index, "host"))
    for index, receiver in enumerate(session.receivers):
        place = (*path, "receivers", index)
        if receiver.via is not None:
            route = (receiver.parent or session.source, *receiver.via, receiver.host)
            _check_via(graph, route, (*place, "via"))
        elif receiver.parent is not None:
            graph.check_reach(receiver.parent, receiver.host, (*place, "parent"))
    # Fewest-hop routes from one node always form a tree.
    if session.delivery != "overlay" and any(r.via is not None for r in session.receivers):
        _check_tree(graph, session, path)


def _check_via(graph: _Graph, route: Route, path: KeyPath) -> None:
    if (index := _first_repeat(route)) is not None:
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


def _check_tree(graph: _Graph, session: Session, path: KeyPath) -> None:
    upstream: dict[str, tuple[str, str]] = {}
    # Default routes go first, so that a conflict is laid at a `via` that the user wrote.
    for index, receiver in sorted(enumerate(session.receivers), key=lambda r: r[1].via is not None):
        if receiver.via is None:
            route = graph.routes.route(session.source, receiver.host)
        else:
            route = (session.source, *receiver.via, receiver.host)
        for above, node in pairwise(route):
            first_above, first_host = upstream.setdefault(node, (above, receiver.host))
            if first_above != above:
                cause = (
                    f"the routes of a multicast session must form a tree, but {node!r} is entered "
                    f"from {above!r} for {receiver.host!r} and from {first_above!r} "
                    f"for {first_host!r}"
                )
                raise EntryError(cause, *path, "receivers", index, "via")


def _check_events(graph: _Graph, scenario: Scenario) -> None:
    for index, event in enumerate(scenario.events):
        if event.link is not None:
            graph.check_link(*event.link, ("events", index, "link"))
        if event.crash is not None:
            graph.check_node(event.crash, ("events", index, "crash"))
    changes = (e.crash or (e.at_s, frozenset(e.link or ())) for e in scenario.events)
    if (repeat := _first_repeat(changes)) is not None:
        crash = scenario.events[repeat].crash
        cause = f"{crash!r} crashes twice" if crash else "this link changes twice at the same time"
        raise EntryError(cause, "events", repeat)


def _first_repeat(values: Iterable[Hashable]) -> int | None:
    seen = set()
    for index, value in enumerate(values):
        if value in seen:
            return index
        seen.add(value)
    return None

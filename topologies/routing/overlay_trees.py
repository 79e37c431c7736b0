"""Who streams from whom in an overlay, after members have come and gone and links have failed.

A member takes the nearest present ancestor, or with `tree: nearest` the nearest member with room,
whose route to it works. To get a new route it must reach the server. If it cannot, it is cut off.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from hostapps.trees import subtree
from topologies.entries.session import Receiver, Session
from topologies.routing.nearest import Nearest
from topologies.routing.routes import Channel, Route, Routes

Tree = dict[str, Route]
"""Each member's route from its parent."""


def given_parents(session: Session) -> dict[str, str]:
    return {receiver.host: receiver.parent or session.source for receiver in session.receivers}


class TreeBuilder:
    """A session's tree at one time."""

    def __init__(
        self, session: Session, server: str, routes: Routes, failed: Collection[Channel]
    ) -> None:
        self._session = session
        self._server = server
        self._routes = routes
        self._failed = failed

    def build(self, members: Sequence[Receiver], before: Tree) -> Tree:
        if self._session.tree == "given":
            return self._given(members, before)
        return self._nearest([member.host for member in members], before)

    def adopt(self, hosts: Collection[str], parents: Mapping[str, str]) -> Tree | None:
        """The tree with these parents, unless one of them cannot serve."""
        tree = {}
        for host in hosts:
            parent = parents.get(host, "")
            if parent != self._session.source and parent not in hosts:
                return None
            tree[host] = self._routes.route(parent, host)
        return tree if all(map(self._works, tree.values())) else None

    def _given(self, members: Sequence[Receiver], before: Tree) -> Tree:
        source, parents = self._session.source, given_parents(self._session)
        present = {member.host: member for member in members}
        tree: Tree = {}

        def choices(member: Receiver) -> Iterator[Route]:
            host = ancestor = member.host
            while ancestor != source:
                ancestor = parents[ancestor]
                if ancestor == source or ancestor in tree:
                    # The member's answers take the usual route, so a `via` needs that one too.
                    is_pinned = member.via is not None and ancestor == parents[host]
                    if is_pinned and self._reaches(ancestor, host):
                        yield (ancestor, *(member.via or ()), host)
                    yield self._routes.route(ancestor, host)

        for host in subtree(source, _children(parents)):
            route = next(filter(self._works, choices(present[host])), ()) if host in present else ()
            if route and (route == before.get(host) or self._is_served(host)):
                tree[host] = route
        return tree

    def _nearest(self, hosts: list[str], before: Tree) -> Tree:
        """Members choose in turn, as they would if they measured latency exactly."""
        source, limit = self._session.source, self._session.max_degree or math.inf
        present = {source, *hosts}
        tree = {h: r for h, r in before.items() if {h, r[0]} <= present and self._works(r)}
        waiting = [host for host in hosts if host not in tree]
        if not waiting:
            return tree
        children = _children({host: route[0] for host, route in tree.items()})
        degrees = Counter([*tree, *(route[0] for route in tree.values())])
        reached = subtree(source, children)
        nearest = Nearest(self._routes, lambda member: degrees[member] < limit)
        nearest.add(reached)

        def find_parent(host: str) -> str | None:
            if self._reaches(parent := nearest.to(host), host):
                return parent
            others = [m for m in reached if degrees[m] < limit and self._reaches(m, host)]
            delays_s = self._routes.delays_s(host, others)
            return others[delays_s.index(min(delays_s))] if others else None

        for host in waiting:
            if parent := self._is_served(host) and find_parent(host):
                tree[host] = self._routes.route(parent, host)
                degrees.update((host, parent))
                nearest.add(below := subtree(host, children))
                reached += below
                continue
            for orphan in children.get(host, ()):
                del tree[orphan]
                degrees[orphan] -= 1
                waiting.append(orphan)
        return tree

    def _is_served(self, host: str) -> bool:
        return all(self._reaches(self._server, end) for end in (host, self._session.source))

    def _reaches(self, sender: str, host: str) -> bool:
        return not self._failed or self._works(self._routes.route(sender, host))

    def _works(self, route: Route) -> bool:
        return not self._failed or not any(c in self._failed for c in self._routes.channels(route))


def _children(parents: Mapping[str, str]) -> dict[str, list[str]]:
    children = defaultdict(list)
    for host, parent in parents.items():
        children[parent].append(host)
    return children

"""Who streams from whom in an overlay, after members have come and gone and links have failed.

This predicts the tree from the scenario alone, so that the optimum does not rest on the protocol.

- With `tree: given`, a member's parent is its closest ancestor that is itself in the tree.
- With `tree: nearest`, a member keeps its parent while it can. Otherwise it takes the member with
  the least delay that has room, which means a degree below `max_degree`.

Either way, the route from the parent must cross no failed link. Members learn of new parents from
the overlay's server, so a new route also needs the server to reach the member and the source. A
member left without a parent is cut off, and is not in the tree.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from hostapps.trees import subtree
from topologies.entries.session import Receiver, Session
from topologies.routing.nearest import NearestMemberIndex
from topologies.routing.routes import Channel, Route, Routes

Tree = dict[str, Route]
"""Each member's route from its parent."""


def given_parents(session: Session) -> dict[str, str]:
    """Each receiver's parent as the scenario states it, which by default is the source."""
    return {receiver.host: receiver.parent or session.source for receiver in session.receivers}


class TreeBuilder:
    """Builds one session's tree, for one set of failed channels."""

    def __init__(
        self, session: Session, server: str, routes: Routes, failed: Collection[Channel]
    ) -> None:
        self._session = session
        self._server = server
        self._routes = routes
        self._failed = failed

    def build(self, members: Sequence[Receiver], before: Tree) -> Tree:
        """The tree of the members now present. `before` is the tree before this change."""
        if self._session.tree == "given":
            return self._build_given(members, before)
        return self._build_nearest([member.host for member in members], before)

    def adopt(self, hosts: Collection[str], parents: Mapping[str, str]) -> Tree | None:
        """The tree with these parents, or None if a parent is absent or its route has failed."""
        tree = {}
        for host in hosts:
            parent = parents.get(host, "")
            if parent != self._session.source and parent not in hosts:
                return None
            tree[host] = self._routes.route(parent, host)
        return tree if all(map(self._works, tree.values())) else None

    def _build_given(self, members: Sequence[Receiver], before: Tree) -> Tree:
        """Attach the members from the top down, each by its first route that works."""
        source, parents = self._session.source, given_parents(self._session)
        present = {member.host: member for member in members}
        tree: Tree = {}

        def candidate_routes(member: Receiver) -> Iterator[Route]:
            """Yield the routes from the member's ancestors in the tree, the closest first."""
            host = ancestor = member.host
            while ancestor != source:
                ancestor = parents[ancestor]
                if ancestor == source or ancestor in tree:
                    # Feedback takes the fewest-hop route, so a `via` needs that to work too.
                    is_pinned = member.via is not None and ancestor == parents[host]
                    if is_pinned and self._reaches(ancestor, host):
                        yield (ancestor, *(member.via or ()), host)
                    yield self._routes.route(ancestor, host)

        for host in subtree(source, _children(parents)):
            route = (
                next(filter(self._works, candidate_routes(present[host])), ())
                if host in present
                else ()
            )
            if route and (route == before.get(host) or self._server_reaches(host)):
                tree[host] = route
        return tree

    def _build_nearest(self, hosts: list[str], before: Tree) -> Tree:
        """Keep the parents that still work. The others choose in turn, by exact delays."""
        source, limit = self._session.source, self._session.max_degree or math.inf
        present = {source, *hosts}
        tree = {h: r for h, r in before.items() if {h, r[0]} <= present and self._works(r)}
        waiting = [host for host in hosts if host not in tree]
        if not waiting:
            return tree
        children = _children({host: route[0] for host, route in tree.items()})
        degrees = Counter([*tree, *(route[0] for route in tree.values())])
        attached = subtree(source, children)
        index = NearestMemberIndex(self._routes, lambda member: degrees[member] < limit)
        index.add(attached)

        def find_parent(host: str) -> str | None:
            if self._reaches(parent := index.nearest_to(host), host):
                return parent
            # The route from the nearest member has failed, so compare all the others.
            others = [m for m in attached if degrees[m] < limit and self._reaches(m, host)]
            delays_s = self._routes.delays_to_s(host, others)
            return others[delays_s.index(min(delays_s))] if others else None

        for host in waiting:
            if parent := self._server_reaches(host) and find_parent(host):
                tree[host] = self._routes.route(parent, host)
                degrees.update((host, parent))
                index.add(below := subtree(host, children))
                attached += below
                continue
            # The host is cut off, so its children must look for new parents.
            for orphan in children.get(host, ()):
                del tree[orphan]
                degrees[orphan] -= 1
                waiting.append(orphan)
        return tree

    def _server_reaches(self, host: str) -> bool:
        """Whether the server reaches both the host and the source, as a new route needs."""
        return all(self._reaches(self._server, end) for end in (host, self._session.source))

    def _reaches(self, sender: str, host: str) -> bool:
        """Whether the fewest-hop route between two nodes works."""
        return not self._failed or self._works(self._routes.route(sender, host))

    def _works(self, route: Route) -> bool:
        """Whether a route crosses no failed channel."""
        return not self._failed or not any(c in self._failed for c in self._routes.channels(route))


def _children(parents: Mapping[str, str]) -> dict[str, list[str]]:
    children = defaultdict(list)
    for host, parent in parents.items():
        children[parent].append(host)
    return children

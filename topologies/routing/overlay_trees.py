"""Who streams from whom in an overlay, after members have come and gone and links have failed.

This predicts the tree from the scenario alone, so that the optimum does not rest on the protocol.

- With `tree: given`, a member's parent is its closest ancestor that is itself in the tree.
- With `tree: nearest`, a member keeps its parent while it can. Otherwise it takes the member with
  the least delay that has *room*: fewer tree neighbours than `max_degree`.

Either way, the route from the parent must cross no failed link. A member for which these
rules find no parent takes any member that can reach it, since it is owed a rate if there is any way
from the source. A member is cut off, and left out of the tree, only if no member in the tree can
reach it.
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
    """Builds one session's tree, for one set of failed channels (link directions)."""

    def __init__(self, session: Session, routes: Routes, failed: Collection[Channel]) -> None:
        self._session = session
        self._routes = routes
        self._failed = failed

    def build(self, members: Sequence[Receiver], before: Tree) -> Tree:
        """The tree of the members now present. `before` is the tree before this change."""
        if self._session.tree == "given":
            tree = self._build_given(members)
        else:
            tree = self._build_nearest([member.host for member in members], before)
        self._attach_by_any_way([member for member in members if member.host not in tree], tree)
        return tree

    def adopt(self, hosts: Collection[str], parents: Mapping[str, str]) -> Tree | None:
        """The tree with these parents, or None if a parent is absent or its route has failed."""
        tree = {}
        for host in hosts:
            parent = parents.get(host, "")
            if parent != self._session.source and parent not in hosts:
                return None
            tree[host] = self._routes.route(parent, host)
        return tree if all(map(self._works, tree.values())) else None

    def _build_given(self, members: Sequence[Receiver]) -> Tree:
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
                    has_via = member.via is not None and ancestor == parents[host]
                    if has_via and self._reaches(ancestor, host):
                        yield (ancestor, *(member.via or ()), host)
                    yield self._routes.route(ancestor, host)

        for host in subtree(source, _children(parents)):
            route = (
                next(filter(self._works, candidate_routes(present[host])), ())
                if host in present
                else ()
            )
            if route:
                tree[host] = route
        return tree

    def _build_nearest(self, hosts: list[str], before: Tree) -> Tree:
        """Keep the parents that still work. Other members choose in turn, by exact delays."""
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
            if parent := find_parent(host):
                tree[host] = self._routes.route(parent, host)
                degrees.update((host, parent))
                index.add(below := subtree(host, children))
                attached += below
                continue
            # The host has no parent yet, so its children must look for new parents.
            for orphan in children.get(host, ()):
                del tree[orphan]
                degrees[orphan] -= 1
                waiting.append(orphan)
        return tree

    def _attach_by_any_way(self, waiting: list[Receiver], tree: Tree) -> None:
        """Add to `tree` each waiting member that a member in it can reach.

        A member prefers its given parent, then members with room, then the least delay.
        """
        source, limit = self._session.source, self._session.max_degree or math.inf

        def best_route(member: Receiver) -> Route:
            host, attached = member.host, [source, *tree]
            if (parent := member.parent or source) in attached and member.via is not None:
                via_route = (parent, *member.via, host)
                if self._works(via_route):
                    return via_route
            able = [other for other in attached if self._reaches(other, host)]
            if not able:
                return ()
            degrees = Counter([*tree, *(route[0] for route in tree.values())])
            delays_s = dict(zip(able, self._routes.delays_to_s(host, able), strict=True))
            best = min(able, key=lambda m: (m != member.parent, degrees[m] >= limit, delays_s[m]))
            return self._routes.route(best, host)

        size = -1
        while size < len(tree):  # Each member that is attached may reach further ones.
            size = len(tree)
            for member in waiting:
                if member.host not in tree and (route := best_route(member)):
                    tree[member.host] = route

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

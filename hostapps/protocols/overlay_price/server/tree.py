"""A session's members, and who streams from whom.

A member takes the first of these that it can:

1. With given parents: the nearest present ancestor. Without: the parent that it has, or else the
   nearest member with room for a child (Sec. VI-A).
2. Any member that reaches it: its given parent, or the nearest with room, or the nearest.

A *way* is a sender and a destination address. It is taken to work until it has failed. After that
its member is a *suspect*, which may have crashed, and gets only ways that a traceroute has proved.
So the children of a crashed relay need not wait until every way to the relay has been tried.

To find its nearest member, a member pings the candidates. In a large session that would take
minutes, so each first ranks a few *landmarks*, and then only those who are near the same ones.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from heapq import nsmallest
from itertools import takewhile
from typing import NamedTuple

from hostapps.agent import Address
from hostapps.protocols.overlay_price.notices import Join
from hostapps.trees import subtree

_RTT_SAMPLES = 4
"""Rule 2 compares the least of this many RTTs, since a single one often includes a queue."""
_RTT_TIE_S = 0.0005
"""RTTs that differ by less count as equal, and the member higher in the tree is taken."""
_LARGE_SESSION = 150
"""With more members, pinging them all would take the set-up more than 5 s."""
_LANDMARKS, _NEIGHBOURS = 32, 48
"""The members that all rank first, and the candidates that each then ranks. The first is about the
square root of 1,000, so that the second covers all who share a member's nearest landmark."""


class Way(NamedTuple):
    sender: Address
    destination: Address
    """The receiver, or its pinned address."""


@dataclass(eq=False)
class Member:
    """What the server knows of one receiver in one session."""

    address: Address
    flow: int
    """The number of the flow that brings it the stream."""
    join: Join
    way: Way | None = None
    routes: dict[Way, tuple[Address, ...]] = field(default_factory=dict)
    """The ways that a traceroute has followed, with their routers as in `Traced`."""
    rtts_s: dict[Way, list[float]] = field(default_factory=dict)
    """What the traceroutes of a search have measured."""
    failed: set[Way] = field(default_factory=set)
    tracing: dict[Way, float] = field(default_factory=dict)
    """The traceroutes that are awaited, and when each was ordered."""
    is_suspect: bool = False
    ranking: tuple[Address, ...] | None = None
    """Its nearest members, from its answer until it has a parent."""
    landmarks: tuple[Address, ...] = ()
    """In a large session: its nearest landmarks, the nearest first."""
    ranking_due_s: float | None = None
    """While a ranking is awaited: when it should have pinged all candidates."""
    heard_s: float = 0.0
    """When it last had a parent, or spoke to the server."""

    @property
    def is_cut_off(self) -> bool:
        return self.is_suspect and not self.way

    def fail(self, way: Way) -> None:
        self.routes.pop(way, None)
        self.rtts_s.pop(way, None)
        self.failed.add(way)
        self.is_suspect = True

    def acquit(self) -> None:
        """End the search for a way."""
        self.is_suspect, self.ranking, self.ranking_due_s = False, None, None
        self.failed.clear()
        self.rtts_s.clear()

    def may_use(self, way: Way) -> bool:
        return way in self.routes or not self.is_suspect


class Tree:
    """One session. `members` are by address. `pings_are_free` holds in a fluid simulation."""

    def __init__(self, source: Address, pings_are_free: bool = False) -> None:
        self._pings_are_free = pings_are_free
        self._landmarks: tuple[Address, ...] = ()
        self._locating: list[Member] = []
        """Those who have been asked to rank the landmarks."""
        self.source = source
        self.members: dict[Address, Member] = {}
        self._strays: set[Address] = set()
        """The members that rule 1 leaves without a way."""

    def attach(self) -> list[tuple[Member, tuple[Address, ...]]]:
        """Give each member its way. Returns those who must first rank some candidates."""
        self.members = dict(sorted(self.members.items()))
        self._attach_to_ancestors()
        self._strays = {host for host, member in self.members.items() if member.is_cut_off}
        for member in self.members.values():
            if member.join.parents and member.way == next(self._given_ways(member)):
                member.acquit()
        self._attach_by_any_way()
        for member in self.members.values():
            if member.way and not member.join.parents:
                member.acquit()
        return list(self._attach_to_nearest())

    def reached(self, traced_only: bool = False) -> list[Address]:
        """The source and the members that hang from it, parents before their children."""
        return subtree(self.source, self._children(traced_only))

    def _better_ways(self, member: Member, reached: Collection[Address]) -> list[Way]:
        """The ways from reached ancestors that a member would rather have than its own."""
        ways = takewhile(lambda way: way != member.way, self._given_ways(member))
        return [way for way in ways if member.join.parents and way.sender in reached]

    def ways_to_retry(self, member: Member, reached: Collection[Address]) -> list[Way]:
        """For a suspect that has a way: the better ones, and those whose RTT is still unsure."""
        ways = self._better_ways(member, reached)
        if member.address in self._strays and len(member.routes) > 1:
            by_rtt = sorted(member.rtts_s.items(), key=lambda item: min(item[1]))
            ways += (w for w, rtts in by_rtt if len(rtts) < _RTT_SAMPLES and w.sender in reached)
        return ways

    def untried_ways(self, member: Member, reached: Collection[Address]) -> list[Way]:
        """The ways to a member that should be traced, the most wanted first."""
        ways = [member.way] if member.way else []
        if member.is_suspect:
            ways += self._better_ways(member, reached)
            if member.address in self._strays:
                ways += (Way(host, member.address) for host in reached if host != member.address)
        known = {*member.routes, *member.failed, *member.tracing}
        return [way for way in dict.fromkeys(ways) if way not in known]

    def _given_ways(self, member: Member) -> Iterator[Way]:
        """The ways from a member's present ancestors, best first. The last is from the source."""
        join = member.join
        for parent in (*join.parents, self.source):
            if parent == self.source or parent in self.members:
                if join.pinned_address and (parent,) == join.parents[:1]:
                    yield Way(parent, join.pinned_address)
                yield Way(parent, member.address)

    def _attach_to_ancestors(self) -> None:
        """Rule 1, but for new parents by nearness. A suspect that gets no way is no parent."""
        present = {self.source, *self.members}
        while True:
            for member in self.members.values():
                if member.join.parents:
                    member.way = None
            for member in self.members.values():
                kept = [member.way] if member.way else []
                usable = (
                    way
                    for way in (self._given_ways(member) if member.join.parents else kept)
                    if way.sender in present
                    and member.may_use(way)
                    and not self._is_below(way.sender, member)
                )
                member.way = next(usable, None)
            cut_off = {host for host, member in self.members.items() if member.is_cut_off}
            if present.isdisjoint(cut_off):
                return
            present -= cut_off

    def _attach_to_nearest(self) -> Iterator[tuple[Member, tuple[Address, ...]]]:
        """Members who come together measure at once, but choose one after another."""
        waiting = [m for m in self.members.values() if not (m.way or m.is_suspect)]
        if not waiting or any(member.ranking_due_s is not None for member in waiting):
            return
        is_large = len(self.members) > _LARGE_SESSION and not self._pings_are_free
        if is_large and (unlocated := self._unlocated(waiting)):
            yield from ((member, self._landmarks) for member in unlocated)
            return
        children, degrees = self._children(), self._degrees()
        reached = dict.fromkeys(self.reached())
        is_blocked = False
        for member in waiting:
            limit = member.join.max_degree or math.inf
            choices = (m for m in member.ranking or () if m in reached and degrees[m] < limit)
            if parent := 0 if is_blocked else next(choices, 0):
                member.way, member.ranking = Way(parent, member.address), None
                degrees.update((parent, member.address))
            elif not is_blocked or member.ranking is None:
                is_blocked = True
                candidates = [host for host in reached if degrees[host] < limit]
                yield member, tuple(self._near(member, candidates) if is_large else candidates)
            reached.update(dict.fromkeys(subtree(member.address, children)))

    def _unlocated(self, waiting: list[Member]) -> list[Member]:
        """Keep the rankings of landmarks that have come, and return who must still make one."""
        for member in self._locating:
            member.landmarks, member.ranking = member.ranking or (), None
        kept = (host for host in self._landmarks if host in self.members)
        self._landmarks = tuple(dict.fromkeys((*kept, *self.members)))[:_LANDMARKS]
        self._locating = [member for member in waiting if not member.landmarks]
        return self._locating

    def _near(self, member: Member, candidates: list[Address]) -> list[Address]:
        """The candidates whose two nearest landmarks come first in the member's own ranking."""
        places = {landmark: place for place, landmark in enumerate(member.landmarks)}

        def distance(host: Address) -> list[int]:
            theirs = self.members[host].landmarks[:2] if host in self.members else ()
            return [places.get(landmark, len(places)) for landmark in theirs] or [len(places)]

        return nsmallest(_NEIGHBOURS, candidates, key=distance)

    def _attach_by_any_way(self) -> None:
        """Rule 2. Each member that is attached may open a way to others, such as its orphans."""
        has_grown = True
        while has_grown:
            has_grown = False
            for member in self.members.values():
                if not member.way and member.routes and (way := self._best_proved_way(member)):
                    member.way, has_grown = way, True

    def _best_proved_way(self, member: Member) -> Way | None:
        places = {host: place for place, host in enumerate(self.reached())}
        degrees, join = self._degrees(), member.join

        def is_full(way: Way) -> bool:
            return degrees[way.sender] >= (join.max_degree or math.inf)

        def rank(way: Way) -> tuple[bool, bool, bool]:
            return (
                way.sender not in join.parents[:1],
                way.destination == member.address,
                is_full(way),
            )

        ways = [way for way in member.routes if way.sender in places]
        if not ways:
            return None
        best = min(map(rank, ways))
        rtts_s = {w: min(member.rtts_s.get(w, [math.inf])) for w in ways if rank(w) == best}
        close = (way for way, rtt_s in rtts_s.items() if rtt_s <= min(rtts_s.values()) + _RTT_TIE_S)
        way = min(close, key=lambda way: places[way.sender])
        return None if is_full(way) and (member.tracing or not member.is_suspect) else way

    def _children(self, traced_only: bool = False) -> dict[Address, list[Address]]:
        children: dict[Address, list[Address]] = {}
        for host, member in self.members.items():
            if member.way and (member.way in member.routes or not traced_only):
                children.setdefault(member.way.sender, []).append(host)
        return children

    def _degrees(self) -> Counter[Address]:
        edges = ((m.way.sender, host) for host, m in self.members.items() if m.way)
        return Counter(end for edge in edges for end in edge)

    def _is_below(self, host: Address, member: Member) -> bool:
        """Hosts that are started by hand can name each other as parents."""
        while host != member.address and host in self.members and (way := self.members[host].way):
            host = way.sender
        return host == member.address

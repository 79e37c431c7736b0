"""Traceroute, and finding the hops of a known path where a queue stands."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from hostapps.agent import Address, HostIO
from hostapps.protocols.overlay_price.notices import Duplex
from hostapps.protocols.overlay_price.probing.markers import Echo, Markers
from hostapps.wire import DEFAULT_TTL

_TTLS_AT_ONCE = 8
_ANSWERS_PER_HOP = 3
_FIRST_PATIENCE_S = 0.1
_LAST_PATIENCE_S = 5.0
_GROWTH_S = 0.5
_COPIES = 6
_COPIES_S = 0.1
_QUEUE_FLOOR_S = 0.002
"""Less than this may be the machine's own jitter."""


class Queues(NamedTuple):
    waits_s: dict[int, float]
    """The wait at each hop with a queue, by its place on the path from 0."""
    duplex: Duplex
    minor_places: frozenset[int] = frozenset()
    """Queues that are a small part of the whole wait, and may be gone in a moment."""
    vague_places: frozenset[int] = frozenset()
    """Here the place is only the first of several hops, one of which has the queue."""


NO_QUEUES = Queues({}, Duplex.UNKNOWN)


class Path:
    """A traced path, with the least delays seen on it: those of empty queues."""

    def __init__(self, io: HostIO, markers: Markers, destination: Address) -> None:
        self.destination = destination
        self.nodes: list[Address] = []
        self.shared_places: Collection[int] = ()
        self.troubled_s = -math.inf
        """When the stream on this path last stood in a queue."""
        self._io = io
        self._markers = markers
        self._idle_round_trips_s: dict[int, float] = {}
        self._idle_one_way_s = math.inf

    @property
    def round_trip_s(self) -> float:
        return max(0.0, self._idle_round_trips_s.get(len(self.nodes), 0.0))

    def trace(self, done: Callable[[float], None], now: float) -> None:
        """Fill `nodes`, with 0 for a router that never answers; leave it empty on failure."""
        last_round: list[Echo] = []

        def send_round(patience_s: float, now: float) -> None:
            nonlocal last_round
            answered = [echo for echo in volley.echoes if echo.responder]
            reached = [echo.ttl for echo in answered if echo.one_way_s is not None]
            furthest = max((echo.ttl for echo in answered), default=0)
            length = min(reached, default=min(DEFAULT_TTL, furthest + _TTLS_AT_ONCE))
            counts = [sum(echo.ttl == ttl for echo in answered) for ttl in range(1, length + 1)]
            wanted = [ttl for ttl, count in enumerate(counts, 1) if count < _ANSWERS_PER_HOP]
            if not wanted or patience_s > _LAST_PATIENCE_S:
                self._markers.close(volley)
                if reached:
                    responders = {echo.ttl: echo.responder for echo in answered}
                    self.nodes = [responders.get(ttl, 0) for ttl in range(1, length + 1)]
                    self._learn(answered)
                last_round = []
                done(now)
                return
            last_round = [volley.send(self.destination, now, ttl) for ttl in wanted]
            self._io.call_at(now + patience_s, partial(time_out, last_round, patience_s))

        def time_out(this_round: list[Echo], patience_s: float, now: float) -> None:
            if this_round is last_round:
                send_round(patience_s * 1.4, now)

        def on_answer(now: float) -> None:
            if all(echo.responder for echo in last_round):
                send_round(_FIRST_PATIENCE_S, now)

        volley = self._markers.open(on_answer)
        send_round(_FIRST_PATIENCE_S, now)

    def find_queues(
        self,
        done: Callable[[Queues, float], None],
        expected_s: float,
        now: float,
        *,
        is_full: bool = False,
        at_once: bool = False,
    ) -> None:
        """Send markers to the hops, together, so that they meet the same queues.

        Markers take room in a queue, so a long path is searched in two steps, unless `at_once`.
        """
        length = len(self.nodes)
        stride = 1 if at_once else math.ceil(length / _TTLS_AT_ONCE)

        def look_closer(queues: Queues, now: float) -> None:
            starts = [place for place in queues.waits_s if place not in queues.minor_places]
            ends = (min(start + stride, length) for start in starts)
            ttls = {ttl for s, e in zip(starts, ends, strict=True) for ttl in range(s, e + 1)}
            if stride > 1 and ttls:
                self._sweep(sorted((ttls | {length}) - {0}), keep_single, expected_s, is_full, now)
            else:
                done(queues, now)

        def keep_single(queues: Queues, now: float) -> None:
            done(queues._replace(minor_places=queues.minor_places | queues.vague_places), now)

        ttls = [*range(stride, length, stride), length]
        self._sweep(ttls, look_closer, expected_s, is_full, now)

    def _sweep(
        self,
        ttls: Sequence[int],
        done: Callable[[Queues, float], None],
        expected_s: float,
        is_full: bool,
        now: float,
    ) -> None:
        """A full queue drops markers. But its length is steady, so copies may come at any time."""

        def send(ttl: int, now: float) -> None:
            if not any(echo.responder and echo.ttl == ttl for echo in volley.echoes):
                volley.send(self.destination, now, ttl)

        def finish(now: float) -> None:
            if self._markers.close(volley):
                answered = [echo for echo in volley.echoes if echo.responder]
                self._learn(answered)
                done(self._locate(answered, ttls), now)

        def on_answer(now: float) -> None:
            if len({echo.ttl for echo in volley.echoes if echo.responder}) == len(ttls):
                finish(now)

        volley = self._markers.open(on_answer)
        for ttl in ttls:
            send(ttl, now)
            for _ in range(_COPIES if is_full else 0):
                self._io.call_at(now + self._io.random.uniform(0, _COPIES_S), partial(send, ttl))
        # A full queue stays as it is, and on a shared link is met twice. Any other may be growing.
        wait_s = _COPIES_S + 2.5 * expected_s if is_full else _GROWTH_S + 5 * expected_s
        patience_s = self.round_trip_s + wait_s
        self._io.call_at(now + patience_s, finish)

    def _learn(self, answered: list[Echo]) -> None:
        idle = self._idle_round_trips_s
        for echo in answered:
            if echo.round_trip_s is not None:
                idle[echo.ttl] = min(echo.round_trip_s, idle.get(echo.ttl, math.inf))
            if echo.one_way_s is not None:
                self._idle_one_way_s = min(self._idle_one_way_s, echo.one_way_s)

    def _locate(self, answered: list[Echo], asked_ttls: Sequence[int]) -> Queues:
        extra_s = {
            echo.ttl: echo.round_trip_s - self._idle_round_trips_s[echo.ttl]
            for echo in reversed(answered)
            if echo.round_trip_s is not None
        }
        arrival = next((echo for echo in answered if echo.one_way_s is not None), None)
        if arrival is None or arrival.one_way_s is None:
            return NO_QUEUES
        forward_s = arrival.one_way_s - self._idle_one_way_s
        # A queue delays all later hops too, so what later hops do not show was jitter.
        ttls = sorted(extra_s)
        levels_s = {0: 0.0} | {ttl: min(extra_s[t] for t in ttls if t >= ttl) for ttl in ttls}
        rises_s = {ttl: levels_s[end] - levels_s[ttl] for ttl, end in pairwise(levels_s)}
        # A rise is the wait on the way out plus that on the way back. On a shared link both are
        # in the same queue. Elsewhere only the total on the way out tells them apart.
        ends = dict(pairwise([0, *asked_ttls]))
        vague_places = frozenset(place for place, end in ends.items() if end > place + 1)
        halved = set(self.shared_places) - vague_places
        waits_s = {place: s / 2 for place, s in rises_s.items() if place in halved}
        unexplained_s = forward_s - sum(waits_s.values())
        others_s = {place: s for place, s in rises_s.items() if place not in waits_s}
        back_s = max(0.0, sum(others_s.values()) - unexplained_s)
        waits_s.update((place, rise_s - back_s) for place, rise_s in others_s.items())
        floor_s = max(_QUEUE_FLOOR_S, 0.2 * forward_s)
        waits_s = {place: wait_s for place, wait_s in waits_s.items() if wait_s > floor_s}
        if forward_s < _QUEUE_FLOOR_S or any(ends[place] not in levels_s for place in waits_s):
            return NO_QUEUES
        duplex = Duplex.UNKNOWN
        if len(waits_s) == 1 and forward_s > 3 * _QUEUE_FLOOR_S:
            (rise_s,) = (rises_s[place] for place in waits_s)
            if sum(rises_s.values()) - rise_s < 0.2 * forward_s:
                duplex = Duplex.FULL if 0.8 < rise_s / forward_s < 1.2 else duplex
                duplex = Duplex.SHARED if 1.6 < rise_s / forward_s < 3 else duplex
        minor_places = frozenset(p for p, wait_s in waits_s.items() if wait_s < 0.4 * forward_s)
        return Queues(waits_s, duplex, minor_places, vague_places)

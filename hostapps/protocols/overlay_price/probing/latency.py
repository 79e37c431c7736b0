"""Which members are nearest, for the tree building of Sec. VI-A.

A member pings every candidate, and then those that were silent. Each one's least RTT counts, so the
nearest few are pinged again as well, in case their first ping met a queue.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from hostapps.agent import Address, HostIO
from hostapps.protocols.overlay_price.probing.markers import Echo, Markers

_RANKED_MEMBERS = 12
"""The length of a ranking. If all of them are full when the member's turn comes, it ranks again."""
_CLOSE_MEMBERS = 4
_REPEATS = 2
"""That many of the nearest get this many more pings."""
_MIN_GAP_S = 0.002
"""A ping takes 1.3 ms on a link of 0.3 Mbit/s, and must not wait behind the one before."""
_ALL_PINGS_PER_S = 2500
"""Of all members who rank at once. A link of 0.3 Mbit/s can carry over a quarter of them."""
_PATIENCE_S = 0.3
"""The wait for further answers. A candidate that takes longer than the first is not the nearest."""
_MAX_PASSES = 12
"""Passes over the candidates while none answers. They allow for an RTT of over 3 s."""


def ping_gaps_s(candidate_counts: Sequence[int]) -> list[float]:
    """For members who measure at once: gaps with which all end together, and swamp nothing."""
    pings = [count + _REPEATS * min(count, _CLOSE_MEMBERS) for count in candidate_counts]
    span_s = sum(pings) / _ALL_PINGS_PER_S
    return [max(_MIN_GAP_S, span_s / max(1, count)) for count in pings]


def nearest(latencies_s: Mapping[Address, float]) -> tuple[Address, ...]:
    return tuple(sorted(latencies_s, key=latencies_s.__getitem__)[:_RANKED_MEMBERS])


class LatencySurvey:
    """One ranking. `done(rtts_s, now)` gets the least RTT of each candidate that answered."""

    def __init__(
        self,
        io: HostIO,
        markers: Markers,
        candidates: Sequence[Address],
        gap_s: float,
        done: Callable[[Mapping[Address, float], float], None],
    ) -> None:
        self._io = io
        self._markers = markers
        self._candidates = candidates
        self._gap_s = gap_s
        self._done = done
        self._rtts_s: dict[Address, float] = {}
        self._pass = 0
        self._unanswered = 0
        self._is_last_pass = False

    def start(self, now: float) -> None:
        self._next_pass(0, now)

    def _next_pass(self, ended: int, now: float) -> None:
        """Go on from the pass `ended`, when it is all answered or has timed out."""
        if ended != self._pass:
            return
        self._pass += 1
        is_decided = len(self._rtts_s) == len(self._candidates) == 1
        if self._is_last_pass or is_decided or ended == _MAX_PASSES:
            self._done(self._rtts_s, now)
            return
        self._is_last_pass = bool(self._rtts_s)
        members = [member for member in self._candidates if member not in self._rtts_s]
        members += nearest(self._rtts_s)[:_CLOSE_MEMBERS] * _REPEATS
        self._unanswered = len(members)
        # At a random phase, or members who were asked together would ping in step.
        start_s = now + self._io.random.uniform(0, self._gap_s)
        on_echo = partial(self._on_echo, self._pass)
        for index, member in enumerate(members):
            ping = partial(self._markers.send, member, on_echo)
            self._io.call_at(start_s + index * self._gap_s, ping)
        end_s = start_s + len(members) * self._gap_s + _PATIENCE_S
        self._io.call_at(end_s, partial(self._next_pass, self._pass))

    def _on_echo(self, its_pass: int, echo: Echo, now: float) -> None:
        member, rtt_s = echo.destination, echo.round_trip_s or 0.0
        self._rtts_s[member] = min(rtt_s, self._rtts_s.get(member, rtt_s))
        self._unanswered -= its_pass == self._pass
        if not self._unanswered:
            self._next_pass(its_pass, now)

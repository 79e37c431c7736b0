"""Which members are nearest, for the tree building of Sec. VI-A."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from hostapps.agent import Address, HostIO
from hostapps.protocols.overlay_price.probing.markers import Markers

_RANKED_MEMBERS = 12
_REPEATS = 2
_LEAST_GAP_S = 0.002
_ALL_PINGS_PER_S = 1200
_PATIENCE_S = 0.3
_LAST_PATIENCE_S = 5.0


def ping_gaps_s(candidate_counts: Sequence[int]) -> list[float]:
    """For members who measure at once: gaps with which all end together, and swamp nothing."""
    pings = [count + _REPEATS * min(count, _RANKED_MEMBERS) for count in candidate_counts]
    span_s = sum(pings) / _ALL_PINGS_PER_S
    return [max(_LEAST_GAP_S, span_s / max(1, count)) for count in pings]


def nearest(latencies_s: Mapping[Address, float]) -> tuple[Address, ...]:
    return tuple(sorted(latencies_s, key=latencies_s.__getitem__)[:_RANKED_MEMBERS])


class LatencySurvey:
    """Pings every member once, and the nearest ones again. Each one's least round trip counts."""

    def __init__(
        self,
        io: HostIO,
        markers: Markers,
        gap_s: float,
        done: Callable[[Mapping[Address, float], float], None],
    ) -> None:
        self._io = io
        self._markers = markers
        self._gap_s = gap_s
        self._done = done
        self._volley = markers.open(self._on_answer)
        self._pings = 0
        self._is_repeating = False

    def start(self, members: Sequence[Address], now: float) -> None:
        self._ping_in_turn(members, now + _LAST_PATIENCE_S + len(members) * self._gap_s, now)

    def _ping_in_turn(self, members: Sequence[Address], until_s: float, now: float) -> None:
        def time_out(pings: int, now: float) -> None:
            if pings == self._pings and (self._round_trips_s() or now > until_s):
                self._go_on(now)
            elif pings == self._pings:
                self._ping_in_turn(members, until_s, now)

        self._pings += len(members)
        # At a random phase, or members who were asked together would ping in step.
        start_s = now + self._io.random.uniform(0, self._gap_s)
        for index, member in enumerate(members):
            self._io.call_at(start_s + index * self._gap_s, partial(self._ping, member))
        end_s = start_s + len(members) * self._gap_s + _PATIENCE_S
        self._io.call_at(end_s, partial(time_out, self._pings))

    def _ping(self, member: Address, now: float) -> None:
        self._volley.send(member, now)

    def _on_answer(self, now: float) -> None:
        echoes = self._volley.echoes
        if len(echoes) == self._pings and all(echo.responder for echo in echoes):
            self._go_on(now)

    def _go_on(self, now: float) -> None:
        round_trips_s = self._round_trips_s()
        if len(round_trips_s) > 1 and not self._is_repeating:
            self._is_repeating = True
            self._ping_in_turn(nearest(round_trips_s) * _REPEATS, now, now)
        elif self._markers.close(self._volley):
            self._done(round_trips_s, now)

    def _round_trips_s(self) -> dict[Address, float]:
        least_s: dict[Address, float] = {}
        for echo in self._volley.echoes:
            if (round_trip_s := echo.round_trip_s) is not None:
                member = echo.destination
                least_s[member] = min(round_trip_s, least_s.get(member, round_trip_s))
        return least_s

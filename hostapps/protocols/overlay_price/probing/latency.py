"""Which members are nearest, for the tree building of Sec. VI-A."""

from collections.abc import Callable, Sequence
from functools import partial

from hostapps.agent import Address, HostIO
from hostapps.protocols.overlay_price.probing.markers import Markers

_PINGS = 3
_PING_GAP_S = 0.002
_PATIENCE_S = 0.3
_LAST_PATIENCE_S = 5.0


def measure_latencies(
    io: HostIO,
    markers: Markers,
    members: Sequence[Address],
    done: Callable[[dict[Address, float], float], None],
    now: float,
) -> None:
    """Ping the members in turn, and give the least round trip to each one that answered."""
    pings = [member for _ in range(_PINGS) for member in members]

    def finish(now: float) -> None:
        round_trips_s: dict[Address, float] = {}
        for echo in volley.echoes:
            if echo.round_trip_s is not None:
                least_s = round_trips_s.get(echo.destination, echo.round_trip_s)
                round_trips_s[echo.destination] = min(least_s, echo.round_trip_s)
        if markers.close(volley):
            done(round_trips_s, now)

    def on_answer(now: float) -> None:
        if len(volley.echoes) >= len(pings) and all(echo.responder for echo in volley.echoes):
            finish(now)

    def time_out(now: float) -> None:
        if any(echo.responder for echo in volley.echoes) or now > last_sent_s + _LAST_PATIENCE_S:
            finish(now)
        else:
            for member in members:
                volley.send(member, now)
            io.call_at(now + _PATIENCE_S, time_out)

    def ping(member: Address, now: float) -> None:
        volley.send(member, now)

    volley = markers.open(on_answer)
    for index, member in enumerate(pings):
        io.call_at(now + index * _PING_GAP_S, partial(ping, member))
    last_sent_s = now + len(pings) * _PING_GAP_S
    io.call_at(last_sent_s + _PATIENCE_S, time_out)

"""Markers: small timed packets, which a destination answers, or a router if their TTL runs out.

They serve as pings, for traceroute, and to find queues.
A *volley* is the markers that make one measurement.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price.packets import (
    BODY_OFFSET,
    MARKER,
    MARKER_ANSWER,
    Kind,
    header,
)
from hostapps.wire import DEFAULT_TTL

_LIFE_S = 10.0
"""How long a single marker's answer is awaited, which is more than any useful path's RTT."""
_NUMBER_STEP = 40503
"""2^16 divided by the golden ratio. It is odd, so all numbers are used before one comes again."""


@dataclass
class Echo:
    """What is known of one marker."""

    destination: Address
    ttl: int
    sent_s: float
    responder: Address = 0
    round_trip_s: float | None = None
    is_from_destination: bool = False
    one_way_s: float = 0.0
    """To the destination, if that answered. It includes the offset between the two clocks."""


class Volley:
    """Markers that belong together. `on_answer(now)` is called as answers come."""

    def __init__(self, io: HostIO, number: int, on_answer: Callable[[float], None]) -> None:
        self.echoes: list[Echo] = []
        self.number = number
        self.on_answer = on_answer
        self._io = io

    def send(
        self, destination: Address, now: float, ttl: int = DEFAULT_TTL, session: int = 0
    ) -> Echo:
        marker = MARKER.pack(self.number, len(self.echoes), int(now * 1e6) & 0xFFFFFFFF)
        self.echoes.append(Echo(destination, ttl, now))
        self._io.send(header(Kind.MARKER, session) + marker, destination, ttl=ttl)
        return self.echoes[-1]


class Markers:
    """A host's open volleys, and its answers to those of others."""

    def __init__(self, io: HostIO) -> None:
        self._io = io
        self._open: dict[int, Volley] = {}
        self._last_number = io.random.getrandbits(16)

    def open(self, on_answer: Callable[[float], None]) -> Volley:
        """Begin a volley. Numbers are far apart, so that a damaged one seldom matches another."""
        self._last_number = (self._last_number + _NUMBER_STEP) % 0x10000
        volley = self._open[self._last_number] = Volley(self._io, self._last_number, on_answer)
        return volley

    def close(self, volley: Volley) -> bool:
        """Stop listening, and say whether the volley was still open."""
        return self._open.pop(volley.number, None) is not None

    def send(
        self,
        destination: Address,
        on_echo: Callable[[Echo, float], None],
        now: float,
        ttl: int = DEFAULT_TTL,
    ) -> None:
        """Send a volley of one marker. `on_echo(echo, now)` is called if it is answered."""

        def end(now: float) -> None:
            self.close(volley)

        volley = self.open(end)
        volley.on_answer = partial(on_echo, volley.send(destination, now, ttl))
        self._io.call_at(now + _LIFE_S, end)

    def scan(
        self,
        destination: Address,
        ttls: Sequence[int],
        done: Callable[[Volley, float], None],
        patience_s: float,
        now: float,
        session: int = 0,
    ) -> None:
        """Send a marker with each TTL. `done(volley, now)` follows the last one's answer."""

        def finish(now: float) -> None:
            if self.close(volley):
                done(volley, now)

        def on_answer(now: float) -> None:
            if volley.echoes[-1].responder:  # Nearer nodes have answered before it.
                finish(now)

        volley = self.open(on_answer)
        for ttl in ttls:
            volley.send(destination, now, ttl, session)
        self._io.call_at(now + patience_s, finish)

    def on_marker(self, datagram: Datagram, now: float) -> None:
        volley, number, _ = MARKER.unpack_from(datagram.payload, BODY_OFFSET)
        answer = MARKER_ANSWER.pack(volley, number, now - datagram.arrived_s, datagram.arrived_s)
        self._io.send(header(Kind.MARKER_ANSWER) + answer, datagram.source)

    def on_answer(self, datagram: Datagram, now: float) -> None:
        volley, number, held_s, arrived_s = MARKER_ANSWER.unpack_from(datagram.payload, BODY_OFFSET)
        if math.isfinite(held_s + arrived_s):
            self._take(volley, number, datagram, held_s, arrived_s, now)
        else:
            self._io.count("dropped_out_of_range")

    def on_expired(self, quoted: Datagram, now: float) -> None:
        if len(quoted.payload) >= BODY_OFFSET + MARKER.size and quoted.payload[0] == Kind.MARKER:
            volley, number, _ = MARKER.unpack_from(quoted.payload, BODY_OFFSET)
            self._take(volley, number, quoted, 0.0, 0.0, now)

    def _take(
        self,
        volley_number: int,
        number: int,
        answer: Datagram,
        held_s: float,
        arrived_s: float,
        now: float,
    ) -> None:
        volley = self._open.get(volley_number)
        if volley and number < len(volley.echoes):
            echo = volley.echoes[number]
            echo.responder = answer.source
            echo.round_trip_s = answer.arrived_s - echo.sent_s - held_s
            echo.is_from_destination = answer.payload[0] == Kind.MARKER_ANSWER
            echo.one_way_s = arrived_s - echo.sent_s
            volley.on_answer(now)

"""Markers: the small timed packets from which every measurement is made."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price.packets import (
    BODY_OFFSET,
    MARKER,
    MARKER_ANSWER,
    STAMP,
    Kind,
    header,
)
from hostapps.wire import DEFAULT_TTL

_REMEMBERED_VOLLEYS = 64
_MAX_STAMPS = 7
"""As many as fit the smallest frame that a scenario allows."""


@dataclass
class Echo:
    """What is known of one marker."""

    destination: Address
    ttl: int
    sent_s: float
    responder: Address = 0
    round_trip_s: float | None = None
    one_way_s: float | None = None
    """Known if it reached its destination. It includes the offset between the two clocks."""


class Volley:
    """Markers that belong together. `on_answer(now)` is called as answers come."""

    def __init__(self, io: HostIO, number: int, on_answer: Callable[[float], None]) -> None:
        self.echoes: list[Echo] = []
        self.number = number
        self.on_answer = on_answer
        self._io = io

    def send(
        self, destination: Address, now: float, ttl: int = DEFAULT_TTL, *, answered: bool = True
    ) -> Echo:
        """Unless `answered`, the marker's stamp comes back with the next answer."""
        marker = MARKER.pack(self.number, len(self.echoes), answered)
        self.echoes.append(Echo(destination, ttl, now))
        self._io.send(header(Kind.MARKER) + marker, destination, ttl=ttl)
        return self.echoes[-1]


class Markers:
    """A host's open volleys, and its answers to those of others."""

    def __init__(self, io: HostIO) -> None:
        self._io = io
        self._open: dict[int, Volley] = {}
        self._last_number = io.random.getrandbits(16)
        self._stamps: dict[tuple[Address, int], list[bytes]] = {}

    def open(self, on_answer: Callable[[float], None]) -> Volley:
        self._last_number = (self._last_number + 1) % 0x10000
        volley = self._open[self._last_number] = Volley(self._io, self._last_number, on_answer)
        return volley

    def close(self, volley: Volley) -> bool:
        """Stop listening, and say whether the volley was still open."""
        return self._open.pop(volley.number, None) is not None

    def on_marker(self, datagram: Datagram, now: float) -> None:
        volley, number, wants_answer = MARKER.unpack_from(datagram.payload, BODY_OFFSET)
        stamp = STAMP.pack(number, datagram.arrived_s)
        key = datagram.source, volley
        if wants_answer:
            answer = MARKER_ANSWER.pack(volley, number, now - datagram.arrived_s)
            stamps = b"".join(self._stamps.get(key) or [stamp])
            self._io.send(header(Kind.MARKER_ANSWER) + answer + stamps, datagram.source)
        elif len(self._stamps.setdefault(key, [])) < _MAX_STAMPS:
            self._stamps[key].append(stamp)
            if len(self._stamps) > _REMEMBERED_VOLLEYS:
                del self._stamps[next(iter(self._stamps))]

    def on_answer(self, datagram: Datagram, now: float) -> None:
        payload = datagram.payload
        volley_number, number, held_s = MARKER_ANSWER.unpack_from(payload, BODY_OFFSET)
        offsets = range(BODY_OFFSET + MARKER_ANSWER.size, len(payload), STAMP.size)
        stamps = [STAMP.unpack_from(payload, offset) for offset in offsets]
        if not math.isfinite(held_s + sum(arrived_s for _, arrived_s in stamps)):
            self._io.count("dropped_out_of_range")
        elif volley := self._answered(volley_number, number, datagram, held_s):
            for stamped, arrived_s in stamps:
                if stamped < len(volley.echoes):
                    echo = volley.echoes[stamped]
                    echo.one_way_s = arrived_s - echo.sent_s
            volley.on_answer(now)

    def on_expired(self, quoted: Datagram, now: float) -> None:
        if len(quoted.payload) < BODY_OFFSET + MARKER.size or quoted.payload[0] != Kind.MARKER:
            return
        volley_number, number, _ = MARKER.unpack_from(quoted.payload, BODY_OFFSET)
        if volley := self._answered(volley_number, number, quoted, 0.0):
            volley.on_answer(now)

    def _answered(
        self, volley_number: int, number: int, answer: Datagram, held_s: float
    ) -> Volley | None:
        volley = self._open.get(volley_number)
        if volley is None or number >= len(volley.echoes):
            return None
        echo = volley.echoes[number]
        echo.responder = answer.source
        echo.round_trip_s = answer.arrived_s - echo.sent_s - held_s
        return volley

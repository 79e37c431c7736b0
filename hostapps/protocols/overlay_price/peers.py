"""Which hosts still answer, and a way round a failed link for control messages.

Routes are static, so two hosts can lose each other while the streams of both run on. Messages
for a lost peer also go in an envelope to a helper, who passes them on. A member's helper is the
server, and its helper for the server is its parent. The server's is the member's parent.
"""

import math
from collections.abc import Callable
from functools import partial

from hostapps.agent import Address, Datagram, HostConfig, HostIO
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, DETOUR, PING, Kind, header

_PINGS = 6
_PINGS_IN_FLOODS = 24
_DOUBTFUL_PINGS = 2
"""After this many unanswered ones, messages take the detour as well."""
_LEAST_PATIENCE_S = 0.42
_STRANGER_PATIENCE_S = 1.0
_PATIENCE_ROUND_TRIPS = 2.5
_ROUND_TRIP_MEMORY = 0.85
_VERDICT_LIFE_S = 0.3
_TRUST_S = 2.0
"""A peer that was not heard for this long is called when something is sent to it."""
_MOST_ENVELOPES = 8
_WRAP = 1 << 32
_SLOW_MBPS = 2.0
_MOST_SLOWNESS = 5.0

Verdict = Callable[[bool, float], None]
"""Is told whether a host answered."""


def slowness(capacity_mbps: float) -> float:
    """How much more rarely to talk over a link, or messages would take much of it."""
    return min(_MOST_SLOWNESS, math.sqrt(max(1, _SLOW_MBPS / (capacity_mbps or _SLOW_MBPS))))


class Peers:
    def __init__(
        self,
        io: HostIO,
        config: HostConfig,
        expects_floods: bool,
        parent_of: Callable[[Address], Address],
        deliver: Callable[[Datagram, float], None],
    ) -> None:
        self.heard_s: dict[Address, float] = {}
        """When a packet last came straight from each host."""
        self.slowness = 1.0
        """All waits are this much longer on slow links."""
        self._io = io
        self._address = config.address
        self._server = config.server
        self._pings = _PINGS_IN_FLOODS if expects_floods else _PINGS
        self._parent_of = parent_of
        self._deliver = deliver
        self._detoured_s: dict[Address, float] = {}
        self._lost_s: dict[Address, float] = {}
        self._check_at_s: dict[Address, float] = {}
        self._calls: dict[Address, list[Verdict]] = {}
        self._doubted: set[Address] = set()
        self._least_round_trips_s: dict[Address, float] = {}
        self._slow_round_trip_s = 0.0
        """The longest of late, to anyone: it shows queues and late messages."""
        self._servers_helper: Address = 0

    def is_lost(self, peer: Address) -> bool:
        """Whether a call went unanswered, and nothing has come straight from the peer since."""
        return peer in self._lost_s and self._lost_s[peer] > self.heard_s.get(peer, -math.inf)

    def is_gone(self, peer: Address, quiet_s: float, now: float) -> bool:
        """Whether a lost peer has not been heard by a detour either, for this long."""
        last_s = max(self.heard_s.get(peer, -math.inf), self._detoured_s.get(peer, -math.inf))
        return self.is_lost(peer) and now > last_s + quiet_s * self.slowness

    def distrust(self) -> None:
        """Something has changed: make sure of each peer at the next message to it."""
        self._check_at_s.clear()

    def send(self, payload: bytes, peer: Address, now: float) -> None:
        self._io.send(payload, peer)
        if peer == self._address:
            return
        if now > self._check_at_s.get(peer, -math.inf):
            trust_s = _TRUST_S * self.slowness
            is_trusted = (
                peer in self._check_at_s and now < self.heard_s.get(peer, -math.inf) + trust_s
            )
            self._check_at_s[peer] = now + trust_s / 2
            if self.is_lost(peer):
                self._ping(peer, now)
            elif not is_trusted:
                self.call(peer, now)
        if self.is_lost(peer) or peer in self._doubted:
            self._send_round(payload, peer, now)

    def call_if_quiet(self, peer: Address, quiet_s: float, now: float) -> None:
        if now > self.heard_s.get(peer, -math.inf) + quiet_s:
            self.call(peer, now)

    def call(self, peer: Address, now: float, done: Verdict | None = None) -> None:
        """Ping a host until it is heard or patience ends, unless that has just happened."""
        has_just_failed = self.is_lost(peer) and now < self._lost_s[peer] + _VERDICT_LIFE_S
        if not has_just_failed:
            self.call_anew(peer, now)
        if done and peer in self._calls:
            self._calls[peer].append(done)
        elif done:
            self._io.call_at(now, partial(done, False))

    def call_anew(self, peer: Address, now: float) -> None:
        if peer not in self._calls:
            self._calls[peer] = []
            self._go_on_calling(peer, self._calls[peer], now, self._pings, now)

    def on_ping(self, datagram: Datagram, now: float) -> None:
        self._io.send(header(Kind.PONG) + datagram.payload[BODY_OFFSET:], datagram.source)

    def on_pong(self, datagram: Datagram, now: float) -> None:
        peer, sent_us = PING.unpack_from(datagram.payload, BODY_OFFSET)
        if peer != datagram.source and peer not in self._calls and peer not in self._lost_s:
            return
        round_trip_s = (int(now * 1e6) - sent_us) % _WRAP / 1e6
        least_s = self._least_round_trips_s.get(peer, math.inf)
        self._least_round_trips_s[peer] = min(least_s, round_trip_s)
        self._slow_round_trip_s = max(round_trip_s, _ROUND_TRIP_MEMORY * self._slow_round_trip_s)
        self.heard_s[peer] = now
        self._end_call(peer, True, now)

    def on_detour(self, datagram: Datagram, now: float) -> None:
        origin, target = DETOUR.unpack_from(datagram.payload, BODY_OFFSET)
        content = datagram.payload[BODY_OFFSET + DETOUR.size :]
        if len(content) < BODY_OFFSET:
            self._io.count("dropped_truncated")
        elif target == self._address:
            self._detoured_s[origin] = now
            if origin == self._server:
                self._servers_helper = datagram.source
            if not self.is_lost(origin):
                self.call_if_quiet(origin, _LEAST_PATIENCE_S, now)
            self._deliver(datagram._replace(payload=content, source=origin), now)
        elif target not in self.heard_s:
            self._io.count("dropped_out_of_range")
        elif self._server in (self._address, target):
            self.send(datagram.payload, target, now)
        else:
            self._io.send(datagram.payload, target)  # Sent back to the server, it would circle.

    def _send_round(self, payload: bytes, peer: Address, now: float) -> None:
        if self._address == self._server:
            helper = self._parent_of(peer)
        elif peer != self._server:
            helper = self._server
        else:
            parents = self._parent_of(self._address), self._servers_helper
            helper = next((host for host in parents if host and not self.is_lost(host)), 0)
        envelopes = 1 + payload[1] if payload[0] == Kind.DETOUR else 1
        if helper not in (0, peer, self._address) and envelopes <= _MOST_ENVELOPES:
            self._io.count("detoured_messages")
            envelope = header(Kind.DETOUR, layer=envelopes) + DETOUR.pack(self._address, peer)
            self.send(envelope + payload, helper, now)

    def _go_on_calling(
        self, peer: Address, call: list[Verdict], since_s: float, pings: int, now: float
    ) -> None:
        """Pings are counted, not seconds, so that a stall of this host condemns nobody."""
        if self._calls.get(peer) is not call:
            return
        if self.heard_s.get(peer, -math.inf) > since_s:
            self._end_call(peer, True, now)
        elif not pings:
            self._lost_s[peer] = now
            self._end_call(peer, False, now)
        else:
            if self._pings - pings == _DOUBTFUL_PINGS:
                self._doubted.add(peer)
            self._ping(peer, now)
            go_on = partial(self._go_on_calling, peer, call, since_s, pings - 1)
            self._io.call_at(now + self._patience_s(peer) / _PINGS, go_on)

    def _patience_s(self, peer: Address) -> float:
        least_s = self._least_round_trips_s.get(peer, _STRANGER_PATIENCE_S / _PATIENCE_ROUND_TRIPS)
        expected_s = _PATIENCE_ROUND_TRIPS * max(least_s, self._slow_round_trip_s)
        return max(_LEAST_PATIENCE_S * self.slowness, expected_s)

    def _ping(self, peer: Address, now: float) -> None:
        self._io.send(header(Kind.PING) + PING.pack(peer, int(now * 1e6) % _WRAP), peer)

    def _end_call(self, peer: Address, has_answered: bool, now: float) -> None:
        self._doubted.discard(peer)
        for done in self._calls.pop(peer, ()):
            done(has_answered, now)

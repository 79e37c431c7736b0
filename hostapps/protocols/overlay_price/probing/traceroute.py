"""Traceroute, for routers that answer at once, slowly, with too little, or never.

A trace sends markers with many TTLs at once, repeats those that got no answer a few times, and
reports the routers that it has found. The others are *hidden*, and the server takes the stretch
between two known nodes for one link. So no stream waits long for a router.

Hidden hops are then asked again at leisure, one marker at a time, and a better route is reported
anew. That gets past a rate limit. It also identifies a router that quotes only the 8 bytes of the
UDP header (RFC 792), whose answer does not say which marker it is for. Few answers
are needed: the routes from one host form a tree, so a known router reveals those before it.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price.notices import Traced
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.probing.markers import Echo, Markers
from hostapps.wire import DEFAULT_TTL

_TTLS_AT_ONCE = 12
"""Most routes are no longer, and so take one RTT to trace."""
_START_GAP_S = 0.025
"""Between the starts of a host's traces, which keeps their markers below 0.25 Mbit/s."""
_BACKOFF = 1.5
_URGENT_ROUNDS = 4
_PATIENT_ROUNDS = 9
"""Rounds without an answer, each longer by the backoff, until a destination is given up. That
takes at least 0.8 s if streams are waiting, and else 7 s, which allows for any RTT."""
_HIDDEN_ROUNDS = 3
"""Rounds without news until the silent hops count as hidden, and not as lost packets."""
_SLOW_GAP_S = 1.1
"""The wait for a hidden hop. After a burst of 6, Linux answers each host once a second."""
_SLOW_TRIES = 8
"""For each hidden hop. A router that has ignored as many never answers."""


@dataclass(eq=False)
class _Trace:
    destination: Address
    report: Callable[[Traced, float], None]
    rounds_left: int
    routers: dict[int, Address] = field(default_factory=dict)
    """By TTL."""
    length: int = DEFAULT_TTL
    """The least TTL that is known to reach the destination."""
    horizon: int = 0
    """The greatest TTL that has been tried, short of the default."""
    rtt_s: float = math.inf
    round: int = 0
    is_reported: bool = False

    def silent_ttls(self) -> list[int]:
        ttls = range(1, min(self.length, self.horizon + 1))
        return [ttl for ttl in ttls if ttl not in self.routers]

    def result(self) -> Traced:
        if self.rtt_s == math.inf:
            return Traced(self.destination, None)
        last = max((ttl for ttl in self.routers if ttl < self.length), default=0)
        routers = tuple(self.routers.get(ttl, 0) for ttl in range(1, last + 1))
        return Traced(self.destination, routers, self.rtt_s)


_Hop = tuple[_Trace, int, int]
"""A hidden hop: its trace, its TTL and the tries that are left."""


class Tracer:
    """One host's traceroutes."""

    def __init__(self, io: HostIO, peers: Peers, markers: Markers) -> None:
        self._io = io
        self._peers = peers
        self._markers = markers
        self._running: set[_Trace] = set()
        self._next_start_s = -math.inf
        self._unreachable: set[Address] = set()
        """Destinations whose last trace failed. Their routers are spared until they answer."""
        self._hidden: deque[_Hop] = deque()
        self._asked: _Hop | None = None
        """The hidden hop that is being asked, while no other trace is under way."""
        self._known: dict[Address, tuple[int, dict[int, Address]]] = {}
        """Each router's TTL, and the routers of the fullest trace that it was found in."""
        self._unquoted: set[Address] = set()
        """The routers that have just answered without a quote."""

    def trace(
        self,
        destination: Address,
        is_urgent: bool,
        report: Callable[[Traced, float], None],
        now: float,
    ) -> None:
        """Start a trace. `report(traced, now)` gets its result, and any better one later."""
        trace = _Trace(destination, report, _URGENT_ROUNDS if is_urgent else _PATIENT_ROUNDS)
        self._running.add(trace)
        self._asked = None
        start_s = now if self._io.fluid else max(now, self._next_start_s)
        self._next_start_s = start_s + _START_GAP_S
        self._io.call_at(start_s, partial(self._send_round, trace, 0))

    def on_expired(self, quoted: Datagram, now: float) -> None:
        """Take an ICMP time-exceeded answer, which may quote nothing of its marker."""
        if quoted.payload:
            self._markers.on_expired(quoted, now)
        elif self._asked:
            ttl = self._asked[1]
            if self._known.get(quoted.source, (ttl, {}))[0] != ttl:
                return  # The router is known at another TTL, so it answers some other marker.
            if not self._unquoted:
                wait_s = self._peers.timeout_s(self._asked[0].destination, now)
                self._io.call_at(now + wait_s, partial(self._attribute, self._asked))
            self._unquoted.add(quoted.source)

    def _attribute(self, hop: _Hop, now: float) -> None:
        """Take a lone answer without a quote for the hop's. Several cannot be told apart."""
        routers, self._unquoted = self._unquoted, set()
        if hop is self._asked and len(routers) == 1:
            trace, ttl, _ = hop
            self._on_echo(trace, Echo(trace.destination, ttl, now, routers.pop()), now)

    def _send_round(self, trace: _Trace, round_: int, now: float) -> None:
        """Send a round of markers, unless `round_` has been overtaken by the answers."""
        if trace.round != round_ or trace.is_reported:
            return
        if not trace.rounds_left:
            self._finish(trace, now)
            return
        trace.round += 1
        is_reached = trace.rtt_s < math.inf
        # A fluid simulation's routers all answer, and its link model knows no hidden stretch.
        trace.rounds_left -= not (is_reached and self._io.fluid and trace.round < DEFAULT_TTL)
        ttls = [] if is_reached else [DEFAULT_TTL]
        if is_reached or not (round_ or trace.destination in self._unreachable):
            trace.horizon = min(trace.length, trace.horizon + _TTLS_AT_ONCE)
            ttls += trace.silent_ttls()
        for ttl in ttls:
            self._markers.send(trace.destination, partial(self._on_echo, trace), now, ttl)
        wait_s = self._peers.timeout_s(trace.destination, now)
        wait_s *= 1 if is_reached else _BACKOFF**round_
        self._io.call_at(now + wait_s, partial(self._send_round, trace, trace.round))

    def _on_echo(self, trace: _Trace, echo: Echo, now: float) -> None:
        before = trace.result()
        if echo.is_from_destination:
            trace.length = min(trace.length, echo.ttl)
            trace.rtt_s = min(trace.rtt_s, max(0.0, echo.round_trip_s or 0.0))
            self._peers.add_rtt(trace.destination, trace.rtt_s, now)
        elif echo.responder not in trace.routers.values():
            _, routers = self._known.get(echo.responder, (0, {}))
            if trace.is_reported and routers.get(echo.ttl) == echo.responder:
                for ttl in routers.keys() & trace.silent_ttls() & set(range(echo.ttl)):
                    trace.routers[ttl] = routers[ttl]
            trace.routers[echo.ttl] = echo.responder
            if len(trace.routers) >= len(routers):
                self._known[echo.responder] = echo.ttl, trace.routers
        if trace.is_reported:
            if before.routers is not None and trace.result().routers != before.routers:
                trace.report(trace.result(), now)
            if self._asked and self._asked[:2] == (trace, echo.ttl):
                self._ask_hidden(self._asked, now)
        elif trace.rtt_s < math.inf:
            trace.rounds_left = _HIDDEN_ROUNDS
            if trace.silent_ttls():
                return
            if trace.length <= trace.horizon + 1:
                self._finish(trace, now)
            else:
                self._send_round(trace, trace.round, now)

    def _finish(self, trace: _Trace, now: float) -> None:
        trace.is_reported = True
        trace.report(trace.result(), now)
        self._running.discard(trace)
        if trace.rtt_s == math.inf:
            self._unreachable.add(trace.destination)
        else:
            self._unreachable.discard(trace.destination)
            self._hidden.extend((trace, ttl, _SLOW_TRIES) for ttl in trace.silent_ttls()[::-1])
        if not self._running:
            self._ask_hidden(None, now)

    def _ask_hidden(self, last: _Hop | None, now: float) -> None:
        """Go on to the next hidden hop, if `last` is still the one that is being asked."""
        if last is not self._asked:
            return
        self._asked = None
        while self._hidden and not self._asked:
            trace, ttl, tries = hop = self._hidden.popleft()
            if tries and ttl in trace.silent_ttls():
                self._asked = hop
                self._hidden.append((trace, ttl, tries - 1))
                self._markers.send(trace.destination, partial(self._on_echo, trace), now, ttl)
                wait_s = max(_SLOW_GAP_S, self._peers.timeout_s(trace.destination, now))
                self._io.call_at(now + wait_s, partial(self._ask_hidden, hop))

"""Which hosts still answer, and a way round a failed link for control messages.

A peer that is heard needs no pings, so an overlay at rest sends next to none. Trouble has two
degrees:

    doubted   A ping's answer is overdue. Messages then take a detour as well, which does no harm
              if the ping was merely lost. Only an answer ends it, as a link can fail one way.
    lost      Nothing was heard during a *call*, which is a long series of pings. That stops
              streams. Any packet ends it.

Routes are static, so two hosts can lose each other while the streams of both run on. A *detour* is
an envelope to a helper, who passes it on, if need be in an envelope of its own. Anybody could write
a false origin on one, so it is believed only if that origin does not answer directly.
"""

import math
from collections.abc import Callable
from functools import partial

from hostapps.agent import Address, Datagram, HostConfig, HostIO
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, DETOUR, PING, Kind, header

_CALL_PINGS = 32
"""A path that drops two packets in three loses them all once in 400,000 calls."""
_CALL_GAP_S = 0.008
"""The mean time between them. A call must outlast a burst of loss, but repairs wait for its end."""
_LONG_CALL_FACTOR = 4
"""A call has this many times the pings under `tuning: paper`, to outlast a flood. So it has to a
peer whose path is bad: one that has lately answered only after a quarter of a call."""
_MIN_TIMEOUT_S = 0.1
"""An answer may always take this long, since a busy host or a short queue can cost as much."""
_TIMEOUT_RTTS = 2
_MAX_RTT_S = 10.0
"""A longer RTT comes from a damaged time stamp."""
_MEMORY_S = 10.0
"""How long a bad path or a long RTT makes a host more patient. Crashes are seen later meanwhile."""
_OVERFLOW_S, _MAX_OVERFLOW_S = 1.5, 3.0
"""A call goes on for this long after an overflow was reported, but no longer than the second time
in all. An overflow drops most pings and delays the others, until the streams have slowed down."""
_PING_GAP_S = 0.5
"""Between pings to a silent peer outside a call, and so how soon its return is seen."""
_TRUST_S = 2.0
"""A peer is pinged along with a message to it, if it has not been heard for this long. Records
are repeated more often than that, so hosts that exchange them never need a ping."""
_PROOF_S = 0.4
"""A detour is believed once its origin has been doubted this long: more than a usual queue."""
_CARRIER_LIFE_S = 3.0
"""Answers go back through the host that brought a detour for this long."""
_MAX_ENVELOPES = 8
"""Ends a detour that goes in a circle."""
_WRAP = 1 << 32
_SLOW_MBPS = 2.0
"""Below this capacity, messages at their full pace would take over 1% of a link."""
_MAX_SLOWNESS = 5.0
"""Beyond this, rates would take minutes to settle."""
_ORDINARY_RTT_S = 0.3
"""The longest RTT for which the times in `tracking` were chosen."""


def slowness(capacity_mbps: float) -> float:
    """How much more rarely to talk over a link, or messages would take much of it."""
    return min(_MAX_SLOWNESS, math.sqrt(max(1, _SLOW_MBPS / (capacity_mbps or _SLOW_MBPS))))


class Peers:
    """One host's view of the others.

    `helper_for(peer)` names a host that should know a way to a peer, or is 0. `deliver(datagram,
    now)` gets each packet that has come by a detour.
    """

    def __init__(
        self,
        io: HostIO,
        config: HostConfig,
        expects_floods: bool,
        helper_for: Callable[[Address], Address],
        deliver: Callable[[Datagram, float], None],
    ) -> None:
        self.address = config.address
        self.slowness = 1.0
        """All waits are this much longer on slow links."""
        self._io = io
        self._expects_floods = expects_floods
        self._helper_for = helper_for
        self._deliver = deliver
        self._contacts = config.overlay_hosts
        self._heard_s: dict[Address, float] = {}
        """When a packet last came straight from each peer."""
        self._carriers: dict[Address, tuple[Address, float]] = {}
        """Who brought the last detour from each peer, and when."""
        self._pinged_s: dict[Address, tuple[float, float]] = {}
        """When the first and the last unanswered ping went to each peer."""
        self._calls: dict[Address, float] = {}
        """When each call began, until its peer is heard."""
        self._bad_until_s: dict[Address, float] = {}
        self._patient_until_s = -math.inf
        self._lost: set[Address] = set()
        self._least_rtts_s: dict[Address, float] = {}
        self._longest_rtt = 0.0, 0.0
        """The longest RTT of late to anyone, which shows queues, and when it was measured."""

    @property
    def pace(self) -> float:
        """How much longer feedback takes here than on an ordinary wide-area path."""
        return max(self.slowness, max(self._least_rtts_s.values(), default=0.0) / _ORDINARY_RTT_S)

    def hear(self, peer: Address, now: float) -> None:
        """Note that a packet has come straight from a peer."""
        self._heard_s[peer] = now
        if peer in self._calls:
            called_s = now - self._calls.pop(peer) - self.timeout_s(peer, now)
            if peer not in self._lost and called_s > _CALL_PINGS * _CALL_GAP_S / 4:
                self._bad_until_s[peer] = now + _MEMORY_S
            self._lost.discard(peer)

    def is_lost(self, peer: Address) -> bool:
        return peer in self._lost

    def is_gone(self, peer: Address, quiet_s: float, now: float) -> bool:
        """Whether a peer is lost, and has sent no detour either for this long. May call it."""
        quiet_s *= self.slowness
        if now < self._carriers.get(peer, (0, -math.inf))[1] + max(quiet_s, _CARRIER_LIFE_S):
            return False
        self.call_if_quiet(peer, quiet_s, now)
        return self.is_lost(peer)

    def add_rtt(self, peer: Address, rtt_s: float, now: float) -> None:
        if 0 <= rtt_s < _MAX_RTT_S:
            self._least_rtts_s[peer] = min(rtt_s, self._least_rtts_s.get(peer, math.inf))
            if rtt_s >= self._recent_rtt_s(now):
                self._longest_rtt = rtt_s, now

    def expect_drops(self, now: float) -> None:
        """Give up on nobody for a while, as a stream has met a queue that overflows."""
        self._patient_until_s = now + _OVERFLOW_S

    def timeout_s(self, peer: Address, now: float) -> float:
        """How long to wait for an answer. A stranger is taken to be as far as the farthest peer."""
        rtt_s = self._least_rtts_s.get(peer) or max(self._least_rtts_s.values(), default=0.0)
        return max(_MIN_TIMEOUT_S, _TIMEOUT_RTTS * max(rtt_s, self._recent_rtt_s(now)))

    def send(self, payload: bytes, peer: Address, now: float) -> None:
        """Send a control message directly, and by a detour too if the peer is doubted."""
        self._io.send(payload, peer)
        if peer == self.address:
            return
        is_trusted = now < self._heard_s.get(peer, -math.inf) + _TRUST_S * self.slowness
        if not is_trusted or peer in self._pinged_s:
            self.ping(peer, now)
        if self.is_doubted(peer, now):
            self._send_round(payload, peer, now)

    def ping(self, peer: Address, now: float) -> None:
        """Ping a peer, unless that has just been done."""
        first_s, last_s = self._pinged_s.get(peer, (now, -math.inf))
        if now >= last_s + _PING_GAP_S * self.slowness:
            self._pinged_s[peer] = first_s, now
            self._send_ping(peer, now)

    def call_if_quiet(self, peer: Address, quiet_s: float, now: float) -> None:
        """Call a peer that has not been heard for this long. One that is lost is only pinged."""
        if now <= self._heard_s.get(peer, -math.inf) + quiet_s:
            return
        self.ping(peer, now)
        if peer not in self._calls:
            self._calls[peer] = now
            is_long = self._expects_floods or now < self._bad_until_s.get(peer, -math.inf)
            pings = _CALL_PINGS * (_LONG_CALL_FACTOR if is_long else 1)
            go_on = partial(self._go_on_calling, peer, now, pings)
            self._io.call_at(now + self.timeout_s(peer, now), go_on)

    def on_ping(self, datagram: Datagram, now: float) -> None:
        self._io.send(header(Kind.PONG) + datagram.payload[BODY_OFFSET:], datagram.source)

    def on_pong(self, datagram: Datagram, now: float) -> None:
        """The ping may have gone to a pinned address, which is not the one that answers."""
        pinged, sent_us = PING.unpack_from(datagram.payload, BODY_OFFSET)
        if pinged == datagram.source or pinged in self._pinged_s:
            self._pinged_s.pop(pinged, None)
            self.hear(pinged, now)
            self.add_rtt(pinged, (int(now * 1e6) - sent_us) % _WRAP / 1e6, now)

    def on_detour(self, datagram: Datagram, now: float) -> None:
        origin, target = DETOUR.unpack_from(datagram.payload, BODY_OFFSET)
        if len(datagram.payload) < 2 * BODY_OFFSET + DETOUR.size:
            self._io.count("dropped_truncated")
        elif target == self.address:
            self.ping(origin, now)
            self._open(datagram, origin, now)
        elif origin == datagram.source and (target in self._heard_s or target in self._contacts):
            self.send(datagram.payload, target, now)
        else:
            self._io.count("dropped_unauthorized")

    def _open(self, envelope: Datagram, origin: Address, now: float) -> None:
        """Deliver an envelope's content once its origin has ignored enough pings."""
        if origin not in self._pinged_s:
            self._io.count("dropped_unauthorized")
        elif self.is_doubted(origin, now - _PROOF_S):
            self._carriers[origin] = envelope.source, now
            content = envelope.payload[BODY_OFFSET + DETOUR.size :]
            self._deliver(envelope._replace(payload=content, source=origin), now)
        else:
            self._send_ping(origin, now)
            self._io.call_at(now + _MIN_TIMEOUT_S, partial(self._open, envelope, origin))

    def is_doubted(self, peer: Address, now: float) -> bool:
        pinged_s = self._pinged_s.get(peer)
        return pinged_s is not None and now > pinged_s[0] + self.timeout_s(peer, now)

    def _carrier(self, peer: Address, now: float) -> Address:
        """The host that has lately brought a detour from a peer, or 0."""
        carrier, carried_s = self._carriers.get(peer, (0, -math.inf))
        return carrier if now < carried_s + _CARRIER_LIFE_S else 0

    def _send_round(self, payload: bytes, peer: Address, now: float) -> None:
        """Send through the helper, and back the way that the peer's last detour came.

        If none has come lately, a host's own messages try any host of the overlay instead.
        """
        envelopes = 1 + payload[1] if payload[0] == Kind.DETOUR else 1
        if envelopes > _MAX_ENVELOPES:
            return
        carrier = self._carrier(peer, now) or (self._any_contact(peer) if envelopes == 1 else 0)
        named = dict.fromkeys((self._helper_for(peer), carrier))
        helpers = [host for host in named if host not in (0, peer, self.address)]
        envelope = header(Kind.DETOUR, layer=envelopes) + DETOUR.pack(self.address, peer)
        for helper in helpers[: 2 if envelopes == 1 else 1]:
            self._io.count("detoured_messages")
            self.send(envelope + payload, helper, now)

    def _any_contact(self, peer: Address) -> Address:
        """A random host of the overlay, if possible one that has not failed to answer."""
        others = [h for h in self._contacts if h not in (peer, self.address, *self._pinged_s)]
        return self._io.random.choice(others or self._contacts or [0])

    def _go_on_calling(self, peer: Address, since_s: float, pings: int, now: float) -> None:
        """Pings are counted, not seconds, so that a stall of this host condemns nobody."""
        if self._calls.get(peer) != since_s:
            return
        if not pings and now >= min(self._patient_until_s, since_s + _MAX_OVERFLOW_S):
            self._lost.add(peer)
            return
        pings = max(1, pings)
        self._send_ping(peer, now)
        # Random gaps, or every ping could meet a full queue at the same point of its cycle.
        gap_s = _CALL_GAP_S * self.slowness * self._io.random.uniform(0.5, 1.5)
        wait_s = gap_s if pings > 1 else self.timeout_s(peer, now)
        self._io.call_at(now + wait_s, partial(self._go_on_calling, peer, since_s, pings - 1))

    def _recent_rtt_s(self, now: float) -> float:
        rtt_s, measured_s = self._longest_rtt
        return rtt_s if now < measured_s + _MEMORY_S else 0.0

    def _send_ping(self, peer: Address, now: float) -> None:
        self._io.send(header(Kind.PING) + PING.pack(peer, int(now * 1e6) % _WRAP), peer)

"""Reliable delivery of notices: in order, once each, and retransmitted until acknowledged.

The notices that wait for a peer leave together as one *letter*, which is cut into parts that fit a
packet. Parts go by stop-and-wait ARQ, and each has a checksum. A letter is named by a random
number, and a receiver knows a duplicate by remembering the last few. So there is no sequence number
that a restart could reset, or that a false packet could set so high that true ones are ignored.

No peer is ever given up: a server may be started last, and a failed link may be mended.
"""

import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial

from hostapps import wire
from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price import notices
from hostapps.protocols.overlay_price.notices import Assignment, Notice
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, NOTICE_PART, Kind, header
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.units import bytes_per_s

_MIN_RTO_S = 0.2
"""The least retransmission timeout, as in Linux's TCP."""
_RTO_BACKOFF = 0.3
"""The timeout is this share of the time waited so far. That is much gentler than TCP's doubling,
since notices are small and streams wait for them."""
_MAX_RTO_S = 0.6
"""Where the backoff ends at first, so that a notice gets through soon after a short outage."""
_MAX_RTO_SHARE = 0.03
"""After 20 s that limit is this share of the time waited, so a dead host is tried ever less."""
_PACE_BYTES_PER_S = bytes_per_s(0.25)
_BURST_S = 0.15
"""A token bucket, so that a server's notices to a hundred members overflow no link of 0.3 Mbit/s.
A burst of this length holds the dozen or so that follow one join."""
_REMEMBERED_LETTERS = 32
"""A duplicate would have to be overtaken by this many letters, each of which takes an RTT."""
_CHECKED_OFFSET = BODY_OFFSET + NOTICE_PART.offsets["letter"]
_TEXT_OFFSET = BODY_OFFSET + NOTICE_PART.size


@dataclass
class _Correspondence:
    """A host's mail to and from one peer."""

    waiting: dict[Hashable, Notice] = field(default_factory=dict)
    """The notices for the next letter."""
    unacknowledged: deque[bytes] = field(default_factory=deque)
    """The parts of the letter that is on its way. Only the first is in flight."""
    received: deque[int] = field(default_factory=lambda: deque(maxlen=_REMEMBERED_LETTERS))
    unfinished: tuple[int, list[bytes]] = (-1, [])
    """A letter that is arriving, and its parts so far."""


def pack_letter(number: int, text: bytes, part_bytes: int) -> list[bytes]:
    """The payloads that carry encoded notices."""
    starts, payloads = range(0, len(text), part_bytes), []
    for index, start in enumerate(starts):
        fields, piece = (number, index, len(starts)), text[start : start + part_bytes]
        unchecked = header(Kind.NOTICE) + NOTICE_PART.pack(0, *fields) + piece
        checksum = zlib.crc32(unchecked[_CHECKED_OFFSET:])
        payloads.append(header(Kind.NOTICE) + NOTICE_PART.pack(checksum, *fields) + piece)
    return payloads


class Mailbox:
    """One host's notices to and from all its peers.

    No payload exceeds `max_bytes`. `deliver(notice, peer, now)` gets each notice that arrives.
    """

    def __init__(
        self,
        io: HostIO,
        peers: Peers,
        max_bytes: int,
        deliver: Callable[[Notice, Address, float], None],
    ) -> None:
        self._io = io
        self._peers = peers
        self._part_bytes = max_bytes - _TEXT_OFFSET
        self._deliver = deliver
        self._mail: dict[Address, _Correspondence] = defaultdict(_Correspondence)
        self._paid_until_s = float("-inf")
        """When the token bucket will have earned all that was sent."""

    def post(self, notice: Notice, peer: Address, now: float) -> None:
        """Queue a notice for a peer. It replaces an equal one, or an older `Assignment`."""
        mail = self._mail[peer]
        if not self.is_busy(peer):  # By a timer, so that notices posted together leave together.
            self._io.call_at(now, partial(self._send_next, peer))
        key = type(notice), None if isinstance(notice, Assignment) else notice
        mail.waiting.pop(key, None)
        mail.waiting[key] = notice

    def is_busy(self, peer: Address) -> bool:
        """Whether a peer has yet to acknowledge some notice."""
        mail = self._mail.get(peer)
        return bool(mail and (mail.waiting or mail.unacknowledged))

    def on_part(self, datagram: Datagram, now: float) -> None:
        """Acknowledge a part, and deliver the notices if this part completes their letter."""
        payload, peer = datagram.payload, datagram.source
        checksum, letter, index, count = NOTICE_PART.unpack_from(payload, BODY_OFFSET)
        if checksum != zlib.crc32(payload[_CHECKED_OFFSET:]):
            self._io.count("dropped_malformed")
            return
        acknowledgement = header(Kind.NOTICE_ACK) + payload[BODY_OFFSET:_TEXT_OFFSET]
        self._peers.send(acknowledgement, peer, now)
        mail = self._mail[peer]
        if letter in mail.received:
            return
        if letter != mail.unfinished[0]:
            mail.unfinished = letter, []
        parts = mail.unfinished[1]
        if index == len(parts):
            parts.append(payload[_TEXT_OFFSET:])
        if len(parts) == count:
            mail.received.append(letter)
            try:
                arrived = notices.decode(b"".join(parts))
            except ValueError:
                self._io.count("dropped_malformed")
                return
            for notice in arrived:
                self._deliver(notice, peer, now)

    def on_acknowledgement(self, datagram: Datagram, now: float) -> None:
        mail = self._mail.get(datagram.source)
        parts = mail.unacknowledged if mail else deque()
        if parts and parts[0][BODY_OFFSET:_TEXT_OFFSET] == datagram.payload[BODY_OFFSET:]:
            parts.popleft()
            self._send_next(datagram.source, now)

    def _send_next(self, peer: Address, now: float) -> None:
        mail = self._mail[peer]
        if mail.waiting and not mail.unacknowledged:
            number, text = self._io.random.getrandbits(32), notices.encode(mail.waiting.values())
            mail.unacknowledged.extend(pack_letter(number, text, self._part_bytes))
            mail.waiting.clear()
        if mail.unacknowledged:
            self._pace(peer, mail.unacknowledged[0], None, now)

    def _pace(self, peer: Address, part: bytes, first_s: float | None, now: float) -> None:
        """Have a part sent when the token bucket allows, unless it has been acknowledged."""
        if part not in self._mail[peer].unacknowledged:
            return
        due_s = max(now, self._paid_until_s - _BURST_S)
        if not self._io.fluid and peer != self._peers.address:
            cost_s = (len(part) + wire.FRAME_OVERHEAD_BYTES) / _PACE_BYTES_PER_S
            self._paid_until_s = max(now, self._paid_until_s) + cost_s
        self._io.call_at(due_s, partial(self._transmit, peer, part, first_s))

    def _transmit(self, peer: Address, part: bytes, first_s: float | None, now: float) -> None:
        """Send a part and set its retransmission timer. `first_s` is when it was first sent."""
        if first_s is None:
            first_s = now
        elif part in self._mail[peer].unacknowledged:
            self._peers.ping(peer, now)  # It measures the RTT, and shows if a detour is needed.
        else:
            return
        self._peers.send(part, peer, now)
        waited_s = now - first_s
        backoff_s = max(min(_MAX_RTO_S, _RTO_BACKOFF * waited_s), _MAX_RTO_SHARE * waited_s)
        rto_s = max(_MIN_RTO_S, self._peers.timeout_s(peer, now), backoff_s)
        # Up to a quarter more, or members whose packets collided would collide again.
        rto_s *= self._io.random.uniform(1, 1.25)
        self._io.call_at(now + rto_s, partial(self._pace, peer, part, first_s))

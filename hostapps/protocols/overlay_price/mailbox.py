"""Reliable delivery of notices: in order, once each, and retransmitted until acknowledged.

A notice is cut into parts that fit a packet. Each part has a sequence number, and goes by
stop-and-wait ARQ: the next part for a peer is sent only when the last has been acknowledged.
Each host also draws a random *epoch* when it starts. A new epoch shows that a peer has restarted,
so that its low sequence numbers are not taken for duplicates.

No peer is ever given up: the server may be started last, and a failed link may be mended.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price import notices
from hostapps.protocols.overlay_price.notices import Notice
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, NOTICE_PART, Kind, header
from hostapps.protocols.overlay_price.peers import Peers

_INITIAL_RTO_S = 0.15
"""The first retransmission timeout. The RTT is not measured, so a longer one costs duplicates."""
_RTO_BACKOFF = 1.15
"""Much gentler than TCP's doubling: notices are small, and streams wait for them."""
_MAX_RTO_S = 0.6
"""Where the backoff ends at first, so that a notice gets through soon after a short outage."""
_MAX_RTO_SHARE = 0.03
"""After 20 s that limit is this share of the time waited, so a dead host is tried ever less."""


@dataclass
class _Outgoing:
    """The unacknowledged parts for one peer. Only the first, the head, is in flight."""

    parts: deque[bytes] = field(default_factory=deque)
    sequence: int = 0
    head_sent_s: float = 0.0


@dataclass
class _Incoming:
    """The latest sequence number from one peer, and the parts of its unfinished notice."""

    epoch: int
    sequence: int = 0
    parts: list[bytes] = field(default_factory=list)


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
        self._part_bytes = max_bytes - BODY_OFFSET - NOTICE_PART.size
        self._deliver = deliver
        self._epoch = io.random.getrandbits(32)
        self._outgoing: dict[Address, _Outgoing] = {}
        self._incoming: dict[Address, _Incoming] = {}

    def post(self, notice: Notice, peer: Address, now: float) -> None:
        """Queue a notice for a peer, and start sending if nothing is ahead of it."""
        outgoing = self._outgoing.setdefault(peer, _Outgoing())
        was_idle = not outgoing.parts
        text = notices.encode(notice)
        starts = range(0, len(text), self._part_bytes)
        for index, start in enumerate(starts):
            outgoing.sequence += 1
            part = NOTICE_PART.pack(self._epoch, outgoing.sequence, index, len(starts))
            outgoing.parts.append(part + text[start : start + self._part_bytes])
        if was_idle:
            self._send_head(peer, now)

    def unanswered_s(self, peer: Address, now: float) -> float:
        """How long the oldest part for a peer has waited for its acknowledgement."""
        outgoing = self._outgoing.get(peer)
        return now - outgoing.head_sent_s if outgoing and outgoing.parts else 0.0

    def on_part(self, datagram: Datagram, now: float) -> None:
        """Acknowledge a part, and deliver the notice if this part completes it."""
        payload, peer = datagram.payload, datagram.source
        epoch, sequence, index, count = NOTICE_PART.unpack_from(payload, BODY_OFFSET)
        text_offset = BODY_OFFSET + NOTICE_PART.size
        self._peers.send(header(Kind.NOTICE_ACK) + payload[BODY_OFFSET:text_offset], peer, now)
        incoming = self._incoming.get(peer)
        if incoming and incoming.epoch != epoch and peer in self._outgoing:
            self._outgoing[peer].parts.clear()  # They were for the peer before its restart.
        if incoming is None or incoming.epoch != epoch:
            incoming = self._incoming[peer] = _Incoming(epoch)
        if sequence <= incoming.sequence:
            return
        incoming.sequence = sequence
        del incoming.parts[index:]
        incoming.parts.append(payload[text_offset:])
        if index + 1 == count == len(incoming.parts):
            text, incoming.parts = b"".join(incoming.parts), []
            try:
                notice = notices.decode(text)
            except ValueError:
                self._io.count("dropped_malformed")
            else:
                self._deliver(notice, peer, now)

    def on_acknowledgement(self, datagram: Datagram, now: float) -> None:
        outgoing = self._outgoing.get(datagram.source)
        acknowledged = datagram.payload[BODY_OFFSET:]
        if outgoing and outgoing.parts and outgoing.parts[0][: NOTICE_PART.size] == acknowledged:
            outgoing.parts.popleft()
            if outgoing.parts:
                self._send_head(datagram.source, now)

    def _send_head(self, peer: Address, now: float) -> None:
        outgoing = self._outgoing[peer]
        outgoing.head_sent_s = now
        self._transmit(peer, outgoing.parts[0], _INITIAL_RTO_S * self._peers.slowness, now)

    def _transmit(self, peer: Address, part: bytes, rto_s: float, now: float) -> None:
        """Send a part and set its retransmission timer, unless it has been acknowledged."""
        outgoing = self._outgoing[peer]
        if not outgoing.parts or outgoing.parts[0] is not part:
            return
        self._peers.send(header(Kind.NOTICE) + part, peer, now)
        max_rto_s = max(_MAX_RTO_S, _MAX_RTO_SHARE * (now - outgoing.head_sent_s))
        next_rto_s = min(max_rto_s * self._peers.slowness, rto_s * _RTO_BACKOFF)
        self._io.call_at(now + rto_s, partial(self._transmit, peer, part, next_rto_s))

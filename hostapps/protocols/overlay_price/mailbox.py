"""Notices between hosts: in order, once each, and repeated until acknowledged."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price import notices
from hostapps.protocols.overlay_price.messages import BODY, NOTICE_PART, Kind, header
from hostapps.protocols.overlay_price.notices import Notice
from hostapps.protocols.overlay_price.peers import Peers

_FIRST_RETRY_S = 0.15
_USUAL_RETRY_S = 0.6
_RETRY_SHARE = 0.03
"""Of the time waited so far, which makes repeats to a dead host ever rarer."""


@dataclass
class _Outgoing:
    parts: deque[bytes] = field(default_factory=deque)
    sequence: int = 0
    head_sent_s: float = 0.0


@dataclass
class _Incoming:
    epoch: int
    sequence: int = 0
    parts: list[bytes] = field(default_factory=list)


class Mailbox:
    """Stop and wait, for each peer. The epoch tells a restarted peer from a repeat.

    No peer is given up: the server may be started last, and a failed link may be mended.
    """

    def __init__(
        self,
        io: HostIO,
        peers: Peers,
        room_bytes: int,
        deliver: Callable[[Notice, Address, float], None],
    ) -> None:
        self._io = io
        self._peers = peers
        self._part_bytes = room_bytes - BODY - NOTICE_PART.size
        self._deliver = deliver
        self._epoch = io.random.getrandbits(32)
        self._outgoing: dict[Address, _Outgoing] = {}
        self._incoming: dict[Address, _Incoming] = {}

    def post(self, notice: Notice, peer: Address, now: float) -> None:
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
        payload, peer = datagram.payload, datagram.source
        epoch, sequence, index, count = NOTICE_PART.unpack_from(payload, BODY)
        text_at = BODY + NOTICE_PART.size
        self._peers.send(header(Kind.NOTICE_ACK) + payload[BODY:text_at], peer, now)
        incoming = self._incoming.get(peer)
        if incoming and incoming.epoch != epoch and peer in self._outgoing:
            self._outgoing[peer].parts.clear()  # They were meant for its former life.
        if incoming is None or incoming.epoch != epoch:
            incoming = self._incoming[peer] = _Incoming(epoch)
        if sequence <= incoming.sequence:
            return
        incoming.sequence = sequence
        del incoming.parts[index:]
        incoming.parts.append(payload[text_at:])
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
        acknowledged = datagram.payload[BODY:]
        if outgoing and outgoing.parts and outgoing.parts[0][: NOTICE_PART.size] == acknowledged:
            outgoing.parts.popleft()
            if outgoing.parts:
                self._send_head(datagram.source, now)

    def _send_head(self, peer: Address, now: float) -> None:
        outgoing = self._outgoing[peer]
        outgoing.head_sent_s = now
        self._transmit(peer, outgoing.parts[0], _FIRST_RETRY_S * self._peers.slowness, now)

    def _transmit(self, peer: Address, part: bytes, retry_s: float, now: float) -> None:
        outgoing = self._outgoing[peer]
        if not outgoing.parts or outgoing.parts[0] is not part:
            return
        self._peers.send(header(Kind.NOTICE) + part, peer, now)
        longest_s = max(_USUAL_RETRY_S, _RETRY_SHARE * (now - outgoing.head_sent_s))
        next_retry_s = min(longest_s * self._peers.slowness, retry_s * 1.15)
        self._io.call_at(now + retry_s, partial(self._transmit, peer, part, next_retry_s))

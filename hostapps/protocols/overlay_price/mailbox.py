"""Notices between hosts: in order, once each, and repeated until acknowledged."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price import notices
from hostapps.protocols.overlay_price.messages import BODY, NOTICE_PART, Kind, header
from hostapps.protocols.overlay_price.notices import Notice

_MAX_PART_BYTES = 1200
_FIRST_RETRY_S = 0.2
_LONGEST_RETRY_S = 2.0
_GIVE_UP_S = 60.0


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

    Only the server is waited for without end, since it may be started last.
    """

    def __init__(
        self,
        io: HostIO,
        server: Address,
        room_bytes: int,
        deliver: Callable[[Notice, Address, float], None],
    ) -> None:
        self._io = io
        self._server = server
        self._part_bytes = min(_MAX_PART_BYTES, room_bytes - BODY - NOTICE_PART.size)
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
        self._io.send(header(Kind.NOTICE_ACK) + payload[BODY:text_at], peer)
        incoming = self._incoming.get(peer)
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
        self._transmit(peer, outgoing.parts[0], _FIRST_RETRY_S, now)

    def _transmit(self, peer: Address, part: bytes, retry_s: float, now: float) -> None:
        outgoing = self._outgoing[peer]
        if not outgoing.parts or outgoing.parts[0] is not part:
            return
        if now - outgoing.head_sent_s > _GIVE_UP_S and peer != self._server:
            outgoing.parts.clear()
            return
        self._io.send(header(Kind.NOTICE) + part, peer)
        next_retry_s = min(_LONGEST_RETRY_S, retry_s * 1.15)
        self._io.call_at(now + retry_s, partial(self._transmit, peer, part, next_retry_s))

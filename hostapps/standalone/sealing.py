"""Authentication by a shared key, and refusal of replays without a common clock.

Each host draws a random epoch when it starts. A packet ends in a `Seal`: both hosts' epochs, a
counter, and a MAC over all that, the payload and both addresses. A counter is accepted once. A
sound packet that names the wrong epoch for its receiver is dropped and answered with the right
one, so nothing recorded before a host started can be played to it. Nothing is encrypted.
"""

import hashlib
import hmac
import secrets
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from scapy.fields import AnyField, LongField, StrFixedLenField
from scapy.packet import Packet

from hostapps import wire
from hostapps.agent import Address
from hostapps.codec import Codec

_MAC_BYTES = 12
_WINDOW = 4096
"""How many packets may overtake one before it is taken for a replay."""
_MAX_PEER_EPOCHS = 65536
_GREETING = wire.HEADER.pack(255, 0, 0)


class Seal(Packet):
    name = "overlay seal"
    fields_desc: ClassVar[list[AnyField]] = [
        LongField("sender_epoch", 0),
        LongField("receiver_epoch", 0),
        LongField("counter", 0),
        StrFixedLenField("mac", b"", _MAC_BYTES),
    ]


SEAL = Codec(Seal)


@dataclass
class _Peer:
    epoch: int = 0
    sent: int = 0
    greeted_at: int = 0
    """The counter of ours that the peer's latest greeting answered."""


class Sealer:
    def __init__(
        self, key: bytes, address: Address, send: Callable[[bytes, Address], None]
    ) -> None:
        self.refused: Counter[str] = Counter()
        self._key = hashlib.sha256(b"faircast overlay\0" + key).digest()
        self._address = address
        self._send = send
        self._epoch = secrets.randbits(64)
        self._peers: dict[Address, _Peer] = {}
        self._seen: dict[tuple[Address, int], tuple[int, int]] = {}
        """The highest counter from each peer and epoch, and a bit for each one below it."""

    def seal(self, payload: bytes, address: Address) -> bytes:
        peer = self._peers.setdefault(address, _Peer())
        peer.sent += 1
        return self._close(payload, address, peer.epoch, peer.sent)

    def open(self, packet: bytes, source: Address) -> bytes | None:
        """The payload, if the packet is authentic and new."""
        body, mac = packet[:-_MAC_BYTES], packet[-_MAC_BYTES:]
        is_whole = len(packet) >= wire.HEADER.size + SEAL.size
        if not is_whole or not hmac.compare_digest(mac, self._mac(body, source, self._address)):
            self.refused["not_authentic"] += 1
            return None
        payload = packet[: -SEAL.size]
        their_epoch, our_epoch, counter, _ = SEAL.unpack_from(packet, len(payload))
        if payload == _GREETING:
            peer = self._peers.get(source)
            if peer and our_epoch == self._epoch and counter > peer.greeted_at:
                peer.epoch, peer.greeted_at = their_epoch, counter
            return None
        if our_epoch != self._epoch:
            self._send(self._close(_GREETING, source, their_epoch, counter), source)
            return None
        if not self._is_new((source, their_epoch), counter):
            self.refused["replayed"] += 1
            return None
        peer = self._peers.setdefault(source, _Peer())
        peer.epoch = peer.epoch or their_epoch
        return payload

    def _is_new(self, sender: tuple[Address, int], counter: int) -> bool:
        if len(self._seen) >= _MAX_PEER_EPOCHS:
            self._epoch = secrets.randbits(64)  # With a new epoch it is safe to forget.
            self._seen.clear()
        highest, bits = self._seen.get(sender, (0, 0))
        behind = highest - counter
        if behind >= _WINDOW or (behind >= 0 and bits >> behind & 1):
            return False
        if behind < 0:
            highest, bits, behind = counter, (bits << min(-behind, _WINDOW)) % (1 << _WINDOW), 0
        self._seen[sender] = highest, bits | 1 << behind
        return True

    def _close(self, payload: bytes, address: Address, their_epoch: int, counter: int) -> bytes:
        body = payload + SEAL.pack(self._epoch, their_epoch, counter, b"")[:-_MAC_BYTES]
        return body + self._mac(body, self._address, address)

    def _mac(self, body: bytes, source: Address, destination: Address) -> bytes:
        text = source.to_bytes(4) + destination.to_bytes(4) + body
        return hmac.digest(self._key, text, "sha256")[:_MAC_BYTES]

"""Authentication by a shared key, and protection against replays without a common clock.

Each host draws a random number, its *epoch*, when it starts. Every packet ends in an `AuthTrailer`:
the sender's epoch, the receiver's epoch, a counter, and a MAC over all that, the payload and both
addresses. Nothing is encrypted.

A counter is accepted once, by a sliding anti-replay window as in IPsec (RFC 4303, Sec. 3.4.3). The
window is lost when a host restarts, but so is its epoch, and a packet must name the current one. So
nothing recorded before a host started can be played to it. A peer learns the epoch thus:

    A                                                   B
    |-- payload; A's epoch, wrong epoch, counter 1 ---->|  dropped, though authentic
    |<-- epoch reply; B's epoch, A's epoch, counter 1 --|
    |-- payload; A's epoch, B's epoch, counter 2 ------>|  accepted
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
"""HMAC-SHA-256 cut to 96 bits, the length that IPsec uses in RFC 2404. More costs every packet."""
_WINDOW_PACKETS = 4096
"""How many packets may overtake one before it is taken for a replay."""
_MAX_PEER_EPOCHS = 65536
"""Bounds the memory of the windows, of which every restart of a peer adds one."""
_EPOCH_BITS = 64
"""Enough that a host never draws the same epoch twice."""
_EPOCH_REPLY = wire.HEADER.pack(255, 0, 0)
"""The whole payload of an epoch reply. The overlay has no message of this kind."""


class AuthTrailer(Packet):
    """The last 36 bytes of every packet."""

    name = "overlay authentication"
    fields_desc: ClassVar[list[AnyField]] = [
        LongField("sender_epoch", 0),
        LongField("receiver_epoch", 0),
        LongField("counter", 0),
        StrFixedLenField("mac", b"", _MAC_BYTES),
    ]


TRAILER = Codec(AuthTrailer)


@dataclass
class _Peer:
    """What a host knows of another that it sends to."""

    epoch: int = 0
    """0 until it is known."""
    sent: int = 0
    """The counter of the last packet sent to it."""
    answered_counter: int = 0
    """The counter that its latest epoch reply answered. Older replies are ignored."""


class Authenticator:
    """Signs the packets that one host sends, and verifies those that it receives.

    Args:
        key: The secret that all hosts share.
        address: This host's address.
        send: `send(packet, address)` sends an epoch reply, which is already signed.

    Attributes:
        refused: How many packets were `not_authentic`, and how many `replayed`.
    """

    def __init__(
        self, key: bytes, address: Address, send: Callable[[bytes, Address], None]
    ) -> None:
        self.refused: Counter[str] = Counter()
        self._key = hashlib.sha256(b"faircast overlay\0" + key).digest()
        self._address = address
        self._send = send
        self._epoch = secrets.randbits(_EPOCH_BITS)
        self._peers: dict[Address, _Peer] = {}
        self._windows: dict[tuple[Address, int], tuple[int, int]] = {}
        """By peer and epoch: the highest counter, and a bitmap of those seen up to it."""

    def sign(self, payload: bytes, address: Address) -> bytes:
        """The payload with its trailer, for the host at `address`."""
        peer = self._peers.setdefault(address, _Peer())
        peer.sent += 1
        return self._with_trailer(payload, address, peer.epoch, peer.sent)

    def verify(self, packet: bytes, source: Address) -> bytes | None:
        """The payload if the packet is authentic and new, else None. May send an epoch reply."""
        body, mac = packet[:-_MAC_BYTES], packet[-_MAC_BYTES:]
        is_whole = len(packet) >= wire.HEADER.size + TRAILER.size
        if not is_whole or not hmac.compare_digest(mac, self._mac(body, source, self._address)):
            self.refused["not_authentic"] += 1
            return None
        payload = packet[: -TRAILER.size]
        their_epoch, our_epoch, counter, _ = TRAILER.unpack_from(packet, len(payload))
        if payload == _EPOCH_REPLY:
            peer = self._peers.get(source)
            if peer and our_epoch == self._epoch and counter > peer.answered_counter:
                peer.epoch, peer.answered_counter = their_epoch, counter
            return None
        if our_epoch != self._epoch:
            self._send(self._with_trailer(_EPOCH_REPLY, source, their_epoch, counter), source)
            return None
        if not self._accept_counter((source, their_epoch), counter):
            self.refused["replayed"] += 1
            return None
        peer = self._peers.setdefault(source, _Peer())
        peer.epoch = peer.epoch or their_epoch
        return payload

    def _accept_counter(self, sender: tuple[Address, int], counter: int) -> bool:
        """Enter a counter in its sender's anti-replay window, and return whether it is new."""
        if len(self._windows) >= _MAX_PEER_EPOCHS:
            # A new epoch refuses all earlier packets, so their windows can be forgotten.
            self._epoch = secrets.randbits(_EPOCH_BITS)
            self._windows.clear()
        highest, bits = self._windows.get(sender, (0, 0))
        behind = highest - counter
        if behind >= _WINDOW_PACKETS or (behind >= 0 and bits >> behind & 1):
            return False
        if behind < 0:
            highest, bits, behind = (
                counter,
                (bits << min(-behind, _WINDOW_PACKETS)) % (1 << _WINDOW_PACKETS),
                0,
            )
        self._windows[sender] = highest, bits | 1 << behind
        return True

    def _with_trailer(
        self, payload: bytes, address: Address, their_epoch: int, counter: int
    ) -> bytes:
        body = payload + TRAILER.pack(self._epoch, their_epoch, counter, b"")[:-_MAC_BYTES]
        return body + self._mac(body, self._address, address)

    def _mac(self, body: bytes, source: Address, destination: Address) -> bytes:
        text = source.to_bytes(4) + destination.to_bytes(4) + body
        return hmac.digest(self._key, text, "sha256")[:_MAC_BYTES]

"""Changing an IP packet's fields in place, at offsets taken from the Scapy layers.

Checksums are updated incrementally, from the old and new bytes alone (RFC 1624), so the cost does
not depend on the packet's size. A one's-complement sum is a remainder modulo 0xFFFF, so:

    new checksum = (old checksum - (new bytes - old bytes)) mod 0xFFFF

That gives the same bytes as Scapy's rebuilt packet. A result of 0 stays 0 in IP. In UDP it is
written as 0xFFFF, because there 0 means that the packet has no checksum.
"""

import struct
from typing import Any

from scapy.layers.inet import IP, UDP
from scapy.packet import Packet

from hostapps.codec import Codec
from hostapps.wire import CE, ECN_MASK, IP_BYTES

# Looked up once, as they are called for every packet.
_read_word = struct.Struct("!H").unpack_from
_write_word = struct.Struct("!H").pack_into
_as_int = int.from_bytes


def offset_of(layer: type[Packet], name: str) -> int:
    """The byte in which a field starts, counted from the start of its layer."""
    bits = 0
    for field in layer.fields_desc:
        if field.name == name:
            return bits // 8
        bits += round(8 * field.sz)
    raise KeyError(f"{layer.__name__} has no field {name!r}")


TOS = offset_of(IP, "tos")
TTL = offset_of(IP, "ttl")
_IP_CHECKSUM = offset_of(IP, "chksum")
_UDP_CHECKSUM = IP_BYTES + offset_of(UDP, "chksum")


def decrement_ttl(packet: bytearray) -> None:
    """Lower an IP packet's TTL by one, and update its checksum."""
    packet[TTL] -= 1
    (checksum,) = _read_word(packet, _IP_CHECKSUM)
    # The TTL is the high byte of its word, so the sum has fallen by 0x100.
    _write_word(packet, _IP_CHECKSUM, (checksum + 0x100) % 0xFFFF)


def get_ecn(packet: bytes | bytearray) -> int:
    """The ECN bits of an IP packet: `NOT_ECT` (0), `ECT` (2) or `CE` (3) of `hostapps.wire`."""
    return packet[TOS] & ECN_MASK


def set_ecn(packet: bytearray, ecn: int) -> None:
    """Set the ECN bits of an IP packet in place, whatever they were, and update its checksum."""
    change = ecn - (packet[TOS] & ECN_MASK)
    if change:
        packet[TOS] += change
        (checksum,) = _read_word(packet, _IP_CHECKSUM)
        _write_word(packet, _IP_CHECKSUM, (checksum - change) % 0xFFFF)


def mark(packet: bytearray) -> None:
    """Mark an IP packet as having met congestion: set its ECN bits to CE in place (RFC 3168).

    A packet that is not ECN-capable stays as it is; stream data always is capable. The receiver
    sees the mark as `datagram.ecn == 3`. To mark for one branch alone, mark a copy.
    """
    if packet[TOS] & ECN_MASK:
        set_ecn(packet, CE)


class _Span:
    """Some bytes of the UDP payload, at a fixed place in the IP packet."""

    def __init__(self, start: int, size: int) -> None:
        self._start = start
        self._bytes = slice(start, start + size)
        # If the last byte is the high byte of a 16-bit word, the number counts 256-fold in the sum.
        self._weight = 256 if (start + size) % 2 else 1

    def _update_checksum(self, packet: bytearray, change: int) -> None:
        """Update the UDP checksum after these bytes, read as one number, grew by `change`."""
        (checksum,) = _read_word(packet, _UDP_CHECKSUM)
        if checksum:  # Zero means that the sender computed none.
            checksum = (checksum - change * self._weight) % 0xFFFF or 0xFFFF
            _write_word(packet, _UDP_CHECKSUM, checksum)


class Field(_Span):
    """One field of a protocol's layer, to read and write in IP packets. `Format.field` makes one.

    It does not check a packet's kind: use it only on packets that have the layer.

    Args:
        layer: The Scapy layer.
        name: The field's name in it.
        layer_offset: The byte of the IP packet at which the layer starts.
    """

    def __init__(self, layer: type[Packet], name: str, layer_offset: int) -> None:
        codec = Codec(layer)
        self._struct = codec.fields[name]
        self._is_byte = self._struct.format == "!B"
        super().__init__(layer_offset + codec.offsets[name], self._struct.size)

    def read(self, packet: bytes | bytearray) -> Any:
        """The field's value in an IP packet."""
        return self._struct.unpack_from(packet, self._start)[0]

    def write(self, packet: bytearray, value: Any) -> None:
        """Set the field in an IP packet in place, and update the UDP checksum."""
        if not self._is_byte:
            old, new = packet[self._bytes], self._struct.pack(value)
            packet[self._bytes] = new
            self._update_checksum(packet, _as_int(new) - _as_int(old))
        elif change := value - packet[self._start]:
            packet[self._start] = value
            self._update_checksum(packet, change)


class Fields(_Span):
    """All of a layer's fields at once, which is quicker than several one by one."""

    def __init__(self, layer: type[Packet], layer_offset: int) -> None:
        self._codec = Codec(layer)
        super().__init__(layer_offset, self._codec.size)

    def read(self, packet: bytes | bytearray) -> tuple[Any, ...]:
        """The values of the layer's fields in an IP packet, in their order."""
        return self._codec.unpack_from(packet, self._start)

    def write(self, packet: bytearray, *values: Any) -> None:
        """Set all the layer's fields in an IP packet in place, and update the UDP checksum."""
        old, new = packet[self._bytes], self._codec.pack(*values)
        packet[self._bytes] = new
        self._update_checksum(packet, _as_int(new) - _as_int(old))

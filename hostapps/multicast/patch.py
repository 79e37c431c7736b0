"""Changing an IP packet's fields in place, at offsets taken from the Scapy layers.

Checksums are mended from the old and new bytes alone (RFC 1624), so the cost does not depend on
the packet's size. A one's-complement sum is a remainder modulo 0xFFFF, which gives the same
bytes as Scapy's rebuilt packet: 0 never becomes 0xFFFF in IP, and always does in UDP.
"""

import struct
from typing import Any

from scapy.fields import BitField
from scapy.layers.inet import IP, UDP
from scapy.packet import Packet

from hostapps.codec import Codec
from hostapps.wire import CE, IP_BYTES

_WORD = struct.Struct("!H")
_ECN_BITS = 0b11


def offset_of(layer: type[Packet], name: str) -> int:
    """The byte in which a field starts, counted from the start of its layer."""
    bits = 0
    for field in layer.fields_desc:
        if field.name == name:
            return bits // 8
        bits += field.size if isinstance(field, BitField) or field.sz % 1 else 8 * field.sz
    raise KeyError(f"{layer.__name__} has no field {name!r}")


TOS = offset_of(IP, "tos")
TTL = offset_of(IP, "ttl")
_IP_CHECKSUM = offset_of(IP, "chksum")
_UDP_CHECKSUM = IP_BYTES + offset_of(UDP, "chksum")


def decrement_ttl(packet: bytearray) -> None:
    packet[TTL] -= 1
    checksum = packet[_IP_CHECKSUM] << 8 | packet[_IP_CHECKSUM + 1]
    _WORD.pack_into(packet, _IP_CHECKSUM, (checksum + 0x100) % 0xFFFF)


def get_ecn(packet: bytes | bytearray) -> int:
    return packet[TOS] & _ECN_BITS


def set_ecn(packet: bytearray, ecn: int) -> None:
    change = ecn - (packet[TOS] & _ECN_BITS)
    if change:
        packet[TOS] += change
        checksum = packet[_IP_CHECKSUM] << 8 | packet[_IP_CHECKSUM + 1]
        _WORD.pack_into(packet, _IP_CHECKSUM, (checksum - change) % 0xFFFF)


def mark(packet: bytearray) -> None:
    """Set CE, unless the sender does not take part in ECN (RFC 3168)."""
    if packet[TOS] & _ECN_BITS:
        set_ecn(packet, CE)


class Field:
    """One field of a layer that starts `layer_offset` bytes into the IP packet, inside UDP."""

    def __init__(self, layer: type[Packet], name: str, layer_offset: int) -> None:
        codec = Codec(layer)
        self._struct = codec.fields[name]
        self._start = layer_offset + codec.offsets[name]
        self._end = self._start + self._struct.size
        # A field that ends in the middle of a 16-bit word counts 256-fold in the sum.
        self._weight = 256 if self._end % 2 else 1
        self._is_byte = self._struct.format == "!B"

    def read(self, packet: bytes | bytearray) -> Any:
        return self._struct.unpack_from(packet, self._start)[0]

    def write(self, packet: bytearray, value: Any) -> None:
        start = self._start
        if self._is_byte:
            change = value - packet[start]
            packet[start] = value
        else:
            new = self._struct.pack(value)
            change = int.from_bytes(new) - int.from_bytes(packet[start : self._end])
            packet[start : self._end] = new
        if change:
            checksum = packet[_UDP_CHECKSUM] << 8 | packet[_UDP_CHECKSUM + 1]
            if checksum:  # Zero means that the sender computed none.
                checksum = (checksum - change * self._weight) % 0xFFFF or 0xFFFF
                _WORD.pack_into(packet, _UDP_CHECKSUM, checksum)

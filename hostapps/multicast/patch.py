"""Changing an IP packet's fields in place, at offsets taken from the Scapy layers.

Checksums are mended from the old and new bytes alone (RFC 1624), so the cost does not depend on
the packet's size. A one's-complement sum is a remainder modulo 0xFFFF, which gives the same
bytes as Scapy's rebuilt packet: 0 never becomes 0xFFFF in IP, and always does in UDP.
"""

import struct
from typing import Any

from scapy.layers.inet import IP, UDP
from scapy.packet import Packet

from hostapps.codec import Codec
from hostapps.wire import CE, IP_BYTES

_read_word, _write_word = struct.Struct("!H").unpack_from, struct.Struct("!H").pack_into
_number = int.from_bytes
_ECN_BITS = 0b11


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
    packet[TTL] -= 1
    (checksum,) = _read_word(packet, _IP_CHECKSUM)
    _write_word(packet, _IP_CHECKSUM, (checksum + 0x100) % 0xFFFF)


def get_ecn(packet: bytes | bytearray) -> int:
    return packet[TOS] & _ECN_BITS


def set_ecn(packet: bytearray, ecn: int) -> None:
    change = ecn - (packet[TOS] & _ECN_BITS)
    if change:
        packet[TOS] += change
        (checksum,) = _read_word(packet, _IP_CHECKSUM)
        _write_word(packet, _IP_CHECKSUM, (checksum - change) % 0xFFFF)


def mark(packet: bytearray) -> None:
    """Set CE, unless the sender does not take part in ECN (RFC 3168)."""
    if packet[TOS] & _ECN_BITS:
        set_ecn(packet, CE)


class _Span:
    """Some bytes of the UDP payload, at a fixed place in the IP packet."""

    def __init__(self, start: int, size: int) -> None:
        self._start = start
        self._bytes = slice(start, start + size)
        # What ends in the middle of a 16-bit word counts 256-fold in the sum.
        self._weight = 256 if (start + size) % 2 else 1

    def _mend(self, packet: bytearray, change: int) -> None:
        (checksum,) = _read_word(packet, _UDP_CHECKSUM)
        if checksum:  # Zero means that the sender computed none.
            checksum = (checksum - change * self._weight) % 0xFFFF or 0xFFFF
            _write_word(packet, _UDP_CHECKSUM, checksum)


class Field(_Span):
    """One field of a layer that starts `layer_offset` bytes into the IP packet."""

    def __init__(self, layer: type[Packet], name: str, layer_offset: int) -> None:
        codec = Codec(layer)
        self._struct = codec.fields[name]
        self._is_byte = self._struct.format == "!B"
        super().__init__(layer_offset + codec.offsets[name], self._struct.size)

    def read(self, packet: bytes | bytearray) -> Any:
        return self._struct.unpack_from(packet, self._start)[0]

    def write(self, packet: bytearray, value: Any) -> None:
        if not self._is_byte:
            old, new = packet[self._bytes], self._struct.pack(value)
            packet[self._bytes] = new
            self._mend(packet, _number(new) - _number(old))
        elif change := value - packet[self._start]:
            packet[self._start] = value
            self._mend(packet, change)


class Fields(_Span):
    """All of a layer's fields at once, which is quicker than several one by one."""

    def __init__(self, layer: type[Packet], layer_offset: int) -> None:
        self._codec = Codec(layer)
        super().__init__(layer_offset, self._codec.size)

    def read(self, packet: bytes | bytearray) -> tuple[Any, ...]:
        return self._codec.unpack_from(packet, self._start)

    def write(self, packet: bytearray, *values: Any) -> None:
        old, new = packet[self._bytes], self._codec.pack(*values)
        packet[self._bytes] = new
        self._mend(packet, _number(new) - _number(old))

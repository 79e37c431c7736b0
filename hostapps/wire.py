"""The headers that all protocols share, and the IPv4 and UDP around them.

Every UDP payload starts with `Header`. Its kind tells the meter what is stream data and lets a
run count control and probe traffic without knowing the protocol.
"""

import struct
from enum import IntEnum
from typing import ClassVar

from scapy.fields import AnyField, ByteField, IntField, ShortField
from scapy.packet import Packet

from hostapps.agent import Address
from hostapps.codec import Codec

PORT = 7400
ETHERNET_BYTES = 14
IP_BYTES = 20
UDP_BYTES = 8
PAYLOAD_OFFSET = IP_BYTES + UDP_BYTES
"""Where `Header` starts in an IP packet."""
FRAME_OVERHEAD_BYTES = ETHERNET_BYTES + PAYLOAD_OFFSET
"""What a frame adds to its UDP payload. Rates count whole frames, as tc does."""
DEFAULT_TTL = 255

NOT_ECT, ECT, CE = 0b00, 0b10, 0b11

_FIRST_GROUP = 0xEF4D0000  # 239.77.0.0, administratively scoped
_IP_UDP = struct.Struct("!BBHHHBBHIIHHHH")


class Kind(IntEnum):
    """Kinds from `CONTROL` up are control messages, which each protocol numbers for itself."""

    DATA = 1
    CROSS_TRAFFIC = 2
    PROBE = 3
    CONTROL = 16


class Header(Packet):
    name = "faircast"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("kind", Kind.DATA),
        ByteField("layer", 0),
        ShortField("session", 0),
    ]


class Stream(Packet):
    """Follows `Header` in a data packet. `sent_us` is the sender's own clock, and wraps."""

    name = "faircast stream"
    fields_desc: ClassVar[list[AnyField]] = [IntField("sequence", 0), IntField("sent_us", 0)]


HEADER = Codec(Header)
STREAM = Codec(Stream)


def group_address(session: int) -> Address:
    """The IP multicast group of a session. Sessions are numbered from 1."""
    return _FIRST_GROUP + session


def is_multicast(address: Address) -> bool:
    return address >> 28 == 0xE


def dotted(address: Address) -> str:
    return ".".join(map(str, address.to_bytes(4)))


def build_packet(
    source: Address, destination: Address, payload: bytes, ttl: int, ecn: int
) -> bytes:
    """An IPv4 packet with a UDP payload and both checksums."""
    udp_bytes = UDP_BYTES + len(payload)
    ip_bytes = IP_BYTES + udp_bytes
    # 2^16 is 1 modulo 65535, so a number's remainder is the one's-complement sum of its words.
    addresses = source + destination
    ip_sum = 0x4500 + ecn + ip_bytes + 0x4000 + (ttl << 8) + 17 + addresses
    # Read backwards, trailing padding adds no digits; the shift swaps each word's bytes back.
    words = int.from_bytes(payload, "little") % 0xFFFF << 8
    udp_sum = addresses + 17 + 2 * (udp_bytes + PORT) + words
    ip = (0x45, ecn, ip_bytes, 0, 0x4000, ttl, 17, -ip_sum % 0xFFFF, source, destination)
    return _IP_UDP.pack(*ip, PORT, PORT, udp_bytes, -udp_sum % 0xFFFF or 0xFFFF) + payload


def parse_packet(packet: bytes) -> tuple[bytes, Address, int]:
    """The UDP payload, source and ECN bits of an IPv4 packet without options."""
    return packet[PAYLOAD_OFFSET:], int.from_bytes(packet[12:16]), packet[1] & 0b11

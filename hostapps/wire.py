"""The headers that all protocols share, and the IPv4 and UDP around them.

    data:     Ethernet | IPv4 | UDP | Header | Stream | the protocol's layer | padding
    control:  Ethernet | IPv4 | UDP | Header | the protocol's layer
    bytes:       14       20     8      4        8

A *frame* starts at Ethernet, a *packet* at IPv4, and a *payload* at `Header`. The header's kind
tells a node what is stream data, and lets it count control and probe traffic without knowing the
protocol.
"""

import struct
from enum import IntEnum
from typing import ClassVar

from scapy.fields import AnyField, ByteField, IntField, ShortField
from scapy.packet import Packet

from hostapps.agent import Address
from hostapps.codec import Codec

PORT = 7400
"""The UDP port at both ends, unless `faircast host` is given another. Any above 1023 would do."""
ETHERNET_BYTES = 14
IP_BYTES = 20
UDP_BYTES = 8
PAYLOAD_OFFSET = IP_BYTES + UDP_BYTES
"""Where `Header` starts in an IP packet."""
FRAME_OVERHEAD_BYTES = ETHERNET_BYTES + PAYLOAD_OFFSET
"""What a frame adds to its UDP payload. Rates count whole frames, as tc does."""
DEFAULT_TTL = 255
"""The highest that IPv4 allows, so that long routes work."""

# The ECN field: the lowest two bits of the IP header's second byte (RFC 3168, Sec. 5).
ECN_MASK = 0b11
NOT_ECT = 0b00  # The sender does not take part in ECN.
ECT = 0b10  # ECN-capable transport: routers may mark the packet.
CE = 0b11  # Congestion experienced: a router has marked it.

# Values in the IPv4 header (RFC 791).
IPV4_WITHOUT_OPTIONS = 0x45  # Version 4, and a header of five 32-bit words.
IP_PROTOCOL_UDP = 17
_DONT_FRAGMENT = 0x4000

_FIRST_GROUP = 0xEF4D0000  # 239.77.0.0, administratively scoped (RFC 2365)
_IP_UDP = struct.Struct("!BBHHHBBHIIHHHH")
"""IPv4: version and header length, type of service, length, identification, flags, TTL, protocol,
checksum, source, destination. UDP: both ports, length, checksum."""


class Kind(IntEnum):
    """Kinds from `CONTROL` up are control messages, which each protocol numbers for itself."""

    DATA = 1
    CROSS_TRAFFIC = 2
    PROBE = 3
    CONTROL = 16


class Header(Packet):
    """Starts every payload. `layer` is the stream's layer in a data packet, 0 for the base."""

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
    """Whether an address is in 224.0.0.0/4."""
    return address >> 28 == 0xE


def dotted(address: Address) -> str:
    """An address as text, such as `10.0.0.1`."""
    return ".".join(map(str, address.to_bytes(4)))


def padding_payload(kind: Kind, frame_bytes: int) -> bytes:
    """A payload that only loads a link: a header of no session, and zeros to fill the frame."""
    return HEADER.pack(kind, 0, 0).ljust(frame_bytes - FRAME_OVERHEAD_BYTES, b"\0")


def build_packet(
    source: Address, destination: Address, payload: bytes, ttl: int, ecn: int
) -> bytes:
    """An IPv4 packet with a UDP payload and both checksums (RFC 791, RFC 768).

    A checksum is the negated one's-complement sum of 16-bit words. 2^16 is 1 modulo 0xFFFF, so that
    sum is just a remainder modulo 0xFFFF, and numbers of any width can be added whole.
    """
    udp_bytes = UDP_BYTES + len(payload)
    ip_bytes = IP_BYTES + udp_bytes
    addresses = source + destination
    version, flags, protocol = IPV4_WITHOUT_OPTIONS, _DONT_FRAGMENT, IP_PROTOCOL_UDP
    ip_sum = (version << 8) + ecn + ip_bytes + flags + (ttl << 8) + protocol + addresses
    # Read as little-endian, the zeros that pad a payload are leading zeros, so the number is small
    # and quick to divide. That swaps the bytes of each word, and the shift swaps them back.
    words = int.from_bytes(payload, "little") % 0xFFFF << 8
    udp_sum = addresses + protocol + 2 * (udp_bytes + PORT) + words
    ip = (version, ecn, ip_bytes, 0, flags, ttl, protocol, -ip_sum % 0xFFFF, source, destination)
    # In UDP a checksum of 0 means that there is none, so it is sent as 0xFFFF.
    return _IP_UDP.pack(*ip, PORT, PORT, udp_bytes, -udp_sum % 0xFFFF or 0xFFFF) + payload


def parse_packet(packet: bytes) -> tuple[bytes, Address, int]:
    """The UDP payload, source and ECN bits of an IPv4 packet without options."""
    return packet[PAYLOAD_OFFSET:], int.from_bytes(packet[12:16]), packet[1] & ECN_MASK

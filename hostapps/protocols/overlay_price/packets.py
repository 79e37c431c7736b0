"""The overlay's wire formats, as Scapy layers with a `Codec` for each.

Every packet starts with `wire.Header`, whose `Kind` says what follows. A *record* is one FRR or one
LPU. A flow, link or volley is named by a number.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, ClassVar

from scapy.fields import (
    AnyField,
    ByteField,
    IEEEDoubleField,
    IEEEFloatField,
    IntField,
    IPField,
    ShortField,
)
from scapy.packet import Packet

from hostapps import wire
from hostapps.codec import Codec
from hostapps.protocols.overlay_price.pricing import FlowReport, LinkPrice


class Kind(IntEnum):
    """The first byte of a packet. Each comment lists what follows the header."""

    DATA = wire.Kind.DATA  # wire.Stream, OverlayData, piggybacked records, content
    MARKER = wire.Kind.PROBE  # Marker
    MARKER_ANSWER = wire.Kind.PROBE + 1  # MarkerAnswer
    UPDATE = wire.Kind.CONTROL  # records
    NOTICE = wire.Kind.CONTROL + 1  # NoticePart, a piece of the encoded notices
    NOTICE_ACK = wire.Kind.CONTROL + 2  # NoticePart
    ARRIVALS = wire.Kind.CONTROL + 3  # ArrivalReport
    PING = wire.Kind.CONTROL + 4  # Ping
    PONG = wire.Kind.CONTROL + 5  # Ping
    DETOUR = wire.Kind.CONTROL + 6  # Detour, a whole packet from its header on
    DIGEST = wire.Kind.CONTROL + 7  # Digest
    SCAN = wire.Kind.CONTROL + 8  # ScanOrder
    FINDING = wire.Kind.CONTROL + 9  # LinkFinding


# The first byte of a record.
FRR_TAG = 1
LPU_TAG = 2


class OverlayData(Packet):
    """In a data packet: the stream's number of layers, the records' size, and the flow's rate."""

    name = "overlay data"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("layers", 1),
        ShortField("record_bytes", 0),
        IEEEFloatField("rate_mbps", 0),
    ]


class FlowRateReport(Packet):
    """FRR (Table VII). The packet's source address stands for the table's flow owner.

    `round` replaces the table's time, as hosts share no clock. It counts the owner's updates and
    wraps, and shows when a record has been overtaken by a newer one.

    The paper's FRR ends with the first two fields of `FlowReport`. Those before are a `FlowState`.
    """

    name = "overlay FRR"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("tag", FRR_TAG),
        ByteField("round", 0),
        IntField("flow", 0),
        IEEEFloatField("send_mbps", 0),
        IEEEFloatField("sent_mbps", 0),
        IEEEFloatField("arrived_mbps", 0),
        IEEEFloatField("queue_s", 0),
        IEEEFloatField("target_s", 0),
        ByteField("is_overloaded", 0),
        *(IEEEFloatField(name, 0) for name in FlowReport._fields),
    ]


class LinkPriceUpdate(Packet):
    """LPU (Table VII): an `Offer`, then a `LinkPrice`. `round` is as in an FRR."""

    name = "overlay LPU"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("tag", LPU_TAG),
        ByteField("round", 0),
        IntField("link", 0),
        IEEEFloatField("capacity_mbps", 0),
        IEEEFloatField("target_s", 0),
        *(IEEEFloatField(name, 0) for name in LinkPrice._fields),
    ]


class NoticePart(Packet):
    """Numbers one piece of a letter, or acknowledges that piece. `mailbox` explains the fields."""

    name = "overlay notice"
    fields_desc: ClassVar[list[AnyField]] = [
        IntField("checksum", 0),
        IntField("letter", 0),
        ShortField("part", 0),
        ShortField("parts", 1),
    ]


class Marker(Packet):
    """A small probe. Routers answer it if its TTL runs out; so does its destination.

    A *volley* is the set of markers that make one measurement. If the header names a session, the
    marker takes the way of that session's stream, and its receiver learns the delay from `sent_us`.
    """

    name = "overlay marker"
    fields_desc: ClassVar[list[AnyField]] = [
        ShortField("volley", 0),
        ShortField("number", 0),
        IntField("sent_us", 0),
    ]


class MarkerAnswer(Packet):
    """From a marker's destination. `held_s` is its delay in answering, to take off the RTT."""

    name = "overlay marker answer"
    fields_desc: ClassVar[list[AnyField]] = [
        ShortField("volley", 0),
        ShortField("number", 0),
        IEEEFloatField("held_s", 0),
        IEEEDoubleField("arrived_s", 0),
    ]


class ArrivalReport(Packet):
    """From a flow's receiver to its sender: the fields of `Arrivals`."""

    name = "overlay arrivals"
    fields_desc: ClassVar[list[AnyField]] = [
        IEEEFloatField("sent_mbps", 0),
        IEEEFloatField("arrived_mbps", 0),
        IEEEFloatField("queue_s", 0),
        ByteField("is_overloaded", 0),
    ]


class ScanOrder(Packet):
    """From a link's delegate to the sender of a flow on it. `queue_s` is that flow's wait."""

    name = "overlay scan"
    fields_desc: ClassVar[list[AnyField]] = [
        IntField("link", 0),
        IntField("flow", 0),
        IEEEFloatField("queue_s", 0),
    ]


class LinkFinding(Packet):
    """From a flow's sender to a delegate: a `Scan`, or as `value` the Mbit/s that trains found.

    The channel counts within the merged link.
    """

    name = "overlay finding"
    fields_desc: ClassVar[list[AnyField]] = [
        IntField("link", 0),
        IntField("flow", 0),
        ByteField("measurement", 0),
        ShortField("channel", 0),
        IEEEFloatField("value", 0),
        IEEEFloatField("there_s", 0),
        IEEEFloatField("back_s", 0),
    ]


class Ping(Packet):
    """The answer repeats it. `address` is the one of the peer's addresses that was pinged."""

    name = "overlay ping"
    fields_desc: ClassVar[list[AnyField]] = [IPField("address", "0.0.0.0"), IntField("sent_us", 0)]


class Detour(Packet):
    """Wraps a packet that goes through a third host. The header's layer is the nesting depth."""

    name = "overlay detour"
    fields_desc: ClassVar[list[AnyField]] = [
        IPField("origin", "0.0.0.0"),
        IPField("target", "0.0.0.0"),
    ]


class Digest(Packet):
    """From a host to a server, now and then: `notices.digest` of what the host holds."""

    name = "overlay digest"
    fields_desc: ClassVar[list[AnyField]] = [IntField("digest", 0)]


OVERLAY_DATA = Codec(OverlayData)
FRR = Codec(FlowRateReport)
LPU = Codec(LinkPriceUpdate)
NOTICE_PART = Codec(NoticePart)
MARKER = Codec(Marker)
MARKER_ANSWER = Codec(MarkerAnswer)
ARRIVAL_REPORT = Codec(ArrivalReport)
SCAN_ORDER = Codec(ScanOrder)
FINDING = Codec(LinkFinding)
PING = Codec(Ping)
DETOUR = Codec(Detour)
DIGEST = Codec(Digest)

BODY_OFFSET = wire.HEADER.size
"""Where the layer after the header starts."""
MAX_CONTROL_BYTES = 1200
"""The largest control payload. It leaves room in the MTU for `Detour` headers, and for the
authentication trailer of a standalone host."""
_MAX_FLOAT32 = 3e38
"""Just below the largest float32, 3.4e38."""
_FRR_START = bytes([FRR_TAG])


def header(kind: Kind, session: int = 0, layer: int = 0) -> bytes:
    """The bytes with which a packet of this kind starts."""
    return wire.HEADER.pack(kind, layer, session)


def pack_record(tag: int, round_: int, number: int, values: tuple[float, ...]) -> bytes:
    """Encode the FRR of a flow or the LPU of a link. `values` are its further fields, in order."""
    codec = FRR if tag == FRR_TAG else LPU
    try:
        return codec.pack(tag, round_, number, *values)
    except OverflowError:  # A step far too large can drive a price beyond a float32.
        return codec.pack(tag, round_, number, *(min(value, _MAX_FLOAT32) for value in values))


def unpack_records(payload: bytes, offset: int, end: int) -> Iterator[tuple[Any, ...]]:
    """Yield the fields of each record from `offset` to `end`. A short one raises `struct.error`."""
    while offset < end:
        codec = FRR if payload[offset : offset + 1] == _FRR_START else LPU
        yield codec.unpack_from(payload, offset)
        offset += codec.size

"""The overlay's wire formats, as Scapy layers with a `Codec` for each.

Every packet starts with `wire.Header`, whose `Kind` says what follows. A *record* is one FRR or one
LPU. A flow, link, train or volley is named by a number.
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
    MARKER_ANSWER = wire.Kind.PROBE + 1  # MarkerAnswer, Stamps
    START = wire.Kind.PROBE + 2  # Start
    UPDATE = wire.Kind.CONTROL  # records
    NOTICE = wire.Kind.CONTROL + 1  # NoticePart, a piece of the encoded notice
    NOTICE_ACK = wire.Kind.CONTROL + 2  # NoticePart
    ALARM = wire.Kind.CONTROL + 3  # Alarm
    QUEUE_REPORT = wire.Kind.CONTROL + 4  # QueueReport
    ARRIVAL_REQUEST = wire.Kind.CONTROL + 5  # ArrivalRequest
    ARRIVAL_REPORT = wire.Kind.CONTROL + 6  # ArrivalRequest, Alarm
    PING = wire.Kind.CONTROL + 7  # Ping
    PONG = wire.Kind.CONTROL + 8  # Ping
    DETOUR = wire.Kind.CONTROL + 9  # Detour, a whole packet from its header on


# The first byte of a record.
FRR_TAG = 1
LPU_TAG = 2


class OverlayData(Packet):
    """In a data packet: the number of layers in the stream, and the size of the records."""

    name = "overlay data"
    fields_desc: ClassVar[list[AnyField]] = [ByteField("layers", 1), ShortField("record_bytes", 0)]


class FlowRateReport(Packet):
    """FRR (Table VII). The packet's source address stands for the table's flow owner.

    `round` replaces the table's time, as hosts share no clock. It counts the owner's updates and
    wraps, and shows when a record has been overtaken by a newer one.

    `ceiling_mbps` is the least capacity on the flow's route, which the flow's sender never exceeds.
    The paper's rule asks for the maximum whenever a price falls to 0, and that flood would crowd
    out the control messages.
    """

    name = "overlay FRR"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("tag", FRR_TAG),
        ByteField("round", 0),
        IntField("flow", 0),
        IEEEFloatField("ceiling_mbps", 0),
        *(IEEEFloatField(name, 0) for name in FlowReport._fields),
    ]


class LinkPriceUpdate(Packet):
    """LPU (Table VII), with the capacity that flows may use. `round` is as in an FRR."""

    name = "overlay LPU"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("tag", LPU_TAG),
        ByteField("round", 0),
        IntField("link", 0),
        IEEEFloatField("capacity_mbps", 0),
        *(IEEEFloatField(name, 0) for name in LinkPrice._fields),
    ]


class NoticePart(Packet):
    """Numbers one piece of a notice, or acknowledges that piece. `mailbox` explains the fields."""

    name = "overlay notice"
    fields_desc: ClassVar[list[AnyField]] = [
        IntField("epoch", 0),
        IntField("sequence", 0),
        ShortField("part", 0),
        ShortField("parts", 1),
    ]


class Marker(Packet):
    """A small probe. Routers answer it if its TTL runs out; its destination notes its arrival.

    A *volley* is the set of markers that make one measurement.
    """

    name = "overlay marker"
    fields_desc: ClassVar[list[AnyField]] = [
        ShortField("volley", 0),
        ShortField("number", 0),
        ByteField("wants_answer", 0),
    ]


class MarkerAnswer(Packet):
    """From a marker's destination. `held_s` is its delay in answering, to take off the RTT."""

    name = "overlay marker answer"
    fields_desc: ClassVar[list[AnyField]] = [
        ShortField("volley", 0),
        ShortField("number", 0),
        IEEEFloatField("held_s", 0),
    ]


class Stamp(Packet):
    """When one marker of a volley arrived, on its destination's clock."""

    name = "overlay stamp"
    fields_desc: ClassVar[list[AnyField]] = [
        ShortField("number", 0),
        IEEEDoubleField("arrived_s", 0),
    ]


class Start(Packet):
    """Starts a probe train that was told to wait, so that several trains overlap."""

    name = "overlay start"
    fields_desc: ClassVar[list[AnyField]] = [IntField("train", 0)]


class Alarm(Packet):
    """What a receiver measured in one window. Sent alone, it tells the sender of a queue."""

    name = "overlay alarm"
    fields_desc: ClassVar[list[AnyField]] = [
        IEEEFloatField("queue_s", 0),
        IEEEFloatField("sent_mbps", 0),
        IEEEFloatField("delivered_mbps", 0),
        IEEEFloatField("lost_share", 0),
    ]


class QueueReport(Packet):
    """From a flow's sender to the delegate of a hop where the flow queues, or has ceased to.

    `near` and `far` are the hop's ends. `is_last_queue` is 0 if the flow queues again further on.
    """

    name = "overlay queue report"
    fields_desc: ClassVar[list[AnyField]] = [
        IntField("link", 0),
        IPField("near", "0.0.0.0"),
        IPField("far", "0.0.0.0"),
        ByteField("is_queued", 1),
        ByteField("is_last_queue", 1),
        ByteField("duplex", 0),
    ]


class ArrivalRequest(Packet):
    """From a link's delegate to a flow's receiver: report the rate at which the flow arrives."""

    name = "overlay arrival request"
    fields_desc: ClassVar[list[AnyField]] = [IntField("link", 0), IntField("flow", 0)]


class Ping(Packet):
    """A heartbeat, which the answer repeats. `address` is the one of the peer's that was pinged."""

    name = "overlay ping"
    fields_desc: ClassVar[list[AnyField]] = [IPField("address", "0.0.0.0"), IntField("sent_us", 0)]


class Detour(Packet):
    """Wraps a packet that goes through a third host. The header's layer is the nesting depth."""

    name = "overlay detour"
    fields_desc: ClassVar[list[AnyField]] = [
        IPField("origin", "0.0.0.0"),
        IPField("target", "0.0.0.0"),
    ]


OVERLAY_DATA = Codec(OverlayData)
FRR = Codec(FlowRateReport)
LPU = Codec(LinkPriceUpdate)
NOTICE_PART = Codec(NoticePart)
MARKER = Codec(Marker)
MARKER_ANSWER = Codec(MarkerAnswer)
STAMP = Codec(Stamp)
START = Codec(Start)
ALARM = Codec(Alarm)
ARRIVAL_REQUEST = Codec(ArrivalRequest)
QUEUE_REPORT = Codec(QueueReport)
PING = Codec(Ping)
DETOUR = Codec(Detour)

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
    """Encode the FRR of a flow or the LPU of a link. `values` are its float fields, in order."""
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

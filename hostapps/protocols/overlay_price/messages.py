"""The overlay's wire formats. Each follows `wire.Header`, whose kind says which it is."""

from enum import IntEnum
from typing import ClassVar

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
    DATA = wire.Kind.DATA
    MARKER = wire.Kind.PROBE
    MARKER_ANSWER = wire.Kind.PROBE + 1
    START = wire.Kind.PROBE + 2
    UPDATE = wire.Kind.CONTROL
    NOTICE = wire.Kind.CONTROL + 1
    NOTICE_ACK = wire.Kind.CONTROL + 2
    ALARM = wire.Kind.CONTROL + 3
    QUEUE_REPORT = wire.Kind.CONTROL + 4
    CENSUS = wire.Kind.CONTROL + 5
    CENSUS_ANSWER = wire.Kind.CONTROL + 6
    PING = wire.Kind.CONTROL + 7
    PONG = wire.Kind.CONTROL + 8
    DETOUR = wire.Kind.CONTROL + 9


FRR_TAG = 1
LPU_TAG = 2


class Relayed(Packet):
    """Follows `wire.Stream` in a data packet. Piggybacked records come next, then content."""

    name = "overlay data"
    fields_desc: ClassVar[list[AnyField]] = [ByteField("layers", 1), ShortField("record_bytes", 0)]


class FlowRateReport(Packet):
    """FRR (Table VII). An update is a run of FRR and LPU records; its source is the sender.

    The round counts the sender's updates and wraps, so that an overtaken record is known.
    The ceiling is the least capacity on the flow's route. Sending more would only bury the
    control messages, and the paper's rule asks for the maximum whenever a price falls to 0.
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
    """LPU (Table VII), with the capacity that the delegate plans for."""

    name = "overlay LPU"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("tag", LPU_TAG),
        ByteField("round", 0),
        IntField("link", 0),
        IEEEFloatField("planned_mbps", 0),
        *(IEEEFloatField(name, 0) for name in LinkPrice._fields),
    ]


class NoticePart(Packet):
    """A piece of a notice's JSON text, or the acknowledgement of that piece."""

    name = "overlay notice"
    fields_desc: ClassVar[list[AnyField]] = [
        IntField("epoch", 0),
        IntField("sequence", 0),
        ShortField("part", 0),
        ShortField("parts", 1),
    ]


class Marker(Packet):
    """A small probe. Routers answer it if its TTL runs out; its destination stamps it."""

    name = "overlay marker"
    fields_desc: ClassVar[list[AnyField]] = [
        ShortField("volley", 0),
        ShortField("number", 0),
        ByteField("wants_answer", 0),
    ]


class MarkerAnswer(Packet):
    """Followed by a `Stamp` for each marker of the volley that has arrived."""

    name = "overlay marker answer"
    fields_desc: ClassVar[list[AnyField]] = [
        ShortField("volley", 0),
        ShortField("number", 0),
        IEEEFloatField("held_s", 0),
    ]


class Stamp(Packet):
    name = "overlay stamp"
    fields_desc: ClassVar[list[AnyField]] = [
        ShortField("number", 0),
        IEEEDoubleField("arrived_s", 0),
    ]


class Start(Packet):
    """Sets off a train that was held."""

    name = "overlay start"
    fields_desc: ClassVar[list[AnyField]] = [IntField("train", 0)]


class Alarm(Packet):
    """To a flow's sender: the stream stands in a queue."""

    name = "overlay alarm"
    fields_desc: ClassVar[list[AnyField]] = [
        IEEEFloatField("queue_s", 0),
        IEEEFloatField("sent_mbps", 0),
        IEEEFloatField("delivered_mbps", 0),
        IEEEFloatField("lost_share", 0),
    ]


class QueueReport(Packet):
    """From a flow's sender to the delegate of a hop where the flow queues, or no longer does."""

    name = "overlay queue report"
    fields_desc: ClassVar[list[AnyField]] = [
        IntField("link", 0),
        IPField("near", "0.0.0.0"),
        IPField("far", "0.0.0.0"),
        ByteField("is_there", 1),
        ByteField("is_last_queue", 1),
        ByteField("duplex", 0),
    ]


class Census(Packet):
    """From a delegate to a receiver: say what arrives. Each answer repeats it before an `Alarm`."""

    name = "overlay census"
    fields_desc: ClassVar[list[AnyField]] = [IntField("link", 0), IntField("flow", 0)]


class Ping(Packet):
    """The answer repeats it. The address tells a host's pinned route from its usual one."""

    name = "overlay ping"
    fields_desc: ClassVar[list[AnyField]] = [IPField("address", "0.0.0.0"), IntField("sent_us", 0)]


class Detour(Packet):
    """An envelope round a message. The header's layer counts the envelopes within each other."""

    name = "overlay detour"
    fields_desc: ClassVar[list[AnyField]] = [
        IPField("origin", "0.0.0.0"),
        IPField("target", "0.0.0.0"),
    ]


RELAYED = Codec(Relayed)
FRR = Codec(FlowRateReport)
LPU = Codec(LinkPriceUpdate)
NOTICE_PART = Codec(NoticePart)
MARKER = Codec(Marker)
MARKER_ANSWER = Codec(MarkerAnswer)
STAMP = Codec(Stamp)
START = Codec(Start)
ALARM = Codec(Alarm)
CENSUS = Codec(Census)
QUEUE_REPORT = Codec(QueueReport)
PING = Codec(Ping)
DETOUR = Codec(Detour)

BODY = wire.HEADER.size
"""Where a message's own layer starts."""
MOST_CONTROL_BYTES = 1200
"""Leaves room for envelopes and a seal in any packet."""


def header(kind: Kind, session: int = 0, layer: int = 0) -> bytes:
    return wire.HEADER.pack(kind, layer, session)

"""The protocol's packets: Scapy layers, and the same fields as tuples for the agents.

A *segment* runs from a source or junction to the next junction or receiver. A saturation vector
has one bit for each link of a segment, lowest first, and `pointer` counts the links crossed.
"""

import math
from typing import Any, ClassVar, NamedTuple

from scapy.fields import AnyField, ByteField, IEEEFloatField, ShortField, XByteField, XIntField
from scapy.packet import Packet

from hostapps.agent import AgentIO
from hostapps.codec import Codec
from hostapps.multicast import Format, Refusal
from hostapps.wire import Kind

VECTOR_BITS = 32
ALL_SATURATED = (1 << VECTOR_BITS) - 1
MOST_MBPS = 1e9
LONGEST_SPAN_S = 60.0

CONGESTED = 1
"""The paper's congestion bit u."""
STALE = 2
"""In data: a link would now offer another rate. In an answer: please ask again."""
PINNED = 4
"""The rate is a receiver's minimum, and more than the links offer."""
WAS_PINNED = 8
SINGLE_RATE = 16

FORWARD, BACKWARD, WITHDRAW, QUERY, ANSWER = range(Kind.CONTROL, Kind.CONTROL + 5)


class Saturation(Packet):
    """In every data packet. `tuning: paper` leaves `rate_mbps` and `span_s` unread."""

    name = "stateless-maxmin data"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("pointer", 0),
        XByteField("flags", 0),
        XIntField("vector", 0),
        IEEEFloatField("rate_mbps", 0),
        IEEEFloatField("span_s", 0),
        IEEEFloatField("layers_mbps", 0),
    ]


class Label(NamedTuple):
    pointer: int = 0
    flags: int = 0
    vector: int = ALL_SATURATED
    rate_mbps: float = 0.0
    """The session's rate on this segment."""
    span_s: float = 0.0
    """The time since the segment's last packet."""
    layers_mbps: float = 0.0
    """The rate of this packet's layer and all below it; 0 without layers."""


class RatePacket(Packet):
    """The paper's forward and backward rate packets (r, u, q), and a leaver's last word."""

    name = "stateless-maxmin rate"
    fields_desc: ClassVar[list[AnyField]] = Saturation.fields_desc[:4]


class Rate(NamedTuple):
    pointer: int = 0
    flags: int = 0
    vector: int = 0
    rate_mbps: float = 0.0


class AnswerPacket(Packet):
    """The backward rate packet of `tuning: auto`."""

    name = "stateless-maxmin answer"
    fields_desc: ClassVar[list[AnyField]] = [
        *RatePacket.fields_desc,
        ShortField("stamp_ms", 0),
        IEEEFloatField("min_mbps", 0),
        IEEEFloatField("efficiency", 1),
    ]


class Answer(NamedTuple):
    pointer: int = 0
    flags: int = 0
    vector: int = ALL_SATURATED
    """Saturated on every link but the one that made the lowest offer."""
    rate_mbps: float = 0.0
    """The most that this segment and those below it can carry."""
    stamp_ms: int = 0
    min_mbps: float = 0.0
    efficiency: float = 1.0
    """The share of the rate that is left for data beside control packets and queues."""


REMINDER = Answer(flags=STALE, rate_mbps=math.inf)
"""Asks for a query, and says nothing else."""


class QueryPacket(Packet):
    """The forward rate packet of `tuning: auto`."""

    name = "stateless-maxmin query"
    fields_desc: ClassVar[list[AnyField]] = [
        *AnswerPacket.fields_desc,
        IEEEFloatField("limit_mbps", 0),
        XIntField("new_vector", ALL_SATURATED),
        IEEEFloatField("new_mbps", 0),
        XIntField("old_vector", ALL_SATURATED),
        IEEEFloatField("old_mbps", 0),
        IEEEFloatField("span_s", 0),
    ]


class Query(NamedTuple):
    """Gathers an `Answer` on its way, and tells the links what the data behind it will be."""

    pointer: int = 0
    flags: int = 0
    vector: int = ALL_SATURATED
    rate_mbps: float = math.inf
    stamp_ms: int = 0
    min_mbps: float = 0.0
    efficiency: float = 1.0
    limit_mbps: float = math.inf
    """The most that the segments above can bring."""
    new_vector: int = ALL_SATURATED
    new_mbps: float = 0.0
    old_vector: int = ALL_SATURATED
    old_mbps: float = 0.0
    span_s: float = 0.0

    @property
    def new(self) -> Label:
        return Label(self.pointer, self.flags & PINNED, self.new_vector, self.new_mbps)

    @property
    def old(self) -> Label:
        flags = PINNED if self.flags & WAS_PINNED else 0
        return Label(self.pointer, flags, self.old_vector, self.old_mbps, self.span_s)


FORMAT = Format(
    data=Saturation,
    down={FORWARD: RatePacket, QUERY: QueryPacket},
    up={BACKWARD: RatePacket, WITHDRAW: RatePacket, ANSWER: AnswerPacket},
)
SATURATION = Codec(Saturation)

_FLOAT = SATURATION.fields["rate_mbps"]
_MESSAGES = {FORWARD: Rate, BACKWARD: Rate, WITHDRAW: Rate, QUERY: Query, ANSWER: Answer}


def read(kind: int, payload: bytes | bytearray, io: AgentIO, offset: int = 0) -> Any:
    """The message in a control packet. Unless it is a sound one of this kind: None, counted."""
    if payload[offset] != kind:
        io.count(Refusal.FOREIGN)
        return None
    message = _MESSAGES[kind](*FORMAT.unpack(payload, offset))
    if not _is_in_range(kind, message):
        io.count(Refusal.OUT_OF_RANGE)
        return None
    return message


def _is_in_range(kind: int, message: Any) -> bool:
    # NaN fails every comparison. Offers may be infinite, but not what anyone sends or adds up.
    if not all(value >= 0 for value in message) or message.pointer > VECTOR_BITS:
        return False
    if isinstance(message, Rate):
        return kind == FORWARD or message.rate_mbps <= MOST_MBPS
    if isinstance(message, Query) and (
        max(message.new_mbps, message.old_mbps) > MOST_MBPS or message.span_s > LONGEST_SPAN_S
    ):
        return False
    return bool(message.min_mbps <= MOST_MBPS and message.efficiency <= 1)


def as_sent(rate_mbps: float) -> float:
    """A rate as it comes back from the wire, so that it compares equal and subtracts exactly."""
    return float(_FLOAT.unpack(_FLOAT.pack(rate_mbps))[0])


def is_saturated(vector: int, link: int) -> bool:
    return bool(vector >> link & 1)


def spliced(above: int, pointer: int, below: int) -> int:
    """One vector for two segments in a row, of which the first has `pointer` links."""
    return (above & (1 << pointer) - 1 | below << pointer) & ALL_SATURATED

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
"""The width of the vector's field, and so the most links that one segment can have."""
ALL_SATURATED = (1 << VECTOR_BITS) - 1
MAX_MBPS = 1e9
"""Far above any link, but finite, so that no packet can make a link's sums infinite."""
MAX_SPAN_S = 60.0
"""Bounds the weight of one packet in a link's audit. Real gaps are a second or so at most."""

# The bits of `flags`.
CONGESTED = 1
"""The paper's congestion bit u: some link has lowered the packet's rate."""
STALE = 2
"""In data: a link would now offer another rate. In an answer: a request for a new query."""
PINNED = 4
"""The session is held at a receiver's minimum, which is more than the links offer."""
WAS_PINNED = 8
"""In a query: `PINNED` was set on the data before it."""
SINGLE_RATE = 16
"""Going upstream: the session is single-rate, so junctions merge by the minimum."""

# The kinds of control packet. `paper` uses the first two, `auto` the last two, and both WITHDRAW.
FORWARD, BACKWARD, WITHDRAW, QUERY, ANSWER = range(Kind.CONTROL, Kind.CONTROL + 5)


class Saturation(Packet):
    """The Scapy layer in every data packet, written by the junction at the head of a segment.

    `tuning: paper` makes no use of `rate_mbps` and `span_s`.

    Attributes:
        pointer: How many links of the segment the packet has crossed.
        flags: `STALE` (2) and `PINNED` (4).
        vector: Bit i is set if the session is saturated on link i of the segment.
        rate_mbps: The session's rate on this segment.
        span_s: The time since the session's last packet on this segment.
        layers_mbps: The rate of this packet's layer and all below it; 0 without layers.
    """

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
    """The fields of `Saturation`: a session's rate and status on one segment."""

    pointer: int = 0
    flags: int = 0
    vector: int = ALL_SATURATED
    rate_mbps: float = 0.0
    span_s: float = 0.0
    layers_mbps: float = 0.0

    def as_rate(self) -> "Rate":
        """The fields that a withdrawal carries."""
        return Rate(self.pointer, self.flags, self.vector, self.rate_mbps)


class RatePacket(Packet):
    """The Scapy layer of the paper's forward and backward rate packets, and of a withdrawal.

    A withdrawal goes upstream when a session leaves a segment, and tells each link what to take
    off its totals.

    Attributes:
        pointer: How many links of the segment lie above the packet. Backward rate packets keep
            the count of the whole segment.
        flags: The paper's u is `CONGESTED` (1).
        vector: The paper's q, the saturation vector.
        rate_mbps: The paper's r.
    """

    name = "stateless-maxmin rate"
    fields_desc: ClassVar[list[AnyField]] = Saturation.fields_desc[:4]


class Rate(NamedTuple):
    """The fields of `RatePacket`."""

    pointer: int = 0
    flags: int = 0
    vector: int = 0
    rate_mbps: float = 0.0


class AnswerPacket(Packet):
    """The Scapy layer of the backward rate packet of `tuning: auto`.

    Attributes:
        pointer: How many links the query crossed.
        flags: `STALE` (2) and `SINGLE_RATE` (16).
        vector: Saturated on every link but the one that made the lowest offer.
        rate_mbps: The most that this segment and those below it can carry.
        stamp_ms: The query's timestamp, echoed so that its sender can measure the RTT.
        min_mbps: The greatest minimum rate of the receivers below.
        efficiency: The share of the rate that is left for data, beside control packets and the
            draining of queues.
    """

    name = "stateless-maxmin answer"
    fields_desc: ClassVar[list[AnyField]] = [
        *RatePacket.fields_desc,
        ShortField("stamp_ms", 0),
        IEEEFloatField("min_mbps", 0),
        IEEEFloatField("efficiency", 1),
    ]


class Answer(NamedTuple):
    """The fields of `AnswerPacket`."""

    pointer: int = 0
    flags: int = 0
    vector: int = ALL_SATURATED
    rate_mbps: float = 0.0
    stamp_ms: int = 0
    min_mbps: float = 0.0
    efficiency: float = 1.0


QUERY_REQUEST = Answer(flags=STALE, rate_mbps=math.inf)
"""An answer that only asks the head of the segment for a new query."""


class QueryPacket(Packet):
    """The Scapy layer of the forward rate packet of `tuning: auto`.

    It has two jobs. It collects the links' offers in the fields of `AnswerPacket`, which it begins
    with. And it declares a change to the links: the data before it had the old rate and vector,
    and the data behind it has the new.

    Attributes:
        limit_mbps: The most that the segments above can bring.
        new_vector: The saturation vector from now on.
        new_mbps: The rate from now on.
        old_vector: The vector that the last query declared.
        old_mbps: The rate that the last query declared.
        span_s: The time since the session's last packet on this segment.
        retries: How many queries before this one have gone unanswered, modulo 256.
    """

    name = "stateless-maxmin query"
    fields_desc: ClassVar[list[AnyField]] = [
        *AnswerPacket.fields_desc,
        IEEEFloatField("limit_mbps", 0),
        XIntField("new_vector", ALL_SATURATED),
        IEEEFloatField("new_mbps", 0),
        XIntField("old_vector", ALL_SATURATED),
        IEEEFloatField("old_mbps", 0),
        IEEEFloatField("span_s", 0),
        ByteField("retries", 0),
    ]


class Query(NamedTuple):
    """The fields of `QueryPacket`."""

    pointer: int = 0
    flags: int = 0
    vector: int = ALL_SATURATED
    rate_mbps: float = math.inf
    stamp_ms: int = 0
    min_mbps: float = 0.0
    efficiency: float = 1.0
    limit_mbps: float = math.inf
    new_vector: int = ALL_SATURATED
    new_mbps: float = 0.0
    old_vector: int = ALL_SATURATED
    old_mbps: float = 0.0
    span_s: float = 0.0
    retries: int = 0

    @property
    def new(self) -> Label:
        """The label of the data behind this query."""
        return Label(self.pointer, self.flags & PINNED, self.new_vector, self.new_mbps)

    @property
    def old(self) -> Label:
        """The label of the data before this query."""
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


def read_message(kind: int, payload: bytes | bytearray, io: AgentIO, offset: int = 0) -> Any:
    """Unpack a control packet into the `Rate`, `Query` or `Answer` of its kind.

    If it is of another kind or has a value out of range, count it as dropped and return None.
    """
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
        return kind == FORWARD or message.rate_mbps <= MAX_MBPS
    if isinstance(message, Query) and (
        max(message.new_mbps, message.old_mbps) > MAX_MBPS or message.span_s > MAX_SPAN_S
    ):
        return False
    return bool(message.min_mbps <= MAX_MBPS and message.efficiency <= 1)


def round_to_wire(rate_mbps: float) -> float:
    """Round a rate to single precision, as a packet does.

    The rate then equals its own echo, and a link takes off exactly what it once added.
    """
    return float(_FLOAT.unpack(_FLOAT.pack(rate_mbps))[0])


def is_saturated(vector: int, link: int) -> bool:
    """Whether the vector has its bit set for the link at this index of the segment."""
    return bool(vector >> link & 1)


def splice_vectors(above: int, pointer: int, below: int) -> int:
    """One vector for two segments in a row, of which the first has `pointer` links."""
    return (above & (1 << pointer) - 1 | below << pointer) & ALL_SATURATED

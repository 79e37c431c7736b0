"""The packets of congestion-count. `tuning: paper` leaves the fields marked "auto" at zero."""

import math
from functools import cache
from typing import ClassVar, NamedTuple

from scapy.fields import (
    AnyField,
    ByteField,
    IEEEDoubleField,
    IEEEFloatField,
    IntField,
    ShortField,
    SignedByteField,
    SignedShortField,
)
from scapy.packet import Packet

from hostapps.codec import Codec
from hostapps.multicast import Format
from hostapps.wire import Kind, Stream

RATE, CONGESTION, LINK_PRICE = range(Kind.CONTROL, Kind.CONTROL + 3)
MOST_MBPS = 1e7
"""No receiver asks for more, and a request beyond it is out of range."""


class Penalty(Packet):
    """In every data packet. Links change only `penalty`."""

    name = "congestion-count penalty"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("penalty", 0),
        SignedShortField("scale", 0),  # auto: K
        SignedByteField("elasticity", 0),  # auto
        SignedByteField("lag", 0),  # auto: seconds
        ShortField("turn", 0),  # auto: counts the packets since the stream was last thinned
    ]


class CongestionPacket(Packet):
    """The paper's CP. It stands in for data on a branch that gets too little to hear penalties."""

    name = "congestion-count CP"
    fields_desc: ClassVar[list[AnyField]] = [*Stream.fields_desc, *Penalty.fields_desc]


class RatePacket(Packet):
    """The paper's RP. Routers do not know the layers' rates, so receivers do the rounding."""

    name = "congestion-count RP"
    fields_desc: ClassVar[list[AnyField]] = [
        IEEEFloatField("rate_mbps", 0),
        ByteField("layers", 0),  # 0 for a plain stream, or else 1 + the layers wanted
        SignedShortField("scale", 0),  # auto
        SignedByteField("elasticity", 0),  # auto
        IntField("echo_us", 0),  # auto: the `sent_us` of the penalties that the rate answers
    ]


class LinkPrice(Packet):
    """auto: between the two ends of a shared link, which must charge alike."""

    name = "congestion-count link price"
    fields_desc: ClassVar[list[AnyField]] = [IEEEDoubleField("price", 0)]


FORMAT = Format(
    data=Penalty, down={CONGESTION: CongestionPacket, LINK_PRICE: LinkPrice}, up={RATE: RatePacket}
)
PENALTY_LAYER = Codec(Penalty)
PENALTY = FORMAT.field(Penalty, "penalty")


class Request(NamedTuple):
    """The values of a `RatePacket`."""

    rate_mbps: float
    layers: int = 0
    scale: int = 0
    elasticity: int = 0
    echo_us: int = 0

    @property
    def in_range(self) -> bool:
        return 0 <= self.rate_mbps <= MOST_MBPS


class LogCode:
    """A positive number as a signed integer: its base-2 logarithm, in `steps` to the octave."""

    def __init__(self, steps: int, limit: int) -> None:
        self.steps = steps
        self.limit = limit
        self.decode = cache(self._decode)  # Every packet needs it at every hop.

    def encode(self, value: float) -> int:
        octaves = math.log2(min(max(value, 1e-300), 1e300))
        return max(-self.limit, min(self.limit, round(octaves * self.steps)))

    def _decode(self, code: int) -> float:
        return math.exp2(code / self.steps)


SCALE_CODE = LogCode(steps=128, limit=32767)
BYTE_CODE = LogCode(steps=8, limit=127)

"""The packets of `congestion-count`.

`tuning: paper` leaves the fields marked "auto" at zero. auto/__init__.py defines their terms.
"""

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

# The kinds of control packet, in `wire.Header`.
RATE = int(Kind.CONTROL)
CONGESTION = RATE + 1
LINK_PRICE = RATE + 2

MAX_PENALTY = 255
"""The penalty is one byte (Sec. VI-C), so it stops at this value."""
MAX_RATE_MBPS = 1e7
"""Far above any link's rate. No receiver asks for more, so a higher request is corrupt."""


class Penalty(Packet):
    """The protocol's layer in every data packet. Links change only `penalty`."""

    name = "congestion-count penalty"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("penalty", 0),
        SignedShortField("scale", 0),  # auto: K, in SCALE_CODE
        SignedByteField("elasticity", 0),  # auto: in BYTE_CODE
        SignedByteField("lag", 0),  # auto: seconds, in BYTE_CODE
        # auto: a sequence number that each junction writes anew, so thinning leaves no gaps in it
        ShortField("turn", 0),
    ]


class CongestionPacket(Packet):
    """The paper's CP: a penalty without data, for a branch that gets too few data packets."""

    name = "congestion-count CP"
    fields_desc: ClassVar[list[AnyField]] = [*Stream.fields_desc, *Penalty.fields_desc]


class RatePacket(Packet):
    """The paper's RP: the rate that a receiver or junction asks of its parent.

    Routers do not know the layers' rates, so a receiver also says how many layers fit its rate.
    """

    name = "congestion-count RP"
    fields_desc: ClassVar[list[AnyField]] = [
        IEEEFloatField("rate_mbps", 0),
        ByteField("layers", 0),  # 0 for a plain stream, or else 1 + the layers wanted
        SignedShortField("scale", 0),  # auto: K, in SCALE_CODE
        SignedByteField("elasticity", 0),  # auto: in BYTE_CODE
        IntField("echo_us", 0),  # auto: the `sent_us` of the penalties that the rate answers
    ]


class LinkPrice(Packet):
    """auto: a router's price for a shared link, sent to the other end so that the two agree."""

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
        return 0 <= self.rate_mbps <= MAX_RATE_MBPS


class LogCode:
    """Encodes a positive number as a signed integer: round(`steps` × log2), within ±`limit`.

    That lets a short field hold values of any magnitude, all with the same relative precision.
    """

    def __init__(self, steps: int, limit: int) -> None:
        self.steps = steps
        self.limit = limit
        self.decode = cache(self._decode)  # Every packet needs it at every hop.

    def encode(self, value: float) -> int:
        octaves = math.log2(min(max(value, 1e-300), 1e300))  # Finite even for 0 and infinity.
        return max(-self.limit, min(self.limit, round(octaves * self.steps)))

    def _decode(self, code: int) -> float:
        return math.exp2(code / self.steps)


SCALE_CODE = LogCode(steps=128, limit=32767)
"""Two bytes: 2^-256 to 2^256 in steps of 0.5%. An error in K is an error in the price."""
BYTE_CODE = LogCode(steps=8, limit=127)
"""One byte: 2^-16 to 2^16 in steps of 9%, for values that only set a controller's gain."""

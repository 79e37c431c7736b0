"""The packets of `tree-rem`. Link prices are in none going down: those travel as ECN marks."""

import math
from typing import ClassVar, NamedTuple

from scapy.fields import (
    AnyField,
    ByteField,
    IEEEDoubleField,
    IEEEFloatField,
    IntField,
    ShortField,
)
from scapy.packet import Packet

from hostapps.codec import Codec
from hostapps.multicast import Format
from hostapps.multicast.format import DATA_FIELDS_OFFSET
from hostapps.protocols.tree_rem.demand import MOST_MBPS, Demand, is_usable
from hostapps.protocols.tree_rem.options import MOST_MARK_BITS
from hostapps.wire import HEADER, Kind

REPORT = int(Kind.CONTROL)
_MOST_LINKS = 0xFFFF


class RemData(Packet):
    """Follows `Stream` in a data packet. `Notice` explains the fields."""

    name = "tree-rem data"
    fields_desc: ClassVar[list[AnyField]] = [
        IntField("report_up_to", 0),
        IEEEFloatField("rate_mbps", 1),
        IEEEDoubleField("price_unit", 1),
        IEEEFloatField("pent_up", 1),
        IEEEFloatField("min_mbps", 0),
        IEEEFloatField("alpha", 1),
        IEEEFloatField("readiness", 1),
        IEEEFloatField("response_s", 0),
        ShortField("busy_links", 1),
        ShortField("memory_packets", 1),
        ByteField("independent", 0),
    ]


class RemReport(Packet):
    """Feedback from a subtree. With `marks: or`, a vector of `mark_count` bits follows."""

    name = "tree-rem report"
    fields_desc: ClassVar[list[AnyField]] = [
        IntField("up_to", 0),
        ShortField("mark_count", 0),
        IEEEDoubleField("price", 0),
        ShortField("busy_links", 0),
        IEEEFloatField("ceiling_mbps", int(MOST_MBPS)),
        IntField("receivers", 1),
        IEEEFloatField("rate_mbps", 1),
        IEEEDoubleField("marginal", 1),
        IEEEFloatField("alpha", 1),
        IEEEFloatField("min_mbps", 0),
        IEEEFloatField("max_mbps", int(MOST_MBPS)),
    ]


FORMAT = Format(data=RemData, up={REPORT: RemReport})
_DATA = Codec(RemData)
_MARKS_OFFSET = HEADER.size + Codec(RemReport).size
NOTICE = slice(DATA_FIELDS_OFFSET, DATA_FIELDS_OFFSET + _DATA.size)
"""Where `RemData` lies in the UDP payload."""


class Notice(NamedTuple):
    """What a source says of itself in each data packet."""

    report_up_to: int
    """A sequence number. When it changes, receivers report on the packets up to that one."""
    rate_mbps: float
    price_unit: float
    """1 / ln φ, the price at which 1 − 1/e of packets are marked. 0 asks for no marks."""
    pent_up: float = 1.0
    """How many times more the source would send at its tree's price, but for a ceiling."""
    min_mbps: float = 0.0
    alpha: float = 1.0
    """The rate goes as the tree's price to the power −1/α."""
    readiness: float = 1.0
    """Below 1 while a minimum or maximum keeps the rate from following the price."""
    response_s: float = 0.0
    """How long the rate takes to follow."""
    busy_links: int = 1
    """How many links of the tree are near enough to full to have a price."""
    memory_packets: int = 1
    """How many packets a price estimate should average over."""
    independent: bool = False
    """Whether marks on parallel branches will be ORed, and so must not fall into step."""

    def pack(self) -> bytes:
        return _DATA.pack(*self)

    @classmethod
    def unpack(cls, fields: bytes | bytearray) -> "Notice | None":
        """None if a value is out of range."""
        notice = cls(*_DATA.unpack_from(fields))
        in_range = (
            is_usable(notice.rate_mbps, notice.price_unit or 1.0, notice.alpha)
            and 1 <= notice.pent_up < math.inf
            and 0 <= notice.min_mbps <= notice.rate_mbps
            and 0 < notice.readiness <= 1
            and 0 <= notice.response_s < math.inf
            and notice.busy_links > 0
            and notice.memory_packets > 0
        )
        return notice if in_range else None


class Report(NamedTuple):
    """What a subtree knows of the packets up to the sequence number `up_to`."""

    up_to: int
    demand: Demand
    price: float = 0.0
    marks: int = 0
    """Bit i is set if packet `up_to - i` reached a receiver with a mark."""
    mark_count: int = 0
    busy_links: int = 0
    ceiling_mbps: float = math.inf
    """How far the rate may rise in one step without flooding a link."""

    def pack(self, session: int) -> bytes:
        busy_links = min(self.busy_links, _MOST_LINKS)
        values = (
            self.up_to,
            self.mark_count,
            self.price,
            busy_links,
            self.ceiling_mbps,
            *self.demand,
        )
        marks = self.marks & ((1 << self.mark_count) - 1)
        return FORMAT.pack(REPORT, session, *values) + marks.to_bytes(-(-self.mark_count // 8))

    @classmethod
    def unpack(cls, payload: bytes | bytearray) -> "Report | None":
        """None if a value is out of range, or the bit vector is not as long as stated."""
        up_to, mark_count, price, busy_links, ceiling_mbps, *rest = FORMAT.unpack(payload)
        demand, vector = Demand(*rest), payload[_MARKS_OFFSET:]
        in_range = (
            demand.is_usable()
            and 0 <= price < math.inf
            and ceiling_mbps > 0
            and mark_count <= MOST_MARK_BITS
            and len(vector) == -(-mark_count // 8)
        )
        if not in_range:
            return None
        return cls(
            up_to, demand, price, int.from_bytes(vector), mark_count, busy_links, ceiling_mbps
        )

"""The packets of `tree-rem`: Scapy layers, and the same fields as tuples for the agents.

`RemData` and `SourceState` go down the tree, `RemReport` and `Report` go up. No field carries a
link's price down: that travels as ECN marks in the IP header.
"""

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
from hostapps.protocols.tree_rem.demand import MAX_MBPS, Demand, is_in_range
from hostapps.protocols.tree_rem.options import MAX_MARK_BITS
from hostapps.wire import HEADER, Kind

REPORT = int(Kind.CONTROL)
_MAX_BUSY_LINKS = 0xFFFF  # The field has 16 bits.


class RemData(Packet):
    """The Scapy layer that follows `Stream` in each data packet. Only the source writes it.

    The fields from `pent_up` on matter only under `tuning: auto`.

    Attributes:
        report_up_to: A sequence number. When it changes, a round has ended, and receivers report
            on the packets up to that one.
        rate_mbps: The source's rate.
        price_unit: 1 / ln φ, the price at which 1 − 1/e of packets are marked. 0 asks for no marks.
        pent_up: How many times more than its next step up the source would send at its tree's
            price; 1 unless a limit on the rate's growth holds it back.
        min_mbps: The session's minimum rate.
        alpha: The rate goes as the tree's price to the power −1/α.
        readiness: A weight on the rate's sensitivity to price: 1, or less while a minimum or
            maximum keeps the rate from following the price.
        response_s: How long the rate takes to follow a change of price.
        busy_links: How many links of the tree are near enough to full to have a price.
        memory_packets: How many packets a price estimate should average over.
        independent: Whether marks on parallel branches will be ORed, and so must be placed
            independently of each other.
    """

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
    """The Scapy layer of a report, which carries a subtree's feedback towards the source.

    Attributes:
        up_to: The sequence number of the last packet that the report covers.
        mark_count: The length in bits of the vector of marks that follows this layer; 0 with
            `marks: sum`. Bit i, from the least significant, is for packet `up_to - i`.
        price: With `marks: sum`, the sum of the prices that the receivers have estimated.
        busy_links: Under `auto`, how many links of the subtree are nearly full.
        ceiling_mbps: Under `auto`, the highest rate that those links allow as the next step.
        receivers: How many receivers the subtree has.
        rate_mbps: The rate at which `marginal` and `alpha` were taken.
        marginal: The sum of the receivers' marginal utilities at that rate.
        alpha: That sum goes as the rate to the power −α.
        min_mbps: The greatest of the receivers' minimum rates.
        max_mbps: The least of their maximum rates.
    """

    name = "tree-rem report"
    fields_desc: ClassVar[list[AnyField]] = [
        IntField("up_to", 0),
        ShortField("mark_count", 0),
        IEEEDoubleField("price", 0),
        ShortField("busy_links", 0),
        IEEEFloatField("ceiling_mbps", int(MAX_MBPS)),
        IntField("receivers", 1),
        IEEEFloatField("rate_mbps", 1),
        IEEEDoubleField("marginal", 1),
        IEEEFloatField("alpha", 1),
        IEEEFloatField("min_mbps", 0),
        IEEEFloatField("max_mbps", int(MAX_MBPS)),
    ]


FORMAT = Format(data=RemData, up={REPORT: RemReport})
_DATA = Codec(RemData)
_MARKS_OFFSET = HEADER.size + Codec(RemReport).size
STATE_SLICE = slice(DATA_FIELDS_OFFSET, DATA_FIELDS_OFFSET + _DATA.size)
"""Where `RemData` lies in the UDP payload."""


class SourceState(NamedTuple):
    """What a source says of itself in each data packet. `RemData` explains the fields."""

    report_up_to: int
    rate_mbps: float
    price_unit: float
    pent_up: float = 1.0
    min_mbps: float = 0.0
    alpha: float = 1.0
    readiness: float = 1.0
    response_s: float = 0.0
    busy_links: int = 1
    memory_packets: int = 1
    independent: bool = False

    def pack(self) -> bytes:
        """The bytes of the `RemData` layer."""
        return _DATA.pack(*self)

    @classmethod
    def unpack(cls, fields: bytes | bytearray) -> "SourceState | None":
        """Read the bytes of a `RemData` layer. Returns None if a value is out of range."""
        state = cls(*_DATA.unpack_from(fields))
        in_range = (
            is_in_range(state.rate_mbps, state.price_unit or 1.0, state.alpha)
            and 1 <= state.pent_up < math.inf
            and 0 <= state.min_mbps <= state.rate_mbps
            and 0 < state.readiness <= 1
            and 0 <= state.response_s < math.inf
            and state.busy_links > 0
            and state.memory_packets > 0
        )
        return state if in_range else None


class Report(NamedTuple):
    """A subtree's feedback on the packets up to `up_to`. `RemReport` explains the fields."""

    up_to: int
    demand: Demand
    price: float = 0.0
    marks: int = 0
    """Bit i is set if packet `up_to - i` reached a receiver with a mark."""
    mark_count: int = 0
    busy_links: int = 0
    ceiling_mbps: float = math.inf

    def pack(self, session: int) -> bytes:
        """The report's UDP payload, bit vector included."""
        busy_links = min(self.busy_links, _MAX_BUSY_LINKS)
        values = (
            self.up_to,
            self.mark_count,
            self.price,
            busy_links,
            self.ceiling_mbps,
            *self.demand,
        )
        marks = self.marks & ((1 << self.mark_count) - 1)
        return FORMAT.pack(REPORT, session, *values) + marks.to_bytes(_size_bytes(self.mark_count))

    @classmethod
    def unpack(cls, payload: bytes | bytearray) -> "Report | None":
        """Read a UDP payload. Returns None if a value or the bit vector's length is wrong."""
        up_to, mark_count, price, busy_links, ceiling_mbps, *rest = FORMAT.unpack(payload)
        demand, vector = Demand(*rest), payload[_MARKS_OFFSET:]
        in_range = (
            demand.is_in_range()
            and 0 <= price < math.inf
            and ceiling_mbps > 0
            and mark_count <= MAX_MARK_BITS
            and len(vector) == _size_bytes(mark_count)
        )
        if not in_range:
            return None
        return cls(
            up_to, demand, price, int.from_bytes(vector), mark_count, busy_links, ceiling_mbps
        )


def _size_bytes(bits: int) -> int:
    return (bits + 7) // 8

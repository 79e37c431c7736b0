"""The packets of `fair-share`. Rates are in Mbit/s. No router writes a share into any of them."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import ClassVar, NamedTuple

from scapy.fields import AnyField, ByteField, IEEEFloatField
from scapy.packet import Packet

from hostapps import wire
from hostapps.codec import Codec
from hostapps.multicast import Format

ALL_STREAMS = 255
_FASTEST_MBPS = 1e7


class Kind(IntEnum):
    PILOT = wire.Kind.CONTROL
    OPEN_REPORT = PILOT + 1
    """To the source and to all other receivers, whose reports it may suppress."""
    ZONE_REPORT = PILOT + 2
    """To the nearest designated receiver, or from the topmost ones to the source."""
    SUBSCRIPTION = PILOT + 3


class DataFields(Packet):
    """`label` is a single-rate session's rate. In a multirate one it is the packet's place in
    the stream: the packet is for those whose rate is higher. A replicated stream is for those who
    asked for any from its own `layer` up to `stands_for`.
    """

    name = "fair-share data"
    fields_desc: ClassVar[list[AnyField]] = [
        IEEEFloatField("threshold", 0),
        IEEEFloatField("label", 0),
        ByteField("stands_for", 0),
    ]


class Pilot(Packet):
    """Tells links the session's claim, gathers the least capacity on the way, and polls."""

    name = "fair-share pilot"
    fields_desc: ClassVar[list[AnyField]] = [
        IEEEFloatField("threshold", 0),
        IEEEFloatField("floor", 0),
        IEEEFloatField("demand", 0),
        IEEEFloatField("narrowest", 0),
        IEEEFloatField("interval_s", 0),
        ByteField("multirate", 0),
    ]


class Report(Packet):
    """The layer of all that travels upstream. `ReplicatedStream`s may follow in a subscription."""

    name = "fair-share report"
    fields_desc: ClassVar[list[AnyField]] = [
        IEEEFloatField("share", 0),
        IEEEFloatField("floor", 0),
        IEEEFloatField("demand", 0),
    ]


class ReplicatedStream(Packet):
    name = "fair-share stream"
    fields_desc: ClassVar[list[AnyField]] = [ByteField("layer", 0), IEEEFloatField("rate", 0)]


_REPORTS: dict[int, type[Packet]] = {Kind.OPEN_REPORT: Report, Kind.ZONE_REPORT: Report}
FORMAT = Format(
    data=DataFields,
    down={Kind.PILOT: Pilot, **_REPORTS},
    up={Kind.SUBSCRIPTION: Report, **_REPORTS},
)
DATA = Codec(DataFields)
_STREAM = Codec(ReplicatedStream)


class Wish(NamedTuple):
    """What one or more receivers can take, need at least, and could take if alone."""

    share_mbps: float
    floor_mbps: float
    demand_mbps: float
    streams: tuple[tuple[int, float], ...] = ()
    """Replicated media: the number and rate of each stream that is wanted, lowest first."""

    @property
    def rate_mbps(self) -> float:
        return max(self.floor_mbps, min(self.share_mbps, self.demand_mbps))

    def pack(self, kind: Kind, session: int) -> bytes:
        streams = b"".join(_STREAM.pack(*stream) for stream in self.streams)
        return FORMAT.pack(kind, session, *self[:3]) + streams

    @classmethod
    def unpack(cls, payload: bytes | bytearray) -> "Wish | None":
        """None if any value is out of range."""
        share, floor, demand = FORMAT.unpack(payload)
        offsets = range(FORMAT.up_bytes[payload[0]], len(payload) - _STREAM.size + 1, _STREAM.size)
        streams = tuple(_STREAM.unpack_from(payload, offset) for offset in offsets)
        if demand >= 0 and are_rates(share, floor, *(rate for _, rate in streams)):
            return cls(share, floor, demand, streams)
        return None

    def differs_from(self, other: "Wish", tolerance: float) -> bool:
        pairs = zip(self[:3], other[:3], strict=True)
        close = all(math.isclose(own, theirs, rel_tol=tolerance) for own, theirs in pairs)
        return not close or self.streams != other.streams


def slowest(wishes: Iterable[Wish]) -> Wish:
    """What suits all receivers of a single-rate session (Eq. 21)."""
    shares, floors, demands, _ = zip(*wishes, strict=True)
    return Wish(min(shares), max(floors), min(demands))


def fastest(wishes: Iterable[Wish]) -> Wish:
    """What a multirate session's receivers need of a link that they share."""
    shares, floors, demands, streams = zip(*wishes, strict=True)
    wanted = dict(stream for each in streams for stream in each)
    return Wish(max(shares), max(floors), max(demands), tuple(sorted(wanted.items())))


def are_rates(*values: float) -> bool:
    return all(0 <= value <= _FASTEST_MBPS for value in values)


def is_sound_pilot(fields: tuple[float, ...]) -> bool:
    threshold, floor, demand, narrowest, interval_s, _ = fields
    return are_rates(threshold, floor) and demand >= 0 and narrowest >= 0 and 0 < interval_s < 100

"""The packets of `fair-share`. Rates are in Mbit/s.

No field carries a link's share to the receivers: that travels as ECN marks. The shares in reports
and subscriptions are the receivers' estimates.
"""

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
"""The highest value of `stands_for`: the packet stands in for every better stream."""
_MAX_RATE_MBPS = 1e7
"""Far above any link's rate, so a higher value in a packet is corrupt."""
_MAX_INTERVAL_S = 100
"""Above the 60 s that the options allow, so a longer time between pilots is corrupt."""


class Kind(IntEnum):
    """The kinds of control packet, in `wire.Header`."""

    PILOT = wire.Kind.CONTROL
    OPEN_REPORT = PILOT + 1
    """To the source and to all other receivers, whose reports it may suppress."""
    ZONE_REPORT = PILOT + 2
    """To the nearest designated receiver (feedback.py), or from the topmost ones to the source."""
    SUBSCRIPTION = PILOT + 3
    """From a multirate receiver or router to the router above it."""


class DataFields(Packet):
    """The protocol's layer in every data packet.

    Attributes:
        threshold: Under `tuning: auto`, a link marks the packet if the session's share is lower.
        label: In a single-rate session, its rate. In a multirate one, the packet's place in the
            stream: a router passes the packet to the branches that subscribe to a higher rate.
        stands_for: With replicated media, the packet is for those who asked for any stream from
            its own `layer` up to this one.
    """

    name = "fair-share data"
    fields_desc: ClassVar[list[AnyField]] = [
        IEEEFloatField("threshold", 0),
        IEEEFloatField("label", 0),
        ByteField("stands_for", 0),
    ]


class Pilot(Packet):
    """The source's periodic control packet, which starts a round of reports.

    Attributes:
        threshold: As in a data packet.
        floor: The session's minimum rate, for the links' water-filling.
        demand: The rate that the session could use if it were alone, for the same.
        narrowest: The least available capacity on the path so far. Each router lowers it.
        interval_s: The time until the next pilot.
        multirate: 1 for a multirate session, and 0 for a single-rate one.
    """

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
    """The layer of reports and subscriptions. In a subscription, `ReplicatedStream`s may follow."""

    name = "fair-share report"
    fields_desc: ClassVar[list[AnyField]] = [
        IEEEFloatField("share", 0),
        IEEEFloatField("floor", 0),
        IEEEFloatField("demand", 0),
    ]


class ReplicatedStream(Packet):
    """One replicated stream that a subscription asks for."""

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


class RateRequest(NamedTuple):
    """What one or more receivers ask for: the values of a report or a subscription.

    Attributes:
        share_mbps: The rate that their paths give them.
        floor_mbps: The rate that they need at least.
        demand_mbps: The rate that they could take if their session were alone.
        streams: With replicated media, the number and rate of each wanted stream, lowest first.
    """

    share_mbps: float
    floor_mbps: float
    demand_mbps: float
    streams: tuple[tuple[int, float], ...] = ()

    @property
    def rate_mbps(self) -> float:
        """The rate to send at: the share, but at most the demand and at least the floor."""
        return max(self.floor_mbps, min(self.share_mbps, self.demand_mbps))

    def pack(self, kind: Kind, session: int) -> bytes:
        streams = b"".join(_STREAM.pack(*stream) for stream in self.streams)
        return FORMAT.pack(kind, session, *self[:3]) + streams

    @classmethod
    def unpack(cls, payload: bytes | bytearray) -> "RateRequest | None":
        """Read a report or subscription from a UDP payload; None if a value is out of range."""
        share, floor, demand = FORMAT.unpack(payload)
        offsets = range(FORMAT.up_bytes[payload[0]], len(payload) - _STREAM.size + 1, _STREAM.size)
        streams = tuple(_STREAM.unpack_from(payload, offset) for offset in offsets)
        if demand >= 0 and are_rates(share, floor, *(rate for _, rate in streams)):
            return cls(share, floor, demand, streams)
        return None

    def differs_from(self, other: "RateRequest", tolerance: float) -> bool:
        """Whether the streams differ, or any rate does by more than the relative `tolerance`."""
        pairs = zip(self[:3], other[:3], strict=True)
        close = all(math.isclose(own, theirs, rel_tol=tolerance) for own, theirs in pairs)
        return not close or self.streams != other.streams


def slowest(requests: Iterable[RateRequest]) -> RateRequest:
    """Merge the requests of a single-rate session into one that suits all receivers (Eq. 21)."""
    shares, floors, demands, _ = zip(*requests, strict=True)
    return RateRequest(min(shares), max(floors), min(demands))


def fastest(requests: Iterable[RateRequest]) -> RateRequest:
    """Merge the requests of a multirate session into what they need of a link that they share."""
    shares, floors, demands, streams = zip(*requests, strict=True)
    wanted = dict(stream for each in streams for stream in each)
    return RateRequest(max(shares), max(floors), max(demands), tuple(sorted(wanted.items())))


def are_rates(*values: float) -> bool:
    """Whether all values are in the range of a rate. NaN and infinity are not."""
    return all(0 <= value <= _MAX_RATE_MBPS for value in values)


def is_valid_pilot(fields: tuple[float, ...]) -> bool:
    """Whether a `Pilot`'s values are in range. Its demand and least capacity may be infinite."""
    threshold, floor, demand, narrowest, interval_s, _ = fields
    return (
        are_rates(threshold, floor)
        and demand >= 0
        and narrowest >= 0
        and 0 < interval_s < _MAX_INTERVAL_S
    )

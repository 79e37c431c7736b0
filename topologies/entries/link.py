"""The entry under a scenario's `links`."""

import re
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from hostapps.units import (
    Mbps,
    Seconds,
    Share,
    bytes_per_s,
    format_rate,
    format_share,
    format_time,
    parse_rate_mbps,
    parse_time_s,
)
from topologies.entries.base import Entry, fold_keys
from topologies.entries.trace import Trace, TraceValue, parse_trace
from topologies.entries.values import AS_KEYWORD, AS_NUMBER, Ends, parse_integer
from topologies.errors import EntryError

MAX_QUEUE_PACKETS = 2**31 - 1
"""The kernel keeps the limit of a queue in 32 bits."""
CAPACITY_KEYS = frozenset({"capacity", "trace"})
"""Either key gives a link its capacity, so stating one overrides a default for both."""
_QUEUE_KEYS = ("capacity_mbps", "trace", "queue", "aqm", "ecn")
"""The keys of a link's queue, which both directions of a shared link have in common."""


class QueueTime(NamedTuple):
    """The length of a queue, as the time that its link needs to empty it."""

    time_s: float

    def packets(self, capacity_mbps: float, frame_bytes: int) -> int:
        """The number of full frames that a link of this capacity sends in the time."""
        frames = bytes_per_s(capacity_mbps) * self.time_s / frame_bytes
        return min(max(1, round(frames)), MAX_QUEUE_PACKETS)


def _parse_queue(value: object) -> int | QueueTime:
    if isinstance(value, str) and re.search(r"\d\s*[^\W\d]+\s*$", value):
        value = QueueTime(parse_time_s(value))
    if isinstance(value, QueueTime):
        if value.time_s <= 0:
            raise ValueError(f"must be more than 0, not {format_time(value.time_s)}")
        return value
    if not 0 < (packets := parse_integer(value)) <= MAX_QUEUE_PACKETS:
        bound = "more than 0" if packets <= 0 else f"at most {MAX_QUEUE_PACKETS}"
        raise ValueError(f"must be {bound}, not {value}")
    return packets


_Queue = Annotated[
    int | QueueTime,
    PlainValidator(_parse_queue),
    PlainSerializer(lambda queue: queue if isinstance(queue, int) else format_time(queue.time_s)),
    WithJsonSchema({"anyOf": [{"type": "integer", "minimum": 1}, {"type": "string"}]}),
]
_Aqm = Annotated[Literal["drop-tail", "red", "codel"], AS_KEYWORD]
_Burst = Annotated[float, Field(ge=1), AS_NUMBER]
Duration = Annotated[Seconds, Field(ge=0)]
Loss = Annotated[Share, Field(ge=0, lt=1)]


class _Traced(Entry):
    """An entry in which a `trace` takes the place of `capacity`."""

    @classmethod
    def _expand_shorthand(cls, data: object) -> object:
        if not isinstance(data, Mapping) or not any("trace" in str(key).lower() for key in data):
            return data
        keys = fold_keys(data)
        if keys.get("trace") is None:
            return keys
        try:
            trace = parse_trace(keys["trace"])
        except ValueError as error:
            raise EntryError(str(error), "trace") from None
        try:
            stated_mbps = parse_rate_mbps(keys.get("capacity") or trace.initial_mbps)
        except ValueError as error:
            raise EntryError(str(error), "capacity") from None
        if stated_mbps != trace.initial_mbps:  # A dumped link has both, and they agree.
            trace = copy(trace)
            unused = format_rate(stated_mbps)
            trace.notes += (f"a link has a trace, so its capacity of {unused} is not used",)
        return keys | {"trace": trace, "capacity": trace.initial_mbps}


class Reverse(_Traced):
    """Values for the direction from a link's second end to its first, where they differ."""

    capacity_mbps: Annotated[Mbps, Field(gt=0)] | None = Field(default=None, alias="capacity")
    trace: TraceValue | None = None
    delay_s: Duration | None = Field(default=None, alias="delay")
    jitter_s: Duration | None = Field(default=None, alias="jitter")
    loss: Loss | None = None
    loss_burst: _Burst | None = None
    queue: _Queue | None = None
    aqm: _Aqm | None = None
    ecn: bool | None = None


class Link(_Traced):
    """A link between two nodes. Any node may route, send and receive.

        >>> link = Link(between=("a", "b"), capacity="10Mbit", delay="5ms", loss="1%")
        >>> link.capacity_mbps, link.delay_s, link.loss
        (10.0, 0.005, 0.01)
        >>> home = Link(between=("isp", "home"), capacity=20, reverse={"capacity": "2Mbit"})
        >>> home.seen_from("home").capacity_mbps
        2.0

    Args:
        between: The names of the two nodes. Naming a node is what creates it.
        capacity: A rate such as `"10Mbit"`, or a number of Mbit/s. It counts whole Ethernet frames.
        trace: In place of `capacity`, the path of a file of capacities through time.
        delay: The one-way delay, with its unit, such as `"5ms"`.
        jitter: Each packet's delay is uniform within `delay` ± this. Packets keep their order.
        loss: The fraction of packets lost at random, as `"1%"` or `0.01`.
        loss_burst: The mean number of packets lost in a row. Default: losses are independent.
        queue: The most packets that may wait, or a time such as `"300ms"`. Default: 100 ms of full
            frames, and at least 32.
        aqm: `"drop-tail"`, `"red"` or `"codel"`: how the queue chooses what to drop.
        ecn: Whether RED or CoDel marks the packets that are ECN-capable, and does not drop them.
        duplex: `"full"` gives each direction the capacity. With `"shared"`, both draw on one.
        reverse: Other values for the direction from the second node to the first, such as
            `{"capacity": "1Mbit"}`.

    Attributes:
        capacity_mbps: `capacity`, in Mbit/s. With a trace, the capacity before the run's time 0.
        delay_s, jitter_s: `delay` and `jitter`, in seconds.
        between, trace, loss, loss_burst, queue, aqm, ecn, duplex, reverse: The arguments of the
            same names.

    Raises:
        InputError: A key is unknown or missing, or a value is bad.
    """

    between: Ends
    capacity_mbps: Mbps = Field(alias="capacity", gt=0)
    """Counts whole Ethernet frames. A bare number means Mbit/s."""
    trace: TraceValue | None = None
    """In place of `capacity`: a Mahimahi trace or a table of time and capacity."""
    delay_s: Seconds = Field(default=0.0, alias="delay", ge=0)
    """One way."""
    jitter_s: Seconds = Field(default=0.0, alias="jitter", ge=0)
    """Each packet's delay is uniform within `delay` ± this. Packets keep their order."""
    loss: Share = Field(default=0.0, ge=0, lt=1)
    """The fraction of packets lost at random."""
    loss_burst: _Burst | None = None
    """The mean number of packets lost in a row. `loss` stays the overall fraction."""
    queue: _Queue | None = None
    """The most packets that may wait, or a time such as 300ms."""
    aqm: _Aqm = "drop-tail"
    """How the queue chooses what to drop."""
    ecn: bool = False
    """Whether RED or CoDel marks ECN-capable packets, and does not drop them."""
    duplex: Annotated[Literal["full", "shared"], AS_KEYWORD] = "full"
    """With `shared`, both directions draw on one capacity."""
    reverse: Reverse | None = None
    """Values for the direction from the second end to the first, where they differ."""

    @property
    def queue_packets(self) -> int | None:
        """`queue` if it is a number of packets; None if it is a time or the default."""
        return self.queue if isinstance(self.queue, int) else None

    @property
    def directions(self) -> tuple["Link", "Link"]:
        """The link with the values of its forward direction, and with those of its reverse."""
        return self.seen_from(self.between[0]), self.seen_from(self.between[1])

    def seen_from(self, sender: str) -> "Link":
        """The link with the values of the direction that starts at `sender`, one of its ends."""
        if self.reverse is None:
            return self
        changes: dict[str, Any] = {"reverse": None}
        if sender == self.between[1]:
            changes |= {name: value for name, value in self.reverse if value is not None}
            if "capacity_mbps" in changes:
                changes["trace"] = self.reverse.trace
        return self.model_copy(update=changes)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.between[0] == self.between[1]:
            raise EntryError(f"a link cannot join {self.between[0]!r} to itself", "between")
        check_direction(self)
        if self.ecn and self.aqm == "drop-tail":
            raise EntryError("only RED and CoDel mark packets; add aqm: red or aqm: codel", "ecn")
        if self.reverse:
            check_direction(backward := self.seen_from(self.between[1]), "reverse")
            if self.reverse.ecn and backward.aqm == "drop-tail":
                raise EntryError("only RED and CoDel mark packets; add an aqm", "reverse", "ecn")
            differs = any(getattr(self.reverse, name) is not None for name in _QUEUE_KEYS)
            if differs and self.duplex == "shared":
                cause = "a shared link has one capacity and one queue; only its delay, jitter"
                raise EntryError(f"{cause} and loss can differ by direction", "reverse")
        return self


def traces_of(links: Iterable[Link]) -> list[Trace]:
    """The traces of the links, in both directions, with any repeats."""
    return [each.trace for link in links for each in (link, link.reverse) if each and each.trace]


def check_direction(link: Link, *path: str | int) -> None:
    """Refuse values of one direction that do not fit together. `path` leads to where they stand."""
    if link.jitter_s > link.delay_s:
        jitter, delay = format_time(link.jitter_s), format_time(link.delay_s)
        raise EntryError(f"the jitter, {jitter}, cannot be more than the delay, {delay}", *path)
    # Bursts are separated by at least one packet that gets through.
    if link.loss_burst and link.loss > link.loss_burst / (link.loss_burst + 1):
        cause = (
            f"bursts of {link.loss_burst:g} cannot lose {format_share(link.loss)} of the packets"
        )
        raise EntryError(f"{cause}; raise loss_burst", *path)

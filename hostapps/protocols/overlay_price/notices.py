"""Notices: the rare messages that set the overlay up, sent reliably as JSON arrays.

The paper leaves them open. Its own two messages, FRR and LPU, are in `messages`.
"""

from enum import IntEnum
from functools import cache
from typing import Annotated, Any, NamedTuple

from pydantic import Field, TypeAdapter

from hostapps.wire import FRAME_OVERHEAD_BYTES

# What a notice says goes into packets later, so it must fit their fields.
Number = Annotated[int, Field(ge=0, lt=1 << 32)]
Session = Annotated[int, Field(ge=0, lt=1 << 16)]
Ttl = Annotated[int, Field(ge=1, le=255)]
Amount = Annotated[float, Field(ge=0, le=1e30)]
Address = Number
Hop = tuple[Address, Address]
"""One direction of a physical link, by the addresses of its near and far ends."""


class Duplex(IntEnum):
    UNKNOWN = 0
    FULL = 1
    SHARED = 2


class Capacity(NamedTuple):
    mbps: Amount
    exact: bool
    """False: the hop was never seen full, and carries at least this."""
    by_trains: bool = False
    """Measured on a quiet network, which is more exact than streams can be."""


class Preference(NamedTuple):
    """A receiver's utility and range of rates, for the owner of its flow."""

    alpha_fair: tuple[Amount, Annotated[float, Field(gt=0, allow_inf_nan=False)], Amount] | None
    log_marginals: tuple[Annotated[float, Field(ge=-750, le=709)], ...]
    """For any other utility, a table of it."""
    min_mbps: Amount
    max_mbps: Amount | None


class Join(NamedTuple):
    session: Session
    source: Address
    parents: tuple[Address, ...]
    max_degree: Number | None
    pinned_address: Address | None
    preference: Preference


class Leave(NamedTuple):
    session: Session


class Rank(NamedTuple):
    """Measure the latency to these members."""

    session: Session
    candidates: tuple[Address, ...]
    gap_s: Amount
    """Between pings."""


class Ranking(NamedTuple):
    session: Session
    nearest: tuple[Address, ...]


class Trace(NamedTuple):
    destination: Address
    is_urgent: bool = False
    """Others wait for their streams, so give up as soon as pings go unanswered."""


class Traced(NamedTuple):
    destination: Address
    nodes: tuple[Address, ...]
    """Who answered at each TTL from 1. Empty if the destination never did."""
    round_trip_s: Amount


class Feeder(NamedTuple):
    """A flow whose sender brings load to the link that is being probed."""

    sender: Address
    destination: Address
    ttl: Ttl
    limit_mbps: Amount | None


class Probe(NamedTuple):
    """To a delegate: find how much these feeders can get through together."""

    probe: Number
    feeders: Annotated[tuple[Feeder, ...], Field(min_length=1)]
    known_mbps: Amount
    """What is known to get through already; 0 if nothing is."""
    round_trip_s: Amount


class Passage(NamedTuple):
    """What became of one feeder's load."""

    passed_mbps: Amount
    queued_hops: tuple[Number, ...]
    """Where it queued, counted from 0 along the feeder's route."""
    duplex: Duplex
    """What the replies showed of those hops."""


class Probed(NamedTuple):
    probe: Number
    passages: tuple[Passage, ...]
    """One for each feeder; none if the probe failed."""


class Train(NamedTuple):
    """To a sender: a burst that empties token buckets, then paced load with markers in it."""

    train: Number
    destination: Address
    ttl: Ttl
    lead_bytes: Number
    rate_mbps: Annotated[Amount, Field(gt=0)]
    duration_s: Amount
    filler_bytes: Annotated[int, Field(ge=FRAME_OVERHEAD_BYTES, lt=1 << 16)]
    tail_s: Amount = 0.0
    """How long the load goes on after the last marker."""
    locates: bool = False
    """Whether to use the tail to find where the load queues."""
    is_held: bool = False
    """Whether to wait for a start packet. Notices can be late, and trains must overlap."""


class TrainReady(NamedTuple):
    train: Number


class TrainResult(NamedTuple):
    train: Number
    stretch: Amount
    """How much longer the train took to arrive than to send; 0 if markers were lost."""
    passage: Passage


class Measured(NamedTuple):
    capacities: tuple[tuple[Hop, Capacity], ...]


class DuplexSeen(NamedTuple):
    hop: Hop
    duplex: Duplex


class Silent(NamedTuple):
    """This child no longer answers its parent."""

    session: Session
    host: Address


class Dropped(NamedTuple):
    """To a member who was taken for dead. If it ever hears this, it joins again."""

    session: Session


class Crossing(NamedTuple):
    """One hop of a flow, and who speaks for it."""

    hop: Hop
    is_shared: bool
    link: Number
    delegate: Address


class Sending(NamedTuple):
    flow: Number
    session: Session
    receiver: Address
    destination: Address
    crossings: tuple[Crossing, ...]


class Receiving(NamedTuple):
    session: Session
    sender: Address


class Ownership(NamedTuple):
    flow: Number
    session: Session
    receiver: Address
    preference: Preference
    lifelines: tuple[Address, ...]
    """The owner's neighbours in the tree without whom the flow carries nothing."""
    links: tuple[Number, ...]
    parent_flow: Number | None
    child_flows: tuple[Number, ...]
    listeners: tuple[Address, ...]
    """Who gets the flow's FRR: its delegates, N(f) of Eq. 30, and its sender."""


class Passenger(NamedTuple):
    """A flow on a delegated link."""

    flow: Number
    session: Session
    owner: Address
    sender: Address
    receiver: Address
    destination: Address
    ttl: Ttl


class Delegation(NamedTuple):
    link: Number
    channels: Annotated[tuple[tuple[Hop, Duplex, Capacity | None], ...], Field(min_length=1)]
    passengers: Annotated[tuple[Passenger, ...], Field(min_length=1)]
    guess_mbps: Amount
    """A first allowance for channels of which nothing is known."""


class Assignment(NamedTuple):
    """All of one host's duties. It replaces the previous one."""

    sendings: tuple[Sending, ...] = ()
    receivings: tuple[Receiving, ...] = ()
    ownerships: tuple[Ownership, ...] = ()
    delegations: tuple[Delegation, ...] = ()


Notice = tuple[Any, ...]

# A notice's first byte is its place here, so new ones go at the end.
_TYPES: tuple[type[Notice], ...] = (
    Join,
    Leave,
    Rank,
    Ranking,
    Trace,
    Traced,
    Probe,
    Probed,
    Train,
    TrainResult,
    Measured,
    DuplexSeen,
    Silent,
    Dropped,
    Assignment,
    TrainReady,
)


@cache
def _adapter(code: int) -> TypeAdapter[Notice]:
    return TypeAdapter(_TYPES[code])


def encode(notice: Notice) -> bytes:
    code = _TYPES.index(type(notice))
    return bytes([code]) + _adapter(code).dump_json(notice)


def decode(text: bytes) -> Notice:
    """Raises ValueError unless the text is a notice."""
    if not text or text[0] >= len(_TYPES):
        raise ValueError("not a notice")
    return _adapter(text[0]).validate_json(text[1:])


def prepare() -> None:
    """Build the parsers now: in mid-run the pause would upset a probe."""
    for code in range(len(_TYPES)):
        _adapter(code)

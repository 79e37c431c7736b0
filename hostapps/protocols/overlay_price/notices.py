"""Notices: the rare messages that set the overlay up, sent reliably as JSON arrays.

The paper leaves them open. Its own two messages, FRR and LPU, are in `messages`.
"""

from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from hostapps.agent import Address

Hop = tuple[Address, Address]
"""One direction of a physical link, by the addresses of its near and far ends."""


class Duplex(IntEnum):
    UNKNOWN = 0
    FULL = 1
    SHARED = 2


class Capacity(NamedTuple):
    mbps: float
    exact: bool
    """False: the hop was never seen full, and carries at least this."""
    by_trains: bool = False
    """Measured on a quiet network, which is more exact than streams can be."""


class Preference(NamedTuple):
    """A receiver's utility and range of rates, for the owner of its flow."""

    alpha_fair: tuple[float, float, float] | None
    log_marginals: tuple[float, ...]
    """For any other utility, a table of it."""
    min_mbps: float
    max_mbps: float | None


class Join(NamedTuple):
    session: int
    source: Address
    parents: tuple[Address, ...]
    max_degree: int | None
    pinned_address: Address | None
    preference: Preference


class Leave(NamedTuple):
    session: int


class Rank(NamedTuple):
    """Measure the latency to these members."""

    session: int
    candidates: tuple[Address, ...]


class Ranking(NamedTuple):
    session: int
    nearest: tuple[Address, ...]


class Trace(NamedTuple):
    destination: Address


class Traced(NamedTuple):
    destination: Address
    nodes: tuple[Address, ...]
    """Who answered at each TTL from 1. Empty if the destination never did."""
    round_trip_s: float


class Feeder(NamedTuple):
    """A flow whose sender brings load to the link that is being probed."""

    sender: Address
    destination: Address
    ttl: int
    limit_mbps: float | None


class Probe(NamedTuple):
    """To a delegate: find how much these feeders can get through together."""

    probe: int
    feeders: tuple[Feeder, ...]
    known_mbps: float
    """What is known to get through already; 0 if nothing is."""
    round_trip_s: float


class Passage(NamedTuple):
    """What became of one feeder's load."""

    passed_mbps: float
    queued_hops: tuple[int, ...]
    """Where it queued, counted from 0 along the feeder's route."""
    duplex: Duplex
    """What the replies showed of those hops."""


class Probed(NamedTuple):
    probe: int
    passages: tuple[Passage, ...]
    """One for each feeder; none if the probe failed."""


class Train(NamedTuple):
    """To a sender: a burst that empties token buckets, then paced load with markers in it."""

    train: int
    destination: Address
    ttl: int
    lead_bytes: int
    rate_mbps: float
    duration_s: float
    filler_bytes: int
    tail_s: float = 0.0
    """How long the load goes on after the last marker."""
    locates: bool = False
    """Whether to use the tail to find where the load queues."""


class TrainResult(NamedTuple):
    train: int
    stretch: float
    """How much longer the train took to arrive than to send; 0 if markers were lost."""
    passage: Passage


class Measured(NamedTuple):
    capacities: tuple[tuple[Hop, Capacity], ...]


class DuplexSeen(NamedTuple):
    hop: Hop
    duplex: Duplex


class Silent(NamedTuple):
    """This child has not been heard for a while."""

    host: Address


class Ping(NamedTuple):
    pass


class Crossing(NamedTuple):
    """One hop of a flow, and who speaks for it."""

    hop: Hop
    is_shared: bool
    link: int
    delegate: Address


class Sending(NamedTuple):
    flow: int
    session: int
    receiver: Address
    destination: Address
    crossings: tuple[Crossing, ...]


class Receiving(NamedTuple):
    session: int
    sender: Address


class Ownership(NamedTuple):
    flow: int
    session: int
    receiver: Address
    preference: Preference
    links: tuple[int, ...]
    parent_flow: int | None
    child_flows: tuple[int, ...]
    listeners: tuple[Address, ...]
    """Who gets the flow's FRR: its delegates, N(f) of Eq. 30, and its sender."""


class Passenger(NamedTuple):
    """A flow on a delegated link."""

    flow: int
    session: int
    owner: Address
    sender: Address
    receiver: Address
    destination: Address
    ttl: int


class Delegation(NamedTuple):
    link: int
    channels: tuple[tuple[Hop, Duplex, Capacity | None], ...]
    passengers: tuple[Passenger, ...]
    guess_mbps: float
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
    Ping,
    Assignment,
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

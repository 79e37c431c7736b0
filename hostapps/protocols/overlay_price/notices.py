"""Notices: the infrequent messages that set the overlay up, which `mailbox` delivers reliably.

The paper leaves them open. Its own two messages, FRR and LPU, are in `packets`.

    Join, Leave, Silent     member → server        who is in a session
    Dropped                 server → member
    Rank, Ranking           server ⇄ member        which members are nearest
    Trace, Traced           server ⇄ sender        a flow's route
    Probe, Probed           server ⇄ delegate      a link's capacity, before streams start
    Train, TrainReady,      delegate ⇄ sender      one probe train
      TrainResult
    Measured, DuplexSeen    delegate → server      what was learned while streams run
    Assignment              server → every host    its duties

The other classes are parts of these. On the wire a notice is one byte for its type and then a JSON
array of its fields, so the order of the fields matters and their names do not.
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
    """Whether each direction of a link has its own capacity (`FULL`), or both share one."""

    UNKNOWN = 0
    FULL = 1
    SHARED = 2


class Capacity(NamedTuple):
    """What is known of a hop's capacity."""

    mbps: Amount
    exact: bool
    """False: the hop was never seen full, and carries at least this."""
    by_trains: bool = False
    """Measured by probe trains on an idle network, which is more exact than streams can be."""


class Preference(NamedTuple):
    """A receiver's utility and range of rates, for the owner of its flow."""

    alpha_fair: tuple[Amount, Annotated[float, Field(gt=0, allow_inf_nan=False)], Amount] | None
    """α, weight and shift, if the utility is α-fair."""
    log_marginals: tuple[Annotated[float, Field(ge=-750, le=709)], ...]
    """For any other utility, a table of ln U'. The bounds keep exp() from overflowing."""
    min_mbps: Amount
    max_mbps: Amount | None


class Join(NamedTuple):
    """Asks for a session's stream. `Subscription` explains the fields."""

    session: Session
    source: Address
    parents: tuple[Address, ...]
    max_degree: Number | None
    pinned_address: Address | None
    preference: Preference


class Leave(NamedTuple):
    """From a member who wants a session's stream no longer."""

    session: Session


class Rank(NamedTuple):
    """Asks a new member to measure its latency to the members that could be its parent."""

    session: Session
    candidates: tuple[Address, ...]
    gap_s: Amount
    """The time between two pings."""


class Ranking(NamedTuple):
    """Answers `Rank` with candidates, nearest first."""

    session: Session
    nearest: tuple[Address, ...]


class Trace(NamedTuple):
    """Asks a flow's sender for a traceroute."""

    destination: Address
    is_urgent: bool = False
    """Others wait for their streams, so give up as soon as pings go unanswered."""


class Traced(NamedTuple):
    """Answers `Trace`."""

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
    """Asks a delegate to find how much these feeders can get through together."""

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
    """Answers `Probe`."""

    probe: Number
    passages: tuple[Passage, ...]
    """One for each feeder; none if the probe failed."""


class Train(NamedTuple):
    """Asks a sender for a burst that empties token buckets, then paced load with markers in it."""

    train: Number
    destination: Address
    ttl: Ttl
    """The load's TTL, which ends it just past the link that is being probed."""
    lead_bytes: Number
    """The size of the burst."""
    rate_mbps: Annotated[Amount, Field(gt=0)]
    duration_s: Amount
    filler_bytes: Annotated[int, Field(ge=FRAME_OVERHEAD_BYTES, lt=1 << 16)]
    """The size of each frame of the load."""
    tail_s: Amount = 0.0
    """How long the load goes on after the last marker."""
    locates: bool = False
    """Whether to use the tail to find where the load queues."""
    is_held: bool = False
    """Whether to wait for a start packet. Notices can be late, and trains must overlap."""


class TrainReady(NamedTuple):
    """Says that a held train is waiting for its start packet."""

    train: Number


class TrainResult(NamedTuple):
    """Answers `Train`."""

    train: Number
    stretch: Amount
    """The dispersion: time taken to arrive over time taken to send. 0 if markers were lost."""
    passage: Passage


class Measured(NamedTuple):
    """New capacities, which the server keeps for the link's next delegate."""

    capacities: tuple[tuple[Hop, Capacity], ...]


class DuplexSeen(NamedTuple):
    """Corrects the server's view of whether a link's two directions share a capacity."""

    hop: Hop
    duplex: Duplex


class Silent(NamedTuple):
    """From a parent: this child has stopped answering."""

    session: Session
    host: Address


class Dropped(NamedTuple):
    """To a member who was taken for dead. If it ever hears this, it joins again."""

    session: Session


class RouteHop(NamedTuple):
    """One hop of a flow's route, with the merged link that it belongs to and its delegate."""

    hop: Hop
    is_shared: bool
    link: Number
    delegate: Address


class Sending(NamedTuple):
    """The duty to send a flow to a child."""

    flow: Number
    session: Session
    receiver: Address
    destination: Address
    """Where packets go: the receiver, or its second address if the route is pinned."""
    route: tuple[RouteHop, ...]


class Receiving(NamedTuple):
    """Names a host's parent in one session."""

    session: Session
    sender: Address


class Ownership(NamedTuple):
    """The duty to adapt a flow's rate, as its owner O_f."""

    flow: Number
    session: Session
    receiver: Address
    preference: Preference
    monitored_peers: tuple[Address, ...]
    """The flow's other end and its parent's owner. If one is lost, the flow counts as broken."""
    links: tuple[Number, ...]
    parent_flow: Number | None
    child_flows: tuple[Number, ...]
    listeners: tuple[Address, ...]
    """Who gets the flow's FRR: its delegates, N(f) of Eq. 30, and its sender."""


class LinkFlow(NamedTuple):
    """A flow on a delegated link."""

    flow: Number
    session: Session
    owner: Address
    sender: Address
    receiver: Address
    destination: Address
    ttl: Ttl
    """The TTL with which a packet of the flow's sender gets just past the link."""


class Delegation(NamedTuple):
    """The duty to measure and price a link, as its delegate D_l."""

    link: Number
    channels: Annotated[tuple[tuple[Hop, Duplex, Capacity | None], ...], Field(min_length=1)]
    """The hops that were merged into this link, because they carry the same flows (Sec. V-A)."""
    link_flows: Annotated[tuple[LinkFlow, ...], Field(min_length=1)]
    guess_mbps: Amount
    """The capacity to assume at first for a channel of which nothing is known."""


class Assignment(NamedTuple):
    """All of one host's duties. It replaces the previous one."""

    sendings: tuple[Sending, ...] = ()
    receivings: tuple[Receiving, ...] = ()
    ownerships: tuple[Ownership, ...] = ()
    delegations: tuple[Delegation, ...] = ()


Notice = tuple[Any, ...]
"""An instance of any class in `_TYPES`."""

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
    """The notice's type byte, followed by its fields as a JSON array."""
    code = _TYPES.index(type(notice))
    return bytes([code]) + _adapter(code).dump_json(notice)


def decode(text: bytes) -> Notice:
    """Parse and validate what `encode` made. Raises ValueError for anything else."""
    if not text or text[0] >= len(_TYPES):
        raise ValueError("not a notice")
    return _adapter(text[0]).validate_json(text[1:])


def prepare() -> None:
    """Build all parsers in advance. Building one during a run could delay a timed probe."""
    for code in range(len(_TYPES)):
        _adapter(code)

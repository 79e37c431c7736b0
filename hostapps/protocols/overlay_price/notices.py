"""Notices: the infrequent messages that set the overlay up, which `mailbox` delivers reliably.

The paper leaves them open. Its own two messages, FRR and LPU, are in `packets`.

    Join, Leave, Silent     member → server        who is in a session
    Rejoin                  server → member        asks for the Joins again
    Rank, Ranking           server ⇄ member        which members are nearest
    Trace, Traced           server ⇄ sender        a flow's route
    Assignment              server → every host    its duties; to another server, the flows too

The other classes are parts of these. On the wire a notice is a line of one letter for its type and
a JSON array of its fields, so the order of the fields matters and their names do not. Notices that
travel together are compressed together.
"""

import zlib
from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any, NamedTuple

from pydantic import Field, TypeAdapter

# What a notice says goes into packets later, so it must fit their fields.
Number = Annotated[int, Field(ge=0, lt=1 << 32)]
Session = Annotated[int, Field(ge=0, lt=1 << 16)]
Amount = Annotated[float, Field(ge=0, le=1e30)]
Address = Number
Hop = tuple[Address, Address]
"""One direction of a physical link, by the addresses of its near and far ends."""


def physical(hop: Hop) -> Hop:
    """One name for both directions of a link."""
    return min(hop, hop[::-1])


class Channel(NamedTuple):
    """What may limit flows: one direction of a physical link, or its two directions together."""

    hop: Hop
    is_both_ways: bool = False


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
    """Streams may be waiting, so give up soon if the destination does not answer."""


class Traced(NamedTuple):
    """Answers `Trace`, and comes again if a slow router has answered since."""

    destination: Address
    routers: Annotated[tuple[Address, ...], Field(max_length=254)] | None
    """Who answered at each TTL from 1, or 0 for nobody. None if the destination did not answer."""
    rtt_s: Amount = 0.0


class Silent(NamedTuple):
    """From a parent or a child: the other has stopped answering."""

    session: Session
    host: Address


class Rejoin(NamedTuple):
    """To a host whose digest differs from the server's: say again which sessions you are in."""


class Flow(NamedTuple):
    """An edge of a tree with its route, as servers tell each other."""

    generation: Number
    """Higher than that of every flow that the server knew when this one got its sender."""
    number: Number
    """The session's number in the upper 16 bits, so that no two servers give out the same."""
    sender: Address
    receiver: Address
    hops: Annotated[tuple[Hop, ...], Field(min_length=1)]


class RouteLink(NamedTuple):
    """A merged link on a flow's route, for the flow's sender."""

    link: Number
    delegate: Address
    hops: Annotated[tuple[Number, ...], Field(min_length=1)]
    """Where the flow crosses each of the link's channels, counted from 0 along its route."""


class Sending(NamedTuple):
    """The duty to send a flow to a child."""

    flow: Number
    session: Session
    receiver: Address
    destination: Address
    """Where packets go: the receiver, or its second address if the route is pinned."""
    ttls: Annotated[tuple[Annotated[int, Field(ge=1, le=255)], ...], Field(min_length=1)]
    """For each hop of the route, the TTL that runs out at its far end."""
    links: tuple[RouteLink, ...] = ()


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
    owner: Address
    sender: Address


class Delegation(NamedTuple):
    """The duty to measure and price a link, as its delegate D_l."""

    link: Number
    channels: Annotated[tuple[Channel, ...], Field(min_length=1)]
    """The channels that were merged into this link, as they carry the same flows (Sec. V-A)."""
    flows: Annotated[tuple[LinkFlow, ...], Field(min_length=1)]


class Assignment(NamedTuple):
    """A host's duties in one server's sessions. It replaces that server's previous one."""

    sendings: tuple[Sending, ...] = ()
    receivings: tuple[Receiving, ...] = ()
    ownerships: tuple[Ownership, ...] = ()
    delegations: tuple[Delegation, ...] = ()
    owners: tuple[tuple[Number, Address], ...] = ()
    """Each flow whose FRR the sendings and ownerships need, and the host that may send it."""
    delegates: tuple[tuple[Number, Address], ...] = ()
    """The same for each link and its LPU."""
    flows: tuple[Flow, ...] = ()
    """For another server: all the flows of this one."""


Notice = tuple[Any, ...]
"""An instance of any class in `_TYPES`."""

# A notice's letter is its place here, so new ones go at the end.
_TYPES: tuple[type[Notice], ...] = (
    Join,
    Leave,
    Rank,
    Ranking,
    Trace,
    Traced,
    Silent,
    Rejoin,
    Assignment,
)
_FIRST_LETTER = ord("A")
_MAX_TEXT_BYTES = 1 << 24
"""Bounds what a false message can unpack to. The flows of 10,000 members take a fifth of it."""


@cache
def _adapter(code: int) -> TypeAdapter[Notice]:
    return TypeAdapter(_TYPES[code])


def _text(notices: Iterable[Notice]) -> bytes:
    coded = ((_TYPES.index(type(notice)), notice) for notice in notices)
    return b"\n".join(bytes([_FIRST_LETTER + c]) + _adapter(c).dump_json(n) for c, n in coded)


def encode(notices: Iterable[Notice]) -> bytes:
    """The notices as compressed text."""
    return zlib.compress(_text(notices), wbits=-zlib.MAX_WBITS)


def decode(data: bytes) -> list[Notice]:
    """Parse and validate what `encode` made. Raises ValueError for anything else."""
    try:
        lines = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, _MAX_TEXT_BYTES).split(b"\n")
    except zlib.error as error:
        raise ValueError("not compressed text") from error
    if not all(line and 0 <= line[0] - _FIRST_LETTER < len(_TYPES) for line in lines):
        raise ValueError("not a notice")
    return [_adapter(line[0] - _FIRST_LETTER).validate_json(line[1:]) for line in lines]


def digest(joins: Iterable[Join], assignment: Assignment) -> int:
    """A checksum of all that a host and a server should agree on."""
    return zlib.crc32(_text([*sorted(joins), assignment]))


def prepare() -> None:
    """Build all parsers in advance. Building one during a run would delay the streams."""
    for code in range(len(_TYPES)):
        _adapter(code)

"""The scenario model. Constructors take the keys of a scenario file; attributes carry units.

Each entry checks its own values, and `Scenario` checks how they fit together, so a scenario that
exists is sound. The docstrings of fields become the descriptions in the JSON Schema.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from hostapps.agent import Delivery
from hostapps.units import Mbps, Seconds, Share, format_rate, format_time
from hostapps.utility import AlphaFair, Utility
from topologies import _own_utility
from topologies._document import typed
from topologies._limits import MAX_HOPS, MAX_LAYERS, MAX_SESSIONS
from topologies.entry import NUMBER, WHOLE, WORD, Ends, Entry, Name, fold_keys
from topologies.errors import EntryError, InputError

FORMAT = 1
"""The version of the file format that this release writes, and the newest that it reads."""

_Utility = Annotated[
    str | Utility,
    PlainValidator(_own_utility.parse_utility),
    PlainSerializer(_own_utility.spell_utility, when_used="json"),
    WithJsonSchema(
        {
            "anyOf": [
                {"enum": list(_own_utility.UTILITY_NAMES)},
                {"type": "string", "pattern": f"^{_own_utility.MENTION}"},
            ]
        }
    ),
]


class Link(Entry):
    """A link between two nodes. Any node may route, send and receive."""

    between: Ends
    capacity_mbps: Mbps = Field(alias="capacity", gt=0)
    """Counts whole Ethernet frames. A bare number means Mbit/s."""
    delay_s: Seconds = Field(default=0.0, alias="delay", ge=0)
    """One way."""
    loss: Share = Field(default=0.0, ge=0, lt=1)
    """The share of packets lost at random."""
    queue_packets: Annotated[int, Field(gt=0, lt=2**31), WHOLE] | None = Field(None, alias="queue")
    """The most packets that may wait."""
    duplex: Annotated[Literal["full", "shared"], WORD] = "full"
    """With `shared`, both directions draw on one capacity."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.between[0] == self.between[1]:
            raise EntryError(f"a link cannot join {self.between[0]!r} to itself", "between")
        return self


class Receiver(Entry):
    """A member of a session."""

    host: Name
    parent: Name | None = None
    """Overlay: the member to stream from. Default: the source."""
    via: Annotated[tuple[Name, ...], Field(max_length=MAX_HOPS)] | None = None
    """The nodes between the sender and the host. Default: fewest hops."""
    utility: _Utility = "log"
    """What a rate in Mbit/s is worth."""
    alpha: Annotated[float, Field(gt=0), NUMBER] | None = None
    """For `alpha-fair`: 1 is `log`, and 2 is `min-delay`."""
    weight: Annotated[float, Field(gt=0), NUMBER] = 1.0
    """Multiplies the utility."""
    min_mbps: Mbps = Field(default=0.0, alias="min", ge=0)
    max_mbps: Annotated[Mbps, Field(gt=0)] | None = Field(default=None, alias="max")
    join_s: Seconds = Field(default=0.0, alias="join", ge=0)
    leave_s: Annotated[Seconds, Field(gt=0)] | None = Field(default=None, alias="leave")

    @property
    def ceiling_mbps(self) -> float:
        return math.inf if self.max_mbps is None else self.max_mbps

    def utility_function(self) -> Utility:
        """The receiver's utility, weight included."""
        if isinstance(self.utility, Utility):
            own = self.utility
            return own if self.weight == 1 else _own_utility.Weighted(own, self.weight)
        alpha = {"log": 1.0, "log1p": 1.0, "min-delay": 2.0}.get(self.utility, self.alpha)
        if alpha is None:
            raise InputError(
                f"its utility, {self.utility}, was a Python object, which a file cannot hold; "
                "pass the object again from Python, or set `utility` to a name",
                place=f"receiver {self.host!r}",
            )
        return AlphaFair(alpha, self.weight, shift_mbps=1.0 if self.utility == "log1p" else 0.0)

    @classmethod
    def _expand(cls, data: object) -> object:
        return {"host": data} if isinstance(data, str | int) else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.utility == "alpha-fair" and self.alpha is None:
            raise EntryError("`alpha-fair` needs `alpha`, such as alpha: 2", "utility")
        if self.utility != "alpha-fair" and self.alpha is not None:
            raise EntryError("`alpha` applies only with utility: alpha-fair", "alpha")
        if self.min_mbps > self.ceiling_mbps:
            low, high = format_rate(self.min_mbps), format_rate(self.ceiling_mbps)
            raise EntryError(f"the min of {self.host!r}, {low}, is above its max, {high}", "min")
        _check_order("join", self.join_s, "leave", self.leave_s)
        if isinstance(self.utility, Utility):
            _own_utility.check_shape(self.utility, self.min_mbps, self.ceiling_mbps)
        return self


class Session(Entry):
    """One stream, from a source to its receivers."""

    name: Name
    source: Name
    delivery: Annotated[Delivery, WORD] = "overlay"
    """Hosts relay (`overlay`), or routers copy, with a rate for each receiver or one for all."""
    layers_mbps: tuple[Annotated[Mbps, Field(gt=0)], ...] = Field(
        default=(), alias="layers", max_length=MAX_LAYERS
    )
    """Each layer's own rate, the base layer first."""
    tree: Annotated[Literal["given", "nearest"], WORD] = "given"
    """Overlay: `nearest` attaches each new member to the closest one with room."""
    max_degree: Annotated[int, Field(ge=2), WHOLE] | None = None
    """With `tree: nearest`, the most tree neighbours of a member, its parent included."""
    receivers: tuple[Receiver, ...] = Field(min_length=1, fail_fast=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        from topologies._checks import check_session

        check_session(self)
        return self


class Event(Entry):
    """A link's new capacity, or a node's crash. Agents are not told."""

    at_s: Seconds = Field(alias="at", ge=0)
    link: Ends | None = None
    capacity_mbps: Annotated[Mbps, Field(ge=0)] | None = Field(default=None, alias="capacity")
    """0 makes the link fail, until a later event gives it a capacity again."""
    crash: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = (self.link is not None, self.capacity_mbps is not None, self.crash is not None)
        if given not in ((True, True, False), (False, False, True)):
            raise EntryError("an event has either `link` and `capacity`, or `crash` alone")
        return self


class _Competitor(Entry):
    source: Name
    destination: Name
    start_s: Seconds = Field(default=0.0, alias="start", ge=0)
    stop_s: Annotated[Seconds, Field(gt=0)] | None = Field(default=None, alias="stop")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.source == self.destination:
            raise EntryError(f"{self.source!r} cannot send to itself", "destination")
        _check_order("start", self.start_s, "stop", self.stop_s)
        return self


class CrossTraffic(_Competitor):
    """UDP at a constant rate, which no protocol controls."""

    rate_mbps: Mbps = Field(alias="rate", gt=0)


class TcpFlow(_Competitor):
    """A real TCP transfer that competes with the sessions, on Mininet."""

    congestion_control: Annotated[Literal["cubic", "bbr", "reno"], WORD] = "cubic"


class Choice(Entry):
    """A protocol or an objective: its name, and options that it checks for itself."""

    model_config = ConfigDict(extra="allow")

    name: Name | None = None

    @property
    def options(self) -> dict[str, object]:
        return dict(self.model_extra or {})

    @classmethod
    def _expand(cls, data: object) -> object:
        if data is None or isinstance(data, str):
            return {"name": data}
        if isinstance(data, Mapping):
            return {k: v if k == "name" else typed(v) for k, v in fold_keys(data).items()}
        return data


class Scenario(Entry):
    """A network, the sessions on it, and what happens when.

    Besides its fields it takes `defaults` and `network`, which are resolved into the entries.
    """

    name: Name = "scenario"
    description: str = ""
    """One line on what the scenario shows."""
    links: tuple[Link, ...] = Field(min_length=1, fail_fast=True)
    unlinked_nodes: tuple[Name, ...] = Field(default=(), fail_fast=True)
    """Nodes of the network file that have no link, and so take no part."""
    sessions: tuple[Session, ...] = Field(min_length=1, max_length=MAX_SESSIONS, fail_fast=True)
    events: tuple[Event, ...] = Field(default=(), fail_fast=True)
    cross_traffic: tuple[CrossTraffic, ...] = Field(default=(), fail_fast=True)
    tcp_flows: tuple[TcpFlow, ...] = Field(default=(), fail_fast=True)
    utilization: Share = Field(default=1.0, gt=0, le=1)
    """The share of each capacity that the optimum and the protocol plan for."""
    control_loss: Share = Field(default=0.0, ge=0, lt=1)
    """The share of control packets lost each time that an agent sends one."""
    control_duplication: Share = Field(default=0.0, ge=0, le=1)
    """The share of control packets that are sent twice."""
    control_jitter_s: Seconds = Field(default=0.0, alias="control_jitter", ge=0)
    """Each control packet is held for a random time up to this, which also reorders them."""
    protocol: Choice = Choice()
    objective: Choice = Choice()
    frame_bytes: Annotated[int, Field(ge=128, le=9014), WHOLE] = Field(1500, alias="packet_size")
    """Bytes in a data frame, Ethernet header included."""
    duration_s: Seconds = Field(default=20.0, alias="duration", gt=0)
    """Without set-up and first probing."""
    seed: Annotated[int, Field(ge=0), WHOLE] = 0
    fluid: bool | None = None
    """In `sim`, whether to carry overlay streams as fluid. Default: if packets are too many."""
    notes: tuple[str, ...] = Field(default=(), fail_fast=True)
    """What was guessed, merged or dropped in reading the scenario and its network."""

    @property
    def nodes(self) -> list[str]:
        """Every node that has a link, in the order of first mention."""
        return list(dict.fromkeys(node for link in self.links for node in link.between))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy, whose changes are checked like any other input."""
        copy = super().model_copy(update=update, deep=deep)
        return type(self)(**copy.model_dump(warnings=False)) if update else copy

    @classmethod
    def _expand(cls, data: object) -> object:
        from topologies._resolve import resolve

        return resolve(data) if isinstance(data, Mapping) else data

    @field_validator("description")
    @classmethod
    def _one_line(cls, text: str) -> str:
        return " ".join(text.split())

    @model_validator(mode="after")
    def _check(self) -> Self:
        from topologies._checks import check_scenario

        check_scenario(self)
        return self


def _check_order(first: str, first_s: float, then: str, then_s: float | None) -> None:
    if then_s is not None and then_s <= first_s:
        cause = f"{then} ({format_time(then_s)}) must come after {first} ({format_time(first_s)})"
        raise EntryError(cause, then)

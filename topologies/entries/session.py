"""The entries under a scenario's `sessions`: a stream, and its receivers."""

import math
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from hostapps.agent import Delivery
from hostapps.units import Mbps, Seconds, format_rate
from hostapps.utility import AlphaFair, Utility
from topologies.entries import own_utility
from topologies.entries.base import (
    NUMBER,
    WHOLE,
    WORD,
    Entry,
    Name,
    check_order,
    first_repeat,
)
from topologies.errors import EntryError, InputError, KeyPath, suggestion
from topologies.limits import MAX_HOPS, MAX_LAYERS

_Utility = Annotated[
    str | Utility,
    PlainValidator(own_utility.parse_utility),
    PlainSerializer(own_utility.spell_utility, when_used="json"),
    WithJsonSchema(
        {
            "anyOf": [
                {"enum": list(own_utility.UTILITY_NAMES)},
                {"type": "string", "pattern": f"^{own_utility.MENTION}"},
            ]
        }
    ),
]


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
            return own if self.weight == 1 else own_utility.Weighted(own, self.weight)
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
        check_order("join", self.join_s, "leave", self.leave_s)
        if isinstance(self.utility, Utility):
            own_utility.check_shape(self.utility, self.min_mbps, self.ceiling_mbps)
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
        _check_session(self)
        return self


def _check_session(session: Session) -> None:
    hosts = [receiver.host for receiver in session.receivers]
    if (index := first_repeat(hosts)) is not None:
        cause = f"{hosts[index]!r} is a receiver of {session.name!r} twice"
        raise EntryError(cause, "receivers", index, "host")
    if session.tree == "nearest" and session.delivery != "overlay":
        raise EntryError("`tree: nearest` applies only with delivery: overlay", "tree")
    if session.max_degree is not None and session.tree != "nearest":
        raise EntryError("`max_degree` applies only with tree: nearest", "max_degree")
    members = dict.fromkeys([session.source, *hosts])
    for index, receiver in enumerate(session.receivers):
        _check_member(session, receiver, members, ("receivers", index))
    _check_no_cycle(session)


def _check_member(
    session: Session, receiver: Receiver, members: dict[str, None], path: KeyPath
) -> None:
    host, parent = receiver.host, receiver.parent
    if host == session.source:
        raise EntryError(f"{host!r} is the source, so it cannot be a receiver", *path, "host")
    if session.tree == "nearest" and (parent is not None or receiver.via is not None):
        key = "via" if parent is None else "parent"
        cause = f"with `tree: nearest` members choose their own parents, so `{key}` cannot apply"
        raise EntryError(cause, *path, key)
    if parent is not None and session.delivery != "overlay":
        cause = f"`parent` applies only to overlay delivery, not {session.delivery}; use `via`"
        raise EntryError(f"{cause} to choose a route", *path, "parent")
    if parent is not None and parent not in members:
        cause = f"the parent {parent!r} is neither the source nor a receiver of {session.name!r}"
        others = (member for member in members if member != host)
        raise EntryError(cause + suggestion(parent, others), *path, "parent")
    total_mbps = math.fsum(session.layers_mbps)
    if session.layers_mbps and receiver.min_mbps > total_mbps * (1 + 1e-9):
        cause = f"the min of {host!r} is above all layers together, {format_rate(total_mbps)}"
        raise EntryError(cause, *path, "min")


def _check_no_cycle(session: Session) -> None:
    parents = {receiver.host: receiver.parent or session.source for receiver in session.receivers}
    reached = {session.source}
    for node in parents:
        chain: dict[str, None] = {}
        while node not in reached:
            if node in chain:
                cycle = [*list(chain)[list(chain).index(node) :], node]
                cause = f"the parents form a cycle: {' -> '.join(cycle)}"
                raise EntryError(cause, "receivers", list(parents).index(node), "parent")
            chain[node] = None
            node = parents[node]
        reached.update(chain)

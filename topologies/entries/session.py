"""The entries under a scenario's `sessions`: a stream, and its receivers."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hostapps.agent import Delivery
from hostapps.units import Mbps, Seconds, format_rate
from hostapps.utility import AlphaFair, Utility
from topologies.entries.base import Entry
from topologies.entries.utility import UtilityValue, WeightedUtility, check_concavity
from topologies.entries.values import (
    AS_INTEGER,
    AS_KEYWORD,
    AS_NUMBER,
    Name,
    check_time_order,
    first_repeat,
)
from topologies.errors import EntryError, InputError, KeyPath, suggestion
from topologies.limits import MAX_HOPS, MAX_LAYERS

_ROUNDING_SLACK = 1e-9
"""Lets a `min` equal the sum of the layers, although that sum is rounded."""


class Receiver(Entry):
    """A member of a session.

    In a session's `receivers`, a bare name stands for `Receiver(host=name)`.

        >>> receiver = Receiver(host="laptop", weight=2, max="5Mbit", join="10s")
        >>> receiver.max_mbps, receiver.join_s
        (5.0, 10.0)

    Args:
        host: The node that receives.
        parent: In an overlay, the member to stream from. Default: the source.
        via: The nodes between the sender and the host. Default: the route with the fewest hops.
        utility: What a rate x in Mbit/s is worth: `"log"`, `"log1p"` for log(1 + x), `"min-delay"`
            for −1/x, `"alpha-fair"`, or an instance of `Utility`.
        alpha: With `"alpha-fair"`, and only then, the exponent α of the marginal utility, U'(x) =
            x^−α.
        weight: Multiplies the utility.
        min: The lowest rate that it accepts, such as `"500kbit"`, or a number of Mbit/s.
        max: The highest rate that it can use. Default: no limit.
        join: When it joins the session, with its unit, such as `"10s"`.
        leave: When it leaves. Default: never.

    Attributes:
        min_mbps, max_mbps: `min` and `max`, in Mbit/s.
        join_s, leave_s: `join` and `leave`, in seconds.
        host, parent, via, utility, alpha, weight: The arguments of the same names.

    Raises:
        InputError: A key is unknown or missing, or a value is bad.
    """

    host: Name
    parent: Name | None = None
    """Overlay: the member to stream from. Default: the source."""
    via: Annotated[tuple[Name, ...], Field(max_length=MAX_HOPS)] | None = None
    """The nodes between the sender and the host. Default: fewest hops."""
    utility: UtilityValue = "log"
    """What a rate in Mbit/s is worth."""
    alpha: Annotated[float, Field(gt=0), AS_NUMBER] | None = None
    """For `alpha-fair`: 1 is `log`, and 2 is `min-delay`."""
    weight: Annotated[float, Field(gt=0), AS_NUMBER] = 1.0
    """Multiplies the utility."""
    min_mbps: Mbps = Field(default=0.0, alias="min", ge=0)
    max_mbps: Annotated[Mbps, Field(gt=0)] | None = Field(default=None, alias="max")
    join_s: Seconds = Field(default=0.0, alias="join", ge=0)
    leave_s: Annotated[Seconds, Field(gt=0)] | None = Field(default=None, alias="leave")

    @property
    def ceiling_mbps(self) -> float:
        """`max_mbps`, or infinity if the receiver has no maximum."""
        return math.inf if self.max_mbps is None else self.max_mbps

    def utility_function(self) -> Utility:
        """The receiver's utility as an object, multiplied by its weight.

        Raises:
            InputError: The utility was a Python object, and this receiver was loaded from a file,
                which could hold only the name of its class.
        """
        if isinstance(self.utility, Utility):
            own = self.utility
            return own if self.weight == 1 else WeightedUtility(own, self.weight)
        alpha = {"log": 1.0, "log1p": 1.0, "min-delay": 2.0}.get(self.utility, self.alpha)
        if alpha is None:
            raise InputError(
                f"its utility, {self.utility}, was a Python object, which a file cannot hold; "
                "pass the object again from Python, or set `utility` to a name",
                place=f"receiver {self.host!r}",
            )
        return AlphaFair(alpha, self.weight, shift_mbps=1.0 if self.utility == "log1p" else 0.0)

    @classmethod
    def _expand_shorthand(cls, data: object) -> object:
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
        check_time_order("join", self.join_s, "leave", self.leave_s)
        if isinstance(self.utility, Utility):
            check_concavity(self.utility, self.min_mbps, self.ceiling_mbps)
        return self


class Session(Entry):
    """One stream, from a source to its receivers.

        >>> session = Session(name="tv", source="s", receivers=["a", {"host": "b", "parent": "a"}])
        >>> [(receiver.host, receiver.parent) for receiver in session.receivers]
        [('a', None), ('b', 'a')]

    Args:
        name: Tells the session from the others, in results and in settings.
        source: The node that sends.
        delivery: With `"overlay"`, hosts relay the stream to each other. With `"multirate"`,
            routers copy it, and thin it to each receiver's own rate. With `"single-rate"`, routers
            copy it, and all receivers get one rate.
        layers: For a layered stream, each layer's own rate, the base layer first.
        tree: How an overlay's tree is made. `"given"` follows each receiver's `parent`. With
            `"nearest"`, a new member attaches to the closest member that is below `max_degree`.
        max_degree: With `tree="nearest"`, the most tree neighbours of a member, its parent
            included. Default: no limit.
        receivers: At least one. Each is a `Receiver`, a dict of its keys, or a node's name.

    Attributes:
        layers_mbps: `layers`, in Mbit/s.
        receivers: A tuple of `Receiver` objects.
        name, source, delivery, tree, max_degree: The arguments of the same names.

    Raises:
        InputError: A key is unknown or missing, a value is bad, or the parents form no tree.
    """

    name: Name
    source: Name
    delivery: Annotated[Delivery, AS_KEYWORD] = "overlay"
    """Hosts relay (`overlay`), or routers copy, with a rate for each receiver or one for all."""
    layers_mbps: tuple[Annotated[Mbps, Field(gt=0)], ...] = Field(
        default=(), alias="layers", max_length=MAX_LAYERS
    )
    """Each layer's own rate, the base layer first."""
    tree: Annotated[Literal["given", "nearest"], AS_KEYWORD] = "given"
    """Overlay: `nearest` attaches each new member to the closest one below `max_degree`."""
    max_degree: Annotated[int, Field(ge=2), AS_INTEGER] | None = None
    """With `tree: nearest`, the most tree neighbours of a member, its parent included."""
    receivers: tuple[Receiver, ...] = Field(min_length=1, fail_fast=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        hosts = [receiver.host for receiver in self.receivers]
        if (index := first_repeat(hosts)) is not None:
            cause = f"{hosts[index]!r} is a receiver of {self.name!r} twice"
            raise EntryError(cause, "receivers", index, "host")
        if self.tree == "nearest" and self.delivery != "overlay":
            raise EntryError("`tree: nearest` applies only with delivery: overlay", "tree")
        if self.max_degree is not None and self.tree != "nearest":
            raise EntryError("`max_degree` applies only with tree: nearest", "max_degree")
        members = dict.fromkeys([self.source, *hosts])
        for index, receiver in enumerate(self.receivers):
            _check_receiver(self, receiver, members, ("receivers", index))
        _check_no_cycle(self)
        return self


def _check_receiver(
    session: Session, receiver: Receiver, members: dict[str, None], path: KeyPath
) -> None:
    """Refuse a receiver's keys that conflict with its session's. `members` has the source too."""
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
    if session.layers_mbps and receiver.min_mbps > total_mbps * (1 + _ROUNDING_SLACK):
        cause = f"the min of {host!r} is above all layers together, {format_rate(total_mbps)}"
        raise EntryError(cause, *path, "min")


def _check_no_cycle(session: Session) -> None:
    """Follow each receiver's parents upwards, until a member known to lead to the source."""
    parents = {receiver.host: receiver.parent or session.source for receiver in session.receivers}
    rooted = {session.source}
    for node in parents:
        chain: dict[str, None] = {}
        while node not in rooted:
            if node in chain:
                cycle = [*list(chain)[list(chain).index(node) :], node]
                cause = f"the parents form a cycle: {' -> '.join(cycle)}"
                raise EntryError(cause, "receivers", list(parents).index(node), "parent")
            chain[node] = None
            node = parents[node]
        rooted.update(chain)

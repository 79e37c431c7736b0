"""What a protocol is made of: host agents, router agents, and what each is told and can do.

Agents are state machines. They have no sockets and no clock: packets, timers and the time go
in, and packets, timers and reports come out through `io`. Every engine drives the same objects.
`now` is in seconds on the node's own clock, which starts anywhere.
"""

import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict

from hostapps.utility import Utility

Address = int
"""An IPv4 address."""
Delivery = Literal["overlay", "multirate", "single-rate"]
Timer = Callable[[float], None]

LOCAL: Address = 0
"""A router's port to the host agent on its own node. Other ports are neighbours' addresses."""


class Options(BaseModel):
    """The keys under `protocol` in a scenario. A protocol adds its own in a subclass."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    tuning: Literal["auto", "paper"] = "auto"


OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass(frozen=True)
class Source:
    """A session that this host sends."""

    session: int
    delivery: Delivery
    layers_mbps: tuple[float, ...] = ()
    line_rate_mbps: float = float("inf")
    """What the host's interfaces can emit, which is far more than its links let through."""


@dataclass(frozen=True)
class Subscription:
    """A session that this host may receive, and what the stream is worth to it."""

    session: int
    delivery: Delivery
    source: Address
    utility: Utility
    min_mbps: float = 0.0
    max_mbps: float = float("inf")
    layers_mbps: tuple[float, ...] = ()
    from_start: bool = True
    """Whether the host joins as the run starts, and so takes part in set-up."""
    parents: tuple[Address, ...] = ()
    """Overlay: the hosts to stream from, best first. Empty: choose the nearest member."""
    max_degree: int | None = None
    """Overlay: choose only among members with fewer tree neighbours than this."""
    pinned_address: Address | None = None
    """Overlay: a second address of this host, which `parents[0]` reaches by a fixed route."""


@dataclass(frozen=True)
class HostConfig:
    address: Address
    server: Address
    """The rendezvous point for protocols that need one: the first session's source."""
    sources: tuple[Source, ...] = ()
    subscriptions: tuple[Subscription, ...] = ()
    frame_bytes: int = 1500
    utilization: float = 1.0


@dataclass(frozen=True)
class Port:
    """One of a router's own links, as configured when the run began."""

    capacity_mbps: float
    shared: bool = False


@dataclass(frozen=True)
class RouterConfig:
    address: Address
    ports: Mapping[Address, Port]
    upstream: Mapping[int, Address]
    """Each session's port towards its source, as multicast routing would know it."""
    frame_bytes: int = 1500
    utilization: float = 1.0


class Datagram(NamedTuple):
    payload: bytes
    source: Address
    ecn: int
    arrived_s: float
    """When it reached the node, which can be a little before the agent sees it."""


datagram_of = partial(tuple.__new__, Datagram)
"""From a tuple of the fields, at a third of the constructor's cost. Engines make one a packet."""


class LinkCounters(NamedTuple):
    """A link's output queue, counting all traffic; both directions if the link is shared."""

    sent_bytes: int
    backlog_bytes: int
    dropped_packets: int


class AgentIO(typing.Protocol):
    random: Random

    def call_at(self, time_s: float, timer: Timer) -> None:
        """Call `timer(now)` once, at `time_s` or as soon after as the machine can."""

    def report(
        self,
        metric: str,
        value: float,
        *,
        session: int = 0,
        host: Address = 0,
        link: tuple[Address, Address] | None = None,
    ) -> None:
        """Show a value, such as a `link_price`, in the results. No agent can read it back."""

    def count(self, metric: str, amount: int = 1) -> None:
        """Add to one of the run's totals."""

    def report_rate(self, session: int, rate_mbps: float, host: Address = 0) -> None:
        """Show the rate requested for a receiver or, with no `host`, for the whole session."""


class FluidIO(typing.Protocol):
    """What stands in for stream packets and probes when a simulation carries data as fluid."""

    def stream(self, session: int, destination: Address, rate_mbps: float) -> None:
        """Pass on what this host has of a session, thinned to a rate; 0 ends the flow."""

    def carry(self, payload: bytes, address: Address) -> None:
        """Deliver a control message that would have ridden on a data packet."""

    def measure(self, hop: tuple[Address, Address]) -> tuple[float, bool]:
        """What a perfect probe would find: the Mbit/s on offer, and whether the link is shared."""

    def latencies_s(self, addresses: Iterable[Address]) -> dict[Address, float]:
        """What perfect pings would find."""


class HostIO(AgentIO, typing.Protocol):
    fluid: FluidIO | None
    """None, unless the protocol has `supports_fluid` and a simulation makes use of that."""

    def send(self, payload: bytes, address: Address, *, ttl: int = 255, ecn: int = 0) -> None:
        """Send a UDP payload that starts with `wire.Header`.

        A packet to a session's group goes to the nearest router agent on the session's tree.
        That holds for a source's data and for a receiver's feedback.
        """

    def send_filler(self, frame_bytes: int, address: Address, ttl: int) -> None:
        """Send load for a probe: a frame that nobody answers, even where its TTL runs out."""

    def ready(self) -> None:
        """Say that set-up is over. The run starts when every host has said so."""


class RouterIO(AgentIO, typing.Protocol):
    def forward(self, port: Address, packet: bytes) -> None:
        """Send an IP packet for a session's group to a neighbour, or to `LOCAL`."""

    def link_counters(self, port: Address) -> LinkCounters:
        """Read one of the router's own queues. It costs a system call: not for every packet."""


class HostAgent(Generic[OptionsT]):
    """Runs on every node that holds a source or a receiver."""

    def __init__(self, config: HostConfig, options: OptionsT, io: HostIO) -> None:
        self.config = config
        self.options = options
        self.io = io

    def set_up(self, now: float) -> None:
        """Do what must precede the run, such as first probing, then call `io.ready()`."""
        self.io.ready()

    def start(self, now: float) -> None:
        """The run begins."""

    def join(self, subscription: Subscription, now: float) -> None:
        """This host's user joins a session. Those who are there from the start join at once."""

    def leave(self, subscription: Subscription, now: float) -> None:
        """This host's user leaves a session."""

    def receive(self, datagram: Datagram, now: float) -> None:
        """A packet arrived. Stream data has already been counted by the meter."""

    def expired(self, quoted: Datagram, now: float) -> None:
        """The router at `quoted.source` answered a packet with ICMP time exceeded."""


class RouterAgent(Generic[OptionsT]):
    """Runs on every node where a session's tree goes on, its source included."""

    def __init__(self, config: RouterConfig, options: OptionsT, io: RouterIO) -> None:
        self.config = config
        self.options = options
        self.io = io

    def start(self, now: float) -> None:
        """The run begins."""

    def receive(self, packet: bytes, port: Address, now: float) -> None:
        """An IP packet for a session's group arrived: data from above, or feedback from below."""


def _aims_at_utility(options: Options) -> Mapping[str, object]:
    return {"name": "utility"}


@dataclass(frozen=True)
class Protocol:
    """A rate-control protocol. A module offers one under the name `PROTOCOL`."""

    name: str
    summary: str
    deliveries: tuple[Delivery, ...]
    host: Callable[[HostConfig, Any, HostIO], HostAgent[Any]]
    router: Callable[[RouterConfig, Any, RouterIO], RouterAgent[Any]] | None = None
    options: type[Options] = Options
    objective: Callable[[Any], Mapping[str, object]] = _aims_at_utility
    """From the options, the `objective` entry that the protocol aims at."""
    supports_fluid: bool = False
    rounds: Callable[[Any], tuple[Callable[..., Any], Callable[[], Any]]] | None = None
    """From the options, the makers of a flow owner and a link delegate, for counting rounds."""

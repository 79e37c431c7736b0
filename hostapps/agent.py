"""What a protocol is made of: host agents, router agents, and what each is told and can do.

An agent is a protocol's code on one node. It is a state machine with no sockets and no clock, so
every engine can drive the same objects:

    packets, timers and `now` --> agent --> `io`: packets, timers and reports

`now` is in seconds on the node's own clock, which starts anywhere. Rates are in Mbit/s and count
whole Ethernet frames. A session is one stream with its source and receivers. Sessions are numbered
from 1.

*Set-up* is the time before the run's time 0, in which hosts may prepare, as by probing. A *port*
here is one of a router's links, not a UDP port.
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
"""An IPv4 address, as an integer."""
Delivery = Literal["overlay", "multirate", "single-rate"]
Timer = Callable[[float], None]

LOCAL: Address = 0
"""A router's port to the host agent on its own node. Other ports are neighbours' addresses."""


class Options(BaseModel):
    """The keys under `protocol` in a scenario. A protocol adds its own in a subclass.

    This is a frozen pydantic model. A field such as `gain: float = 0.3` is checked, set by `--set
    protocol.gain=0.5`, and read by an agent as `self.options.gain`.

    Attributes:
        tuning: `paper` for the algorithm as published, `auto` for our variant, which needs no
            constants from the user.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    tuning: Literal["auto", "paper"] = "auto"


OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass(frozen=True)
class OnlyWith:
    """Marks a field of `Options` that has an effect only while another field has some value.

        step: Annotated[float, OnlyWith("tuning", "paper")] = 0.1

    A scenario that sets the marked field while the other has a different value still runs, with a
    warning. A field may have several marks.
    """

    field: str
    value: object


PAPER_ONLY = OnlyWith("tuning", "paper")
"""Marks a constant of the published algorithm, which `auto` does not use."""


@dataclass(frozen=True)
class Source:
    """A session that this host sends.

    Attributes:
        session: The session's number.
        delivery: `overlay`, `multirate` or `single-rate`.
        layers_mbps: Each layer's own rate, base layer first. Empty if any rate can be sent.
        line_rate_mbps: What the host's interfaces can emit: far more than its links let through.
    """

    session: int
    delivery: Delivery
    layers_mbps: tuple[float, ...] = ()
    line_rate_mbps: float = float("inf")


@dataclass(frozen=True)
class Subscription:
    """A session that this host may receive, and what the stream is worth to it.

    Attributes:
        session: The session's number.
        delivery: `overlay`, `multirate` or `single-rate`.
        source: The address of the host that sends the session.
        utility: What a rate is worth to this receiver, already multiplied by the receiver's weight.
        min_mbps: The lowest rate that it accepts.
        max_mbps: The highest rate that it wants, which may be infinite.
        layers_mbps: Each layer's own rate, base layer first. Empty if any rate can be sent.
        from_start: Whether the host joins as the run starts, and so takes part in set-up.
        parents: Overlay: the hosts to stream from, best first. Empty: choose the nearest member.
        max_degree: Overlay: choose only among members with fewer tree neighbours than this.
        pinned_address: Overlay: a second address of this host, which `parents[0]` reaches by the
            route that the scenario gives in `via`.
    """

    session: int
    delivery: Delivery
    source: Address
    utility: Utility
    min_mbps: float = 0.0
    max_mbps: float = float("inf")
    layers_mbps: tuple[float, ...] = ()
    from_start: bool = True
    parents: tuple[Address, ...] = ()
    max_degree: int | None = None
    pinned_address: Address | None = None


@dataclass(frozen=True)
class HostConfig:
    """All that a host agent is told before the run.

    Attributes:
        address: The host's own address.
        server: The rendezvous point for protocols that need one: the first session's source.
        sources: The sessions that it sends.
        subscriptions: The sessions that it will join at some time.
        frame_bytes: The size of a data packet, with all its headers.
        utilization: The fraction of each link's capacity that the protocol should fill.
        overlay_sources: The sources of all overlay sessions, this host's or not.
        overlay_hosts: Hosts that may be in some overlay session, like a peer-to-peer system's
            bootstrap list. They are there to be asked when a source is out of reach.
    """

    address: Address
    server: Address
    sources: tuple[Source, ...] = ()
    subscriptions: tuple[Subscription, ...] = ()
    frame_bytes: int = 1500
    utilization: float = 1.0
    overlay_sources: tuple[Address, ...] = ()
    overlay_hosts: tuple[Address, ...] = ()


@dataclass(frozen=True)
class Port:
    """One of a router's own links, as configured when the run began.

    Attributes:
        capacity_mbps: Its capacity towards the neighbour. The router is not told of changes.
        shared: Whether both directions share that capacity.
    """

    capacity_mbps: float
    shared: bool = False


@dataclass(frozen=True)
class RouterConfig:
    """All that a router agent is told before the run.

    Attributes:
        address: The router's own address.
        ports: Its links. A port is named by the address of the neighbour that it leads to.
        upstream: Each session's port towards its source; `LOCAL` if the source is on this node.
        frame_bytes: The size of a data packet, with all its headers.
        utilization: The fraction of each link's capacity that the protocol should fill.
    """

    address: Address
    ports: Mapping[Address, Port]
    upstream: Mapping[int, Address]
    frame_bytes: int = 1500
    utilization: float = 1.0


class Datagram(NamedTuple):
    """A UDP packet as a host receives it.

    Attributes:
        payload: The UDP payload, which starts with `hostapps.wire.Header`.
        source: The sender's address.
        ecn: The ECN bits of the IP header; 3 (CE) if a router marked the packet.
        arrived_s: When the packet reached the node, which can be a little before the agent sees it.
    """

    payload: bytes
    source: Address
    ecn: int
    arrived_s: float


make_datagram = partial(tuple.__new__, Datagram)
"""Makes a `Datagram` from a tuple, at a third of the constructor's cost, for the engines."""


class LinkCounters(NamedTuple):
    """A link's output queue, counting all traffic; both directions if the link is shared.

    `sent_bytes` and `dropped_packets` are running totals. `backlog_bytes` is what waits now.
    """

    sent_bytes: int
    backlog_bytes: int
    dropped_packets: int


class AgentIO(typing.Protocol):
    """What host agents and router agents can both do."""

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
        """Add a value to `reports.csv`, which keeps the latest one in each sample.

        Args:
            metric: Its name, such as `link_price`.
            value: The value.
            session: The session that it is about, if any.
            host: The address of the host that it is about, if any.
            link: The addresses of the ends of the link that it is about, if any.

        Raises:
            ValueError: For `received_bytes`, which the node measures itself.
        """

    def count(self, metric: str, amount: int = 1) -> None:
        """Add `amount` to the total named `metric` in the summary's `counts`."""

    def report_rate(self, session: int, rate_mbps: float, host: Address = 0) -> None:
        """Show the rate requested for a receiver or, with no `host`, for the whole session."""


class FluidIO(typing.Protocol):
    """Replaces stream packets and probes in a *fluid* simulation, where streams are only rates."""

    def stream(self, session: int, destination: Address, rate_mbps: float) -> None:
        """Pass on what this host has of a session, thinned to a rate; 0 ends the flow."""

    def carry(self, payload: bytes, address: Address) -> None:
        """Deliver a control message that would have ridden on a data packet."""

    def measure(self, hop: tuple[Address, Address]) -> tuple[float, bool]:
        """An exact probe: the Mbit/s left by cross traffic, and whether the link is shared."""

    def latencies_s(self, addresses: Iterable[Address]) -> dict[Address, float]:
        """Exact pings: the delay of the route from this host to each address."""


class HostIO(AgentIO, typing.Protocol):
    """A host agent's `self.io`: its only way to send packets, set timers and report.

    Attributes:
        random: The node's seeded generator. Draw only from it, so that a seed repeats a run.
        fluid: The `FluidIO` if a simulation carries the streams as rates in place of packets, which
            needs the protocol's `supports_fluid`. Otherwise None.
    """

    fluid: FluidIO | None

    def send(self, payload: bytes, address: Address, *, ttl: int = 255, ecn: int = 0) -> None:
        """Send a UDP packet.

        Args:
            payload: Starts with `hostapps.wire.Header`, as what `Format.pack` returns does.
            address: A host, or a session's group. A packet to a group, whether data or feedback,
                goes to the nearest router agent on the session's tree.
            ttl: If it runs out on the way, the answer comes to `HostAgent.expired`.
            ecn: The ECN bits of the IP header; 2 (ECT) lets routers mark the packet.
        """

    def send_filler(self, frame_bytes: int, address: Address, ttl: int) -> None:
        """Send *filler*: a frame that only loads the links on its way, for a probe.

        No node answers it, even where its TTL runs out, unless this host may not open raw sockets.
        """

    def ready(self) -> None:
        """Say that set-up is over. The run starts when every host has said so."""


class RouterIO(AgentIO, typing.Protocol):
    """A router agent's `self.io`: its only way to send packets, set timers and report.

    Attributes:
        random: The node's seeded generator. Draw only from it, so that a seed repeats a run.
    """

    def forward(self, port: Address, packet: bytes) -> None:
        """Send an IP packet for a session's group to a neighbour, or to `LOCAL`."""

    def shed(self, port: Address, packet: bytes | bytearray) -> None:
        """Drop a data packet that a neighbour should have got. Receivers below count it as lost."""

    def link_counters(self, port: Address) -> LinkCounters:
        """Read one of the router's own queues. On Mininet that is too slow for every packet."""


class HostAgent(Generic[OptionsT]):
    """A protocol's code on a host. One runs on every node that holds a source or a receiver.

    Override the hooks that you need. `set_up` comes first, then `start`, then `join` and `leave` at
    the scenario's times. Packets may arrive from `set_up` on. If routers take part in the protocol,
    start from `MulticastHost` instead.

    Attributes:
        config: The `HostConfig`.
        options: The protocol's `Options`.
        io: The `HostIO`.
    """

    def __init__(self, config: HostConfig, options: OptionsT, io: HostIO) -> None:
        self.config = config
        self.options = options
        self.io = io

    def set_up(self, now: float) -> None:
        """Do what must precede the run, such as first probing, then call `io.ready()`."""
        self.io.ready()

    def start(self, now: float) -> None:
        """Called once at the run's time 0, when every host is ready."""

    def join(self, subscription: Subscription, now: float) -> None:
        """Called when this host joins a session; just after `start` for a member from time 0."""

    def leave(self, subscription: Subscription, now: float) -> None:
        """Called when this host leaves a session. A host that crashes gets no call."""

    def receive(self, datagram: Datagram, now: float) -> None:
        """Called for each packet that arrives. The node has already measured stream data."""

    def expired(self, quoted: Datagram, now: float) -> None:
        """Called when a router answers one of this host's packets with ICMP time exceeded.

        `quoted.source` is the router, and `quoted.payload` is what it quotes of the UDP payload.
        """


class RouterAgent(Generic[OptionsT]):
    """A protocol's code on a router. One runs on every node that forwards a session's packets.

    That includes the source's own node. A bare agent forwards nothing, so most protocols start from
    `MulticastRouter` instead.

    Attributes:
        config: The `RouterConfig`.
        options: The protocol's `Options`.
        io: The `RouterIO`.
    """

    def __init__(self, config: RouterConfig, options: OptionsT, io: RouterIO) -> None:
        self.config = config
        self.options = options
        self.io = io

    def start(self, now: float) -> None:
        """Called once at the run's time 0, before any packet."""

    def receive(self, packet: bytes, port: Address, now: float) -> None:
        """Called for each IP packet to a session's group, with the port that it came in by."""


def _utility_objective(options: Options) -> Mapping[str, object]:
    """The default objective: the greatest sum of utilities."""
    return {"name": "utility"}


@dataclass(frozen=True)
class Protocol:
    """A rate-control protocol. A module offers one under the name `PROTOCOL`.

    Attributes:
        name: Its name in scenarios and results.
        summary: One line that says what it does.
        deliveries: The kinds of session that it serves: `overlay`, `multirate` or `single-rate`.
        host: Makes a host's agent from (config, options, io); usually a subclass of `HostAgent`.
        router: The same for a `RouterAgent`. None if routers take no part.
        options: Its subclass of `Options`.
        objective: Given the options, returns the scenario's `objective` entry that the protocol
            aims at, such as `{"name": "max-min"}`. By default that is `utility`.
        supports_fluid: Whether its hosts can use `io.fluid` in place of data packets.
        rounds: For `faircast rounds`: given the options, returns factories for the two roles of an
            overlay: the owner, which sets a flow's rate, and the delegate, which sets a link's
            price.
        probe_speed: If hosts measure links with trains of packets: how many times faster than a
            link they must send. On Mininet, `--slowdown auto` leaves them the time to do so.
        corrects_probes: Whether what hosts measure in the set-up is only a first guess, which they
            go on correcting. If not, a stall that spoils a probe makes the run not valid.
    """

    name: str
    summary: str
    deliveries: tuple[Delivery, ...]
    host: Callable[[HostConfig, Any, HostIO], HostAgent[Any]]
    router: Callable[[RouterConfig, Any, RouterIO], RouterAgent[Any]] | None = None
    options: type[Options] = Options
    objective: Callable[[Any], Mapping[str, object]] = _utility_objective
    supports_fluid: bool = False
    rounds: Callable[[Any], tuple[Callable[..., Any], Callable[[], Any]]] | None = None
    probe_speed: float = 0.0
    corrects_probes: bool = False

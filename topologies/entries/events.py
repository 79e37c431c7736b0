"""The entries under a scenario's `events`, `cross_traffic` and `tcp_flows`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hostapps.units import Mbps, Seconds
from topologies.entries.base import Entry
from topologies.entries.link import Duration, Loss
from topologies.entries.values import AS_KEYWORD, Ends, Name, check_time_order
from topologies.errors import EntryError


class Event(Entry):
    """A change to a link, a node's crash, or a member's leaving or return.

    Only a member that leaves or joins knows of its event. Other agents must find out.

        >>> Event(at="10s", link=("a", "b"), capacity="4Mbit").capacity_mbps
        4.0
        >>> Event(at="15s", crash="b").at_s
        15.0

    Args:
        at: When it happens, with its unit, such as `"10s"`.
        link: The two ends of a link that changes. It needs `capacity`, `delay`, `jitter` or `loss`.
        capacity: The link's new rate, such as `"4Mbit"`. With 0 the link fails, until a later event
            gives it a capacity again.
        delay: The link's new one-way delay.
        jitter: Its new jitter.
        loss: Its new fraction of packets lost.
        one_way: Whether only the direction from the first node of `link` to the second changes.
        crash: A node that crashes.
        leave: A receiver's host, which leaves its sessions.
        join: A receiver's host, which joins them again.
        session: With `leave` or `join`, the one session that is meant.

    Attributes:
        at_s, delay_s, jitter_s: `at`, `delay` and `jitter`, in seconds.
        capacity_mbps: `capacity`, in Mbit/s.
        link, loss, one_way, crash, leave, join, session: The arguments of the same names. What an
            event does not change is None.

    Raises:
        InputError: A key is unknown or missing, or a value is bad.
    """

    at_s: Seconds = Field(alias="at", ge=0)
    link: Ends | None = None
    capacity_mbps: Annotated[Mbps, Field(ge=0)] | None = Field(default=None, alias="capacity")
    """0 makes the link fail, until a later event gives it a capacity again."""
    delay_s: Duration | None = Field(default=None, alias="delay")
    jitter_s: Duration | None = Field(default=None, alias="jitter")
    loss: Loss | None = None
    one_way: bool = False
    """Whether only the direction from the first node of `link` to the second changes."""
    crash: Name | None = None
    leave: Name | None = None
    """A receiver's host, which leaves its sessions."""
    join: Name | None = None
    """A receiver's host, which joins its sessions again."""
    session: Name | None = None
    """With `leave` or `join`, the one session that is meant."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        subjects = sum(each is not None for each in (self.link, self.crash, self.leave, self.join))
        if subjects != 1 or bool(self.link) != bool(link_values(self)):
            raise EntryError(
                "an event has either `link` and `capacity`, `delay`, `jitter` or `loss`, "
                "or one of `crash`, `leave` and `join` alone"
            )
        if self.one_way and not self.link:
            raise EntryError("`one_way` applies only with `link`", "one_way")
        if self.session and not (self.leave or self.join):
            raise EntryError("`session` applies only with `leave` or `join`", "session")
        return self


def link_values(event: Event) -> dict[str, float]:
    """The values that an event gives its link, by the names of `Link`'s attributes."""
    names = ("capacity_mbps", "delay_s", "jitter_s", "loss")
    return {name: value for name in names if (value := getattr(event, name)) is not None}


class _CompetingFlow(Entry):
    """A unicast flow that competes with the sessions for capacity."""

    source: Name
    destination: Name
    start_s: Seconds = Field(default=0.0, alias="start", ge=0)
    stop_s: Annotated[Seconds, Field(gt=0)] | None = Field(default=None, alias="stop")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.source == self.destination:
            raise EntryError(f"{self.source!r} cannot send to itself", "destination")
        check_time_order("start", self.start_s, "stop", self.stop_s)
        return self


class CrossTraffic(_CompetingFlow):
    """UDP at a constant rate, which no protocol controls.

    The optimum subtracts it from the capacity of each link on its route.

        >>> CrossTraffic(source="a", destination="b", rate="1Mbit", start="5s").rate_mbps
        1.0

    Args:
        source: The node that sends.
        destination: The node that receives.
        start: When it starts, with its unit, such as `"5s"`.
        stop: When it stops. Default: never.
        rate: A rate such as `"1Mbit"`, or a number of Mbit/s.

    Attributes:
        start_s, stop_s: `start` and `stop`, in seconds.
        rate_mbps: `rate`, in Mbit/s.
        source, destination: The arguments of the same names.

    Raises:
        InputError: A key is unknown or missing, or a value is bad.
    """

    rate_mbps: Mbps = Field(alias="rate", gt=0)


class TcpFlow(_CompetingFlow):
    """A real TCP transfer that competes with the sessions, on Mininet.

    The optimum does not count it, and the `sim` engine cannot run it.

        >>> TcpFlow(source="a", destination="b", stop="10s", congestion_control="reno").stop_s
        10.0

    Args:
        source: The node that sends.
        destination: The node that receives.
        start: When it starts, with its unit, such as `"5s"`.
        stop: When it stops. Default: never.
        congestion_control: The kernel's algorithm: `"cubic"`, `"bbr"` or `"reno"`.

    Attributes:
        start_s, stop_s: `start` and `stop`, in seconds.
        source, destination, congestion_control: The arguments of the same names.

    Raises:
        InputError: A key is unknown or missing, or a value is bad.
    """

    congestion_control: Annotated[Literal["cubic", "bbr", "reno"], AS_KEYWORD] = "cubic"

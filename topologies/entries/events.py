"""The entries for what happens to the sessions: events, and traffic that competes."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from hostapps.units import Mbps, Seconds
from topologies.entries.base import WORD, Ends, Entry, Name, check_order
from topologies.errors import EntryError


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
        check_order("start", self.start_s, "stop", self.stop_s)
        return self


class CrossTraffic(_Competitor):
    """UDP at a constant rate, which no protocol controls."""

    rate_mbps: Mbps = Field(alias="rate", gt=0)


class TcpFlow(_Competitor):
    """A real TCP transfer that competes with the sessions, on Mininet."""

    congestion_control: Annotated[Literal["cubic", "bbr", "reno"], WORD] = "cubic"

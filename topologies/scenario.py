"""The scenario model. Constructors take the keys of a scenario file; attributes carry units."""

import math
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from hostapps.agent import Delivery
from hostapps.units import Mbps, Seconds, Share
from hostapps.utility import AlphaFair, Utility

Name = Annotated[str, Field(min_length=1)]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, serialize_by_alias=True)


class Link(_Entry):
    between: tuple[Name, Name]
    capacity_mbps: Mbps = Field(alias="capacity", gt=0)
    delay_s: Seconds = Field(default=0.0, alias="delay", ge=0)
    loss: Share = Field(default=0.0, ge=0, lt=1)
    queue_packets: int | None = Field(default=None, alias="queue", gt=0)
    duplex: Literal["full", "shared"] = "full"


class Receiver(_Entry):
    host: Name
    parent: Name | None = None
    via: tuple[Name, ...] | None = None
    utility: Literal["log", "log1p", "min-delay", "alpha-fair"] = "log"
    alpha: float | None = Field(default=None, gt=0)
    weight: float = Field(default=1.0, gt=0)
    min_mbps: Mbps = Field(default=0.0, alias="min", ge=0)
    max_mbps: Mbps | None = Field(default=None, alias="max", gt=0)
    join_s: Seconds = Field(default=0.0, alias="join", ge=0)
    leave_s: Seconds | None = Field(default=None, alias="leave", gt=0)

    @property
    def ceiling_mbps(self) -> float:
        return math.inf if self.max_mbps is None else self.max_mbps

    def utility_function(self) -> Utility:
        """The receiver's utility, weight included."""
        alpha = {"log": 1.0, "log1p": 1.0, "min-delay": 2.0}.get(self.utility, self.alpha)
        assert alpha is not None
        return AlphaFair(alpha, self.weight, shift_mbps=1.0 if self.utility == "log1p" else 0.0)


class Session(_Entry):
    name: Name
    source: Name
    delivery: Delivery = "overlay"
    layers_mbps: tuple[Annotated[Mbps, Field(gt=0)], ...] = Field(default=(), alias="layers")
    tree: Literal["given", "nearest"] = "given"
    """Overlay: `nearest` attaches each new member to the closest one with room."""
    max_degree: int | None = Field(default=None, ge=2)
    """With `tree: nearest`, the most tree neighbours of a member, its parent included."""
    receivers: tuple[Receiver, ...] = Field(min_length=1)


class Event(_Entry):
    """A link's new capacity, or a node's crash."""

    at_s: Seconds = Field(alias="at", ge=0)
    link: tuple[Name, Name] | None = None
    capacity_mbps: Mbps | None = Field(default=None, alias="capacity", gt=0)
    crash: Name | None = None


class CrossTraffic(_Entry):
    """UDP at a constant rate, which no protocol controls."""

    source: Name
    destination: Name
    rate_mbps: Mbps = Field(alias="rate", gt=0)
    start_s: Seconds = Field(default=0.0, alias="start", ge=0)
    stop_s: Seconds | None = Field(default=None, alias="stop", gt=0)


class Choice(_Entry):
    """A protocol or an objective: its name, and options that it checks for itself."""

    model_config = ConfigDict(extra="allow")

    name: Name | None = None

    @property
    def options(self) -> dict[str, object]:
        return dict(self.model_extra or {})


class Scenario(_Entry):
    name: Name = "scenario"
    links: tuple[Link, ...] = Field(min_length=1)
    sessions: tuple[Session, ...] = Field(min_length=1)
    events: tuple[Event, ...] = ()
    cross_traffic: tuple[CrossTraffic, ...] = ()
    utilization: Share = Field(default=1.0, gt=0, le=1)
    control_loss: Share = Field(default=0.0, ge=0, lt=1)
    """The share of control packets lost each time that an agent sends one."""
    protocol: Choice = Choice()
    objective: Choice = Choice()
    frame_bytes: int = Field(default=1500, alias="packet_size", ge=128, le=9014)
    duration_s: Seconds = Field(default=20.0, alias="duration", gt=0)
    seed: int = Field(default=0, ge=0)

    @property
    def nodes(self) -> list[str]:
        """Every node, in the order of first mention."""
        return list(dict.fromkeys(node for link in self.links for node in link.between))

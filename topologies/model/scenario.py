"""The scenario model. Constructors take the keys of a scenario file; attributes carry units.

Each entry checks its own values, and `Scenario` checks how they fit together, so a scenario that
exists is sound. The docstrings of fields become the descriptions in the JSON Schema.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import (
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from hostapps.units import Seconds, Share
from topologies.entries.base import WHOLE, Entry, Name, fold_keys, keys_of
from topologies.entries.events import CrossTraffic, Event, TcpFlow
from topologies.entries.link import Link
from topologies.entries.session import Session
from topologies.files.document import typed
from topologies.limits import MAX_SESSIONS
from topologies.model.checks import check_scenario
from topologies.model.resolve import resolve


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
        return resolve(data, keys_of(cls)) if isinstance(data, Mapping) else data

    @field_validator("description")
    @classmethod
    def _one_line(cls, text: str) -> str:
        return " ".join(text.split())

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_scenario(self)
        return self

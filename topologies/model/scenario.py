"""`Scenario`, the description of one experiment.

Each entry checks its own values, and `Scenario` checks how they fit together, so code that is
given a scenario need not check it again. The docstrings of fields become descriptions in the JSON
Schema.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from hostapps.units import Seconds, Share
from topologies.entries.base import Entry, fold_keys, keys_of
from topologies.entries.events import CrossTraffic, Event, TcpFlow
from topologies.entries.link import Link, traces_of
from topologies.entries.session import Session
from topologies.entries.values import AS_INTEGER, Name
from topologies.files.document import infer_types
from topologies.limits import MAX_FRAME_BYTES, MAX_SESSIONS, MIN_FRAME_BYTES
from topologies.model.checks import check_scenario
from topologies.model.resolve import resolve

_FrameBytes = Annotated[int, Field(ge=MIN_FRAME_BYTES, le=MAX_FRAME_BYTES), AS_INTEGER]


class Choice(Entry):
    """A protocol or an objective: its name, and options that it checks for itself.

    A scenario takes one as a bare name, or as a dict such as `{"name": ..., "tuning": "paper"}`.

    Attributes:
        name: None if the scenario leaves the choice to the default.
    """

    model_config = ConfigDict(extra="allow")

    name: Name | None = None

    @property
    def options(self) -> dict[str, object]:
        """Every key but `name`, with its value."""
        return dict(self.model_extra or {})

    @classmethod
    def _expand_shorthand(cls, data: object) -> object:
        if data is None or isinstance(data, str):
            return {"name": data}
        if isinstance(data, Mapping):
            return {k: v if k == "name" else infer_types(v) for k, v in fold_keys(data).items()}
        return data


class Scenario(Entry):
    """A network, the sessions on it, and what happens when.

    The arguments are the keys of a scenario file, and `load` reads such a file. An entry of a list
    is an object, such as a `Link`, or a dict of its keys. A scenario cannot be changed:
    `load(scenario, {"duration": "5s"})` gives a changed copy.

        >>> scenario = Scenario(
        ...     links=[
        ...         Link(between=("s", "a"), capacity="4Mbit"),
        ...         {"between": ("a", "b"), "capacity": "2Mbit"},
        ...     ],
        ...     sessions=[Session(name="tv", source="s", receivers=["a", "b"])],
        ...     defaults={"link": {"delay": "1ms"}},
        ...     duration="10s",
        ... )
        >>> scenario.nodes, scenario.duration_s, scenario.links[1].delay_s
        (['s', 'a', 'b'], 10.0, 0.001)

    Args:
        name: Names the scenario in results.
        description: One line on what it shows.
        links: The `Link` entries. Their ends are the nodes. Optional if `network` is given.
        network: A file, a Mininet `Topo`, a networkx graph or a `Network` to take links from. To
            scale its rates, give `{"file": ..., "fastest": "20Mbit"}`: see `read_network`.
        sessions: The `Session` entries, at least one.
        defaults: `{"link": {...}, "receiver": {...}}`, with values for entries that omit them.
        events: The `Event` entries: changes to links, crashes, and members who leave and return.
        cross_traffic: The `CrossTraffic` entries.
        tcp_flows: The `TcpFlow` entries.
        protocol: A name, or a dict of `name` and the protocol's options. `catalog` lists the names.
        objective: What the optimum maximizes, in the same form. Default: the protocol's own aim.
        utilization: The fraction of each capacity that the optimum and the protocol plan for.
        control_loss: The fraction of control packets that are lost, as `"5%"` or `0.05`.
        control_duplication: The fraction of control packets that are sent twice.
        control_jitter: Each control packet is held for a random time up to this, such as `"20ms"`.
        packet_size: Bytes in a data frame, Ethernet header included, from 128 to 9014.
        duration: How long a run lasts, with its unit. Set-up, the time before time 0 in which hosts
            may probe the network, comes on top.
        seed: Seeds the random draws of a run.
        fluid: Whether `sim` carries overlay streams as rates in place of packets. Default: only if
            the packets would be too many.
        format: The version of the file format, which is 1.
        notes: What was guessed, merged or dropped in reading. faircast fills it in.
        unlinked_nodes: The nodes of `network` that have no link. faircast fills it in.

    Attributes:
        duration_s, control_jitter_s: `duration` and `control_jitter`, in seconds.
        frame_bytes: `packet_size`.
        protocol, objective: Each has a `name`, which may be None, and a dict of `options`.

    The other arguments are attributes of the same names, with lists as tuples. `network`,
    `defaults` and `format` are not kept, but resolved into the entries.

    Raises:
        InputError: A key or a value is bad, or the entries do not fit together, as when a receiver
            is unreachable.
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
    """The fraction of each capacity that the optimum and the protocol plan for."""
    control_loss: Share = Field(default=0.0, ge=0, lt=1)
    """The fraction of control packets lost each time that an agent sends one."""
    control_duplication: Share = Field(default=0.0, ge=0, le=1)
    """The fraction of control packets that are sent twice."""
    control_jitter_s: Seconds = Field(default=0.0, alias="control_jitter", ge=0)
    """Each control packet is held for a random time up to this, which also reorders them."""
    protocol: Choice = Choice()
    objective: Choice = Choice()
    frame_bytes: _FrameBytes = Field(1500, alias="packet_size")
    """Bytes in a data frame, Ethernet header included."""
    duration_s: Seconds = Field(default=20.0, alias="duration", gt=0)
    """Counted from time 0, which comes after the hosts' set-up and first probing."""
    seed: Annotated[int, Field(ge=0), AS_INTEGER] = 0
    fluid: bool | None = None
    """In `sim`, whether overlay streams are only rates. Default: if packets are too many."""
    notes: tuple[str, ...] = Field(default=(), fail_fast=True, validate_default=True)
    """What was guessed, merged or dropped in reading the scenario and its network."""

    @property
    def nodes(self) -> list[str]:
        """Every node that has a link, in the order of first mention."""
        return list(dict.fromkeys(node for link in self.links for node in link.between))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy, whose changes are checked like any other input.

        Args:
            update: New values by attribute name, such as `{"duration_s": 5.0}`. To change a
                scenario by the keys of its file, use `load(scenario, settings)`.
            deep: Whether to copy the entries too.

        Raises:
            InputError: The changed scenario is not valid.
        """
        copy = super().model_copy(update=update, deep=deep)
        return type(self)(**copy.model_dump(warnings=False)) if update else copy

    @classmethod
    def _expand_shorthand(cls, data: object) -> object:
        return resolve(data, keys_of(cls)) if isinstance(data, Mapping) else data

    @field_validator("description")
    @classmethod
    def _one_line(cls, text: str) -> str:
        return " ".join(text.split())

    @field_validator("notes")
    @classmethod
    def _with_notes_of_traces(cls, notes: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        traces = traces_of(info.data.get("links", ()))
        new = dict.fromkeys(note for trace in traces for note in trace.notes if note not in notes)
        return (*notes, *new)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_scenario(self)
        return self

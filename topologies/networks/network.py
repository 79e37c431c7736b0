"""`Network`, the result of reading a network, and `Scaling`, the options for reading it."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from hostapps.units import Mbps
from topologies.entries.base import Entry
from topologies.entries.link import Link
from topologies.entries.values import AS_NUMBER
from topologies.errors import EntryError


@dataclass(frozen=True)
class Network:
    """Nodes and links, as `read_network` returns them. `Scenario(network=...)` takes one.

    Attributes:
        name: The file's name without its suffix, or the class of the object that was read.
        format: What it was read from, such as `GraphML` or `link list`.
        nodes: The name of every node, those without a link too.
        links: The `Link` objects, at most one between two nodes.
        links_read: How many links there were before merging and dropping.
        notes: Everything that was guessed, merged, dropped or scaled.
        hosts: The nodes that the source marks as hosts, on which `place_members` places members.
    """

    name: str
    format: str
    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    links_read: int
    notes: tuple[str, ...]
    hosts: tuple[str, ...] = ()


class Scaling(Entry):
    """How to bring a network's rates down to what a machine can carry."""

    scale: Annotated[float, Field(gt=0), AS_NUMBER] | None = None
    """Multiplies every capacity in the file."""
    fastest_mbps: Annotated[Mbps, Field(gt=0)] | None = Field(default=None, alias="fastest")
    """Scales all capacities so that the file's fastest link gets this rate."""
    slowest_mbps: Annotated[Mbps, Field(gt=0)] | None = Field(default=None, alias="slowest")
    """Raises slower links to this rate, after scaling."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale is not None and self.fastest_mbps is not None:
            raise EntryError("give `scale` or `fastest`, not both", "fastest")
        if (self.slowest_mbps or 0) > (self.fastest_mbps or math.inf):
            raise EntryError("`slowest` is above `fastest`", "slowest")
        return self

"""The entry under a scenario's `links`."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from hostapps.units import Mbps, Seconds, Share
from topologies.entries.base import WHOLE, WORD, Ends, Entry
from topologies.errors import EntryError


class Link(Entry):
    """A link between two nodes. Any node may route, send and receive."""

    between: Ends
    capacity_mbps: Mbps = Field(alias="capacity", gt=0)
    """Counts whole Ethernet frames. A bare number means Mbit/s."""
    delay_s: Seconds = Field(default=0.0, alias="delay", ge=0)
    """One way."""
    loss: Share = Field(default=0.0, ge=0, lt=1)
    """The share of packets lost at random."""
    queue_packets: Annotated[int, Field(gt=0, lt=2**31), WHOLE] | None = Field(None, alias="queue")
    """The most packets that may wait."""
    duplex: Annotated[Literal["full", "shared"], WORD] = "full"
    """With `shared`, both directions draw on one capacity."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.between[0] == self.between[1]:
            raise EntryError(f"a link cannot join {self.between[0]!r} to itself", "between")
        return self

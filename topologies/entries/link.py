"""The entry under a scenario's `links`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hostapps.units import Mbps, Seconds, Share
from topologies.entries.base import Entry
from topologies.entries.values import AS_INTEGER, AS_KEYWORD, Ends
from topologies.errors import EntryError

_QUEUE_BOUND_PACKETS = 2**31
"""The kernel keeps the limit of a queue in 32 bits."""
_QueuePackets = Annotated[int, Field(gt=0, lt=_QUEUE_BOUND_PACKETS), AS_INTEGER]


class Link(Entry):
    """A link between two nodes. Any node may route, send and receive.

        >>> link = Link(between=("a", "b"), capacity="10Mbit", delay="5ms", loss="1%")
        >>> link.capacity_mbps, link.delay_s, link.loss
        (10.0, 0.005, 0.01)

    Args:
        between: The names of the two nodes. Naming a node is what creates it.
        capacity: A rate such as `"10Mbit"`, or a number of Mbit/s. It counts whole Ethernet frames.
        delay: The one-way delay, with its unit, such as `"5ms"`.
        loss: The share of packets lost at random, as `"1%"` or `0.01`.
        queue: The most packets that may wait. Default: 100 ms of full frames, and at least 32.
        duplex: `"full"` gives each direction the capacity. With `"shared"`, both draw on one.

    Attributes:
        capacity_mbps: `capacity`, in Mbit/s.
        delay_s: `delay`, in seconds.
        queue_packets: `queue`, or None for the default.
        between, loss, duplex: The arguments of the same names.

    Raises:
        InputError: A key is unknown or missing, or a value is bad.
    """

    between: Ends
    capacity_mbps: Mbps = Field(alias="capacity", gt=0)
    """Counts whole Ethernet frames. A bare number means Mbit/s."""
    delay_s: Seconds = Field(default=0.0, alias="delay", ge=0)
    """One way."""
    loss: Share = Field(default=0.0, ge=0, lt=1)
    """The share of packets lost at random."""
    queue_packets: _QueuePackets | None = Field(None, alias="queue")
    """The most packets that may wait."""
    duplex: Annotated[Literal["full", "shared"], AS_KEYWORD] = "full"
    """With `shared`, both directions draw on one capacity."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.between[0] == self.between[1]:
            raise EntryError(f"a link cannot join {self.between[0]!r} to itself", "between")
        return self

"""The result of solving an objective, and the error when there is none."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from topologies.routing.routes import Channel

ReceiverKey = tuple[str, str]
"""A receiver, as its session's name and its host's."""


class OptimumError(Exception):
    """No optimum passed verification, so none is shown.

    The message says which check failed. The usual causes are a utility that is not increasing and
    strictly concave, and an `alpha` so large that marginal utilities leave the range of floating
    point.
    """


@dataclass(frozen=True)
class Optimum:
    """A verified allocation. Prices are utility for each Mbit/s."""

    objective: str
    value: float
    """Total utility; for `max-min` the lowest rate; else the weighted sum of rate / demand."""
    rates_mbps: Mapping[ReceiverKey, float]
    loads_mbps: Mapping[Channel, float]
    binding: tuple[Channel, ...]
    """The channels that the allocation fills."""
    link_prices: Mapping[Channel, float] = field(default_factory=dict)
    """A price is infinite if its channel has nothing for a flow whose marginal utility at 0 is
    infinite."""
    relay_prices: Mapping[ReceiverKey, float] = field(default_factory=dict)
    """Each overlay receiver's price for the constraint that it is no faster than its parent."""
    bottlenecks: Mapping[ReceiverKey, Channel | None] = field(default_factory=dict)
    """The channel that holds each receiver back, or None where a maximum rate does."""

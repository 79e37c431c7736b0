"""The two roles of Sec. V, and the contents of their two messages (Table VII).

Every field is finite, at least 0, within the range of a float32, and keeps its meaning in a mean.
`paper` leaves the later fields at 0. A field that ends in `_root` is an eighth root, because
with α = 8 prices span far more than a float32 does.
"""

import typing
from collections.abc import Mapping
from typing import NamedTuple

LARGEST_FIELD = 1e37
MOST_MBPS = 1e12
LEAST_PRICE, MOST_PRICE = 1e-240, 1e240
"""The range that `auto` works in. Its eighth roots fit a float32."""


class FlowReport(NamedTuple):
    """An FRR, for the delegates of a flow's links and the owners of its parent and children."""

    rate_mbps: float
    """The rate to send at."""
    relay: float = 0.0
    """`paper`: the relay price. `auto`: the eighth root of what the subtree would pay for more."""
    planned_mbps: float = 0.0
    """The rate that prices act on. It runs ahead of `rate_mbps`, and is 0 before any update."""
    floor_mbps: float = 0.0
    """The greatest minimum rate in the subtree."""
    curvature_root: float = 0.0
    """How fast the subtree's willingness to pay falls with the logarithm of the rate."""
    group_curvature_root: float = 0.0
    """The same for the whole group of flows that are tied to this one's rate."""
    depth: float = 0.0
    """The hops up to the flow that sets that rate."""


class LinkPrice(NamedTuple):
    """An LPU, the same for every flow on a link."""

    price: float
    price_root: float = 0.0
    slope_root: float = 0.0
    """How much the price rises when a flow takes one more Mbit/s."""
    headroom: float = 0.0
    """Capacity divided by planned load, up to a limit."""


class FlowOwner(typing.Protocol):
    report: FlowReport
    """The latest report, valid before the first update too."""
    relay_price: float

    def update(
        self,
        links: Mapping[int, LinkPrice],
        parent: FlowReport | None,
        children: Mapping[int, FlowReport],
        ceiling_mbps: float,
    ) -> FlowReport:
        """Adapt the rate. `ceiling_mbps` is the smallest capacity on the flow's own route."""


class LinkDelegate(typing.Protocol):
    def update(self, capacity_mbps: float, flows: Mapping[int, FlowReport]) -> LinkPrice:
        """Adapt the price."""

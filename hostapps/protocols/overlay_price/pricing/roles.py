"""The two roles of Sec. V, and the contents of their two messages (Table VII).

Every field is finite, at least 0, within the range of a float32, and keeps its meaning in a mean.
`paper` leaves the later fields at 0. A field that ends in `_root` is an eighth root, because
with α = 8 prices span far more than a float32 does.
"""

import typing
from collections.abc import Mapping
from typing import NamedTuple

LARGEST_FIELD = 1e38


class FlowReport(NamedTuple):
    """An FRR, for the delegates of a flow's links and the owners of its parent and children."""

    rate_mbps: float
    relay: float = 0.0
    planned_mbps: float = 0.0
    floor_mbps: float = 0.0
    curvature_root: float = 0.0
    stiffness_root: float = 0.0
    depth: float = 0.0


class LinkPrice(NamedTuple):
    """An LPU, the same for every flow on a link."""

    price: float
    price_root: float = 0.0
    slope_root: float = 0.0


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

"""The two roles of Sec. V, and the contents of their two messages (Table VII).

`paper` uses only the first fields of each message, and leaves the rest at 0. The others belong to
`auto`, whose `owner.py` defines surplus, curvature and tied flows.

Every field is finite, at least 0 and within the range of a float32, in which it travels. It must
also make sense as a mean of several messages, for `estimate: latest-average`.
"""

import typing
from collections.abc import Mapping
from typing import NamedTuple

ROOT = 8
"""A field that ends in `_root` holds this root of its value. An α-fair price is rate^-α, so with
α = 8 the prices themselves span far more than a float32 does."""
MIN_PRICE = 1e-240
MAX_PRICE = 1e240
"""The range that `auto` works in. Its eighth roots, 1e-30 to 1e30, fit a float32."""
MAX_FIELD = 1e37
"""Caps a price that travels as it is, safely below the largest float32 (3.4e38)."""
MAX_MBPS = 1e12
"""Far above any real rate. It keeps rates, and their products with prices, finite."""


class FlowReport(NamedTuple):
    """An FRR, for the delegates of a flow's links and the owners of its parent and children."""

    rate_mbps: float
    """The rate to send at."""
    bid: float = 0.0
    """What the flow would pay its parent for one more Mbit/s. Under `paper` this is its relay
    price, and under `auto` the eighth root of its surplus."""
    planned_mbps: float = 0.0
    """The rate that prices act on. It may exceed `rate_mbps`, and is 0 before the first update."""
    floor_mbps: float = 0.0
    """The greatest minimum rate in the flow's subtree, which the flow must carry at any price."""
    curvature_root: float = 0.0
    """How fast the surplus of the flow's subtree falls with the logarithm of the rate."""
    group_curvature_root: float = 0.0
    """The same for the flow's group: the flow that sets its rate, and all that are tied to that."""
    depth: float = 0.0
    """The number of tree edges up to the flow that sets this one's rate; 0 if it is not tied."""


class LinkPrice(NamedTuple):
    """An LPU, the same for every flow on a link."""

    price: float
    """The link price. Under `auto` it is only reported to the user, and flows read `price_root`."""
    price_root: float = 0.0
    slope_root: float = 0.0
    """How much the price rises when a flow takes one more Mbit/s."""
    headroom: float = 0.0
    """Capacity divided by planned load, up to a limit. Below 1 the link is overbooked."""


class FlowOwner(typing.Protocol):
    """O_f: turns prices into the rate of one flow."""

    report: FlowReport
    """The latest report, valid before the first update too."""
    relay_price: float
    """What the flow pays its parent for each Mbit/s (Eq. 22)."""

    def update(
        self,
        links: Mapping[int, LinkPrice],
        parent: FlowReport | None,
        children: Mapping[int, FlowReport],
        ceiling_mbps: float,
    ) -> FlowReport:
        """Adapt the rate once, and return the new `report`.

        Args:
            links: The price of each link on the flow's route, by link number.
            parent: The parent flow's report. None for a flow from the source, or if none has come.
            children: The reports of the child flows, by flow number.
            ceiling_mbps: The smallest capacity on the flow's route.
        """


class LinkDelegate(typing.Protocol):
    """D_l: turns the rates of the flows on one link into its price."""

    def update(self, capacity_mbps: float, flows: Mapping[int, FlowReport]) -> LinkPrice:
        """Adapt the price once, given the flows' reports by flow number, and return it."""

"""Cui, Xue and Nahrstedt's gradient projection with a fixed step γ: Tables III and V.

Inputs: for a link, its capacity and its flows' rates; for a flow, its links' prices, its parent's
        rate, and its children's rates and relay prices.
State:  each link's price, and each flow's rate and relay price.
Update: from time t to t + 1, where [x]⁺ is max(x, 0),

            link price  ← [link price + γ × (Σ rates - capacity)]⁺                       Eq. 21
            relay price ← [relay price + γ × (rate - parent's rate)]⁺                    Eq. 22
            net price   = Σ link prices + relay price - Σ children's relay prices        Eqs. 10, 11
            rate        ← the x at which U'(x) = net price, within [minimum, maximum]    Eq. 15

The prices descend the gradient of the dual function, which is convex, so they converge if γ is
small enough (Theorem 1). How small depends on the utilities' curvature and the size of the overlay.

Table V differs from Table III only in what it is given: the estimates of Eqs. 23, 25, 27 and 28 in
place of the latest values.
"""

import math
from collections.abc import Mapping

from hostapps.protocols.overlay_price.pricing.roles import (
    MAX_FIELD,
    MAX_MBPS,
    FlowReport,
    LinkPrice,
)
from hostapps.utility import Utility


class Delegate:
    """The paper's Link Price Update, for one link."""

    def __init__(self, step: float, last: LinkPrice) -> None:
        self._step = step
        self._price = last.price

    def update(self, capacity_mbps: float, flows: Mapping[int, FlowReport]) -> LinkPrice:
        load_mbps = sum(flow.rate_mbps for flow in flows.values())
        self._price = _project(self._price + self._step * (load_mbps - capacity_mbps))  # Eq. 21, 24
        return LinkPrice(self._price)


class Owner:
    """The paper's Stream Rate Adaptation and Relay Price Update, for one flow."""

    def __init__(self, utility: Utility, min_mbps: float, max_mbps: float, step: float) -> None:
        self._utility = utility
        self._min_mbps = min_mbps
        self._max_mbps = max_mbps
        self._step = step
        self.relay_price = 0.0
        self.report = FlowReport(min_mbps)

    def update(
        self,
        links: Mapping[int, LinkPrice],
        parent: FlowReport | None,
        children: Mapping[int, FlowReport],
        ceiling_mbps: float,
    ) -> FlowReport:
        rate_mbps = self.report.rate_mbps
        self.relay_price = self._next_relay_price(self.report, parent.rate_mbps) if parent else 0.0
        # Sec. V-B: a parent derives its children's new relay prices. Starting from the price that
        # each last reported keeps the two from drifting apart when a report is lost.
        relay_benefit = sum(self._next_relay_price(child, rate_mbps) for child in children.values())

        network_price = sum(link.price for link in links.values())  # Eq. 10
        data_price = self.relay_price - relay_benefit  # Eq. 11
        # Assumption A1 needs a largest rate, which is the answer to a price of 0 or less.
        max_mbps = ceiling_mbps if math.isinf(self._max_mbps) else self._max_mbps
        demand_mbps = self._utility.demand_mbps(network_price + data_price)
        rate_mbps = max(self._min_mbps, min(demand_mbps, max_mbps, MAX_MBPS))  # Eq. 15, 29
        self.report = FlowReport(rate_mbps, self.relay_price)
        return self.report

    def _next_relay_price(self, flow: FlowReport, parent_mbps: float) -> float:
        return _project(flow.bid + self._step * (flow.rate_mbps - parent_mbps))  # Eq. 22, 26


def _project(price: float) -> float:
    """The paper's [x]⁺, kept within what a message can hold."""
    return min(max(price, 0.0), MAX_FIELD)

"""A flow's rate, by dynamic programming along the tree.

A flow's surplus is what one more Mbit/s is worth to it and to the descendants that it holds
back, less their link prices. Near its present rate x, the surplus at a rate y is taken to be the
line `surplus - curvature × ln(y / x)`. A child adds its own line where that is positive, and
nothing beyond, where it wants no more. At rest a child's surplus is the paper's relay price.
"""

import math
from collections.abc import Mapping

from hostapps.protocols.overlay_price.pricing.auto.caution import Caution
from hostapps.protocols.overlay_price.pricing.auto.delegate import MOST_HEADROOM, Delegate
from hostapps.protocols.overlay_price.pricing.roles import (
    LEAST_PRICE,
    MOST_MBPS,
    MOST_PRICE,
    FlowReport,
    LinkPrice,
)
from hostapps.utility import Utility

_STEP = 0.7
"""The share of the way to the wanted rate that one update goes."""
_MOST_GROWTH = 1.5
_MOST_OVERBID = 1.25
# Shares of the most that the flow could get: the rate to start from, the growth that is always
# allowed, and the rate that stands for 0.
_FIRST_SHARE, _LEAST_GROWTH_SHARE, _LEAST_SHARE = 0.5, 0.02, 1e-9
_LEAST_CEILING_MBPS = 1e-9
_ANCHOR_WEIGHT = 0.17
_CURVATURE_MEMORY = 0.5
_LEAST_ELASTICITY = 0.3
"""An almost straight utility is treated as this bent, or its flow would leap at any price."""
_TIE_MARGIN = 1e-3
_RESOLUTION = 1e-5
_MOST_DEPTH = 1000.0
_MOST_ROOT = MOST_PRICE**0.125

Line = tuple[float, float]
"""A surplus, and its curvature."""


class Owner:
    def __init__(self, utility: Utility, min_mbps: float, max_mbps: float) -> None:
        self._utility = utility
        self._min_mbps = min_mbps
        self._max_mbps = max_mbps
        # Priced as a link of the flow's own, a maximum puts no jump in the ancestors' surplus.
        self._maximum = Delegate(LinkPrice(0.0)) if max_mbps < math.inf else None
        self._anchor_mbps = 0.0
        """A running mean of the planned rate, from which the links' slopes count."""
        self._plans_mbps = (0.0, 0.0, 0.0)
        """The latest planned rates. The links' headroom most likely answers one of them."""
        self._curvature_ratio = 0.0
        self._caution = Caution()
        self.relay_price = 0.0
        self.report = FlowReport(min_mbps, floor_mbps=min_mbps)

    def update(
        self,
        links: Mapping[int, LinkPrice],
        parent: FlowReport | None,
        children: Mapping[int, FlowReport],
        ceiling_mbps: float,
    ) -> FlowReport:
        if parent and not parent.planned_mbps:
            parent = None
        supply_mbps = parent.planned_mbps if parent else math.inf
        top_mbps = max(_LEAST_CEILING_MBPS, min(ceiling_mbps, self._max_mbps, MOST_MBPS))
        reach_mbps = max(_LEAST_CEILING_MBPS, min(top_mbps, supply_mbps))
        floor_mbps = self._min_mbps
        for child in children.values():
            floor_mbps = max(floor_mbps, min(MOST_MBPS, child.floor_mbps))
        old_mbps = self.report.planned_mbps
        self._plans_mbps = (old_mbps, *self._plans_mbps[:-1])
        if not old_mbps:
            old_mbps = self._anchor_mbps = max(floor_mbps, _FIRST_SHARE * reach_mbps)
        self._anchor_mbps += _ANCHOR_WEIGHT * (old_mbps - self._anchor_mbps)

        # The lines, over the logarithm of new rate / old rate.
        price, slope, headroom = self._network_price(links)  # Eq. 10
        marginal, bend = self._marginal_and_bend(old_mbps)
        cost = price + slope * (old_mbps - self._anchor_mbps)
        own = (marginal - cost, bend + slope * old_mbps)
        below = []
        for child in children.values():
            if child.planned_mbps:
                curvature = min(MOST_PRICE, child.curvature_root**8)
                shift = curvature * math.log(child.planned_mbps / old_mbps)
                below.append((min(MOST_PRICE, child.relay**8) + shift, curvature))

        growth = min(50.0, _zero_surplus(own, below))  # Eq. 15
        wanted_mbps = old_mbps * math.exp(growth)
        is_tied = wanted_mbps > supply_mbps * (1 + _TIE_MARGIN)
        self._caution.watch(0.0 if is_tied else max(-1.0, min(1.0, growth)))
        aim_mbps = min(wanted_mbps, _MOST_GROWTH * old_mbps + _LEAST_GROWTH_SHARE * reach_mbps)
        planned_mbps = old_mbps + _STEP * math.sqrt(self._caution.gain) * (aim_mbps - old_mbps)
        # The plan may exceed a capacity, which is how a link learns that it is wanted.
        planned_mbps = min(planned_mbps, supply_mbps, _MOST_OVERBID * top_mbps)  # Eq. 6
        planned_mbps = max(planned_mbps, floor_mbps, _LEAST_SHARE * reach_mbps)

        growth = math.log(planned_mbps / old_mbps)
        surplus, curvature = _sum_at(growth, own, below)
        surplus = min(MOST_PRICE, surplus - curvature * growth)
        if surplus < _RESOLUTION * curvature:
            surplus = 0.0
        curvature_root = min(MOST_PRICE, self._remembered(curvature / bend) * bend) ** 0.125
        group_root, depth, self.relay_price = curvature_root, 0.0, 0.0
        if parent and is_tied:
            group_root = max(curvature_root, min(_MOST_ROOT, parent.group_curvature_root))
            depth, self.relay_price = min(parent.depth + 1, _MOST_DEPTH), surplus

        # Packets follow only as much of the plan as the links have room for.
        rate_mbps = min(planned_mbps, top_mbps, min(self._plans_mbps) * headroom)
        rate_mbps = max(floor_mbps, min(rate_mbps, parent.rate_mbps) if parent else rate_mbps)
        self.report = FlowReport(
            rate_mbps, surplus**0.125, planned_mbps, floor_mbps, curvature_root, group_root, depth
        )
        return self.report

    def _network_price(self, links: Mapping[int, LinkPrice]) -> tuple[float, float, float]:
        """The route's price, its slope for each Mbit/s, and the least headroom."""
        price = slope = 0.0
        headroom = MOST_HEADROOM
        for link in links.values():
            if link.price_root:
                price += link.price_root**8
                slope += link.slope_root**8
            if link.headroom < headroom:
                headroom = link.headroom
        if self._maximum:
            link = self._maximum.update(self._max_mbps, {0: self.report})
            price += link.price_root**8
            slope += link.slope_root**8
        return min(MOST_PRICE, price), min(MOST_PRICE, slope), headroom

    def _marginal_and_bend(self, rate_mbps: float) -> Line:
        """U'(x), and -x U''(x)."""
        try:
            marginal = max(LEAST_PRICE, min(MOST_PRICE, self._utility.marginal(rate_mbps)))
            bend = min(MOST_PRICE, self._utility.curvature(rate_mbps) * rate_mbps)
        except OverflowError:
            marginal = bend = MOST_PRICE
        return marginal, max(_LEAST_ELASTICITY * marginal, bend)

    def _remembered(self, ratio: float) -> float:
        """Curvature fades slowly, as a descendant that has just come loose may soon be back."""
        faded = ratio + _CURVATURE_MEMORY * (self._curvature_ratio - ratio)
        self._curvature_ratio = min(MOST_PRICE, max(ratio, faded))
        return self._curvature_ratio


def _sum_at(growth: float, own: Line, below: list[Line]) -> Line:
    """The sum of the flow's own line and those of the children that want more."""
    surplus, curvature = own
    for child_surplus, child_curvature in below:
        if child_surplus > child_curvature * growth:
            surplus += child_surplus
            curvature += child_curvature
    return surplus, curvature


def _zero_surplus(own: Line, below: list[Line]) -> float:
    """The sum is convex, so Newton's method from the left ends, a child at a time at worst."""
    growth = own[0] / own[1]
    for _ in below:
        surplus, curvature = _sum_at(growth, own, below)
        if surplus / curvature <= growth:
            break
        growth = surplus / curvature
    return growth

"""A flow's rate, by dynamic programming along the tree.

A flow's *surplus* is what one more Mbit/s is worth to it and to the descendants that it holds
back, less their link prices. Its *curvature* is how fast the surplus falls with the logarithm of
the rate. Around the present rate x, the surplus at a rate y is modelled as a line over the
*growth* g = ln(y / x): surplus - curvature × g. A flow that wants more than its parent has is
*tied* to it. At equilibrium the surplus of a tied flow is the paper's relay price (Eq. 22).

Inputs: the sums of the prices and slopes of the route's links, the least of their headrooms, the
        parent's rates, and each child's line.
State:  the *planned* rate x, on which prices act, and the *anchor*, an EWMA of x.
Update: once a round,

            own(g)   = U'(x) - price - slope × (x - anchor) - (-x U''(x) + slope × x) × g
            total(g) = own(g) + Σ max(0, child(g))
            wanted   = x × exp(g), where total(g) = 0                               Eq. 15
            x        ← min(x + 0.7 × (wanted - x), the parent's x)                  Eq. 6
            sent     = min(x, the parent's rate sent, headroom × least of the last three x)

        The flow then reports the line of total(g) at the new x to its parent.

A child adds its line only where that is positive, because at higher rates it wants no more and so
pays nothing for more. This takes the place of the paper's iteration on relay prices.

The term slope × (rate - anchor) is a proximal term: the flow anticipates that its links will raise
their prices if it takes more. That damps its response, the more so the more links respond to it,
and vanishes at equilibrium, where x equals the anchor. Each step also goes only part of the way,
and an `OscillationDamper` shortens it if the flow oscillates. The plan may exceed a capacity, which
is how a link learns that it needs a price, but the rate sent is cut to what the links can carry.
"""

import math
from collections.abc import Iterable, Mapping

from hostapps.protocols.overlay_price.pricing.auto.damper import OscillationDamper
from hostapps.protocols.overlay_price.pricing.auto.delegate import MAX_HEADROOM, Delegate
from hostapps.protocols.overlay_price.pricing.roles import (
    MAX_MBPS,
    MAX_PRICE,
    MIN_PRICE,
    ROOT,
    FlowReport,
    LinkPrice,
)
from hostapps.utility import Utility

_STEP_SHARE = 0.7
"""The share of the way to the wanted rate that one update goes. The whole way would overshoot, as
the prices and the children's lines are a round old."""
_MAX_GROWTH_FACTOR = 1.5
"""Limits the rate that one update aims for: the lines hold only near the present rate, and links
that have no price yet need time to find one."""
_MAX_PLAN_FACTOR = 1.25
"""How far the plan may exceed the flow's ceiling. It must be above 1, or a link with one flow would
never see an excess. More raises that link's price faster, with a greater overshoot."""
_ANCHOR_WEIGHT = 0.17
"""The EWMA's weight, for a memory of about six rounds. Less damps more, but settles later."""
_MAX_ANCHOR_FACTOR = 1.2
"""The anchor is at most this times the plan, and within the ceiling. After a cut, an anchor from
before it would pull the flow back up for seconds."""
_MAX_FILL = 1.3
"""While its priced links have room, a flow may send up to this times its plan. That keeps them full
until their prices have fallen, and only a full link can be measured."""
_CURVATURE_DECAY = 0.5
"""The share of a fall in curvature that is still withheld after a round."""
_MIN_ELASTICITY = 0.3
"""The least -x U''(x) / U'(x) assumed; it is α for an α-fair utility. With an almost linear
utility, the slightest change of price would make the rate leap."""
_TIE_MARGIN = 1e-3
"""A flow is tied if it wants this share more than its parent has. Without a margin, a flow whose
own optimum is its parent's rate would flip between tied and untied."""
_DEAD_BAND = 1e-5
"""A surplus that asks for less growth than this is reported as 0, so that reports come to rest."""

# These three are shares of the *reachable* rate: the least of ceiling, maximum and parent's plan.
_INITIAL_SHARE = 0.5
"""The first plan. Higher suits a flow that has its links to itself, and lower one that shares."""
_ADDITIVE_GROWTH_SHARE = 0.02
"""Growth that is always allowed, since a factor alone would take long to lift a rate near 0."""
_MIN_RATE_SHARE = 1e-9
"""The plan that stands for 0, which has no logarithm."""

# Bounds that only keep the arithmetic finite, whatever messages arrive.
_MIN_CEILING_MBPS = 1e-9
_MAX_LOG_GROWTH = 50.0
_MAX_DEPTH = 1000.0
_MAX_ROOT = MAX_PRICE ** (1 / ROOT)

Line = tuple[float, float]
"""The surplus at growth 0, and the curvature."""


class Owner:
    """Adapts the rate of one flow, between a minimum and a maximum that may be infinite."""

    def __init__(self, utility: Utility, min_mbps: float, max_mbps: float) -> None:
        self._utility = utility
        self._min_mbps = min_mbps
        self._max_mbps = max_mbps
        self._maximum_link = Delegate(LinkPrice(0.0)) if max_mbps < math.inf else None
        """Prices the maximum as a link that only this flow uses. Clipping the rate instead would
        put a jump in the surplus of the flow's ancestors."""
        self._anchor_mbps = 0.0
        self._recent_plans_mbps = (0.0, 0.0, 0.0)
        """Messages take time, so the links' headroom may refer to any of these."""
        self._curvature_ratio = 0.0
        self._damper = OscillationDamper()
        self.relay_price = 0.0
        self.report = FlowReport(min_mbps, floor_mbps=min_mbps)

    def update(
        self,
        links: Mapping[int, LinkPrice],
        parent: FlowReport | None,
        children: Mapping[int, FlowReport],
        ceiling_mbps: float,
    ) -> FlowReport:
        """Take one step of the update law, and return the new FRR."""
        # 1. The bounds on the rate, and the state before this step.
        if parent and not parent.planned_mbps:
            parent = None  # It has not made its first plan.
        parent_mbps = parent.planned_mbps if parent else math.inf
        limit_mbps = max(_MIN_CEILING_MBPS, min(ceiling_mbps, self._max_mbps, MAX_MBPS))
        reachable_mbps = max(_MIN_CEILING_MBPS, min(limit_mbps, parent_mbps))
        floor_mbps = self._min_mbps
        for child in children.values():
            floor_mbps = max(floor_mbps, min(MAX_MBPS, child.floor_mbps))
        old_mbps = self.report.planned_mbps
        self._recent_plans_mbps = (old_mbps, *self._recent_plans_mbps[:-1])
        if not old_mbps:
            old_mbps = self._anchor_mbps = max(floor_mbps, _INITIAL_SHARE * reachable_mbps)
        self._anchor_mbps += _ANCHOR_WEIGHT * (old_mbps - self._anchor_mbps)
        self._anchor_mbps = min(self._anchor_mbps, _MAX_ANCHOR_FACTOR * old_mbps, limit_mbps)

        # 2. The lines around the old plan.
        price, slope, headroom = self._network_price(links)  # Eq. 10
        marginal, utility_curvature = self._utility_line(old_mbps)
        cost = price + slope * (old_mbps - self._anchor_mbps)
        own_line = (marginal - cost, utility_curvature + slope * old_mbps)
        child_lines = _child_lines(children.values(), old_mbps)

        # 3. The new plan: a step towards the rate at which the total surplus is 0.
        growth = min(_MAX_LOG_GROWTH, _growth_at_zero_surplus(own_line, child_lines))  # Eq. 15
        wanted_mbps = old_mbps * math.exp(growth)
        is_tied = wanted_mbps > parent_mbps * (1 + _TIE_MARGIN)
        # A tied flow only follows its parent, so its own steps cannot be what oscillates.
        self._damper.observe(0.0 if is_tied else max(-1.0, min(1.0, growth)))
        max_aim_mbps = _MAX_GROWTH_FACTOR * old_mbps + _ADDITIVE_GROWTH_SHARE * reachable_mbps
        aim_mbps = min(wanted_mbps, max_aim_mbps)
        # The square root slows a flow less than its links, so that it keeps up with their prices.
        step_share = _STEP_SHARE * math.sqrt(self._damper.gain)
        planned_mbps = old_mbps + step_share * (aim_mbps - old_mbps)
        planned_mbps = min(planned_mbps, parent_mbps, _MAX_PLAN_FACTOR * limit_mbps)  # Eq. 6
        planned_mbps = max(planned_mbps, floor_mbps, _MIN_RATE_SHARE * reachable_mbps)

        # 4. The subtree's line around the new plan, for the parent and the links.
        growth = math.log(planned_mbps / old_mbps)
        surplus, curvature = _total_line(growth, own_line, child_lines)
        surplus = min(MAX_PRICE, surplus - curvature * growth)
        if surplus < _DEAD_BAND * curvature:
            surplus = 0.0
        curvature_root = self._held_curvature(curvature, utility_curvature) ** (1 / ROOT)
        group_root, depth, self.relay_price = curvature_root, 0.0, 0.0
        if parent and is_tied:
            group_root = max(curvature_root, min(_MAX_ROOT, parent.group_curvature_root))
            depth, self.relay_price = min(parent.depth + 1, _MAX_DEPTH), surplus

        # 5. The rate to send: as much of the plan as the links have room for.
        priced = min((k.headroom for k in links.values() if k.price_root), default=1.0)
        filled_mbps = planned_mbps * max(1.0, min(_MAX_FILL, priced))
        rate_mbps = min(filled_mbps, limit_mbps, min(self._recent_plans_mbps) * headroom)
        rate_mbps = max(floor_mbps, min(rate_mbps, parent.rate_mbps) if parent else rate_mbps)
        bid = surplus ** (1 / ROOT)
        self.report = FlowReport(
            rate_mbps, bid, planned_mbps, floor_mbps, curvature_root, group_root, depth
        )
        return self.report

    def _network_price(self, links: Mapping[int, LinkPrice]) -> tuple[float, float, float]:
        """The route's total price, total slope and least headroom. Also prices the maximum."""
        price = slope = 0.0
        headroom = MAX_HEADROOM
        for link in links.values():
            if link.price_root:
                price += link.price_root**ROOT
                slope += link.slope_root**ROOT
            if link.headroom < headroom:
                headroom = link.headroom
        if self._maximum_link:
            link = self._maximum_link.update(self._max_mbps, {0: self.report})
            price += link.price_root**ROOT
            slope += link.slope_root**ROOT
        return min(MAX_PRICE, price), min(MAX_PRICE, slope), headroom

    def _utility_line(self, rate_mbps: float) -> Line:
        """The line of the marginal utility alone: U'(x), and -x U''(x)."""
        try:
            marginal = max(MIN_PRICE, min(MAX_PRICE, self._utility.marginal(rate_mbps)))
            curvature = min(MAX_PRICE, self._utility.curvature(rate_mbps) * rate_mbps)
        except OverflowError:
            marginal = curvature = MAX_PRICE
        return marginal, max(_MIN_ELASTICITY * marginal, curvature)

    def _held_curvature(self, curvature: float, utility_curvature: float) -> float:
        """The curvature to report, which follows a rise at once and a fall slowly.

        It falls when a descendant becomes untied, and that descendant may soon be tied again.
        What is held is its ratio to the utility's curvature, so a change of rate shows at once.
        """
        ratio = curvature / utility_curvature
        decayed = ratio + _CURVATURE_DECAY * (self._curvature_ratio - ratio)
        self._curvature_ratio = min(MAX_PRICE, max(ratio, decayed))
        return min(MAX_PRICE, self._curvature_ratio * utility_curvature)


def _child_lines(children: Iterable[FlowReport], rate_mbps: float) -> list[Line]:
    """The children's lines, each shifted from the child's own plan to the parent's rate."""
    lines = []
    for child in children:
        if child.planned_mbps:
            curvature = min(MAX_PRICE, child.curvature_root**ROOT)
            shift = curvature * math.log(child.planned_mbps / rate_mbps)
            lines.append((min(MAX_PRICE, child.bid**ROOT) + shift, curvature))
    return lines


def _total_line(growth: float, own_line: Line, child_lines: list[Line]) -> Line:
    """The sum of the flow's own line and those of the children that want more at this growth."""
    surplus, curvature = own_line
    for child_surplus, child_curvature in child_lines:
        if child_surplus > child_curvature * growth:
            surplus += child_surplus
            curvature += child_curvature
    return surplus, curvature


def _growth_at_zero_surplus(own_line: Line, child_lines: list[Line]) -> float:
    """Solve total(g) = 0 by Newton's method, starting from the zero of the flow's own line.

    The total is convex and piecewise linear, and the start lies to the left of its zero. So no step
    overshoots, and each either finds the zero or leaves at least one more child out of the sum.
    """
    growth = own_line[0] / own_line[1]
    for _ in child_lines:
        surplus, curvature = _total_line(growth, own_line, child_lines)
        if surplus / curvature <= growth:
            break
        growth = surplus / curvature
    return growth

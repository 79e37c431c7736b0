"""A link's price, by the method of multipliers with a damped Newton step.

Inputs: the link's capacity, and each flow's planned rate and curvature (see `owner.py`).
State:  the *base* price, which is the estimate of the link's Lagrange multiplier.
Update: once a round,

            excess      = planned load - capacity
            sensitivity = Σ planned rate / curvature      how far the load falls per unit of price
            slope       = 0.65 / sensitivity
            price       = base + slope × excess
            base        ← base + gain × slope × excess    Eq. 21, with γ = gain × slope

The Newton step, excess / sensitivity, is the change of price that would remove the excess if the
flows were linear and no other price moved. The slope is a share of it, so it has the right unit at
any scale of rates. When the excess is negative, price and base are divided instead, with the same
effect for a small change: fall = -slope × excess / base, and price = base / (1 + fall).

This is a PI controller. The proportional term, slope × excess, responds at once and vanishes at
equilibrium. The base is the integral term, and rests only when the load equals the capacity or the
base is 0, which are the paper's conditions for an optimal price. Three things keep it stable. The
base takes under a quarter of the Newton step in a round, and less where flows respond late. Flows
are told the slope and allow for it, so the links of a route do not overcorrect a flow together.
And an `OscillationDamper` lowers the gain if delay causes an oscillation all the same.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from hostapps.protocols.overlay_price.pricing.auto.damper import OscillationDamper
from hostapps.protocols.overlay_price.pricing.roles import (
    MAX_FIELD,
    MAX_PRICE,
    MIN_PRICE,
    ROOT,
    FlowReport,
    LinkPrice,
)

MAX_HEADROOM = 1.4
"""The most headroom that a link reports, and so the factor by which a rate sent may exceed the
plans that links have seen. A link with more to spare sends a constant LPU, which is suppressed."""
_NEWTON_SHARE = 0.65
"""The slope as a share of the Newton step's. A flow's curvature includes the slopes of its links,
so slopes feed back on themselves. Below 1, that of a single bottleneck converges. Above 1/2, two
links that both limit one flow steepen each other until the looser one drops its price."""
_BASE_GAIN = 0.35
"""The share of the way to the price that the base moves in a round. More settles sooner while
messages are prompt, and oscillates sooner when they are late."""
_DELAY_ROUNDS_PER_DEPTH = 1.2
"""The gain is divided by 1 + this × depth, since a tied flow responds only when the new price has
travelled up to the flow that sets its rate, and the new rate has come back down."""
_FEEDFORWARD_SHARE = 0.7
"""The share of the growth that a flow still wants which counts as load already, so that the price
rises before the link is overloaded. It is about what the flow will add in its next update."""
_MAX_PRICE_ELASTICITY = 15.0
"""Caps the slope where flows are tied: it may exceed the slope that they would get untied by this
many percent of the base for 1% of load. Their group may hardly respond to this link's price, and
the full Newton step would then be far too long for a flow that becomes untied."""
_RELEASE_FALL = 7.0
"""At a greater fall the price drops to 0, which division alone would never reach. A lower value
frees an idle link sooner, but lets a passing dip in load wipe out a price that is needed."""
_DEAD_BAND = 1e-5
"""A smaller relative excess counts as none, so that rounding in messages does not move prices."""
_MIN_TARGET_SHARE = 1e-5
"""The target as a share of the load is at least this, so a capacity of 0 divides nothing by 0."""
_NEW_CAPACITY = 0.02
"""A capacity that moves by this share resets the damper: the swings are not the price's doing."""
_IDLE = LinkPrice(0.0, headroom=MAX_HEADROOM)


class Delegate:
    """Prices one link. `last` is the LPU of the link's previous delegate, or `LinkPrice(0.0)`."""

    def __init__(self, last: LinkPrice) -> None:
        self._base = min(MAX_PRICE, last.price_root**ROOT)
        self._without_reports = _IDLE
        """The LPU while no flow reports: the previous delegate's at first, and later price 0."""
        if last.headroom:
            self._without_reports = LinkPrice(*(min(MAX_FIELD, field) for field in last))
        self._capacity_mbps = 0.0
        self._damper: OscillationDamper | None = None
        """None until the link first needs a price, which most links never do."""

    def update(self, capacity_mbps: float, flows: Mapping[int, FlowReport]) -> LinkPrice:
        """Take one step of the update law, and return the new LPU."""
        load_mbps = expected_growth_mbps = floor_mbps = 0.0
        for flow in flows.values():
            load_mbps += flow.planned_mbps
            floor_mbps += flow.floor_mbps
            if flow.bid and not flow.depth:
                # An untied flow wants to grow by the share surplus / curvature. Count at most 1.
                is_below_one = flow.bid < flow.curvature_root
                growth = (flow.bid / flow.curvature_root) ** ROOT if is_below_one else 1.0
                expected_growth_mbps += _FEEDFORWARD_SHARE * growth * flow.planned_mbps
        if not load_mbps:
            return self._without_reports
        self._without_reports = _IDLE
        headroom = min(MAX_HEADROOM, capacity_mbps / load_mbps)
        load_mbps += expected_growth_mbps
        if (
            self._damper
            and abs(capacity_mbps - self._capacity_mbps) > _NEW_CAPACITY * capacity_mbps
        ):
            self._damper = OscillationDamper()
        self._capacity_mbps = capacity_mbps
        if self._damper is None:
            if load_mbps <= capacity_mbps and not self._base:
                return _IDLE if headroom == MAX_HEADROOM else LinkPrice(0.0, headroom=headroom)
            self._damper = OscillationDamper()

        # No price can push flows below their minimums, and trying would wind up the base.
        target_mbps = max(capacity_mbps, floor_mbps, _MIN_TARGET_SHARE * load_mbps)
        excess_mbps = load_mbps - target_mbps
        if abs(excess_mbps) < _DEAD_BAND * target_mbps:
            excess_mbps = 0.0
        self._damper.observe(excess_mbps / target_mbps)
        if excess_mbps <= 0 and not self._base:
            return LinkPrice(0.0, headroom=headroom)

        response = _load_response(flows.values())
        untied_slope = _NEWTON_SHARE / response.untied_sensitivity
        max_slope = untied_slope + _MAX_PRICE_ELASTICITY * self._base / target_mbps
        slope = min(MAX_PRICE, _NEWTON_SHARE / response.sensitivity, max_slope)
        gain = _BASE_GAIN * self._damper.gain / (1 + _DELAY_ROUNDS_PER_DEPTH * response.mean_depth)
        if excess_mbps >= 0:
            price = min(MAX_PRICE, self._base + slope * excess_mbps)
            self._base += gain * (price - self._base)  # Eq. 21
        else:
            # Dividing agrees with subtracting for a small change, but cannot overshoot to 0.
            fall = -slope * excess_mbps / self._base
            if fall > _RELEASE_FALL:
                self._base = 0.0
                return LinkPrice(0.0, headroom=headroom)
            price, slope = self._base / (1 + fall), slope / (1 + fall)
            self._base /= 1 + gain * fall
        # When a flow takes one more Mbit/s, so do those that move with it.
        flow_slope = min(MAX_PRICE, slope * response.group_size)
        return LinkPrice(
            min(price, MAX_FIELD), price ** (1 / ROOT), flow_slope ** (1 / ROOT), headroom
        )


class _LoadResponse(NamedTuple):
    """How a link's load responds to its price."""

    sensitivity: float
    """The Mbit/s by which the load falls for each unit of price."""
    untied_sensitivity: float
    """The same if each flow had only its own subtree's curvature, and not that of its group."""
    group_size: float
    """How many of the flows move as one, in effect: 1 if none is tied."""
    mean_depth: float
    """The flows' depths, weighted by their sensitivities."""


def _load_response(flows: Iterable[FlowReport]) -> _LoadResponse:
    """Add up the flows' sensitivities, each of which is planned rate / curvature."""
    plain_sum = sum_if_untied = untied_sum = tied_sqrt_sum = depth_sum = 0.0
    for flow in flows:
        sensitivity = flow.planned_mbps / (flow.group_curvature_root**ROOT + MIN_PRICE)
        plain_sum += sensitivity
        sum_if_untied += flow.planned_mbps / (flow.curvature_root**ROOT + MIN_PRICE)
        if flow.depth:
            depth_sum += flow.depth * sensitivity
            tied_sqrt_sum += math.sqrt(sensitivity)
        else:
            untied_sum += sensitivity
    if not plain_sum or not sum_if_untied:  # Underflow: the load does not respond at all.
        return _LoadResponse(1 / MAX_PRICE, 1 / MAX_PRICE, 1.0, 0.0)
    # Assume the worst case, that all tied flows follow one ancestor. With n of them, that ancestor
    # pays the price n times and its rate counts n times: n² times the sensitivity of one flow.
    total = untied_sum + tied_sqrt_sum * tied_sqrt_sum
    group_size = total / plain_sum
    return _LoadResponse(total, sum_if_untied * group_size, group_size, depth_sum / plain_sum)

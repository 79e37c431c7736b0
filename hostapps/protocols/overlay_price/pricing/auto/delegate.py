"""A link's price, by the method of multipliers: price = base + slope × excess load.

The base follows the price, as Eq. 21 does with γ = gain × slope. The slope is a share of the
Newton step, so it needs no constant with a unit.
"""

import math
from collections.abc import Iterable, Mapping

from hostapps.protocols.overlay_price.pricing.auto.caution import Caution
from hostapps.protocols.overlay_price.pricing.roles import (
    LARGEST_FIELD,
    LEAST_PRICE,
    MOST_PRICE,
    FlowReport,
    LinkPrice,
)

MOST_HEADROOM = 1.4
_NEWTON_SHARE = 0.65
"""Above 1/2, so that two links that pull at one flow steepen each other until one gives way."""
_GAIN = 0.35
_DEPTH_ROUNDS = 1.2
_FORESIGHT = 0.7
"""The share of a flow's intended growth that counts as load already."""
_STEEPEST = 15.0
"""Limits that steepening: the price changes by about this many percent for 1% of load."""
_RELEASE = 7.0
"""A price that the spare capacity would cancel this many times over drops to 0."""
_RESOLUTION = 1e-5
_IDLE = LinkPrice(0.0, headroom=MOST_HEADROOM)


class Delegate:
    def __init__(self, last: LinkPrice) -> None:
        self._base = min(MOST_PRICE, last.price_root**8)
        self._unheard = _IDLE
        """What to say until a flow is heard from."""
        if last.headroom:
            self._unheard = LinkPrice(*(min(LARGEST_FIELD, field) for field in last))
        self._caution: Caution | None = None

    def update(self, capacity_mbps: float, flows: Mapping[int, FlowReport]) -> LinkPrice:
        load_mbps = coming_mbps = floor_mbps = 0.0
        for flow in flows.values():
            load_mbps += flow.planned_mbps
            floor_mbps += flow.floor_mbps
            if flow.relay and not flow.depth:
                is_near = flow.relay < flow.curvature_root
                growth = (flow.relay / flow.curvature_root) ** 8 if is_near else 1.0
                coming_mbps += _FORESIGHT * growth * flow.planned_mbps
        if not load_mbps:
            return self._unheard
        self._unheard = _IDLE
        headroom = min(MOST_HEADROOM, capacity_mbps / load_mbps)
        load_mbps += coming_mbps
        if self._caution is None:
            if load_mbps <= capacity_mbps and not self._base:
                return _IDLE if headroom == MOST_HEADROOM else LinkPrice(0.0, headroom=headroom)
            self._caution = Caution()

        # No price can push flows below their minimums, so none should try.
        target_mbps = max(capacity_mbps, floor_mbps, _RESOLUTION * load_mbps)
        excess_mbps = load_mbps - target_mbps
        if abs(excess_mbps) < _RESOLUTION * target_mbps:
            excess_mbps = 0.0
        self._caution.watch(excess_mbps / target_mbps)
        if excess_mbps <= 0 and not self._base:
            return LinkPrice(0.0, headroom=headroom)

        response, most_response, together, depth = _responses(flows.values())
        steepest = _NEWTON_SHARE / most_response + _STEEPEST * self._base / target_mbps
        slope = min(MOST_PRICE, _NEWTON_SHARE / response, steepest)
        # A flow tied to an ancestor answers only when the news has gone up and come back down.
        gain = _GAIN * self._caution.gain / (1 + _DEPTH_ROUNDS * depth)
        if excess_mbps >= 0:
            price = min(MOST_PRICE, self._base + slope * excess_mbps)
            self._base += gain * (price - self._base)
        else:
            # Dividing agrees with subtracting for a small change, but cannot overshoot to 0.
            fall = -slope * excess_mbps / self._base
            if fall > _RELEASE:
                self._base = 0.0
                return LinkPrice(0.0, headroom=headroom)
            price, slope = self._base / (1 + fall), slope / (1 + fall)
            self._base /= 1 + gain * fall
        shown = min(price, LARGEST_FIELD)
        return LinkPrice(shown, price**0.125, min(MOST_PRICE, slope * together) ** 0.125, headroom)


def _responses(flows: Iterable[FlowReport]) -> tuple[float, float, float, float]:
    """How the load answers the price, in Mbit/s for each unit of price.

    Gives the response now; the response if every flow came loose from its parent; how many flows
    move as one; and the flows' mean depth, weighted by their responses.
    """
    apart = loose = free = tied_root = depth = 0.0
    for flow in flows:
        response = flow.planned_mbps / (flow.group_curvature_root**8 + LEAST_PRICE)
        apart += response
        loose += flow.planned_mbps / (flow.curvature_root**8 + LEAST_PRICE)
        if flow.depth:
            depth += flow.depth * response
            tied_root += math.sqrt(response)
        else:
            free += response
    # Tied flows may all follow one ancestor. Then n of them answer n² times as much as one.
    response = free + tied_root * tied_root
    if not apart or not loose:
        return 1 / MOST_PRICE, 1 / MOST_PRICE, 1.0, 0.0
    return response, loose * (response / apart), response / apart, depth / apart

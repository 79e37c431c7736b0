"""Prices and rates without a step size."""

import math
from collections.abc import Mapping

from hostapps.protocols.overlay_price.pricing.roles import LARGEST_FIELD, FlowReport, LinkPrice
from hostapps.utility import Utility

_FREE = LinkPrice(0.0)


class Delegate:
    def __init__(self, last: LinkPrice) -> None:
        self._base = last.price_root**8
        self._slope = 0.0

    def update(self, capacity_mbps: float, flows: Mapping[int, FlowReport]) -> LinkPrice:
        active = [flow for flow in flows.values() if flow.planned_mbps > 0]
        excess = sum(flow.planned_mbps for flow in active) - capacity_mbps
        if not active or (excess <= 0 and self._base == 0):
            return _FREE
        each = [flow.stiffness_root**-8 for flow in active]
        tied = sum(math.sqrt(s) for s, f in zip(each, active, strict=True) if f.depth)
        total = tied**2 + sum(s for s, f in zip(each, active, strict=True) if not f.depth)
        together = total / sum(each)
        depth = sum(s * f.depth for s, f in zip(each, active, strict=True)) / sum(each)
        safe = 0.5 / (together * sum(flow.curvature_root**-8 for flow in active))
        most = min(self._slope * 1.2, safe + 30 * self._base / max(capacity_mbps, 1e-9))
        self._slope = slope = min(0.5 / total, max(safe, most))
        gain = 0.22 / (1 + 0.5 * depth)
        if excess < 0:
            fall = -slope * excess / self._base
            if fall > 10:
                self._base = 0.0
                return _FREE
            price = self._base / (1 + fall)
            self._base /= 1 + gain * fall
            slope /= 1 + fall
        else:
            price = self._base + slope * excess
            self._base = min(self._base + gain * slope * excess, 1e100)
        return LinkPrice(min(price, LARGEST_FIELD), price**0.125, (slope * together) ** 0.125)


class Owner:
    def __init__(self, utility: Utility, min_mbps: float, max_mbps: float) -> None:
        self._utility = utility
        self._min_mbps = min_mbps
        self._max_mbps = max_mbps
        self._limit = Delegate(_FREE)
        self.relay_price = 0.0
        self.report = FlowReport(min_mbps, floor_mbps=min_mbps)

    def update(
        self,
        links: Mapping[int, LinkPrice],
        parent: FlowReport | None,
        children: Mapping[int, FlowReport],
        ceiling_mbps: float,
    ) -> FlowReport:
        utility = self._utility
        prices = [*links.values(), self._limit.update(self._max_mbps, {0: self.report})]
        price = sum(link.price_root**8 for link in prices)
        slope = sum(link.slope_root**8 for link in prices)
        top = max(min(ceiling_mbps, self._max_mbps), 1e-6)
        supply = parent.planned_mbps if parent and parent.planned_mbps else math.inf
        reach = min(top, supply)
        floor = max([self._min_mbps, *(child.floor_mbps for child in children.values())])
        rate = self.report.planned_mbps or max(floor, 0.05 * reach)
        ratio = slope / utility.curvature(rate)
        own = (1 + ratio, price + ratio * utility.marginal(rate))
        lines = []
        for child in children.values():
            if child.planned_mbps:
                a = child.curvature_root**8 / utility.curvature(child.planned_mbps)
                lines.append((a, a * utility.marginal(child.planned_mbps) - child.relay**8))

        def line(t: float) -> tuple[float, float]:
            on = [own, *((a, b) for a, b in lines if a * t > b)]
            return sum(a for a, _ in on), sum(b for _, b in on)

        t = math.inf
        while True:
            a, b = line(t)
            if b / a >= t:
                break
            t = b / a
        wanted = utility.demand_mbps(t)
        rate += 0.35 * (min(wanted, rate * 1.7 + 0.02 * reach) - rate)
        rate = max(floor, 1e-9 * reach, min(rate, supply, max(2 * top, 1.1 * floor)))
        t = utility.marginal(rate)
        a, b = line(t)
        curvature = (a * utility.curvature(rate)) ** 0.125
        surplus = max(0.0, a * t - b)
        stiffness, depth, self.relay_price = curvature, 0.0, 0.0
        if parent and parent.planned_mbps and wanted >= supply:
            stiffness, depth = max(curvature, parent.stiffness_root), parent.depth + 1
            self.relay_price = surplus
        sent = max(floor, min(rate, top, parent.rate_mbps if parent else rate))
        self.report = FlowReport(sent, surplus**0.125, rate, floor, curvature, stiffness, depth)
        return self.report

"""A receiver's utility: a name, or an object from Python, which a file can only mention."""

import math
from dataclasses import dataclass
from itertools import pairwise

from hostapps.utility import Utility
from topologies.entries.base import describe, parse_word
from topologies.errors import EntryError, suggestion_or_list

UTILITY_NAMES = ("log", "log1p", "min-delay", "alpha-fair")
MENTION = "python:"
"""Starts the class name that stands for an object in a saved scenario. It is never imported."""


def parse_utility(value: object) -> str | Utility:
    if isinstance(value, Utility):
        return value
    if not isinstance(value, str):
        raise ValueError(f"expected a utility's name or a Utility instance, not {describe(value)}")
    if value.startswith(MENTION):
        return str(value)
    if (name := str(parse_word(value))) not in UTILITY_NAMES:
        raise ValueError(f"unknown utility {value!r}{suggestion_or_list(name, UTILITY_NAMES)}")
    return name


def spell_utility(utility: str | Utility) -> str:
    if isinstance(utility, str):
        return utility
    return f"{MENTION}{type(utility).__module__}.{type(utility).__qualname__}"


def check_shape(utility: Utility, min_mbps: float, max_mbps: float) -> None:
    """Spot-check what the optimum relies on, at a few rates that the receiver may get."""
    span_mbps = min(max_mbps - min_mbps, 4.0)
    if span_mbps < 1e-3 * min_mbps:
        return
    rates = [min_mbps + span_mbps * share for share in (0.1, 0.3, 0.9)]
    for rate in rates:
        marginal, step = utility.marginal(rate), span_mbps * 1e-4
        slope = (utility.value(rate + step) - utility.value(rate - step)) / (2 * step)
        if not marginal > 0:
            raise EntryError(f"must increase, but marginal({rate:g}) is {marginal:g}", "utility")
        if not math.isclose(slope, marginal, rel_tol=0.01, abs_tol=1e-9):
            cause = f"marginal({rate:g}) is {marginal:g}, but the slope of value() is {slope:g}"
            raise EntryError(cause, "utility")
    for low, high in pairwise(rates):
        if utility.marginal(high) >= utility.marginal(low):
            cause = f"must be strictly concave, but marginal() does not fall from {low:g}"
            raise EntryError(f"{cause} to {high:g} Mbit/s", "utility")


@dataclass(frozen=True)
class Weighted(Utility):
    utility: Utility
    weight: float

    def value(self, rate_mbps: float) -> float:
        return self.weight * self.utility.value(rate_mbps)

    def marginal(self, rate_mbps: float) -> float:
        return self.weight * self.utility.marginal(rate_mbps)

    def curvature(self, rate_mbps: float) -> float:
        return self.weight * self.utility.curvature(rate_mbps)

    def demand_mbps(self, price: float) -> float:
        return self.utility.demand_mbps(price / self.weight)

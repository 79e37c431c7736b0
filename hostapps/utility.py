"""Utility functions: what a rate in Mbit/s is worth to a receiver."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

_RELATIVE_STEP = 1e-5
"""The step of a central difference, whose error is least near the cube root of float precision."""
_DEMAND_RANGE_MBPS = (1e-9, 1e9)
"""Where a demand is searched for: from next to nothing up to the highest rate of a scenario."""
_BISECTIONS = 60
"""Each halves `_DEMAND_RANGE_MBPS` on a log scale, and this many reach a float's precision."""


class Utility(ABC):
    """What a rate is worth to a receiver: an increasing, strictly concave function U(x).

    The rate x is in Mbit/s. A subclass defines `value` and `marginal`. The other two methods are
    then computed numerically; override them where a closed form is known.
    """

    @abstractmethod
    def value(self, rate_mbps: float) -> float:
        """The utility U(x) of a rate."""

    @abstractmethod
    def marginal(self, rate_mbps: float) -> float:
        """The marginal utility U'(x): the price per Mbit/s at which a receiver wants this rate."""

    def curvature(self, rate_mbps: float) -> float:
        """-U''(x), which is positive: how fast the marginal utility falls as the rate grows."""
        step = rate_mbps * _RELATIVE_STEP
        return (self.marginal(rate_mbps - step) - self.marginal(rate_mbps + step)) / (2 * step)

    def demand_mbps(self, price: float) -> float:
        """The rate x that a receiver wants at a price per Mbit/s: the one with U'(x) = `price`.

        It maximizes U(x) - price × x, and is infinite at a price of zero or less. The receiver's
        minimum and maximum rates are not applied.
        """
        if price <= 0:
            return math.inf
        low, high = _DEMAND_RANGE_MBPS
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.marginal(middle) > price else (low, middle)
        return low


@dataclass(frozen=True)
class AlphaFair(Utility):
    """The α-fair utilities of Mo and Walrand: U'(x) = weight × (x + shift)^-α.

    Attributes:
        alpha: 1 gives log utility and proportional fairness, and 2 minimum potential delay. As it
            grows, the optimum tends to max-min fairness.
        weight: A factor on the whole utility.
        shift_mbps: Added to the rate. If it is positive, U and U' are finite at a rate of 0.
    """

    alpha: float = 1.0
    weight: float = 1.0
    shift_mbps: float = 0.0

    def value(self, rate_mbps: float) -> float:
        shifted = rate_mbps + self.shift_mbps
        if shifted <= 0:
            return -math.inf if self.alpha >= 1 else 0.0
        if self.alpha == 1:
            return self.weight * math.log(shifted)
        return self.weight * math.pow(shifted, 1 - self.alpha) / (1 - self.alpha)

    def marginal(self, rate_mbps: float) -> float:
        shifted = rate_mbps + self.shift_mbps
        return self.weight * math.pow(shifted, -self.alpha) if shifted > 0 else math.inf

    def curvature(self, rate_mbps: float) -> float:
        shifted = rate_mbps + self.shift_mbps
        return self.alpha * self.marginal(rate_mbps) / shifted if shifted > 0 else math.inf

    def demand_mbps(self, price: float) -> float:
        if price <= 0:
            return math.inf
        try:
            return max(0.0, math.pow(self.weight / price, 1 / self.alpha) - self.shift_mbps)
        except OverflowError:
            return math.inf

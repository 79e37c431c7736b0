"""Utility functions: what a rate in Mbit/s is worth to a receiver."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass


class Utility(ABC):
    """An increasing, strictly concave function U of the rate."""

    @abstractmethod
    def value(self, rate_mbps: float) -> float:
        """U(x)."""

    @abstractmethod
    def marginal(self, rate_mbps: float) -> float:
        """U'(x)."""

    def curvature(self, rate_mbps: float) -> float:
        """-U''(x), which is positive."""
        step = rate_mbps * 1e-5
        return (self.marginal(rate_mbps - step) - self.marginal(rate_mbps + step)) / (2 * step)

    def demand_mbps(self, price: float) -> float:
        """The rate at which U' equals `price`; infinite at a price of zero or less."""
        if price <= 0:
            return math.inf
        low, high = 1e-9, 1e9
        for _ in range(60):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.marginal(middle) > price else (low, middle)
        return low


@dataclass(frozen=True)
class AlphaFair(Utility):
    """U'(x) = weight (x + shift)^-α. α = 1 is log, and α = 2 minimum potential delay."""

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

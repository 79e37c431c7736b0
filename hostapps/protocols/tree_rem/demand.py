"""What the stream is worth to any number of receivers, in a fixed number of bytes.

The paper gives all receivers one utility, so their count is enough. Here they may differ: each
reports its marginal utility at the present rate and the exponent α with which that falls, and
routers add these up. The sum is exact at that rate, and at every rate if all share one α.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hostapps.agent import Subscription
from hostapps.protocols.tree_rem.options import TreeRemOptions

# Far enough inside the range of the wire's floats that sums and ratios stay inside it too.
_LEAST_PRICE, _MOST_PRICE = 1e-140, 1e140
# Powers of two, which a single-precision field holds exactly.
_LEAST_ALPHA, _MOST_ALPHA = 2.0**-20, 2.0**20
LEAST_MBPS, MOST_MBPS = 2.0**-20, 2.0**24
_MOST_RECEIVERS = 0xFFFFFFFF


def is_usable(rate_mbps: float, price: float, alpha: float) -> bool:
    return (
        LEAST_MBPS <= rate_mbps <= MOST_MBPS
        and _LEAST_PRICE <= price <= _MOST_PRICE
        and _LEAST_ALPHA <= alpha <= _MOST_ALPHA
    )


def clip(value: float, low: float, high: float) -> float:
    return max(low, min(high, value))


def _usable_price(price: float) -> float:
    return clip(price, _LEAST_PRICE, _MOST_PRICE)


def _power(base: float, exponent: float) -> float:
    return math.exp(clip(exponent * math.log(base), -700, 700))


class Demand(NamedTuple):
    """U'(x) = marginal × (x / rate_mbps)^-α, for x from `min_mbps` to `max_mbps`."""

    receivers: int
    rate_mbps: float
    marginal: float
    alpha: float
    min_mbps: float
    max_mbps: float

    @classmethod
    def of_receiver(cls, subscription: Subscription, rate_mbps: float) -> "Demand":
        utility = subscription.utility
        try:
            marginal = _usable_price(utility.marginal(rate_mbps))
            alpha = rate_mbps * utility.curvature(rate_mbps) / utility.marginal(rate_mbps)
        except (OverflowError, ZeroDivisionError):
            marginal, alpha = _MOST_PRICE if rate_mbps < 1 else _LEAST_PRICE, 1.0
        min_mbps = min(subscription.min_mbps, MOST_MBPS)
        max_mbps = clip(subscription.max_mbps, LEAST_MBPS, MOST_MBPS)
        return cls(
            1, rate_mbps, marginal, clip(alpha, _LEAST_ALPHA, _MOST_ALPHA), min_mbps, max_mbps
        )

    @classmethod
    def total(cls, parts: Sequence["Demand"]) -> "Demand":
        """The sum of utilities (Eq. 23), stated at the rate of the first part."""
        rate_mbps = parts[0].rate_mbps
        marginals = [part.marginal_at(rate_mbps) for part in parts]
        marginal = sum(marginals)
        return cls(
            min(sum(part.receivers for part in parts), _MOST_RECEIVERS),
            rate_mbps,
            _usable_price(marginal),
            sum(m * part.alpha for m, part in zip(marginals, parts, strict=True)) / marginal,
            max(part.min_mbps for part in parts),
            min(part.max_mbps for part in parts),
        )

    def of_session(self, options: TreeRemOptions) -> "Demand":
        """From the sum over all receivers, the session's utility. One receiver is unicast."""
        if self.receivers == 1:
            return self
        if options.session_utility == "receiver":
            factor = options.kappa  # Eq. 25
        else:
            factor = options.kappa / self.receivers  # Eq. 24
        return self._replace(marginal=_usable_price(factor * self.marginal))

    def marginal_at(self, rate_mbps: float) -> float:
        return _usable_price(self.marginal * _power(rate_mbps / self.rate_mbps, -self.alpha))

    def rate_at_mbps(self, price: float) -> float:
        """U'⁻¹(price), before the bounds."""
        return self.rate_mbps * _power(self.marginal / _usable_price(price), 1 / self.alpha)

    def is_usable(self) -> bool:
        return (
            self.receivers > 0
            and is_usable(self.rate_mbps, self.marginal, self.alpha)
            and 0 <= self.min_mbps <= MOST_MBPS
            and self.max_mbps >= LEAST_MBPS
        )

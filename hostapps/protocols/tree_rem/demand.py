"""The summed utility of any number of receivers, in a fixed number of bytes.

The paper gives all receivers one utility, so their count is enough. Here they may differ: each
reports its marginal utility at the present rate and the exponent α with which that falls, and
routers add these up. The sum is exact at that rate, and at every rate if all share one α.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hostapps.agent import Subscription
from hostapps.protocols.tree_rem.options import TreeRemOptions

# Prices travel as doubles. The product or ratio of two in this range still fits in one.
_MIN_PRICE = 1e-140
_MAX_PRICE = 1e140
# Exponents and rates travel in single precision. Their bounds lie far outside any real value, and
# are powers of two so that a value at a bound is not rounded out of range on the wire.
_MIN_ALPHA = 2.0**-20
_MAX_ALPHA = 2.0**20
MIN_MBPS = 2.0**-20
MAX_MBPS = 2.0**24
_MAX_RECEIVERS = 0xFFFFFFFF  # The field has 32 bits.
_MAX_EXPONENT = 700  # math.exp overflows from about 710.


def is_in_range(rate_mbps: float, price: float, alpha: float) -> bool:
    """Whether values from a packet are safe to compute with. NaN is not."""
    return (
        MIN_MBPS <= rate_mbps <= MAX_MBPS
        and _MIN_PRICE <= price <= _MAX_PRICE
        and _MIN_ALPHA <= alpha <= _MAX_ALPHA
    )


def clip(value: float, low: float, high: float) -> float:
    return max(low, min(high, value))


def _clip_price(price: float) -> float:
    return clip(price, _MIN_PRICE, _MAX_PRICE)


def _power(base: float, exponent: float) -> float:
    """`base ** exponent`, held finite and above zero."""
    return math.exp(clip(exponent * math.log(base), -_MAX_EXPONENT, _MAX_EXPONENT))


class Demand(NamedTuple):
    """The marginal utility of a set of receivers: U'(x) = marginal × (x / rate_mbps)^−α.

    Attributes:
        receivers: How many receivers are in the set.
        rate_mbps: The rate at which `marginal` and `alpha` were taken.
        marginal: U' at that rate, which is a price.
        alpha: −x U''(x) / U'(x) at that rate: 1 for a log utility, 2 for minimum delay.
        min_mbps: The greatest of the receivers' minimum rates.
        max_mbps: The least of their maximum rates.
    """

    receivers: int
    rate_mbps: float
    marginal: float
    alpha: float
    min_mbps: float
    max_mbps: float

    @classmethod
    def of_receiver(cls, subscription: Subscription, rate_mbps: float) -> "Demand":
        """One receiver's demand, fitted to its utility at `rate_mbps`."""
        utility = subscription.utility
        try:
            marginal = _clip_price(utility.marginal(rate_mbps))
            alpha = rate_mbps * utility.curvature(rate_mbps) / utility.marginal(rate_mbps)
        except (OverflowError, ZeroDivisionError):
            marginal, alpha = _MAX_PRICE if rate_mbps < 1 else _MIN_PRICE, 1.0
        min_mbps = min(subscription.min_mbps, MAX_MBPS)
        max_mbps = clip(subscription.max_mbps, MIN_MBPS, MAX_MBPS)
        return cls(1, rate_mbps, marginal, clip(alpha, _MIN_ALPHA, _MAX_ALPHA), min_mbps, max_mbps)

    @classmethod
    def total(cls, parts: Sequence["Demand"]) -> "Demand":
        """The sum of utilities (Eq. 23), stated at the rate of the first part."""
        rate_mbps = parts[0].rate_mbps
        marginals = [part.marginal_at(rate_mbps) for part in parts]
        marginal = sum(marginals)
        return cls(
            min(sum(part.receivers for part in parts), _MAX_RECEIVERS),
            rate_mbps,
            _clip_price(marginal),
            sum(m * part.alpha for m, part in zip(marginals, parts, strict=True)) / marginal,
            max(part.min_mbps for part in parts),
            min(part.max_mbps for part in parts),
        )

    def of_session(self, options: TreeRemOptions) -> "Demand":
        """Turn the sum over all receivers into the session's utility.

        A session with one receiver is unicast, and κ does not apply to it.
        """
        if self.receivers == 1:
            return self
        if options.session_utility == "receiver":
            factor = options.kappa  # Eq. 25
        else:
            factor = options.kappa / self.receivers  # Eq. 24
        return self._replace(marginal=_clip_price(factor * self.marginal))

    def marginal_at(self, rate_mbps: float) -> float:
        """U'(rate_mbps)."""
        return _clip_price(self.marginal * _power(rate_mbps / self.rate_mbps, -self.alpha))

    def rate_at_mbps(self, price: float) -> float:
        """U'⁻¹(price), not yet clipped to `min_mbps` and `max_mbps`."""
        return self.rate_mbps * _power(self.marginal / _clip_price(price), 1 / self.alpha)

    def is_in_range(self) -> bool:
        """Whether a demand read from a report is safe to compute with."""
        return (
            self.receivers > 0
            and is_in_range(self.rate_mbps, self.marginal, self.alpha)
            and 0 <= self.min_mbps <= MAX_MBPS
            and self.max_mbps >= MIN_MBPS
        )

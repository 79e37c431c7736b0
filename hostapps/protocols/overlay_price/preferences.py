"""A receiver's utility in a form that can be sent, since its flow's owner may be the sender."""

import math

from hostapps.agent import Subscription
from hostapps.protocols.overlay_price.notices import Preference
from hostapps.utility import AlphaFair, Utility

_LOWEST_MBPS = 1e-4
_POINTS_PER_DECADE = 16
_POINTS = 10 * _POINTS_PER_DECADE + 1


class _Tabulated(Utility):
    """U' as a power law between points that are spaced evenly on a log scale."""

    def __init__(self, log_marginals: tuple[float, ...]) -> None:
        self._logs = log_marginals

    def value(self, rate_mbps: float) -> float:
        """Relative to U(1), by the midpoint rule in log x."""
        step = math.log(rate_mbps) / 256
        rates = (math.exp((index + 0.5) * step) for index in range(256))
        return sum(self.marginal(rate) * rate for rate in rates) * step

    def marginal(self, rate_mbps: float) -> float:
        place = math.log10(max(rate_mbps, 1e-12) / _LOWEST_MBPS) * _POINTS_PER_DECADE
        index = min(max(int(place), 0), len(self._logs) - 2)
        below, above = self._logs[index : index + 2]
        return math.exp(below + (above - below) * (place - index))


def preference_of(subscription: Subscription) -> Preference:
    utility = subscription.utility
    max_mbps = min(subscription.max_mbps, sum(subscription.layers_mbps) or math.inf)
    limits = subscription.min_mbps, max_mbps if math.isfinite(max_mbps) else None
    if type(utility) is AlphaFair:
        return Preference((utility.alpha, utility.weight, utility.shift_mbps), (), *limits)
    rates = (_LOWEST_MBPS * 10 ** (index / _POINTS_PER_DECADE) for index in range(_POINTS))
    logs = tuple(round(math.log(max(utility.marginal(rate), 1e-300)), 6) for rate in rates)
    return Preference(None, logs, *limits)


def utility_of(preference: Preference) -> Utility:
    if preference.alpha_fair:
        return AlphaFair(*preference.alpha_fair)
    return _Tabulated(preference.log_marginals)

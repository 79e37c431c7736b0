"""A receiver's utility in a form that can be sent, since its flow's owner may be the sender.

An α-fair utility travels as its three parameters. Any other is code, which cannot travel, so it is
sent as a table of ln U'(x) at rates that are evenly spaced on a log scale.
"""

import math

from hostapps.agent import Subscription
from hostapps.protocols.overlay_price.notices import Preference
from hostapps.utility import AlphaFair, Utility

_MIN_TABLE_MBPS = 1e-4
_DECADES = 10
"""The table covers 100 bit/s to 1 Tbit/s. Beyond that its first or last piece is extended."""
_POINTS_PER_DECADE = 16
"""Points are 15% apart. More would follow a sharp bend better, and make notices longer."""
_POINTS = _DECADES * _POINTS_PER_DECADE + 1
_LOG_DECIMALS = 6
"""Keeps the JSON short, and U' exact to one part in a million."""
_INTEGRATION_STEPS = 256
"""For U itself, which sets no rate and so need not be very exact."""
# Floors for values whose logarithm is taken.
_MIN_RATE_MBPS = 1e-12
_MIN_MARGINAL = 1e-300


class _TabulatedUtility(Utility):
    """A utility whose U' is interpolated from the table, as a power law between two points."""

    def __init__(self, log_marginals: tuple[float, ...]) -> None:
        self._logs = log_marginals

    def value(self, rate_mbps: float) -> float:
        """U(x) - U(1), by the midpoint rule in log x."""
        step = math.log(rate_mbps) / _INTEGRATION_STEPS
        rates = (math.exp((index + 0.5) * step) for index in range(_INTEGRATION_STEPS))
        return sum(self.marginal(rate) * rate for rate in rates) * step

    def marginal(self, rate_mbps: float) -> float:
        place = math.log10(max(rate_mbps, _MIN_RATE_MBPS) / _MIN_TABLE_MBPS) * _POINTS_PER_DECADE
        index = min(max(int(place), 0), len(self._logs) - 2)
        below, above = self._logs[index : index + 2]
        return math.exp(below + (above - below) * (place - index))


def preference_of(subscription: Subscription) -> Preference:
    """Encode a receiver's utility and range of rates. The sum of its layers caps the maximum."""
    utility = subscription.utility
    max_mbps = min(subscription.max_mbps, sum(subscription.layers_mbps) or math.inf)
    limits = subscription.min_mbps, max_mbps if math.isfinite(max_mbps) else None
    if type(utility) is AlphaFair:
        return Preference((utility.alpha, utility.weight, utility.shift_mbps), (), *limits)
    rates = (_MIN_TABLE_MBPS * 10 ** (index / _POINTS_PER_DECADE) for index in range(_POINTS))
    marginals = (max(utility.marginal(rate), _MIN_MARGINAL) for rate in rates)
    logs = tuple(round(math.log(marginal), _LOG_DECIMALS) for marginal in marginals)
    return Preference(None, logs, *limits)


def utility_of(preference: Preference) -> Utility:
    """Decode the utility that `preference_of` encoded."""
    if preference.alpha_fair:
        return AlphaFair(*preference.alpha_fair)
    return _TabulatedUtility(preference.log_marginals)

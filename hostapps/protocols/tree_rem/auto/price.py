"""A link's price under `tuning: auto`: Eq. 17 as a proportional-integral (PI) controller.

Inputs: the capacity available, and each session's `SourceState`. State: the integral term I,
which is the price in the steady state, and a gain boost b. Kp and Ki are constant gains, and a
session's rate goes as its price to the power −1/α. Every Δt seconds:

    e = load − capacity              the excess load
    S = Σ rate / (α × price)         the sensitivity: how far the load falls per unit of price
    T = the sessions' mean response time, weighted by their terms of S

    I     ← I + Ki × b × (e / S) × (Δt / T)
    price = I + Kp × (e / S)

Eq. 17 is the integral term alone, with a constant γ. Here e / S is Newton's step, the change of
price that would remove the excess. Dividing by S and T leaves a loop whose gain is about 1 and
whose delay is about 1, at any scale of rates, prices and round trips. Linearized, such a loop is
stable with Kp = 0.5 and Ki = 0.9 even if all of T is pure delay. The boost b goes beyond that, so
it rises above 1 only while e keeps its sign, which in an oscillation it does not.

Far from the optimum, three corrections apply: `_linearized_excess_mbps` for the curve of the
demand, `_predicted_rate_mbps` for feedback that is still under way, and the sources' `pent_up`.
"""

import math
from collections.abc import Collection

from hostapps.protocols.tree_rem.demand import clip
from hostapps.protocols.tree_rem.packets import SourceState

UPDATE_S = 0.05
"""Δt, the time between price updates. It is under the shortest round, so it adds little delay."""
_MAX_INTERVAL_S = 2 * UPDATE_S
"""A late timer counts as no longer than this, or a stall of the machine would jolt the price."""
OVERLOAD_RATIO = 1.15
"""A load of this many times the capacity is an overload, and no longer a small error."""

_PROPORTIONAL_GAIN = 0.5
"""Kp, the fraction of the excess corrected at once. From 1 up, a delayed loop is unstable."""
_INTEGRAL_GAIN = 0.9
"""Ki, the fraction corrected in each response time. A higher Ki is faster, and overshoots more."""
_MAX_PRICE_UNITS = 8.0
"""Anti-windup. At this many times `price_unit` a link marks 99.97% of a session's packets, so a
higher price would signal nothing more, and would only have to be undone."""

_PREDICTION_RESPONSES = 3.0
"""The response times after which sessions are taken to know a price: an EWMA's time constant."""
_PREDICTION_MARGIN = 1.05
"""A dead band: a predicted fall of under 5% is ignored, so the steady state has no bias."""
_MIN_PREDICTED_FRACTION = 1e-6
"""Keeps the predicted load above zero, since it is divided by."""

_TREND_RESPONSES = 1.0
"""The time constant of the moving averages (EWMAs) of e and |e|, in response times. A longer one
would notice a lasting excess later, and a shorter one would mistake half an oscillation for one."""
_SAME_SIGN_FRACTION = 0.9
"""The excess has kept its sign if its EWMA is over this fraction of the EWMA of its size."""
_MAX_BOOST = 4.0
"""A higher boost moves a price between links sooner, and overshoots more when it arrives."""
# The exponential rates of the boost, per response time. It falls faster than it rises, because
# too much gain causes oscillation, and too little only delay.
_BOOST_GROWTH = 0.5
_BOOST_DECAY = 1.5

_MAX_LINEARIZATION_FACTOR = 4.0
"""Linearizing enlarges an excess at most this many times. It is exponential in α, so with a large
α a brief overload would otherwise raise the price by orders of magnitude."""
_MAX_LOAD_RATIO = 100  # Keeps load / capacity finite when other traffic leaves no capacity.
_MAX_EXPONENT = 100  # Keeps the power from overflowing.


class PriceController:
    """The PI controller of one link. The module's docstring has its update law."""

    def __init__(self) -> None:
        self.integral = 0.0
        self._lagged_integral = 0.0
        self._boost = 1.0
        self._mean_excess_mbps = self._mean_abs_excess_mbps = 0.0

    def step(
        self, sessions: Collection[SourceState], available_mbps: float, interval_s: float
    ) -> float:
        """Advance by `interval_s`, and return the new price."""
        interval_s = min(interval_s, _MAX_INTERVAL_S)
        load_mbps = elastic_mbps = max_price_unit = 0.0
        sensitivity = delayed_sensitivity = 0.0  # S, and S × T
        is_full = sum(session.rate_mbps for session in sessions) > available_mbps
        for session in sessions:
            rate_mbps = self._predicted_rate_mbps(session) * (session.pent_up if is_full else 1.0)
            load_mbps += rate_mbps
            if session.price_unit:
                # How far the rate falls per relative rise of the tree's price.
                response_mbps = rate_mbps * session.readiness / session.alpha
                # All busy links of the tree move the same rate, and their steps must add up to
                # one Newton step. So each scales its step by a part of the tree's price: an equal
                # part, or its own price if that is more.
                price_part = max(self.integral, session.price_unit / session.busy_links)
                elastic_mbps += response_mbps
                sensitivity += response_mbps / price_part
                delayed_sensitivity += response_mbps / price_part * (session.response_s + UPDATE_S)
                max_price_unit = max(max_price_unit, session.price_unit)
        if not delayed_sensitivity:  # No session responds to a price.
            self.integral = 0.0
            return 0.0
        mean_alpha = load_mbps / elastic_mbps
        excess_mbps = _linearized_excess_mbps(load_mbps, available_mbps, mean_alpha)
        response_times = interval_s * sensitivity / delayed_sensitivity  # Δt / T
        self._adapt_boost(excess_mbps, load_mbps, response_times)
        lag_gain = min(1.0, response_times / _PREDICTION_RESPONSES)
        self._lagged_integral += lag_gain * (self.integral - self._lagged_integral)
        change = _INTEGRAL_GAIN * self._boost * excess_mbps * interval_s / delayed_sensitivity
        self.integral = min(_add_to_price(self.integral, change), _MAX_PRICE_UNITS * max_price_unit)
        return _add_to_price(self.integral, _PROPORTIONAL_GAIN * excess_mbps / sensitivity)

    def _predicted_rate_mbps(self, session: SourceState) -> float:
        """The rate that a session will send once it has read this link's present price.

        That is its stated rate, unless this link alone has just come to cost more than the
        session's marginal utility. The marks are then still on their way, and counting the rate
        that they will bring keeps the price from overshooting meanwhile.
        """
        known_price = max(session.price_unit, self._lagged_integral)
        if not session.price_unit or known_price >= self.integral:
            return session.rate_mbps
        factor = _PREDICTION_MARGIN * math.pow(known_price / self.integral, 1 / session.alpha)
        return max(session.min_mbps, clip(factor, _MIN_PREDICTED_FRACTION, 1.0) * session.rate_mbps)

    def _adapt_boost(self, excess_mbps: float, load_mbps: float, response_times: float) -> None:
        """Raise the integral gain while a small excess keeps its sign, and else lower it.

        Such an excess arises when a tree's bottleneck moves: one link's price must fall as
        another's rises, while their sum, and so the rate and the excess, hardly change.
        """
        gain = min(1.0, response_times / _TREND_RESPONSES)
        self._mean_excess_mbps += gain * (excess_mbps - self._mean_excess_mbps)
        self._mean_abs_excess_mbps += gain * (abs(excess_mbps) - self._mean_abs_excess_mbps)
        same_sign_mbps = self._mean_excess_mbps if excess_mbps > 0 else -self._mean_excess_mbps
        should_grow = (
            self.integral > 0
            and same_sign_mbps > _SAME_SIGN_FRACTION * self._mean_abs_excess_mbps
            and abs(excess_mbps) < (OVERLOAD_RATIO - 1) * load_mbps
        )
        factor = math.exp(response_times * (_BOOST_GROWTH if should_grow else -_BOOST_DECAY))
        self._boost = clip(self._boost * factor, 1.0, _MAX_BOOST)


def _linearized_excess_mbps(load_mbps: float, available_mbps: float, alpha: float) -> float:
    """Load less capacity, corrected so that dividing by the sensitivity gives the right step.

    Cutting a rate to 1/k takes k^α times the price, so with k = load / capacity this is
    load × (k^α − 1) / α. Near k = 1 that equals the plain difference.
    """
    load_ratio = load_mbps / max(available_mbps, load_mbps / _MAX_LOAD_RATIO)
    excess_mbps = load_mbps * math.expm1(min(alpha * math.log(load_ratio), _MAX_EXPONENT)) / alpha
    return min(excess_mbps, _MAX_LINEARIZATION_FACTOR * abs(load_mbps - available_mbps))


def _add_to_price(price: float, change: float) -> float:
    """Add a rise, but apply a fall as a factor, so that no price turns negative.

    A small fall comes out the same either way, and a large one leaves some of the price.
    """
    if change >= 0:
        return price + change
    return price * math.exp(change / price) if price else 0.0

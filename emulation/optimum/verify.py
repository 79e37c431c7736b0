"""Checks of an answer against its definition, which trust nothing that a solver says of itself.

Each check returns what is wrong, or an empty string. Comparisons are written so that NaN fails
them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from emulation.optimum.marginals import Terms, marginal
from emulation.optimum.model import ROOT, TOLERANCE, Model, Vector

_PRICE_TOLERANCE = 1e-7
"""How far a stream's marginal utility may be from its price, as a fraction of itself. It is wider
than the tolerance of rates, since a marginal utility of x^-α magnifies a rate's error α times."""
_RATE_TOLERANCE = 4 * TOLERANCE
"""Minimum rates may overfill a link by `TOLERANCE`, and the solver may hold a stream at its floor
that could rise by as much. This allows for both, and for rounding."""
_MIN_MARGINAL = 1e-290
_MAX_MARGINAL = 1e290
"""Near the ends of a float's range, 1e-308 and 1e308, a marginal utility cannot be trusted."""


def infeasibility(model: Model, rates: Vector) -> str:
    """Check that each rate is within its bounds and its parent's, and no link is overloaded."""
    ceiling = np.minimum(model.maximum, _parent_rates(model, rates))
    within = (rates >= model.minimum * (1 - _RATE_TOLERANCE)) & (
        rates <= ceiling * (1 + _RATE_TOLERANCE)
    )
    for index in np.flatnonzero(~within).tolist():
        return f"{model.stream_name(index)} is outside its bounds or faster than its parent"
    for link in np.flatnonzero(
        ~(model.usage @ rates <= model.capacity * (1 + _RATE_TOLERANCE))
    ).tolist():
        return f"link {model.link_name(link)} is overloaded"
    return ""


def full_links(model: Model, rates: Vector) -> NDArray[np.bool_]:
    """Whether the rates fill each channel."""
    full: NDArray[np.bool_] = model.usage @ rates >= model.capacity * (1 - _RATE_TOLERANCE)
    return full


def utility_fault(
    model: Model, terms: Sequence[Terms], rates: Vector, link_prices: Vector, relay_prices: Vector
) -> str:
    """Check the Karush-Kuhn-Tucker conditions, stream by stream, each on its own scale.

    Complementary slackness: only a full link has a price, and only a stream that is as fast as its
    parent has a relay price. Stationarity: what a stream earns (its U' and its children's relay
    prices) equals what it pays (its links' prices and its own relay price). At its max it may earn
    more, and at its min less.
    """
    for link in np.flatnonzero(~_is_complementary(link_prices, full_links(model, rates))).tolist():
        return f"link {model.link_name(link)} has a price that its load does not justify"
    at_parent_rate = rates >= _parent_rates(model, rates) * (1 - _RATE_TOLERANCE)
    for index in np.flatnonzero(~_is_complementary(relay_prices, at_parent_rate)).tolist():
        return f"{model.stream_name(index)} has a relay price that its rate does not justify"
    own = np.array([marginal(*pair) for pair in zip(terms, rates.tolist(), strict=True)], float)
    # Sum the relay prices by parent. Adding 1 puts `ROOT` in bin 0, which is dropped.
    earned = own + np.bincount(model.parent + 1, relay_prices, len(rates) + 1)[1:]
    paid = model.usage.T @ link_prices + relay_prices
    at_max = rates >= model.maximum * (1 - _RATE_TOLERANCE)
    at_min = rates <= model.minimum * (1 + _RATE_TOLERANCE)
    is_stationary = (at_max | (earned <= paid * (1 + _PRICE_TOLERANCE))) & (
        at_min | (paid <= earned * (1 + _PRICE_TOLERANCE))
    )
    # Zero or infinity from underflow or overflow would balance any price of the same kind.
    is_in_range = model.is_junction | (rates == 0) | ((own > _MIN_MARGINAL) & (own < _MAX_MARGINAL))
    for index in np.flatnonzero(~(is_stationary & is_in_range)).tolist():
        return (
            f"{model.stream_name(index)} has a marginal utility of {earned[index]:.9g} "
            f"at a price of {paid[index]:.9g}"
        )
    return ""


def max_min_fault(model: Model, rates: Vector, bottlenecks: Sequence[int | None]) -> str:
    """Check that no receiver can rise unless one that is no faster falls.

    That holds if each receiver is at a max, or has a bottleneck: a full link on its way, where it
    is the fastest receiver of the stream that carries it, and every faster stream is at its floor.
    """
    full = full_links(model, rates)
    reducible = np.where(rates > model.floor * (1 + _RATE_TOLERANCE), rates, 0.0)
    fastest_reducible = np.zeros(len(model.channels))
    crossings = model.usage.tocoo()
    np.maximum.at(fastest_reducible, crossings.row, reducible[crossings.col])
    ceiling = model.least_above(model.maximum)
    for index in np.flatnonzero(~model.is_junction).tolist():
        link, rate_with_tolerance = bottlenecks[index], rates[index] * (1 + _RATE_TOLERANCE)
        if link is None:
            is_limited = rate_with_tolerance >= ceiling[index]
        else:
            carrier = index
            while carrier != ROOT and link not in model.streams[carrier].links:
                carrier = model.parent[carrier]
            is_limited = carrier != ROOT and full[link]
            is_limited = (
                is_limited and max(rates[carrier], fastest_reducible[link]) <= rate_with_tolerance
            )
        if not is_limited:
            return f"{model.stream_name(index)} has no bottleneck"
    return ""


def _parent_rates(model: Model, rates: Vector) -> Vector:
    """The rate of each stream's parent. `ROOT` is -1, so it picks the infinity put at the end."""
    return np.append(rates, np.inf)[model.parent]


def _is_complementary(prices: Vector, is_tight: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether each price is zero, or is positive on a tight constraint."""
    valid: NDArray[np.bool_] = (prices == 0) | (is_tight & (prices > 0))
    return valid

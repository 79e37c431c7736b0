"""Checks of an answer against its definition, which trust nothing that a solver says of itself.

Each returns what is wrong, or an empty string. Comparisons are written so that NaN fails them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from emulation.optimum.marginals import Terms, marginal
from emulation.optimum.model import CLOSE, ROOT, Model, Vector

_BALANCE = 1e-7
"""How far a stream's marginal utility may be from its price, as a share of itself."""
_SLACK = 4 * CLOSE
"""Input is accepted, and streams are pinned, up to `CLOSE`: leave room for that and rounding."""


def infeasibility(model: Model, rates: Vector) -> str:
    ceiling = np.minimum(model.maximum, _parent_rates(model, rates))
    within = (rates >= model.minimum * (1 - _SLACK)) & (rates <= ceiling * (1 + _SLACK))
    for index in np.flatnonzero(~within).tolist():
        return f"{model.stream_name(index)} is outside its bounds or faster than its parent"
    for link in np.flatnonzero(~(model.usage @ rates <= model.capacity * (1 + _SLACK))).tolist():
        return f"link {model.link_name(link)} is overloaded"
    return ""


def full_links(model: Model, rates: Vector) -> NDArray[np.bool_]:
    full: NDArray[np.bool_] = model.usage @ rates >= model.capacity * (1 - _SLACK)
    return full


def utility_fault(
    model: Model, terms: Sequence[Terms], rates: Vector, link_prices: Vector, relay_prices: Vector
) -> str:
    """The Karush-Kuhn-Tucker conditions, stream by stream, each on its own scale."""
    for link in np.flatnonzero(~_is_price(link_prices, full_links(model, rates))).tolist():
        return f"link {model.link_name(link)} has a price that its load does not justify"
    level = rates >= _parent_rates(model, rates) * (1 - _SLACK)
    for index in np.flatnonzero(~_is_price(relay_prices, level)).tolist():
        return f"{model.stream_name(index)} has a relay price that its rate does not justify"
    own = np.array([marginal(*pair) for pair in zip(terms, rates.tolist(), strict=True)], float)
    earned = own + np.bincount(model.parent + 1, relay_prices, len(rates) + 1)[1:]
    paid = model.usage.T @ link_prices + relay_prices
    at_max = rates >= model.maximum * (1 - _SLACK)
    at_min = rates <= model.minimum * (1 + _SLACK)
    content = (at_max | (earned <= paid * (1 + _BALANCE))) & (
        at_min | (paid <= earned * (1 + _BALANCE))
    )
    # Zero or infinity from underflow or overflow would balance any price of the same kind.
    readable = model.is_junction | (rates == 0) | ((own > 1e-290) & (own < 1e290))
    for index in np.flatnonzero(~(content & readable)).tolist():
        return (
            f"{model.stream_name(index)} has a marginal utility of {earned[index]:.9g} "
            f"at a price of {paid[index]:.9g}"
        )
    return ""


def max_min_fault(model: Model, rates: Vector, bottlenecks: Sequence[int | None]) -> str:
    """No receiver can rise unless one that is no faster falls.

    So each is at a max, or has a full link on which it is its stream's fastest receiver, and
    where every faster stream is at its floor and cannot give way.
    """
    full = full_links(model, rates)
    yielding = np.where(rates > model.floor * (1 + _SLACK), rates, 0.0)
    fastest_yielding = np.zeros(len(model.channels))
    crossings = model.usage.tocoo()
    np.maximum.at(fastest_yielding, crossings.row, yielding[crossings.col])
    ceiling = model.least_above(model.maximum)
    for index in np.flatnonzero(~model.is_junction).tolist():
        link, nudged = bottlenecks[index], rates[index] * (1 + _SLACK)
        if link is None:
            held = nudged >= ceiling[index]
        else:
            carrier = index
            while carrier != ROOT and link not in model.streams[carrier].links:
                carrier = model.parent[carrier]
            held = carrier != ROOT and full[link]
            held = held and max(rates[carrier], fastest_yielding[link]) <= nudged
        if not held:
            return f"{model.stream_name(index)} has no bottleneck"
    return ""


def _parent_rates(model: Model, rates: Vector) -> Vector:
    return np.append(rates, np.inf)[model.parent]


def _is_price(prices: Vector, binds: NDArray[np.bool_]) -> NDArray[np.bool_]:
    valid: NDArray[np.bool_] = (prices == 0) | (binds & (prices > 0))
    return valid

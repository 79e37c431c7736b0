"""`tuning: paper`: Section 3.2 for prices and rates, Appendix A for the marks.

A link's state is its price λ. Its inputs are its load y and its capacity c, once an interval. A
source's input is the fraction m of its last N packets that some link of its tree has marked. U' is
the session's marginal utility. The constants are the step γ, the base φ > 1 and the window N.

    link    λ ← max(0, λ + γ (y − c))                Eq. 17
            mark with probability 1 − φ^−λ           Eq. 66
    source  tree price = −log_φ(1 − m)               Eq. 68
            rate = U'⁻¹(tree price), within bounds   Eq. 18

A packet escapes all marks with probability φ^−Σλ (Eq. 67), which is why m gives the sum of the
prices. The link's rule is gradient projection on the dual of the utility problem. It converges
if γ is small enough for the utilities, the trees and the feedback delay. Otherwise it oscillates.

The code carries φ as `price_unit` = 1 / ln φ, so φ^−λ reads exp(−price / price_unit).
"""

import math
from collections import deque
from collections.abc import Collection
from random import Random

from hostapps.multicast import LinkMonitor
from hostapps.protocols.tree_rem.demand import Demand, clip
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.packets import SourceState


def marking_probability(price: float, price_unit: float) -> float:
    """The fraction of packets that a link, or a whole tree, marks at this price."""
    return -math.expm1(-price / price_unit)  # Eq. 66


def price_from_marks(marked_fraction: float, price_unit: float) -> float:
    """The inverse of `marking_probability`."""
    return -price_unit * math.log1p(-marked_fraction)  # Eq. 68


def session_rate_mbps(demand: Demand, tree_price: float) -> float:
    """The rate at which the session's marginal utility equals the tree's price (Eq. 18).

    The equation divides the price by R, the number of receivers. Here `demand` does the same job,
    as it is the sum of R marginal utilities.
    """
    return clip(demand.rate_at_mbps(tree_price), demand.min_mbps, demand.max_mbps)


class LinkPrice:
    """One link's price, moved by the constant step γ."""

    def __init__(self, options: TreeRemOptions) -> None:
        self.price = 0.0
        self._gamma = options.step

    def update(self, link: LinkMonitor, sessions: Collection[SourceState]) -> None:
        """Take one step, from the load that `link` has just measured."""
        self.step(link.data_mbps, link.available_mbps)

    def step(self, load_mbps: float, capacity_mbps: float) -> None:
        """Raise the price if the load exceeds the capacity, and else lower it."""
        self.price = max(0.0, self.price + self._gamma * (load_mbps - capacity_mbps))  # Eq. 17


class Marker:
    """Marks each of a session's packets on one link independently of all others."""

    def __init__(self, random: Random) -> None:
        self._random = random

    def should_mark(self, probability: float, state: SourceState) -> bool:
        return self._random.random() < probability


class PriceEstimate:
    """The price that the fraction of marks among the last N packets stands for."""

    def __init__(self, options: TreeRemOptions) -> None:
        self._window: deque[bool] = deque(maxlen=options.window)
        self._price_unit = 0.0

    def add(self, marked: bool, state: SourceState, lost_before: int = 0) -> None:
        """Take the next packet into the window. Lost packets are left out of it."""
        self._window.append(marked)
        self._price_unit = state.price_unit

    @property
    def price(self) -> float:
        if not self._window:
            return 0.0
        # Eq. 68 is infinite if every packet is marked, so half a packet counts as unmarked.
        marked = min(sum(self._window), len(self._window) - 0.5)
        return price_from_marks(marked / len(self._window), self._price_unit)

"""The algorithm as published: Section 3.2 for prices and rates, Appendix A for the marks.

The paper's φ is carried as `price_unit` = 1 / ln φ, so φ^-p reads exp(-p / price_unit).
"""

import math
from collections import deque
from collections.abc import Collection
from random import Random

from hostapps.multicast import LinkMonitor
from hostapps.protocols.tree_rem.demand import Demand, clip
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.packets import Notice


def marking_probability(price: float, price_unit: float) -> float:
    return -math.expm1(-price / price_unit)  # Eq. 66


def price_from_marks(marked_share: float, price_unit: float) -> float:
    return -price_unit * math.log1p(-marked_share)  # Eq. 68


def session_rate_mbps(demand: Demand, tree_price: float) -> float:
    """Eq. 18. The division by R is in `demand`, which adds up R marginal utilities."""
    return clip(demand.rate_at_mbps(tree_price), demand.min_mbps, demand.max_mbps)


class LinkPrice:
    def __init__(self, options: TreeRemOptions) -> None:
        self.price = 0.0
        self._step = options.step

    def update(self, link: LinkMonitor, sessions: Collection[Notice]) -> None:
        excess_mbps = link.data_mbps - link.available_mbps
        self.price = max(0.0, self.price + self._step * excess_mbps)  # Eq. 17


class Marker:
    """Marks each of a session's packets on one link independently of all others."""

    def __init__(self, random: Random) -> None:
        self._random = random

    def marks(self, probability: float, notice: Notice) -> bool:
        return self._random.random() < probability


class PriceEstimate:
    """The price that the share of marks among the last N packets stands for."""

    def __init__(self, options: TreeRemOptions) -> None:
        self._window: deque[bool] = deque(maxlen=options.window)
        self._price_unit = 0.0

    def add(self, marked: bool, notice: Notice, lost_before: int = 0) -> None:
        self._window.append(marked)
        self._price_unit = notice.price_unit

    @property
    def price(self) -> float:
        if not self._window:
            return 0.0
        # Eq. 68 is infinite if every packet is marked, so half a packet counts as unmarked.
        marked = min(sum(self._window), len(self._window) - 0.5)
        return price_from_marks(marked / len(self._window), self._price_unit)

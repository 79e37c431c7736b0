"""Water-filling on one link (Yousefi'zadeh, Eqs. 7 to 9), with minimum rates."""

import math
from collections.abc import Iterable


def water_level(capacity: float, claims: Iterable[tuple[float, float]]) -> float:
    """The highest level at which the flows fit, each taking it between its floor and demand.

    `claims` holds each flow's floor and demand. The level is infinite if all demands fit (Eq. 7).
    """
    used = 0.0
    edges = []
    for floor, demand in claims:
        used += floor
        if demand > floor:
            edges += [(floor, 1), (demand, -1)]
    level, rising = 0.0, 0
    for edge, change in sorted(edges):
        if rising:
            needed = rising * (edge - level)
            if used + needed > capacity:  # Eq. 9
                return level + max(0.0, capacity - used) / rising  # Eq. 8
            used += needed
        level = edge
        rising += change
    return math.inf

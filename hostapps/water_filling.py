"""Water-filling: raising the rates of a link's flows together until the link is full.

Equation numbers are those of Yousefi'zadeh, Fazel and Jafarkhani (docs/protocols/fair-share.md).
Minimum rates are added here.
"""

import math
from collections.abc import Iterable


def water_level(capacity: float, claims: Iterable[tuple[float, float]]) -> float:
    """The max-min fair share of a link: the highest level at which its flows fit.

    At a given level each flow takes that level, but no less than its floor and no more than its
    demand. The load is thus piecewise linear in the level, with a breakpoint at each floor and each
    demand. The breakpoints are visited in order until the load would pass the capacity.

    Args:
        capacity: What the flows share, in the same unit as the claims.
        claims: Each flow's floor (minimum rate) and demand (maximum rate).

    Returns:
        The level, which is infinite if all demands fit (Eq. 7).
    """
    load = 0.0
    breakpoints = []
    for floor, demand in claims:
        load += floor
        if demand > floor:
            breakpoints += [(floor, 1), (demand, -1)]
    level = 0.0
    rising_flows = 0  # The number of flows between their floor and their demand.
    for next_level, change in sorted(breakpoints):
        if rising_flows:
            added_load = rising_flows * (next_level - level)
            if load + added_load > capacity:  # Eq. 9
                return level + max(0.0, capacity - load) / rising_flows  # Eq. 8
            load += added_load
        level = next_level
        rising_flows += change
    return math.inf

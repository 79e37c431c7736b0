"""Figures by which allocations are compared."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from emulation.optimum.options import UtilityOptions
from emulation.optimum.result import ReceiverKey
from topologies.model.timeline import Flow, Snapshot


def session_factor(flow: Flow, receivers: int, options: UtilityOptions) -> float:
    """What a receiver's utility counts for in a session with this many (Shapiro, Eqs. 24, 25)."""
    if flow.session.delivery != "single-rate" or receivers == 1:
        return 1.0
    return options.kappa / receivers if options.session_utility == "sender" else options.kappa


def utility_of(
    snapshot: Snapshot, rates_mbps: Mapping[ReceiverKey, float], options: UtilityOptions
) -> float:
    sizes = Counter(flow.session.name for flow in snapshot.flows)
    total = 0.0
    for flow in snapshot.flows:
        rate_mbps = rates_mbps[flow.session.name, flow.receiver.host]
        factor = session_factor(flow, sizes[flow.session.name], options)
        try:
            total += factor * flow.receiver.utility_function().value(rate_mbps)
        except (ArithmeticError, ValueError):
            return -math.inf  # Such as log 0 in a user's own utility.
    return total


def jain_index(rates_mbps: Collection[float]) -> float:
    """From 1/n, when one receiver has everything, to 1, when all are equal."""
    squares = sum(rate * rate for rate in rates_mbps)
    return sum(rates_mbps) ** 2 / (len(rates_mbps) * squares) if squares else 1.0

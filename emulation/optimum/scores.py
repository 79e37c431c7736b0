"""Figures by which allocations are compared."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from emulation.optimum.options import UtilityOptions
from emulation.optimum.result import ReceiverKey
from topologies.model.timeline import Flow, Snapshot


def session_factor(flow: Flow, receivers: int, options: UtilityOptions) -> float:
    """The factor on a receiver's utility, in a session of `receivers` (Shapiro, Eqs. 24 and 25).

    It is 1 except in a single-rate group, which is worth `kappa` times the sum or the mean of its
    receivers' utilities.
    """
    if flow.session.delivery != "single-rate" or receivers == 1:
        return 1.0
    return options.kappa / receivers if options.session_utility == "sender" else options.kappa


def utility_of(
    snapshot: Snapshot, rates_mbps: Mapping[ReceiverKey, float], options: UtilityOptions
) -> float:
    """The total utility of some rates; minus infinity if a utility is undefined at its rate."""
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
    """Jain's fairness index: 1/n when one of n receivers has everything, 1 when all are equal."""
    squares = sum(rate * rate for rate in rates_mbps)
    return sum(rates_mbps) ** 2 / (len(rates_mbps) * squares) if squares else 1.0

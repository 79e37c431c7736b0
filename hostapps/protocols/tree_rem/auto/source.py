"""What a source does under `tuning: auto`: it chooses φ, its rounds and its averaging time.

The source sets `price_unit` = 1 / ln φ to its own marginal utility. At the optimum that equals its
tree's price, so 1 − 1/e = 63% of its packets are marked, whatever the scale of prices or the size
of the tree. With a constant φ, nearly all packets or nearly none may be marked, and then the price
cannot be read. α is the exponent of the session's marginal utility (demand.py).
"""

import math

from hostapps.protocols.tree_rem.auto.link import FULL_LINK_GROWTH
from hostapps.protocols.tree_rem.demand import Demand, clip
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.packets import SourceState
from hostapps.protocols.tree_rem.paper import session_rate_mbps
from hostapps.units import bytes_per_s

MIN_RATE_FACTOR = 0.5
"""A rate falls to no less than this fraction of the rate last reported on. A deeper cut, on a price
that has overshot, would leave few packets from which to read that the price has come back."""

_ROUND_BYTES = 4000
"""The data in one round, which keeps the 94-byte reports near 2% of it."""
_MIN_ROUND_S = 0.08
"""A fast session gains little from shorter rounds: its estimate averages over longer than this."""
_MAX_ROUND_S = 0.4
"""A round adds to the feedback delay, so a slow session accepts more overhead instead."""

_MEMORY_PACKETS = 16
"""The packets that a price estimate averages over, with one busy link and α ≥ 1. More give a
steadier rate and a slower response."""
_MIN_MEMORY_S = 0.1
"""A fast session averages over more packets than it needs, since that costs it little delay."""
_MAX_MEMORY_S = 0.7
"""A slow session accepts a noisier price, since its delay slows the prices of all its links."""
_MIN_MEMORY_PACKETS = 5
"""With fewer, each single mark would swing the estimate, and the rate with it."""
_MAX_MEMORY_PACKETS = 0xFFFF  # The field has 16 bits.

_RTT_WEIGHT = 1.5
"""Pure delay destabilizes a price more than averaging does, so it counts for more."""
_MIN_READINESS = 0.05
"""Links divide by their sessions' sensitivity, which `readiness` scales. If it could near zero,
their steps would have no bound."""
_MAX_PENT_UP = 2.5
"""A full link also prices the demand that its ceiling holds back, up to this many times a rate.
At a price of zero that demand is unbounded, and would make the price overshoot."""


def round_length_s(rate_mbps: float) -> float:
    """The time between the reports of a session that sends at this rate."""
    return clip(_ROUND_BYTES / bytes_per_s(rate_mbps), _MIN_ROUND_S, _MAX_ROUND_S)


def source_state(
    demand: Demand,
    tree_price: float,
    rate_mbps: float,
    *,
    packets_per_s: float,
    busy_links: int,
    rtt_s: float,
    round_s: float,
    options: TreeRemOptions,
) -> SourceState:
    """What a source that now sends at `rate_mbps` tells its links and receivers."""
    price_unit = demand.marginal_at(rate_mbps)
    # Each busy link rounds its marks to whole packets, and n such errors add up to √n times one.
    # The rate goes as price^(−1/α), so below α = 1 it magnifies them.
    magnification = max(1.0, 1 / demand.alpha)
    wanted_packets = _MEMORY_PACKETS * math.sqrt(busy_links) * magnification
    independent = options.marks == "or" and busy_links > 1 and demand.receivers > 1
    if independent:  # Marks that overlap by chance add noise, which takes longer to average out.
        wanted_packets *= 2 * magnification
    memory_s = clip(wanted_packets / packets_per_s, _MIN_MEMORY_S, _MAX_MEMORY_S)
    memory_packets = round(clip(memory_s * packets_per_s, _MIN_MEMORY_PACKETS, _MAX_MEMORY_PACKETS))
    wanted_mbps = session_rate_mbps(demand, tree_price)
    readiness = 1.0
    if not demand.min_mbps < rate_mbps < demand.max_mbps:
        # A session held at a bound does not respond until the price nears its marginal utility.
        nearness = min(tree_price, price_unit) / max(tree_price, price_unit)
        readiness = max(_MIN_READINESS, nearness**2)
    return SourceState(
        report_up_to=0,
        rate_mbps=rate_mbps,
        price_unit=price_unit,
        pent_up=clip(wanted_mbps / (FULL_LINK_GROWTH * rate_mbps), 1.0, _MAX_PENT_UP),
        min_mbps=demand.min_mbps,
        alpha=demand.alpha,
        readiness=readiness,
        response_s=_RTT_WEIGHT * rtt_s + round_s + memory_packets / packets_per_s,
        busy_links=busy_links,
        memory_packets=memory_packets,
        independent=independent,
    )

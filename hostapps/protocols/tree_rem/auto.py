"""`tuning: auto`: the same prices, marks and rates as in `paper`, with no constant to choose.

- Each source sets its own φ so that its marginal utility is one `price_unit`. At the optimum
  that is its tree's price, so 1 − 1/e of its packets are marked, whatever the scale or the tree.
- Links space their marks evenly. N packets then give a price to about 1/N, not 1/√N.
- A link divides its excess load by how strongly and how late its sessions answer a price.
"""

import math
from collections.abc import Collection
from random import Random

from hostapps.multicast import LinkMonitor
from hostapps.protocols.tree_rem.contest import Contest, tcp_session
from hostapps.protocols.tree_rem.demand import Demand, clip
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.packets import Notice
from hostapps.protocols.tree_rem.paper import (
    marking_probability,
    price_from_marks,
    session_rate_mbps,
)
from hostapps.units import bytes_per_s

UPDATE_S = 0.05
"""The time between a link's price updates."""
_PROPORTIONAL_GAIN, _INTEGRAL_GAIN = 0.5, 0.9
"""The share of its excess load that a link corrects at once, and in each response time."""
_HIGHEST_PRICE_UNITS = 8.0
"""Above this a link marks all of every session's packets, so more would only have to be undone."""
_FULL_LINK_GROWTH, _OVERLOAD = 1.25, 1.15
_MOST_PENT_UP = 2.5
"""A full link prices the demand that its ceiling holds back, up to this many times a rate."""
_MOST_BEND = 4.0
_FORESIGHT_RESPONSES, _FORESIGHT_MARGIN = 3.0, 1.05
_TREND_RESPONSES, _STEADY_SHARE = 1.0, 0.9
_MOST_HASTE, _HASTE_GROWTH, _HASTE_DECAY = 4.0, 0.5, 1.5
_QUEUE_S, _QUEUE_FRAMES = 0.04, 5

_MEMORY_S, _LONGEST_MEMORY_S = 0.1, 0.7
_MEMORY_PACKETS, _LEAST_MEMORY_PACKETS, _MOST_MEMORY_PACKETS = 16, 5, 0xFFFF
_LEAST_READINESS = 0.05
_MOST_MARKED = 0.97
_DOMINANT_PROBABILITY = 0.45
"""A link that marks this many has 60% of the tree's price, which no second link can have."""


def notice(
    demand: Demand,
    tree_price: float,
    rate_mbps: float,
    *,
    packets_per_s: float,
    busy_links: int,
    delay_s: float,
    options: TreeRemOptions,
) -> Notice:
    """What a source that now sends at `rate_mbps` tells its links and receivers."""
    price_unit = demand.marginal_at(rate_mbps)
    # Each busy link rounds its marks to whole packets, and those errors add up as a root.
    # Below α = 1, the rate magnifies them.
    magnification = max(1.0, 1 / demand.alpha)
    wanted_packets = _MEMORY_PACKETS * math.sqrt(busy_links) * magnification
    independent = options.marks == "or" and busy_links > 1 and demand.receivers > 1
    if independent:
        wanted_packets *= 2 * magnification
    memory_s = clip(wanted_packets / packets_per_s, _MEMORY_S, _LONGEST_MEMORY_S)
    memory = round(clip(memory_s * packets_per_s, _LEAST_MEMORY_PACKETS, _MOST_MEMORY_PACKETS))
    wanted_mbps = session_rate_mbps(demand, tree_price)
    readiness = 1.0
    if not demand.min_mbps < rate_mbps < demand.max_mbps:
        # A session held at a bound does not answer until the price comes near its own.
        nearness = min(tree_price, price_unit) / max(tree_price, price_unit)
        readiness = max(_LEAST_READINESS, nearness**2)
    return Notice(
        report_up_to=0,
        rate_mbps=rate_mbps,
        price_unit=price_unit,
        pent_up=clip(wanted_mbps / (_FULL_LINK_GROWTH * rate_mbps), 1.0, _MOST_PENT_UP),
        min_mbps=demand.min_mbps,
        alpha=demand.alpha,
        readiness=readiness,
        response_s=delay_s + memory / packets_per_s,
        busy_links=busy_links,
        memory_packets=memory,
        independent=independent,
    )


class LinkPrice:
    """Eq. 17 with a Newton step for γ, and a proportional term that damps it."""

    def __init__(self, utilization: float) -> None:
        self.price = 0.0
        self._utilization = utilization
        self._contest = Contest()
        self._integral = self._old_integral = 0.0
        self._haste = 1.0
        self._trend_mbps = self._swing_mbps = 0.0

    def update(self, link: LinkMonitor, sessions: Collection[Notice]) -> None:
        self._contest.observe(link, sessions)
        if self._contest.is_on:
            sessions = [*sessions, tcp_session(self._integral, link.capacity_mbps)]
        self._step(sessions, self._available_mbps(link), min(link.interval_s, 2 * UPDATE_S))

    def ceiling_mbps(
        self, link: LinkMonitor, sessions: Collection[Notice], rate_mbps: float
    ) -> float:
        """How far this link lets one session's rate rise in one step.

        A price takes time to form and to be read. This stands in meanwhile, and holds nobody
        back once the load fits.
        """
        available_mbps = self._available_mbps(link)
        load_mbps = sum(session.rate_mbps for session in sessions)
        growth = _FULL_LINK_GROWTH if load_mbps < _OVERLOAD * available_mbps else 1.0
        spare_mbps = (available_mbps - load_mbps) / len(sessions)
        return max(growth * rate_mbps, rate_mbps + spare_mbps, available_mbps / len(sessions))

    def shed_share(self, link: LinkMonitor, sessions: Collection[Notice]) -> float:
        """The share of data to drop, so that the sessions' excess adds nothing to a long queue.

        Marks would wait in it, and every rate would have to stay low until it had drained.
        """
        limit_bytes = max(
            _QUEUE_FRAMES * link.frame_bytes, _QUEUE_S * bytes_per_s(link.capacity_mbps)
        )
        load_mbps = sum(session.rate_mbps for session in sessions)
        if link.backlog_bytes <= limit_bytes or load_mbps <= link.capacity_mbps:
            return 0.0
        return 1 - link.capacity_mbps / load_mbps

    def _available_mbps(self, link: LinkMonitor) -> float:
        return (
            self._utilization * link.capacity_mbps if self._contest.is_on else link.available_mbps
        )

    def _step(self, sessions: Collection[Notice], available_mbps: float, interval_s: float) -> None:
        load_mbps = elastic_mbps = slope = delayed_slope = highest_unit = 0.0
        is_full = sum(session.rate_mbps for session in sessions) > available_mbps
        for session in sessions:
            rate_mbps = self._foreseen_mbps(session) * (session.pent_up if is_full else 1.0)
            load_mbps += rate_mbps
            if session.price_unit:
                yielding_mbps = rate_mbps * session.readiness / session.alpha
                # Other links of the tree move the same rate. Each takes on a part of the work:
                # an equal part, or its part of the tree's price if that is more.
                part = max(self._integral, session.price_unit / session.busy_links)
                elastic_mbps += yielding_mbps
                slope += yielding_mbps / part
                delayed_slope += yielding_mbps / part * (session.response_s + UPDATE_S)
                highest_unit = max(highest_unit, session.price_unit)
        if not delayed_slope:
            self.price = self._integral = 0.0
            return
        excess_mbps = _excess_mbps(load_mbps, available_mbps, load_mbps / elastic_mbps)
        response_times = interval_s * slope / delayed_slope
        self._adapt_haste(excess_mbps, load_mbps, response_times)
        ageing = min(1.0, response_times / _FORESIGHT_RESPONSES)
        self._old_integral += ageing * (self._integral - self._old_integral)
        change = _INTEGRAL_GAIN * self._haste * excess_mbps * interval_s / delayed_slope
        self._integral = min(_moved(self._integral, change), _HIGHEST_PRICE_UNITS * highest_unit)
        self.price = _moved(self._integral, _PROPORTIONAL_GAIN * excess_mbps / slope)

    def _foreseen_mbps(self, session: Notice) -> float:
        """A session's stated rate, which is free of the noise in a count of a few packets.

        If this link has just come to cost more than the session pays, the news is still on its way.
        Counting the rate that it will bring keeps the price from running on meanwhile.
        """
        known_price = max(session.price_unit, self._old_integral)
        if not session.price_unit or known_price >= self._integral:
            return session.rate_mbps
        share = _FORESIGHT_MARGIN * math.pow(known_price / self._integral, 1 / session.alpha)
        return max(session.min_mbps, clip(share, 1e-6, 1.0) * session.rate_mbps)

    def _adapt_haste(self, excess_mbps: float, load_mbps: float, response_times: float) -> None:
        """Step harder while a small excess keeps its sign, as when a price moves between links."""
        gain = min(1.0, response_times / _TREND_RESPONSES)
        self._trend_mbps += gain * (excess_mbps - self._trend_mbps)
        self._swing_mbps += gain * (abs(excess_mbps) - self._swing_mbps)
        agreement_mbps = self._trend_mbps if excess_mbps > 0 else -self._trend_mbps
        steady = self._integral > 0 and agreement_mbps > _STEADY_SHARE * self._swing_mbps
        steady &= abs(excess_mbps) < (_OVERLOAD - 1) * load_mbps
        factor = math.exp(response_times * (_HASTE_GROWTH if steady else -_HASTE_DECAY))
        self._haste = clip(self._haste * factor, 1.0, _MOST_HASTE)


def _excess_mbps(load_mbps: float, available_mbps: float, alpha: float) -> float:
    """Load less capacity, bent to the demand curve: 1/k of a rate takes k^α times the price."""
    overload = load_mbps / max(available_mbps, load_mbps / 100)
    bent_mbps = load_mbps * math.expm1(min(alpha * math.log(overload), 100)) / alpha
    return min(bent_mbps, _MOST_BEND * abs(load_mbps - available_mbps))


def _moved(price: float, change: float) -> float:
    """Add `change`, but ease a fall, which so reaches zero only if it is kept up."""
    if change >= 0:
        return price + change
    return price * math.exp(change / price) if price else 0.0


class Marker:
    """Makes one mark each time that the probabilities of a session's packets add up to one."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self._owed = random.random() - 0.5
        self._threshold = 0.5

    def marks(self, probability: float, notice: Notice) -> bool:
        self._owed += probability
        if self._owed <= self._threshold:
            return False
        self._owed -= 1
        # Evenly spaced marks on parallel branches would always or never hit the same packets.
        scatter = notice.independent and probability < _DOMINANT_PROBABILITY
        self._threshold = self._random.random() if scatter else 0.5
        return True


class PriceEstimate:
    """A moving average of the marks, kept as a price so that it outlasts a change of φ.

    It has two stages, as one alone would still jump at each mark.
    """

    def __init__(self) -> None:
        self._rough_share = self._smooth_share = 0.0
        self._price_unit = 1.0

    def add(self, marked: bool, notice: Notice, lost_before: int = 0) -> None:
        if not notice.price_unit:
            return
        if notice.price_unit != self._price_unit:
            self._rough_share, self._smooth_share = (
                marking_probability(self._price_of(share), notice.price_unit)
                for share in (self._rough_share, self._smooth_share)
            )
            self._price_unit = notice.price_unit
        # The memory is of packets sent, so that heavy loss does not slow the answer to it.
        gain = 1 - (1 - 2 / (notice.memory_packets + 2)) ** (1 + lost_before)
        self._rough_share += gain * (marked - self._rough_share)
        self._smooth_share += gain * (self._rough_share - self._smooth_share)

    @property
    def price(self) -> float:
        return self._price_of(self._smooth_share)

    def _price_of(self, marked_share: float) -> float:
        return price_from_marks(min(marked_share, _MOST_MARKED), self._price_unit)

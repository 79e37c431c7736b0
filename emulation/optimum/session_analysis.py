"""Analysis of single-rate sessions: fairness to unicast, and when to split a group.

It follows Shapiro, Towsley and Kurose (docs/protocols/tree-rem.md), whose equations and sections
are cited. R is a session's number of receivers, u a receiver's utility, and κ the option `kappa`.

Both public functions look at a `utility` optimum and give one entry for each single-rate session of
two or more receivers. Under any other objective they give none.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from emulation.optimum.options import UtilityOptions, read_objective
from emulation.optimum.result import Optimum
from emulation.optimum.scores import session_factor
from hostapps.utility import AlphaFair, Utility
from hostapps.water_filling import water_level
from topologies.model.scenario import Choice
from topologies.model.timeline import Flow, Snapshot
from topologies.routing.routes import Channel

EXACT_RECEIVERS = 8
"""Up to this size every partition is considered: 4,140 of them."""
_TOLERANCE = 1e-5
"""A link with less than this fraction spare is full, so the solver's error cannot count as gain."""
_MIN_BAND_MBPS = 1e-9
"""Stands in for a rate of 0, which has no logarithm."""
_UTILITY_TOLERANCE = 1e-9
"""A split must gain this fraction of the utility, so that rounding alone splits no group."""


@dataclass(frozen=True)
class UnicastBounds:
    """Eq. 63: how far a session's rate can be from that of a unicast flow beside it."""

    session: str
    receivers: int
    """R, the number of receivers."""
    alpha: float | None
    """The exponent in u'(x) = x^-α; None unless all receivers have that form and one α."""
    scaling: float
    """f(R), the factor on u: κR for receiver-oriented utility, κ for sender-oriented."""
    rate_mbps: float
    """The session's optimal rate, which lies from `lower_mbps` to `upper_mbps`."""
    soft_bottleneck: str
    """The receiver whose path has the highest price."""
    unicast_mbps: float
    """What a unicast flow with the receivers' mean utility takes at that price."""
    lower_mbps: float
    upper_mbps: float


@dataclass(frozen=True)
class Group:
    """The receivers of one part of a split session, and the rate that they would share."""

    hosts: tuple[str, ...]
    rate_mbps: float


@dataclass(frozen=True)
class Split:
    """Section 4.3: the best way found to serve a session's receivers by several sessions."""

    session: str
    groups: tuple[Group, ...]
    """Slowest first. There is one if no split does better than the whole."""
    utility: float
    unsplit_utility: float
    exact: bool
    """Whether every partition was tried, and not only those that keep similar receivers
    together."""


def unicast_bounds(snapshot: Snapshot, objective: Choice, optimum: Optimum) -> list[UnicastBounds]:
    """Bound each session's rate by that of a unicast flow at the same link prices (Eq. 63).

    The bounds are kept within the session's minimum and maximum.

    Args:
        snapshot: The scenario's state at one moment.
        objective: The objective's name and options.
        optimum: The snapshot's optimum under that objective.

    Returns:
        An entry for each single-rate session of two or more receivers; none unless the
        objective is `utility`.

    Raises:
        InputError: The objective or one of its options is unknown.
    """
    return [
        _bounds(snapshot, optimum, *session) for session in _single_rate_groups(snapshot, objective)
    ]


def best_splits(snapshot: Snapshot, objective: Choice, optimum: Optimum) -> list[Split]:
    """Find each session's best partition while all other sessions keep their rates (Section 4.3).

    The groups share what is left of each link max-min fairly. Beyond `EXACT_RECEIVERS`, receivers
    are first put into that many bands by the rate that each could get alone, and stay in them.

    Args:
        snapshot: The scenario's state at one moment.
        objective: The objective's name and options.
        optimum: The snapshot's optimum under that objective.

    Returns:
        An entry for each single-rate session of two or more receivers; none unless the
        objective is `utility`.

    Raises:
        InputError: The objective or one of its options is unknown.
    """
    return [
        _SplitSearch(snapshot, optimum, *session).best()
        for session in _single_rate_groups(snapshot, objective)
    ]


def _single_rate_groups(
    snapshot: Snapshot, objective: Choice
) -> list[tuple[list[Flow], UtilityOptions]]:
    name, options = read_objective(objective)
    if name != "utility" or not isinstance(options, UtilityOptions):
        return []
    sessions: dict[str, list[Flow]] = {}
    for flow in snapshot.flows:
        if flow.session.delivery == "single-rate":
            sessions.setdefault(flow.session.name, []).append(flow)
    return [(flows, options) for flows in sessions.values() if len(flows) > 1]


class _SummedUtility(Utility):
    """The sum of some receivers' utilities, with like terms collected."""

    def __init__(self, flows: Sequence[Flow]) -> None:
        weights: dict[tuple[float, float], float] = {}
        own: dict[int, tuple[Utility, float]] = {}
        for utility in (flow.receiver.utility_function() for flow in flows):
            if type(utility) is AlphaFair:
                form = utility.alpha, utility.shift_mbps
                weights[form] = weights.get(form, 0.0) + utility.weight
            else:
                own[id(utility)] = utility, own.get(id(utility), (utility, 0.0))[1] + 1
        self._terms = [*own.values(), *((AlphaFair(a, 1.0, s), w) for (a, s), w in weights.items())]
        (alpha, shift_mbps), *others = weights or [(None, 0.0)]
        self.alpha = None if own or others or shift_mbps else alpha

    def value(self, rate_mbps: float) -> float:
        try:
            return sum(weight * term.value(rate_mbps) for term, weight in self._terms)
        except (ArithmeticError, ValueError):
            return -math.inf

    def marginal(self, rate_mbps: float) -> float:
        try:
            return sum(weight * term.marginal(rate_mbps) for term, weight in self._terms)
        except ArithmeticError:
            return math.inf

    def demand_mbps(self, price: float) -> float:
        if len(self._terms) == 1:
            term, weight = self._terms[0]
            return term.demand_mbps(price / weight)
        return super().demand_mbps(price)


def _rate_range_mbps(flows: Sequence[Flow]) -> tuple[float, float]:
    """The least and greatest rate that these receivers can share."""
    all_layers_mbps = sum(flows[0].session.layers_mbps) or math.inf
    ceiling_mbps = min(all_layers_mbps, *(flow.receiver.ceiling_mbps for flow in flows))
    return max(flow.receiver.min_mbps for flow in flows), ceiling_mbps


def _bounds(
    snapshot: Snapshot, optimum: Optimum, flows: list[Flow], options: UtilityOptions
) -> UnicastBounds:
    def path_price(flow: Flow) -> float:
        return sum(optimum.link_prices.get(c, 0.0) for c in snapshot.routes.channels(flow.route))

    def rate_at_mbps(price: float) -> float:
        """u'⁻¹ for the receivers' mean utility u."""
        return max(floor_mbps, min(ceiling_mbps, total.demand_mbps(receivers * price)))

    receivers, total = len(flows), _SummedUtility(flows)
    floor_mbps, ceiling_mbps = _rate_range_mbps(flows)
    scaling = receivers * session_factor(flows[0], receivers, options)
    soft_bottleneck = max(flows, key=path_price)
    price = path_price(soft_bottleneck)
    # The tree's price is at least that of its highest-priced path, and at most R times that. With
    # u'(x) = x^-α, the rates at those two prices are the two sides of Eq. 63.
    return UnicastBounds(
        soft_bottleneck.session.name,
        receivers,
        total.alpha,
        scaling,
        optimum.rates_mbps[soft_bottleneck.session.name, soft_bottleneck.receiver.host],
        soft_bottleneck.receiver.host,
        unicast_mbps=rate_at_mbps(price),
        lower_mbps=rate_at_mbps(receivers * price / scaling),  # Eq. 60
        upper_mbps=rate_at_mbps(price / scaling),  # Eq. 62
    )


@cache
def _partitions(count: int) -> list[tuple[int, ...]]:
    """Every partition of `count` things, each group as a bit mask; fewest groups first."""
    if count == 0:
        return [()]
    bit = 1 << count - 1
    grown = []
    for groups in _partitions(count - 1):
        grown += [(*groups[:i], group | bit, *groups[i + 1 :]) for i, group in enumerate(groups)]
        grown.append((*groups, bit))
    return sorted(grown, key=len)


def _bands(flows: list[Flow], alone_mbps: list[float]) -> list[list[Flow]]:
    """Sort receivers into at most `EXACT_RECEIVERS` bands, which a split keeps whole.

    If there are few receivers, each is a band. Otherwise a band holds those that could get the same
    rate alone or, if there are too many such rates, those in one equal step of log rate.
    """
    if len(flows) <= EXACT_RECEIVERS:
        return [[flow] for flow in flows]
    keys = [math.log(max(rate_mbps, _MIN_BAND_MBPS)) for rate_mbps in alone_mbps]
    if len(set(keys)) > EXACT_RECEIVERS:
        low, step = min(keys), (max(keys) - min(keys)) / EXACT_RECEIVERS
        keys = [min((key - low) // step, EXACT_RECEIVERS - 1) for key in keys]
    bands: dict[float, list[Flow]] = {}
    for key, flow in zip(keys, flows, strict=True):
        bands.setdefault(key, []).append(flow)
    return list(bands.values())


class _SplitSearch:
    """The search over one session's partitions. A group is a bit mask over bands of receivers."""

    def __init__(
        self, snapshot: Snapshot, optimum: Optimum, flows: list[Flow], options: UtilityOptions
    ) -> None:
        self._flows = flows
        self._options = options
        rate_mbps = optimum.rates_mbps[flows[0].session.name, flows[0].receiver.host]
        paths = {flow.receiver.host: snapshot.routes.channels(flow.route) for flow in flows}
        left_mbps = {}  # What the other sessions leave of each channel.
        for channel in {channel for path in paths.values() for channel in path}:
            spare_mbps = snapshot.available_mbps[channel] - optimum.loads_mbps[channel]
            is_full = spare_mbps < _TOLERANCE * snapshot.available_mbps[channel]
            left_mbps[channel] = rate_mbps + (0.0 if is_full else spare_mbps)
        alone_mbps = [
            min(flow.receiver.ceiling_mbps, *(left_mbps[c] for c in paths[flow.receiver.host]))
            for flow in flows
        ]
        self._bands = _bands(flows, alone_mbps)
        self._utilities = [_SummedUtility(band) for band in self._bands]
        self._band_ranges = [_rate_range_mbps(band) for band in self._bands]

        users: dict[Channel, int] = {}
        for index, band in enumerate(self._bands):
            for channel in (c for flow in band for c in paths[flow.receiver.host]):
                users[channel] = users.get(channel, 0) | 1 << index
        # Of the links that serve the same bands, only the tightest matters.
        self._capacities_mbps: dict[int, float] = {}
        for channel, mask in users.items():
            tightest_mbps = self._capacities_mbps.get(mask, math.inf)
            self._capacities_mbps[mask] = min(tightest_mbps, left_mbps[channel])
        self._range_mbps = cache(self._find_range_mbps)
        self._utility = cache(self._find_utility)

    def best(self) -> Split:
        """Try every partition, fewest groups first, so that a tie goes to the simpler one."""
        whole, *partitions = _partitions(len(self._bands))
        best_rates = {whole[0]: self._range_mbps(whole[0])[1]}
        best = unsplit = self._total_utility(best_rates)
        alone = cache(lambda group: self._utility(group, self._range_mbps(group)[1]))
        for groups in partitions:
            # No group gets more than it would alone, a cheap bound that rules out most partitions.
            if _clearly_exceeds(sum(map(alone, groups)), best) and (
                rates := self._max_min_rates(groups)
            ):
                utility = self._total_utility(rates)
                if _clearly_exceeds(utility, best):
                    best, best_rates = utility, rates
        found = [Group(self._hosts(group), rate_mbps) for group, rate_mbps in best_rates.items()]
        found.sort(key=lambda group: group.rate_mbps)
        exact = len(self._flows) <= EXACT_RECEIVERS
        return Split(self._flows[0].session.name, tuple(found), best, unsplit, exact)

    def _max_min_rates(self, groups: Sequence[int]) -> dict[int, float] | None:
        """The groups' max-min fair rates, X(P, i), or None if their minimums do not fit."""
        claims = {group: self._range_mbps(group) for group in groups}
        shared_links = []
        for mask, capacity_mbps in self._capacities_mbps.items():
            users = [group for group in groups if group & mask]
            if len(users) > 1:
                if sum(claims[group][0] for group in users) > capacity_mbps * (1 + _TOLERANCE):
                    return None
                shared_links.append((capacity_mbps, users))
        while shared_links:
            levels = [water_level(c, [claims[g] for g in users]) for c, users in shared_links]
            level = min(levels)
            if level == math.inf:
                break
            for group in shared_links.pop(levels.index(level))[1]:
                rate_mbps = max(claims[group][0], min(claims[group][1], level))
                claims[group] = rate_mbps, rate_mbps
        return {group: ceiling_mbps for group, (_, ceiling_mbps) in claims.items()}

    def _total_utility(self, rates_mbps: dict[int, float]) -> float:
        return sum(self._utility(group, rate_mbps) for group, rate_mbps in rates_mbps.items())

    def _find_utility(self, group: int, rate_mbps: float) -> float:
        """A group's utility, f(|P|) u(x). κ applies even to one receiver, as Theorem 1 needs."""
        total = sum(self._utilities[index].value(rate_mbps) for index in self._members(group))
        if self._options.session_utility == "sender":
            total /= sum(len(self._bands[index]) for index in self._members(group))
        return self._options.kappa * total

    def _find_range_mbps(self, group: int) -> tuple[float, float]:
        """A group's minimum, and the rate that it gets with no other group beside it."""
        ranges = [self._band_ranges[index] for index in self._members(group)]
        links_mbps = [c for mask, c in self._capacities_mbps.items() if mask & group]
        return max(low for low, _ in ranges), min([*links_mbps, *(high for _, high in ranges)])

    def _members(self, group: int) -> Iterator[int]:
        return (index for index in range(len(self._bands)) if group >> index & 1)

    def _hosts(self, group: int) -> tuple[str, ...]:
        hosts = {flow.receiver.host for i in self._members(group) for flow in self._bands[i]}
        return tuple(flow.receiver.host for flow in self._flows if flow.receiver.host in hosts)


def _clearly_exceeds(utility: float, other: float) -> bool:
    return utility > other and not math.isclose(utility, other, rel_tol=_UTILITY_TOLERANCE)

"""A price protocol's arithmetic in synchronous rounds, with no packets.

It follows Sec. III of the paper by Cui, Xue and Nahrstedt (docs/protocols/overlay.md), to which
the numbers of equations and tables refer. A *price* is what a link charges for each Mbit/s.

The protocol supplies two roles: a link delegate, which sets one link's price, and a flow owner,
which sets one flow's rate. A round has two halves, as in Eqs. 21, 22 and 15:

    owners' reports of the last round    ──►  each delegate  ──►  its link's price
    the new prices on its route, and
    its parent's and children's reports  ──►  each owner     ──►  its flow's rate, in a report

The paper's Table III has another order. There all steps of a round read the last round's values,
so a rate answers prices that are one round older. `rates_lag` selects that.

Capacities are known exactly, so the count of rounds measures the algorithm alone.
"""

from array import array
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from random import Random
from typing import Any, NamedTuple

from emulation.results.phases import SETTLED_WITHIN
from hostapps.utility import Utility
from topologies.model.timeline import Snapshot
from topologies.routing.routes import Channel

RoleMakers = tuple[Callable[[Utility, float, float], Any], Callable[[], Any]]
"""Two factories: of a flow owner, given its utility, min and max, and of a link delegate."""

_MIN_HOLD_ROUNDS = 100
"""Rates must stay settled this long, so that a slow swing through the optimum does not count."""
_ZERO_OPTIMUM_FRACTION = 1e-9
"""An optimum below this fraction of its route's capacity is zero, to the solver's precision."""
_ZERO_SCALE_FRACTION = 0.01
"""An error cannot be relative to zero, so it is then relative to this fraction of the capacity."""
_MIN_SCALE_MBPS = 1e-6
"""1 bit/s, which keeps that error finite on a route with no capacity."""


class OverlayFlow(NamedTuple):
    """One flow of an overlay: its receiver's utility and bounds, and its place in the tree."""

    utility: Utility
    min_mbps: float
    max_mbps: float
    parent: int | None
    """The number of the flow that feeds it; None if the source does."""


@dataclass(frozen=True)
class Overlay:
    """Flows and links by number. Links that carry the same flows count as the narrowest of them."""

    flows: tuple[OverlayFlow, ...]
    link_flows: tuple[tuple[int, ...], ...]
    """For each link, the flows that cross it."""
    capacities_mbps: tuple[float, ...]

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Overlay":
        """Number the flows of a snapshot in its order, and its links as those flows meet them."""
        numbers = {(f.session.name, f.receiver.host): n for n, f in enumerate(snapshot.flows)}
        flows = []
        carried: dict[Channel, list[int]] = {}
        for number, flow in enumerate(snapshot.flows):
            receiver, parent = flow.receiver, numbers.get((flow.session.name, flow.sender))
            flows.append(
                OverlayFlow(
                    receiver.utility_function(), receiver.min_mbps, receiver.ceiling_mbps, parent
                )
            )
            for channel in snapshot.routes.channels(flow.route):
                carried.setdefault(channel, []).append(number)
        merged: dict[tuple[int, ...], list[float]] = {}
        for channel, members in carried.items():
            merged.setdefault(tuple(members), []).append(snapshot.available_mbps[channel])
        return cls(tuple(flows), tuple(merged), tuple(map(min, merged.values())))

    def first(self, count: int) -> "Overlay":
        """The overlay of the first `count` flows, which must include their own parents.

        Links keep their numbers, so a `Lockstep` can grow from this overlay to the whole.
        """
        carried = (tuple(f for f in flows if f < count) for flows in self.link_flows)
        link_flows = tuple(filter(None, carried))
        return Overlay(self.flows[:count], link_flows, self.capacities_mbps[: len(link_flows)])

    @cached_property
    def flow_links(self) -> list[list[int]]:
        """For each flow, the links that it crosses."""
        links: list[list[int]] = [[] for _ in self.flows]
        for link, flows in enumerate(self.link_flows):
            for flow in flows:
                links[flow].append(link)
        return links

    @cached_property
    def children(self) -> list[list[int]]:
        """For each flow, the flows that it feeds."""
        children: list[list[int]] = [[] for _ in self.flows]
        for number, flow in enumerate(self.flows):
            if flow.parent is not None:
                children[flow.parent].append(number)
        return children

    @cached_property
    def ceilings_mbps(self) -> list[float]:
        """For each flow, the capacity of its narrowest link."""
        return [min(self.capacities_mbps[link] for link in links) for links in self.flow_links]


class Lockstep:
    """Runs one owner for each flow and one delegate for each link, a round at a time.

    Every message comes `delay` rounds late. With probability `loss` it is lost for all its
    readers, who then see the sender's previous message again.

    With `rates_lag`, the rate that an owner computes takes effect a round later, as in Table III.
    That suits only owners who take their own rate from their `report`, as the paper's do.

    Attributes:
        owners: The flow owners, by flow.
        delegates: The link delegates, by link.
        prices: The delegates' messages of the last `delay` + 1 rounds. Owners read the oldest.
    """

    def __init__(
        self,
        overlay: Overlay,
        makers: RoleMakers,
        delay: int = 0,
        loss: float = 0.0,
        seed: int = 0,
        *,
        rates_lag: bool = False,
    ) -> None:
        self.owners: list[Any] = []
        self.delegates: list[Any] = []
        self.prices: deque[list[Any]] = deque(maxlen=delay + 1)
        self._reports: deque[list[Any]] = deque(maxlen=delay + 1)
        self._makers = makers
        self._rates_lag = rates_lag
        self._held_mbps: dict[int, float] = {}
        """With `rates_lag`, the rate that each flow computed in the last round."""
        self._loss = loss
        self._random = Random(seed).random
        self.grow(overlay)

    def grow(self, overlay: Overlay) -> None:
        """Add the flows and links by which `overlay` extends the present one, as when members join.

        The existing owners and delegates keep their state, and messages in flight arrive at once.
        """
        new_owner, new_delegate = self._makers
        self.overlay = overlay
        joining = overlay.flows[len(self.owners) :]
        self.owners += [new_owner(flow.utility, flow.min_mbps, flow.max_mbps) for flow in joining]
        self.delegates += [new_delegate() for _ in overlay.link_flows[len(self.delegates) :]]
        self.prices.clear()
        self._reports.clear()
        self._reports.append([owner.report for owner in self.owners])

    def __iter__(self) -> Iterator[list[float]]:
        """The flows' rates after each further round."""
        while True:
            yield self.step()

    def step(self) -> list[float]:
        """Run one round, and return each flow's new rate in Mbit/s."""
        overlay, reports = self.overlay, self._reports[0]
        links = zip(self.delegates, overlay.capacities_mbps, overlay.link_flows, strict=True)
        self._send(
            [link.update(mbps, {f: reports[f] for f in flows}) for link, mbps, flows in links],
            self.prices,
        )
        prices = self.prices[0]
        new_reports = [
            owner.update(
                {link: prices[link] for link in overlay.flow_links[number]},
                None if flow.parent is None else reports[flow.parent],
                {child: reports[child] for child in overlay.children[number]},
                overlay.ceilings_mbps[number],
            )
            for number, (owner, flow) in enumerate(zip(self.owners, overlay.flows, strict=True))
        ]
        if self._rates_lag:
            new_reports = [self._hold_rate(flow, report) for flow, report in enumerate(new_reports)]
        self._send(new_reports, self._reports)
        return [report.rate_mbps for report in new_reports]

    def _hold_rate(self, flow: int, report: Any) -> Any:
        """Hold a report's rate back until the next round, and report the rate held before."""
        rate_mbps = self._held_mbps.get(flow, report.rate_mbps)
        self._held_mbps[flow] = report.rate_mbps
        self.owners[flow].report = report._replace(rate_mbps=rate_mbps)
        return self.owners[flow].report

    def _send(self, messages: list[Any], in_flight: deque[list[Any]]) -> None:
        """Queue one round's messages, with the previous one in place of each that is lost."""
        if self._loss and in_flight:
            pairs = zip(messages, in_flight[-1], strict=True)
            messages = [old if self._random() < self._loss else new for new, old in pairs]
        in_flight.append(messages)


class Settling:
    """Finds the round from which every flow stays within `SETTLED_WITHIN` of its optimum.

    Round n counts if the flows then stay within it for n more rounds, and for `_MIN_HOLD_ROUNDS` at
    least. The search ends without an answer once n would be later than `limit`.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.rounds = 0
        self._first_round_within = 1

    def take(self, worst_error: float) -> bool:
        """Take the next round's worst relative error, and return whether the search has ended."""
        self.rounds += 1
        if not worst_error <= SETTLED_WITHIN:
            self._first_round_within = self.rounds + 1
        return self._first_round_within > self._limit or self.settled_round is not None

    @property
    def settled_round(self) -> int | None:
        """The round from which the flows have stayed settled; None if they have not yet."""
        held = self.rounds - self._first_round_within
        return (
            self._first_round_within
            if held >= max(_MIN_HOLD_ROUNDS, self._first_round_within)
            else None
        )


def settle(
    lockstep: Lockstep, optimal_mbps: Sequence[float], limit: int
) -> tuple[int | None, list[Sequence[float]]]:
    """Run rounds until the rates have settled, or can no longer do so by round `limit`.

    Returns the round of settling or None, and the rates in Mbit/s of every round that was run.
    """
    scales_mbps = [
        optimal
        if optimal > _ZERO_OPTIMUM_FRACTION * ceiling
        else max(_ZERO_SCALE_FRACTION * ceiling, _MIN_SCALE_MBPS)
        for optimal, ceiling in zip(optimal_mbps, lockstep.overlay.ceilings_mbps, strict=True)
    ]
    settling = Settling(limit)
    history: list[Sequence[float]] = []
    for rates_mbps in lockstep:
        history.append(array("d", rates_mbps))
        rows = zip(rates_mbps, optimal_mbps, scales_mbps, strict=True)
        if settling.take(max((abs(rate - best) / scale for rate, best, scale in rows), default=0)):
            break
    return settling.settled_round, history

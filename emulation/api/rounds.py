"""A price protocol's arithmetic in lockstep, with no packets: Table III of the Cui paper.

In each round every link prices the rates of the round before, then every flow answers the new
prices. Capacities are known exactly, so the count of rounds measures the algorithm alone.
"""

from array import array
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

from emulation.optimum import check_objective, solve_snapshot
from emulation.planning.selection import (
    ProtocolSource,
    ScenarioSource,
    Settings,
    errors_in,
    moment_s,
    select,
)
from emulation.results.folder import plain
from hostapps.utility import Utility
from topologies.errors import InputError
from topologies.model.timeline import Snapshot, Timeline
from topologies.routing.routes import Channel

if TYPE_CHECKING:
    import pandas as pd

RoleMakers = tuple[Callable[[Utility, float, float], Any], Callable[[], Any]]

TOLERANCE = 0.05
LEAST_HOLD_ROUNDS = 100
_MOST_DELAY_ROUNDS = 100


class Stream(NamedTuple):
    utility: Utility
    min_mbps: float
    max_mbps: float
    parent: int | None


@dataclass(frozen=True)
class Overlay:
    """Flows and links by number. Links that carry the same flows count as the narrowest of them."""

    flows: tuple[Stream, ...]
    link_flows: tuple[tuple[int, ...], ...]
    capacities_mbps: tuple[float, ...]

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Overlay":
        numbers = {(f.session.name, f.receiver.host): n for n, f in enumerate(snapshot.flows)}
        flows = []
        carried: dict[Channel, list[int]] = {}
        for number, flow in enumerate(snapshot.flows):
            wish, parent = flow.receiver, numbers.get((flow.session.name, flow.sender))
            flows.append(Stream(wish.utility_function(), wish.min_mbps, wish.ceiling_mbps, parent))
            for channel in snapshot.routes.channels(flow.route):
                carried.setdefault(channel, []).append(number)
        merged: dict[tuple[int, ...], list[float]] = {}
        for channel, members in carried.items():
            merged.setdefault(tuple(members), []).append(snapshot.available_mbps[channel])
        return cls(tuple(flows), tuple(merged), tuple(map(min, merged.values())))

    def first(self, count: int) -> "Overlay":
        """That of the first flows, which must hold their parents. Links keep their numbers."""
        carried = (tuple(f for f in flows if f < count) for flows in self.link_flows)
        link_flows = tuple(filter(None, carried))
        return Overlay(self.flows[:count], link_flows, self.capacities_mbps[: len(link_flows)])

    @cached_property
    def flow_links(self) -> list[list[int]]:
        links: list[list[int]] = [[] for _ in self.flows]
        for link, flows in enumerate(self.link_flows):
            for flow in flows:
                links[flow].append(link)
        return links

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.flows]
        for number, flow in enumerate(self.flows):
            if flow.parent is not None:
                children[flow.parent].append(number)
        return children

    @cached_property
    def ceilings_mbps(self) -> list[float]:
        return [min(self.capacities_mbps[link] for link in links) for links in self.flow_links]


class Lockstep:
    """Every message comes `delay` rounds late, and is lost for all its readers with `loss`."""

    def __init__(
        self, overlay: Overlay, makers: RoleMakers, delay: int = 0, loss: float = 0.0, seed: int = 0
    ) -> None:
        self.owners: list[Any] = []
        self.delegates: list[Any] = []
        self.prices: deque[list[Any]] = deque(maxlen=delay + 1)
        self._reports: deque[list[Any]] = deque(maxlen=delay + 1)
        self._makers = makers
        self._loss = loss
        self._random = Random(seed).random
        self.grow(overlay)

    def grow(self, overlay: Overlay) -> None:
        """Take on an overlay's further flows and links. Those present keep their state, and
        messages on their way arrive at once."""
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
        self._send(new_reports, self._reports)
        return [report.rate_mbps for report in new_reports]

    def _send(self, messages: list[Any], pipe: deque[list[Any]]) -> None:
        if self._loss and pipe:
            pairs = zip(messages, pipe[-1], strict=True)
            messages = [old if self._random() < self._loss else new for new, old in pairs]
        pipe.append(messages)


class Settling:
    """Finds the round from which every flow stays within 5% of its optimum.

    To stay is to remain there for as many rounds again, and for 100 at least.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.rounds = 0
        self._first_good = 1

    def take(self, worst_error: float) -> bool:
        """Take one more round's error, and say whether the answer is known."""
        self.rounds += 1
        if not worst_error <= TOLERANCE:
            self._first_good = self.rounds + 1
        return self._first_good > self._limit or self.settled_round is not None

    @property
    def settled_round(self) -> int | None:
        held = self.rounds - self._first_good
        return self._first_good if held >= max(LEAST_HOLD_ROUNDS, self._first_good) else None


def settle(
    lockstep: Lockstep, optimal_mbps: Sequence[float], limit: int
) -> tuple[int | None, list[Sequence[float]]]:
    """The round of settling, if it comes by `limit`, and the rates of all rounds that were run."""
    # A flow whose optimum is nothing is judged against a hundredth of its route's capacity.
    scales_mbps = [
        optimal if optimal > 1e-9 * ceiling else max(0.01 * ceiling, 1e-6)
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


class Rounds:
    """The result of `count_rounds`: the JSON document as `summary`, and frames."""

    def __init__(self, document: dict[str, Any], history: list[Sequence[float]]) -> None:
        self.summary: dict[str, Any] = plain(document)
        self.settled_round: int | None = document["settled_round"]
        self._history = history

    def __repr__(self) -> str:
        return f"Rounds(settled_round={self.settled_round})"

    def _repr_html_(self) -> str:
        from emulation.reporting.notebook import rounds_html

        return rounds_html(self.summary, self.rates)

    @cached_property
    def receivers(self) -> "pd.DataFrame":
        """A row for each active receiver, with its optimal rate and that of the last round."""
        import pandas as pd

        columns = ["session", "host", "optimal_mbps", "requested_mbps"]
        return pd.DataFrame(self.summary["receivers"], columns=columns)

    @cached_property
    def rates(self) -> "pd.DataFrame":
        """Mbit/s, with a row for each round and a column for each session and host."""
        import numpy as np
        import pandas as pd

        return pd.DataFrame(
            np.array(self._history),
            index=pd.RangeIndex(1, len(self._history) + 1, name="round"),
            columns=pd.MultiIndex.from_frame(self.receivers[["session", "host"]]),
        )


def count_rounds(
    scenario: ScenarioSource,
    *,
    protocol: ProtocolSource | None = None,
    at: str | float = 0,
    limit: int = 5000,
    delay: int = 0,
    settings: Settings | None = None,
) -> Rounds:
    """Run the protocol's arithmetic from a cold start, on the members present at the time `at`.

    Messages come `delay` rounds late, and are lost as the scenario's `control_loss` says.
    """
    at_s = moment_s(at)
    if not isinstance(limit, int) or limit < 1:
        raise InputError("must be a whole number above 0", place="--limit")
    if not isinstance(delay, int) or not 0 <= delay <= _MOST_DELAY_ROUNDS:
        raise InputError(f"must be a whole number from 0 to {_MOST_DELAY_ROUNDS}", place="--delay")
    with errors_in(scenario):
        chosen = select(scenario, protocol, settings)
        loaded = chosen.scenario
        if chosen.protocol.rounds is None:
            cause = f"{chosen.protocol.name} has no mode that is counted in rounds"
            raise InputError(cause, place="protocol")
        check_objective(chosen.objective, loaded)
        snapshot = Timeline(loaded).snapshot(at_s)
        optimum = solve_snapshot(snapshot, chosen.objective)
        keys = [(flow.session.name, flow.receiver.host) for flow in snapshot.flows]
        optimal_mbps = [optimum.rates_mbps[key] for key in keys]
        overlay, makers = Overlay.of(snapshot), chosen.protocol.rounds(chosen.options)
        lockstep = Lockstep(overlay, makers, delay, loaded.control_loss, loaded.seed)
        settled_round, history = settle(lockstep, optimal_mbps, limit)
    document = {
        "scenario": loaded.name,
        "protocol": chosen.protocol.name,
        "tuning": chosen.options.tuning,
        "at_s": at_s,
        "delay_rounds": delay,
        "notes": (*loaded.notes, *chosen.notes),
        "links": len(overlay.link_flows),
        "rounds": len(history),
        "settled_round": settled_round,
        "receivers": [
            {"session": session, "host": host, "optimal_mbps": optimal, "requested_mbps": last}
            for (session, host), optimal, last in zip(keys, optimal_mbps, history[-1], strict=True)
        ],
    }
    return Rounds(document, history)

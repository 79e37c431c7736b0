"""A run's phases, each with its optimum."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from emulation.optimum import Optimum, solve_snapshot
from emulation.optimum.result import ReceiverKey
from emulation.results.samples import WINDOW_S, Floats, Samples
from topologies.errors import InputError
from topologies.model.scenario import Choice
from topologies.model.timeline import Flow, Snapshot, Timeline

SETTLED_WITHIN = 0.05
"""A rate within this fraction of its optimum has settled. It is part of the definition of
`settle_s` in docs/reference/results.md, so changing it changes what saved summaries mean."""
NEGLIGIBLE_MBPS = 1e-9
"""A rate below this is zero but for rounding, and no error can be relative to it."""


@dataclass(frozen=True)
class Phase:
    """A stretch of time between joins, leaves and other changes, with its optimum."""

    start_s: float
    end_s: float
    snapshot: Snapshot
    optimum: Optimum
    """If a link follows a trace, the optimum for its mean capacity in the phase's second half."""
    by_second: tuple[Mapping[ReceiverKey, float], ...] = ()
    """With a trace, the optimal rates in each window of `window_edges_s`."""

    @property
    def middle_s(self) -> float:
        """Where measuring starts. The first half of a phase is left for the protocol to settle."""
        return (self.start_s + self.end_s) / 2


def window_edges_s(start_s: float, end_s: float) -> Floats:
    """The edges of a phase's one-second windows. What is left over joins the last window."""
    count = max(1, int((end_s - start_s) / WINDOW_S + 1e-9))
    return np.append(start_s + np.arange(count) * WINDOW_S, end_s)


def solve_phase(
    timeline: Timeline,
    objective: Choice,
    start_s: float,
    end_s: float,
    parents: Mapping[ReceiverKey, str] | None = None,
) -> Phase:
    """Solve a phase. `parents` are those that members chose, as for `Timeline.snapshot`."""
    snapshot = timeline.snapshot(start_s, parents)
    if timeline.traces.keys().isdisjoint(snapshot.available_mbps):
        return Phase(start_s, end_s, snapshot, solve_snapshot(snapshot, objective))
    optima: dict[tuple[float, ...], Optimum] = {}

    def solve(from_s: float, until_s: float) -> tuple[Snapshot, Optimum]:
        snapshot = timeline.snapshot(from_s, parents, until_s - from_s)
        if (capacities := tuple(snapshot.available_mbps.values())) not in optima:
            try:
                optima[capacities] = solve_snapshot(snapshot, objective)
            except InputError as error:
                error.cause = f"with the trace's capacity at {from_s:g} s, {error.cause}"
                raise
        return snapshot, optima[capacities]

    windows_s = pairwise(window_edges_s(start_s, end_s).tolist())
    by_second = tuple(solve(*window_s)[1].rates_mbps for window_s in windows_s)
    return Phase(start_s, end_s, *solve((start_s + end_s) / 2, end_s), by_second)


def with_chosen_parents(
    phase: Phase, timeline: Timeline, objective: Choice, samples: Samples, warnings: list[str]
) -> Phase:
    """Return the phase with the optimum of the overlay tree that the members really built.

    With `tree: nearest`, members choose parents by measuring, and may not choose the predicted
    ones. If their tree is incomplete or has no optimum, the phase is returned as it is, and a
    warning is added to `warnings`.
    """
    if all(session.tree == "given" for session in timeline.scenario.sessions):
        return phase
    edges = samples.latest(["parent"], ["session", "host"], phase.end_s)
    receivers = zip(edges["session"], edges["host"], strict=True)
    parents = dict(zip(receivers, edges["link_from"], strict=True))
    snapshot = timeline.snapshot(phase.start_s, parents)
    try:
        _check_trees(snapshot.flows, parents)
        if [flow.route for flow in snapshot.flows] == [flow.route for flow in phase.snapshot.flows]:
            return phase
        return solve_phase(timeline, objective, phase.start_s, phase.end_s, parents)
    except InputError as error:
        warnings.append(
            f"from {phase.start_s:g} s, the tree that members chose has no optimum "
            f"({error.cause}); the optimum shown is that of the predicted tree"
        )
        return phase


def relative_error(value: float, target: float) -> float:
    """Return value / target - 1. For a target of zero: 0 if the value is zero too, else NaN."""
    if target > NEGLIGIBLE_MBPS:
        return value / target - 1
    return 0.0 if value <= NEGLIGIBLE_MBPS else math.nan


def worst(rows: Sequence[Mapping[str, Any]], field: str) -> float:
    """The largest absolute value of a field; NaN if any is unknown, so that none is passed over."""
    return float(np.max([abs(row[field]) for row in rows if field in row], initial=0.0))


def _check_trees(flows: Sequence[Flow], parents: Mapping[ReceiverKey, str]) -> None:
    """Raise `InputError` unless each flow comes from its reported parent, and so from a source."""
    children = defaultdict(list)
    for flow in flows:
        member = flow.session.name, flow.receiver.host
        if flow.session.tree == "nearest" and parents.get(member, flow.sender) != flow.sender:
            raise InputError("a member has not found its parent yet")
        children[flow.session.name, flow.sender].append(member)
    reached = list({(flow.session.name, flow.session.source) for flow in flows})
    for member in reached:
        reached += children.pop(member, [])
    if children:
        raise InputError("its parents form a cycle")

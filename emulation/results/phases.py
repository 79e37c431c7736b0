"""Each phase's optimum, and what its receivers asked for and got."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulation.optimum import Optimum, solve_snapshot
from emulation.optimum.result import ReceiverKey
from emulation.results.samples import Floats, Samples, TimeSeries
from topologies.errors import InputError
from topologies.model.scenario import Choice
from topologies.model.timeline import Flow, Snapshot, Timeline

SETTLED_WITHIN = 0.05
"""A rate within this share of its optimum has settled. It is part of the definition of `settle_s`
in docs/results.md, as the next two are, so changing one changes what saved summaries mean."""
_SETTLE_WINDOW_S = 1.0
"""Requests are averaged over this time, so that quick swings about the optimum count as settled."""
_SETTLE_STEP_S = 0.1
"""The resolution of `settle_s`: the usual time between samples."""
_NEGLIGIBLE_MBPS = 1e-9
"""A rate below this is zero but for rounding, and no error can be relative to it."""


@dataclass(frozen=True)
class Phase:
    """A stretch of time between joins, leaves and other changes, with its optimum."""

    start_s: float
    end_s: float
    snapshot: Snapshot
    optimum: Optimum

    @property
    def middle_s(self) -> float:
        """Where measuring starts. The first half of a phase is left for the protocol to settle."""
        return (self.start_s + self.end_s) / 2


def solve_phase(timeline: Timeline, objective: Choice, start_s: float, end_s: float) -> Phase:
    snapshot = timeline.snapshot(start_s)
    return Phase(start_s, end_s, snapshot, solve_snapshot(snapshot, objective))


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
        return Phase(phase.start_s, phase.end_s, snapshot, solve_snapshot(snapshot, objective))
    except InputError as error:
        warnings.append(
            f"from {phase.start_s:g} s, the tree that members chose has no optimum "
            f"({error.cause}); the optimum shown is that of the predicted tree"
        )
        return phase


def receiver_rows(phases: Sequence[Phase], samples: Samples) -> list[list[dict[str, Any]]]:
    """For each phase, its receivers' entries in the summary. NaN stands for what is not known.

    Measured and requested rates are means over the phase's second half.
    """
    rows = [[_row(flow, phase) for flow in phase.snapshot.flows] for phase in phases]
    appearances: dict[ReceiverKey, list[tuple[Phase, Flow, dict[str, Any]]]] = defaultdict(list)
    for phase, phase_rows in zip(phases, rows, strict=True):
        for flow, row in zip(phase.snapshot.flows, phase_rows, strict=True):
            appearances[row["session"], row["host"]].append((phase, flow, row))
    # By receiver, so that each one's series is gone through once for all its phases.
    for key, entries in appearances.items():
        second_halves_s = np.array([(phase.middle_s, phase.end_s) for phase, _, _ in entries]).T
        requests = samples.requested(key)
        measured = samples.received(key).rates_mbps(*second_halves_s).tolist()
        requested = requests.held_means(*second_halves_s).tolist()
        for index, (phase, flow, row) in enumerate(entries):
            optimal_mbps, measured_mbps = row["optimal_mbps"], measured[index]
            row["requested_mbps"] = requested[index]
            row["measured_mbps"] = measured_mbps
            row["error"] = relative_error(measured_mbps, optimal_mbps)
            if layers_mbps := flow.session.layers_mbps:
                measured_layers, optimal_layers = (
                    _in_layers(rate, layers_mbps) for rate in (measured_mbps, optimal_mbps)
                )
                row["error_layers"] = measured_layers - optimal_layers
            row["settle_s"] = _settle_s(requests, optimal_mbps, phase)
    return rows


def relative_error(value: float, target: float) -> float:
    """Return value / target - 1. For a target of zero: 0 if the value is zero too, else NaN."""
    if target > _NEGLIGIBLE_MBPS:
        return value / target - 1
    return 0.0 if value <= _NEGLIGIBLE_MBPS else math.nan


def worst(rows: Sequence[Mapping[str, Any]], field: str) -> float:
    """The largest absolute value of a field; NaN if any is unknown, so that none is passed over."""
    return float(np.max([abs(row[field]) for row in rows if field in row], initial=0.0))


def _row(flow: Flow, phase: Phase) -> dict[str, Any]:
    session, host = key = flow.session.name, flow.receiver.host
    parent = {"parent": flow.sender} if flow.session.delivery == "overlay" else {}
    optimal_mbps = phase.optimum.rates_mbps[key]
    return {"session": session, "host": host, **parent, "optimal_mbps": optimal_mbps}


def _in_layers(rate_mbps: float, layers_mbps: Sequence[float]) -> float:
    """A rate as a number of layers, the last of them in part."""
    tops_mbps = np.cumsum([0.0, *layers_mbps])
    beyond = max(0.0, rate_mbps - tops_mbps[-1]) / layers_mbps[-1]
    return float(np.interp(rate_mbps, tops_mbps, np.arange(len(tops_mbps))) + beyond)


def _settle_s(requests: TimeSeries, optimal_mbps: float, phase: Phase) -> float:
    """The time from the phase's start after which the requested rate stays near the optimum.

    The rate is the mean over a sliding window. The result is NaN if the last window is not near.
    """
    window_s = min(_SETTLE_WINDOW_S, phase.end_s - phase.start_s)
    last_s = phase.end_s - phase.start_s - window_s
    offsets_s: Floats = np.append(np.arange(0.0, last_s, _SETTLE_STEP_S), last_s)
    starts_s = phase.start_s + offsets_s
    means_mbps = requests.held_means(starts_s, starts_s + window_s)
    near = np.abs(means_mbps - optimal_mbps) <= SETTLED_WITHIN * optimal_mbps + _NEGLIGIBLE_MBPS
    if not near[-1]:
        return math.nan
    return round(float(offsets_s[np.flatnonzero(~near).max(initial=-1) + 1]), 6)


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

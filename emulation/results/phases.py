"""Each phase's optimum, and what its receivers asked for and got."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulation.optimum import Optimum, solve_snapshot
from emulation.results.samples import Floats, Key, Samples, Series
from topologies.errors import InputError
from topologies.model.scenario import Choice
from topologies.model.timeline import Flow, Snapshot, Timeline

SETTLED_WITHIN = 0.05
_SETTLE_WINDOW_S = 1.0
_SETTLE_STEP_S = 0.1
_NEGLIGIBLE_MBPS = 1e-9


@dataclass(frozen=True)
class Phase:
    start_s: float
    end_s: float
    snapshot: Snapshot
    optimum: Optimum

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2


def solve_phase(timeline: Timeline, objective: Choice, start_s: float, end_s: float) -> Phase:
    snapshot = timeline.snapshot(start_s)
    return Phase(start_s, end_s, snapshot, solve_snapshot(snapshot, objective))


def with_chosen_parents(
    phase: Phase, timeline: Timeline, objective: Choice, samples: Samples, warnings: list[str]
) -> Phase:
    """The phase on the tree that members built, where that is not the predicted one."""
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
    """For each phase, its entries in the summary. NaN stands for what is not known."""
    rows = [[_row(flow, phase) for flow in phase.snapshot.flows] for phase in phases]
    appearances: dict[Key, list[tuple[Phase, Flow, dict[str, Any]]]] = defaultdict(list)
    for phase, phase_rows in zip(phases, rows, strict=True):
        for flow, row in zip(phase.snapshot.flows, phase_rows, strict=True):
            appearances[row["session"], row["host"]].append((phase, flow, row))
    for key, entries in appearances.items():
        halves_s = np.array([(phase.middle_s, phase.end_s) for phase, _, _ in entries]).T
        requests = samples.requested(key)
        measured = samples.received(key).rates_mbps(*halves_s).tolist()
        requested = requests.held_means(*halves_s).tolist()
        for index, (phase, flow, row) in enumerate(entries):
            optimal_mbps, measured_mbps = row["optimal_mbps"], measured[index]
            row["requested_mbps"] = requested[index]
            row["measured_mbps"] = measured_mbps
            row["error"] = relative_error(measured_mbps, optimal_mbps)
            if layers_mbps := flow.session.layers_mbps:
                got, due = (_in_layers(rate, layers_mbps) for rate in (measured_mbps, optimal_mbps))
                row["error_layers"] = got - due
            row["settle_s"] = _settle_s(requests, optimal_mbps, phase)
    return rows


def relative_error(value: float, target: float) -> float:
    if target > _NEGLIGIBLE_MBPS:
        return value / target - 1
    return 0.0 if value <= _NEGLIGIBLE_MBPS else math.nan


def worst(rows: Sequence[Mapping[str, Any]], field: str) -> float:
    """The greatest size of a field; NaN if any is unknown, so that no receiver is passed over."""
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


def _settle_s(requests: Series, optimal_mbps: float, phase: Phase) -> float:
    """When the first of the one-second windows begins from which all are near the optimum."""
    window_s = min(_SETTLE_WINDOW_S, phase.end_s - phase.start_s)
    last_s = phase.end_s - phase.start_s - window_s
    offsets_s: Floats = np.append(np.arange(0.0, last_s, _SETTLE_STEP_S), last_s)
    starts_s = phase.start_s + offsets_s
    means_mbps = requests.held_means(starts_s, starts_s + window_s)
    near = np.abs(means_mbps - optimal_mbps) <= SETTLED_WITHIN * optimal_mbps + _NEGLIGIBLE_MBPS
    if not near[-1]:
        return math.nan
    return round(float(offsets_s[np.flatnonzero(~near).max(initial=-1) + 1]), 6)


def _check_trees(flows: Sequence[Flow], parents: Mapping[Key, str]) -> None:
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

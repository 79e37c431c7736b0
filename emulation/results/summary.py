"""The document that a run is judged by: `summary.json`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from emulation.engines.interface import Outcome
from emulation.optimum import total_utility
from emulation.planning.selection import Selection
from emulation.results.folder import FORMAT, json_ready
from emulation.results.phases import Phase, with_chosen_parents, worst
from emulation.results.probes import probe_rows, set_up_faults
from emulation.results.queues import Queues
from emulation.results.receivers import receiver_rows
from emulation.results.samples import Samples
from topologies.model.scenario import Choice
from topologies.model.timeline import Timeline

_WORSE_TREE_FRACTION = 0.9
"""A tree that carries less than this fraction of the predicted tree's rates draws a warning."""
_NO_STAMPS = (
    "delay and loss are unknown, as the data frames have no room for the harness's stamp; "
    "let each end in 32 equal bytes of padding"
)


def summarize(
    selection: Selection,
    engine: str,
    timeline: Timeline,
    predicted: Sequence[Phase],
    samples: Samples,
    outcome: Outcome,
    captures: Mapping[tuple[str, str], str],
) -> dict[str, Any]:
    """Build the summary of a finished run, in the types of strict JSON (docs/reference/results.md).

    `predicted` holds the phases as solved before the run. Where an overlay's members built another
    tree, the phase is solved again. `captures` maps each captured link to its file's name.
    """
    faults = list(outcome.faults)
    if not selection.protocol.corrects_probes:
        faults += set_up_faults(outcome, timeline, samples)
    if faults and outcome.remedy:
        faults[-1] += f". {outcome.remedy}"
    warnings = [*faults, *selection.notes, *outcome.warnings]
    objective = selection.objective
    phases = [with_chosen_parents(p, timeline, objective, samples, warnings) for p in predicted]
    is_fluid = outcome.facts.get("data") == "fluid"
    entries = [
        _phase_entry(phase, receivers, probe_rows(phase, timeline, samples), objective)
        for phase, receivers in zip(phases, receiver_rows(phases, samples, is_fluid), strict=True)
    ]
    facts: dict[str, Any] = dict(outcome.facts)
    tcp_flows = facts.pop("tcp_flows", [])
    queues = Queues(timeline, samples, is_fluid)
    builds_trees = any(session.tree == "nearest" for session in timeline.scenario.sessions)
    for entry, phase, prediction in zip(entries, phases, predicted, strict=True):
        if builds_trees:
            entry["predicted_value"] = prediction.optimum.value
        entry["unserved"] = [member._asdict() for member in phase.snapshot.unserved]
        entry["links"] = queues.rows(phase)
        entry["tcp_flows"] = _tcp_rows(tcp_flows, entry["start_s"])
    warnings += queues.warnings(phases)
    warnings += _tree_warnings(phases, predicted)
    if not is_fluid and samples.delays.empty and _has_lasting_stream(entries):
        warnings.append(_NO_STAMPS)
    commands = facts.pop("commands", [])
    scenario = selection.scenario
    summary: dict[str, Any] = json_ready(
        {
            "format": FORMAT,
            "scenario": scenario.name,
            "engine": engine,
            "protocol": selection.protocol.name,
            "valid": not faults,
            "faults": faults,
            "warnings": warnings,
            "notes": scenario.notes,
            "worst_error": worst(entries, "worst_error"),
            "protocol_options": selection.options.model_dump(by_alias=True),
            "unused_options": selection.unused_options,
            "objective": objective.name,
            "objective_options": objective.options,
            "seed": scenario.seed,
            "duration_s": scenario.duration_s,
            "slowdown": outcome.slowdown,
            "set_up_s": outcome.set_up_s,
            "counts": dict(sorted(outcome.counts.items())),
            "set_up_counts": dict(sorted(outcome.set_up_counts.items())),
            "engine_facts": facts,
            "captures": [{"link": link, "file": file} for link, file in captures.items()],
            "commands": commands,
            "phases": entries,
        }
    )
    return summary


def _phase_entry(
    phase: Phase, receivers: list[dict[str, Any]], probes: list[dict[str, Any]], objective: Choice
) -> dict[str, Any]:
    entry = {
        "start_s": phase.start_s,
        "end_s": phase.end_s,
        "settle_s": worst(receivers, "settle_s"),
        "worst_error": worst(receivers, "error"),
    }
    if any("error_layers" in receiver for receiver in receivers):
        entry["worst_error_layers"] = worst(receivers, "error_layers")
    return entry | {
        "optimal_value": phase.optimum.value,
        "optimal_utility": _total_utility(phase, receivers, "optimal_mbps", objective),
        "measured_utility": _total_utility(phase, receivers, "measured_mbps", objective),
        "receivers": receivers,
        "probes": probes,
    }


def _tcp_rows(tcp_flows: Sequence[Mapping[str, Any]], start_s: float) -> list[dict[str, Any]]:
    """The entries of the TCP flows for the phase that starts at `start_s`."""
    return [
        {
            "source": flow["source"],
            "destination": flow["destination"],
            "congestion_control": flow["congestion"],
            "measured_mbps": phase["measured_mbps"],
        }
        for flow in tcp_flows
        for phase in flow["phases"]
        if phase["start_s"] == start_s
    ]


def _total_utility(
    phase: Phase, receivers: list[dict[str, Any]], field: str, objective: Choice
) -> float:
    """The total utility of the rates in one field of the receivers' rows; NaN if any is unknown."""
    rates_mbps = {(row["session"], row["host"]): row[field] for row in receivers}
    if any(map(math.isnan, rates_mbps.values())):
        return math.nan
    return total_utility(phase.snapshot, rates_mbps, objective)


def _tree_warnings(phases: Sequence[Phase], predicted: Sequence[Phase]) -> Iterator[str]:
    """Warn of the first phase in which the members' own tree is clearly worse than predicted."""
    for phase, prediction in zip(phases, predicted, strict=True):
        built_mbps, predicted_mbps = (
            sum(p.optimum.rates_mbps.values()) for p in (phase, prediction)
        )
        if (
            phase.optimum.value < prediction.optimum.value
            and built_mbps < _WORSE_TREE_FRACTION * predicted_mbps
        ):
            yield (
                f"from {phase.start_s:g} s, the tree that members built can deliver "
                f"{built_mbps:.3g} Mbit/s in all, and the predicted tree {predicted_mbps:.3g}; "
                "errors are against their own tree"
            )
            return


def _has_lasting_stream(entries: Sequence[Mapping[str, Any]]) -> bool:
    """Whether data was still arriving at some receiver in the second half of a phase."""
    return any(row["measured_mbps"] > 0 for entry in entries for row in entry["receivers"])

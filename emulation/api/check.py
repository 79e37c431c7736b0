"""What a file holds and what is wrong with it, and what comes with faircast."""

from dataclasses import dataclass
from typing import Any, Literal

from emulation.optimum import check_minimums, check_objective
from emulation.planning.deployment import Deployment
from emulation.planning.limits import check_size
from emulation.planning.selection import (
    ProtocolSource,
    ScenarioSource,
    Settings,
    errors_in,
    select,
    split_settings,
)
from emulation.reporting.pages.html import as_html
from emulation.reporting.text.check import show_check
from topologies import Network, Scenario, load, load_any


@dataclass(frozen=True)
class Check:
    """What `check` read. The fields from `sessions` on are a scenario's."""

    kind: Literal["scenario", "network"]
    name: str
    nodes: int
    """All in the file, with or without a link."""
    links: int
    lowest_capacity_mbps: float | None
    highest_capacity_mbps: float | None
    notes: tuple[str, ...]
    """What was guessed, merged or dropped."""
    sessions: int | None = None
    receivers: int | None = None
    phases: int | None = None
    protocol: str | None = None
    objective: str | None = None

    def _repr_html_(self) -> str:
        return as_html(show_check, vars(self))


def check(
    file: ScenarioSource,
    *,
    protocol: ProtocolSource | None = None,
    settings: Settings | None = None,
) -> Check:
    """Read a scenario or a network file. Raises `InputError` for what would stop a run."""
    protocol_settings, others = split_settings(settings, "protocol")
    read = load(file, others) if isinstance(file, Scenario) else load_any(file, others)
    if not isinstance(read, Scenario):
        return Check("network", read.name, len(read.nodes), notes=read.notes, **_links(read))
    with errors_in(file):
        selection = select(read, protocol, protocol_settings)
        scenario = selection.scenario
        check_objective(selection.objective, scenario)
        timeline = Deployment(scenario, selection.protocol, selection.options).timeline
        check_size(timeline)
    phases = timeline.phases()
    receivers = [receiver for session in scenario.sessions for receiver in session.receivers]
    if any(receiver.min_mbps for receiver in receivers):
        for start_s, _ in phases:
            with errors_in(file, start_s):
                check_minimums(timeline.snapshot(start_s))
    return Check(
        "scenario",
        scenario.name,
        len(scenario.nodes) + len(scenario.unlinked_nodes),
        notes=(*scenario.notes, *selection.notes),
        sessions=len(scenario.sessions),
        receivers=len(receivers),
        phases=len(phases),
        protocol=selection.protocol.name,
        objective=selection.objective.name,
        **_links(scenario),
    )


def _links(holder: Scenario | Network) -> dict[str, Any]:
    capacities_mbps = [link.capacity_mbps for link in holder.links]
    return {
        "links": len(capacities_mbps),
        "lowest_capacity_mbps": min(capacities_mbps, default=None),
        "highest_capacity_mbps": max(capacities_mbps, default=None),
    }

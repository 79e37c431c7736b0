"""What a scenario or network file holds, and what is wrong with it."""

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
    """What `check` found in a file. For a network, the fields from `sessions` on are None.

    Attributes:
        kind: "scenario", or "network" for a file that has only nodes and links.
        name: The scenario's or network's name.
        nodes: The number of nodes, with or without a link.
        links: The number of links.
        lowest_capacity_mbps: The lowest capacity of any link, in either direction and at any step
            of a trace, but before events; None if there is no link.
        highest_capacity_mbps: The highest such capacity.
        notes: What was guessed, merged or dropped in reading the file.
        sessions: The number of sessions.
        receivers: The number of receivers in all sessions.
        phases: The number of stretches of time between joins, leaves and other changes.
        protocol: The name of the protocol that a run would use.
        objective: The name of the objective that a run would be measured against.
    """

    kind: Literal["scenario", "network"]
    name: str
    nodes: int
    links: int
    lowest_capacity_mbps: float | None
    highest_capacity_mbps: float | None
    notes: tuple[str, ...]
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
    """Read a scenario or a network file and say what it holds, without running it.

    For a scenario this also checks the protocol and its options, the objective, the size of the
    run, and that the minimum rates can be met in every phase.

    Args:
        file: The path of a scenario or network file, a bundled name, or a `Scenario`. A `.py`
            file is a Mininet topology script, and is run.
        protocol: A protocol's name, the path of a `.py` file, or a `Protocol`. By default the
            scenario's, or else a bundled one that serves its sessions.
        settings: Changes to the scenario by dotted key, as `--set` makes them, such as
            `{"protocol.tuning": "paper"}`.

    Returns:
        A `Check`.

    Raises:
        InputError: The file cannot be read, or holds something that would stop a run.
    """
    protocol_settings, others = split_settings(settings, "protocol")
    read = load(file, others) if isinstance(file, Scenario) else load_any(file, others)
    if not isinstance(read, Scenario):
        return Check("network", read.name, len(read.nodes), notes=read.notes, **_link_fields(read))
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
        **_link_fields(scenario),
    )


def _link_fields(holder: Scenario | Network) -> dict[str, Any]:
    directions = [direction for link in holder.links for direction in link.directions]
    capacities_mbps = [each.capacity_mbps for each in directions if not each.trace]
    for trace in {each.trace for each in directions if each.trace}:
        capacities_mbps += trace.capacities_mbps
    return {
        "links": len(holder.links),
        "lowest_capacity_mbps": min(capacities_mbps, default=None),
        "highest_capacity_mbps": max(capacities_mbps, default=None),
    }

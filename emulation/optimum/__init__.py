"""The rates that receivers should get. docs/objectives.md defines each objective.

NumPy and SciPy are imported when something is first solved or checked.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import get_args

from emulation.optimum.options import (
    OPTIONS,
    OrderedOptions,
    UtilityOptions,
    ZoneOptions,
    read_objective,
)
from emulation.optimum.result import Optimum, OptimumError, ReceiverKey
from emulation.optimum.scores import jain_index, utility_of
from topologies.errors import InputError, suggestion
from topologies.model.scenario import Choice, Scenario
from topologies.model.timeline import Snapshot

__all__ = [
    "OBJECTIVES",
    "Comparison",
    "Optimum",
    "OptimumError",
    "check_minimums",
    "check_objective",
    "compare",
    "solve_snapshot",
    "total_utility",
]

OBJECTIVES = tuple(OPTIONS)
_DEFAULT = Choice()


@dataclass(frozen=True)
class Comparison:
    """One objective's allocation, by measures that all share."""

    label: str
    optimum: Optimum
    throughput_mbps: float
    """The sum of all receivers' rates."""
    utility: float
    lowest_mbps: float
    jain_index: float


def solve_snapshot(snapshot: Snapshot, objective: Choice = _DEFAULT) -> Optimum:
    """Raises `InputError` for a bad objective or minimums that cannot be met, and
    `OptimumError` rather than return an answer that fails verification.
    """
    from emulation.optimum.model import Model
    from emulation.optimum.objectives import solve

    name, options = read_objective(objective)
    if isinstance(options, ZoneOptions):
        _check_zones(options, snapshot.routes.links)
    model = Model(snapshot)
    model.check_minimums()
    return solve(model, name, options)


def check_objective(objective: Choice, scenario: Scenario | None = None) -> None:
    """Raise `InputError` for an unknown objective or option, or a zone's unknown node."""
    _, options = read_objective(objective)
    if scenario is not None and isinstance(options, ZoneOptions):
        _check_zones(options, set(scenario.nodes))


def check_minimums(snapshot: Snapshot) -> None:
    """Raise `InputError` unless some allocation gives every receiver its minimum."""
    if any(flow.receiver.min_mbps for flow in snapshot.flows):
        from emulation.optimum.model import Model

        Model(snapshot).check_minimums()


def total_utility(
    snapshot: Snapshot, rates_mbps: Mapping[ReceiverKey, float], objective: Choice = _DEFAULT
) -> float:
    """What any rates are worth, with the objective's session utility if it has one."""
    _, options = read_objective(objective)
    valuation = options if isinstance(options, UtilityOptions) else UtilityOptions()
    return utility_of(snapshot, rates_mbps, valuation)


def compare(snapshot: Snapshot, objective: Choice = _DEFAULT) -> list[Comparison]:
    """Every objective that applies. Each takes those options of `objective` that it knows."""
    chosen, _ = read_objective(objective)
    names = [name for name in OBJECTIVES if name != "zone-hybrid" or name == chosen]
    if not any(
        f.session.delivery == "overlay" and f.sender != f.session.source for f in snapshot.flows
    ):
        names.remove("unicast-then-clip")
    choices = {}
    for name in names:
        known = OPTIONS[name].model_fields
        entry = {"name": name} | {k: v for k, v in objective.options.items() if k in known}
        if name == "ordered-lp":
            for weights in get_args(OrderedOptions.model_fields["weights"].annotation):
                choices[f"{name} ({weights})"] = entry | {"weights": weights}
        else:
            choices[name] = entry
    comparisons = []
    for label, entry in choices.items():
        try:
            optimum = solve_snapshot(snapshot, Choice.model_validate(entry))
        except InputError:
            if entry["name"] == "ordered-lp" != chosen:
                continue  # It cannot serve these sessions or their minimums.
            raise
        rates = optimum.rates_mbps.values()
        utility = total_utility(snapshot, optimum.rates_mbps, objective)
        lowest = min(rates, default=0.0)
        comparisons.append(
            Comparison(label, optimum, sum(rates), utility, lowest, jain_index(rates))
        )
    return comparisons


def _check_zones(options: ZoneOptions, nodes: Collection[str]) -> None:
    for index, zone in enumerate(options.zones):
        for node in zone:
            if node not in nodes:
                cause = f"unknown node {node!r}{suggestion(node, nodes)}"
                raise InputError(cause, place=f"objective.zones[{index}]")

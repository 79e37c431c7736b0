"""The rates that receivers should get. docs/reference/objectives.md defines each objective.

`solve_snapshot` takes a *snapshot*, the state of a scenario at one moment, through these modules:

    options      checks the objective's name and options
    model        turns sessions of every delivery into one form, a forest of streams
    objectives   calls the objective's solver:
        utility      greatest total utility, by `interior_point`, `newton` and `marginals`
        max_min      max-min fairness, by progressive filling
        shares       the water-filling and linear programs of Yousefi'zadeh et al.
    verify       checks the answer against its definition, which gives a `result.Optimum`

`scores` and `session_analysis` describe an allocation once it is found.

`model` and `objectives` are imported inside functions because they load NumPy and SciPy, which
`faircast --help` must not wait for.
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
_DEFAULT_OBJECTIVE = Choice()


@dataclass(frozen=True)
class Comparison:
    """One objective's allocation, with the figures by which `compare` sets it beside the others."""

    label: str
    """The objective's name, and for `ordered-lp` its weights."""
    optimum: Optimum
    throughput_mbps: float
    """The sum of all receivers' rates."""
    utility: float
    """The total utility of the rates, whatever the objective maximised."""
    lowest_mbps: float
    jain_index: float


def solve_snapshot(snapshot: Snapshot, objective: Choice = _DEFAULT_OBJECTIVE) -> Optimum:
    """Return the verified optimum of an objective for one moment of a scenario.

    Raises:
        InputError: The objective is unknown or does not apply, or the minimum rates cannot be met.
        OptimumError: No answer passed verification.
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
    snapshot: Snapshot,
    rates_mbps: Mapping[ReceiverKey, float],
    objective: Choice = _DEFAULT_OBJECTIVE,
) -> float:
    """The total utility of any rates, with the objective's `session_utility` and `kappa` if any."""
    _, options = read_objective(objective)
    valuation = options if isinstance(options, UtilityOptions) else UtilityOptions()
    return utility_of(snapshot, rates_mbps, valuation)


def compare(snapshot: Snapshot, objective: Choice = _DEFAULT_OBJECTIVE) -> list[Comparison]:
    """Solve every objective that applies. Each gets the options of `objective` that it knows.

    `zone-hybrid` applies only if it is the chosen objective, since it needs zones, and
    `unicast-then-clip` only if some overlay has a relay. `ordered-lp` is solved for each weighting.
    """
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
            if entry["name"] == "ordered-lp" and chosen != "ordered-lp":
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

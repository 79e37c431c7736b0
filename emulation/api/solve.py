"""The optimum at one moment of a scenario, without running it."""

from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

from emulation import optimum as solver
from emulation.optimum.session_analysis import best_splits, unicast_bounds
from emulation.planning.selection import (
    ScenarioSource,
    Settings,
    errors_in,
    moment_s,
    select_objective,
)
from emulation.results.folder import plain
from topologies.model.timeline import Snapshot, Timeline

if TYPE_CHECKING:
    import pandas as pd


class Solution:
    """The result of `solve`: the JSON document as `summary`, and its lists as frames."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document
        self.summary: dict[str, Any] = plain(document)
        self.objective: str = document["objective"]
        self.value: float = document["value"]

    def __repr__(self) -> str:
        return f"Solution(objective={self.objective!r}, value={self.value:g})"

    def _repr_html_(self) -> str:
        from emulation.reporting.notebook import solution_html

        return solution_html(self.summary)

    @cached_property
    def receivers(self) -> "pd.DataFrame":
        """A row for each active receiver."""
        return self._frame("receivers", "session", "host", "optimal_mbps")

    @cached_property
    def links(self) -> "pd.DataFrame":
        """A row for each channel in use."""
        return self._frame("links", "link_from", "link_to", "available_mbps", "load_mbps")

    @cached_property
    def comparison(self) -> "pd.DataFrame":
        """With `compare=True`, a row for each objective that applies."""
        frame = self._frame("comparison", "objective")
        return frame.drop(columns="receivers", errors="ignore")

    @cached_property
    def unicast_bounds(self) -> "pd.DataFrame":
        """For each single-rate group under `utility`, its rate against a unicast flow's."""
        return self._frame("unicast_bounds", "session")

    @cached_property
    def splits(self) -> "pd.DataFrame":
        """For each single-rate group under `utility`, the best way found to split it."""
        return self._frame("splits", "session")

    def _frame(self, key: str, *first_columns: str) -> "pd.DataFrame":
        import pandas as pd

        rows = self._document.get(key)
        return pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(first_columns))


def solve(
    scenario: ScenarioSource,
    *,
    objective: str | None = None,
    at: str | float = 0,
    settings: Settings | None = None,
    compare: bool = False,
) -> Solution:
    """The rates that the receivers should get at the time `at`."""
    at_s = moment_s(at)
    with errors_in(scenario):
        loaded, choice = select_objective(scenario, objective, settings)
        solver.check_objective(choice, loaded)
        snapshot = Timeline(loaded).snapshot(at_s)
        optimum = solver.solve_snapshot(snapshot, choice)
        document = {
            "objective": optimum.objective,
            "objective_options": choice.options,
            "value": optimum.value,
            "scenario": loaded.name,
            "at_s": at_s,
            "notes": loaded.notes,
            "receivers": _receivers(snapshot, optimum),
            "links": _links(snapshot, optimum),
            "unicast_bounds": [asdict(b) for b in unicast_bounds(snapshot, choice, optimum)],
            "splits": [asdict(split) for split in best_splits(snapshot, choice, optimum)],
        }
        if compare:
            document["comparison"] = [_compared(c) for c in solver.compare(snapshot, choice)]
    return Solution(document)


def _receivers(snapshot: Snapshot, optimum: solver.Optimum) -> list[dict[str, Any]]:
    rows = []
    for flow in snapshot.flows:
        key = flow.session.name, flow.receiver.host
        row: dict[str, Any] = {"session": key[0], "host": key[1]}
        row["optimal_mbps"] = optimum.rates_mbps[key]
        if flow.session.delivery == "overlay":
            row["parent"] = flow.sender
        if key in optimum.relay_prices:
            row["relay_price"] = optimum.relay_prices[key]
        if key in optimum.bottlenecks:
            row["bottleneck"] = optimum.bottlenecks[key]
        rows.append(row)
    return rows


def _links(snapshot: Snapshot, optimum: solver.Optimum) -> list[dict[str, Any]]:
    binding = set(optimum.binding)
    return [
        {
            "link_from": a,
            "link_to": b,
            "duplex": snapshot.routes.links[a][b].duplex,
            "available_mbps": available_mbps,
            "load_mbps": optimum.loads_mbps.get((a, b), 0.0),
            "binding": (a, b) in binding,
        }
        | ({"price": optimum.link_prices.get((a, b), 0.0)} if optimum.link_prices else {})
        for (a, b), available_mbps in snapshot.available_mbps.items()
    ]


def _compared(comparison: solver.Comparison) -> dict[str, Any]:
    return {
        "objective": comparison.label,
        "throughput_mbps": comparison.throughput_mbps,
        "utility": comparison.utility,
        "lowest_mbps": comparison.lowest_mbps,
        "jain_index": comparison.jain_index,
        "receivers": [
            {"session": session, "host": host, "optimal_mbps": rate_mbps}
            for (session, host), rate_mbps in comparison.optimum.rates_mbps.items()
        ],
    }

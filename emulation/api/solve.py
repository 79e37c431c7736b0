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
from emulation.results.folder import json_ready
from topologies.model.timeline import Snapshot, Timeline

if TYPE_CHECKING:
    import pandas as pd


class Solution:
    """The optimum at one moment of a scenario, as `solve` returns it. Rates are in Mbit/s.

    Attributes:
        objective: The name of the objective that was solved.
        value: Its value at the optimum, such as the total utility, or the lowest rate for
            `max-min`.
        summary: The document that `faircast solve --json` prints, as a dict.
        receivers: A pandas DataFrame of each receiver's optimal rate.
        links: A DataFrame of each link's load, and its price if the objective has prices.
        comparison: With `compare=True`, a DataFrame of all objectives that apply.
        unicast_bounds: A DataFrame that sets each single-rate session against a unicast flow.
        splits: A DataFrame of the best way found to split each single-rate session.
    """

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document
        self.summary: dict[str, Any] = json_ready(document)
        self.objective: str = document["objective"]
        self.value: float = document["value"]

    def __repr__(self) -> str:
        return f"Solution(objective={self.objective!r}, value={self.value:g})"

    def _repr_html_(self) -> str:
        from emulation.reporting.notebook import solution_html  # Loads Matplotlib.

        return solution_html(self.summary)

    @cached_property
    def receivers(self) -> "pd.DataFrame":
        """A row for each receiver that is a member at that moment.

        Columns: `session`, `host`, `optimal_mbps`, and where they apply an overlay's `parent`,
        `relay_price` and `bottleneck` (a link's two ends, or None where a max holds the rate).
        """
        return self._frame("receivers", "session", "host", "optimal_mbps")

    @cached_property
    def links(self) -> "pd.DataFrame":
        """A row for each link direction in use, or one for both directions of a shared link.

        Columns: `link_from`, `link_to`, `duplex`, `available_mbps`, `load_mbps`, `binding`
        (whether it is full), and `price` in utility for each Mbit/s if the objective has prices.
        """
        return self._frame("links", "link_from", "link_to", "available_mbps", "load_mbps")

    @cached_property
    def comparison(self) -> "pd.DataFrame":
        """A row for each objective that applies; empty without `compare=True`.

        Columns: `objective`, `throughput_mbps` (the sum of all rates), `utility`, `lowest_mbps`
        and `jain_index`.
        """
        frame = self._frame("comparison", "objective")
        return frame.drop(columns="receivers", errors="ignore")

    @cached_property
    def unicast_bounds(self) -> "pd.DataFrame":
        """Under `utility`, a row for each single-rate session of two or more receivers.

        Its `rate_mbps` lies from `lower_mbps` to `upper_mbps`, which follow from `unicast_mbps`,
        the rate of a unicast flow on its highest-priced path. docs/protocols/tree-rem.md has the
        formula.
        """
        return self._frame("unicast_bounds", "session")

    @cached_property
    def splits(self) -> "pd.DataFrame":
        """Under `utility`, a row for each single-rate session of two or more receivers.

        Columns: `session`, the best `groups` found to split it into, their `utility`, the
        `unsplit_utility`, and whether the search was `exact`.
        """
        return self._frame("splits", "session")

    def _frame(self, key: str, *first_columns: str) -> "pd.DataFrame":
        """One of the document's lists as a DataFrame. An empty one has only `first_columns`."""
        import pandas as pd  # Slow to import, and `faircast solve` needs no DataFrame.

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
    """Compute the rates that the receivers should get at one moment, without running anything.

    Args:
        scenario: A path, a bundled name such as "five-flows", or a `Scenario`.
        objective: A name from `catalog()`, such as "max-min". By default the scenario's, else the
            one that its protocol aims at, else "utility".
        at: The moment whose members and capacities count: text such as "40s", or seconds.
        settings: Changes to the scenario by dotted key, as `--set` makes them, such as
            `{"objective.kappa": 2}`.
        compare: Whether also to solve every other objective that applies, for `comparison`.

    Returns:
        A `Solution`, which has been checked against the objective's definition.

    Raises:
        InputError: The scenario or an argument is wrong, or the minimum rates cannot be met.
        OptimumError: No answer passed that check.
    """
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
            "receivers": _receiver_rows(snapshot, optimum),
            "links": _link_rows(snapshot, optimum),
            "unicast_bounds": [asdict(b) for b in unicast_bounds(snapshot, choice, optimum)],
            "splits": [asdict(split) for split in best_splits(snapshot, choice, optimum)],
        }
        if compare:
            document["comparison"] = [_comparison_row(c) for c in solver.compare(snapshot, choice)]
    return Solution(document)


def _receiver_rows(snapshot: Snapshot, optimum: solver.Optimum) -> list[dict[str, Any]]:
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


def _link_rows(snapshot: Snapshot, optimum: solver.Optimum) -> list[dict[str, Any]]:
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


def _comparison_row(comparison: solver.Comparison) -> dict[str, Any]:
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

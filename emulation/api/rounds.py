"""How many rounds a price protocol needs to reach the optimum. `lockstep` runs the rounds."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from emulation.api.lockstep import (
    Lockstep,
    Overlay,
    settle,
)
from emulation.optimum import check_objective, solve_snapshot
from emulation.planning.selection import (
    ProtocolSource,
    ScenarioSource,
    Settings,
    errors_in,
    moment_s,
    select,
)
from emulation.results.folder import json_ready
from topologies.errors import InputError, suggestion_or_list
from topologies.model.timeline import Timeline

if TYPE_CHECKING:
    import pandas as pd


_ORDERS = ("equations", "table")
"""The orders of the steps in a round: as in Eqs. 21 and 22 of Cui et al., or in their Table III."""
_MAX_DELAY_ROUNDS = 100
"""Every message on its way is kept, so memory grows with the delay. This is far beyond the few
rounds of delay under which prices still settle well (docs/internals/overlay-steps.md)."""


class Rounds:
    """How a price protocol's rates approached the optimum, as `count_rounds` returns it.

    Attributes:
        settled_round: The round from which every rate stayed within 5% of its optimum; None if
            there was no such round up to `limit`.
        summary: The document that `faircast rounds --json` prints, as a dict.
        receivers: A pandas DataFrame of each receiver's optimal and last rate.
        rates: A DataFrame of every receiver's rate in every round.
    """

    def __init__(self, document: dict[str, Any], history: list[Sequence[float]]) -> None:
        self.summary: dict[str, Any] = json_ready(document)
        self.settled_round: int | None = document["settled_round"]
        self._history = history

    def __repr__(self) -> str:
        return f"Rounds(settled_round={self.settled_round})"

    def _repr_html_(self) -> str:
        from emulation.reporting.notebook import rounds_html  # Loads Matplotlib.

        return rounds_html(self.summary, self.rates)

    @cached_property
    def receivers(self) -> "pd.DataFrame":
        """A row for each receiver: `session`, `host`, `optimal_mbps` and `requested_mbps`.

        The requested rate is that of the last round.
        """
        import pandas as pd  # Slow to import, and `faircast rounds` needs no DataFrame.

        columns = ["session", "host", "optimal_mbps", "requested_mbps"]
        return pd.DataFrame(self.summary["receivers"], columns=columns)

    @cached_property
    def rates(self) -> "pd.DataFrame":
        """Rates in Mbit/s, with a row for each round and a column for each (session, host)."""
        import numpy as np  # Slow to import, as in `receivers`.
        import pandas as pd

        return pd.DataFrame(
            np.array(self._history),
            index=pd.RangeIndex(1, len(self._history) + 1, name="round"),
            columns=pd.MultiIndex.from_frame(self.receivers[["session", "host"]]),
        )


def count_rounds(
    scenario: ScenarioSource,
    *,
    protocol: ProtocolSource | None = None,
    at: str | float = 0,
    limit: int = 5000,
    delay: int = 0,
    order: str = "equations",
    settings: Settings | None = None,
) -> Rounds:
    """Count the rounds that a price protocol needs to come within 5% of the optimum.

    The protocol's own arithmetic runs from a cold start, with no packets and with known
    capacities. In a round each link prices the last rates, and then each flow answers the new
    prices, as in Eqs. 21 and 22 of Cui, Xue and Nahrstedt. Messages are lost as the scenario's
    `control_loss` says.

    Args:
        scenario: A path, a bundled name such as "five-flows", or a `Scenario`.
        protocol: A protocol's name, the path of a `.py` file, or a `Protocol`. By default the
            scenario's, or else a bundled one that serves its sessions. It must have a mode that
            is counted in rounds, as "overlay-price" has.
        at: The moment whose members and capacities count: text such as "40s", or seconds.
        limit: The last round in which settling may begin.
        delay: The number of rounds by which every message is late, from 0 to 100.
        order: "equations", or "table" for the order of their Table III, in which a flow answers
            the prices of the round before. That needs `tuning: paper`.
        settings: Changes to the scenario by dotted key, as `--set` makes them, such as
            `{"protocol.tuning": "paper"}`.

    Returns:
        A `Rounds`. Its `settled_round` is None if the rates did not settle.

    Raises:
        InputError: The scenario or an argument is wrong, or the protocol has no such mode.
        OptimumError: The optimum failed verification.
    """
    at_s = moment_s(at)
    if not isinstance(limit, int) or limit < 1:
        raise InputError("must be a whole number above 0", place="--limit")
    if not isinstance(delay, int) or not 0 <= delay <= _MAX_DELAY_ROUNDS:
        raise InputError(f"must be a whole number from 0 to {_MAX_DELAY_ROUNDS}", place="--delay")
    if order not in _ORDERS:
        cause = f"unknown order {order!r}{suggestion_or_list(str(order), _ORDERS)}"
        raise InputError(cause, place="--order")
    with errors_in(scenario):
        chosen = select(scenario, protocol, settings)
        loaded = chosen.scenario
        if chosen.protocol.rounds is None:
            cause = f"{chosen.protocol.name} has no mode that is counted in rounds"
            raise InputError(cause, place="protocol")
        rates_lag = order == "table"
        if rates_lag and chosen.options.tuning != "paper":
            cause = "Table III is the published algorithm's; add --set protocol.tuning=paper"
            raise InputError(cause, place="--order")
        check_objective(chosen.objective, loaded)
        snapshot = Timeline(loaded).snapshot(at_s)
        optimum = solve_snapshot(snapshot, chosen.objective)
        keys = [(flow.session.name, flow.receiver.host) for flow in snapshot.flows]
        optimal_mbps = [optimum.rates_mbps[key] for key in keys]
        overlay, makers = Overlay.of(snapshot), chosen.protocol.rounds(chosen.options)
        lockstep = Lockstep(
            overlay, makers, delay, loaded.control_loss, loaded.seed, rates_lag=rates_lag
        )
        settled_round, history = settle(lockstep, optimal_mbps, limit)
    document = {
        "scenario": loaded.name,
        "protocol": chosen.protocol.name,
        "tuning": chosen.options.tuning,
        "at_s": at_s,
        "delay_rounds": delay,
        "order": order,
        "notes": (*loaded.notes, *chosen.notes),
        "links": len(overlay.link_flows),
        "rounds": len(history),
        "settled_round": settled_round,
        "receivers": [
            {"session": session, "host": host, "optimal_mbps": optimal, "requested_mbps": last}
            for (session, host), optimal, last in zip(keys, optimal_mbps, history[-1], strict=True)
        ],
    }
    return Rounds(document, history)

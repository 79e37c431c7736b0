"""Values that the claims of several papers take from optima and runs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from emulation.api.results import Run
from emulation.api.solve import Solution, solve
from emulation.planning.selection import ScenarioSource
from emulation.results.samples import Floats


def optimum(scenario: ScenarioSource, objective: str, **options: object) -> Solution:
    """Solve a scenario for the named objective in place of its own."""
    return solve(scenario, settings={"objective": {"name": objective, **options}})


def rates_mbps(solution: Solution) -> list[float]:
    """The optimal rate of each receiver."""
    return solution.receivers["optimal_mbps"].tolist()


def session_rates_mbps(solution: Solution) -> list[float]:
    """The optimal rate of each single-rate session, taken from its first receiver."""
    return solution.receivers.groupby("session", sort=False)["optimal_mbps"].first().tolist()


def worst_error(run: Run) -> float:
    """The largest relative error of any receiver's measured rate, in any phase's second half."""
    return largest_magnitude(run.receivers["error"].tolist())


def largest_magnitude(errors: Sequence[float]) -> float:
    """The largest absolute value. It is NaN if any is, so that no receiver is passed over."""
    return float(np.max(np.abs(errors)))


def request_errors(run: Run) -> pd.DataFrame:
    """|requested / optimal − 1|, with a row for each 0.1 s and a column for each receiver.

    It is NaN while the receiver is not a member.
    """
    rates = run.rates.dropna(subset="optimal_mbps")
    errors = (rates["requested_mbps"].fillna(0) / rates["optimal_mbps"] - 1).abs()
    keys = [rates["time_s"].round(1), rates["session"], rates["host"]]
    return errors.groupby(keys).last().unstack(["session", "host"])


def per_second_rates(run: Run, session: str, host: str) -> tuple[Floats, Floats]:
    """The end of each whole second, and the rate that arrived in it."""
    rates = run.rates.query("session == @session and host == @host")
    megabits = (rates["measured_mbps"] * rates["time_s"].diff()).fillna(0).cumsum()
    times_s = np.arange(np.floor(run.summary["duration_s"]) + 1, dtype=float)
    return times_s[1:], np.diff(np.interp(times_s, rates["time_s"], megabits))

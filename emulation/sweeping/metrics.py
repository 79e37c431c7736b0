"""What a sweep keeps of each run: how it ended, and a few metrics from its summary.

A metric is one number for a whole run. docs/guides/sweeps.md defines each of `METRICS`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from emulation.api.results import load_run
from emulation.errors import RunError
from emulation.optimum.scores import jain_index
from emulation.reporting.scores import float_or_nan, mean_over_phases, throughput_mbps, worst_scores
from emulation.screen import JsonObject
from emulation.sweeping.processes import ERROR_FILE
from hostapps.units import mbps
from topologies.errors import InputError

Status = Literal["valid", "not_valid", "failed", "pending"]
STATUSES: tuple[Status, ...] = ("valid", "not_valid", "failed", "pending")


class Metric(NamedTuple):
    """How one metric is computed and shown."""

    title: str
    compute: Callable[[JsonObject], float] | None = None
    """Takes a run's summary, and returns NaN if the metric is unknown. Without it, the metric is
    the one of its name in `worst_scores`."""
    is_fraction: bool = False
    """Whether to show it in percent."""


def _phases_with_receivers(summary: JsonObject) -> list[JsonObject]:
    return [phase for phase in summary["phases"] if phase["receivers"]]


def _over_phases(of_phase: Callable[[JsonObject], float]) -> Callable[[JsonObject], float]:
    """Turn a metric of one phase into one of a run: its mean, weighted by the phases' lengths."""
    return lambda summary: mean_over_phases(summary["phases"], of_phase)


def _over_receivers(
    key: str, combine: Callable[[Sequence[float]], float]
) -> Callable[[JsonObject], float]:
    """Make a metric that combines the receivers' field `key` in each phase, then averages."""
    return _over_phases(lambda phase: combine([float_or_nan(r[key]) for r in phase["receivers"]]))


def _mean_abs(errors: Sequence[float]) -> float:
    return sum(map(abs, errors)) / len(errors)


def _jain_index_or_nan(rates_mbps: Sequence[float]) -> float:
    return jain_index(rates_mbps) if any(rates_mbps) else math.nan


def _slowest_settling_s(summary: JsonObject) -> float:
    """The longest settling time of any phase, or NaN if one never settled."""
    times_s = [phase["settle_s"] for phase in _phases_with_receivers(summary)]
    return math.nan if None in times_s else max(times_s, default=math.nan)


def _control_mbps(summary: JsonObject) -> float:
    return mbps(float_or_nan(summary["counts"].get("control_bytes", 0)), summary["duration_s"])


METRICS = {
    "worst_error": Metric(
        "worst error", lambda run: float_or_nan(run["worst_error"]), is_fraction=True
    ),
    "mean_error": Metric("mean error", _over_receivers("error", _mean_abs), is_fraction=True),
    "settle_s": Metric("settled after (s)", _slowest_settling_s),
    "throughput_mbps": Metric("throughput (Mbit/s)", lambda run: throughput_mbps(run["phases"])),
    "jain_index": Metric("Jain's index", _over_receivers("measured_mbps", _jain_index_or_nan)),
    "utility": Metric("total utility", _over_phases(lambda p: float_or_nan(p["measured_utility"]))),
    "control_mbps": Metric("control traffic (Mbit/s)", _control_mbps),
    "worst_error_beyond_rounding": Metric("error beyond rounding", is_fraction=True),
    "worst_delay_p50_ms": Metric("worst p50 delay (ms)"),
    "worst_delay_p95_ms": Metric("worst p95 delay (ms)"),
    "worst_loss": Metric("worst loss", is_fraction=True),
    "worst_tracking_error": Metric("worst tracking error", is_fraction=True),
    "worst_layer_switches": Metric("most layer switches"),
    "worst_queue_p95_ms": Metric("worst p95 queueing (ms)"),
    "worst_dropped_share": Metric("worst link's drops", is_fraction=True),
}
"""Each metric, by the name of its column in `runs.csv`."""


def known_metrics(table: Sequence[JsonObject], names: Sequence[str]) -> list[str]:
    """Those of the named metrics that any row of `Sweep.summary`'s table has a mean of."""
    known = {row["metric"] for row in table if row["n"]}
    return [name for name in names if name in known]


@dataclass(frozen=True)
class RunRecord:
    """What the tables need of one run. A failed or pending run has no metrics and no rates."""

    status: Status
    message: str = ""
    """Why the run failed or is not valid, in one line."""
    metrics: dict[str, float] = field(default_factory=dict)
    rates_mbps: dict[tuple[float, str, str], tuple[float, float]] = field(default_factory=dict)
    """Optimal and measured, by the phase's start, the session and the host."""
    slowdown: float = 1


def read_record(run_folder: Path) -> RunRecord:
    """Read a run folder. One that is absent is pending, and one that is damaged has failed."""
    if not run_folder.exists():
        return RunRecord("pending")
    try:
        if (run_folder / ERROR_FILE).exists():
            cause = (run_folder / ERROR_FILE).read_text(encoding="utf-8", errors="replace")
            return RunRecord("failed", _in_one_line(cause))
        return _from_summary(load_run(run_folder).summary)
    except (InputError, RunError, OSError) as error:
        return RunRecord("failed", f"its folder is damaged: {error}")


def _from_summary(summary: JsonObject) -> RunRecord:
    scores = worst_scores(summary["phases"])
    return RunRecord(
        "valid" if summary["valid"] else "not_valid",
        "; ".join(summary["faults"]),
        {
            name: metric.compute(summary) if metric.compute else float_or_nan(scores[name])
            for name, metric in METRICS.items()
        },
        {
            (phase["start_s"], receiver["session"], receiver["host"]): (
                float_or_nan(receiver["optimal_mbps"]),
                float_or_nan(receiver["measured_mbps"]),
            )
            for phase in summary["phases"]
            for receiver in phase["receivers"]
        },
        summary.get("slowdown", 1),
    )


def _in_one_line(cause: str) -> str:
    """Shorten an error to its first line, plus its last if the first ends in a colon."""
    first, *rest = cause.strip().splitlines() or [""]
    return f"{first} {rest[-1].strip()}" if rest and first.endswith(":") else first

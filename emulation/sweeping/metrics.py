"""What a sweep keeps of each run: how it ended, and a few figures from its summary."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from emulation.api.results import load_run
from emulation.errors import RunError
from emulation.optimum.scores import jain_index
from emulation.sweeping.processes import ERROR_FILE
from hostapps.units import mbps
from topologies.errors import InputError

Status = Literal["valid", "not_valid", "failed", "pending"]
STATUSES: tuple[Status, ...] = ("valid", "not_valid", "failed", "pending")
Entry = Mapping[str, Any]


class Metric(NamedTuple):
    title: str
    of: Callable[[Entry], float]
    """From a run's summary; NaN if unknown."""
    is_share: bool = False


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _phases(summary: Entry) -> list[Entry]:
    return [phase for phase in summary["phases"] if phase["receivers"]]


def _over_phases(of_phase: Callable[[Entry], float]) -> Callable[[Entry], float]:
    """The mean over the phases that have receivers, each counted by its length."""

    def mean(summary: Entry) -> float:
        phases = _phases(summary)
        lengths_s = [phase["end_s"] - phase["start_s"] for phase in phases]
        total = sum(of_phase(p) * length_s for p, length_s in zip(phases, lengths_s, strict=True))
        return float(total / sum(lengths_s)) if phases else math.nan

    return mean


def _over_receivers(
    key: str, combine: Callable[[Sequence[float]], float]
) -> Callable[[Entry], float]:
    return _over_phases(lambda phase: combine([_number(r[key]) for r in phase["receivers"]]))


def _mean_size(errors: Sequence[float]) -> float:
    return sum(map(abs, errors)) / len(errors)


def _fairness(rates_mbps: Sequence[float]) -> float:
    return jain_index(rates_mbps) if any(rates_mbps) else math.nan


def _slowest_settling_s(summary: Entry) -> float:
    times_s = [phase["settle_s"] for phase in _phases(summary)]
    return math.nan if None in times_s else max(times_s, default=math.nan)


def _control_mbps(summary: Entry) -> float:
    return mbps(_number(summary["counts"].get("control_bytes", 0)), summary["duration_s"])


METRICS = {
    "worst_error": Metric("worst error", lambda run: _number(run["worst_error"]), is_share=True),
    "mean_error": Metric("mean error", _over_receivers("error", _mean_size), is_share=True),
    "settle_s": Metric("settled after (s)", _slowest_settling_s),
    "throughput_mbps": Metric("throughput (Mbit/s)", _over_receivers("measured_mbps", sum)),
    "jain_index": Metric("Jain's index", _over_receivers("measured_mbps", _fairness)),
    "utility": Metric("total utility", _over_phases(lambda p: _number(p["measured_utility"]))),
    "control_mbps": Metric("control traffic (Mbit/s)", _control_mbps),
}


@dataclass(frozen=True)
class Record:
    status: Status
    message: str = ""
    """Why the run failed or is not valid, in one line."""
    figures: dict[str, float] = field(default_factory=dict)
    rates_mbps: dict[tuple[float, str, str], tuple[float, float]] = field(default_factory=dict)
    """Optimal and measured, by the phase's start, the session and the host."""


def read_record(run_folder: Path) -> Record:
    if not run_folder.exists():
        return Record("pending")
    try:
        if (run_folder / ERROR_FILE).exists():
            cause = (run_folder / ERROR_FILE).read_text(encoding="utf-8", errors="replace")
            return Record("failed", _in_one_line(cause))
        return _from_summary(load_run(run_folder).summary)
    except (InputError, RunError, OSError) as error:
        return Record("failed", f"its folder is damaged: {error}")


def _from_summary(summary: Entry) -> Record:
    return Record(
        "valid" if summary["valid"] else "not_valid",
        "; ".join(summary["faults"]),
        {name: metric.of(summary) for name, metric in METRICS.items()},
        {
            (phase["start_s"], receiver["session"], receiver["host"]): (
                _number(receiver["optimal_mbps"]),
                _number(receiver["measured_mbps"]),
            )
            for phase in summary["phases"]
            for receiver in phase["receivers"]
        },
    )


def _in_one_line(cause: str) -> str:
    """The first line and, if that only leads to a traceback, the last."""
    first, *rest = cause.strip().splitlines() or [""]
    return f"{first} {rest[-1].strip()}" if rest and first.endswith(":") else first

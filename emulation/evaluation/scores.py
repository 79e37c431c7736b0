"""One run's scores. docs/guides/evaluate.md defines them.

A score that is not known, such as the settling time of a run that never settled, is infinite. It
then ranks as the worst of the seeds, where NaN would drop out.
"""

import math
from pathlib import Path

from emulation.api.results import load_run
from emulation.reporting.charts.history import History
from emulation.reporting.scores import float_or_nan, worst_counted_error
from emulation.screen import JsonObject

SCORES = ("error", "settle_s", "delay_p95_ms", "loss", "overhead", "set_up_s", "tcp_share")


def read_scores(run_folder: Path, metrics: JsonObject, *, has_tcp: bool) -> dict[str, float]:
    """The scores that apply to a valid run. `metrics` is its row of the sweep's `runs`.

    The optimum does not count TCP, and so would blame a protocol for leaving it any room. Beside
    TCP, `tcp_share` therefore takes the place of the error and the settling time.
    """
    run = load_run(run_folder)
    phases = run.summary["phases"]
    scores = {
        "delay_p95_ms": metrics["worst_delay_p95_ms"],
        "loss": metrics["worst_loss"],
        "overhead": History(run).overhead_share,
        "set_up_s": run.summary["set_up_s"],
    }
    if has_tcp:
        scores["tcp_share"] = tcp_share(phases[-1])
    else:
        scores |= {"error": worst_counted_error(phases), "settle_s": metrics["settle_s"]}
    return {name: math.inf if score is None else score for name, score in scores.items()}


def tcp_share(phase: JsonObject) -> float | None:
    """What TCP got in a phase, as a fraction of what it and the receivers got together."""
    tcp_mbps, streams_mbps = (
        sum(float_or_nan(row["measured_mbps"]) for row in phase[kind])
        for kind in ("tcp_flows", "receivers")
    )
    return tcp_mbps / (tcp_mbps + streams_mbps) if tcp_mbps + streams_mbps > 0 else None


def badness(name: str, score: float) -> float:
    """What seeds are ranked by. TCP's share is best at a half, and every other score at 0."""
    return abs(score - 0.5) if name == "tcp_share" else score

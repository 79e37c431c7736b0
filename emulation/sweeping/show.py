"""A sweep's closing words: how its runs ended, then the main figures."""

from collections.abc import Mapping
from typing import Any

from emulation.screen import Display, counted, figure
from emulation.sweeping.metrics import METRICS, STATUSES
from emulation.sweeping.values import spell

Entry = Mapping[str, Any]

_SHOWN = ("worst_error", "settle_s", "throughput_mbps")
_MAX_ROWS = 100
_MAX_PROBLEMS = 5


def show_sweep(summary: Entry, display: Display) -> None:
    _show_verdict(summary, display)
    table = summary["table"][: _MAX_ROWS * len(METRICS)]
    rows = {metric: [row for row in table if row["metric"] == metric] for metric in _SHOWN}
    points = rows[_SHOWN[0]]
    columns = {key: [row["settings"][key] for row in points] for key in summary["keys"]}
    numbers = {"valid": [f"{row['valid']} of {len(summary['seeds'])}" for row in points]}
    numbers |= {METRICS[metric].title: list(map(_mean, rows[metric])) for metric in _SHOWN}
    title = f"Means of the valid runs, with {summary['confidence']:.0%} confidence intervals"
    if len(table) < len(summary["table"]):
        title += f"; the first {_MAX_ROWS} combinations"
    display.table(title, columns | numbers, numbers=numbers)


def _show_verdict(summary: Entry, display: Display) -> None:
    counts, runs = summary["counts"], summary["runs"]
    ends = ", ".join(f"{counts[s]:,} {s.replace('_', ' ')}" for s in STATUSES if counts[s])
    display.line(
        f"{summary['scenario']} on {summary['engine']}.",
        lead=f"{counted(len(runs), 'run')}: {ends}. ",
        style="bold green" if counts["valid"] == len(runs) else "bold red",
    )
    problems = [run for run in runs if run["status"] in ("failed", "not_valid")]
    display.warnings(
        f"{run['folder']} ({spell(run['settings'], 'seed ' + str(run['seed']))}): {run['message']}"
        for run in problems[:_MAX_PROBLEMS]
    )
    if problems:
        display.line("runs.csv lists all that are left out of the means; --retry runs them again.")


def _mean(row: Entry) -> str:
    absent = "never" if row["metric"] == "settle_s" else "unknown"
    if not row["n"]:
        return absent if row["valid"] else "-"
    is_share = METRICS[row["metric"]].is_share
    text = f"{row['mean']:.2%}" if is_share else figure(row["mean"])
    if row["ci_high"] is not None:
        half_width = row["ci_high"] - row["mean"]
        decimals = len(text.partition(".")[2])
        text += f" ± {half_width:.2%}" if is_share else f" ± {half_width:,.{decimals}f}"
    missing = row["valid"] - row["n"]
    return f"{text} ({missing} {absent})" if missing else text

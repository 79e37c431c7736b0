"""A sweep as text: how its runs ended, then tables of the main metrics."""

from collections.abc import Sequence

from emulation.screen import Display, JsonObject, counted, format_number
from emulation.sweeping.metrics import METRICS, STATUSES, known_metrics
from emulation.sweeping.values import format_settings

_SHOWN_METRICS = ("worst_error", "settle_s", "throughput_mbps")
"""Three fit beside the keys in a terminal. `table.csv` has all."""
_FURTHER_TABLES = {
    "Delay, loss and tracking": ("worst_delay_p95_ms", "worst_loss", "worst_tracking_error"),
    "Layers": ("worst_error_beyond_rounding", "worst_layer_switches"),
}
"""Each further table's metrics, by its title. A metric that no run knows is left out."""
_MAX_ROWS = 100
"""Combinations in the table. More would scroll the verdict far out of sight."""
_MAX_PROBLEMS = 5
"""Failed or not valid runs that are named. `runs.csv` lists all."""


def show_sweep(summary: JsonObject, display: Display) -> None:
    """Show `Sweep.summary`."""
    _show_verdict(summary, display)
    table = summary["table"][: _MAX_ROWS * len(METRICS)]
    points = [row for row in table if row["metric"] == _SHOWN_METRICS[0]]
    columns = {key: [row["settings"][key] for row in points] for key in summary["keys"]}
    numbers = {"valid": [f"{row['valid']} of {len(summary['seeds'])}" for row in points]}
    numbers |= _metric_columns(table, _SHOWN_METRICS)
    title = f"Means of the valid runs, with {summary['confidence']:.0%} confidence intervals"
    if len(table) < len(summary["table"]):
        title += f"; the first {_MAX_ROWS} combinations"
    display.table(title, columns | numbers, numbers=numbers)
    for title, metrics in _FURTHER_TABLES.items():
        if numbers := _metric_columns(table, known_metrics(table, metrics)):
            display.table(title, columns | numbers, numbers=numbers)


def _metric_columns(table: Sequence[JsonObject], metrics: Sequence[str]) -> dict[str, list[str]]:
    return {
        METRICS[metric].title: [_format_mean(row) for row in table if row["metric"] == metric]
        for metric in metrics
    }


def _show_verdict(summary: JsonObject, display: Display) -> None:
    counts, runs = summary["counts"], summary["runs"]
    by_status = ", ".join(f"{counts[s]:,} {s.replace('_', ' ')}" for s in STATUSES if counts[s])
    display.line(
        f"{summary['scenario']} on {summary['engine']}.",
        lead=f"{counted(len(runs), 'run')}: {by_status}. ",
        style="bold green" if counts["valid"] == len(runs) else "bold red",
    )
    problems = [run for run in runs if run["status"] in ("failed", "not_valid")]
    display.warnings(map(_describe_problem, problems[:_MAX_PROBLEMS]))
    if problems:
        display.line("runs.csv lists all that are left out of the means; --retry runs them again.")


def _describe_problem(run: JsonObject) -> str:
    settings = format_settings(run["settings"], f"seed {run['seed']}")
    return f"{run['folder']} ({settings}): {run['message']}"


def _format_mean(row: JsonObject) -> str:
    """Write a row as `mean ± half the interval`, and say how many valid runs had no value."""
    absent = "never" if row["metric"] == "settle_s" else "unknown"
    if not row["n"]:
        return absent if row["valid"] else "-"
    is_fraction = METRICS[row["metric"]].is_fraction
    text = f"{row['mean']:.2%}" if is_fraction else format_number(row["mean"])
    if row["ci_high"] is not None:
        half_width = row["ci_high"] - row["mean"]
        decimals = len(text.partition(".")[2])
        text += f" ± {half_width:.2%}" if is_fraction else f" ± {half_width:,.{decimals}f}"
    missing = row["valid"] - row["n"]
    return f"{text} ({missing} {absent})" if missing else text

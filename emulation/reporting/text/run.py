"""A run in words and tables: the verdict, then measured against optimal."""

from collections.abc import Sequence
from typing import Any

from emulation.screen import Display, JsonObject, abs_error, format_number

_MAX_ROWS = 48
"""About one screenful. A longer table is cut to its worst rows."""
_WORST_ROWS = 15
"""How many rows it is cut to, which leaves the verdict above it in sight."""


def show_run(summary: JsonObject, display: Display) -> None:
    """Show a run's summary as `faircast run` prints it."""
    show_verdict(summary, display)
    show_rates(summary, display)


def show_rates(summary: JsonObject, display: Display) -> None:
    """Show each phase's receivers or, if they are too many, the phases and then the worst one."""
    phases = [phase for phase in summary["phases"] if phase["receivers"]]
    if len(phases) > 1 and sum(len(phase["receivers"]) for phase in phases) > _MAX_ROWS:
        show_phases(phases, display)
        phases = _worst(phases, "worst_error", 1)
    for phase in phases:
        _show_receivers(phase, display)
        _show_tcp_flows(phase["tcp_flows"], display)


def show_verdict(summary: JsonObject, display: Display) -> None:
    """Say whether the run is valid, then its worst error, its warnings and what ran."""
    error = summary["worst_error"]
    finding = "Not every receiver could be compared with its optimum"
    if error is not None:
        finding = f"The worst receiver is {error:.1%} from its optimum"
    if not any(phase["receivers"] for phase in summary["phases"]):
        finding = "No receiver was ever a member"
    in_layers = [p["worst_error_layers"] for p in summary["phases"] if "worst_error_layers" in p]
    if in_layers and None not in in_layers:
        finding += f"; no layered one is more than {max(in_layers):.2f} layers from it"
    if summary["valid"]:
        display.line(f"{finding}.", lead="Valid run. ", style="bold green")
    else:
        finding = "The machine shaped these figures; do not rely on them."
        display.line(finding, lead="NOT VALID. ", style="bold red")
    display.warnings(summary["warnings"])
    display.line(
        f"{summary['scenario']}: {summary['protocol']} on {summary['engine']}, "
        f"against the {summary['objective']} optimum, in Mbit/s"
    )


def run_row(name: str, summary: JsonObject) -> dict[str, Any]:
    """Pick from a summary the fields of one row of `show_runs`."""
    fields = ("valid", "scenario", "protocol", "engine", "worst_error")
    settle_s = max((phase["settle_s"] for phase in summary["phases"]), key=abs_error)
    return {"name": name, **{field: summary[field] for field in fields}, "settle_s": settle_s}


def show_runs(runs: Sequence[JsonObject], display: Display) -> None:
    """Show a table of runs, each as `run_row` gives it."""
    columns = {
        "run": [run["name"] for run in runs],
        "verdict": ["valid" if run["valid"] else "NOT VALID" for run in runs],
        **{what: [run[what] for run in runs] for what in ("scenario", "protocol", "engine")},
        "worst error": [format_cell(run["worst_error"], ".1%") for run in runs],
        "settled": [format_settling(run) for run in runs],
    }
    display.table("Runs", columns, numbers=["worst error", "settled"])


def show_report(report: JsonObject, display: Display) -> None:
    """Show `Report.summary`: the runs, and the files that were written."""
    show_runs(report["runs"], display)
    display.line(f"\nReport: {report['page']}")
    for path in report["figures"]:
        display.line(f"Figure: {path}")


def show_phases(phases: Sequence[JsonObject], display: Display, max_rows: int = _MAX_ROWS) -> None:
    """Show a row for each phase or, if there are more than `max_rows`, for the worst."""
    shown = (
        _worst(phases, "worst_error", min(max_rows, _WORST_ROWS))
        if len(phases) > max_rows
        else phases
    )
    columns = {
        "phase": [format_span(phase) for phase in shown],
        "receivers": [f"{len(phase['receivers']):,}" for phase in shown],
        "worst error": [format_cell(phase["worst_error"], ".1%") for phase in shown],
        "in layers": [format_cell(phase.get("worst_error_layers", ""), ".2f") for phase in shown],
        "settled": [format_settling(phase) for phase in shown],
        "begins as": [phase.get("changes", "") for phase in shown],
    }
    title = "Phases" if shown is phases else f"The worst {len(shown)} of {len(phases):,} phases"
    display.table(title, columns, numbers=list(columns)[1:-1])


def _show_receivers(phase: JsonObject, display: Display) -> None:
    receivers = phase["receivers"]
    title = f"{format_span(phase)}, settled {format_settling(phase)}".replace(
        "settled never", "never settled"
    )
    if len(receivers) > _MAX_ROWS:
        title += f"; the worst {_WORST_ROWS} of {len(receivers):,} receivers"
        receivers = _worst(receivers, "error", _WORST_ROWS)
    rates = ("measured", "optimal", "requested")
    columns = {
        "session": [receiver["session"] for receiver in receivers],
        "host": [receiver["host"] for receiver in receivers],
        **{rate: [format_number(r[f"{rate}_mbps"]) for r in receivers] for rate in rates},
        "error": [format_cell(receiver["error"], "+z.1%") for receiver in receivers],
        "in layers": [format_cell(r.get("error_layers", ""), "+z.2f") for r in receivers],
    }
    display.table(title, columns, numbers=list(columns)[2:])


def _show_tcp_flows(flows: Sequence[JsonObject], display: Display) -> None:
    columns = {
        "from": [flow["source"] for flow in flows],
        "to": [flow["destination"] for flow in flows],
        "control": [flow["congestion_control"] for flow in flows],
        "measured": [format_number(flow["measured_mbps"]) for flow in flows],
    }
    display.table("TCP flows, which the optimum leaves out", columns, numbers=["measured"])


def _worst(entries: Sequence[JsonObject], field: str, count: int) -> list[JsonObject]:
    """The `count` entries whose error in `field` is largest, the largest first."""
    return sorted(entries, key=lambda e: -abs_error(e[field]))[:count]


def format_cell(value: float | str | None, format_spec: str) -> str:
    """Format a number. None becomes `-`, and text is kept as it is."""
    return "-" if value is None else value if isinstance(value, str) else format(value, format_spec)


def format_span(phase: JsonObject) -> str:
    return f"{phase['start_s']:g} to {phase['end_s']:g} s"


def format_settling(phase: JsonObject) -> str:
    return "never" if phase["settle_s"] is None else f"after {phase['settle_s']:.1f} s"

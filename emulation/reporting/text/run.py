"""A run in words and tables: the verdict, then measured against optimal."""

from collections.abc import Mapping, Sequence
from typing import Any

from emulation.screen import Display, badness, figure

Entry = Mapping[str, Any]

_MAX_ROWS = 48
_WORST_ROWS = 15


def show_run(summary: Entry, display: Display) -> None:
    show_verdict(summary, display)
    show_rates(summary, display)


def show_rates(summary: Entry, display: Display) -> None:
    phases = [phase for phase in summary["phases"] if phase["receivers"]]
    if len(phases) > 1 and sum(len(phase["receivers"]) for phase in phases) > _MAX_ROWS:
        show_phases(phases, display)
        phases = _worst(phases, "worst_error", 1)
    for phase in phases:
        _show_receivers(phase, display)
        _show_tcp_flows(phase["tcp_flows"], display)


def show_verdict(summary: Entry, display: Display) -> None:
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


def run_row(name: str, summary: Entry) -> dict[str, Any]:
    """What tells one run from another at a glance."""
    fields = ("valid", "scenario", "protocol", "engine", "worst_error")
    settle_s = max((phase["settle_s"] for phase in summary["phases"]), key=badness)
    return {"name": name, **{field: summary[field] for field in fields}, "settle_s": settle_s}


def show_runs(runs: Sequence[Entry], display: Display) -> None:
    columns = {
        "run": [run["name"] for run in runs],
        "verdict": ["valid" if run["valid"] else "NOT VALID" for run in runs],
        **{what: [run[what] for run in runs] for what in ("scenario", "protocol", "engine")},
        "worst error": [formatted(run["worst_error"], ".1%") for run in runs],
        "settled": [settled(run) for run in runs],
    }
    display.table("Runs", columns, numbers=["worst error", "settled"])


def show_report(report: Entry, display: Display) -> None:
    show_runs(report["runs"], display)
    display.line(f"\nReport: {report['page']}")
    for path in report["figures"]:
        display.line(f"Figure: {path}")


def show_phases(phases: Sequence[Entry], display: Display, most: int = _MAX_ROWS) -> None:
    shown = _worst(phases, "worst_error", min(most, _WORST_ROWS)) if len(phases) > most else phases
    columns = {
        "phase": [span(phase) for phase in shown],
        "receivers": [f"{len(phase['receivers']):,}" for phase in shown],
        "worst error": [formatted(phase["worst_error"], ".1%") for phase in shown],
        "in layers": [formatted(phase.get("worst_error_layers", ""), ".2f") for phase in shown],
        "settled": [settled(phase) for phase in shown],
        "begins as": [phase.get("changes", "") for phase in shown],
    }
    title = "Phases" if shown is phases else f"The worst {len(shown)} of {len(phases):,} phases"
    display.table(title, columns, numbers=list(columns)[1:-1])


def _show_receivers(phase: Entry, display: Display) -> None:
    receivers = phase["receivers"]
    title = f"{span(phase)}, settled {settled(phase)}".replace("settled never", "never settled")
    if len(receivers) > _MAX_ROWS:
        title += f"; the worst {_WORST_ROWS} of {len(receivers):,} receivers"
        receivers = _worst(receivers, "error", _WORST_ROWS)
    rates = ("measured", "optimal", "requested")
    columns = {
        "session": [receiver["session"] for receiver in receivers],
        "host": [receiver["host"] for receiver in receivers],
        **{rate: [figure(r[f"{rate}_mbps"]) for r in receivers] for rate in rates},
        "error": [formatted(receiver["error"], "+z.1%") for receiver in receivers],
        "in layers": [formatted(r.get("error_layers", ""), "+z.2f") for r in receivers],
    }
    display.table(title, columns, numbers=list(columns)[2:])


def _show_tcp_flows(flows: Sequence[Entry], display: Display) -> None:
    columns = {
        "from": [flow["source"] for flow in flows],
        "to": [flow["destination"] for flow in flows],
        "control": [flow["congestion_control"] for flow in flows],
        "measured": [figure(flow["measured_mbps"]) for flow in flows],
    }
    display.table("TCP flows, which the optimum leaves out", columns, numbers=["measured"])


def _worst(entries: Sequence[Entry], field: str, count: int) -> list[Entry]:
    return sorted(entries, key=lambda e: -badness(e[field]))[:count]


def formatted(value: float | str | None, form: str) -> str:
    return "-" if value is None else value if isinstance(value, str) else format(value, form)


def span(phase: Entry) -> str:
    return f"{phase['start_s']:g} to {phase['end_s']:g} s"


def settled(phase: Entry) -> str:
    return "never" if phase["settle_s"] is None else f"after {phase['settle_s']:.1f} s"

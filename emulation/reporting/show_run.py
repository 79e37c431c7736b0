"""A run's closing words: the verdict, then measured against optimal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from emulation.screen import Display, figure

Entry = Mapping[str, Any]

_MAX_ROWS = 48
_WORST_ROWS = 15


def show_run(summary: Entry, display: Display) -> None:
    _show_verdict(summary, display)
    phases = [phase for phase in summary["phases"] if phase["receivers"]]
    if len(phases) > 1 and sum(len(phase["receivers"]) for phase in phases) > _MAX_ROWS:
        _show_phases(phases, display)
        phases = _worst(phases, "worst_error", 1)
    for phase in phases:
        _show_receivers(phase, display)
        _show_tcp_flows(phase["tcp_flows"], display)


def _show_verdict(summary: Entry, display: Display) -> None:
    error = summary["worst_error"]
    finding = "Not every receiver could be compared with its optimum"
    if error is not None:
        finding = f"The worst receiver is {error:.1%} from its optimum"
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


def _show_phases(phases: Sequence[Entry], display: Display) -> None:
    shown = _worst(phases, "worst_error", _WORST_ROWS) if len(phases) > _MAX_ROWS else phases
    columns = {
        "phase": [_span(phase) for phase in shown],
        "receivers": [f"{len(phase['receivers']):,}" for phase in shown],
        "worst error": [_signed(phase["worst_error"], ".1%") for phase in shown],
        "in layers": [_signed(phase.get("worst_error_layers", ""), ".2f") for phase in shown],
        "settled": [_settled(phase) for phase in shown],
    }
    title = "Phases" if shown is phases else f"The worst {len(shown)} of {len(phases):,} phases"
    display.table(title, columns, numbers=list(columns)[1:])


def _show_receivers(phase: Entry, display: Display) -> None:
    receivers = phase["receivers"]
    title = f"{_span(phase)}, settled {_settled(phase)}".replace("settled never", "never settled")
    if len(receivers) > _MAX_ROWS:
        title += f"; the worst {_WORST_ROWS} of {len(receivers):,} receivers"
        receivers = _worst(receivers, "error", _WORST_ROWS)
    rates = ("measured", "optimal", "requested")
    columns = {
        "session": [receiver["session"] for receiver in receivers],
        "host": [receiver["host"] for receiver in receivers],
        **{rate: [figure(r[f"{rate}_mbps"]) for r in receivers] for rate in rates},
        "error": [_signed(receiver["error"], "+z.1%") for receiver in receivers],
        "in layers": [_signed(r.get("error_layers", ""), "+z.2f") for r in receivers],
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
    return sorted(entries, key=lambda e: -math.inf if e[field] is None else -abs(e[field]))[:count]


def _signed(value: float | str | None, form: str) -> str:
    return "-" if value is None else value if isinstance(value, str) else format(value, form)


def _span(phase: Entry) -> str:
    return f"{phase['start_s']:g} to {phase['end_s']:g} s"


def _settled(phase: Entry) -> str:
    return "never" if phase["settle_s"] is None else f"after {phase['settle_s']:.1f} s"

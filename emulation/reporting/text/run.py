"""A run in tables: measured against optimal, then delay, loss, queues and who was unserved."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from emulation.reporting.scores import (
    LINK_FIELDS,
    RECEIVER_FIELDS,
    counted_error,
    has_rounding,
    is_traced,
    worst_by_link,
    worst_by_receiver,
    worst_counted_error,
    worst_scores,
)
from emulation.reporting.text.cells import format_cell, format_settling, format_span, score_columns
from emulation.reporting.text.verdict import is_on_protocol, show_protocol_warnings, show_verdict
from emulation.screen import Display, JsonObject, abs_error, format_number, short_list

_MAX_ROWS = 48
"""About one screenful. A longer table is cut to its worst rows."""
_WORST_ROWS = 15
"""How many rows such a table is cut to, which leaves the verdict above it in sight."""
_WORST_LINKS = 5
"""Enough to find the bottlenecks. The summary has all links."""
_BEYOND_ROUNDING = "beyond\nrounding"
_TRACE_NOTE = "Under a trace, the error is the tracking error, and there is no settling time."


def show_run(summary: JsonObject, display: Display) -> None:
    """Show a run's summary as `faircast run` prints it."""
    show_verdict(summary, display)
    show_protocol_warnings(filter(is_on_protocol, summary["warnings"]), display)
    show_rates(summary, display)
    for show in (show_delays, show_queues, show_unserved, show_trees):
        show(summary["phases"], display)


def show_rates(summary: JsonObject, display: Display) -> None:
    """Show each phase's receivers or, if they are too many, the phases and then the worst one."""
    phases = [phase for phase in summary["phases"] if phase["receivers"]]
    if len(phases) > 1 and sum(len(phase["receivers"]) for phase in phases) > _MAX_ROWS:
        show_phases(phases, display)
        phases = _worst_phases(phases, 1)
    for phase in phases:
        _show_receivers(phase, display)
        _show_tcp_flows(phase["tcp_flows"], display)


def show_delays(phases: Sequence[JsonObject], display: Display) -> None:
    """Show each receiver's delay, loss, tracking error and layer switches, where they are known."""
    scores = worst_by_receiver(phases)
    keys = list(scores)
    title = "Each receiver over the whole run" if len(phases) == 1 else "Each receiver at its worst"
    if len(phases) > 1 and any(row["layer_switches"] is not None for row in scores.values()):
        title += ", and all its layer switches"
    if len(keys) > _MAX_ROWS:
        keys = _worst_of_each(scores, ("loss", "delay_p95_ms", "tracking_error"), _WORST_ROWS)
        title += f"; the worst {len(keys)} of {len(scores):,}"
    if numbers := score_columns([scores[key] for key in keys], RECEIVER_FIELDS):
        names = {"session": [session for session, _ in keys], "host": [host for _, host in keys]}
        display.table(title, names | numbers, numbers=numbers)


def show_queues(phases: Sequence[JsonObject], display: Display) -> None:
    """Show the links that held or dropped the most packets."""
    scores = {ends: row for ends, row in worst_by_link(phases).items() if any(row.values())}
    links = _worst_of_each(scores, LINK_FIELDS, _WORST_LINKS)
    title = "Links that queued or dropped" + ", at their worst" * (len(phases) > 1)
    if len(links) < len(scores):
        title += f"; the worst {len(links)} of {len(scores):,}"
    numbers = score_columns([scores[ends] for ends in links], LINK_FIELDS)
    display.table(title, {"link": [f"{a} -> {b}" for a, b in links], **numbers}, numbers=numbers)


def show_unserved(phases: Sequence[JsonObject], display: Display, title_end: str = "") -> None:
    """Show who was owed no rate, when and why. Members that agree in both share a row."""
    spans_s: dict[tuple[str, str, str], list[list[float]]] = defaultdict(list)
    for phase in phases:
        for row in phase.get("unserved", ()):
            own = spans_s[row["session"], row["host"], row["reason"]]
            if not own or own[-1][1] != phase["start_s"]:
                own.append([phase["start_s"]] * 2)
            own[-1][1] = phase["end_s"]
    hosts = defaultdict(list)
    for (session, host, reason), own in spans_s.items():
        when = short_list([format_span({"start_s": start, "end_s": end}) for start, end in own])
        hosts[session, when, reason].append(host)
    columns = {
        "session": [session for session, _, _ in hosts],
        "hosts": [short_list(names) for names in hosts.values()],
        "when": [when for _, when, _ in hosts],
        "because": [reason for _, _, reason in hosts],
    }
    display.table(f"Unserved members, which count in no error{title_end}", columns)


def show_trees(phases: Sequence[JsonObject], display: Display, title_end: str = "") -> None:
    """Where members build their own tree, show its optimum's value beside the predicted tree's."""
    built = [phase for phase in phases if "predicted_value" in phase and phase["receivers"]]
    title = f"The objective's best value on each tree{title_end}"
    if len(built) > _MAX_ROWS:
        title += f"; the {_WORST_ROWS} of {len(built):,} phases in which they differ most"
        built = sorted(built, key=_value_gap, reverse=True)[:_WORST_ROWS]
    numbers = {
        "members' own tree": [format_number(phase["optimal_value"]) for phase in built],
        "predicted tree": [format_number(phase["predicted_value"]) for phase in built],
    }
    display.table(title, {"phase": list(map(format_span, built)), **numbers}, numbers=numbers)


def run_row(name: str, summary: JsonObject) -> dict[str, Any]:
    """Pick from a summary the fields of one row of `show_runs`."""
    fields = ("valid", "scenario", "protocol", "engine", "worst_error")
    settle_s = max((phase["settle_s"] for phase in summary["phases"]), key=abs_error)
    row = {"name": name, **{field: summary[field] for field in fields}, "settle_s": settle_s}
    row["traced"] = any(map(is_traced, summary["phases"]))
    row["counted_error"] = worst_counted_error(summary["phases"])
    return row | worst_scores(summary["phases"])


def show_runs(runs: Sequence[JsonObject], display: Display) -> None:
    """Show two tables of runs, each as `run_row` gives it."""
    columns = {
        "run": [run["name"] for run in runs],
        "verdict": ["valid" if run["valid"] else "NOT VALID" for run in runs],
        **{what: [run[what] for run in runs] for what in ("scenario", "protocol", "engine")},
        "worst error": [format_cell(run["counted_error"], ".1%") for run in runs],
        "settled": ["-" if run["traced"] else format_settling(run) for run in runs],
    }
    display.table("Runs", columns, numbers=["worst error", "settled"])
    if traced := [run["name"] for run in runs if run["traced"]]:
        display.line(f"{_TRACE_NOTE} That applies to: {short_list(traced)}")
    if any(run["worst_error_beyond_rounding"] is not None and not run["traced"] for run in runs):
        display.line("The worst error of a layered run leaves out rounding to whole layers.")
    if numbers := score_columns(runs, (*RECEIVER_FIELDS[1:], *LINK_FIELDS), prefix="worst_"):
        title = "Their worst receivers and links"
        display.table(title, {"run": columns["run"], **numbers}, numbers=numbers)


def show_report(report: JsonObject, display: Display) -> None:
    """Show `Report.summary`: the runs, and the files that were written."""
    show_runs(report["runs"], display)
    display.line(f"\nReport: {report['page']}")
    for path in report["figures"]:
        display.line(f"Figure: {path}")


def show_phases(phases: Sequence[JsonObject], display: Display, max_rows: int = _MAX_ROWS) -> None:
    """Show a row for each phase or, if there are more than `max_rows`, for the worst."""
    shown = _worst_phases(phases, min(max_rows, _WORST_ROWS)) if len(phases) > max_rows else phases
    heading = f"error {_BEYOND_ROUNDING}" if has_rounding(phases) else "worst error"
    if all(map(is_traced, shown)):
        heading = "tracking\nerror"
    columns = {
        "phase": [format_span(phase) for phase in shown],
        "receivers": [f"{len(phase['receivers']):,}" for phase in shown],
        heading: [format_cell(worst_counted_error([phase]), ".1%") for phase in shown],
        "in layers": [format_cell(phase.get("worst_error_layers", ""), ".2f") for phase in shown],
        **score_columns([worst_scores([p]) for p in shown], ("delay_p95_ms", "loss"), "worst_"),
        "settled": ["-" if is_traced(phase) else format_settling(phase) for phase in shown],
        "begins as": [phase.get("changes", "") for phase in shown],
    }
    title = "Phases" if shown is phases else f"The worst {len(shown)} of {len(phases):,} phases"
    display.table(title, columns, numbers=list(columns)[1:-1])
    if any(map(is_traced, shown)):
        display.line(_TRACE_NOTE)


def _show_receivers(phase: JsonObject, display: Display) -> None:
    receivers = phase["receivers"]
    title = f"{format_span(phase)}, settled {format_settling(phase)}".replace(
        "settled never", "never settled"
    )
    if traced := is_traced(phase):
        title = f"{format_span(phase)}, following a trace"
    if len(receivers) > _MAX_ROWS:
        title += f"; the worst {_WORST_ROWS} of {len(receivers):,} receivers"
        receivers = sorted(receivers, key=lambda r: -abs_error(counted_error(r)))[:_WORST_ROWS]
    rates = ("measured", "optimal", "requested")
    columns = {
        "session": [receiver["session"] for receiver in receivers],
        "host": [receiver["host"] for receiver in receivers],
        **{rate: [format_number(r[f"{rate}_mbps"]) for r in receivers] for rate in rates},
        **score_columns(receivers, ["tracking_error"] if traced else []),
        "error of\nthe mean" if traced else "error": [
            format_cell(receiver["error"], "+z.1%") for receiver in receivers
        ],
        "in layers": [format_cell(r.get("error_layers", ""), "+z.2f") for r in receivers],
        _BEYOND_ROUNDING: [
            format_cell(r.get("error_beyond_rounding", ""), "+z.1%") for r in receivers
        ],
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


def _worst_phases(phases: Sequence[JsonObject], count: int) -> list[JsonObject]:
    """The `count` phases with the largest errors, the largest first."""
    return sorted(phases, key=lambda phase: -abs_error(worst_counted_error([phase])))[:count]


def _worst_of_each(
    scores: Mapping[tuple[str, str], JsonObject], fields: Sequence[str], count: int
) -> list[tuple[str, str]]:
    """Choose `count` keys: the worst in each field, then the second worst in each, and so on."""
    rankings = [sorted(scores, key=lambda key: -(scores[key][field] or 0)) for field in fields]
    return list(dict.fromkeys(chain.from_iterable(zip(*rankings, strict=True))))[:count]


def _value_gap(phase: JsonObject) -> float:
    own, predicted = phase["optimal_value"], phase["predicted_value"]
    return abs_error(None if None in (own, predicted) else own - predicted)

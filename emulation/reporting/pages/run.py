"""The report of one run: its verdict, its sections, and the data that the scripts draw from.

In that data, nodes, links and receivers are referred to by their indexes in the page's lists.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from emulation.reporting.charts.delay import delay_charts, receiver_points
from emulation.reporting.charts.history import History
from emulation.reporting.charts.links import changes_by_time
from emulation.reporting.charts.network import NetworkDrawing, PhaseState, draw_network
from emulation.reporting.charts.signals import TOP_LAYER, metric_chart, metric_charts, probes_chart
from emulation.reporting.figures.delay import RECEIVERS_LABEL
from emulation.reporting.pages.html import HtmlDisplay, as_html
from emulation.reporting.pages.page import Section, delay_plot_html, gallery, page, warnings_html
from emulation.reporting.scores import (
    has_rounding,
    split_by_trace,
    worst_counted_error,
    worst_scores,
)
from emulation.reporting.text.cells import format_cell, format_ms, format_settling, format_share
from emulation.reporting.text.run import (
    show_delays,
    show_phases,
    show_queues,
    show_rates,
    show_trees,
    show_unserved,
)
from emulation.reporting.text.verdict import is_on_protocol, show_verdict
from emulation.results.folder import BY_SECOND, VERSIONS_FILE, json_ready
from emulation.results.phases import SETTLED_WITHIN
from emulation.screen import JsonObject, abs_error, counted

_MAX_DETAILED_ROWS = 10_000
"""Receivers times phases, beyond which only the worst phases are given in detail."""
_MIN_DETAILED_PHASES = 4
"""The first, the last and the two worst, however many receivers there are."""
_MAX_DETAILED_PHASES = 200
"""Each such phase holds the state of the whole network, and is an entry of the phase menu."""
_MAX_LISTED_PHASES = 12
"""Rows of the table under the verdict, which should leave the charts within reach."""


def run_page(history: History) -> bytes:
    """The content of `report.html`."""
    summary = history.summary
    changes = changes_by_time(history.scenario)
    all_phases = [
        p | {"changes": changes.get(p["start_s"], ""), "counted_error": worst_counted_error([p])}
        for p in summary["phases"]
    ]
    phases = _detailed_phases(all_phases)
    drawing = draw_network(history, phases)
    receiver_numbers = {key: number for number, key in enumerate(history.worst_errors)}
    nodes = {node: number for number, node in enumerate(drawing.positions)}
    data = {
        "duration_s": history.duration_s,
        "changes_s": history.changes_s,
        "tolerance": SETTLED_WITHIN,
        "receivers": gallery(history.worst_errors, history.rates),
        "network": _network_data(history, drawing, nodes),
        "phases": [
            _phase_data(phase, state, drawing, nodes, receiver_numbers)
            | {"links": [link._asdict() for link in links]}
            for phase, state, links in zip(phases, drawing.states, drawing.link_states, strict=True)
        ],
    }
    verdict = "" if summary["valid"] else "NOT VALID: "
    title = f"{verdict}{summary['scenario']}, {summary['protocol']} on {summary['engine']}"
    return page(title, _verdict_html(history, all_phases, len(phases)), _sections(history), data)


def _detailed_phases(phases: Sequence[JsonObject]) -> list[JsonObject]:
    """Choose the phases of the page's menu: the first, the last and the worst, in time order."""
    receivers = max(len(phase["receivers"]) for phase in phases)
    count = min(
        max(_MAX_DETAILED_ROWS // max(receivers, 1), _MIN_DETAILED_PHASES), _MAX_DETAILED_PHASES
    )
    between = sorted(phases[1:-1], key=lambda phase: -abs_error(phase["counted_error"]))
    kept = {phase["start_s"] for phase in [phases[0], phases[-1], *between][:count]}
    return [phase for phase in phases if phase["start_s"] in kept]


def _verdict_html(history: History, all_phases: Sequence[JsonObject], detailed_count: int) -> str:
    """The top of the page. It has tables of the rates too, for a browser without scripts."""
    summary, banner, rest = history.summary, HtmlDisplay(), HtmlDisplay()
    show_verdict(summary, banner)
    phases = [phase for phase in all_phases if phase["receivers"]]
    if phases and len(all_phases) > 1:
        show_phases(phases, rest, _MAX_LISTED_PHASES)
    if detailed_count < len(all_phases):
        rest.line(
            f"Of {len(all_phases):,} phases, the first, the last and the worst "
            f"{detailed_count - 2} can be chosen below. summary.json has all."
        )
    show_unserved(all_phases, rest)
    show_trees(all_phases, rest)
    without_scripts = HtmlDisplay()
    show_rates(summary, without_scripts)
    tiles = "".join(f"<li><b>{n}</b>{what}</li>" for what, n in _headlines(history, phases).items())
    return (
        f'<div class="verdict {"valid" if summary["valid"] else "not-valid"}">{banner.html()}</div>'
        f"{warnings_html(filter(is_on_protocol, summary['warnings']))}"
        f'<ul class="headlines">{tiles}</ul>{rest.html()}'
        f"<noscript>{without_scripts.html()}</noscript>"
    )


def _headlines(history: History, phases: Sequence[JsonObject]) -> dict[str, str]:
    """The large numbers under the verdict, by their captions."""
    errors = history.worst_errors.values()
    near = sum(error <= SETTLED_WITHIN for error in errors)
    traced, fixed = split_by_trace(phases)
    rates, settling = {}, {}
    if traced:
        rates["worst tracking error"] = format_share(worst_counted_error(traced))
    if fixed or not traced:
        where = ", with no trace" * bool(traced)
        caption = "worst error" + ", beyond rounding" * has_rounding(fixed)
        rates[caption + where] = format_cell(worst_counted_error(fixed), ".1%")
        settled = sum(phase["settle_s"] is not None for phase in fixed)
        settling = {f"phases settled{where}": f"{settled:,} of {len(fixed):,}"}
        if len(fixed) == 1 or settled == len(fixed) > 0:
            slowest = max(fixed, key=lambda phase: abs_error(phase["settle_s"]))
            caption = "settled" + ", at the slowest" * (len(fixed) > 1)
            settling = {caption + where: format_settling(slowest)}
    scores = worst_scores(phases)
    return {
        **rates,
        "worst p95 delay": format_ms(scores["worst_delay_p95_ms"]),
        "worst loss": format_share(scores["worst_loss"]),
        f"receivers within {SETTLED_WITHIN:.0%}": f"{near:,} of {len(errors):,}",
        **settling,
        "overhead, of the bytes received": format_cell(history.overhead_share, ".2%"),
    }


def _sections(history: History) -> list[Section]:
    summary = history.summary
    layers = metric_chart(history, TOP_LAYER)
    delays_html = delay_plot_html(
        receiver_points(history), RECEIVERS_LABEL, as_html(show_delays, summary["phases"])
    )
    sections = [
        Section("network", "Network"),
        Section("rates", "Rates", [history.spread(), *([layers] if layers.curves else [])]),
        Section("delay", "Delay and loss", delay_charts(history), delays_html),
    ]
    if metrics := metric_charts(history):
        constants = HtmlDisplay()
        for chart in [chart for chart in metrics if chart.constant is not None]:
            value = f"{chart.constant:,.6g} {chart.unit}".strip()
            constants.line(f" {chart.curves[0].label}: {value} throughout", lead=chart.title + " ")
        charts = [chart for chart in metrics if chart.constant is None]
        sections.append(Section("signals", "Prices and signals", charts, constants.html()))
    queues_html = as_html(show_queues, summary["phases"])
    sections.append(Section("links", "Links and queues", history.links, queues_html))
    if any(phase["probes"] for phase in summary["phases"]):
        probes = probes_chart(history)
        sections.append(Section("probes", "Probes", [probes] if probes.curves else []))
    overhead = history.overhead()
    return [
        *sections,
        Section(
            "overhead", "Overhead", [overhead] if overhead.curves else [], _counts_html(history)
        ),
        Section("set-up", "Set-up", html=_set_up_html(history)),
    ]


def _counts_html(history: History) -> str:
    """A table of what all nodes counted, in the run and in the set-up before it."""
    counts, before = (
        {name: count or 0 for name, count in history.summary[field].items()}
        for field in ("counts", "set_up_counts")
    )
    names = sorted({*counts, *before})
    columns = {
        "count": [name.replace("_", " ") for name in names],
        "in the run": [f"{counts.get(name, 0):,}" for name in names],
        "a second": [f"{counts.get(name, 0) / history.duration_s:,.1f}" for name in names],
        "in set-up": [f"{before.get(name, 0):,}" if before else "" for name in names],
    }
    display = HtmlDisplay()
    display.table("Totals of all nodes", columns, numbers=list(columns)[1:])
    if not names:
        display.line("No node sent a control packet or a probe.")
    return display.html()


def _set_up_html(history: History) -> str:
    """Tables of the settings, of what the engine measured of itself, and of versions."""
    summary, scenario = history.summary, history.scenario
    has_versions = (history.run.folder / VERSIONS_FILE).is_file()
    groups: dict[str, Mapping[str, str | None]] = {
        "Run": {
            "description": scenario.description or None,
            "network": f"{counted(len(scenario.nodes), 'node')}, "
            + counted(len(scenario.links), "link"),
            **settings_of(history),
            "slowdown": f"{summary.get('slowdown', 1):g}",
            "set-up": f"{summary['set_up_s']:.1f} s",
        },
        "Engine": _flatten(summary["engine_facts"]),
        "Versions": _flatten(history.run.versions) if has_versions else {},
    }
    parts = []
    for title, facts in groups.items():
        display = HtmlDisplay()
        shown = {name: text for name, text in facts.items() if text is not None}
        display.table(title, {"name": list(shown), "value": list(shown.values())})
        parts.append(display.html())
    notes = HtmlDisplay()
    notes.notes(summary["notes"])
    return f'<div class="columns">{"".join(parts)}</div>{notes.html()}'


def settings_of(history: History) -> dict[str, str]:
    """What ran, under the keys that `--set` takes."""
    summary, scenario = history.summary, history.scenario
    fields = {name for name, value in scenario if isinstance(value, int | float)}
    return _flatten(
        {
            "engine": summary["engine"],
            "protocol": {"name": summary["protocol"], **summary["protocol_options"]},
            "objective": {"name": summary["objective"], **summary["objective_options"]},
            **json_ready(scenario.model_dump(include=fields, by_alias=True, mode="json")),
        }
    )


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Turn nested mappings into dotted keys with text values. None is left out."""
    flat: dict[str, str] = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{key}.")
        elif value is not None:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            flat[prefix + key] = text
    return flat


def _network_data(
    history: History, drawing: NetworkDrawing, nodes: Mapping[str, int]
) -> dict[str, Any]:
    """What `assets/network.js` needs that is the same in every phase."""
    scenario = history.scenario
    return {
        "height": drawing.height,
        "has_traces": bool(history.timeline.traces),
        "idle_links": len(scenario.links) - len(drawing.links),
        "nodes": [{"name": name, "x": x, "y": y} for name, (x, y) in drawing.positions.items()],
        "links": [
            {"ends": [nodes[end] for end in link.between], "duplex": link.duplex}
            for link in drawing.links
        ],
        "sessions": [
            {"name": s.name, "source": nodes.get(s.source), "delivery": s.delivery, "color": color}
            for s, color in zip(scenario.sessions, drawing.colors, strict=True)
        ],
    }


def _phase_data(
    phase: JsonObject,
    state: PhaseState,
    drawing: NetworkDrawing,
    nodes: Mapping[str, int],
    receiver_numbers: Mapping[tuple[str, str], int],
) -> dict[str, Any]:
    """A phase of the summary, with its routes, channel loads and crashed nodes."""
    receivers = []
    for row in phase["receivers"]:
        key = row["session"], row["host"]
        route = [nodes[node] for node in state.routes.get(key, ())]
        numbers = {field: value for field, value in row.items() if field != BY_SECOND}
        receivers.append(
            {**numbers, "number": receiver_numbers[key], "route": route, "traced": BY_SECOND in row}
        )
    uses = [
        {"link": number, "from": nodes[a], "to": nodes[b]} | vars(use)
        for number, link in enumerate(drawing.links)
        for a, b in (link.between, link.between[::-1])
        if (use := state.uses.get((a, b)))
    ]
    return {
        **{field: value for field, value in phase.items() if field != "links"},
        "receivers": receivers,
        "uses": uses,
        "crashed": sorted(nodes[node] for node in state.crashed if node in nodes),
    }

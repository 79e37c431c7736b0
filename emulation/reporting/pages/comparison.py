"""The report of several runs: their charts on one time axis, and the settings that differ."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from emulation.optimum.result import ReceiverKey
from emulation.reporting.charts.chart import (
    MAX_CURVES_DRAWN,
    Chart,
    Curve,
    DelayPoint,
    peak,
    step_middles_s,
)
from emulation.reporting.charts.delay import delays_ms, losses_percent, run_point
from emulation.reporting.charts.history import History, rates_axis_top
from emulation.reporting.figures.delay import RUNS_LABEL
from emulation.reporting.pages.html import HtmlDisplay
from emulation.reporting.pages.page import Section, delay_plot_html, gallery, page, warnings_html
from emulation.reporting.pages.run import settings_of
from emulation.reporting.scores import has_rounding, is_traced
from emulation.reporting.text.cells import format_cell
from emulation.reporting.text.run import run_row, show_runs, show_trees, show_unserved
from emulation.reporting.text.verdict import is_on_protocol
from emulation.results.phases import SETTLED_WITHIN
from emulation.results.samples import Floats
from emulation.results.saved_run import SavedRun
from emulation.screen import Display, receiver_names, short_list

_MAX_ROWS = 48
"""The most receivers in the table of errors, which has no pages. The worst are kept."""
_SAME_OPTIMUM_RTOL = 1e-3
"""Optima this close would be drawn on top of each other, and so get one curve."""
_MIN_ERROR_TOP_PERCENT = 10
"""The error axis always shows the guide line at the tolerance."""
_MAX_ERROR_TOP_PERCENT = 110
"""A receiver that gets nothing is 100% off. Larger overshoots are cut off."""
_SCENARIO_LISTS = ("links", "sessions", "events", "cross_traffic", "tcp_flows")
"""These are too long to show, so the table of differences only says which runs agree in them."""


class Comparison:
    """Finished runs by name, all put on the time axis of the longest."""

    def __init__(self, named: Mapping[str, SavedRun]) -> None:
        self.names, runs = list(named), named.values()
        self.duration_s: float = max(run.summary["duration_s"] for run in runs)
        steps = max(len(History(run).times_s) for run in runs)
        self.histories = [History(run, step_middles_s(self.duration_s, steps)) for run in runs]

    @cached_property
    def worst_errors(self) -> dict[ReceiverKey, float]:
        """Each receiver's largest absolute `counted_error` in any phase of any run."""
        errors: dict[ReceiverKey, float] = {}
        for history in self.histories:
            errors |= {key: max(e, errors.get(key, 0)) for key, e in history.worst_errors.items()}
        return errors

    def errors(self) -> Chart:
        """A curve for each run: how far its worst receiver is from the optimum."""
        # The worst receiver is the lowest or the highest: the first row or the last.
        worst = [np.fmax(*abs(h.percent_of_optimum[::2] - 100)) for h in self.histories]
        note = "In one-second means" + ", with rounding to whole layers" * self._has_rounding
        chart = self._by_run("Error of the worst receiver", "%", worst, f"{note}.")
        top = min(max(peak(chart.curves) * 1.05, _MIN_ERROR_TOP_PERCENT), _MAX_ERROR_TOP_PERCENT)
        return replace(chart, guides=(100 * SETTLED_WITHIN,), top=top)

    def delay_charts(self) -> list[Chart]:
        """The highest delay and the highest loss of any receiver, with a curve for each run."""
        charts = []
        for title, unit, curves_of in (("delay", "ms", delays_ms), ("loss", "%", losses_percent)):
            highest = [
                reduce(np.fmax, (curve.values for curve in curves_of(h)), np.nan * h.times_s)
                for h in self.histories
            ]
            note = "Of any receiver, in one-second means."
            charts.append(self._by_run(f"Highest {title}", unit, highest, note))
        return [chart for chart in charts if chart.curves]

    def delay_points(self) -> list[DelayPoint]:
        """A point for each run whose delay is known. Many runs are grouped by their protocol."""
        points = []
        for number, history in enumerate(self.histories):
            group = ("" if history.run.valid else "NOT VALID: ") + history.summary["protocol"]
            if point := run_point(self._label(number), history.summary["phases"], group):
                points.append(point._replace(color=number))
        return points

    def overhead(self) -> Chart:
        """A curve for each run: its control and probe traffic together."""
        totals = []
        for history in self.histories:
            parts = [curve.values for curve in history.overhead().curves]
            totals.append(np.sum(parts, axis=0) if parts else np.nan * history.times_s)
        return self._by_run("Overhead", "kbit/s", totals, "Control and probes, from all nodes.")

    def rates(self, key: ReceiverKey) -> Chart:
        """One receiver's measured and optimal rates in the first runs.

        If all of them agree on the optimum, it is drawn once.
        """
        measured: list[Curve] = []
        optima: list[Curve] = []
        for color, history in enumerate(self.histories[:MAX_CURVES_DRAWN]):
            if key in history.worst_errors:
                measured.append(Curve(self._label(color), history.measured(key), "measured", color))
                label = f"optimal in {self.names[color]}"
                optima.append(Curve(label, history.optimal(key), "optimal", color))
        if optima:
            values = [curve.values for curve in optima]
            lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
            if np.allclose(lowest, highest, rtol=_SAME_OPTIMUM_RTOL, equal_nan=True):
                optima = [Curve("optimal", highest, "optimal")]
        curves = [*measured, *optima]
        return Chart(self._receiver_names[key], "Mbit/s", curves, top=rates_axis_top(curves))

    def page(self) -> bytes:
        """The content of `comparison.html`."""
        banner, verdicts, receivers, differences = (HtmlDisplay() for _ in range(4))
        summaries = dict(zip(self.names, (h.summary for h in self.histories), strict=True))
        not_valid = [name for name, summary in summaries.items() if not summary["valid"]]
        if not_valid:
            lead = f"{len(not_valid)} of {len(summaries)} runs NOT VALID. "
            banner.line(f"Do not rely on {short_list(not_valid)}.", lead=lead, style="bold red")
        else:
            banner.line(lead="Every run is valid.", style="bold green")
        warned = defaultdict(list)
        for name, summary in summaries.items():
            for warning in summary["warnings"]:
                warned[warning].append(name)
        lines = {warning: f"{short_list(names)}: {warning}" for warning, names in warned.items()}
        banner.warnings(line for warning, line in lines.items() if not is_on_protocol(warning))
        on_protocol = warnings_html(line for w, line in lines.items() if is_on_protocol(w))
        show_runs([run_row(*run) for run in summaries.items()], verdicts)
        self._show_receivers(receivers)
        for name, summary in summaries.items():
            show_unserved(summary["phases"], verdicts, f", in {name}")
            show_trees(summary["phases"], receivers, f", in {name}")
        self._show_differences(differences)
        kind = "not-valid" if not_valid else "valid"
        sections = [
            Section("differences", "What differs", html=differences.html()),
            Section("rates", "Rates", [self.errors()]),
            Section(
                "delay",
                "Delay and loss",
                self.delay_charts(),
                delay_plot_html(self.delay_points(), RUNS_LABEL),
            ),
            Section("errors", "Errors", html=receivers.html()),
        ]
        if (overhead := self.overhead()).curves:
            sections.append(Section("overhead", "Overhead", [overhead]))
        return page(
            f"{len(summaries)} runs compared",
            f'<div class="verdict {kind}">{banner.html()}</div>{on_protocol}{verdicts.html()}',
            sections,
            {"duration_s": self.duration_s, "receivers": gallery(self.worst_errors, self.rates)},
        )

    def _by_run(self, title: str, unit: str, values: Sequence[Floats], note: str) -> Chart:
        """Make a chart from one array for each run. Runs with no known value are left out."""
        curves = [Curve(self._label(n), curve, color=n) for n, curve in enumerate(values)]
        return Chart(title, unit, [c for c in curves if np.isfinite(c.values).any()], note)

    def _label(self, number: int) -> str:
        return ("" if self.histories[number].run.valid else "NOT VALID: ") + self.names[number]

    @cached_property
    def _has_rounding(self) -> bool:
        return any(has_rounding(history.summary["phases"]) for history in self.histories)

    @cached_property
    def _receiver_names(self) -> dict[ReceiverKey, str]:
        return receiver_names(self.worst_errors)

    def _show_receivers(self, display: Display) -> None:
        keys = sorted(self.worst_errors, key=lambda key: -self.worst_errors[key])[:_MAX_ROWS]
        columns = {"receiver": [self._receiver_names[key] for key in keys]}
        for name, history in zip(self.names, self.histories, strict=True):
            errors = (history.worst_errors.get(key, "") for key in keys)
            columns[f"in {name}"] = [format_cell(None if e == np.inf else e, ".1%") for e in errors]
        title = "Each receiver's worst error in any phase"
        if self._has_rounding:
            title += ", apart from rounding to whole layers"
        if any(is_traced(phase) for h in self.histories for phase in h.summary["phases"]):
            title += " (under a trace, its tracking error)"
        if len(keys) < len(self.worst_errors):
            title += f": the worst {len(keys)} of {len(self.worst_errors):,}"
        display.table(title, columns, numbers=list(columns)[1:])

    def _show_differences(self, display: Display) -> None:
        """A table of the settings that differ, and still do without those that had no effect."""
        settings = [settings_of(history) for history in self.histories]
        for part in _SCENARIO_LISTS:
            versions = [getattr(history.scenario, part) for history in self.histories]
            for own, version in zip(settings, versions, strict=True):
                own[part] = f"as in {self.names[versions.index(version)]}" if version else "none"
        keys = _differing_keys(settings)
        for own, history in zip(settings, self.histories, strict=True):
            for option in history.summary.get("unused_options", ()):
                own.pop(f"protocol.{option}", None)
        keys = [key for key in _differing_keys(settings) if key in keys]
        if differing := {key: [own.get(key, "-") for own in settings] for key in keys}:
            display.table("Settings", {"run": self.names, **differing})
        else:
            display.line("These runs had the same scenario, settings and seed.")


def _differing_keys(settings: Sequence[Mapping[str, str]]) -> list[str]:
    keys = dict.fromkeys(key for own in settings for key in own)
    return [key for key in keys if len({own.get(key) for own in settings}) > 1]

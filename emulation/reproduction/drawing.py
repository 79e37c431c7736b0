"""The papers' figures, drawn from our data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from emulation.reporting.figures.style import BLACK, MARKERS, PAGE_IN, line_style, paper_style
from emulation.reproduction.claims import TUNINGS, Experiment
from emulation.reproduction.lab import Lab
from emulation.reproduction.measures import request_errors, second_means

Line = tuple[Any, Any]
"""x and y."""

_MOST_MARKED_POINTS = 12


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    lines: Mapping[str, Line]
    optima: Sequence[Line] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    """For `Axes.set`."""


class Drawing(NamedTuple):
    name: str
    title: str
    panels: Callable[[Lab], Sequence[Panel]]
    """Two to a row, or one row of three."""


def requested_rates(experiment: Experiment, *receivers: str) -> Callable[[Lab], list[Panel]]:
    return lambda lab: _rate_panels(lab, experiment, receivers, "requested")


def received_rates(experiment: Experiment, *receivers: str) -> Callable[[Lab], list[Panel]]:
    return lambda lab: _rate_panels(lab, experiment, receivers, "received")


def _rate_panels(
    lab: Lab, experiment: Experiment, receivers: Sequence[str], kind: str
) -> list[Panel]:
    """A row for each `session/host`, with the tunings side by side."""
    panels = []
    for receiver in receivers:
        session, host = receiver.split("/")
        for tuning in TUNINGS:
            run = lab.run(experiment, tuning)
            rates = run.rates[(run.rates["session"] == session) & (run.rates["host"] == host)]
            optimal = rates["optimal_mbps"]
            line: Line = rates["time_s"], rates["requested_mbps"].where(optimal.notna())
            if kind == "received":
                line = second_means(run, session, host)
            limits = {"xlim": (0, run.summary["duration_s"]), "ylim": (0, 1.6 * optimal.max())}
            lines, optima = {kind: line}, [(rates["time_s"], optimal)]
            panels.append(
                Panel(f"{receiver}, {tuning}", "time (s)", "Mbit/s", lines, optima, limits)
            )
    return panels


def largest_errors(experiment: Experiment) -> Callable[[Lab], list[Panel]]:
    def panels(lab: Lab) -> list[Panel]:
        errors = {tuning: request_errors(lab.run(experiment, tuning)) for tuning in TUNINGS}
        return [
            Panel(
                tuning,
                "time (s)",
                "|requested / optimal − 1|",
                {
                    "largest, up to 1": (frame.index, frame.max(axis=1).clip(upper=1)),
                    "mean": (frame.index, frame.mean(axis=1)),
                },
                settings={"ylim": (-0.02, 1.02)},
            )
            for tuning, frame in errors.items()
        ]

    return panels


@paper_style()
def draw(title: str, panels: Sequence[Panel]) -> Figure:
    columns = 3 if len(panels) == 3 else min(2, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(PAGE_IN, 1.1 + 1.5 * rows), layout="constrained")
    figure.suptitle(title)
    share_legend = len({tuple(panel.lines) for panel in panels}) == 1
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        for index, (name, (x, y)) in enumerate(panel.lines.items()):
            marker = MARKERS[index] if len(x) <= _MOST_MARKED_POINTS else ""
            axes.plot(x, y, label=name, marker=marker, **line_style(index))
        for index, (x, y) in enumerate(panel.optima):
            axes.plot(x, y, color=BLACK, linewidth=0.6, label=None if index else "optimal")
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, **panel.settings)
        if not share_legend:
            axes.legend()
    if share_legend:
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=6)
    return figure

"""The papers' figures, drawn from our data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from emulation.reporting.figures.style import BLACK, MARKERS, PAGE_IN, line_style, paper_style
from emulation.reproduction.claims import TUNINGS, Experiment
from emulation.reproduction.measures import per_second_rates, request_errors
from emulation.reproduction.runner import ExperimentRunner

Line = tuple[Any, Any]
"""The x values and the y values of one curve."""

_MAX_MARKED_POINTS = 12
"""A curve with more points gets no markers, which would crowd it."""
_RATE_HEADROOM = 1.6
"""A rate axis ends at this multiple of the optimum: swings show, and a spike flattens nothing."""
_ROW_HEIGHT_IN = 1.5
_MARGINS_HEIGHT_IN = 1.1
"""Room for the title, the axis labels and the legend."""


@dataclass(frozen=True)
class Panel:
    """One pair of axes in a figure: named curves, and their optima as thin black lines."""

    title: str
    x_label: str
    y_label: str
    lines: Mapping[str, Line]
    optima: Sequence[Line] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Keyword arguments for Matplotlib's `Axes.set`, such as `ylim`."""


class PaperFigure(NamedTuple):
    """One of a paper's figures, as a recipe for drawing it from our data."""

    name: str
    """Follows the author in the names of its files."""
    title: str
    panels: Callable[[ExperimentRunner], Sequence[Panel]]
    """Makes the panels, running any experiment that they need."""


def requested_rates(
    experiment: Experiment, *receivers: str
) -> Callable[[ExperimentRunner], list[Panel]]:
    """Panels of the rate that each receiver, named as `session/host`, asked for over time."""
    return lambda runner: _rate_panels(runner, experiment, receivers, "requested")


def received_rates(
    experiment: Experiment, *receivers: str
) -> Callable[[ExperimentRunner], list[Panel]]:
    """Panels of the rate that each receiver, named as `session/host`, got in each second."""
    return lambda runner: _rate_panels(runner, experiment, receivers, "received")


def _rate_panels(
    runner: ExperimentRunner, experiment: Experiment, receivers: Sequence[str], kind: str
) -> list[Panel]:
    """A row for each `session/host`, with the tunings side by side."""
    panels = []
    for receiver in receivers:
        session, host = receiver.split("/")
        for tuning in TUNINGS:
            run = runner.run(experiment, tuning)
            rates = run.rates[(run.rates["session"] == session) & (run.rates["host"] == host)]
            optimal = rates["optimal_mbps"]
            line: Line = rates["time_s"], rates["requested_mbps"].where(optimal.notna())
            if kind == "received":
                line = per_second_rates(run, session, host)
            limits = {
                "xlim": (0, run.summary["duration_s"]),
                "ylim": (0, _RATE_HEADROOM * optimal.max()),
            }
            lines, optima = {kind: line}, [(rates["time_s"], optimal)]
            panels.append(
                Panel(f"{receiver}, {tuning}", "time (s)", "Mbit/s", lines, optima, limits)
            )
    return panels


def largest_errors(experiment: Experiment) -> Callable[[ExperimentRunner], list[Panel]]:
    """A panel for each tuning, of the largest and the mean error of the requests over time."""

    def panels(runner: ExperimentRunner) -> list[Panel]:
        errors = {tuning: request_errors(runner.run(experiment, tuning)) for tuning in TUNINGS}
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
    """Lay panels out two to a row, or as one row of three. Equal legends are drawn once."""
    columns = 3 if len(panels) == 3 else min(2, len(panels))
    rows = math.ceil(len(panels) / columns)
    height_in = _MARGINS_HEIGHT_IN + _ROW_HEIGHT_IN * rows
    figure = Figure(figsize=(PAGE_IN, height_in), layout="constrained")
    figure.suptitle(title)
    has_one_legend = len({tuple(panel.lines) for panel in panels}) == 1
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        for index, (name, (x, y)) in enumerate(panel.lines.items()):
            marker = MARKERS[index] if len(x) <= _MAX_MARKED_POINTS else ""
            axes.plot(x, y, label=name, marker=marker, **line_style(index))
        for index, (x, y) in enumerate(panel.optima):
            axes.plot(x, y, color=BLACK, linewidth=0.6, label=None if index else "optimal")
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, **panel.settings)
        if not has_one_legend:
            axes.legend()
    if has_one_legend:
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=6)
    return figure

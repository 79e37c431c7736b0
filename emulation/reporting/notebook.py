"""Results in a notebook: the tables that the commands print, and a plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from emulation.reporting.charts.chart import MAX_CURVES_DRAWN
from emulation.reporting.charts.delay import receiver_points
from emulation.reporting.charts.history import History
from emulation.reporting.figures.delay import RECEIVERS_LABEL, delay_figure
from emulation.reporting.figures.run import run_figure
from emulation.reporting.figures.style import (
    BLACK,
    COLORS,
    COLUMN_IN,
    PAGE_IN,
    line_style,
    paper_style,
    safe_label,
)
from emulation.reporting.pages.html import HtmlDisplay
from emulation.reporting.text.run import show_run
from emulation.reporting.text.solution import show_rounds, show_solution
from emulation.results.saved_run import SavedRun
from emulation.screen import JsonObject, receiver_names

_MAX_BARS = 40
"""Receivers whose names fit side by side under a bar chart."""
_GROUP_WIDTH = 0.8
"""The width of one receiver's bars together. Receivers are 1 apart, so a gap is left."""
_HEIGHT_IN = 2.8
"""Low enough to see a figure together with its table."""


def run_html(run: SavedRun) -> str:
    """What a `Run` displays as."""
    display = HtmlDisplay()
    if run.finished:
        show_run(run.summary, display)
        history = History(run)
        display.figure(run_figure(history), "Measured rates against the optimum")
        if points := receiver_points(history):
            figure = delay_figure(points, RECEIVERS_LABEL, COLUMN_IN)
            display.figure(figure, "Throughput against delay")
    else:
        display.line("It has only its samples.", lead="The run did not finish. ", style="bold red")
    display.line(str(run.folder), lead="Folder: ")
    return display.html()


def solution_html(solution: JsonObject) -> str:
    """What a `Solution` displays as, given its summary."""
    display = HtmlDisplay()
    display.notes(solution["notes"])
    show_solution(solution, display)
    if solution["receivers"]:
        display.figure(_optima_figure(solution), "Each receiver's optimal rate")
    return display.html()


def rounds_html(summary: JsonObject, rates: pd.DataFrame) -> str:
    """What `Rounds` displays as. `rates` has a row for each round, a column for each receiver."""
    display = HtmlDisplay()
    display.notes(summary["notes"])
    show_rounds(summary, display)
    if summary["receivers"]:
        display.figure(_rounds_figure(summary, rates), "Rates round by round")
    return display.html()


@paper_style()
def _optima_figure(solution: JsonObject) -> Figure:
    """Draw the optimal rates as bars or, for many receivers, as a sorted curve."""
    entries = solution.get("comparison", [solution])
    keys = [(receiver["session"], receiver["host"]) for receiver in solution["receivers"]]
    figure = Figure(figsize=(PAGE_IN, _HEIGHT_IN), layout="constrained")
    axes = figure.add_subplot(ylabel="optimal rate (Mbit/s)")
    for index, entry in enumerate(entries):
        by_key = {(r["session"], r["host"]): r["optimal_mbps"] for r in entry["receivers"]}
        rates_mbps = [by_key[key] for key in keys]
        if len(keys) > _MAX_BARS:
            axes.plot(sorted(rates_mbps), label=entry["objective"], **line_style(index))
            axes.set_xlabel("receivers, slowest first")
        else:
            positions = np.arange(len(keys)) + ((index + 0.5) / len(entries) - 0.5) * _GROUP_WIDTH
            color = COLORS[index % len(COLORS)]
            axes.bar(
                positions,
                rates_mbps,
                _GROUP_WIDTH / len(entries),
                color=color,
                label=entry["objective"],
            )
    if len(keys) <= _MAX_BARS:
        axes.set_xticks(
            range(len(keys)), _receiver_labels(keys), rotation=90 * (len(keys) > MAX_CURVES_DRAWN)
        )
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside right upper")
    return figure


@paper_style()
def _rounds_figure(summary: JsonObject, rates: pd.DataFrame) -> Figure:
    """Draw the first receivers' requested rates round by round, with a mark at each optimum."""
    receivers = summary["receivers"][:MAX_CURVES_DRAWN]
    figure = Figure(figsize=(PAGE_IN, _HEIGHT_IN), layout="constrained")
    axes = figure.add_subplot(xlabel="round", ylabel="requested (Mbit/s)")
    lines: list[Any] = []
    for index, receiver in enumerate(receivers):
        lines += axes.plot(rates.iloc[:, index], **line_style(index))
        axes.plot(len(rates), receiver["optimal_mbps"], "<", color=BLACK)
    names = _receiver_labels([(receiver["session"], receiver["host"]) for receiver in receivers])
    lines.append(Line2D([], [], color=BLACK, marker="<", linestyle=""))
    # A request can start at its maximum, which would flatten all else.
    axes.set_ylim(0, 1.5 * max(receiver["optimal_mbps"] for receiver in receivers) or None)
    if (count := len(summary["receivers"])) > MAX_CURVES_DRAWN:
        axes.set_title(f"the first {MAX_CURVES_DRAWN} of {count:,} receivers")
    figure.legend(lines, [*names, "optimal"], loc="outside right upper")
    return figure


def _receiver_labels(keys: list[tuple[str, str]]) -> list[str]:
    return [safe_label(name, 18) for name in receiver_names(keys).values()]

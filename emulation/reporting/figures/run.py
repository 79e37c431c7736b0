"""Charts as Matplotlib figures, at their size in print."""

import math
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from emulation.reporting.charts.chart import MOST_DRAWN, Chart, Curve, step_middles_s
from emulation.reporting.charts.history import History
from emulation.reporting.figures.style import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    PAGE_IN,
    RED,
    add_fallback_fonts,
    label,
    line_style,
    paper_style,
)
from emulation.results.samples import Floats

_MOST_ROWS = 5
_MOST_CHANGES = 20
_POINTS = 1200
_LEAST_PANEL_IN = 1.6
_LINE_IN = 0.16
_CHARACTER_IN = 0.062
_ROLES: dict[str, dict[str, Any]] = {
    "measured": {"color": BLUE, "linewidth": 1.4},
    "requested": {"color": ORANGE, "linewidth": 0.7},
    "optimal": {"color": BLACK, "linewidth": 0.8, "dashes": (4, 2), "drawstyle": "steps-mid"},
}


def run_figure(history: History) -> Figure:
    """The picture of a run that stands alone, with its title."""
    summary = history.summary
    figure = rates_figure(history, PAGE_IN, titled=True)
    title = f"{label(summary['scenario'])}, {label(summary['protocol'])} on {summary['engine']}"
    add_title(figure, title, is_valid=summary["valid"])
    add_fallback_fonts(figure)
    return figure


@paper_style()
def add_title(figure: Figure, title: str, *, is_valid: bool) -> None:
    """A figure of a run that is not valid always says so."""
    words = filter(None, ["" if is_valid else "NOT VALID", title])
    place = {} if figure.get_layout_engine() else {"y": 1 - 0.06 / figure.get_figheight()}
    figure.suptitle(": ".join(words), color=BLACK if is_valid else RED, **place)


def most_panels(width_in: float) -> int:
    """As many as fit on a page."""
    return _MOST_ROWS * min(int(width_in / _LEAST_PANEL_IN), 4)


def rates_figure(history: History, width_in: float, *, titled: bool) -> Figure:
    if 0 < len(history.worst_errors) <= most_panels(width_in):
        charts = [history.rates(key) for key in history.worst_errors]
        return panels_figure(charts, history.duration_s, history.changes_s, width_in, titled=titled)
    return _crowd_figure(history, width_in)


@paper_style()
def panels_figure(
    charts: Sequence[Chart],
    duration_s: float,
    changes_s: Sequence[float],
    width_in: float,
    *,
    titled: bool,
) -> Figure:
    """A panel for each chart. Margins are fixed, as Matplotlib takes seconds to find its own."""
    rows = math.ceil(len(charts) * _MOST_ROWS / most_panels(width_in))
    columns = math.ceil(len(charts) / rows)
    names = {label(curve.label) for chart in charts for curve in chart.curves}
    across = _legend_columns(names, width_in)
    top_in, bottom_in = 0.45 if titled else 0.2, 0.45 + _LINE_IN * math.ceil(len(names) / across)
    panel_in = min(0.6 * width_in / columns, 2) - 0.15
    height_in = top_in + bottom_in + rows * panel_in + (rows - 1) * 0.4
    figure = Figure(figsize=(width_in, height_in))
    figure.subplots_adjust(
        left=0.52 / width_in,
        right=1 - 0.12 / width_in,
        top=1 - top_in / height_in,
        bottom=bottom_in / height_in,
        wspace=0.36 / (width_in / columns - 0.4),
        hspace=0.4 / panel_in,
    )
    lines: dict[str, Any] = {}
    for index, chart in enumerate(charts):
        axes = figure.add_subplot(rows, columns, index + 1)
        lines |= _draw(axes, chart, duration_s, changes_s)
        axes.set_title(label(chart.title, 22), y=1)
        axes.set_ylabel(chart.unit if index % columns == 0 else "")
        axes.set_xlabel("time (s)" if index + columns >= len(charts) else "")
    figure.legend(lines.values(), lines, loc="lower center", ncols=across, borderaxespad=0.1)
    return figure


@paper_style()
def chart_figure(
    chart: Chart, duration_s: float, changes_s: Sequence[float], width_in: float
) -> Figure:
    names = [label(curve.label) for curve in chart.curves[:MOST_DRAWN]]
    across = _legend_columns(names, width_in)
    height_in = min(0.56 * width_in, 2.6) + _LINE_IN * math.ceil(len(names) / across)
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    axes = figure.add_subplot()
    lines = _draw(axes, chart, duration_s, changes_s, MOST_DRAWN)
    axes.set(xlabel="time (s)", ylabel=_quantity(chart))
    if (count := len(chart.curves) + chart.left_out) > MOST_DRAWN:
        axes.set_title(f"{MOST_DRAWN} of {count:,}", loc="right", fontsize=7)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=across)
    return figure


@paper_style()
def probes_figure(probes: Sequence[Mapping[str, Any]], width_in: float) -> Figure:
    figure = Figure(figsize=(width_in, min(0.8 * width_in, 3)), layout="constrained")
    axes = figure.add_subplot()
    points = np.array(
        [(p["capacity_mbps"] - p["cross_traffic_mbps"], p["probed_mbps"]) for p in probes], float
    )
    is_bound = np.array([probe["at_least"] for probe in probes])
    if not is_bound.all():
        axes.plot(*points[~is_bound].T, "o", color=BLUE, label="probed")
    if is_bound.any():
        axes.plot(*points[is_bound].T, "^", color=RED, fillstyle="none", label="lower bound")
    _against_diagonal(axes, points)
    axes.set(xlabel="true capacity, less cross traffic (Mbit/s)", ylabel="probed (Mbit/s)")
    axes.legend(loc="upper left")
    return figure


@paper_style()
def _crowd_figure(history: History, width_in: float) -> Figure:
    """The spread of all receivers through time, and each one against its optimum."""
    is_wide = width_in >= 3 * _LEAST_PANEL_IN
    figure = Figure(figsize=(width_in, 3 if is_wide else 4.2), layout="constrained")
    through_time, by_phase = (
        figure.subplots(1, 2, width_ratios=(3, 2)) if is_wide else figure.subplots(2)
    )
    spread = history.spread()
    lines = _draw(through_time, spread, history.duration_s, history.changes_s)
    through_time.set(xlabel="time (s)", ylabel=_quantity(spread))
    through_time.set_title(f"{len(history.worst_errors):,} receivers, 1 s means")
    through_time.legend(lines.values(), lines, loc="lower right")
    points = history.run.receivers[["optimal_mbps", "measured_mbps"]].to_numpy(float)
    by_phase.scatter(*points.T, s=7, color=BLUE, alpha=0.5, lw=0, rasterized=len(points) > 5000)
    _against_diagonal(by_phase, points)
    by_phase.set(xlabel="optimal (Mbit/s)", ylabel="measured (Mbit/s)")
    by_phase.set_title("each receiver in each phase")
    return figure


def _draw(
    axes: Axes,
    chart: Chart,
    duration_s: float,
    changes_s: Sequence[float],
    most: int | None = None,
) -> dict[str, Any]:
    """Returns the legend's entries."""
    entries: dict[str, Any] = {}
    curves = chart.thinned(_POINTS).curves[:most]
    for index, curve in enumerate(curves):
        times_s = step_middles_s(duration_s, len(curve.values))
        if curve.role != "bound":
            (entries[label(curve.label)],) = axes.plot(times_s, curve.values, **_look(curve, index))
        elif index and (other := curves[index - 1]).role == "bound":
            entries[f"{curve.label} to {other.label}"] = axes.fill_between(
                times_s, curve.values, other.values, color=BLUE, alpha=0.25, linewidth=0
            )
    for guide in chart.guides:
        axes.axhline(guide, color=BLACK, linewidth=0.5, dashes=(1, 2))
    if len(changes_s) <= _MOST_CHANGES:
        marks = [[(time_s, 0), (time_s, 1)] for time_s in changes_s]
        upright: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "zorder": 0}
        axes.add_collection(LineCollection(marks, colors="0.85", lw=0.6, **upright), autolim=False)
    is_signed = any((curve.values < 0).any() for curve in curves)
    axes.set(xlim=(0, duration_s), ylim=(None if is_signed else 0, chart.top))
    return entries


def _look(curve: Curve, index: int) -> dict[str, Any]:
    if curve.role == "plain":
        return line_style(index if curve.color is None else curve.color)
    if curve.color is None:
        return _ROLES[curve.role]
    own = line_style(curve.color)
    return _ROLES["optimal"] | {"color": own["color"]} if curve.role == "optimal" else own


def _against_diagonal(axes: Axes, points: Floats) -> None:
    known = points[np.isfinite(points)]
    low, high = known.min(initial=math.inf), known.max(initial=1e-6)
    limits = (0.0, high * 1.05)
    if 0 < low < high / 50:
        limits = (low / 1.5, high * 1.5)
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(numticks=6))
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
    axes.plot(limits, limits, color=GREY, linewidth=0.6, zorder=0)
    axes.set(xlim=limits, ylim=limits)


def _quantity(chart: Chart) -> str:
    quantity = label(chart.title.lower(), 32) + (f" ({chart.unit})" if chart.unit else "")
    return textwrap.fill(quantity, 24, break_long_words=False)


def _legend_columns(names: Collection[str], width_in: float) -> int:
    entry_in = 0.45 + _CHARACTER_IN * max(map(len, names), default=0)
    return max(1, min(int(width_in / entry_in), len(names)))

"""Charts as Matplotlib figures, at their size in print."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from emulation.reporting.charts.chart import MAX_CURVES_DRAWN, Chart, Curve, step_middles_s
from emulation.reporting.charts.history import History
from emulation.reporting.figures.fonts import add_fallback_fonts
from emulation.reporting.figures.style import (
    BLACK,
    BLUE,
    GREY,
    LEGEND_ROW_IN,
    ORANGE,
    PAGE_IN,
    RED,
    legend_columns,
    line_style,
    paper_style,
    safe_label,
)
from emulation.results.samples import Floats

_MAX_ROWS = 5
"""Rows of panels in one figure. More would not fit on a printed page."""
_MAX_PHASE_LINES = 20
"""With more changes of phase none is marked, since the lines would hide the curves."""
_MAX_POINTS = 1200
"""Points in one curve: about one for each dot across a column at 300 dpi."""
_MIN_PANEL_WIDTH_IN = 1.6
"""Two panels fit in a column, and each still has room for its ticks."""
_MAX_COLUMNS = 4
"""As many panels as fit across a page. A wider figure gets larger panels, not more."""
_ROW_GAP_IN = 0.4
"""Between two rows of panels, for the ticks of one and the titles of the next."""
_MAX_VECTOR_POINTS = 5000
"""A larger scatter plot is embedded as an image, to keep a PDF small and quick to show."""
_MAX_LINEAR_RATIO = 50
"""Values further apart get logarithmic axes, or the small ones would crowd into a corner."""
_ROLE_STYLES: dict[str, dict[str, Any]] = {
    "measured": {"color": BLUE, "linewidth": 1.4},
    "requested": {"color": ORANGE, "linewidth": 0.7},
    "optimal": {"color": BLACK, "linewidth": 0.8, "dashes": (4, 2), "drawstyle": "steps-mid"},
}


def run_figure(history: History) -> Figure:
    """Draw a run's rates at the width of a page, with a title. This is `rates.png`."""
    summary = history.summary
    figure = rates_figure(history, PAGE_IN, titled=True)
    scenario, protocol = safe_label(summary["scenario"]), safe_label(summary["protocol"])
    title = f"{scenario}, {protocol} on {summary['engine']}"
    add_title(figure, title, is_valid=summary["valid"])
    add_fallback_fonts(figure)
    return figure


@paper_style()
def add_title(figure: Figure, title: str, *, is_valid: bool) -> None:
    """Put a title above a figure. For a run that is not valid, it says so in red."""
    words = filter(None, ["" if is_valid else "NOT VALID", title])
    place = {} if figure.get_layout_engine() else {"y": 1 - 0.06 / figure.get_figheight()}
    figure.suptitle(": ".join(words), color=BLACK if is_valid else RED, **place)


def max_panels(width_in: float) -> int:
    """How many panels fit in a figure of this width."""
    return _MAX_ROWS * min(int(width_in / _MIN_PANEL_WIDTH_IN), _MAX_COLUMNS)


def rates_figure(history: History, width_in: float, *, titled: bool) -> Figure:
    """Draw a panel for each receiver or, if they do not fit, a summary of all.

    `titled` leaves room for `add_title`.
    """
    if 0 < len(history.worst_errors) <= max_panels(width_in):
        charts = [history.rates(key) for key in history.worst_errors]
        return panels_figure(charts, history.duration_s, history.changes_s, width_in, titled=titled)
    return _many_receivers_figure(history, width_in)


@paper_style()
def panels_figure(
    charts: Sequence[Chart],
    duration_s: float,
    changes_s: Sequence[float],
    width_in: float,
    *,
    titled: bool,
) -> Figure:
    """Draw a panel for each chart.

    Margins are fixed, since Matplotlib takes seconds to find its own.
    """
    rows = math.ceil(len(charts) * _MAX_ROWS / max_panels(width_in))
    columns = math.ceil(len(charts) / rows)
    names = {safe_label(curve.label) for chart in charts for curve in chart.curves}
    in_a_row = legend_columns(names, width_in)
    # The margins hold the titles above, and the x axis and the legend below.
    top_in = 0.45 if titled else 0.2
    bottom_in = 0.45 + LEGEND_ROW_IN * math.ceil(len(names) / in_a_row)
    panel_height_in = min(0.6 * width_in / columns, 2) - 0.15
    height_in = top_in + bottom_in + rows * panel_height_in + (rows - 1) * _ROW_GAP_IN
    figure = Figure(figsize=(width_in, height_in))
    # The lengths are inches for the y axes' labels. Matplotlib wants them as fractions.
    figure.subplots_adjust(
        left=0.52 / width_in,
        right=1 - 0.12 / width_in,
        top=1 - top_in / height_in,
        bottom=bottom_in / height_in,
        wspace=0.36 / (width_in / columns - 0.4),
        hspace=_ROW_GAP_IN / panel_height_in,
    )
    lines: dict[str, Any] = {}
    for index, chart in enumerate(charts):
        axes = figure.add_subplot(rows, columns, index + 1)
        lines |= _draw_chart(axes, chart, duration_s, changes_s)
        axes.set_title(safe_label(chart.title, 22), y=1)
        axes.set_ylabel(chart.unit if index % columns == 0 else "")
        axes.set_xlabel("time (s)" if index + columns >= len(charts) else "")
    figure.legend(lines.values(), lines, loc="lower center", ncols=in_a_row, borderaxespad=0.1)
    return figure


@paper_style()
def chart_figure(
    chart: Chart, duration_s: float, changes_s: Sequence[float], width_in: float
) -> Figure:
    """Draw a chart's first curves, and say how many it has if there are more."""
    names = [safe_label(curve.label) for curve in chart.curves[:MAX_CURVES_DRAWN]]
    in_a_row = legend_columns(names, width_in)
    height_in = min(0.56 * width_in, 2.6) + LEGEND_ROW_IN * math.ceil(len(names) / in_a_row)
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    axes = figure.add_subplot()
    lines = _draw_chart(axes, chart, duration_s, changes_s, MAX_CURVES_DRAWN)
    axes.set(xlabel="time (s)", ylabel=_y_label(chart))
    if (count := len(chart.curves) + chart.left_out) > MAX_CURVES_DRAWN:
        axes.set_title(f"{MAX_CURVES_DRAWN} of {count:,}", loc="right", fontsize=7)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=in_a_row)
    return figure


@paper_style()
def probes_figure(probes: Sequence[Mapping[str, Any]], width_in: float) -> Figure:
    """Plot a phase's probed capacities against the true ones."""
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
    _add_diagonal(axes, points)
    axes.set(xlabel="true capacity, less cross traffic (Mbit/s)", ylabel="probed (Mbit/s)")
    axes.legend(loc="upper left")
    return figure


@paper_style()
def _many_receivers_figure(history: History, width_in: float) -> Figure:
    """Draw the spread of all receivers through time, and each one against its optimum."""
    is_wide = width_in >= 3 * _MIN_PANEL_WIDTH_IN
    figure = Figure(figsize=(width_in, 3 if is_wide else 4.2), layout="constrained")
    through_time, by_phase = (
        figure.subplots(1, 2, width_ratios=(3, 2)) if is_wide else figure.subplots(2)
    )
    spread = history.spread()
    lines = _draw_chart(through_time, spread, history.duration_s, history.changes_s)
    through_time.set(xlabel="time (s)", ylabel=_y_label(spread))
    through_time.set_title(f"{len(history.worst_errors):,} receivers, 1 s means")
    through_time.legend(lines.values(), lines, loc="lower right")
    points = history.run.receivers[["optimal_mbps", "measured_mbps"]].to_numpy(float)
    by_phase.scatter(
        *points.T, s=7, color=BLUE, alpha=0.5, lw=0, rasterized=len(points) > _MAX_VECTOR_POINTS
    )
    _add_diagonal(by_phase, points)
    by_phase.set(xlabel="optimal (Mbit/s)", ylabel="measured (Mbit/s)")
    by_phase.set_title("each receiver in each phase")
    return figure


def _draw_chart(
    axes: Axes,
    chart: Chart,
    duration_s: float,
    changes_s: Sequence[float],
    max_curves: int | None = None,
) -> dict[str, Any]:
    """Draw a chart's curves, guides and changes of phase. Return the legend's entries by label."""
    entries: dict[str, Any] = {}
    curves = chart.decimated(_MAX_POINTS).curves[:max_curves]
    for index, curve in enumerate(curves):
        times_s = step_middles_s(duration_s, len(curve.values))
        if curve.role != "bound":
            (entries[safe_label(curve.label)],) = axes.plot(
                times_s, curve.values, **_curve_style(curve, index)
            )
        elif index and (other := curves[index - 1]).role == "bound":
            entries[f"{curve.label} to {other.label}"] = axes.fill_between(
                times_s, curve.values, other.values, color=BLUE, alpha=0.25, linewidth=0
            )
    for guide in chart.guides:
        axes.axhline(guide, color=BLACK, linewidth=0.5, dashes=(1, 2))
    if len(changes_s) <= _MAX_PHASE_LINES:
        marks = [[(time_s, 0), (time_s, 1)] for time_s in changes_s]
        upright: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "zorder": 0}
        axes.add_collection(LineCollection(marks, colors="0.85", lw=0.6, **upright), autolim=False)
    is_signed = any((curve.values < 0).any() for curve in curves)
    axes.set(xlim=(0, duration_s), ylim=(None if is_signed else 0, chart.top))
    return entries


def _curve_style(curve: Curve, index: int) -> dict[str, Any]:
    """Choose a curve's style by its role. In a comparison, its run gives it the colour."""
    if curve.role == "plain":
        return line_style(index if curve.color is None else curve.color)
    if curve.color is None:
        return _ROLE_STYLES[curve.role]
    own = line_style(curve.color)
    return _ROLE_STYLES["optimal"] | {"color": own["color"]} if curve.role == "optimal" else own


def _add_diagonal(axes: Axes, points: Floats) -> None:
    """Give a scatter plot equal axes that hold all points, and the line y = x."""
    known = points[np.isfinite(points)]
    low, high = known.min(initial=math.inf), known.max(initial=1e-6)
    limits = (0.0, high * 1.05)
    if 0 < low < high / _MAX_LINEAR_RATIO:
        limits = (low / 1.5, high * 1.5)
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(numticks=6))
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
    axes.plot(limits, limits, color=GREY, linewidth=0.6, zorder=0)
    axes.set(xlim=limits, ylim=limits)


def _y_label(chart: Chart) -> str:
    quantity = safe_label(chart.title.lower(), 32) + (f" ({chart.unit})" if chart.unit else "")
    return textwrap.fill(quantity, 24, break_long_words=False)

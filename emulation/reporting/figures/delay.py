"""Throughput against delay, as the congestion-control studies Remy and Pantheon plot it.

The delay axis is reversed, so that up and to the right is better on both axes.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from emulation.reporting.charts.chart import DelayPoint
from emulation.reporting.figures.style import (
    BLACK,
    COLORS,
    LEGEND_ROW_IN,
    MARKERS,
    legend_columns,
    paper_style,
    safe_label,
)

RECEIVERS_LABEL = "mean measured rate (Mbit/s)"
RUNS_LABEL = "total throughput (Mbit/s)"
"""The y axis, where a point is a receiver and where it is a run."""
_MAX_LINEAR_RATIO = 20
"""Delays further apart get a logarithmic axis, or one full queue would crowd all the others."""
_HEADROOM = 1.3
"""Keeps the top of the plot free for the arrow."""
_MAX_SOLID_POINTS = 30
"""More points are drawn small and faint, so that it shows where they pile up."""


@paper_style()
def delay_figure(points: Sequence[DelayPoint], y_label: str, width_in: float) -> Figure:
    """Draw at least one point in a figure of its own, with a legend."""
    names = [safe_label(name) for name in _series(points)]
    columns = legend_columns(names, width_in)
    height_in = min(0.7 * width_in, 2.8) + LEGEND_ROW_IN * math.ceil(len(names) / columns)
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    marks = draw_delay_points(figure.add_subplot(), points, y_label)
    figure.legend(marks.values(), names, loc="outside lower center", ncols=columns)
    return figure


def draw_delay_points(axes: Axes, points: Sequence[DelayPoint], y_label: str) -> dict[str, Line2D]:
    """Draw a mark at each p50 delay, and a line to its p95. Return the legend's marks by name."""
    marks = {}
    size, alpha = (5, 1.0) if len(points) <= _MAX_SOLID_POINTS else (2.5, 0.4)
    series = _series(points)
    keeps_colors = all(point.color in range(len(COLORS)) for point in points)
    for number, (name, own) in enumerate(series.items()):
        index = (own[0].color or 0) if keeps_colors else number
        rates_mbps, p50s_ms, p95s_ms = zip(
            *((p.mbps, p.p50_ms, p.p95_ms) for p in own), strict=True
        )
        style: dict[str, Any] = {"color": COLORS[index], "alpha": alpha, "clip_on": False}
        axes.hlines(rates_mbps, p50s_ms, p95s_ms, linewidth=0.9, **style)
        axes.plot(p95s_ms, rates_mbps, "|", markersize=size, **style)
        # Hollow, since receivers behind one bottleneck often share a point.
        (marks[name],) = axes.plot(
            p50s_ms, rates_mbps, MARKERS[index], markersize=size, fillstyle="none", **style
        )
    low_ms, high_ms = min(p.p50_ms for p in points), max(p.p95_ms for p in points)
    if 0 < low_ms < high_ms / _MAX_LINEAR_RATIO:
        axes.set(xscale="log", xlim=(high_ms * 1.3, low_ms / 1.3))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_xlim(high_ms * 1.08 or 1, 0)
    top_mbps = max((point.mbps for point in points if point.mbps > 0), default=1) * _HEADROOM
    axes.set(ylim=(0, top_mbps), ylabel=y_label)
    axes.set_xlabel("worst one-way delay (ms)\nfrom p95 (bar) to p50 (mark)")
    axes.annotate(
        "better",
        (1, 1),
        (-18, -18),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="bottom",
        arrowprops={"arrowstyle": "-|>", "color": BLACK, "linewidth": 0.8, "relpos": (1, 0)},
    )
    return marks


def _series(points: Sequence[DelayPoint]) -> dict[str, list[DelayPoint]]:
    """Give each point a colour or, if they are too many, each group, or else all the same."""
    for name_of in (attrgetter("label"), attrgetter("group")):
        series = defaultdict(list)
        for point in points:
            series[name_of(point)].append(point)
        if len(series) <= len(COLORS):
            return series
    return {f"all {len(points):,}": list(points)}

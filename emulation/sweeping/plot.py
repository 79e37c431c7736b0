"""A sweep's figure: each metric's means and confidence intervals, and throughput against delay."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from emulation.reporting.charts.chart import DelayPoint
from emulation.reporting.figures.delay import RUNS_LABEL, draw_delay_points
from emulation.reporting.figures.style import (
    BLACK,
    COLORS,
    MARKERS,
    PAGE_IN,
    paper_style,
    safe_label,
)
from emulation.screen import JsonObject, counted
from emulation.sweeping.metrics import METRICS, known_metrics

_PANELS = ("worst_error", "mean_error", "settle_s", "throughput_mbps", "jain_index", "control_mbps")
"""The metrics that are always drawn."""
_FURTHER_PANELS = (
    "worst_delay_p50_ms",
    "worst_delay_p95_ms",
    "worst_loss",
    "worst_queue_p95_ms",
    "worst_dropped_share",
    "worst_tracking_error",
    "worst_error_beyond_rounding",
    "worst_layer_switches",
)
"""The metrics that are drawn if some run knows them."""
_EMPTY_TOP = 0.01
"""Where an axis ends if all its values are 0, as loss often is."""
_PANELS_PER_ROW = 3
_ROW_IN = 1.5
"""The height of a row of panels, with their titles."""
_MARGINS_IN = 1.4
"""The height of the title, the x axis's labels and the legend."""
_DELAY_PLOT_IN = 2.4
"""The height of the plot of throughput against delay, with its labels."""
_SERIES_GAP = 0.15
"""Series stand side by side so that their intervals do not overlap. Ticks are 1 apart."""
_MAX_GROUP_WIDTH = 0.6
"""Many series move closer together, so that a gap is left between two ticks' groups."""
_MAX_TICKS = 12
"""More labels than this would overlap under a panel, even when slanted."""
_PANEL_WIDTH_CHARS = 30
"""About as many characters as fit under a panel. Longer rows of labels are slanted."""


@paper_style()
def plot_sweep(summary: JsonObject) -> Figure:
    """Draw `Sweep.summary`, with the first key on the x axis and the others as series."""
    table, keys = summary["table"], summary["keys"]
    # Keys move to the axis, first to last, until the rest make few enough series to tell apart.
    split = next(
        n for n in range(1, len(keys) + 2) if len(_combinations(table, keys[n:])) <= len(COLORS)
    )
    axis_keys, series_keys = keys[:split], keys[split:]
    positions = {
        values: position for position, values in enumerate(_combinations(table, axis_keys))
    }
    series = _combinations(table, series_keys)

    metrics = [*_PANELS, *known_metrics(table, _FURTHER_PANELS)]
    points = _delay_points(table, keys, series_keys or keys)
    row_count = math.ceil(len(metrics) / _PANELS_PER_ROW)
    heights_in = [_MARGINS_IN + row_count * _ROW_IN, *([_DELAY_PLOT_IN] if points else [])]
    figure = Figure(figsize=(PAGE_IN, sum(heights_in)), layout="constrained")
    parts = figure.subfigures(len(heights_in), height_ratios=heights_in, squeeze=False)[:, 0]
    panels = [parts[0].add_subplot(row_count, _PANELS_PER_ROW, n + 1) for n in range(len(metrics))]
    for axes, metric in zip(panels, metrics, strict=True):
        rows = [row for row in table if row["metric"] == metric and row["n"]]
        for index, values in enumerate(series):
            series_rows = [row for row in rows if _settings_of(row, series_keys) == values]
            shift = (index - (len(series) - 1) / 2) * min(
                _SERIES_GAP, _MAX_GROUP_WIDTH / len(series)
            )
            _draw_series(
                axes,
                [positions[_settings_of(row, axis_keys)] + shift for row in series_rows],
                series_rows,
                index,
            )
        _finish_panel(axes, metric, is_empty=not rows)
    _label_x_axis(panels, list(positions), axis_keys)
    _add_legend(parts[0], series, series_keys, [row for row in table if row["metric"] in metrics])
    if points:
        axes = parts[1].add_subplot(title="throughput against delay")
        marks = draw_delay_points(axes, points, RUNS_LABEL)
        names = [safe_label(name, 32) for name in marks]
        title = safe_label(", ".join(keys), 40) if len(marks) == len(points) else None
        axes.legend(
            marks.values(), names, loc="center left", bbox_to_anchor=(1.02, 0.5), title=title
        )
    seeds = counted(len(summary["seeds"]), "seed")
    what = f"means of {seeds} with {summary['confidence']:.0%} confidence intervals"
    title = f"{safe_label(summary['scenario'])} on {safe_label(summary['engine'])}"
    figure.suptitle(f"{title}: {what if len(summary['seeds']) > 1 else seeds}")
    return figure


def _delay_points(
    table: Sequence[JsonObject], keys: Sequence[str], group_keys: Sequence[str]
) -> list[DelayPoint]:
    """A point for each combination whose throughput and delay are known, at their means."""
    columns = (
        [row for row in table if row["metric"] == metric]
        for metric in ("throughput_mbps", "worst_delay_p50_ms", "worst_delay_p95_ms")
    )
    return [
        DelayPoint(
            ", ".join(_settings_of(rate, keys)) or "mean",
            rate["mean"],
            p50["mean"],
            p95["mean"],
            group=", ".join(_settings_of(rate, group_keys)),
        )
        for rate, p50, p95 in zip(*columns, strict=True)
        if rate["n"] and p50["n"] and p95["n"]
    ]


def _settings_of(row: JsonObject, keys: Sequence[str]) -> tuple[str, ...]:
    """The labels that a row of the table has for these keys."""
    return tuple(row["settings"][key] for key in keys)


def _combinations(table: Sequence[JsonObject], keys: Sequence[str]) -> list[tuple[str, ...]]:
    """The distinct combinations of these keys' labels, in the table's order."""
    return list(dict.fromkeys(_settings_of(row, keys) for row in table))


def _is_partial(row: JsonObject) -> bool:
    """Whether the row's mean counts some seeds, but not all."""
    return bool(0 < row["n"] < row["valid"] + row["not_valid"] + row["failed"] + row["pending"])


def _draw_series(
    axes: Axes, positions: Sequence[float], rows: Sequence[JsonObject], index: int
) -> None:
    """Draw each row's mean as a mark, hollow if it is partial, and its interval as a line."""
    color = COLORS[index]
    with_interval = [(x, row) for x, row in zip(positions, rows, strict=True) if row["n"] > 1]
    lows, highs = ([row[end] for _, row in with_interval] for end in ("ci_low", "ci_high"))
    axes.vlines([x for x, _ in with_interval], lows, highs, color=color, linewidth=0.9)
    axes.scatter(
        positions,
        [row["mean"] for row in rows],
        s=14,
        marker=MARKERS[index],
        edgecolors=color,
        facecolors=["white" if _is_partial(row) else color for row in rows],
        linewidths=0.8,
        clip_on=False,
        zorder=3,
    )


def _finish_panel(axes: Axes, metric: str, *, is_empty: bool) -> None:
    """Give a panel its title and y axis, or a note if it has nothing to show."""
    axes.set_title(METRICS[metric].title)
    if is_empty:
        note = "no run settled" if metric == "settle_s" else "no results"
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.grid(axis="y", color="0.92", linewidth=0.5)
    axes.set_axisbelow(True)
    axes.set_ylim(
        0, 1.05 if metric == "jain_index" else max(axes.dataLim.y1, 0) * 1.08 or _EMPTY_TOP
    )
    if METRICS[metric].is_fraction:
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def _label_x_axis(
    panels: Sequence[Axes], positions: Sequence[tuple[str, ...]], keys: Sequence[str]
) -> None:
    ticks = range(0, len(positions), math.ceil(len(positions) / _MAX_TICKS))
    names = [safe_label(", ".join(positions[tick]), 24) for tick in ticks]
    is_crowded = (max(map(len, names)) + 1) * len(names) > _PANEL_WIDTH_CHARS
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    for axes in panels:
        axes.set_xticks(ticks, names, **(slant if is_crowded else {}))
        axes.set_xlim(-0.5, len(positions) - 0.5)
    for axes in panels[:-_PANELS_PER_ROW]:
        axes.tick_params(labelbottom=False)
    for axes in panels[-_PANELS_PER_ROW:]:  # The lowest of each column.
        axes.set_xlabel(safe_label(", ".join(keys), 36))


def _add_legend(
    figure: SubFigure,
    series: Sequence[tuple[str, ...]],
    keys: Sequence[str],
    table: Sequence[JsonObject],
) -> None:
    def mark(text: str, marker: str, color: str, face: str) -> Line2D:
        return Line2D([], [], ls="", marker=marker, color=color, mfc=face, label=text)

    marks = [
        mark(safe_label(", ".join(values), 32), marker, color, color)
        for values, marker, color in zip(series, MARKERS, COLORS, strict=False)
        if keys
    ]
    if any(map(_is_partial, table)):
        marks.append(mark("hollow: not all seeds gave a number", "o", BLACK, "white"))
    if marks:
        title = safe_label(", ".join(keys), 80)
        figure.legend(handles=marks, loc="outside lower center", ncols=3, title=title)

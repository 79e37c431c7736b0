"""A panel for each metric: means and their intervals, against the first key."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from emulation.reporting.figures.style import BLACK, COLORS, MARKERS, PAGE_IN, label, paper_style
from emulation.screen import counted
from emulation.sweeping.metrics import METRICS

Entry = Mapping[str, Any]

_PANELS = ("worst_error", "mean_error", "settle_s", "throughput_mbps", "jain_index", "control_mbps")
_MAX_TICKS = 12
_CHARACTERS_ACROSS = 30


@paper_style()
def plot_sweep(summary: Entry) -> Figure:
    table, keys = summary["table"], summary["keys"]
    # Keys move to the axis, first to last, until the rest make few enough series to tell apart.
    split = next(n for n in range(1, len(keys) + 2) if len(_values(table, keys[n:])) <= len(COLORS))
    across, apart = keys[:split], keys[split:]
    places = {values: place for place, values in enumerate(_values(table, across))}
    series = _values(table, apart)

    figure = Figure(figsize=(PAGE_IN, 4.4), layout="constrained")
    for axes, metric in zip(figure.subplots(2, 3, sharex=True).flat, _PANELS, strict=True):
        rows = [row for row in table if row["metric"] == metric and row["n"]]
        for index, values in enumerate(series):
            own = [row for row in rows if _of(row, apart) == values]
            shift = (index - (len(series) - 1) / 2) * min(0.15, 0.6 / len(series))
            _draw_series(axes, [places[_of(row, across)] + shift for row in own], own, index)
        _finish_panel(axes, metric, is_empty=not rows)
    _name_places(figure.axes[3:], list(places), across)
    _add_legend(figure, series, apart, table)
    seeds = counted(len(summary["seeds"]), "seed")
    what = f"means of {seeds} with {summary['confidence']:.0%} confidence intervals"
    title = f"{label(summary['scenario'])} on {label(summary['engine'])}"
    figure.suptitle(f"{title}: {what if len(summary['seeds']) > 1 else seeds}")
    return figure


def _of(row: Entry, keys: Sequence[str]) -> tuple[str, ...]:
    return tuple(row["settings"][key] for key in keys)


def _values(table: Sequence[Entry], keys: Sequence[str]) -> list[tuple[str, ...]]:
    return list(dict.fromkeys(_of(row, keys) for row in table))


def _is_partial(row: Entry) -> bool:
    return bool(0 < row["n"] < row["valid"] + row["not_valid"] + row["failed"] + row["pending"])


def _draw_series(axes: Axes, places: Sequence[float], rows: Sequence[Entry], index: int) -> None:
    color = COLORS[index]
    spans = [(x, row) for x, row in zip(places, rows, strict=True) if row["n"] > 1]
    lows, highs = ([row[end] for _, row in spans] for end in ("ci_low", "ci_high"))
    axes.vlines([x for x, _ in spans], lows, highs, color=color, linewidth=0.9)
    axes.scatter(
        places,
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
    axes.set_title(METRICS[metric].title)
    if is_empty:
        note = "no run settled" if metric == "settle_s" else "no figures"
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.grid(axis="y", color="0.92", linewidth=0.5)
    axes.set_axisbelow(True)
    axes.set_ylim(0, 1.05 if metric == "jain_index" else max(axes.dataLim.y1 * 1.08, 1e-6))
    if METRICS[metric].is_share:
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def _name_places(
    panels: Sequence[Axes], places: Sequence[tuple[str, ...]], keys: Sequence[str]
) -> None:
    ticks = range(0, len(places), math.ceil(len(places) / _MAX_TICKS))
    names = [label(", ".join(places[tick]), 24) for tick in ticks]
    is_crowded = (max(map(len, names)) + 1) * len(names) > _CHARACTERS_ACROSS
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    for axes in panels:
        axes.set_xticks(ticks, names, **(slant if is_crowded else {}))
        axes.set_xlim(-0.5, len(places) - 0.5)
        axes.set_xlabel(label(", ".join(keys), 36))


def _add_legend(
    figure: Figure, series: Sequence[tuple[str, ...]], keys: Sequence[str], table: Sequence[Entry]
) -> None:
    def mark(text: str, marker: str, color: str, face: str) -> Line2D:
        return Line2D([], [], ls="", marker=marker, color=color, mfc=face, label=text)

    marks = [
        mark(label(", ".join(values), 32), marker, color, color)
        for values, marker, color in zip(series, MARKERS, COLORS, strict=False)
        if keys
    ]
    if any(_is_partial(row) for row in table if row["metric"] in _PANELS):
        marks.append(mark("hollow: not all seeds gave a figure", "o", BLACK, "white"))
    if marks:
        title = label(", ".join(keys), 80)
        figure.legend(handles=marks, loc="outside lower center", ncols=3, title=title)

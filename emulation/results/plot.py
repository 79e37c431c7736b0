"""The plot of measured rates against the optimum."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from emulation.results.phases import SETTLED_WITHIN
from emulation.results.samples import Floats, Key, Samples, Series, optimal_series

_MAX_PANELS = 20
"""With more receivers than this, one panel each is too many to read."""
_MEASURED, _REQUESTED, _OPTIMAL = "#0072b2", "#e69f00", "#222222"
_WINDOW_S = 1.0
_POINTS = 400


def plot_rates(summary: Mapping[str, Any], samples: Samples) -> Figure:
    optima = optimal_series(summary["phases"])
    times_s = np.linspace(0, summary["duration_s"], _POINTS)
    measured = {
        key: _smoothed(samples.received(key), optimum, times_s) for key, optimum in optima.items()
    }
    figure = Figure(dpi=120)
    if len(optima) <= _MAX_PANELS:
        _draw_panels(figure, summary, samples, optima, times_s, measured)
    else:
        _draw_crowd(figure, summary, optima, times_s, measured)
    verdict = "" if summary["valid"] else "NOT VALID: "
    title = f"{verdict}{_short(summary['scenario'])}, {summary['protocol']} on {summary['engine']}"
    color = _OPTIMAL if summary["valid"] else "firebrick"
    figure.suptitle(title, y=1 - 0.12 / figure.get_figheight(), color=color, parse_math=False)
    return figure


def save_png(figure: Figure, path: Path) -> None:
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes; that is no fault of the run's.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, format="png")


def _smoothed(received: Series, optimum: Series, times_s: Floats) -> Floats:
    """The rate over a second, within its phase so that a step in the optimum stays a step."""
    edges_s = np.append(optimum.times_s, times_s[-1])
    phase = np.searchsorted(optimum.times_s, times_s, side="right") - 1
    starts_s = np.maximum(times_s - _WINDOW_S / 2, edges_s[phase])
    ends_s = np.minimum(times_s + _WINDOW_S / 2, edges_s[phase + 1])
    rates_mbps = received.rates_mbps(starts_s, ends_s)
    return np.where(np.isnan(optimum.values[phase]), np.nan, rates_mbps)


def _draw_panels(
    figure: Figure,
    summary: Mapping[str, Any],
    samples: Samples,
    optima: Mapping[Key, Series],
    times_s: Floats,
    measured: Mapping[Key, Floats],
) -> None:
    count = max(1, len(optima))
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = math.ceil(count / columns)
    _lay_out(figure, max(7, 3.2 * columns), max(3.8, 1.3 + 1.9 * rows), bottom_inches=0.85)
    sessions = list(dict.fromkeys(session for session, _ in optima))
    for index, key in enumerate(sorted(optima, key=lambda key: sessions.index(key[0]))):
        axes = figure.add_subplot(rows, columns, index + 1)
        optimum = optima[key]
        edges_s = np.append(optimum.times_s, times_s[-1])
        requested = samples.requested(key).held(times_s)
        requested[np.isnan(optimum.held(times_s))] = np.nan
        axes.plot(times_s, requested, color=_REQUESTED, linewidth=0.8)
        axes.plot(times_s, measured[key], color=_MEASURED, linewidth=1.8)
        axes.stairs(optimum.values, edges_s, baseline=None, color=_OPTIMAL, ls="--", zorder=3)
        # A request can start at its maximum, which would flatten all else.
        top_mbps = np.nanmax([*optimum.values * 1.35, *measured[key] * 1.05, 1e-6])
        axes.set(xlim=(0, times_s[-1]), ylim=(0, top_mbps))
        label = _short(key[1]) if len(sessions) == 1 else f"{_short(key[0])} / {_short(key[1])}"
        axes.set_title(label, fontsize=10, loc="left", y=1, parse_math=False)
        axes.set_ylabel("Mbit/s" if index % columns == 0 else "")
        axes.set_xlabel("time (s)" if index + columns >= count else "")
        _tidy(axes, summary["phases"])
    lines = [
        Line2D([], [], color=_MEASURED, linewidth=1.8, label="measured (1 s mean)"),
        Line2D([], [], color=_REQUESTED, linewidth=0.8, label="requested"),
        Line2D([], [], color=_OPTIMAL, linewidth=1, linestyle="--", label="optimal"),
    ]
    figure.legend(handles=lines, loc="lower center", ncols=3, frameon=False)


def _draw_crowd(
    figure: Figure,
    summary: Mapping[str, Any],
    optima: Mapping[Key, Series],
    times_s: Floats,
    measured: Mapping[Key, Floats],
) -> None:
    _lay_out(figure, 11, 4.6, bottom_inches=0.55)
    through_time, by_phase = figure.subplots(1, 2, width_ratios=(3, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.ma.masked_invalid([measured[k] / optima[k].held(times_s) for k in optima])
    known = ~np.ma.getmaskarray(shares).all(axis=0)
    levels = np.nanpercentile(shares.filled(np.nan)[:, known], [0, 10, 50, 90, 100], axis=0)
    least, low, median, high, most = levels.reshape(5, -1)
    band = {"color": _MEASURED, "linewidth": 0}
    through_time.fill_between(times_s[known], least, most, alpha=0.18, label="all", **band)
    through_time.fill_between(times_s[known], low, high, alpha=0.4, label="middle 80%", **band)
    through_time.plot(times_s[known], median, color=_MEASURED, label="median")
    bounds = [1 - SETTLED_WITHIN, 1 + SETTLED_WITHIN]
    label = f"within {SETTLED_WITHIN:.0%}"
    through_time.hlines(bounds, 0, times_s[-1], colors=_OPTIMAL, lw=0.8, ls="--", label=label)
    through_time.set(xlim=(0, times_s[-1]), xlabel="time (s)", ylabel="measured / optimal")
    through_time.set_ylim(0, float(np.clip(most.max(initial=0) * 1.05, 1.25, 2)))
    through_time.yaxis.set_major_formatter(PercentFormatter(1))
    through_time.set_title(f"{len(optima):,} receivers, 1 s means", fontsize=10, loc="left")
    through_time.legend(loc="lower right", fontsize=9)
    _tidy(through_time, summary["phases"])

    receivers = [receiver for phase in summary["phases"] for receiver in phase["receivers"]]
    optimal, got = np.array([(r["optimal_mbps"], r["measured_mbps"]) for r in receivers], float).T
    by_phase.scatter(optimal, got, s=10, color=_MEASURED, alpha=0.5, linewidths=0, rasterized=True)
    by_phase.axline((1, 1), (10, 10), color=_OPTIMAL, linewidth=0.8, linestyle="--")
    low_mbps, high_mbps = np.nanmin([optimal, got]), np.nanmax([optimal, got, optimal + 1e-6])
    limits_mbps = (0.0, high_mbps * 1.05)
    if 0 < low_mbps < high_mbps / 50:
        by_phase.set(xscale="log", yscale="log")
        limits_mbps = (low_mbps / 1.5, high_mbps * 1.5)
    by_phase.set(xlim=limits_mbps, ylim=limits_mbps)
    by_phase.set(xlabel="optimal (Mbit/s)", ylabel="measured (Mbit/s)")
    by_phase.set_title("each receiver, second half of each phase", fontsize=10, loc="left")
    _tidy(by_phase, [])


def _lay_out(figure: Figure, width: float, height: float, bottom_inches: float) -> None:
    """Fixed margins, as Matplotlib's own layout takes seconds for 20 panels."""
    figure.set_size_inches(width, height)
    margins = {"left": 0.8 / width, "right": 1 - 0.25 / width, "top": 1 - 0.7 / height}
    figure.subplots_adjust(**margins, bottom=bottom_inches / height, wspace=0.24, hspace=0.42)


def _tidy(axes: Axes, phases: Sequence[Mapping[str, Any]]) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    if len(phases) <= _MAX_PANELS:
        lines = [[(phase["start_s"], 0), (phase["start_s"], 1)] for phase in phases[1:]]
        across = axes.get_xaxis_transform()
        changes = LineCollection(lines, colors="0.85", linewidths=0.7, transform=across, zorder=0)
        axes.add_collection(changes, autolim=False)


def _short(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= 24 else f"{name[:15]}…{name[-8:]}"

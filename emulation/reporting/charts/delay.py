"""Delay and loss: each receiver's through time, and throughput against delay."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from emulation.optimum.result import ReceiverKey
from emulation.reporting.charts.chart import (
    MAX_CURVES_DRAWN,
    Chart,
    Curve,
    DelayPoint,
    ranked_by_area,
    ratio,
)
from emulation.reporting.charts.history import History
from emulation.reporting.scores import throughput_mbps, worst_by_receiver, worst_scores
from emulation.screen import JsonObject


def delays_ms(history: History) -> Iterator[Curve]:
    """Each receiver's mean one-way delay over the frames of the window around each time."""
    for key, color in _colors(history).items():
        times_s, delays, frames, _ = history.samples.transits(key)
        sums = (history.window_sums(times_s, values) for values in (delays * frames, frames))
        yield Curve(history.names[key], history.while_member(key, ratio(*sums)), color=color)


def losses_percent(history: History) -> Iterator[Curve]:
    """The percentage of each receiver's frames that was lost in the window around each time."""
    for key, color in _colors(history).items():
        times_s, _, frames, lost_frames = history.samples.transits(key)
        # A frame that comes after a later stamp is counted as lost and then taken off again,
        # perhaps in the next window.
        lost = np.maximum(history.window_sums(times_s, lost_frames), 0)
        percent = 100 * ratio(lost, lost + history.window_sums(times_s, frames))
        yield Curve(history.names[key], history.while_member(key, percent), color=color)


def delay_charts(history: History) -> list[Chart]:
    """The receivers' delay and their loss, the highest first. Empty if neither was measured."""
    if history.samples.delays.empty:
        return []
    note = "One way from the source, in one-second means."
    return [
        ranked_by_area("Delay", "ms", delays_ms(history), note),
        ranked_by_area("Loss", "%", losses_percent(history), "One-second means."),
    ]


def receiver_points(history: History) -> list[DelayPoint]:
    """A point for each receiver whose delay is known: its mean rate, and its worst delays."""
    phases, colors = history.summary["phases"], _colors(history)
    own_phases: dict[ReceiverKey, list[JsonObject]] = defaultdict(list)
    for phase in phases:
        for row in phase["receivers"]:
            own_phases[row["session"], row["host"]].append(phase | {"receivers": [row]})
    return [
        DelayPoint(
            history.names[key],
            throughput_mbps(own_phases[key]),
            worst["delay_p50_ms"],
            worst["delay_p95_ms"],
            group=key[0],
            color=colors[key],
        )
        for key, worst in worst_by_receiver(phases).items()
        if worst["delay_p95_ms"] is not None
    ]


def run_point(label: str, phases: Sequence[JsonObject], group: str) -> DelayPoint | None:
    """A run's total throughput and its worst delays, or None if those are not known."""
    scores = worst_scores(phases)
    p50_ms, p95_ms = scores["worst_delay_p50_ms"], scores["worst_delay_p95_ms"]
    if p50_ms is None or p95_ms is None:
        return None
    return DelayPoint(label, throughput_mbps(phases), p50_ms, p95_ms, group)


def _colors(history: History) -> dict[ReceiverKey, int | None]:
    """Each receiver's colour in all of these charts, if there are enough colours."""
    has_enough = len(history.names) <= MAX_CURVES_DRAWN
    return {key: number if has_enough else None for number, key in enumerate(history.names)}

"""Turns a finished run's samples into charts through time.

All curves of a run share one grid of times. Samples are put on it in one of three ways:

- A running total, such as bytes received, becomes a rate: its growth over a window of one second
  around each time. A window is cut off at the edges of its phase, so that a step in the optimum
  stays a step in the measured rate. Where a link's capacity follows a trace, the optimum changes
  each second, and those seconds are the windows.
- Counts, such as frames lost, are added up over that window.
- A level, such as a price or a requested rate, holds its last reported value.

`signals` and `delay` make further charts on the same grid.
"""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from emulation.optimum.result import ReceiverKey
from emulation.reporting.charts.chart import (
    Chart,
    Curve,
    peak,
    ranked_by_area,
    ratio,
    step_middles_s,
)
from emulation.reporting.scores import counted_error, is_traced
from emulation.results.phases import SETTLED_WITHIN, window_edges_s
from emulation.results.queues import waits_s
from emulation.results.samples import Floats, TimeSeries, optimal_series
from emulation.results.saved_run import SavedRun, samples_of
from emulation.screen import JsonObject, abs_error, receiver_names
from topologies.model.scenario import Scenario
from topologies.model.timeline import Timeline
from topologies.routing.routes import Channel

_WINDOW_S = 1.0
"""Rates are means over this long. A shorter window shows single packets as noise, and a longer one
blurs convergence. The charts' notes and the manual state this length."""
_MIN_STEPS = 100
"""Gives a run with few samples enough points to show its phases' edges in place."""
OVERHEAD = {"control_bytes": "control", "probe_bytes": "probes"}
"""The running totals that count as overhead, and their curves' labels."""
_KILOBITS_PER_BYTE = 8e-3

_HEADROOM = 1.05
"""An axis ends a little above its highest curve, so that the line is not cut in half."""
_HEADROOM_OVER_OPTIMUM = 1.3
"""Leaves room to see a request overshoot its optimum."""
_MIN_SPREAD_TOP_PERCENT = 120
"""Keeps the guide lines around 100% clear of the axis's end."""
_MAX_SPREAD_TOP_PERCENT = 200
"""A taller axis would squeeze those guide lines together."""


class History:
    """The charts of one finished run. A receiver's `ReceiverKey` is its session and host.

    Attributes:
        times_s: The times of every curve's values, by default as dense as the samples. Runs that
            are compared get the same times, and a shorter run is NaN after its end.
        names: Each receiver's name in a legend.
        changes_s: When each phase but the first begins.
    """

    def __init__(self, run: SavedRun, times_s: Floats | None = None) -> None:
        self.run = run
        self.summary = run.summary
        self.duration_s: float = run.summary["duration_s"]
        self.samples = samples_of(run)
        self._optima = optimal_series(run.summary["phases"])
        self.names = receiver_names(self._optima)
        sampled_s = (self.samples.received(key).times_s for key in self._optima)
        self._sampled_s = max([np.array([0, self.duration_s]), *sampled_s], key=len)
        steps = max(_MIN_STEPS, len(self._sampled_s) - 1)
        self.times_s = step_middles_s(self.duration_s, steps) if times_s is None else times_s
        self._is_past_end = self.times_s > self.duration_s
        self.changes_s: list[float] = [phase["start_s"] for phase in run.summary["phases"][1:]]
        self._starts_s, self._ends_s = _windows_s(run.summary["phases"], self.times_s)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.run.scenario)

    @property
    def scenario(self) -> Scenario:
        return self.timeline.scenario

    @cached_property
    def worst_errors(self) -> dict[ReceiverKey, float]:
        """Each receiver's largest absolute `counted_error` in any phase, grouped by session."""
        sessions: dict[str, dict[ReceiverKey, float]] = {}
        for phase in self.summary["phases"]:
            for row in phase["receivers"]:
                key, errors = (row["session"], row["host"]), sessions.setdefault(row["session"], {})
                errors[key] = max(errors.get(key, 0.0), abs_error(counted_error(row)))
        return {key: error for errors in sessions.values() for key, error in errors.items()}

    def optimal(self, key: ReceiverKey) -> Floats:
        """A receiver's optimal rate in Mbit/s, and NaN while it is not a member."""
        return np.where(self._is_past_end, np.nan, self._optima[key].held(self.times_s))

    def measured(self, key: ReceiverKey) -> Floats:
        """A receiver's measured rate in Mbit/s, and NaN while it is not a member."""
        received = self.samples.received(key)
        return self.while_member(key, received.rates_mbps(self._starts_s, self._ends_s))

    def rates(self, key: ReceiverKey) -> Chart:
        """A receiver's requested, measured and optimal rates."""
        requested = self.while_member(key, self.samples.requested(key).held(self.times_s))
        curves = [
            Curve("requested", requested, "requested"),
            Curve("measured", self.measured(key), "measured"),
            Curve("optimal", self.optimal(key), "optimal"),
        ]
        return Chart(self.names[key], "Mbit/s", curves, top=rates_axis_top(curves))

    @cached_property
    def percent_of_optimum(self) -> Floats:
        """Rows of the lowest, median and highest measured / optimal among receivers, in percent."""
        # The spare row of NaN keeps the array from being empty in a run with no receiver.
        percents = np.full((len(self._optima) + 1, len(self.times_s)), np.nan, np.float32)
        for row, key in enumerate(self._optima):
            percents[row] = 100 * ratio(self.measured(key), self.optimal(key))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN")  # At times there may be no member.
            return np.array(
                [f(percents, axis=0) for f in (np.nanmin, np.nanmedian, np.nanmax)], float
            )

    def spread(self) -> Chart:
        """The median of `percent_of_optimum`, in a band from the lowest to the highest."""
        lowest, median, highest = self.percent_of_optimum
        curves = [
            Curve("highest", highest, "bound"),
            Curve("lowest", lowest, "bound"),
            Curve("median", median, "measured"),
        ]
        return Chart(
            "Measured / optimal",
            "%",
            curves,
            f"Over all members, in one-second means. The dotted lines are {SETTLED_WITHIN:.0%} "
            "from the optimum.",
            guides=(100 * (1 - SETTLED_WITHIN), 100 * (1 + SETTLED_WITHIN)),
            top=min(
                max(peak(curves) * _HEADROOM, _MIN_SPREAD_TOP_PERCENT), _MAX_SPREAD_TOP_PERCENT
            ),
        )

    @cached_property
    def links(self) -> list[Chart]:
        """The links' load, then their queueing time unless the run was fluid, then drops."""

        def loads() -> Iterator[Curve]:
            for channel, sent in self._link_series("load_mbps"):
                megabits = np.cumsum(np.nan_to_num(sent.values * np.diff(sent.times_s, prepend=0)))
                capacity_mbps = self.capacity_mbps(channel, sent.times_s)
                percent = 100 * ratio(self._rate_per_s(sent.times_s, megabits), capacity_mbps)
                yield Curve(self.link_name(channel), percent)

        def queues() -> Iterator[Curve]:
            for channel, backlog in self._link_series("backlog_bytes"):
                waits = TimeSeries(backlog.times_s, waits_s(self.timeline, channel, *backlog))
                yield Curve(self.link_name(channel), 1e3 * waits.held(self.times_s))

        def drops() -> Iterator[Curve]:
            for channel, dropped in self._link_series("dropped_packets"):
                yield Curve(self.link_name(channel), self._rate_per_s(*dropped))

        queue = ranked_by_area(
            "Queue", "ms", queues(), "The time that a link needs to send its backlog."
        )
        has_queues = self.summary["engine_facts"].get("data") != "fluid"
        return [
            replace(
                ranked_by_area("Load / capacity", "%", loads(), "One-second means."), guides=(100,)
            ),
            *([queue] if has_queues else []),
            ranked_by_area("Drops", "packets/s", drops(), "One-second means."),
        ]

    def overhead(self) -> Chart:
        """The rates at which all nodes together sent control packets and probes."""
        curves = []
        for metric, name in OVERHEAD.items():
            if metric in self.rows_of_metric:
                rows = self.samples.reports.iloc[self.rows_of_metric[metric]]
                before = rows.groupby("node", observed=True)["value"].shift(fill_value=0)
                kilobits = np.cumsum((rows["value"] - before).to_numpy(float)) * _KILOBITS_PER_BYTE
                total = TimeSeries(np.append(0, rows["time_s"]), np.append(0, kilobits))
                # Totals are reported only when they change, so each holds until the next.
                rate_kbps = self._rate_per_s(self._sampled_s, total.held(self._sampled_s))
                curves.append(Curve(name, rate_kbps))
        return Chart("Overhead", "kbit/s", curves, "Sent by all nodes, in one-second means.")

    @cached_property
    def overhead_share(self) -> float | None:
        """Control and probe bytes sent, over stream bytes received."""
        totals = (self.samples.received(key).values for key in self._optima)
        received = sum(float(values[-1] - values[0]) for values in totals if len(values))
        sent = sum(self.summary["counts"].get(metric) or 0 for metric in OVERHEAD)
        return sent / received if received else None

    def link_name(self, channel: Channel) -> str:
        is_shared = self.channel(*channel[::-1]) == channel
        return (" ↔ " if is_shared else " → ").join(channel)

    def while_member(self, key: ReceiverKey, values: Floats) -> Floats:
        """The values, with a gap wherever the receiver is owed no rate."""
        return np.where(np.isnan(self.optimal(key)), np.nan, values)

    def window_sums(self, times_s: Floats, counts: Floats) -> Floats:
        """The sum of the counts in the window around each time. `times_s` are in order."""
        totals = np.append(0, np.cumsum(counts))
        first, last = totals[np.searchsorted(times_s, [self._starts_s, self._ends_s])]
        return np.asarray(last - first)

    def _rate_per_s(self, times_s: Floats, totals: Floats) -> Floats:
        """How fast a running total grew, over the window around each time."""
        spans_s = np.clip([self._starts_s, self._ends_s], times_s[0], times_s[-1])
        first, last = np.interp(spans_s, times_s, totals)
        return np.where(self._is_past_end, np.nan, ratio(last - first, spans_s[1] - spans_s[0]))

    def channel(self, a: str, b: str) -> Channel | None:
        """The channel from `a` to `b`, or None if the scenario has no such link."""
        routes = self.timeline.routes
        return routes.channel(a, b) if b in routes.links.get(a, ()) else None

    def capacity_mbps(self, channel: Channel, sampled_s: Floats | None = None) -> Floats:
        """A channel's capacity at each time.

        A trace is averaged over each window. If `sampled_s` is given, the trace is read only at
        those times, to match a load that was sampled then.
        """
        if trace := self.timeline.traces.get(channel):
            if sampled_s is None:
                sampled_s = np.union1d(self._starts_s, self._ends_s).clip(0, self.duration_s)
            megabits = np.array([trace.megabits_until(time_s) for time_s in sampled_s.tolist()])
            return self._rate_per_s(sampled_s, megabits)
        link = self.timeline.routes.links[channel[0]][channel[1]]
        capacity_mbps = np.full(len(self.times_s), link.capacity_mbps)
        for change in self.timeline.link_changes:
            if change.hop == channel:
                capacity_mbps[self.times_s >= change.at_s] = change.link.capacity_mbps
        return capacity_mbps

    def _link_series(self, column: str) -> Iterator[tuple[Channel, TimeSeries]]:
        """Yield a column of `links.csv` for each channel at which it is ever more than 0."""
        times_s, values = (self.samples.links[name].to_numpy(float) for name in ("time_s", column))
        for ends, rows in self._rows_of_link.items():
            if (values[rows] > 0).any() and (channel := self.channel(*ends)):
                yield channel, TimeSeries(times_s[rows], values[rows])

    @cached_property
    def _rows_of_link(self) -> Mapping[Any, Any]:
        return rows_by(self.samples.links, ["link_from", "link_to"])

    @cached_property
    def rows_of_metric(self) -> Mapping[Any, Any]:
        """The positions of each metric's rows in the samples' reports."""
        return rows_by(self.samples.reports, "metric")


def _windows_s(phases: Sequence[JsonObject], times_s: Floats) -> tuple[Floats, Floats]:
    """The start and end of the window for each time, which lies within one step of the optimum."""
    steps = [
        (start_s, traced)
        for phase, traced in zip(phases, map(is_traced, phases), strict=True)
        for start_s in (
            window_edges_s(phase["start_s"], phase["end_s"])[:-1] if traced else [phase["start_s"]]
        )
    ]
    edges_s, is_second = np.transpose([*steps, (math.inf, False)])
    step = np.searchsorted(edges_s, times_s, side="right") - 1
    # Under a trace, a phase's last window includes what is left over, and can last nearly 2 s.
    reach_s = _WINDOW_S * np.where(is_second[step], 2, 0.5)
    starts_s = np.maximum(times_s - reach_s, edges_s[step])
    return starts_s, np.minimum(times_s + reach_s, edges_s[step + 1])


def rates_axis_top(curves: list[Curve]) -> float:
    """Where to end an axis of rates. Requests are ignored, as one can start at its maximum."""
    optimal, measured = ([c for c in curves if c.role == role] for role in ("optimal", "measured"))
    return max(peak(optimal) * _HEADROOM_OVER_OPTIMUM, peak(measured) * _HEADROOM, 1e-6)


def rows_by(frame: pd.DataFrame, columns: str | list[str]) -> Mapping[Any, Any]:
    """Map each value of the columns to the positions of the rows that have it."""
    return frame.groupby(columns, sort=False, observed=True).indices

"""Reads a run folder's CSV files into pandas DataFrames, and into time series for each receiver.

A *report* is a value that a node recorded, such as a price or a requested rate. A *frame* is an
Ethernet frame. docs/reference/results.md describes the files and their columns.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd

from emulation.optimum.result import ReceiverKey
from emulation.results.folder import BY_SECOND
from emulation.results.tables import DELAYS, LINKS, RECEIVED, REPORTS, read_table
from hostapps.units import mbps

Floats = npt.NDArray[np.float64]

WINDOW_S = 1.0
"""Rates are averaged over this time for `settle_s` and `tracking_error`, to smooth quick swings.

It is also the time step of a saved optimum that follows a trace (`BY_SECOND`), so it must stay 1 s.
"""
_MBIT_PER_BYTE = mbps(size_bytes=1, time_s=1.0)


class TimeSeries(NamedTuple):
    """Values in order of time.

    `held` and `held_means` are for a value that stays in force until the next, such as a requested
    rate. `rates_mbps` is for a running total of bytes.
    """

    times_s: Floats
    values: Floats

    def held(self, times_s: Floats) -> Floats:
        """The latest value at each time; NaN before the first."""
        index = np.searchsorted(self.times_s, times_s, side="right")
        return np.append(np.nan, self.values)[index]

    def held_means(self, starts_s: Floats, ends_s: Floats) -> Floats:
        """The time average over each span, with each value held until the next.

        Time before the first value counts as 0, but a span that ends before it gives NaN.
        """
        if not len(self.times_s):
            return np.full(len(starts_s), np.nan)
        # Integrate the step function, with its last value held until after the last span.
        times_s = np.append(self.times_s, max(self.times_s[-1], ends_s.max(initial=0)) + 1)
        areas = np.append(0.0, np.cumsum(self.values * np.diff(times_s)))
        area = np.interp(ends_s, times_s, areas) - np.interp(starts_s, times_s, areas)
        return np.where(ends_s < times_s[0], np.nan, area / (ends_s - starts_s))

    def rates_mbps(self, starts_s: Floats, ends_s: Floats) -> Floats:
        """The rate at which a total of bytes grew, over the part of each span that was sampled."""
        if not len(self.times_s):
            return np.full(len(starts_s), np.nan)
        spans_s = np.clip([starts_s, ends_s], self.times_s[0], self.times_s[-1])
        first, last = np.interp(spans_s, self.times_s, self.values)
        lengths_s = np.where(spans_s[1] > spans_s[0], spans_s[1] - spans_s[0], np.nan)
        return np.asarray((last - first) * _MBIT_PER_BYTE / lengths_s)


class Transits(NamedTuple):
    """One receiver's measurements of one-way delay and loss: its rows of delays.csv.

    Only some frames are timed. `frames` and `lost_frames` count those that arrived and were lost
    since the previous row, and the row's delay is taken to hold for all that arrived.
    """

    times_s: Floats
    delays_ms: Floats
    frames: Floats
    lost_frames: Floats

    def between(self, start_s: float, end_s: float) -> "Transits":
        first, last = np.searchsorted(self.times_s, [start_s, end_s])
        return Transits(*(column[first:last] for column in self))

    def delay_ms(self, quantile: float) -> float:
        """The delay that this fraction of the frames did not exceed; NaN if none was measured."""
        if not len(self.times_s):
            return np.nan
        order = np.argsort(self.delays_ms)
        frames = np.cumsum(self.frames[order])
        return float(self.delays_ms[order[np.searchsorted(frames, quantile * frames[-1])]])

    def loss(self) -> float:
        """Lost frames over those that arrived or were lost; NaN if none was measured."""
        # A reordered frame is counted lost and later subtracted, so a span can sum below 0.
        lost = max(0.0, float(self.lost_frames.sum()))
        return lost / (lost + float(self.frames.sum())) if len(self.times_s) else np.nan


_NO_SERIES = TimeSeries(np.empty(0), np.empty(0))
_NO_TRANSITS = Transits(*np.empty((4, 0)))


class Samples:
    """Reads the CSV files of one run folder, each once and only when it is first needed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @cached_property
    def reports(self) -> pd.DataFrame:
        """The rows of reports.csv, in order of time."""
        reports = read_table(self._folder, REPORTS)
        return reports.sort_values("time_s", kind="stable", ignore_index=True)

    @cached_property
    def links(self) -> pd.DataFrame:
        """A row for each sample and channel (a link direction, or a whole shared link).

        It has the load since the previous sample, the backlog, and the drops since time 0.
        """
        links = self.link_totals
        channels = links.groupby(["link_from", "link_to"], sort=False)
        elapsed_s = channels["time_s"].diff()
        load_mbps = channels["sent_bytes"].diff() * _MBIT_PER_BYTE / elapsed_s.where(elapsed_s > 0)
        drops = links["dropped_packets"] - channels["dropped_packets"].transform("first")
        links = links.assign(dropped_packets=drops).drop(
            columns=["sent_bytes", "sent_packets"], errors="ignore"
        )
        links.insert(3, "load_mbps", load_mbps)
        return links

    @cached_property
    def link_totals(self) -> pd.DataFrame:
        """The rows of links.csv as saved, with running totals of what was sent and dropped."""
        return read_table(self._folder, LINKS)

    @cached_property
    def delays(self) -> pd.DataFrame:
        """The rows of delays.csv, in order of time."""
        delays = read_table(self._folder, DELAYS).astype({"frames": "int64"})
        return delays.sort_values("time_s", kind="stable", ignore_index=True)

    def transits(self, key: ReceiverKey) -> Transits:
        """The delays and losses that were measured at a receiver."""
        return self._transits.get(key, _NO_TRANSITS)

    def top_layers(self, key: ReceiverKey) -> TimeSeries:
        """The highest layer of a layered stream that a receiver was getting, at each change."""
        return self._top_layers.get(key, _NO_SERIES)

    def received(self, key: ReceiverKey) -> TimeSeries:
        """The running total of the bytes that arrived at a receiver."""
        return self._received.get(key, _NO_SERIES)

    def requested(self, key: ReceiverKey) -> TimeSeries:
        """A receiver's requested rates in Mbit/s. Before its first, those of its session."""
        # A request for a whole session is saved with an empty host.
        session, own = (self._requested.get(k, _NO_SERIES) for k in ((key[0], ""), key))
        early = session.times_s < own.times_s.min(initial=np.inf)
        return TimeSeries(
            np.append(session.times_s[early], own.times_s),
            np.append(session.values[early], own.values),
        )

    def rates(self, phases: Sequence[dict[str, Any]]) -> pd.DataFrame:
        """A row for each receiver and sample; `phases`, from the summary, give the optimum."""
        optima = optimal_series(phases)
        rates = self._received_rows[["time_s", "session", "host"]]
        values = {
            name: np.full(len(rates), np.nan) for name in ("measured", "requested", "optimal")
        }
        for key, rows in _rows_by_receiver(rates):
            received = self.received(key)
            before_s, times_s = received.times_s[:-1], received.times_s[1:]
            values["measured"][rows[1:]] = received.rates_mbps(before_s, times_s)
            values["requested"][rows] = self.requested(key).held(received.times_s)
            values["optimal"][rows[1:]] = optima.get(key, _NO_SERIES).held((before_s + times_s) / 2)
        return rates.assign(**{f"{name}_mbps": column for name, column in values.items()})

    def latest(self, metrics: Sequence[str], by: list[str], until_s: float) -> pd.DataFrame:
        """The last report of any of `metrics` up to a time, for each value of the columns `by`."""
        reports = self.reports.iloc[self._rows_of(metrics)]
        return reports[reports["time_s"] <= until_s].drop_duplicates(by, keep="last")

    def _rows_of(self, metrics: Sequence[str]) -> npt.NDArray[np.intp]:
        """The positions in `reports` of the rows with any of these metrics, in order of time."""
        found = [self._rows_by_metric[m] for m in metrics if m in self._rows_by_metric]
        return np.sort(np.concatenate([np.empty(0, np.intp), *found]))

    @cached_property
    def _rows_by_metric(self) -> dict[Any, Any]:
        return self.reports.groupby("metric", sort=False).indices

    @cached_property
    def _received_rows(self) -> pd.DataFrame:
        return read_table(self._folder, RECEIVED)

    @cached_property
    def _received(self) -> dict[ReceiverKey, TimeSeries]:
        return _series_by_receiver(self._received_rows, "received_bytes")

    @cached_property
    def _transits(self) -> dict[ReceiverKey, Transits]:
        columns = self.delays[["time_s", "delay_ms", "frames", "lost_frames"]].to_numpy(float)
        return {key: Transits(*columns[rows].T) for key, rows in _rows_by_receiver(self.delays)}

    @cached_property
    def _top_layers(self) -> dict[ReceiverKey, TimeSeries]:
        return _series_by_receiver(self.reports.iloc[self._rows_of(["top_layer"])], "value")

    @cached_property
    def _requested(self) -> dict[ReceiverKey, TimeSeries]:
        requests = self.reports.iloc[self._rows_of(["requested_mbps"])]
        return _series_by_receiver(requests[np.isfinite(requests["value"])], "value")


def optimal_series(phases: Sequence[dict[str, Any]]) -> dict[ReceiverKey, TimeSeries]:
    """Each receiver's optimum through time; NaN while it is not a member of its session.

    It changes at the start of each phase and, where a link follows a trace, every second.
    """
    phase_offsets, times_s = [], list[float]()
    for phase in phases:
        phase_offsets.append(len(times_s))
        seconds = max((len(r.get(BY_SECOND, ())) for r in phase["receivers"]), default=0)
        times_s += [phase["start_s"] + second * WINDOW_S for second in range(max(1, seconds))]
    shared_times_s = np.array(times_s, float)
    optima: dict[ReceiverKey, TimeSeries] = {}
    for first, phase in zip(phase_offsets, phases, strict=True):
        for receiver in phase["receivers"]:
            key = receiver["session"], receiver["host"]
            if key not in optima:
                optima[key] = TimeSeries(shared_times_s, np.full(len(times_s), np.nan))
            rates_mbps = receiver.get(BY_SECOND) or [receiver["optimal_mbps"]]
            optima[key].values[first : first + len(rates_mbps)] = rates_mbps
    return optima


def _rows_by_receiver(table: pd.DataFrame) -> Iterator[tuple[ReceiverKey, Any]]:
    """Yield each receiver with the positions of its rows in the table."""
    groups: dict[Any, Any] = table.groupby(["session", "host"], sort=False).indices
    yield from groups.items()


def _series_by_receiver(table: pd.DataFrame, column: str) -> dict[ReceiverKey, TimeSeries]:
    times_s, values = table["time_s"].to_numpy(float), table[column].to_numpy(float)
    return {key: TimeSeries(times_s[rows], values[rows]) for key, rows in _rows_by_receiver(table)}

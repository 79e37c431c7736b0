"""Each link's queueing delay and drops in each phase, and warnings about links that are flooded.

A full link delivers the right rate even when it is offered twice that. So a protocol can match its
optimum while it loses half of its packets, and only the queues show it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from emulation.results.phases import Phase
from emulation.results.samples import Floats, Samples
from hostapps.units import mbps
from topologies.model.timeline import Timeline
from topologies.routing.routes import Channel

_LASTING_LOSS_FRACTION = 0.005
"""Dropping more than this fraction in a phase's second half is lasting loss: video would suffer."""
_STANDING_QUEUE_MS = 25
"""A longer median wait in a phase's second half is a standing queue. It is five times CoDel's
target, and well above the 10 ms that routers keep while they measure a link."""
_SAMPLE_LATENESS_S = 0.02
"""On Mininet a sample is read at most about this long after it is due."""
_MIN_FRAMES = 5
"""Fewer drops or queued frames than this draw no warning: they may be chance, or one burst."""


class _Queue(NamedTuple):
    """One channel's samples. The packets are running totals."""

    times_s: Floats
    backlog_bytes: Floats
    dropped_packets: Floats
    sent_packets: Floats
    waits_s: Floats

    def waits(self, start_s: float, end_s: float, quantile: float) -> tuple[float, float]:
        """A quantile of the backlog in bytes, and of the wait in ms, over the samples of a span."""
        first, last = np.searchsorted(self.times_s, [start_s, end_s], side="right")
        if last <= first:  # The queue was not yet in use.
            return 0.0, 0.0
        backlog_bytes, wait_s = np.quantile(
            [self.backlog_bytes[first:last], self.waits_s[first:last]], quantile, axis=1
        )
        return float(backlog_bytes), float(1e3 * wait_s)

    def drops(self, start_s: float, end_s: float) -> tuple[float, float]:
        """The packets dropped in a span, and their fraction of those dropped or sent."""
        dropped, sent = (
            float(np.diff(np.interp([start_s, end_s], self.times_s, totals))[0])
            for totals in (self.dropped_packets, self.sent_packets)
        )
        return dropped, dropped / (dropped + sent) if dropped else 0.0


class _Trouble(NamedTuple):
    size: float
    channel: Channel
    phase: Phase


class Queues:
    """The queues of a finished run. A fluid run has no packets, so its figures are NaN."""

    def __init__(self, timeline: Timeline, samples: Samples, is_fluid: bool) -> None:
        self._timeline = timeline
        self._is_fluid = is_fluid
        totals = samples.link_totals
        columns = totals[["time_s", "backlog_bytes", "dropped_packets", "sent_packets"]].to_numpy(
            float
        )
        rows_by_channel: dict[Any, Any] = totals.groupby(["link_from", "link_to"]).indices
        self._queues = {
            channel: _Queue._make(
                [*columns[rows].T, waits_s(timeline, channel, *columns[rows, :2].T)]
            )
            for channel, rows in rows_by_channel.items()
            # Most links never hold or drop a packet, and need no arithmetic.
            if not is_fluid and columns[rows, 1:3].any()
        }

    def rows(self, phase: Phase) -> list[dict[str, Any]]:
        """An entry for each channel that a stream uses, or that held or dropped packets."""
        found: dict[Channel, tuple[float, float]] = {}
        for channel, queue in self._queues.items():
            backlog_bytes, wait_ms = queue.waits(phase.start_s, phase.end_s, 0.95)
            _, fraction = queue.drops(phase.start_s, phase.end_s)
            if backlog_bytes or fraction:
                found[channel] = wait_ms, fraction
        idle = (math.nan, math.nan) if self._is_fluid else (0.0, 0.0)
        return [
            {"link_from": a, "link_to": b, "queue_p95_ms": wait_ms, "dropped_share": fraction}
            for (a, b), (wait_ms, fraction) in (
                dict.fromkeys(phase.snapshot.available_mbps, idle) | found
            ).items()
        ]

    def warnings(self, phases: Sequence[Phase]) -> list[str]:
        """A warning for the worst lasting loss, and one for the longest standing queue."""
        losses, waits = [], []
        min_backlog_bytes = _MIN_FRAMES * self._timeline.scenario.frame_bytes
        for phase in phases:
            failed = self._timeline.failed_channels(phase.start_s)
            for channel, queue in self._queues.items():
                if channel in failed:  # Its drops are not the protocol's fault.
                    continue
                dropped, fraction = queue.drops(phase.middle_s, phase.end_s)
                if dropped >= _MIN_FRAMES and fraction > _LASTING_LOSS_FRACTION:
                    losses.append(_Trouble(fraction, channel, phase))
                backlog_bytes, wait_ms = queue.waits(phase.middle_s, phase.end_s, 0.5)
                if backlog_bytes >= min_backlog_bytes and wait_ms >= _STANDING_QUEUE_MS:
                    waits.append(_Trouble(wait_ms, channel, phase))
        return [
            *_warning("lasting loss", "dropped {:.1%} of its packets", losses),
            *_warning("standing queue", "held packets for {:,.0f} ms", waits),
        ]


def waits_s(
    timeline: Timeline, channel: Channel, times_s: Floats, backlogs_bytes: Floats
) -> Floats:
    """How long a channel needs to send each sampled backlog; NaN while it has failed."""
    megabits = backlogs_bytes * mbps(1, 1.0)
    if trace := timeline.traces.get(channel):
        return np.array(
            [
                trace.time_for_s(trace.megabits_until(time_s) + size) - time_s if size else 0.0
                for time_s, size in zip(times_s.tolist(), megabits.tolist(), strict=True)
            ]
        )
    a, b = channel
    capacities_mbps = np.full(len(times_s), timeline.routes.links[a][b].capacity_mbps)
    for change in timeline.link_changes:
        if change.hop == channel:
            # The sample at the time of a change is taken just before it.
            is_after = times_s > change.at_s + _SAMPLE_LATENESS_S
            capacities_mbps[is_after] = change.link.capacity_mbps or np.nan
    return np.asarray(megabits / capacities_mbps)


def _warning(kind: str, what: str, troubles: Sequence[_Trouble]) -> Iterator[str]:
    if troubles:
        size, (a, b), phase = max(troubles, key=lambda trouble: trouble.size)
        others = len({trouble.channel for trouble in troubles}) - 1
        yield (
            f"{kind}: the link from {a!r} to {b!r} {what.format(size)} "
            f"from {phase.middle_s:g} to {phase.end_s:g} s"
            + (f"; it is the worst of {others + 1} such links" if others else "")
        )

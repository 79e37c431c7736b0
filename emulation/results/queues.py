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
from hostapps.units import bytes_per_s
from topologies.model.timeline import Timeline
from topologies.routing.routes import Channel

_LASTING_LOSS = 0.005
"""Dropping more than this through a phase's second half is lasting loss. Video shows as much."""
_STANDING_QUEUE_S = 0.025
"""A longer median wait in a phase's second half is a standing queue. It is five times CoDel's
target, and well above the 10 ms that routers keep while they measure a link."""
_MIN_FRAMES = 5
"""Fewer drops than this are chance, and fewer frames in a queue are a burst, on any link."""


class _Queue(NamedTuple):
    """One channel's samples. The packets are running totals."""

    times_s: Floats
    backlog_bytes: Floats
    dropped_packets: Floats
    sent_packets: Floats

    def backlogs_bytes(self, start_s: float, end_s: float) -> Floats:
        """The backlog at each sample of a span; a queue that was not yet in use was empty."""
        first, last = np.searchsorted(self.times_s, [start_s, end_s], side="right")
        return self.backlog_bytes[first:last] if last > first else np.zeros(1)

    def drops(self, start_s: float, end_s: float) -> tuple[float, float]:
        """The packets dropped in a span, and their share of those dropped or sent."""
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
    """The queues of a finished run. In a fluid run there are none, and all is NaN."""

    def __init__(self, timeline: Timeline, samples: Samples, is_fluid: bool) -> None:
        self._timeline = timeline
        self._is_fluid = is_fluid
        totals = samples.link_totals
        columns = totals[["time_s", *_Queue._fields[1:]]].to_numpy(float)
        rows_by_channel: dict[Any, Any] = totals.groupby(["link_from", "link_to"]).indices
        self._queues = {
            channel: _Queue(*columns[rows].T)
            for channel, rows in rows_by_channel.items()
            # Most links never hold or drop a packet, and need no arithmetic.
            if not is_fluid and columns[rows, 1:3].any()
        }

    def rows(self, phase: Phase) -> list[dict[str, Any]]:
        """An entry for each channel that a stream uses, or that held or dropped packets."""
        found: dict[Channel, tuple[float, float]] = {}
        for channel, queue, bytes_per_second in self._with_rates(phase):
            backlog_bytes = float(
                np.quantile(queue.backlogs_bytes(phase.start_s, phase.end_s), 0.95)
            )
            wait_ms = 1e3 * backlog_bytes / bytes_per_second if bytes_per_second else math.nan
            _, share = queue.drops(phase.start_s, phase.end_s)
            if backlog_bytes or share:
                found[channel] = wait_ms, share
        idle = (math.nan, math.nan) if self._is_fluid else (0.0, 0.0)
        return [
            {"link_from": a, "link_to": b, "queue_p95_ms": wait_ms, "dropped_share": share}
            for (a, b), (wait_ms, share) in (
                dict.fromkeys(phase.snapshot.available_mbps, idle) | found
            ).items()
        ]

    def warnings(self, phases: Sequence[Phase]) -> list[str]:
        """One for the worst lasting loss, and one for the longest standing queue."""
        losses, waits = [], []
        min_backlog_bytes = _MIN_FRAMES * self._timeline.scenario.frame_bytes
        for phase in phases:
            for channel, queue, bytes_per_second in self._with_rates(phase):
                if not bytes_per_second:  # A failed link drops all by the scenario's own wish.
                    continue
                dropped, share = queue.drops(phase.middle_s, phase.end_s)
                if dropped >= _MIN_FRAMES and share > _LASTING_LOSS:
                    losses.append(_Trouble(share, channel, phase))
                backlog_bytes = float(np.median(queue.backlogs_bytes(phase.middle_s, phase.end_s)))
                if backlog_bytes >= max(min_backlog_bytes, _STANDING_QUEUE_S * bytes_per_second):
                    waits.append(_Trouble(1e3 * backlog_bytes / bytes_per_second, channel, phase))
        return [
            *_warning("lasting loss", "dropped {:.1%} of its packets", losses),
            *_warning("standing queue", "held packets for {:,.0f} ms", waits),
        ]

    def _with_rates(self, phase: Phase) -> Iterator[tuple[Channel, _Queue, float]]:
        """Each queue that was ever used, with its link's bytes a second in a phase."""
        capacities_mbps = self._timeline.capacities_mbps(phase.start_s) if self._queues else {}
        for channel, queue in self._queues.items():
            yield channel, queue, bytes_per_s(capacities_mbps[channel])


def _warning(kind: str, what: str, troubles: Sequence[_Trouble]) -> Iterator[str]:
    if troubles:
        size, (a, b), phase = max(troubles, key=lambda trouble: trouble.size)
        others = len({trouble.channel for trouble in troubles}) - 1
        yield (
            f"{kind}: the link from {a!r} to {b!r} {what.format(size)} "
            f"from {phase.middle_s:g} to {phase.end_s:g} s"
            + (f"; it is the worst of {others + 1} such links" if others else "")
        )

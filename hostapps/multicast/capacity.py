"""Finding a link's true rate, which a router is never told once the run has begun.

A queue that stays backlogged drains at the true rate. A well-run link has no backlog, though, so
the gauge now and then keeps a short one with filler packets and times its drain. The filler
takes only what the traffic leaves unused, plus the backlog itself.
"""

from collections import deque
from collections.abc import Callable
from statistics import fmean

from hostapps.agent import Address, LinkCounters, RouterIO
from hostapps.units import bytes_per_s, mbps

_PERIOD_S, _PERIOD_FRAMES = 2.0, 250
"""The pause between trials is at least both of these, which bounds their cost on a slow link."""
_REDUCED_PERIOD_S = 3.0
"""The longest pause on a link that is below its configured rate, and so may be mended."""
_STALL_S, _RETRY_S = 0.015, 0.3
"""A tick this late voids its trial: the queue may have run dry, or the shaper stood still."""
_TRIAL_S, _TRIAL_FRAMES, _LONGEST_TRIAL_S = 0.1, 40, 2.0
_TICK_S = 0.005
_MOST_FILLERS_A_TICK = 64
_TOLERANCE = 0.02
"""What a kernel's shaper and a router's clock may be off by over one trial."""


class CapacityGauge:
    """Believes the configured capacity until two trials in a row contradict it."""

    def __init__(
        self,
        io: RouterIO,
        port: Address,
        configured_mbps: float,
        frame_bytes: int,
        send_filler: Callable[[], None],
    ) -> None:
        self.capacity_mbps = configured_mbps
        self.running = False
        self._io = io
        self._port = port
        self._configured_mbps = configured_mbps
        self._frame_bytes = frame_bytes
        self._send_filler = send_filler
        self._due_s: float | None = None
        self._agreeing_mbps: deque[float] = deque(maxlen=4)
        self._dissent_mbps: float | None = None
        self._began_s = self._tick_s = 0.0
        self._level_bytes = 0.0
        self._first: tuple[float, int] | None = None
        self._start_bytes = self._seen_bytes = 0

    @property
    def trial_backlog_bytes(self) -> float:
        """The backlog that a trial keeps: two ticks' worth, and two frames at least."""
        return 2 * max(self._frame_bytes, bytes_per_s(self.capacity_mbps) * _TICK_S)

    def consider(self, now: float, *, in_full_use: bool, seems_slower: bool) -> None:
        """Begin a trial if the queue contradicts the estimate, or if one matters and is due."""
        if self._due_s is None:
            self._due_s = now + self._period_s() * self._io.random.uniform(0.5, 1)
        if not self.running and (seems_slower or (in_full_use and now >= self._due_s)):
            self._begin(now)

    def _period_s(self) -> float:
        period_s = max(_PERIOD_S, _PERIOD_FRAMES * self._frame_s())
        is_reduced = self.capacity_mbps < self._configured_mbps
        return min(period_s, _REDUCED_PERIOD_S) if is_reduced else period_s

    def _frame_s(self) -> float:
        return self._frame_bytes / bytes_per_s(self.capacity_mbps)

    def _begin(self, now: float) -> None:
        self.running = True
        self._began_s = now
        self._level_bytes = self.trial_backlog_bytes
        self._first = None
        counters = self._io.link_counters(self._port)
        self._start_bytes = self._seen_bytes = counters.sent_bytes
        self._top_up(counters, now)

    def _tick(self, now: float) -> None:
        if now - self._tick_s > max(_STALL_S, self._frame_s()):
            self.running, self._due_s = False, now + _RETRY_S
            return None
        counters = self._io.link_counters(self._port)
        elapsed_s = now - self._began_s
        # Timing from one departure to another avoids counting part of a frame.
        has_sent, self._seen_bytes = counters.sent_bytes > self._seen_bytes, counters.sent_bytes
        if not counters.backlog_bytes:
            self._first = None
            self._level_bytes *= 1.5
            sent_bytes = counters.sent_bytes - self._start_bytes
            if self._long_enough(elapsed_s / 2, sent_bytes / 2):
                # The link kept up with all that it was given, so this is only a lower bound.
                rate_mbps = max(self.capacity_mbps, mbps(sent_bytes, elapsed_s) * 0.95)
                return self._end(rate_mbps, sent_bytes, now)
        elif self._first is None:
            if has_sent or elapsed_s > _LONGEST_TRIAL_S:
                self._first = now, counters.sent_bytes
        else:
            busy_s, sent_bytes = now - self._first[0], counters.sent_bytes - self._first[1]
            if self._long_enough(busy_s, sent_bytes) and (
                has_sent or busy_s > 2 * _LONGEST_TRIAL_S
            ):
                return self._end(mbps(sent_bytes or self._frame_bytes, busy_s), sent_bytes, now)
        return self._top_up(counters, now)

    def _long_enough(self, time_s: float, sent_bytes: float) -> bool:
        enough_frames = sent_bytes >= _TRIAL_FRAMES * self._frame_bytes
        return time_s >= (_TRIAL_S if enough_frames else _LONGEST_TRIAL_S)

    def _top_up(self, counters: LinkCounters, now: float) -> None:
        missing = round((self._level_bytes - counters.backlog_bytes) / self._frame_bytes)
        for _ in range(min(missing, _MOST_FILLERS_A_TICK)):
            self._send_filler()
        if missing > 0:
            after = self._io.link_counters(self._port)
            if after.dropped_packets > counters.dropped_packets:
                # The queue is shorter than the level: leave room in it for the data.
                self._level_bytes = max(self._frame_bytes, after.backlog_bytes / 2)
        self._tick_s = now + max(_TICK_S, self._frame_s() / 4)
        self._io.call_at(self._tick_s, self._tick)

    def _end(self, rate_mbps: float, sent_bytes: int, now: float) -> None:
        self.running = False
        self._due_s = now + self._period_s() * self._io.random.uniform(0.8, 1.2)
        tolerance = _TOLERANCE + self._frame_bytes / max(sent_bytes, self._frame_bytes)
        dissent_mbps, self._dissent_mbps = self._dissent_mbps, None
        if abs(rate_mbps / self.capacity_mbps - 1) <= tolerance:
            if self._agreeing_mbps:
                self._agreeing_mbps.append(rate_mbps)
                self.capacity_mbps = fmean(self._agreeing_mbps)
        elif dissent_mbps is None or abs(rate_mbps / dissent_mbps - 1) > 2 * tolerance:
            self._dissent_mbps = rate_mbps
            if dissent_mbps is None:
                self._begin(now)
        else:
            self._agreeing_mbps.clear()
            self.capacity_mbps = self._configured_mbps
            if abs(rate_mbps / self._configured_mbps - 1) > tolerance:
                self._agreeing_mbps.extend((dissent_mbps, rate_mbps))
                self.capacity_mbps = fmean(self._agreeing_mbps)

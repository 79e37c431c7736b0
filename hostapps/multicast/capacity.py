"""Estimating a link's capacity, which a router is never told once the run has begun.

A queue that stays backlogged drains at the link's capacity, but a well-controlled link has no
backlog. So the estimator now and then holds a *trial*: it tops the queue up with filler packets to
a short target backlog, and reads the queue's counters at every tick. The filler takes only what the
traffic leaves unused, plus the backlog itself. A trial has two stages:

               a frame leaves, and a backlog remains             long enough
    filling  --------------------------------------->  timing  -------------> the drain rate
             <---------------------------------------
               the queue ran dry: raise the target

If the queue keeps running dry, the trial ends with only a lower bound. If a tick comes late, the
trial is abandoned and tried again.

The estimate starts as the configured capacity, and changes with hysteresis. A result that
contradicts it starts a second trial at once, and the estimate moves only when two results in a row
agree with each other. It is then a moving average of the results, until they agree with the
configured capacity again.

Two whole trials take seconds on a slow link. So a large change, which a few frames already show,
ends its trial early and becomes the estimate at once. That estimate is provisional: the result of
the next trial replaces it.
"""

import math
from collections import deque
from collections.abc import Callable
from statistics import fmean, linear_regression

from hostapps.agent import Address, LinkCounters, RouterIO
from hostapps.units import bytes_per_s, mbps

_LIMITING_PERIOD_S = 1.0
"""The pause between trials on a link that limits a session. A shorter one finds a faster link
sooner, but sends more filler."""
_BUSY_PERIOD_S = 2.0
"""The pause on a link that is only known to be busy, where a higher capacity may help nobody."""
_BUSY_PERIOD_FRAMES = 250
"""That pause also lasts this many frame times, which bounds the filler's share of a slow link."""
_MAX_REDUCED_PERIOD_S = 3.0
"""The longest pause on a link that is below its configured rate, so that a repair is soon found."""
_FIRST_PERIOD_JITTER = (0.5, 1.0)
_PERIOD_JITTER = (0.8, 1.2)
"""Ranges of a random factor on the pause, so that the trials of different links do not align."""

_MIN_TRIAL_S = 0.1
"""Much longer than a tick and the shaper's burst, which blur both ends of the timed interval."""
_MIN_TRIAL_FRAMES = 40
"""With this many frames, one more or less is an error of 2.5%."""
_SLOW_TRIAL_S = 2.0
"""A link too slow for that many frames is timed for this long instead."""
_TICK_S = 0.005
"""A shorter tick needs less backlog to bridge it, but reads the counters more often."""
_TICKS_PER_FRAME = 4
"""On a slow link, ticks are spaced out to this many in the time of one frame."""
_MAX_FILLERS_PER_TICK = 64
"""Bounds the time for which one tick keeps the router from forwarding."""
_BACKLOG_GROWTH = 1.5
"""The factor on the target when the queue runs dry. More finds a fast link sooner, but may
overshoot into a longer queue."""
_LOWER_BOUND_MARGIN = 0.95
"""Discounts a rate that was timed without a backlog, which the shaper's burst can inflate."""
_STALL_S = 0.015
"""A tick this late voids its trial: the queue may have run dry, or the shaper stood still."""
_RETRY_PERIODS = 0.15
"""The pause after a void trial: a small part of the usual one, but time for a stall to pass."""

_TOLERANCE = 0.02
"""What a kernel's shaper and a router's clock may be off by over one trial."""
_LARGE_CHANGE_RATIO = 1.5
"""A rate this far from the estimate, either way, is no error of timing: a stall that could cause it
is long enough to void the trial."""
_LARGE_CHANGE_FRAMES = 8
"""Enough to show such a change. One frame more or less is then an error of 12%."""
_AVERAGED_TRIALS = 4
"""More would smooth a measured capacity further, but follow a slow drift later."""


class CapacityEstimator:
    """Estimates the capacity of one of a router's links.

    Attributes:
        capacity_mbps: The estimate.
        in_trial: Whether a trial is under way.
    """

    def __init__(
        self,
        io: RouterIO,
        port: Address,
        configured_mbps: float,
        frame_bytes: int,
        send_filler: Callable[[], None],
    ) -> None:
        self.capacity_mbps = configured_mbps
        self.in_trial = False
        self._io = io
        self._port = port
        self._configured_mbps = configured_mbps
        self._frame_bytes = frame_bytes
        self._send_filler = send_filler
        self._pause: tuple[float, float] | None = None
        """When the pause before the next trial began, and the random factor on its length."""
        self._results_mbps: deque[float] = deque(maxlen=_AVERAGED_TRIALS)
        """The results behind the estimate; empty while that is the configured capacity."""
        self._unconfirmed_mbps: float | None = None
        """The last result, if it contradicted the estimate."""
        self._is_provisional = False
        """Whether the estimate is from a trial that ended early."""
        self._half_queue_bytes = math.inf
        """Half of the backlog at which the queue last overflowed during a trial."""
        # The state of the current trial.
        self._began_s = self._next_tick_s = 0.0
        self._target_bytes = 0.0
        self._readings: list[tuple[float, int]] = []
        """The time and the count of sent bytes at each tick of timing; empty while filling."""
        self._start_bytes = self._last_bytes = 0
        """The count of sent bytes when the trial began, and at the last tick."""
        self._dropped_packets = 0

    @property
    def trial_backlog_bytes(self) -> float:
        """The backlog that a trial keeps: two ticks' worth, and two frames at least."""
        return 2 * max(self._frame_bytes, bytes_per_s(self.capacity_mbps) * _TICK_S)

    def start_trial_if_needed(
        self, now: float, *, is_busy: bool, is_limiting: bool, seems_slower: bool
    ) -> None:
        """Begin a trial if the link seems slower than the estimate, or is due for one.

        On a link that is neither busy nor limits a session, a higher capacity would change nothing.
        """
        if self._pause is None:
            self._pause = now, self._io.random.uniform(*_FIRST_PERIOD_JITTER)
        paused_s, jitter = self._pause
        period_s = _LIMITING_PERIOD_S if is_limiting else self._busy_period_s()
        is_due = (is_busy or is_limiting) and now >= paused_s + period_s * jitter
        if not self.in_trial and (seems_slower or is_due):
            self._begin(now)

    def _busy_period_s(self) -> float:
        """The mean pause between trials on a busy link."""
        period_s = max(_BUSY_PERIOD_S, _BUSY_PERIOD_FRAMES * self._frame_s())
        is_reduced = self.capacity_mbps < self._configured_mbps
        return min(period_s, _MAX_REDUCED_PERIOD_S) if is_reduced else period_s

    def _frame_s(self) -> float:
        """The time to send one frame at the estimated capacity."""
        return self._frame_bytes / bytes_per_s(self.capacity_mbps)

    def _begin(self, now: float) -> None:
        self.in_trial = True
        self._began_s = now
        self._target_bytes = min(self.trial_backlog_bytes, self._half_queue_bytes)
        self._readings.clear()
        counters = self._io.link_counters(self._port)
        self._start_bytes = self._last_bytes = counters.sent_bytes
        self._dropped_packets = counters.dropped_packets
        self._top_up(counters, now)

    def _tick(self, now: float) -> None:
        """Read the queue's counters, and end the trial or carry it on."""
        if now - self._next_tick_s > max(_STALL_S, self._frame_s()):
            self.in_trial, self._pause = False, (now, _RETRY_PERIODS)
            return None
        counters = self._io.link_counters(self._port)
        elapsed_s = now - self._began_s
        # Timing from one departure to another avoids counting part of a frame. On a link that
        # has all but stopped, the wait for a departure is cut short.
        has_sent, self._last_bytes = counters.sent_bytes > self._last_bytes, counters.sent_bytes
        if not counters.backlog_bytes:
            self._readings.clear()
            self._target_bytes *= _BACKLOG_GROWTH
            sent_bytes = counters.sent_bytes - self._start_bytes
            if self._long_enough(elapsed_s / 2, sent_bytes / 2):
                # The queue is dry after twice a trial's length: the link kept up with all that it
                # was given, or has failed. Either way this is only a lower bound.
                bound_mbps = mbps(sent_bytes, elapsed_s) * _LOWER_BOUND_MARGIN
                return self._end(max(self.capacity_mbps, bound_mbps), sent_bytes, now)
        elif self._readings or has_sent or elapsed_s > _SLOW_TRIAL_S:
            self._readings.append((now, counters.sent_bytes))
            from_s, from_bytes = self._readings[0]
            busy_s, sent_bytes = now - from_s, counters.sent_bytes - from_bytes
            if self._long_enough(busy_s, sent_bytes) and (has_sent or busy_s > 2 * _SLOW_TRIAL_S):
                rate_mbps = self._timed_mbps() if sent_bytes else mbps(self._frame_bytes, busy_s)
                return self._end(rate_mbps, sent_bytes, now)
            if has_sent and self._shows_large_change(busy_s, sent_bytes):
                self.capacity_mbps, self._is_provisional = self._timed_mbps(), True
                return self._begin(now)
        return self._top_up(counters, now)

    def _timed_mbps(self) -> float:
        """The least-squares slope of all readings, which averages out how late each one is."""
        return mbps(linear_regression(*zip(*self._readings, strict=True)).slope, 1)

    def _shows_large_change(self, time_s: float, sent_bytes: int) -> bool:
        """Whether an interval that is too short for a result already rules out the estimate."""
        if time_s < _MIN_TRIAL_S or sent_bytes < _LARGE_CHANGE_FRAMES * self._frame_bytes:
            return False
        ratio = mbps(sent_bytes, time_s) / self.capacity_mbps
        return max(ratio, 1 / ratio) > _LARGE_CHANGE_RATIO

    def _long_enough(self, time_s: float, sent_bytes: float) -> bool:
        """Whether an interval has the time and the frames for a result."""
        enough_frames = sent_bytes >= _MIN_TRIAL_FRAMES * self._frame_bytes
        return time_s >= (_MIN_TRIAL_S if enough_frames else _SLOW_TRIAL_S)

    def _top_up(self, counters: LinkCounters, now: float) -> None:
        """Fill the queue up to the target backlog, and set the timer for the next tick."""
        missing_frames = round((self._target_bytes - counters.backlog_bytes) / self._frame_bytes)
        for _ in range(min(missing_frames, _MAX_FILLERS_PER_TICK)):
            self._send_filler()
        if missing_frames > 0:
            counters = self._io.link_counters(self._port)
        if counters.dropped_packets > self._dropped_packets and counters.backlog_bytes:
            # The queue is too short for the target and the data together: leave half to the data.
            self._half_queue_bytes = max(self._frame_bytes, counters.backlog_bytes / 2)
            self._target_bytes = min(self._target_bytes, self._half_queue_bytes)
        self._dropped_packets = counters.dropped_packets
        self._next_tick_s = now + max(_TICK_S, self._frame_s() / _TICKS_PER_FRAME)
        self._io.call_at(self._next_tick_s, self._tick)

    def _end(self, rate_mbps: float, sent_bytes: int, now: float) -> None:
        """End a trial that measured `rate_mbps` over `sent_bytes`, and update the estimate."""
        self.in_trial = False
        self._pause = now, self._io.random.uniform(*_PERIOD_JITTER)
        # Bytes are counted by whole frames, so a result can be off by one frame too.
        tolerance = _TOLERANCE + self._frame_bytes / max(sent_bytes, self._frame_bytes)
        unconfirmed_mbps, self._unconfirmed_mbps = self._unconfirmed_mbps, None
        if self._is_provisional:
            self._adopt([rate_mbps], tolerance)
        elif abs(rate_mbps / self.capacity_mbps - 1) <= tolerance:
            if self._results_mbps:
                self._results_mbps.append(rate_mbps)
                self.capacity_mbps = fmean(self._results_mbps)
        elif unconfirmed_mbps is None or abs(rate_mbps / unconfirmed_mbps - 1) > 2 * tolerance:
            # No earlier result confirms this one, though each may be off by the tolerance.
            self._unconfirmed_mbps = rate_mbps
            if unconfirmed_mbps is None:
                self._begin(now)
        else:
            self._adopt([unconfirmed_mbps, rate_mbps], tolerance)

    def _adopt(self, results_mbps: list[float], tolerance: float) -> None:
        """Start the estimate anew from results. The configured capacity is exact, if it fits."""
        self._is_provisional = False
        self._results_mbps.clear()
        self.capacity_mbps = self._configured_mbps
        if abs(results_mbps[-1] / self._configured_mbps - 1) > tolerance:
            self._results_mbps.extend(results_mbps)
            self.capacity_mbps = fmean(results_mbps)

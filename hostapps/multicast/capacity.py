"""Estimating a link's capacity, which a router is never told once the run has begun.

A queue that stays backlogged drains at the link's capacity, but a well-controlled link has no
backlog. So the estimator now and then holds a *trial*: it tops the queue up with filler packets to
a short target backlog, and reads the queue's counters at every tick. The filler takes only what the
traffic leaves unused, plus the backlog itself. A trial has two stages:

               a frame leaves, and a backlog remains             long enough
    filling  --------------------------------------->  timing  -------------> bytes sent / time
             <---------------------------------------
               the queue ran dry: raise the target

If the queue keeps running dry, the trial ends with only a lower bound. If a tick comes late, the
trial is abandoned and tried again.

The estimate starts as the configured capacity, and changes with hysteresis. A result that
contradicts it starts a second trial at once, and the estimate moves only when two results in a row
agree with each other. It is then a moving average of the results, until they agree with the
configured capacity again.
"""

from collections import deque
from collections.abc import Callable
from statistics import fmean

from hostapps.agent import Address, LinkCounters, RouterIO
from hostapps.units import bytes_per_s, mbps

_MIN_PERIOD_S = 2.0
"""The pause between trials. A shorter one finds a faster link sooner, but sends more filler."""
_MIN_PERIOD_FRAMES = 250
"""The pause also lasts this many frame times, which bounds the filler's share of a slow link."""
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
_RETRY_S = 0.3
"""The pause after a void trial: time for a stall to pass, but much less than a period."""

_TOLERANCE = 0.02
"""What a kernel's shaper and a router's clock may be off by over one trial."""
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
        self._next_trial_s: float | None = None
        self._results_mbps: deque[float] = deque(maxlen=_AVERAGED_TRIALS)
        """The results behind the estimate; empty while that is the configured capacity."""
        self._unconfirmed_mbps: float | None = None
        """The last result, if it contradicted the estimate."""
        # The state of the current trial.
        self._began_s = self._next_tick_s = 0.0
        self._target_bytes = 0.0
        self._timed_from: tuple[float, int] | None = None
        """The time and the count of sent bytes when timing began; None while filling."""
        self._start_bytes = self._last_bytes = 0
        """The count of sent bytes when the trial began, and at the last tick."""

    @property
    def trial_backlog_bytes(self) -> float:
        """The backlog that a trial keeps: two ticks' worth, and two frames at least."""
        return 2 * max(self._frame_bytes, bytes_per_s(self.capacity_mbps) * _TICK_S)

    def start_trial_if_needed(self, now: float, *, is_busy: bool, seems_slower: bool) -> None:
        """Begin a trial if the link seems slower than the estimate, or is busy and due for one.

        On a link that is not busy, a higher capacity would change nothing.
        """
        if self._next_trial_s is None:
            jitter = self._io.random.uniform(*_FIRST_PERIOD_JITTER)
            self._next_trial_s = now + self._period_s() * jitter
        if not self.in_trial and (seems_slower or (is_busy and now >= self._next_trial_s)):
            self._begin(now)

    def _period_s(self) -> float:
        """The mean pause between trials."""
        period_s = max(_MIN_PERIOD_S, _MIN_PERIOD_FRAMES * self._frame_s())
        is_reduced = self.capacity_mbps < self._configured_mbps
        return min(period_s, _MAX_REDUCED_PERIOD_S) if is_reduced else period_s

    def _frame_s(self) -> float:
        """The time to send one frame at the estimated capacity."""
        return self._frame_bytes / bytes_per_s(self.capacity_mbps)

    def _begin(self, now: float) -> None:
        self.in_trial = True
        self._began_s = now
        self._target_bytes = self.trial_backlog_bytes
        self._timed_from = None
        counters = self._io.link_counters(self._port)
        self._start_bytes = self._last_bytes = counters.sent_bytes
        self._top_up(counters, now)

    def _tick(self, now: float) -> None:
        """Read the queue's counters, and end the trial or carry it on."""
        if now - self._next_tick_s > max(_STALL_S, self._frame_s()):
            self.in_trial, self._next_trial_s = False, now + _RETRY_S
            return None
        counters = self._io.link_counters(self._port)
        elapsed_s = now - self._began_s
        # Timing from one departure to another avoids counting part of a frame. On a link that
        # has all but stopped, the wait for a departure is cut short.
        has_sent, self._last_bytes = counters.sent_bytes > self._last_bytes, counters.sent_bytes
        if not counters.backlog_bytes:
            self._timed_from = None
            self._target_bytes *= _BACKLOG_GROWTH
            sent_bytes = counters.sent_bytes - self._start_bytes
            if self._long_enough(elapsed_s / 2, sent_bytes / 2):
                # The queue is dry after twice a trial's length: the link kept up with all that it
                # was given, or has failed. Either way this is only a lower bound.
                bound_mbps = mbps(sent_bytes, elapsed_s) * _LOWER_BOUND_MARGIN
                return self._end(max(self.capacity_mbps, bound_mbps), sent_bytes, now)
        elif self._timed_from is None:
            if has_sent or elapsed_s > _SLOW_TRIAL_S:
                self._timed_from = now, counters.sent_bytes
        else:
            from_s, from_bytes = self._timed_from
            busy_s, sent_bytes = now - from_s, counters.sent_bytes - from_bytes
            if self._long_enough(busy_s, sent_bytes) and (has_sent or busy_s > 2 * _SLOW_TRIAL_S):
                return self._end(mbps(sent_bytes or self._frame_bytes, busy_s), sent_bytes, now)
        return self._top_up(counters, now)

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
            after = self._io.link_counters(self._port)
            if after.dropped_packets > counters.dropped_packets:
                # The queue is shorter than the target: leave room in it for the data.
                self._target_bytes = max(self._frame_bytes, after.backlog_bytes / 2)
        self._next_tick_s = now + max(_TICK_S, self._frame_s() / _TICKS_PER_FRAME)
        self._io.call_at(self._next_tick_s, self._tick)

    def _end(self, rate_mbps: float, sent_bytes: int, now: float) -> None:
        """End a trial that measured `rate_mbps` over `sent_bytes`, and update the estimate."""
        self.in_trial = False
        self._next_trial_s = now + self._period_s() * self._io.random.uniform(*_PERIOD_JITTER)
        # Bytes are counted by whole frames, so a result can be off by one frame too.
        tolerance = _TOLERANCE + self._frame_bytes / max(sent_bytes, self._frame_bytes)
        unconfirmed_mbps, self._unconfirmed_mbps = self._unconfirmed_mbps, None
        if abs(rate_mbps / self.capacity_mbps - 1) <= tolerance:
            if self._results_mbps:
                self._results_mbps.append(rate_mbps)
                self.capacity_mbps = fmean(self._results_mbps)
        elif unconfirmed_mbps is None or abs(rate_mbps / unconfirmed_mbps - 1) > 2 * tolerance:
            # No earlier result confirms this one, though each may be off by the tolerance.
            self._unconfirmed_mbps = rate_mbps
            if unconfirmed_mbps is None:
                self._begin(now)
        else:
            # Confirmed. Take the configured capacity if it fits, as that is exact.
            self._results_mbps.clear()
            self.capacity_mbps = self._configured_mbps
            if abs(rate_mbps / self._configured_mbps - 1) > tolerance:
                self._results_mbps.extend((unconfirmed_mbps, rate_mbps))
                self.capacity_mbps = fmean(self._results_mbps)

"""Evenly spaced packets at a rate that may change."""

import math
from collections.abc import Callable

from hostapps.agent import Timer
from hostapps.units import bytes_per_s

_MAX_CATCH_UP_S = 0.05
"""After a longer stall the missed packets are given up, as a burst would only be dropped."""
_MIN_DEPTH_FRAMES = 2
"""The bucket's least depth. Above 1, so that at a low rate the tokens earned while a timer is late
are not lost."""
_WHOLE_TOKEN = 0.999
"""Just under 1, as rounding can leave a token slightly short at the very time it is due."""


class Pacer:
    """Calls `emit(now)` at even intervals, once for each frame that a rate allows.

    It is a token bucket counted in frames: tokens accrue at the rate, and each frame spends one. A
    timer is set for when the next token will be whole. If it fires late, the frames that were
    missed go out together, up to the bucket's depth of two frames plus 50 ms at the rate.

    A new pacer is paused, and holds one token: its first frame goes as soon as it has a rate.

    Args:
        call_at: The agent's `io.call_at`.
        frame_bytes: The size of the frames that `emit` sends, with all their headers.
        emit: Sends one frame.

    Attributes:
        rate_mbps: The rate last given to `set_rate`.
    """

    def __init__(
        self, call_at: Callable[[float, Timer], None], frame_bytes: int, emit: Timer
    ) -> None:
        self.rate_mbps = 0.0
        self._call_at = call_at
        self._frame_bytes = frame_bytes
        self._emit = emit
        self._frames_per_s = 0.0
        self._tokens = 1.0
        self._refilled_s = 0.0
        self._wake_s = math.inf

    def set_rate(self, rate_mbps: float, now: float) -> None:
        """Send at `rate_mbps` from `now` on, keeping the tokens earned so far. 0 pauses."""
        self._refill(now)
        self.rate_mbps = rate_mbps
        self._frames_per_s = bytes_per_s(rate_mbps) / self._frame_bytes
        self._set_timer(now)

    def _refill(self, now: float) -> None:
        # This and `_set_timer` run for every frame, where `min` and `max` would cost a call.
        tokens = self._tokens + (now - self._refilled_s) * self._frames_per_s
        depth_frames = _MIN_DEPTH_FRAMES + _MAX_CATCH_UP_S * self._frames_per_s
        self._tokens = tokens if tokens < depth_frames else depth_frames
        self._refilled_s = now

    def _set_timer(self, now: float) -> None:
        """Set a timer for the next whole token, unless an earlier one is already set."""
        if self._frames_per_s > 0:
            due_s = now + (1 - self._tokens) / self._frames_per_s if self._tokens < 1 else now
            if due_s < self._wake_s:
                self._wake_s = due_s
                self._call_at(due_s, self._wake)

    def _wake(self, now: float) -> None:
        if now < self._wake_s:
            return  # A faster rate replaced this timer.
        self._wake_s = math.inf
        self._refill(now)
        while self._frames_per_s > 0 and self._tokens > _WHOLE_TOKEN:
            self._tokens -= 1
            self._emit(now)
        self._set_timer(now)
